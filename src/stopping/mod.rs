//! When a run ends, and why.
//!
//! The rule asks whether the gain that is left is negligible. `signs` raise that question, `hessian`
//! or `krylov` measure the curvature, and `verdict` answers it, with a `scan` where the cost
//! disagrees. Start reading at [`Stopping::advance`]; `docs/architecture.md` has the design.

mod budget;
mod certificate;
mod cross_check;
mod curvature;
mod ending;
mod equilibration;
mod explore;
mod hessian;
pub(crate) mod hosted;
mod krylov;
mod neighbourhood;
mod point;
mod quadratic;
mod question;
mod scan;
mod signs;
mod sizes;
#[cfg(feature = "serde1")]
pub(crate) mod stored;
mod thresholds;
mod verdict;

pub use certificate::DualityGap;
pub use ending::{Criterion, Ending, Limit, ReportsCriterion, Stall};

pub(crate) use budget::{Budget, Evaluated, Objective, Smooth, is_out_of_evaluations};
pub(crate) use certificate::Certificate;
pub(crate) use hessian::FEW_VARIABLES;
pub(crate) use point::{UsableGradient, check_scale, usable_gradient};
pub(crate) use quadratic::{Range, minimise_in_box};

use crate::check::{failed, float, missing_param, non_negative};
use crate::prox::{Penalty, Separable};
use crate::search::{Attempt, Backtracking, Found, Outcome, noise};
use crate::{Condition, Vector};
use argmin::core::{ArgminFloat, Error, IterState, KV, Problem, State};
use argmin::kv;
use point::{is_level, move_to, prefer_if_level};
use question::Fruitless;
use signs::{History, Sign};
use sizes::Sizes;
use thresholds::{Thresholds, fine};

pub(crate) type SolverState<P, F> = IterState<P, P, (), (), (), F>;

/// The stopping rule of one solver, with what it has seen of the run.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Stopping<F> {
    /// On the gradient's norm. It ends the run if the user has set it, and is only a sign otherwise.
    tolerance: F,
    is_tolerance_set: bool,
    /// The gain that counts as negligible, if the user has set it.
    cost_tolerance: Option<F>,
    /// Whether the run goes on for as long as its gradient shrinks, even with no tolerance set.
    is_thorough: bool,
    pub budget: Budget,
    history: History<F>,
    sizes: Sizes<F>,
    fruitless: Fruitless<F>,
    criterion: Option<Criterion>,
    /// It is set before each iteration, where the crate itself takes the differences.
    #[cfg_attr(feature = "serde1", serde(skip))]
    pub accuracy: Accuracy,
}

/// What is known of the errors in a gradient by differences.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Accuracy {
    /// Whether the differences are forward ones, which are too rough for a verdict. The next sign
    /// then only clears this, to ask for central ones.
    pub is_rough: bool,
    /// The cost's noise beyond rounding, or 0.
    pub noise: f64,
}

/// What a solver's iteration has come to.
pub(crate) struct Step<P, F> {
    /// `None` if the solver raises the question itself, in place of a search.
    pub found: Option<Found<P, F>>,
    /// The norm of the gradient mapping where the search began.
    pub residual: F,
    /// The gradient there, which must be the state's point unless the search moved.
    pub gradient: P,
}

/// The parts of a solver that the rule works with.
pub(crate) struct Method<'a, P, C, F> {
    pub search: &'a mut Backtracking<C, F>,
    pub penalty: &'a dyn Penalty<P, F>,
    /// The penalty, if it acts entry by entry.
    pub terms: Option<&'a dyn Separable<F>>,
    /// The inverse of each variable's curvature, if the solver keeps a model. It may be empty.
    pub inverse_diagonal: Option<&'a [F]>,
    pub restarts: u64,
}

impl<'a, P, C, F> Method<'a, P, C, F> {
    /// A solver that keeps no model of the curvature.
    pub fn first_order(
        search: &'a mut Backtracking<C, F>,
        penalty: &'a dyn Penalty<P, F>,
        restarts: u64,
    ) -> Self {
        Self { search, penalty, terms: penalty.as_separable(), inverse_diagonal: None, restarts }
    }
}

/// How the state came to its point. Unless that was by the search, a solver must drop its momentum.
pub(crate) enum Move<P> {
    /// By the solver's own search, from a point with this gradient.
    Searched(P),
    /// By a step of the stopping rule, from `prev_param`, which has this gradient.
    Redirected(P),
    Other,
}

impl<P> Move<P> {
    pub fn searched(self) -> Option<P> {
        match self {
            Self::Searched(gradient) => Some(gradient),
            _ => None,
        }
    }
}

pub(crate) struct Advanced<P, F> {
    pub state: SolverState<P, F>,
    pub kv: Option<KV>,
    pub moved: Move<P>,
    /// The inverse of each variable's curvature, if that was measured.
    pub inverse_diagonal: Option<Vec<F>>,
}

