//! What triggers the test for convergence. A trigger costs no evaluation, and proves nothing.
//!
//! | what has happened | where | trigger |
//! |---|---|---|
//! | the solver's own model predicts a negligible gain | `Stopping::expected_verdict` | `SeemsOver` |
//! | the search finds no step | `advance` | `SeemsOver` |
//! | the gradient or a step's gain is small, in a solver that goes by no model | `after_move` | `SeemsOver` |
//! | the cost has barely fallen over a window of iterations | `stagnation` | `SeemsOver` |
//! | the gradient meets the user's tolerance | `after_move` | `ToleranceMet` |
//! | the run's length has doubled, or a window did less than the last Newton step | `overdue`, `stagnation` | `Routine` |
//! | the best point has stood for very long | `overdue` | `Idle` |

use super::Method;
use super::tolerances::{Goal, Tolerances};
use super::window::Window;
use crate::base::check::{float, to_f64};
use crate::base::vector::norm;
use crate::evaluator::{SolverState, prefer_if_level};
use crate::{Condition, Trial, Vector};
use argmin::core::ArgminFloat;

/// A gain that has shrunk by this factor shows progress, where a smaller change may be noise.
const CLEAR_SHRINKING: f64 = 2.0;
/// A first-order step gains far less than is left, so it must expect under this share of a negligible gain.
const SLIGHT_STEP: f64 = 1e-2;
/// After so many tests in a row without a gain, only a clear fall in cost keeps the run going.
const MAX_FRUITLESS: u32 = 2;

/// How long a run goes on between tests.
struct Patience {
    /// The fewest iterations over which the cost's fall is judged.
    window: u64,
    /// From this iteration on, a test is due each time the run's length has doubled, so that no
    /// run goes on slowly for ever.
    routine_from: u64,
    /// Whether a run goes on for as long as its cost swings.
    waits_for_swings: bool,
}

/// For `auto()` with no tolerance set, which should end soon.
const EAGER: Patience = Patience { window: 10, routine_from: 256, waits_for_swings: false };
/// For a tolerance that was set, and for the published methods, whose iterates must stay their own.
/// The paper's longest runs take about a million iterations.
const PATIENT: Patience = Patience { window: 100, routine_from: 2_000_000, waits_for_swings: true };

/// A window is at least one in so many of the run's iterations, since slow runs ripple for longer.
const WINDOW_SHARE: u64 = 4;
/// A run is idle once its best point has stood for this many iterations, and for `IDLE_FACTOR` times
/// as many as it took to find.
const IDLE_ITERATIONS: u64 = 10_000;
const IDLE_FACTOR: u64 = 10;

/// Why the test for convergence is run.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Trigger {
    /// The run seems to be over.
    SeemsOver,
    /// The run may well go on, and could use a Newton step.
    Routine,
    /// The gradient meets the tolerance that the user has set.
    ToleranceMet,
    /// The steps stay long, and have long gained nothing.
    Idle,
}

/// What the iterations so far have shown. A norm is that of the gradient mapping.
#[derive(Clone, Debug)]
pub(super) struct Triggers<F> {
    pub first_norm: Option<F>,
    pub least_norm: Option<F>,
    /// The last iteration that lowered the best cost or the least norm.
    pub last_improvement: u64,
    pub last_routine: u64,
    pub window: Option<Window<F>>,
    /// How far the last test's Newton step lowered the cost. A first-order solver that does less in a
    /// window gets another.
    pub fall_to_beat: Option<F>,
    /// The last test that showed progress, and how many have followed it.
    pub fruitful: Option<Tested<F>>,
    pub fruitless: u32,
}

/// The cost after a test, and the gain that the test predicted.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tested<F> {
    pub cost: F,
    pub gain: F,
}

impl<F> Triggers<F> {
    pub const NONE: Self = Self {
        first_norm: None,
        least_norm: None,
        last_improvement: 0,
        last_routine: 0,
        window: None,
        fall_to_beat: None,
        fruitful: None,
        fruitless: 0,
    };
}

impl<F: ArgminFloat> Triggers<F> {
    /// The trigger, if any, after an iteration whose `trial` has just moved the state.
    pub fn after_move<P: Vector<F>, C: Condition<F>>(
        &mut self,
        tolerances: &Tolerances,
        small_gradient: F,
        state: &mut SolverState<P, F>,
        trial: &Trial<F>,
        gradient_norm: F,
        method: &Method<P, C, F>,
    ) -> Option<Trigger> {
        let goal = tolerances.goal;
        // A model has triggers of its own, which do not depend on units as a small gradient does.
        let goes_by_model = method.has_model() && !goal.waits_for_gradient();
        if let Some(trigger) =
            self.small_gradient(goal, small_gradient, state, trial.step, gradient_norm)
            && (goal.has_gradient() || !goes_by_model)
        {
            return Some(trigger);
        }
        self.note_improvement(state, gradient_norm);

        let is_eager = method.search.settings.is_auto && !goal.waits_for_gradient();
        let awaits_first_test = is_eager && !method.has_model() && self.fruitful.is_none();
        if awaits_first_test && to_f64(trial.expected) <= tolerances.negligible_gain() * SLIGHT_STEP
        {
            return Some(Trigger::SeemsOver);
        }
        let patience = if is_eager { &EAGER } else { &PATIENT };
        let best_cost = state.best_cost.min(state.cost);
        self.overdue(state.iter, patience)
            .or_else(|| self.stagnation(state.iter, trial, best_cost, tolerances, patience))
    }

