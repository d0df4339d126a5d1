//! The close of a solver's iteration: the move, the test for convergence if it is due, and the ending.

use super::diagnosis::Failure;
use super::runaway::Start;
use super::test::{Conclusion, Test};
use super::triggers::{Tested, Trigger};
use super::{
    Advanced, Criterion, Ending, Limit, Method, Move, Stall, Step, Stopping, Tolerances,
    gradient_norm,
};
use crate::base::check::{missing_param, same_length, with_last_error};
use crate::base::vector::is_finite;
use crate::curvature::{Geometry, Guess, Site, noise_at};
use crate::evaluator::{
    BestPoint, Evaluated, Objective, SolverState, check_scale, drop_infinite_slopes, is_level,
    move_to, prefer_if_level,
};
use crate::search::{Outcome, TrialPoint, noise};
use crate::{Condition, Vector};
use argmin::core::{ArgminFloat, Error, KV, TerminationStatus};
use argmin::kv;

impl<F: ArgminFloat> Stopping<F> {
    /// Closes the last iteration of a solver that has its own [verdict](Self::verdict), and takes
    /// its `last` step unless the cost rises.
    pub fn converge<P: Clone>(
        &mut self,
        state: &mut SolverState<P, F>,
        criterion: Criterion,
        last: Option<TrialPoint<P, F>>,
        restarts: u64,
    ) -> KV {
        let trials = u64::from(last.is_some());
        let level = state.cost + noise::assumed(state.cost);
        if let Some(TrialPoint { point, trial }) = last.filter(|last| last.cost() <= level) {
            move_to(state, Evaluated { point, cost: trial.cost });
        }
        self.end(state, Ending::Converged(criterion));
        report(F::one(), trials, restarts)
    }

    /// Closes an iteration: moves the state to the point that the solver has found, and ends the run
    /// if that is due. The `step` may be the error of a spent budget.
    pub fn advance<P: Vector<F>, C: Condition<F>>(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
        step: Result<Step<P, F>, Error>,
        mut method: Method<P, C, F>,
    ) -> Result<Advanced<P, F>, Error> {
        let found = step.as_ref().ok().and_then(|step| step.found.as_ref());
        let length = found.map_or(F::one(), |found| found.step);
        let trials = found.map_or(0, |found| found.trials);
        let costs_before = objective.ledger.costs;

        let mut next = Advanced { kv: None, moved: Move::Other, measured: None };
        let decide = if self.inexact.is_some() { Self::decide_by_fall } else { Self::decide };
        let decided =
            step.and_then(|step| decide(self, objective, state, step, &mut method, &mut next));
        let ending = decided.or_else(|error| {
            objective.ledger.close_at_limit(error, state)?;
            Ok::<_, Error>(Some(Ending::Limit(Limit::Evaluations)))
        })?;
        self.budget = objective.ledger.budget;

        match ending {
            Some(ending @ Ending::WrongGradient) => {
                return Err(BestPoint::error(with_last_error(ending.text()), state));
            }
            Some(ending) => self.end(state, ending),
            None => {}
        }
        let trials = trials + objective.ledger.costs - costs_before;
        Ok(Advanced { kv: Some(report(length, trials, method.restarts)), ..next })
    }

    /// Ends the run, in place of any earlier ending.
    pub fn end<P: Clone>(&mut self, state: &mut SolverState<P, F>, ending: Ending) {
        self.criterion = None;
        if let Ending::Converged(criterion) = ending {
            self.criterion = Some(criterion);
            prefer_if_level(state);
        }
        state.termination_status = TerminationStatus::Terminated(ending.reason());
    }

    /// Takes the step, and tests for convergence if something triggers that. It returns `None` if the
    /// run goes on.
    fn decide<P: Vector<F>, C: Condition<F>>(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
        Step { found, residual, gradient }: Step<P, F>,
        method: &mut Method<P, C, F>,
        next: &mut Advanced<P, F>,
    ) -> Result<Option<Ending>, Error> {
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let first_cost = method.search.steps.first_cost.unwrap_or(state.cost);
        check_scale(x, &gradient, first_cost.abs().max(state.cost.abs()))?;
        self.sizes.note(state.iter, x);

        let (trigger, mut gradient) = match found.map(|found| found.outcome) {
            Some(Outcome::Moved(TrialPoint { point, trial })) => {
                if self.start.is_none() {
                    self.start = Some(Start::at(x));
                    let inverse_diagonal = method.inverse_diagonal.unwrap_or_default();
                    self.sizes.note_first_move(&point, trial.expected, inverse_diagonal);
                }
                move_to(state, Evaluated { point, cost: trial.cost });
                let tolerances = self.tolerances(method.search, state.best_cost.min(state.cost));
                let small = self.small_gradient;
                let Some(trigger) =
                    self.triggers.after_move(&tolerances, small, state, &trial, residual, method)
                else {
                    next.moved = Move::Searched(gradient);
                    return Ok(None);
                };
                (trigger, None)
            }
            Some(Outcome::Unbounded) => return Ok(Some(Ending::Unbounded)),
            Some(Outcome::Failed(fault)) => return Err(fault.into()),
            _ => (Trigger::SeemsOver, Some(gradient)),
        };

        if let Some(differences) = objective.rough_differences() {
            differences.may_be_rough = false;
            return Ok(None);
        }
        if trigger == Trigger::Idle && method.search.is_fixed_step() {
            return Ok(Some(Ending::Stalled(Stall::NoProgress)));
        }
        if !is_level(state) {
            // A nonmonotone run can settle above its best point, which is the one to judge.
            state.param.clone_from(&state.best_param);
            state.cost = state.best_cost;
            gradient = None;
        } else if trigger == Trigger::ToleranceMet {
            return gradient_norm::confirm(objective, state, residual, method);
        }
        self.test(objective, state, gradient, trigger, method, next)
    }

