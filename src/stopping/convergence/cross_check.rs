//! The check that the cost curves as the gradient says, before a run is called converged.
//!
//! A run can reach the zero of a wrong gradient without one failed search, and differences across a
//! kink show a curvature that is not there. Both come out along a direction that does not follow the
//! gradient, at a step far longer than the differences took.

use super::curvature::{Direction, LOCAL_MOVE};
use super::neighbourhood::Neighbourhood;
use crate::Vector;
use crate::base::check::float;
use crate::search::noise;
use crate::stopping::budget::Objective;
use crate::stopping::state::Evaluated;
use argmin::core::{ArgminFloat, Error};

/// The rise that the step aims at, over that of the differences, and over the cost's rounding.
const BEYOND_DIFFERENCES: f64 = 1e3;
const BEYOND_ROUNDING: f64 = 30.0;
/// The share by which the rise may miss the prediction.
const AGREEMENT: f64 = 0.25;
/// After a miss, the rise is measured at so many more steps, each this factor from the last.
const FURTHER_STEPS: i32 = 2;
const STEP_FACTOR: f64 = 8.0;
/// At a kink the rise grows as the step to a power between these. For noise it is 0, and otherwise 2.
const LEAST_KINK_POWER: f64 = 0.67;
const MOST_KINK_POWER: f64 = 1.67;

pub(super) enum CrossCheck<P, F> {
    Agrees,
    /// Noise or higher terms hide the curvature.
    Unclear,
    Kink,
    Lower(Evaluated<P, F>),
}

impl<P: Vector<F>, F: ArgminFloat> Neighbourhood<'_, P, F> {
    /// `largest_rise` is that of the differences which gave the direction its curvature.
    pub(super) fn cross_check(
        &self,
        objective: &mut Objective<P, F>,
        Direction { rates, curvature }: &Direction<F>,
        largest_rise: F,
    ) -> Result<CrossCheck<P, F>, Error> {
        let rounding = noise::assumed(self.cost);
        let target = self.thresholds.probe_rise().max(largest_rise) * float(BEYOND_DIFFERENCES);
        let target = target.max(rounding * float(BEYOND_ROUNDING));
        let extent = self.extent(rates);
        let longest = extent.ahead.min(extent.behind).min(extent.whole * float(LOCAL_MOVE));
        let mut step = ((target + target) / *curvature).sqrt().max(extent.shortest).min(longest);
        if !(*curvature > F::zero() && step.is_normal()) {
            return Ok(CrossCheck::Unclear);
        }
        let predicted = float::<F>(0.5) * *curvature * step * step;
        let agrees = |rise: F| (rise - predicted).abs() <= predicted * float(AGREEMENT);

        let mut factor = float::<F>(STEP_FACTOR);
        let mut last_mean = F::nan();
        for further in 0..=FURTHER_STEPS {
            let mut mean = F::zero();
            for side in [F::one(), -F::one()] {
                let trial = self.probe(objective, rates, side * step)?;
                let rise = trial.cost - self.cost - self.linear_change(&trial.point, self.gradient);
                if further == 0 && agrees(rise) {
                    return Ok(CrossCheck::Agrees);
                } else if trial.cost < self.cost - self.thresholds.clear_gain() {
                    return Ok(CrossCheck::Lower(trial));
                }
                mean = mean + rise * float(0.5);
            }

            let power = (mean / last_mean).ln() / factor.ln();
            let is_linear = float::<F>(LEAST_KINK_POWER) < power && power < float(MOST_KINK_POWER);
            if further == 0 && agrees(mean) {
                return Ok(CrossCheck::Agrees);
            } else if mean <= rounding || (further > 0 && !is_linear) {
                return Ok(CrossCheck::Unclear);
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
}