    /// A `tolerance` on the gradient's norm, which is relative to the first norm if that is under 1.
    pub fn scaled(&self, tolerance: F) -> F {
        tolerance * self.first_norm.map_or(F::one(), |first| first.min(F::one()))
    }

    /// Whether the last tests have neither lowered the cost nor shrunk the gain that is left.
    pub fn are_tests_fruitless(&self) -> bool {
        self.fruitless >= MAX_FRUITLESS
    }

    /// Notes a test, and starts a new window.
    pub fn after_test(
        &mut self,
        iteration: u64,
        now: Tested<F>,
        clear_gain: F,
        fall_to_beat: Option<F>,
    ) {
        let is_better = |before: Tested<F>| {
            now.cost < before.cost - clear_gain || now.gain * float(CLEAR_SHRINKING) < before.gain
        };
        if self.fruitful.is_none_or(is_better) {
            self.fruitful = Some(now);
            self.fruitless = 0;
        } else {
            self.fruitless += 1;
        }
        self.last_improvement = iteration;
        self.window = None;
        self.fall_to_beat = fall_to_beat;
    }

    /// The trigger for a `gradient_norm` that meets the user's tolerance, or else is under ε^⅔.
    fn small_gradient<P: Vector<F>>(
        &mut self,
        goal: Goal<f64>,
        small_gradient: F,
        state: &SolverState<P, F>,
        step: F,
        gradient_norm: F,
    ) -> Option<Trigger> {
        self.first_norm.get_or_insert(gradient_norm);
        let tolerance = self.scaled(small_gradient);
        (gradient_norm <= tolerance).then(|| {
            // A step too short to move every entry understates the norm.
            let size = state.param.as_ref().map_or(F::zero(), norm);
            let is_met = goal.has_gradient() && F::epsilon() * size <= tolerance * step;
            if is_met { Trigger::ToleranceMet } else { Trigger::SeemsOver }
        })
    }

    /// Notes whether the iteration has lowered the best cost or the least norm.
    fn note_improvement<P: Clone>(&mut self, state: &mut SolverState<P, F>, gradient_norm: F) {
        let is_flattest = self.least_norm.is_none_or(|least| gradient_norm < least);
        if is_flattest {
            self.least_norm = Some(gradient_norm);
        }
        if is_flattest || state.cost < state.best_cost {
            self.last_improvement = state.iter;
            prefer_if_level(state);
        }
    }

    /// The trigger for a run that has gone on for long.
    fn overdue(&mut self, iteration: u64, patience: &Patience) -> Option<Trigger> {
        let since_improvement = iteration.saturating_sub(self.last_improvement);
        let is_idle = since_improvement > IDLE_ITERATIONS + IDLE_FACTOR * self.last_improvement;
        if is_idle {
            Some(Trigger::Idle)
        } else if iteration >= patience.routine_from.max(2 * self.last_routine) {
            self.last_routine = iteration;
            Some(Trigger::Routine)
        } else {
            None
        }
    }

    /// The trigger for a window that has ended with `trial`, and has gained little.
    fn stagnation(
        &mut self,
        iteration: u64,
        trial: &Trial<F>,
        best_cost: F,
        tolerances: &Tolerances,
        patience: &Patience,
    ) -> Option<Trigger> {
        let length = match self.fall_to_beat {
            Some(_) => patience.window,
            None => patience.window.max(iteration / WINDOW_SHARE),
        };
        let now = Window { iteration, best_cost };
        let fall = now.close(&mut self.window, length)?;

        if self.fall_to_beat.take().is_some_and(|to_beat| fall < to_beat) {
            return Some(Trigger::Routine);
        }
        let slight = float::<F>(tolerances.clear_gain());
        // Momentum can swing far above the best cost for long, and then come down under it.
        let swing = trial.expected.max(trial.cost - best_cost);
        let swings =
            swing > slight.max(float(tolerances.precision.two_thirds() * tolerances.progress));
        let goes_on = patience.waits_for_swings && !tolerances.goal.has_gain() && swings;
        (fall <= slight && !goes_on).then_some(Trigger::SeemsOver)
    }
}