impl<F> Stopping<F> {
    fn with(tolerance: F, is_tolerance_set: bool, budget: Budget) -> Self {
        Self {
            tolerance,
            is_tolerance_set,
            cost_tolerance: None,
            is_thorough: false,
            budget,
            history: History::EMPTY,
            sizes: Sizes::EMPTY,
            fruitless: Fruitless::NONE,
            criterion: None,
            accuracy: Accuracy::default(),
        }
    }

    /// For a solver that is nearly Newton's method, whose last digits cost next to nothing.
    pub fn be_thorough(&mut self) {
        self.is_thorough = true;
    }

    pub fn criterion(&self) -> Option<Criterion> {
        self.criterion
    }
}

impl<F: ArgminFloat> Stopping<F> {
    pub fn new() -> Self {
        Self::with(fine(), false, Budget::default())
    }

    /// Begins a run, and keeps the settings.
    pub fn restart(&mut self) {
        let fresh = Self::with(self.tolerance, self.is_tolerance_set, self.budget);
        *self =
            Self { is_thorough: self.is_thorough, cost_tolerance: self.cost_tolerance, ..fresh };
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
    pub fn begin<'a, O: Smooth<P, F>, P: Vector<F>>(
        &mut self,
        problem: &'a mut Problem<O>,
        state: &SolverState<P, F>,
    ) -> Objective<'a, O, P, F> {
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
        thresholds.criterion(gain, is_short).filter(|_| self.ends_early())
    }

    /// Closes the last iteration of such a solver, and takes its `last` step unless the cost rises.
    pub fn converge<P: Clone>(
        &mut self,
        mut state: SolverState<P, F>,
        criterion: Criterion,
        last: Option<Attempt<P, F>>,
        restarts: u64,
    ) -> (SolverState<P, F>, Option<KV>) {
        let trials = u64::from(last.is_some());
        let level = state.cost + noise::assumed(state.cost);
        if let Some(Attempt { point, trial }) = last.filter(|last| last.cost() <= level) {
            move_to(&mut state, Evaluated { point, cost: trial.cost });
        }
        self.criterion = Some(criterion);
        prefer_if_level(&mut state);
        let state = state.terminate_with(Ending::Converged(criterion).reason());
        (state, Some(report(F::one(), trials, restarts)))
    }

    /// Closes an iteration: moves the state to the point that the solver has found, and ends the run
    /// if that is due. The `step` may be the error of a spent budget.
    pub fn advance<O: Smooth<P, F>, P: Vector<F>, C: Condition<F>>(
        &mut self,
        mut objective: Objective<O, P, F>,
        state: SolverState<P, F>,
        step: Result<Step<P, F>, Error>,
        mut method: Method<P, C, F>,
    ) -> Result<Advanced<P, F>, Error> {
        let found = step.as_ref().ok().and_then(|step| step.found.as_ref());
        let (length, trials) = found.map_or((F::one(), 0), |found| (found.step, found.trials));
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

    /// The ending, or `None` if the run goes on.
    fn decide<O: Smooth<P, F>, P: Vector<F>, C: Condition<F>>(
        &mut self,
        objective: &mut Objective<O, P, F>,
        next: &mut Advanced<P, F>,
        Step { found, residual, gradient }: Step<P, F>,
        method: &mut Method<P, C, F>,
    ) -> Result<Option<Ending>, Error> {
        let state = &mut next.state;
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let first_cost = method.search.steps.first_cost.unwrap_or(state.cost);
        check_scale(x, &gradient, first_cost.abs().max(state.cost.abs()))?;

        let (sign, mut gradient) = match found.map(|found| found.outcome) {
            Some(Outcome::Moved(Attempt { point, trial })) => {
                self.sizes.note_first_move(&point, &trial, method.inverse_diagonal);
                move_to(state, Evaluated { point, cost: trial.cost });
                let Some(sign) = self.sign(state, &trial, residual, method) else {
                    next.moved = Move::Searched(gradient);
                    return Ok(None);
                };
                (sign, None)
            }
            Some(Outcome::Unbounded) => return Ok(Some(Ending::Unbounded)),
            Some(Outcome::Failed(fault)) => return Err(fault.into()),
            Some(Outcome::Stationary) if self.is_tolerance_set => (Sign::ToleranceMet, None),
            _ => (Sign::Finished, Some(gradient)),
        };

        if std::mem::take(&mut self.accuracy.is_rough) {
            return Ok(None);
        } else if sign == Sign::Idle && method.search.is_fixed_step() {
            return Ok(Some(Ending::Stalled(Stall::NoProgress)));
        } else if !is_level(state) {
            // A nonmonotone run can settle above its best point, which is the one to judge.
            state.param.clone_from(&state.best_param);
            state.cost = state.best_cost;
            gradient = None;
        } else if sign == Sign::ToleranceMet {
            return question::confirm_tolerance(objective, state, residual, method);
        }
        self.answer(objective, next, gradient, sign, method)
    }
}

/// What observers get.
fn report<F: ArgminFloat>(step: F, trials: u64, restarts: u64) -> KV {
    kv!("step" => step; "trials" => trials; "restarts" => restarts;)
}
