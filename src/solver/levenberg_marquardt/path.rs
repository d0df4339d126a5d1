//! The map from a share of the trust region's radius to a trial point.

use super::model::{DampedStep, LinearModel};
use crate::Trial;
use crate::base::noise::Precision;
use crate::base::vector::sum;
use crate::differences::Values;
use crate::evaluator::is_out_of_evaluations;
use crate::linalg::Matrix;
use crate::prox::Separable;
use crate::search::{Norms, TrialPoint};
use argmin::core::Error;
use nalgebra::DVector;

/// A step may land on a bound only if the model errs by under this share of the residuals' change.
/// A term that a bound switches off, such as a decay with no time, seldom comes back.
const ACCURATE: f64 = 0.01;
/// A step that may not land on a bound (see `ACCURATE`) goes at most this share of the way to each
/// bound.
const TOWARDS_BOUND: f64 = 0.5;
/// A step that achieves less than this share of its predicted gain is worth correcting.
const CORRECTED_UNDER: f64 = 0.75;
/// A correction is no small term of the expansion if it is over this share of the step.
const LONGEST_CORRECTION: f64 = 0.5;
/// A correction is tried only if it promises this share of the step's predicted gain, beyond the step's own.
const LEAST_IMPROVEMENT: f64 = 0.25;
/// Twice the step is tried if that promises to leave under this share of the cost that the step leaves.
const LEFT_BY_DOUBLING: f64 = 0.1;
/// The last step confirms the Jacobian if the residuals change as predicted, within this share.
const AGREEMENT: f64 = 0.02;
/// If the last step gains over this multiple of its predicted gain, the cost is far flatter than
/// JᵀJ says.
const FLATTER: f64 = 1.9;

/// Gives the residuals at a point.
pub(super) type Evaluate<'a> = dyn FnMut(&[f64]) -> Result<Values, Error> + 'a;

/// The point that an iteration starts from, and the model there.
pub(super) struct Origin<'a> {
    pub x: &'a [f64],
    pub cost: f64,
    pub residuals: &'a Values,
    pub jacobian: &'a Matrix,
    pub model: &'a LinearModel<'a>,
    pub bounds: &'a dyn Separable<f64>,
    pub precision: Precision,
}

/// A trial point, and how well the model has predicted it.
pub(super) struct Candidate {
    pub point: Vec<f64>,
    pub residuals: Values,
    /// The radius that the step was given.
    pub radius: f64,
    /// The fall in cost that the model predicted.
    pub predicted: f64,
    /// ‖Js‖, and the norm of the error in r + Js.
    pub change: f64,
    pub error: f64,
}

/// A step that has been evaluated.
struct Attempt {
    candidate: Candidate,
    damped: DampedStep,
    /// Js, and 2rᵀJs.
    change: Values,
    linear: f64,
    /// The sum of the squared residuals at its end.
    cost: f64,
}