    /// Tests the state's point, whose `gradient` may be known, and moves to a better one if that
    /// shows any.
    fn test<P: Vector<F>, C: Condition<F>>(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
        gradient: Option<P>,
        trigger: Trigger,
        method: &mut Method<P, C, F>,
        next: &mut Advanced<P, F>,
    ) -> Result<Option<Ending>, Error> {
        // The measurement needs the memory that these two take.
        state.prev_param = None;
        state.prev_best_param = None;

        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let mut gradient = gradient.map_or_else(|| objective.gradient(x), Ok)?;
        same_length(x, &gradient)?;
        if let Some(terms) = method.terms {
            drop_infinite_slopes(x, &mut gradient, terms);
        }
        if !is_finite(&gradient) {
            return Ok(Some(Ending::Stalled(Stall::Kink)));
        }
        let steps = &method.search.steps;
        let geometry = match method.terms {
            Some(terms) => Geometry::Separable(terms),
            None => {
                let step = steps.previous.unwrap_or(F::one());
                Geometry::proximal(x, &gradient, method.penalty, step)?
            }
        };
        let site = Site {
            x,
            cost: state.cost,
            gradient: &gradient,
            penalty: method.penalty,
            geometry: &geometry,
            sizes: &self.sizes,
            guess: Guess {
                each: method.inverse_diagonal.unwrap_or_default(),
                common: steps.inverse_curvature().unwrap_or(F::one()),
            },
            frees_all: false,
        };
        let tolerances = self.tolerances(method.search, state.cost);
        let noise = noise_at(&site, objective, tolerances.harmless_noise())?;
        let tolerances = Tolerances { noise, ..tolerances };
        let test = Test {
            site: &site,
            tolerances,
            iterations: state.iter,
            is_final: self.triggers.are_tests_fruitless(),
        };
        // A solver with a model of its own was still gaining, and only its scales need a check.
        let is_routine = trigger == Trigger::Routine && method.has_model();
        let model = test.measure(objective, is_routine)?;
        let (point, mut ending) = match test.conclude(objective, &model)? {
            Conclusion::Converged(_, last) if is_routine => (last, None),
            Conclusion::Converged(criterion, last) => (last, Some(Ending::Converged(criterion))),
            Conclusion::Lower(lower) => (Some(lower), None),
            Conclusion::Undecided => (None, None),
            Conclusion::Failed(Failure::Stalled(_)) if trigger == Trigger::Routine => (None, None),
            Conclusion::Failed(failure) => (None, Some(failure.into())),
        };
        if let Some(start) = &self.start {
            if ending.is_some_and(Ending::is_converged) {
                ending = start.refute(&site, objective, &tolerances)?.map(Ending::from).or(ending);
            } else if start.is_about_to_overflow(&site, &tolerances)
                || (ending.is_some() && start.has_run_away(&site))
            {
                ending = Some(Ending::Unbounded);
            }
        }

        let cost = point.as_ref().map_or(state.cost, |point| point.cost);
        let tested = Tested { cost, gain: model.gain.min(F::max_value()) };
        let fall_to_beat = (!method.has_model()).then_some(state.cost - cost);
        self.triggers.after_test(state.iter, tested, tolerances.clear_gain(), fall_to_beat);
        // The costs that a nonmonotone condition remembers would allow the same climb again.
        method.search.condition.forget();
        next.measured = model.inverse;
        if let Some(point) = point {
            move_to(state, point);
            prefer_if_level(state);
            next.moved = Move::Redirected(gradient);
        } else {
            next.moved = Move::Stayed(gradient);
        }
        Ok(if noise::is_unbounded(state.cost) { Some(Ending::Unbounded) } else { ending })
    }
}

/// What observers get.
fn report<F: ArgminFloat>(step: F, trials: u64, restarts: u64) -> KV {
    kv!("step" => step; "trials" => trials; "restarts" => restarts;)
}
