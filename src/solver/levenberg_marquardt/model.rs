//! The linear model r + Js of the residuals, and its minimum within a trust region and bounds.

use super::squares::Linearisation;
use crate::differences::Values;
use crate::linalg::Range;
use crate::linalg::least_squares::{Gram, LinearProblem, Scaled, Solution, Terms};
use nalgebra::DVector;
use std::rc::Rc;

/// The share by which a step may miss the radius (Moré, 1978).
const RADIUS_TOLERANCE: f64 = 0.1;
/// A backstop; Newton's method finds the damping in two or three iterations.
const MAX_DAMPING_ITERATIONS: usize = 50;
/// Each round of a step within bounds takes a factorization, and the later ones gain little.
const MAX_ROUNDS: usize = 10;
/// The shares of the way to a round's target that are tried, with each variable stopped at its bound.
const PROJECTED_SHARES: [f64; 4] = [1.0, 0.5, 0.25, 0.125];

/// A variable that no bound holds.
#[derive(Clone, Copy)]
pub(super) struct Free {
    pub index: usize,
    /// Its unit in the trust region: a move is measured by its size times this.
    pub scale: f64,
    /// How far the variable may move, in the unit that `scale` sets.
    pub range: Range,
}

/// A = JD⁻¹ on the free variables. Steps are in the same scaled units.
pub(super) struct LinearModel<'a> {
    pub free: Vec<Free>,
    /// About the least singular value of A over the largest.
    pub conditioning: f64,
    linearisation: &'a Linearisation,
    gram: &'a Gram<'a>,
    /// The relative error of the Jacobian.
    epsilon: f64,
    problem: Box<dyn LinearProblem + 'a>,
    gauss_newton: Rc<Solution>,
}

pub(super) struct DampedStep {
    pub step: DVector<f64>,
    /// The λ of (AᵀA + λI)s = −Aᵀr, and the solution of that.
    pub damping: f64,
    solution: Rc<Solution>,
    /// Whether a bound has cut the step short.
    pub is_blocked: bool,
}

fn columns<'a>(variables: impl Iterator<Item = &'a Free>) -> Vec<Scaled> {
    variables.map(|&Free { index, scale, .. }| Scaled { index, scale }).collect()
}

impl<'a> LinearModel<'a> {
    /// It is `None` if no variable is free, or the factorization fails.
    pub fn new(
        linearisation: &'a Linearisation,
        gram: &'a Gram<'a>,
        free: Vec<Free>,
        epsilon: f64,
    ) -> Option<Self> {
        let Linearisation { residuals, slopes, .. } = linearisation;
        let columns = Some(columns(free.iter())).filter(|columns| !columns.is_empty())?;
        let problem = Terms { gram, columns, residuals, slopes, epsilon }.into_problem();
        let gauss_newton = Rc::new(problem.solve(0.0)?);
        let conditioning = gauss_newton.conditioning;
        Some(Self { free, conditioning, linearisation, gram, epsilon, problem, gauss_newton })
    }

    /// The fall in the sum of squares that the Gauss–Newton step predicts.
    pub fn gain(&self) -> f64 {
        self.gauss_newton.gain
    }

    /// The shortest step to the model's minimum, whatever the bounds.
    pub fn gauss_newton_step(&self) -> &DVector<f64> {
        &self.gauss_newton.step
    }

    /// A `step` as a change in each variable.
    pub fn unscaled(&self, step: &DVector<f64>) -> DVector<f64> {
        let mut changes = DVector::zeros(self.gram.norms.len());
        self.free.iter().zip(step).for_each(|(free, step)| changes[free.index] = step / free.scale);
        changes
    }

    /// The step that makes these `changes` in the free variables.
    pub fn scaled(&self, changes: &[f64]) -> DVector<f64> {
        DVector::from_fn(self.free.len(), |at, _| {
            changes[self.free[at].index] * self.free[at].scale
        })
    }

    /// The best step of about this length or less, whatever the bounds.
    pub fn step_within(&self, radius: f64) -> DampedStep {
        let mut damping = 0.0;
        let mut solution = self.gauss_newton.clone();
        for _ in 0..MAX_DAMPING_ITERATIONS {
            let length = solution.step.norm();
            if length <= radius * (1.0 + RADIUS_TOLERANCE) {
                break;
            }
            // Newton's method on 1/‖s(λ)‖, which is nearly linear and is approached from below.
            let direction = &solution.step / length;
            let rate = direction.dot(&solution.inverse.times(direction.clone()));
            let larger = damping + (length / radius - 1.0) / rate;
            let Some(next) = self.problem.solve(larger) else { break };
            (damping, solution) = (larger, Rc::new(next));
        }
        DampedStep { step: solution.step.clone(), damping, solution, is_blocked: false }
    }

