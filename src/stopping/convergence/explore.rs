//! The search along a direction that is flat or curves down, where only costs can tell the gain.

use super::curvature::{Direction, Extent};
use super::neighbourhood::Neighbourhood;
use crate::Vector;
use crate::base::check::float;
use crate::base::vector::sum;
use crate::search::noise;
use crate::stopping::budget::Objective;
use crate::stopping::state::Evaluated;
use argmin::core::{ArgminFloat, Error};

/// The first trial aims at this many times the least gain that counts.
const AIM: f64 = 100.0;
/// How much a step grows while the cost falls, and while it stays level.
const GROWTH: f64 = 4.0;
const GROWTH_WHILE_LEVEL: f64 = 100.0;
/// A bracket is closed once its ends are in this ratio.
const CLOSED: f64 = 1.01;
/// The powers of ten, either way, over which a variable without any effect is tried.
const MAGNITUDES: i32 = 6;
/// A backstop. A cost that still falls is followed further at the next test.
const MAX_TRIALS: usize = 60;
/// The share by which a fall in cost may miss a parabola's prediction.
const AGREEMENT: f64 = 0.1;

fn is_axis<F: ArgminFloat>(rates: &[F]) -> bool {
    rates.iter().filter(|rate| **rate != F::zero()).count() == 1
}

impl<P: Vector<F>, F: ArgminFloat> Neighbourhood<'_, P, F> {
    /// A point along the direction whose cost is clearly lower, if any is found.
    ///
    /// A saddle shows within the first step. A plateau, such as the tail of an exponential, stays
    /// level over the variables' whole size, and its end lies between a level step and a high one.
    pub(super) fn explore(
        &self,
        objective: &mut Objective<P, F>,
        Direction { rates, curvature }: &Direction<F>,
    ) -> Result<Option<Evaluated<P, F>>, Error> {
        let slope = self.slope_along(rates);
        let extent = self.extent(rates);
        if self.cost == F::zero() && slope == F::zero() && *curvature >= F::zero() {
            return Ok(None);
        }
        let side = self.promising_side(rates, slope, &extent);
        let whole = extent.whole;
        let half = extent.whole * float(0.5);
        let clear = self.thresholds.clear_gain();
        let target = clear * float(AIM);
        let by_model = (target / slope.abs()).min(((target + target) / curvature.abs()).sqrt());

        // Where variables cancel each other the slope is rounding, and far out so is the cost.
        let is_one_variable = is_axis(rates);
        let may_go_far = is_one_variable && slope != F::zero() && by_model.is_finite();

        let mut step = by_model.min(half).max(whole * F::epsilon().sqrt());
        let mut level = F::zero();
        let mut high = None::<F>;
        let mut lowest = None::<Evaluated<P, F>>;
        for _ in 0..MAX_TRIALS {
            let trial = self.probe(objective, rates, side * step)?;
            let is_lower =
                trial.cost < lowest.as_ref().map_or(self.cost - clear, |lowest| lowest.cost);
            if is_lower {
                lowest = Some(trial);
            } else if trial.cost <= self.cost + clear {
                level = step;
            } else {
                high = Some(step);
            }
            step = match high {
                None if is_lower => step * float(GROWTH),
                _ if lowest.is_some() => break,
                None if step < half => (step * float(GROWTH_WHILE_LEVEL)).min(half),
                None if step < whole => whole,
                None if may_go_far && step < by_model => by_model,
                Some(high) if level >= half && high > level * float(CLOSED) => {
                    level.sqrt() * high.sqrt()
                }
                _ => break,
            };
        }
        match lowest {
            None if is_one_variable && slope == F::zero() => {
                self.other_magnitudes(objective, rates)
            }
            lowest => Ok(lowest),
        }
    }

    /// Whether the gradient says that a variable has no effect, though a short move lowers the cost.
    /// An entry that was left out looks like that, and no search along the gradient would notice.
    pub(super) fn is_left_out(
        &self,
        objective: &mut Objective<P, F>,
        Direction { rates, curvature }: &Direction<F>,
    ) -> Result<bool, Error> {
        if !is_axis(rates) || self.slope_along(rates) != F::zero() || *curvature != F::zero() {
            return Ok(false);
        }
        // The parabola through both sides, as a function of the share of `step`.
        let step = noise::near::<F>() * self.extent(rates).whole;
        let ahead = self.probe(objective, rates, step)?.cost - self.cost;
        let behind = self.probe(objective, rates, -step)?.cost - self.cost;
        let slope = (ahead - behind) * float(0.5);
        let half_curvature = (ahead + behind) * float(0.5);
        let share = -slope / (half_curvature.abs() + slope.abs()) * float(0.5);
        let predicted = -share * (slope + half_curvature * share);
        if !(predicted > self.thresholds.clear_gain() && predicted.is_finite()) {
            return Ok(false);
        }

        // Noise would not fall as predicted, and beyond a kink the gradient would have a slope.
        let lower = self.probe(objective, rates, share * step)?;
        let is_as_predicted =
            (self.cost - lower.cost - predicted).abs() <= predicted * float(AGREEMENT);
        if !is_as_predicted {
            return Ok(false);
        }
        let gradient = objective.gradient(&lower.point)?;
        Ok(gradient.entries().zip(rates).all(|(&slope, &rate)| slope * rate == F::zero()))
    }

    /// Multiplies and divides one variable by powers of ten. If it starts at the wrong magnitude, its
    /// effect on the cost can underflow, and leave no slope to follow.
    fn other_magnitudes(
        &self,
        objective: &mut Objective<P, F>,
        axis: &[F],
    ) -> Result<Option<Evaluated<P, F>>, Error> {
        let value = sum(self
            .x
            .entries()
            .zip(axis)
            .filter(|(_, rate)| **rate != F::zero())
            .map(|(&x, &rate)| x / rate));
        let clear = self.thresholds.clear_gain();
        for factor in [10.0, 0.1] {
            for power in 1..=MAGNITUDES {
                let step = value * (float::<F>(factor).powi(power) - F::one());
                let trial = self.probe(objective, axis, step)?;
                if trial.cost < self.cost - clear {
                    return Ok(Some(trial));
                } else if trial.cost > self.cost + clear {
                    break;
                }
            }
        }
        Ok(None)
    }

    /// 1 or −1: the side that has room, or else descends, or else leads towards 0, since most plateaus
    /// lie where a variable is too large.
    fn promising_side(&self, rates: &[F], slope: F, extent: &Extent<F>) -> F {
        match (extent.ahead > F::zero(), extent.behind > F::zero()) {
            (true, false) => F::one(),
            (false, true) => -F::one(),
            _ if slope != F::zero() => -slope.signum(),
            _ => {
                let outward = self.variables().zip(rates).map(|(variable, &rate)| {
                    let size = self.size(&variable);
                    (variable.x / size) * (rate / size)
                });
                -sum(outward).signum()
            }
        }
    }
}