impl Origin<'_> {
    /// x plus a `step` in the model's units. A variable that reaches its bound ends exactly on it.
    pub fn moved(&self, step: &DVector<f64>) -> Vec<f64> {
        let mut point = self.x.to_vec();
        let mut moves = self.model.free.iter().zip(step).peekable();
        for (index, entry) in point.iter_mut().enumerate() {
            let Some((variable, &step)) = moves.next_if(|(variable, _)| variable.index == index)
            else {
                continue;
            };
            let term = self.bounds.term(index);
            *entry = if step <= variable.range.lower {
                term.lower
            } else if step >= variable.range.upper {
                term.upper
            } else {
                self.precision.round(*entry + step / variable.scale).max(term.lower).min(term.upper)
            };
        }
        point
    }

    /// J times the move between two points.
    fn linear_change(&self, from: &[f64], to: &[f64]) -> Values {
        self.jacobian.times(&DVector::from_fn(to.len(), |at, _| to[at] - from[at]))
    }

    /// The step for a `radius`, as a trial of the search at `share`.
    pub fn try_step(
        &self,
        share: f64,
        radius: f64,
        evaluate: &mut Evaluate,
    ) -> Result<TrialPoint<Candidate, f64>, Error> {
        let unbounded = self.model.step_within(radius);
        let mut tried =
            self.attempt(self.model.within_bounds(&unbounded, 1.0), radius, evaluate)?;
        let is_accurate = tried.candidate.error <= ACCURATE * tried.candidate.change;
        // An infinite radius is that of the last step, which is too short to do harm.
        if tried.damped.is_blocked && !is_accurate && radius.is_finite() {
            tried = self.attempt(
                self.model.within_bounds(&unbounded, TOWARDS_BOUND),
                radius,
                evaluate,
            )?;
        }

        let better = self.corrected(&tried).or_else(|| self.doubled(&tried));
        let Attempt { mut candidate, linear, mut cost, .. } = tried;
        let moved = candidate.point != self.x;
        if let Some(point) = better {
            match evaluate(&point) {
                Ok(residuals) if residuals.norm_squared() < cost => {
                    cost = residuals.norm_squared();
                    candidate = Candidate { point, residuals, ..candidate };
                }
                Err(error) if !is_out_of_evaluations(&error) => return Err(error),
                // A spent budget must not lose the trial that it has paid for.
                _ => {}
            }
        }

        let trial = Trial {
            step: share,
            start_cost: self.cost,
            cost: self.precision.round(cost),
            slope: linear / share,
            // The descent lemma is meant in the model's metric.
            quadratic: -0.5 * linear,
            expected: linear.abs(),
            moved,
            steepest: false,
            shortest_rejected: None,
            end_slope: None,
        };
        Ok(TrialPoint { point: candidate, trial })
    }

    /// Evaluates the end of a step that was given this `radius`.
    fn attempt(
        &self,
        damped: DampedStep,
        radius: f64,
        evaluate: &mut Evaluate,
    ) -> Result<Attempt, Error> {
        let point = self.moved(&damped.step);
        let change = self.linear_change(self.x, &point);
        let is_new = point != self.x && point.iter().all(|entry| entry.is_finite());
        let residuals = if is_new { evaluate(&point)? } else { self.residuals.clone() };
        // One pass, since on many residuals the time goes into reading them.
        let [mut linear, mut changed, mut error] = [0.0; 3];
        let terms = self.residuals.as_slice().iter().zip(change.as_slice());
        for ((before, change), after) in terms.zip(residuals.as_slice()) {
            linear += 2.0 * before * change;
            changed += change * change;
            error += (after - before - change).powi(2);
        }
        // Summed as every other cost is, so that one point has one cost.
        let cost = residuals.norm_squared();
        let candidate = Candidate {
            point,
            residuals,
            radius,
            predicted: -linear - changed,
            change: changed.sqrt(),
            error: error.sqrt(),
        };
        Ok(Attempt { candidate, damped, change, linear, cost })
    }

    /// A trial's error is the second-order term of the residuals along its step. A further step that
    /// undoes it follows a curved valley, for one call and no Jacobian. This is geodesic acceleration
    /// (Transtrum and Sethna, 2012), with the trial itself for the second derivative.
    fn corrected(&self, tried: &Attempt) -> Option<Vec<f64>> {
        let &Attempt { ref candidate, ref damped, ref change, cost: trial_cost, .. } = tried;
        let gain = self.cost - trial_cost;
        if !(gain < CORRECTED_UNDER * candidate.predicted && trial_cost.is_finite()) {
            return None;
        }
        let correction =
            self.model.correction(&(&candidate.residuals - self.residuals - change), damped);
        let is_short = correction.norm() <= LONGEST_CORRECTION * damped.step.norm();
        if !is_short {
            return None;
        }
        let point = self.moved(&(&damped.step + correction));
        let promised =
            (&candidate.residuals + self.linear_change(&candidate.point, &point)).norm_squared();
        let to_beat = trial_cost.min(self.cost) - LEAST_IMPROVEMENT * candidate.predicted;
        (promised < to_beat).then_some(point)
    }

    /// At a singular root a Gauss–Newton step goes only half of the way. The residuals along t times
    /// the step, r + t·change + t²·error, show that.
    fn doubled(
        &self,
        Attempt { candidate, damped, change, cost, .. }: &Attempt,
    ) -> Option<Vec<f64>> {
        if damped.damping > 0.0
            || damped.is_blocked
            || candidate.error <= ACCURATE * candidate.change
        {
            return None;
        }
        let terms = self.residuals.as_slice().iter().zip(change.as_slice());
        let at_twice = |((before, change), after): ((&f64, &f64), &f64)| {
            (before + 2.0 * change + 4.0 * (after - before - change)).powi(2)
        };
        let promised = sum(terms.zip(candidate.residuals.as_slice()).map(at_twice));
        let left = cost.min(self.cost);
        (promised < LEFT_BY_DOUBLING * left).then(|| self.moved(&(&damped.step * 2.0)))
    }

    /// ‖Dx‖ over the free variables.
    pub fn size(&self) -> f64 {
        self.model
            .free
            .iter()
            .map(|variable| self.x[variable.index] * variable.scale)
            .fold(0.0, f64::hypot)
    }

    pub fn norms(&self, radius: f64) -> Norms<f64> {
        // No column of the scaled Jacobian is longer than 1.
        Norms { param: self.size(), gradient: 2.0 * self.residuals.norm(), direction: radius }
    }

    /// Whether the residuals have changed over the `last` Gauss–Newton step, to this `cost`, as the Jacobian says.
    pub fn is_borne_out(&self, last: &Candidate, cost: f64) -> bool {
        let norm = self.residuals.norm();
        let rounding = self.precision.assumed(self.size() + norm);
        let is_flatter = self.cost - cost > FLATTER * last.predicted + 2.0 * norm * rounding;
        last.error <= AGREEMENT * last.change + rounding && !is_flatter
    }
}
