//! The map from a share of the trust region's radius to a trial point.

use super::model::{DampedStep, Model};
use crate::base::check::{float, to_f64};
use crate::base::vector::{is_finite, same, sum};
use crate::differences::{Values, widened};
use crate::evaluator::is_out_of_evaluations;
use crate::linalg::Matrix;
use crate::prox::Separable;
use crate::search::{Norms, Path, TrialPoint};
use crate::{Trial, Vector};
use argmin::core::{ArgminFloat, Error};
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

/// Gives the residuals at a point.
pub(super) type Evaluate<'a, P> = dyn FnMut(&P) -> Result<Values, Error> + 'a;

/// The point that an iteration starts from, and the model there.
pub(super) struct Origin<'a, P, R, F> {
    pub x: &'a P,
    pub cost: F,
    pub residuals: &'a Values,
    pub jacobian: &'a Matrix,
    pub model: &'a Model<'a>,
    pub bounds: &'a R,
}

/// A trial point, and how well the model has predicted it.
pub(super) struct Candidate<P> {
    pub point: P,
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
struct Attempt<P> {
    candidate: Candidate<P>,
    damped: DampedStep,
    /// Js, and 2rᵀJs.
    change: Values,
    linear: f64,
    /// The sum of the squared residuals at its end.
    cost: f64,
}

impl<P: Vector<F>, R: Separable<F>, F: ArgminFloat> Origin<'_, P, R, F> {
    /// x plus a `step` in the model's units. A variable that reaches its bound ends exactly on it.
    fn moved(&self, step: &DVector<f64>) -> P {
        let mut point = self.x.clone();
        let mut moves = self.model.free.iter().zip(step).peekable();
        for (index, entry) in point.entries_mut().enumerate() {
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
                float::<F>(to_f64(*entry) + step / variable.scale).max(term.lower).min(term.upper)
            };
        }
        point
    }

    /// J times the move between two points.
    fn linear_change(&self, from: &P, to: &P) -> Values {
        self.jacobian.times(&(widened(to) - widened(from)))
    }

    /// The step for a `radius`, as a trial of the search at `share`.
    pub fn try_step(
        &self,
        share: F,
        radius: f64,
        evaluate: &mut Evaluate<P>,
    ) -> Result<TrialPoint<Candidate<P>, F>, Error> {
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
        let moved = !same(&candidate.point, self.x);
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
            cost: float(cost),
            slope: float::<F>(linear) / share,
            // The descent lemma is meant in the model's metric.
            quadratic: float(-0.5 * linear),
            expected: float(linear.abs()),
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
        evaluate: &mut Evaluate<P>,
    ) -> Result<Attempt<P>, Error> {
        let point = self.moved(&damped.step);
        let change = self.linear_change(self.x, &point);
        let is_new = !same(&point, self.x) && is_finite(&point);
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
    fn corrected(&self, tried: &Attempt<P>) -> Option<P> {
        let &Attempt { ref candidate, ref damped, ref change, cost: trial_cost, .. } = tried;
        let gain = to_f64(self.cost) - trial_cost;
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
        let to_beat = trial_cost.min(to_f64(self.cost)) - LEAST_IMPROVEMENT * candidate.predicted;
        (promised < to_beat).then_some(point)
    }

    /// At a singular root a Gauss–Newton step goes only half of the way. The residuals along t times
    /// the step, r + t·change + t²·error, show that.
    fn doubled(&self, Attempt { candidate, damped, change, cost, .. }: &Attempt<P>) -> Option<P> {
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
        let left = cost.min(to_f64(self.cost));
        (promised < LEFT_BY_DOUBLING * left).then(|| self.moved(&(&damped.step * 2.0)))
    }

    /// ‖Dx‖ over the free variables.
    pub fn size(&self) -> f64 {
        let x = widened(self.x);
        self.model
            .free
            .iter()
            .map(|variable| x[variable.index] * variable.scale)
            .fold(0.0, f64::hypot)
    }

    /// The steps for all shares of `radius`.
    pub fn path(&self, radius: f64, evaluate: &mut Evaluate<P>) -> impl Path<Candidate<P>, F> {
        let try_step = move |share: F, _: Option<&TrialPoint<Candidate<P>, F>>| {
            self.try_step(share, to_f64(share) * radius, evaluate)
        };
        let norms = move || Norms {
            param: float(self.size()),
            // No column of the scaled Jacobian is longer than 1.
            gradient: float(2.0 * self.residuals.norm()),
            direction: float(radius),
        };
        (try_step, norms)
    }
}
