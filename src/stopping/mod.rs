//! When a run ends, and why.
//!
//! A run has converged when the *gain* is negligible, which is the fall in cost that a Newton step
//! predicts: ½gᵀH⁻¹g, or half the square of the Newton decrement.
//! Start reading at [`Stopping::advance`], which closes a solver's iteration. `LevenbergMarquardt` knows
//! the curvature itself, and mostly ends through [`Stopping::converge`].
//!
//! 1. `triggers` decides, at no evaluation, whether it is time to test for convergence.
//! 2. `test` runs the test, which is in the folder `convergence`, and acts on its verdict.
//! 3. `ending` has the reasons for which a run can end.
//!
//! `thresholds` and `sizes` say what is negligible, `budget` limits the evaluations, and `scan` finds
//! out why a cost does not fall. Two rules stand apart: `certificate` goes by a duality gap, and
//! `embedded` serves a search inside one of argmin's solvers.
//!
//! It may use `search` and `prox`, and knows no solver.

mod budget;
mod certificate;
mod convergence;
pub(crate) mod embedded;
mod ending;
mod iteration;
mod point;
mod quadratic;
mod scan;
mod sizes;
mod state;
#[cfg(feature = "serde1")]
pub(crate) mod stored;
mod test;
mod thresholds;
mod triggers;

pub use certificate::DualityGap;
pub use ending::{Criterion, Ending, Limit, ReportsCriterion, Stall};

pub(crate) use budget::{Budget, Objective, Smooth, is_out_of_evaluations};
pub(crate) use certificate::Certificate;
pub(crate) use iteration::{Advanced, Method, Move, Step};
pub(crate) use point::{UsableGradient, check_scale, usable_gradient};
pub(crate) use quadratic::{Range, minimise_in_box};
pub(crate) use state::{Evaluated, SolverState};
pub(crate) use thresholds::{FEW_VARIABLES, epsilon_two_thirds};

use crate::base::check::{failed, float, missing_param, non_negative};
use crate::search::{Backtracking, Outcome, TrialPoint, noise};
use crate::{Condition, Vector};
use argmin::core::{ArgminFloat, Error, KV, Problem, State};
use argmin::kv;
use sizes::Sizes;
use state::{is_level, move_to, prefer_if_level};
use test::FailedTests;
use thresholds::Thresholds;
use triggers::{History, Trigger};

/// The stopping rule of one solver, with what it has seen of the run.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Stopping<F> {
    /// On the gradient's norm. It ends the run if the user has set it, and only triggers the test otherwise.
    tolerance: F,
    is_tolerance_set: bool,
    /// The gain that counts as negligible, if the user has set it.
    cost_tolerance: Option<F>,
    /// Whether the run goes on for as long as its gradient shrinks, even with no tolerance set.
    wants_last_digits: bool,
    pub budget: Budget,
    history: History<F>,
    sizes: Sizes<F>,
    failed_tests: FailedTests<F>,
    criterion: Option<Criterion>,
    /// It is set before each iteration, where the crate itself takes the differences.
    #[cfg_attr(feature = "serde1", serde(skip))]
    pub accuracy: Accuracy,
}

/// What is known of the errors in a gradient by differences.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Accuracy {
    /// Whether the differences are forward ones, which are too rough for a verdict. The next
    /// trigger then only clears this, to ask for central ones.
    pub is_rough: bool,
    /// The cost's noise beyond rounding, or 0.
    pub noise: f64,
}

impl<F> Stopping<F> {
    fn with(tolerance: F, is_tolerance_set: bool, budget: Budget) -> Self {
        Self {
            tolerance,
            is_tolerance_set,
            cost_tolerance: None,
            wants_last_digits: false,
            budget,
            history: History::EMPTY,
            sizes: Sizes::EMPTY,
            failed_tests: FailedTests::NONE,
            criterion: None,
            accuracy: Accuracy::default(),
        }
    }

    /// Lets the run go on while its gradient shrinks. That suits a solver that is nearly Newton's
    /// method, whose last digits cost next to nothing.
    pub fn want_last_digits(&mut self) {
        self.wants_last_digits = true;
    }

    pub fn criterion(&self) -> Option<Criterion> {
        self.criterion
    }
}

impl<F: ArgminFloat> Stopping<F> {
    pub fn new() -> Self {
        Self::with(epsilon_two_thirds(), false, Budget::default())
    }

    /// Begins a run, and keeps the settings.
    pub fn restart(&mut self) {
        self.history = History::EMPTY;
        self.sizes = Sizes::EMPTY;
        self.failed_tests = FailedTests::NONE;
        self.criterion = None;
        self.accuracy = Accuracy::default();
        self.budget.restart();
    }

    pub fn set_tolerance(&mut self, tolerance: F) -> Result<(), Error> {
        self.tolerance = non_negative("tolerance", tolerance)?;
        self.is_tolerance_set = true;
        Ok(())
    }

    pub fn set_cost_tolerance(&mut self, tolerance: F) -> Result<(), Error> {
        self.cost_tolerance = Some(non_negative("the tolerance on the cost", tolerance)?);
        Ok(())
    }

