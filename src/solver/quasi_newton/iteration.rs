//! One iteration: the model's direction, the search along it, and the stopping rule.

use super::preconditioned::Factor;
use super::region::{Origin, Region};
use super::secants::Secants;
use super::{QuasiNewton, first_model};
use crate::base::check::{float, missing_param};
use crate::prox::{Penalty, Separable};
use crate::search::{Directions, Exactness, Fault, Outcome, Path, SearchResult, TrialPoint};
use crate::solver::start::resume_counts;
use crate::solver::{Iteration, SolverState};
use crate::stopping::{
    Advanced, FEW_VARIABLES, Method, Move, Objective, Smooth, Step, UsableGradient, usable_gradient,
};
use crate::{Condition, Vector};
use argmin::core::{ArgminFloat, Error, Problem, State};

/// The longest first trial along −∇F, in moves of unit length.
const MAX_UNIT_MOVES: f64 = 100.0;
/// The share of the slope that a step may leave while the model has no pair, and once it has.
const SLOPE_LEFT_AT_FIRST: f64 = 0.5;
const SLOPE_LEFT: f64 = 0.8;
/// A parabola is trusted to lengthen a step by this factor at once.
const MAX_GROWTH: f64 = 10.0;

impl<P, R, C, F> QuasiNewton<P, R, C, F>
where
    P: Vector<F>,
    R: Penalty<P, F> + Separable<F>,
    C: Condition<F>,
    F: ArgminFloat,
{
    /// One iteration, on top of the `factor` of a Hessian if there is one.
    pub(crate) fn iterate<O: Smooth<P, F>>(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
        factor: Option<&Factor<F>>,
    ) -> Iteration<P, F> {
        resume_counts(problem, &state);
        let mut objective = self.stopping.begin(problem, &state);
        let step = self.step(&mut objective, &mut state, factor);
        if self.open.is_none() {
            // The stopping rule will measure the curvature, and needs the memory.
            self.region = Region::default();
        }

        let method = Method {
            search: &mut self.search,
            penalty: &self.penalty,
            terms: Some(&self.penalty),
            inverse_diagonal: Some(&self.secants.diagonal),
            restarts: self.restarts,
        };
        let Advanced { state, kv, moved, inverse_diagonal } =
            self.stopping.advance(objective, state, step, method)?;
        if let Some(measured) = inverse_diagonal {
            self.secants.diagonal = measured;
        }
        if !matches!(moved, Move::Searched(_)) {
            self.open = None;
            // The pairs must forget all that is held at the new point.
            self.region = Region::default();
        }
        if let (Move::Redirected(gradient), Some(from), Some(to)) =
            (moved, &state.prev_param, &state.param)
        {
            self.open_pair(from, to, &gradient, None);
        }
        Ok((state, kv))
    }

    /// Gives the state the gradient at its point, if the run ends with this iteration.
    pub(super) fn add_last_gradient<O: Smooth<P, F>>(
        &mut self,
        problem: &mut Problem<O>,
        state: &mut SolverState<P, F>,
    ) -> Result<(), Error> {
        let is_last = state.terminated() || state.iter + 1 >= state.max_iters;
        // Whoever sets a target has no use for the gradient there, and counts the calls.
        let has_met_target = state.cost <= state.target_cost;
        state.grad = None;
        if !is_last || has_met_target {
            return Ok(());
        }
        if self.stopping.budget.spend().is_ok() {
            state.grad = state.param.as_ref().map(|x| problem.gradient(x)).transpose()?;
        }
        Ok(())
    }

    /// Updates the model with the new gradient, and searches along its direction.
    fn step(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
        factor: Option<&Factor<F>>,
    ) -> Result<Step<P, F>, Error> {
        let UsableGradient { gradient, kept } =
            usable_gradient(objective, state, &self.penalty, Some(&self.penalty))?;
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let residual = self.region.enter(x, &gradient, &self.penalty);
        self.close_pair(&gradient, kept);
        self.secants.leave_out(&self.region.newly_held);
        self.search.begin_along(state.cost, false);

        let found = if residual == F::zero() {
            Some(SearchResult { outcome: Outcome::Stationary, step: F::one(), trials: 0 })
        } else if state.iter == 0
            && self.guess_scales(x, state.cost)
            && self.region.slopes.len() > FEW_VARIABLES
        {
            // A guess is too rough for many variables, so the stopping rule measures the scales.
            None
        } else {
            self.search_unless_over(objective, state, residual, factor)?
        };
        if let Some(SearchResult { outcome: Outcome::Moved(TrialPoint { point, trial }), .. }) =
            &found
        {
            self.open_pair(x, point, &gradient, Some(trial));
        }
        Ok(Step { found, residual, gradient })
    }

    /// Whether the user has set steps, which are multiples of −∇F in the problem's own units.
    fn has_given_steps(&self) -> bool {
        self.search.settings.initial_step.is_some() || self.search.extensions.bounds.is_some()
    }

    /// Gives the model its first diagonal if that is called for, and returns whether it was.
    fn guess_scales(&mut self, x: &P, cost: F) -> bool {
        let slopes = &self.region.slopes;
        let is_due = self.secants.diagonal.is_empty()
            && !self.has_given_steps()
            && first_model::may_differ_in_units(slopes);
        if is_due {
            self.secants.diagonal = first_model::inverse_diagonal(x, cost, slopes);
        }
        is_due
    }

    /// The search along the model's direction, or `None` if the model predicts no gain from it.
    fn search_unless_over(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &SolverState<P, F>,
        gradient_norm: F,
        factor: Option<&Factor<F>>,
    ) -> Result<Option<SearchResult<P, F>>, Error> {
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let origin = Origin { x, cost: state.cost, gradient_norm };
        let slope = self.direct(factor);
        let thresholds = self.stopping.thresholds(&self.search, state.cost);
        let gain = slope * float(-0.5);
        let has_learnt = state.iter > 0 && gain > F::zero();
        if has_learnt
            && self.stopping.is_predicted(&thresholds, state, gain, &self.region.direction)
        {
            return Ok(None);
        }

        let negligible = self.stopping.least_gain_sought(&thresholds);
        let found = self.search_from(objective, &origin, slope, negligible)?;
        let is_useless = matches!(
            found.outcome,
            Outcome::Stalled
                | Outcome::Inconclusive(_)
                | Outcome::Failed(Fault::Bounds | Fault::Trials)
        );
        if !is_useless || self.secants.diagonal.is_empty() {
            return Ok(Some(found));
        }
        if self.stopping.accuracy.is_rough {
            // The gradient is more likely at fault than the pairs.
            return Ok(Some(SearchResult { outcome: Outcome::Stalled, ..found }));
        }
        self.restarts += 1;
        if !self.has_given_steps() {
            self.secants.pairs.clear();
            return Ok(Some(SearchResult { outcome: Outcome::Stalled, ..found }));
        }
        self.secants = Secants::new();
        let slope = self.direct(None);
        Ok(Some(self.search_from(objective, &origin, slope, negligible)?.after(found.trials)))
    }

    /// Sets the region's direction, which without a model is the steepest, and returns the slope.
    fn direct(&mut self, factor: Option<&Factor<F>>) -> F {
        let steepest = self.secants.diagonal.is_empty();
        self.secants.direct(&mut self.region, |vector, diagonal| match factor {
            Some(factor) if !steepest => factor.apply(vector, diagonal, self.secants.pairs.front()),
            _ => vector.iter_mut().zip(diagonal).for_each(|(entry, &d)| *entry = *entry * d),
        })
    }

    /// Searches along the region's direction, down to steps that expect a `negligible` gain.
    fn search_from(
        &mut self,
        objective: &mut Objective<P, F>,
        origin: &Origin<P, F>,
        slope: F,
        negligible: F,
    ) -> Result<SearchResult<P, F>, Error> {
        if !(slope < F::zero() && slope.is_finite()) {
            return Ok(SearchResult { outcome: Outcome::Stalled, step: F::zero(), trials: 0 });
        }
        let steepest = self.secants.diagonal.is_empty();
        let is_first = self.search.steps.previous.is_none() && self.secants.pairs.is_empty();
        let cost = |point: &P| objective.cost(point, &self.penalty);
        let mut path = self.region.path(origin, steepest, &self.penalty, cost);
        if steepest || self.secants.pairs.len() <= 1 {
            // Steps along −∇F and along the model's direction say nothing of each other.
            self.search.forget_steps();
        }
        let first = match (self.search.own_step(steepest), self.search.extensions.directions) {
            (Some(step), _) => step,
            (_, Directions::Scaled(_)) if self.search.settings.initial_step.is_none() => {
                let norms = path.norms();
                let unit = self.search.first_trial(None, F::one(), || norms);
                // Most costs are sums of squares or the like, so aim at a parabola that ends at 0.
                let to_zero = (origin.cost + origin.cost) / norms.direction.powi(2);
                if to_zero > F::zero() { to_zero.min(unit * float(MAX_UNIT_MOVES)) } else { unit }
            }
            _ => self.search.first_trial(None, F::one(), || path.norms()),
        };
        // The next pair corrects an inexact step for free, so only one that is far too short is redone.
        let exactness = match self.search.extensions.exactness {
            Exactness::Near if steepest || is_first => {
                Exactness::under(SLOPE_LEFT_AT_FIRST, MAX_GROWTH)
            }
            Exactness::Near => Exactness::under(SLOPE_LEFT, MAX_GROWTH),
            exactness => exactness,
        };
        self.search.search_for(negligible, first, exactness, &mut path)
    }
}
