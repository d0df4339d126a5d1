//! One iteration: the model's direction, the search along it, and the stopping rule.

use super::QuasiNewton;
use super::direction::Heading;
use super::model::{Base, Model};
use super::region::{Origin, Region};
use crate::base::check::{float, missing_param, same_length, to_f64};
use crate::base::vector::{converted, dot, same};
use crate::evaluator::{Objective, Smooth, UsableGradient, is_out_of_evaluations, usable_gradient};
use crate::prox::{Penalty, Separable};
use crate::search::{
    Directions, Exactness, Fault, Norms, Outcome, Path, SearchResult, TrialPoint, WithSlope,
};
use crate::solver::start::resume_counts;
use crate::solver::{Iteration, SolverState};
use crate::stopping::{Advanced, CurvatureModel, Method, Move, Step};
use crate::{Auto, Condition, Vector};
use argmin::core::{ArgminFloat, Error, KV, Problem, State};
use std::cell::{Cell, RefCell};

/// The longest first trial along −∇F, in moves of unit length, and in multiples of ‖x‖.
const MAX_UNIT_MOVES: f64 = 100.0;
const MAX_SIZES: f64 = 10.0;
/// A step whose length no move has borne out must gain this share of what the slope predicts. One that gains
/// less may have leapt onto a plateau.
const FIRST_SHARE: f64 = 0.2;
/// A step that leaves over this share of the slope is lengthened.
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
    /// One iteration in an `Executor`, on top of the `base` that a Hessian gives if there is one.
    pub(super) fn iterate_on<O: Smooth<P, F>>(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
        base: Option<&dyn Base<F>>,
    ) -> Iteration<P, F> {
        resume_counts(problem, &state);
        let mut ledger = self.stopping.ledger().rough();
        let kv = self.iterate(&mut Objective::new(problem, &mut ledger), &mut state, base)?;
        Ok((state, kv))
    }

    /// One iteration, which returns what observers get.
    pub(crate) fn iterate(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
        base: Option<&dyn Base<F>>,
    ) -> Result<Option<KV>, Error> {
        let measured = &Cell::new(None);
        let step = self.step(objective, state, base, measured);
        if self.open.is_none() {
            // The stopping rule will measure the curvature, and needs the memory.
            self.region = Region::default();
        }

        let method = Method {
            search: &mut self.search,
            penalty: &self.penalty,
            terms: Some(&self.penalty),
            model: Some(&self.model),
            restarts: self.restarts,
        };
        let Advanced { kv, moved, measured: curvature, gradient } =
            self.stopping.advance(objective, state, step, method)?;
        match curvature {
            // Only a continued run could use the pairs, which take a factorization.
            Some(curvature) if state.terminated() => {
                self.model.set_diagonal(converted(curvature.diagonal))
            }
            Some(curvature) => {
                let capacity = self.capacity(curvature.diagonal.len());
                self.model.take_over(curvature, capacity)
            }
            None => {}
        }
        if !matches!(moved, Move::Searched(_)) {
            self.open = None;
            // The pairs must forget all that is held at the new point.
            self.region = Region::default();
        }
        match (moved, &state.prev_param, &state.param) {
            (Move::Redirected(gradient), Some(from), Some(to)) => {
                self.open_pair(from, to, &gradient, None, base.is_some())
            }
            (Move::Searched(_), _, Some(to)) => {
                state.grad = measured.take().filter(|(point, _)| same(point, to)).map(|at| at.1);
            }
            _ => {}
        }
        state.grad = gradient.or(state.grad.take());
        Ok(kv)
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
        if has_met_target {
            state.grad = None;
        } else if let Some(x) = state.param.as_ref().filter(|_| is_last && state.grad.is_none()) {
            let ledger = &mut self.stopping.ledger();
            state.grad = match Objective::new(problem, ledger).gradient(x) {
                Err(error) if is_out_of_evaluations(&error) => None,
                gradient => Some(gradient?),
            };
            self.stopping.keep(ledger);
        }
        Ok(())
    }

    /// Updates the model with the new gradient, and searches along its direction.
    fn step(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
        base: Option<&dyn Base<F>>,
        measured: &Cell<Option<(P, P)>>,
    ) -> Result<Step<P, F>, Error> {
        // The last search has left the gradient in the state, if its condition asked for the slope.
        let known =
            state.grad.take().filter(|known| state.iter > 0 && dot(known, known).is_finite());
        let UsableGradient { gradient, kept } = match known {
            Some(gradient) => UsableGradient { gradient, kept: F::one() },
            None => usable_gradient(objective, state, &self.penalty, Some(&self.penalty))?,
        };
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let gradient_norm = self.region.enter(x, &gradient, &self.penalty);
        self.search.begin_along(state.cost, false);
        let origin = Origin { x, cost: state.cost, gradient: &gradient, gradient_norm, measured };
        let last = self.close_pair(&gradient, kept);
        let heading = self.direct(objective, &origin, last, state.iter == 0, base)?;

        let found = if gradient_norm == F::zero() {
            Some(SearchResult { outcome: Outcome::Stationary, step: F::one(), trials: 0 })
        } else {
            self.search_unless_over(objective, state, origin, heading)?
        };
        if let Some(SearchResult { outcome: Outcome::Moved(TrialPoint { point, trial }), .. }) =
            &found
        {
            self.open_pair(x, point, &gradient, Some(trial), base.is_some());
        }
        Ok(Step { found, gradient_norm, gradient })
    }

    /// The search along the model's direction, or `None` if the model predicts no gain from it.
    fn search_unless_over(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &SolverState<P, F>,
        origin: Origin<P, F>,
        heading: Heading<F>,
    ) -> Result<Option<SearchResult<P, F>>, Error> {
        let tolerances = self.stopping.tolerances(&self.search, state.cost);
        let (gain, newton_step) =
            (-0.5 * to_f64(heading.slope), self.region.direction.iter().map(|&own| to_f64(own)));
        let (x, diagonal) = (origin.x, self.model.inverse_diagonal());
        if self.stopping.is_test_due(tolerances, state.iter, x, diagonal, gain, newton_step) {
            return Ok(None);
        }

        let negligible = float(tolerances.least_gain_sought());
        let found = self.search_from(objective, &origin, heading, negligible)?;
        let is_useless = matches!(
            found.outcome,
            Outcome::Stalled | Outcome::Inconclusive(_) | Outcome::Failed(Fault::Trials)
        );
        if !is_useless || self.model.is_blank() {
            return Ok(Some(found));
        }
        if objective.rough_differences().is_some() {
            // The gradient is more likely at fault than the pairs.
            return Ok(Some(SearchResult { outcome: Outcome::Stalled, ..found }));
        }
        self.restarts += 1;
        if !self.has_given_steps() {
            self.model.forget_moves();
            return Ok(Some(SearchResult { outcome: Outcome::Stalled, ..found }));
        }
        self.model = Model::blank();
        let heading = self.direct_by_model(None, None);
        Ok(Some(self.search_from(objective, &origin, heading, negligible)?.after(found.trials)))
    }

    /// Searches along the region's direction, down to steps that expect a `negligible` gain.
    fn search_from(
        &mut self,
        objective: &mut Objective<P, F>,
        origin: &Origin<P, F>,
        Heading { slope, is_tried }: Heading<F>,
        negligible: F,
    ) -> Result<SearchResult<P, F>, Error> {
        if !(slope < F::zero() && slope.is_finite()) {
            return Ok(SearchResult { outcome: Outcome::Stalled, step: F::zero(), trials: 0 });
        }
        let steepest = self.model.is_blank();
        let (objective, region, penalty) = (RefCell::new(objective), &self.region, &self.penalty);
        let cost = |point: &P| objective.borrow_mut().cost(point, penalty);
        let slope_at = |point: &P| {
            let gradient = objective.borrow_mut().gradient(point)?;
            same_length(point, &gradient)?;
            let slope = region.slope_at(point, &gradient, penalty);
            origin.measured.set(Some((point.clone(), gradient)));
            Ok(slope)
        };
        let mut path = WithSlope(region.path(origin, steepest, penalty, cost), slope_at);
        if steepest || !self.model.has_seen(2) {
            // Steps along −∇F and along the model's direction say nothing of each other.
            self.search.forget_steps();
        }
        let first = match (self.search.own_step(steepest), self.search.extensions.directions) {
            (Some(step), _) => step,
            (_, Directions::Scaled(_)) if self.search.settings.initial_step.is_none() => {
                let norms = path.norms();
                along_gradient(
                    origin.cost,
                    norms,
                    self.search.first_trial(None, F::one(), || norms),
                )
            }
            _ => self.search.first_trial(None, F::one(), || path.norms()),
        };
        let exactness = self.search.extensions.exactness;
        if exactness != Exactness::Near {
            return self.search.search_for(negligible, first, exactness, &mut path);
        }
        // The next pair corrects an inexact step for free, so only one that is far too short is redone.
        let exactness = Exactness::under(SLOPE_LEFT, MAX_GROWTH);
        if is_tried {
            return self.search.search_for(negligible, first, exactness, &mut path);
        }
        let mut cautious = self.search.with_condition(Auto::demanding(FIRST_SHARE));
        let found = cautious.search_for(negligible, first, exactness, &mut path);
        self.search.steps = cautious.steps;
        found
    }
}

/// The first trial along −∇F, where a move of about unit length takes the step `unit`.
fn along_gradient<F: ArgminFloat>(cost: F, norms: Norms<F>, unit: F) -> F {
    // Most costs are sums of squares or the like, so aim at a parabola that ends at 0.
    let to_zero = (cost + cost) / norms.direction.powi(2);
    let step = if to_zero > F::zero() { to_zero.min(unit * float(MAX_UNIT_MOVES)) } else { unit };
    let longest = norms.param / norms.direction * float(MAX_SIZES);
    if longest > F::zero() { step.min(longest) } else { step }
}