    /// The step with the damping of `unbounded` that stays within this `share` of the way to each bound.
    ///
    /// It goes towards the unbounded step, stops variables at their bounds, and lets the others make up
    /// for that, round after round. No variable is released again (Lin and Moré, 1999).
    pub fn within_bounds(&self, unbounded: &DampedStep, share: f64) -> DampedStep {
        let DampedStep { damping, solution, .. } = unbounded;
        let ranges = Vec::from_iter(self.free.iter().map(|variable| variable.range.scaled(share)));
        let mut step = DVector::zeros(ranges.len());
        let mut target = solution.step.clone();
        let mut is_blocked = false;
        for round in 1..=MAX_ROUNDS {
            let Some(stopped) = self.stopped(&step, &target, &ranges, *damping) else {
                step = target;
                break;
            };
            (step, is_blocked) = (stopped, true);
            let next = (round < MAX_ROUNDS).then(|| self.making_up(&step, &ranges, *damping));
            let Some(next) = next.flatten() else { break };
            target = next;
        }
        DampedStep { step, damping: *damping, solution: solution.clone(), is_blocked }
    }

    /// A step on the way `from` one `to` another that has met a bound, or `None` if none is in the way.
    fn stopped(
        &self,
        from: &DVector<f64>,
        to: &DVector<f64>,
        ranges: &[Range],
        damping: f64,
    ) -> Option<DVector<f64>> {
        let limit = |at: usize| to[at].clamp(ranges[at].lower, ranges[at].upper);
        let meets_at = |at: usize| (limit(at) - from[at]) / (to[at] - from[at]);
        let beyond = || (0..ranges.len()).filter(|&at| limit(at) != to[at]);
        let first = beyond().map(meets_at).min_by(f64::total_cmp)?;
        let along = |share: f64| {
            let mut step = from + (to - from) * share;
            beyond().filter(|&at| meets_at(at) <= share).for_each(|at| step[at] = limit(at));
            step
        };
        let value = |step: &DVector<f64>| {
            self.residuals_after(step).norm_squared() + damping * step.norm_squared()
        };
        // The model falls as far as the first bound. A step past several must do better than that.
        let nearest = along(first);
        if beyond().count() == 1 {
            return Some(nearest);
        }
        let to_beat = value(&nearest);
        let mut further = PROJECTED_SHARES.into_iter().filter(|&share| share > first).map(along);
        Some(further.find(|step| value(step) < to_beat).unwrap_or(nearest))
    }

    fn residuals_after(&self, step: &DVector<f64>) -> Values {
        self.gram.jacobian.times(&self.unscaled(step)) + &self.linearisation.residuals
    }

    /// The model's minimum, with the variables held that a `step` has taken to the end of their range.
    fn making_up(
        &self,
        step: &DVector<f64>,
        ranges: &[Range],
        damping: f64,
    ) -> Option<DVector<f64>> {
        let is_inside = |&at: &usize| ranges[at].lower < step[at] && step[at] < ranges[at].upper;
        let inside = Vec::from_iter((0..ranges.len()).filter(is_inside));
        if inside.is_empty() {
            return None;
        }
        let mut target = step.clone();
        inside.iter().for_each(|&at| target[at] = 0.0);
        let residuals = &self.residuals_after(&target);
        let slopes = &self.gram.jacobian.transposed_times(residuals);
        let columns = columns(inside.iter().map(|&at| &self.free[at]));
        let terms = Terms { gram: self.gram, columns, residuals, slopes, epsilon: self.epsilon };
        let solution = terms.into_problem().solve(damping)?;
        inside.iter().zip(&solution.step).for_each(|(&at, &entry)| target[at] = entry);
        Some(target)
    }

    /// The Gauss–Newton step for other `residuals`, as a change in each variable.
    pub fn step_for(&self, residuals: &Values) -> DVector<f64> {
        self.unscaled(&self.step_for_slopes(&self.gram.jacobian.transposed_times(residuals)))
    }

    /// The step that undoes an `error` e in the residuals, as `damped` would: −(AᵀA + λI)⁻¹Aᵀe.
    pub fn correction(&self, error: &Values, damped: &DampedStep) -> DVector<f64> {
        self.against(&self.gram.jacobian.transposed_times(error), &damped.solution)
    }

    /// The Gauss–Newton step for other `slopes` Jᵀr.
    pub fn step_for_slopes(&self, slopes: &DVector<f64>) -> DVector<f64> {
        self.against(slopes, &self.gauss_newton)
    }

    fn against(&self, slopes: &DVector<f64>, solution: &Solution) -> DVector<f64> {
        let slopes = self.free.iter().map(|variable| -slopes[variable.index] / variable.scale);
        solution.inverse.times(DVector::from_iterator(self.free.len(), slopes))
    }
}
