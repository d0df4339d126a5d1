//! The standard errors of quantities that are computed from the parameters.
//!
//! As for the parameters' own errors, short steps measure rounding and long ones higher terms. So the steps grow
//! until two lengths agree.

use super::covariance::{AGREEMENT, CLOSE, Covariance};
use super::fitted::Fitted;
use crate::base::check::violated;
use crate::base::random::Random;
use crate::curvature::legs::{Function, Legs};
use crate::differences::{Values, same_count};
use crate::evaluator::unless_outside;
use argmin::core::Error;
use nalgebra::DVector;
use std::ops::Range;

/// The ratio of two lengths. It is no simple fraction, so that they do not meet the grid of a rounded function alike.
const RATIO: f64 = 7.3;
/// There are at least so many lengths, and the last is about a standard error.
const LEAST_LENGTHS: i32 = 4;
/// However exact the fit is, no step is over this multiple of the covariance's own.
const LONGEST: f64 = 1e6;
/// Among more steps than this, whole groups are tried first, since most values depend on few.
const SMALL_GROUP: usize = 16;

/// By what `amount` a value changes, to first order, over this multiple of the step at a `place`.
#[derive(Clone)]
struct Change {
    place: usize,
    amount: f64,
    length: f64,
}

/// What steps of one length show of a value's error.
#[derive(Clone, Copy)]
struct Estimate {
    /// At a deviation of 1.
    error: f64,
    /// Whether the value has changed by far more than its rounding.
    is_clear: bool,
    /// The multiple of the step that has changed it most. A bound can keep that from growing.
    length: f64,
}

struct Band<'a, 'b> {
    fitted: &'a Fitted<'b>,
    covariance: &'a Covariance,
    function: &'a mut dyn FnMut(&[f64]) -> Result<Values, Error>,
    values: &'a Values,
}

/// Each value of `function` at the best point, with its error to first order.
pub(super) fn propagate(
    fitted: &Fitted,
    covariance: &Covariance,
    function: &mut dyn FnMut(&[f64]) -> Result<Values, Error>,
) -> Result<Vec<(f64, f64)>, Error> {
    let values = &function(&fitted.best.x)?;
    if let Some(index) = values.iter().position(|value| !value.is_finite()) {
        return Err(violated(format!(
            "value {index} of the function is {} at the best point",
            values[index]
        )));
    }
    let Covariance { deviation, far_points, .. } = covariance;
    let mut band = Band { fitted, covariance, function, values };
    let far_changes = far_points.iter().map(|far| band.change_at(&far.point));
    let far_changes = far_changes.collect::<Result<Vec<_>, Error>>()?;
    let estimates = band.estimates()?;

    let with_error = |(at, (&value, estimates)): (usize, (&f64, &Vec<Estimate>))| {
        let error = confirmed(estimates, AGREEMENT).or_else(|| without_slope(estimates));
        let likely = deviation * error.unwrap_or(estimates[0].error);
        let rounding = fitted.precision.assumed(value);
        let has_moved = far_points.iter().zip(&far_changes).any(|(far, change)| {
            let beyond_rounding = (change[at].abs() - rounding).clamp(0.0, f64::INFINITY);
            far.shows(beyond_rounding, likely)
        });
        if has_moved || likely.is_nan() {
            return Ok((value, f64::INFINITY));
        }
        error.map(|_| (value, likely)).ok_or_else(|| {
            violated(format!(
                "value {at} has no standard error, as steps of different lengths disagree on it; the function may not \
                 be smooth, or rounding may hide its changes, as beside a large constant"
            ))
        })
    };
    values.iter().zip(&estimates).enumerate().map(with_error).collect()
}

/// The error on which two lengths in a row agree best, if they do so within this `share`.
fn confirmed(estimates: &[Estimate], share: f64) -> Option<f64> {
    let clear = estimates.windows(2).filter(|pair| {
        pair[0].is_clear && pair[1].is_clear && pair[1].length > RATIO.sqrt() * pair[0].length
    });
    let differences = clear.map(|pair| {
        ((pair[1].error / pair[0].error - 1.0).abs(), 0.5 * (pair[0].error + pair[1].error))
    });
    let best =
        differences.filter(|own| own.0 <= share).min_by(|one, other| one.0.total_cmp(&other.0));
    best.map(|(_, error)| error)
}

/// The error of a value that has no slope. No length shows one, or it grows as the square of the length.
fn without_slope(estimates: &[Estimate]) -> Option<f64> {
    let [.., short, long] = estimates else { return None };
    let is_cubic = (long.error / short.error / RATIO.powi(2) - 1.0).abs() <= AGREEMENT;
    (is_cubic || estimates.iter().all(|own| own.error == 0.0)).then_some(estimates[0].error)
}