    /// Opens an iteration, all of whose evaluations must go through the result.
    pub fn begin<'a, P: Vector<F>>(
        &mut self,
        problem: &'a mut Problem<impl Smooth<P, F>>,
        state: &SolverState<P, F>,
    ) -> Objective<'a, P, F> {
        if let Some(x) = &state.param {
            self.sizes.note(state.iter, x);
        }
        Objective::new(problem, self.budget)
    }

    pub fn thresholds<C>(&self, search: &Backtracking<C, F>, cost: F) -> Thresholds<F> {
        let first_cost = search.steps.first_cost.unwrap_or(cost);
        Thresholds {
            cost: cost.abs(),
            progress: (first_cost - cost).max(F::zero()),
            is_strict: self.is_tolerance_set,
            cost_tolerance: self.cost_tolerance,
            measured_noise: float(self.accuracy.noise),
        }
    }

    /// The test that a `newton_step` from `x` passes, if any, for a solver that measures the curvature
    /// itself. The step predicts this `gain`.
    pub fn criterion_met<P: Vector<F>>(
        &self,
        thresholds: &Thresholds<F>,
        x: &P,
        gain: F,
        newton_step: &[F],
    ) -> Option<Criterion> {
        let is_short = || self.sizes.is_negligible_step(thresholds, x, newton_step, F::one());
        thresholds.criterion(gain, is_short).filter(|_| self.stops_by_gain())
    }

    /// Closes the last iteration of such a solver, and takes its `last` step unless the cost rises.
    pub fn converge<P: Clone>(
        &mut self,
        mut state: SolverState<P, F>,
        criterion: Criterion,
        last: Option<TrialPoint<P, F>>,
        restarts: u64,
    ) -> (SolverState<P, F>, Option<KV>) {
        let trials = u64::from(last.is_some());
        let level = state.cost + noise::assumed(state.cost);
        if let Some(TrialPoint { point, trial }) = last.filter(|last| last.cost() <= level) {
            move_to(&mut state, Evaluated { point, cost: trial.cost });
        }
        self.criterion = Some(criterion);
        prefer_if_level(&mut state);
        let state = state.terminate_with(Ending::Converged(criterion).reason());
        (state, Some(report(F::one(), trials, restarts)))
    }

    /// Closes an iteration: moves the state to the point that the solver has found, and ends the run
    /// if that is due. The `step` may be the error of a spent budget.
    pub fn advance<P: Vector<F>, C: Condition<F>>(
        &mut self,
        mut objective: Objective<P, F>,
        state: SolverState<P, F>,
        step: Result<Step<P, F>, Error>,
        mut method: Method<P, C, F>,
    ) -> Result<Advanced<P, F>, Error> {
        let found = step.as_ref().ok().and_then(|step| step.found.as_ref());
        let length = found.map_or(F::one(), |found| found.step);
        let trials = found.map_or(0, |found| found.trials);
        let costs_before = objective.costs;

        let mut next = Advanced { state, kv: None, moved: Move::Other, inverse_diagonal: None };
        let decided =
            step.and_then(|step| self.decide(&mut objective, &mut next, step, &mut method));
        let ending =
            decided.or_else(|error| objective.ending_after(error, &mut next.state).map(Some))?;
        self.budget = objective.budget;

        match ending {
            Some(Ending::WrongGradient) => return Err(failed(Ending::WrongGradient.text())),
            Some(Ending::Converged(criterion)) => {
                self.criterion = Some(criterion);
                prefer_if_level(&mut next.state);
            }
            _ => {}
        }
        if let Some(ending) = ending {
            next.state = next.state.terminate_with(ending.reason());
        }
        let trials = trials + objective.costs - costs_before;
        next.kv = Some(report(length, trials, method.restarts));
        Ok(next)
    }

    /// Takes the step, and tests for convergence if something triggers that. It returns `None` if the
    /// run goes on.
    fn decide<P: Vector<F>, C: Condition<F>>(
        &mut self,
        objective: &mut Objective<P, F>,
        next: &mut Advanced<P, F>,
        Step { found, residual, gradient }: Step<P, F>,
        method: &mut Method<P, C, F>,
    ) -> Result<Option<Ending>, Error> {
        let state = &mut next.state;
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let first_cost = method.search.steps.first_cost.unwrap_or(state.cost);
        check_scale(x, &gradient, first_cost.abs().max(state.cost.abs()))?;

        let (trigger, mut gradient) = match found.map(|found| found.outcome) {
            Some(Outcome::Moved(TrialPoint { point, trial })) => {
                self.sizes.note_first_move(&point, &trial, method.inverse_diagonal);
                move_to(state, Evaluated { point, cost: trial.cost });
                let Some(trigger) = self.trigger(state, &trial, residual, method) else {
                    next.moved = Move::Searched(gradient);
                    return Ok(None);
                };
                (trigger, None)
            }
            Some(Outcome::Unbounded) => return Ok(Some(Ending::Unbounded)),
            Some(Outcome::Failed(fault)) => return Err(fault.into()),
            Some(Outcome::Stationary) if self.is_tolerance_set => (Trigger::ToleranceMet, None),
            _ => (Trigger::SeemsOver, Some(gradient)),
        };

        if self.accuracy.is_rough {
            self.accuracy.is_rough = false;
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
            return test::confirm_tolerance(objective, state, residual, method);
        }
        self.test_convergence(objective, next, gradient, trigger, method)
    }
}

/// What observers get.
fn report<F: ArgminFloat>(step: F, trials: u64, restarts: u64) -> KV {
    kv!("step" => step; "trials" => trials; "restarts" => restarts;)
}
