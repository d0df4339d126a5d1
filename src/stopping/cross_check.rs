//! The check that the cost curves as the gradient says, before a run is called converged.
//!
//! A run can reach the zero of a wrong gradient without one failed search, and differences across a
//! kink show a curvature that is not there. Both come out along a direction that does not follow the
//! gradient, at a step far longer than the differences took.

use super::tolerances::Tolerances;
use crate::Vector;
use crate::base::check::float;
use crate::curvature::{Direction, LOCAL_MOVE, Model, Site};
use crate::evaluator::{Evaluated, Objective};
use crate::search::noise;
use argmin::core::{ArgminFloat, Error};

/// The rise in cost that the check's step aims at, over the rise of the Hessian's differences.
const BEYOND_DIFFERENCES: f64 = 1e3;
/// The share by which the cost's rise may miss the model's prediction.
const AGREEMENT: f64 = 0.25;
/// If the cost's rise misses the prediction, it is measured at so many more steps, `STEP_FACTOR` apart.
const FURTHER_STEPS: i32 = 2;
const STEP_FACTOR: f64 = 8.0;
/// At a kink the cost's rise grows as the step to a power between these two. For noise that power
/// is 0, and for a smooth cost 2.
const LEAST_KINK_POWER: f64 = 0.67;
const MOST_KINK_POWER: f64 = 1.67;

pub(super) enum CrossCheck<P, F> {
    /// The cost agrees, or noise or higher terms hide its curvature.
    Passed,
    Kink,
    Lower(Evaluated<P, F>),
}

/// Tries the model's mixed direction.
pub(super) fn cross_check<P: Vector<F>, F: ArgminFloat>(
    site: &Site<P, F>,
    objective: &mut Objective<P, F>,
    tolerances: &Tolerances<F>,
    model: &Model<F>,
) -> Result<CrossCheck<P, F>, Error> {
    let Some(Direction { rates, curvature, .. }) = &model.mixed_direction else {
        return Ok(CrossCheck::Passed);
    };
    let rounding = noise::assumed(site.cost);
    let target = tolerances.probe_rise().max(model.largest_rise) * float(BEYOND_DIFFERENCES);
    let extent = site.extent(rates);
    let longest = extent.ahead.min(extent.behind).min(extent.whole * float(LOCAL_MOVE));
    let mut step = ((target + target) / *curvature).sqrt().max(extent.shortest).min(longest);
    if !(*curvature > F::zero() && step.is_normal()) {
        return Ok(CrossCheck::Passed);
    }
    let predicted = float::<F>(0.5) * *curvature * step * step;
    let agrees = |rise: F| (rise - predicted).abs() <= predicted * float(AGREEMENT);

    let mut factor = float::<F>(STEP_FACTOR);
    let mut last_mean = F::nan();
    for further in 0..=FURTHER_STEPS {
        let mut mean = F::zero();
        for side in [F::one(), -F::one()] {
            let trial = site.visit(objective, rates, side * step)?;
            let rise = trial.cost - site.cost - site.linear_change(&trial.point, site.gradient);
            if further == 0 && agrees(rise) {
                return Ok(CrossCheck::Passed);
            } else if trial.cost < site.cost - tolerances.clear_gain() {
                return Ok(CrossCheck::Lower(trial));
            }
            mean = mean + rise * float(0.5);
        }

        let power = (mean / last_mean).ln() / factor.ln();
        let is_linear = float::<F>(LEAST_KINK_POWER) < power && power < float(MOST_KINK_POWER);
        let is_no_kink = if further == 0 { agrees(mean) } else { !is_linear };
        if is_no_kink || mean <= rounding {
            return Ok(CrossCheck::Passed);
        }
        // Too small a rise is followed outwards, away from the steps of the differences.
        if further == 0 && (mean > predicted || step * factor.powi(FURTHER_STEPS) > longest) {
            factor = factor.recip();
        }
        step = step * factor;
        last_mean = mean;
    }
    Ok(CrossCheck::Kink)
}