impl Band<'_, '_> {
    /// How the values at a `point` differ from those at the best one. That is NaN where the function fails.
    fn change_at(&mut self, point: &[f64]) -> Result<Values, Error> {
        let (count, there) = (self.values.len(), (self.function)(point));
        let there = unless_outside(there, || (self.function)(&self.fitted.best.x))?;
        Ok(same_count(there.unwrap_or_else(|| Values::repeat(count, f64::NAN)), count)?
            - self.values)
    }

    /// For each value, what ever longer steps show, until that is confirmed.
    fn estimates(&mut self) -> Result<Vec<Vec<Estimate>>, Error> {
        let Covariance { free, inverse, deviation, .. } = self.covariance;
        // The covariance's own steps are long enough for the model's noise.
        let longest = Some(deviation / inverse.step_length()).filter(|own| !own.is_nan());
        let longest = longest.unwrap_or(LONGEST).clamp(RATIO, LONGEST);
        // Two lengths are no longer than those, and so lie within the bounds.
        let count = LEAST_LENGTHS.max(longest.log(RATIO).ceil() as i32 + 2);
        let mut places = Vec::new();
        self.find_effects(0..free.len(), longest, &mut places)?;

        let mut estimates = vec![Vec::new(); self.values.len()];
        for length in (1 - count..=0).map(|power| longest * RATIO.powi(power)) {
            let is_open = |own: &Vec<Estimate>| confirmed(own, CLOSE).is_none();
            if !estimates.iter().any(is_open) {
                break;
            }
            let Some(changes) = self.changes(&places, length)? else { break };
            for ((own, changes), &value) in estimates.iter_mut().zip(changes).zip(self.values) {
                if is_open(own) {
                    own.push(self.estimate(value, &changes));
                }
            }
        }
        if estimates.iter().any(Vec::is_empty) {
            return Err(violated("the function is not finite beside the best point"));
        }
        Ok(estimates)
    }

    /// Adds to the `places` those steps of a `group` that may change some value, at this multiple of their length.
    fn find_effects(
        &mut self,
        group: Range<usize>,
        length: f64,
        places: &mut Vec<usize>,
    ) -> Result<(), Error> {
        if group.len() <= SMALL_GROUP {
            places.extend(group);
            return Ok(());
        }
        let (Covariance { free, inverse, .. }, mut random) = (self.covariance, Random::new(0, 0));
        let weights =
            Vec::from_iter(group.clone().map(|place| (place, length * random.signed_near_one())));
        let step = inverse.steps(&weights);
        // To both sides, since a bound may stop one.
        for step in [-&step, step] {
            if self.change_at(&self.fitted.moved(free, &step))?.iter().any(|&change| change != 0.0)
            {
                let middle = group.start + group.len() / 2;
                self.find_effects(group.start..middle, length, places)?;
                return self.find_effects(middle..group.end, length, places);
            }
        }
        Ok(())
    }

    /// Each value's changes over the steps at the `places`, but for those that are 0. It is `None` if this multiple of a
    /// step leaves the function's domain.
    fn changes(
        &mut self,
        places: &[usize],
        length: f64,
    ) -> Result<Option<Vec<Vec<Change>>>, Error> {
        let Self { fitted, covariance: Covariance { free, inverse, .. }, values, .. } = *self;
        let change = &mut |steps: &[DVector<f64>]| {
            steps.iter().map(|step| self.change_at(&fitted.moved(free, step))).collect()
        };
        let mut legs = Legs {
            frame: &fitted.frame(free),
            function: Function::Residuals,
            change,
            is_exact: true,
        };
        let mut changes = vec![Vec::new(); values.len()];
        for &place in places {
            let Some(leg) = legs.along(&inverse.steps(&[(place, 1.0)]), length)? else {
                return Ok(None);
            };
            for (own, &amount) in
                changes.iter_mut().zip(&leg.first).filter(|(_, amount)| **amount != 0.0)
            {
                own.push(Change { place, amount, length: leg.length });
            }
        }
        Ok(Some(changes))
    }

    fn estimate(&self, value: f64, changes: &[Change]) -> Estimate {
        let Covariance { free, inverse, .. } = self.covariance;
        let mut slopes = DVector::zeros(free.len());
        changes.iter().for_each(|own| slopes[own.place] = own.amount / own.length);
        let rounding = self.fitted.precision.epsilon * value.abs();
        let is_clear = changes.iter().any(|own| AGREEMENT * own.amount.abs() > rounding);
        let largest =
            changes.iter().max_by(|one, other| one.amount.abs().total_cmp(&other.amount.abs()));
        let (error, length) =
            largest.map_or((0.0, 0.0), |own| (inverse.error_of(slopes), own.length.abs()));
        Estimate { error, is_clear, length }
    }
}
