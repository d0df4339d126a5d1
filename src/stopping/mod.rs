//! When a run ends, and why.
//!
//! A run has converged when the *gain* is negligible, which is the fall in cost that a Newton step
//! predicts: ½gᵀH⁻¹g, or half the square of the Newton decrement. Start reading at `verdict`, and then
//! at [`Stopping::advance`], which closes a solver's iteration.
//!
//! | job | files |
//! |---|---|
//! | to say when it is time to test | `triggers`, `window` |
//! | to gather the evidence, with the module `curvature` | `test`, `cross_check` |
//! | **to decide**; only this says that the gain has converged | `verdict`, `tolerances` |
//! | **to rescue** a run with a lower point | `rescue` |
//! | **to name a failure** | `diagnosis`, `scan`, `runaway` |
//!
//! `ending` has the reasons for which a run can end. Three rules stand apart: `gradient_norm` serves a
//! user's tolerance, `certificate` goes by a duality gap, and `embedded` serves a search inside one of
//! argmin's solvers.
//!
//! It may use `search`, `prox`, `evaluator` and `curvature`, and knows no solver.

mod certificate;
mod cross_check;
mod diagnosis;
pub(crate) mod embedded;
mod ending;
mod gradient_norm;
mod iteration;
mod rescue;
mod runaway;
mod scan;
#[cfg(feature = "serde1")]
pub(crate) mod stored;
mod test;
mod tolerances;
mod triggers;
mod verdict;
mod window;

pub use certificate::DualityGap;
pub use ending::{Criterion, Ending, Limit, ReportsCriterion, Stall};

pub(crate) use certificate::Certificate;
pub(crate) use iteration::{Advanced, Method, Move, Step};
pub(crate) use tolerances::Tolerances;

use crate::base::check::{missing_param, non_negative, same_length, with_last_error};
use crate::base::vector::is_finite;
use crate::curvature::{Geometry, Guess, Site, Sizes, noise_at};
use crate::evaluator::{
    BestPoint, Budget, Evaluated, Ledger, Objective, SolverState, check_scale,
    drop_infinite_slopes, is_level, move_to, prefer_if_level,
};
use crate::search::{Backtracking, Outcome, TrialPoint, noise};
use crate::{Condition, Vector};
use argmin::core::{ArgminFloat, Error, KV, TerminationStatus};
use argmin::kv;
use runaway::Start;
use test::{Conclusion, Test};
use tolerances::Goal;
use triggers::{Tested, Trigger, Triggers};
use verdict::{Evidence, verdict};

/// The stopping rule of one solver, with what it has seen of the run.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Stopping<F> {
    goal: Goal<F>,
    /// A norm of the gradient. It ends the run if it is the user's, and only triggers the test otherwise.
    small_gradient: F,
    pub budget: Budget,
    triggers: Triggers<F>,
    sizes: Sizes,
    /// `None` until the solver has first moved.
    start: Option<Start<F>>,
    criterion: Option<Criterion>,
}

impl<F> Stopping<F> {
    fn with(goal: Goal<F>, small_gradient: F) -> Self {
        Self {
            goal,
            small_gradient,
            budget: Budget::default(),
            triggers: Triggers::NONE,
            sizes: Sizes::default(),
            start: None,
            criterion: None,
        }
    }

    /// Lets the run go on while its gradient shrinks, unless the user has set a tolerance.
    pub fn want_last_digits(&mut self) {
        if matches!(self.goal, Goal::NegligibleGain) {
            self.goal = Goal::LastDigits;
        }
    }

    pub fn criterion(&self) -> Option<Criterion> {
        self.criterion
    }

    /// The ledger for one iteration.
    pub fn ledger<P>(&self) -> Ledger<P, F> {
        Ledger::new(self.budget)
    }
}

impl<F: ArgminFloat> Stopping<F> {
    pub fn new() -> Self {
        Self::with(Goal::NegligibleGain, noise::epsilon_two_thirds())
    }

    /// Begins a run, and keeps the settings.
    pub fn restart(&mut self) {
        *self = Self { budget: self.budget, ..Self::with(self.goal, self.small_gradient) };
        self.budget.restart();
    }

    pub fn set_tolerance(&mut self, tolerance: F) -> Result<(), Error> {
        self.small_gradient = non_negative("tolerance", tolerance)?;
        self.goal = self.goal.with_gradient();
        Ok(())
    }

    pub fn set_cost_tolerance(&mut self, tolerance: F) -> Result<(), Error> {
        self.goal = self.goal.with_gain(non_negative("the tolerance on the cost", tolerance)?);
        Ok(())
    }

    pub fn tolerances<C>(&self, search: &Backtracking<C, F>, cost: F) -> Tolerances<F> {
        let first_cost = search.steps.first_cost.unwrap_or(cost);
        Tolerances {
            goal: self.goal,
            cost: cost.abs(),
            progress: (first_cost - cost).max(F::zero()),
            noise: F::zero(),
        }
    }

    /// Whether a solver's own model, which predicts this `gain` from `step`, calls for the test.
    pub fn is_predicted<P: Vector<F>>(
        &self,
        tolerances: &Tolerances<F>,
        state: &SolverState<P, F>,
        gain: F,
        step: &[F],
    ) -> bool {
        self.triggers.is_predicted(tolerances, &self.sizes, state, gain, step)
    }

    /// The verdict on `x` for a solver that measures the curvature itself. Its `newton_step` predicts
    /// this `gain`.
    pub fn verdict<P: Vector<F>>(
        &self,
        tolerances: &Tolerances<F>,
        x: &P,
        gain: F,
        newton_step: &[F],
    ) -> Option<Criterion> {
        let evidence = Evidence::of_model(gain, tolerances.step_share(x, newton_step, &self.sizes));
        verdict(&evidence, tolerances).filter(|_| !self.goal.waits_for_gradient())
    }

    /// Closes the last iteration of such a solver, and takes its `last` step unless the cost rises.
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

        let mut next = Advanced { kv: None, moved: Move::Other, inverse_diagonal: None };
        let decided =
            step.and_then(|step| self.decide(objective, state, step, &mut method, &mut next));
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

    fn end<P: Clone>(&mut self, state: &mut SolverState<P, F>, ending: Ending) {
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
            Some(Outcome::Stationary) if self.goal.has_gradient() => (Trigger::ToleranceMet, None),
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
            None => Geometry::proximal(
                x,
                &gradient,
                method.penalty,
                steps.previous.unwrap_or(F::one()),
            )?,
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
            Conclusion::Failed(diagnosis::Failure::Stalled(_)) if trigger == Trigger::Routine => {
                (None, None)
            }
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
        next.inverse_diagonal = model.inverse_diagonal;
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
