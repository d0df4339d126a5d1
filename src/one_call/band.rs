//! The standard errors of quantities that are computed from the parameters.

use super::covariance::Covariance;
use super::fitted::Fitted;
use crate::base::check::violated;
use crate::curvature::legs::{Function, Legs};
use crate::differences::{Values, same_count};
use argmin::core::Error;
use nalgebra::DVector;

/// Each value of `function` at the best point, with its error to first order.
pub(super) fn propagate(
    fitted: &Fitted,
    Covariance { free, inverse, deviation, far_points, .. }: &Covariance,
    function: &mut dyn FnMut(&[f64]) -> Result<Values, Error>,
) -> Result<Vec<(f64, f64)>, Error> {
    let values = function(&fitted.best.x)?;
    if let Some(index) = values.iter().position(|value| !value.is_finite()) {
        return Err(violated(format!(
            "value {index} of the function is {} at the best point",
            values[index]
        )));
    }
    let mut change_at = |point: &[f64]| Ok(same_count(function(point)?, values.len())? - &values);
    let far_changes =
        far_points.iter().map(|far| change_at(&far.point)).collect::<Result<Vec<_>, Error>>()?;

    // The covariance's own steps are long enough for the model's noise, and lie within the bounds.
    let change = &mut |step: &DVector<f64>| change_at(&fitted.moved(free, step));
    let mut legs =
        Legs { frame: &fitted.frame(free), function: Function::Residuals, change, is_exact: true };
    // Each value's changes over the steps, but for those that are 0, as most are in a sparse fit.
    let mut changes = vec![Vec::new(); values.len()];
    for place in 0..free.len() {
        let leg = legs.along(&inverse.step(place), 1.0)?;
        let leg =
            leg.ok_or_else(|| violated("the function is not finite beside the best point"))?;
        for (own, change) in
            changes.iter_mut().zip(&leg.first).filter(|(_, change)| **change != 0.0)
        {
            own.push((place, change / leg.length));
        }
    }

    let with_error = |(at, &value): (usize, &f64)| {
        let mut own = DVector::zeros(free.len());
        changes[at].iter().for_each(|&(place, change)| own[place] = change);
        let error = deviation * inverse.error_of(own);
        let rounding = fitted.precision.assumed(value);
        let has_moved = far_points
            .iter()
            .zip(&far_changes)
            .any(|(far, change)| far.shows(change[at], error + rounding));
        (value, if has_moved || error.is_nan() { f64::INFINITY } else { error })
    };
    Ok(values.iter().enumerate().map(with_error).collect())
}
