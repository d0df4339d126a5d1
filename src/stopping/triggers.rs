//! What triggers the test for convergence. A trigger costs no evaluation, and ends no run by itself.
//!
//! | what has happened | where | trigger |
//! |---|---|---|
//! | the solver's own model predicts a negligible gain | `is_predicted` | `SeemsOver` |
//! | the search finds no step | `Stopping::decide` | `SeemsOver` |
//! | the gradient is small, or a model's step was cut deeply and gained nothing | `trigger` | `SeemsOver` |
//! | the cost has barely fallen over a window of iterations | `stagnation` | `SeemsOver` |
//! | the gradient meets the user's tolerance | `trigger` | `ToleranceMet` |
//! | the run's length has doubled, or a window did less than the last Newton step | `overdue`, `stagnation` | `Routine` |
//! | the best point has stood for very long | `overdue` | `Idle` |

use super::state::prefer_if_level;
use super::thresholds::{CLEAR_SHRINKING, Thresholds, epsilon_two_thirds};
use super::{FEW_VARIABLES, Method, SolverState, Stopping};
use crate::base::check::float;
use crate::base::vector::norm;
use crate::search::noise;
use crate::{Condition, Trial, Vector};
use argmin::core::ArgminFloat;

/// How long a run goes on between tests.
struct Patience {
    /// The fewest iterations over which the cost's fall is judged.
    window: u64,
    /// From this iteration on, a test is due each time the run's length has doubled, so that no
    /// run goes on slowly for ever.
    routine_from: u64,
    /// Whether a run goes on for as long as its gradient shrinks or its cost swings.
    waits_for_gradient: bool,
}

/// For `auto()` with no tolerance set, which should end soon.
const EAGER: Patience = Patience { window: 10, routine_from: 256, waits_for_gradient: false };
/// For a tolerance that was set, and for the published methods, whose iterates must stay their own.
/// The paper's longest runs take about a million iterations.
const PATIENT: Patience =
    Patience { window: 100, routine_from: 2_000_000, waits_for_gradient: true };

/// A window is at least one in so many of the run's iterations, since slow runs ripple for longer.
const WINDOW_SHARE: u64 = 4;
/// A run is idle once its best point has stood for this many iterations, and for `IDLE_FACTOR` times
/// as many as it took to find.
const IDLE_ITERATIONS: u64 = 10_000;
const IDLE_FACTOR: u64 = 10;
/// A model's step that was cut to less than this shows that the model no longer holds.
const DEEP_CUT: f64 = 0.1;
/// With many variables a model predicts about one iteration's gain, and the whole gain that is left
/// is taken to be that of one in so many of the iterations so far.
const ITERATIONS_PER_STEP_LEFT: f64 = 10.0;

/// After a test, such a model triggers no other for one in so many of the iterations so far. The
/// tests then take no more evaluations than the iterations between them.
const PAUSE_SHARE: u64 = 8;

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

/// What the iterations so far have shown. A residual is the norm of the gradient mapping.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct History<F> {
    first_residual: Option<F>,
    least_residual: Option<F>,
    last_step: Option<F>,
    /// The last iteration that lowered the best cost or the least residual.
    last_improvement: u64,
    last_routine: u64,
    last_test: u64,
    window: Option<Window<F>>,
    /// How far the last test's Newton step lowered the cost. A first-order solver that does less in a
    /// window gets another.
    fall_to_beat: Option<F>,
}

/// The start of the iterations over which the cost's fall is judged.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
struct Window<F> {
    iteration: u64,
    best_cost: F,
    least_residual: F,
}

impl<F> History<F> {
    pub const EMPTY: Self = Self {
        first_residual: None,
        least_residual: None,
        last_step: None,
        last_improvement: 0,
        last_routine: 0,
        last_test: 0,
        window: None,
        fall_to_beat: None,
    };
}

impl<F: ArgminFloat> Stopping<F> {
    /// Whether a negligible gain ends the run, which otherwise waits for a small gradient.
    pub fn stops_by_gain(&self) -> bool {
        self.cost_tolerance.is_some() || !(self.is_tolerance_set || self.wants_last_digits)
    }

    /// The gain under which a search may give up. A run that waits for a small gradient needs every gain.
    pub fn least_gain_sought(&self, thresholds: &Thresholds<F>) -> F {
        if self.stops_by_gain() { thresholds.negligible_gain() } else { F::zero() }
    }

    /// Whether a solver's own model says that the run is over: it predicts this `gain` from `step`.
    pub fn is_predicted<P: Vector<F>>(
        &self,
        thresholds: &Thresholds<F>,
        state: &SolverState<P, F>,
        gain: F,
        step: &[F],
    ) -> bool {
        let steps_left = match step.len() {
            ..=FEW_VARIABLES => F::one(),
            _ => float(1.0 + state.iter as f64 / ITERATIONS_PER_STEP_LEFT),
        };
        let is_short =
            |x: &P| self.sizes.is_negligible_step(thresholds, x, step, steps_left.sqrt());
        let last = self.history.last_test;
        let is_too_soon = step.len() > FEW_VARIABLES && state.iter < last + last / PAUSE_SHARE;
        if !self.stops_by_gain() || is_too_soon {
            return false;
        }
        gain * steps_left <= thresholds.negligible_gain()
            || thresholds.underflows()
            || (thresholds.has_vanished() && state.param.as_ref().is_some_and(is_short))
    }

    /// The trigger, if any, after an iteration whose `trial` has just moved the state.
    pub(super) fn trigger<P: Vector<F>, C: Condition<F>>(
        &mut self,
        state: &mut SolverState<P, F>,
        trial: &Trial<F>,
        residual: F,
        method: &Method<P, C, F>,
    ) -> Option<Trigger> {
        let residual = self.history.corrected_residual(residual, trial.step);
        let first_residual = *self.history.first_residual.get_or_insert(residual);
        let tolerance = self.tolerance * first_residual.min(F::one());
        // A model has triggers of its own, which do not depend on units as a small gradient does.
        let goes_by_model = method.has_model() && self.stops_by_gain();
        if residual <= tolerance && (self.is_tolerance_set || !goes_by_model) {
            // A step too short to move every entry understates the residual.
            let size = state.param.as_ref().map_or(F::zero(), norm);
            let is_met = self.is_tolerance_set && F::epsilon() * size <= tolerance * trial.step;
            return Some(if is_met { Trigger::ToleranceMet } else { Trigger::SeemsOver });
        }
        self.history.note_improvement(state, residual);

        let best_cost = state.best_cost.min(state.cost);
        let thresholds = self.thresholds(method.search, best_cost);
        let has_model_failed =
            trial.step < float(DEEP_CUT) && -trial.rise() <= thresholds.negligible_gain();
        if goes_by_model && has_model_failed {
            return Some(Trigger::SeemsOver);
        }

        let is_eager = method.search.is_auto() && self.stops_by_gain();
        let patience = if is_eager { &EAGER } else { &PATIENT };
        let history = &mut self.history;
        history
            .overdue(state.iter, patience)
            .or_else(|| history.stagnation(state.iter, trial, best_cost, &thresholds, patience))
    }
}

impl<F: ArgminFloat> History<F> {
    /// The `residual` at the last step's length, if this `step` is longer. A bound can cut a long step
    /// short, so that ‖p − x‖/α is small far from the optimum.
    fn corrected_residual(&mut self, residual: F, step: F) -> F {
        let growth = self.last_step.map_or(F::one(), |last| step / last);
        self.last_step = Some(step);
        residual * growth.max(F::one())
    }

    /// Notes whether the iteration has lowered the best cost or the least residual.
    fn note_improvement<P: Clone>(&mut self, state: &mut SolverState<P, F>, residual: F) {
        let is_flattest = self.least_residual.is_none_or(|least| residual < least);
        if is_flattest {
            self.least_residual = Some(residual);
        }
        if is_flattest || state.cost < state.best_cost {
            self.last_improvement = state.iter;
            prefer_if_level(state);
        }
    }

    /// Starts a new window.
    pub fn after_test(&mut self, iteration: u64, fall_to_beat: Option<F>) {
        self.last_improvement = iteration;
        self.last_test = iteration;
        self.window = None;
        self.fall_to_beat = fall_to_beat;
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
        thresholds: &Thresholds<F>,
        patience: &Patience,
    ) -> Option<Trigger> {
        let least_residual = self.least_residual.unwrap_or(F::max_value());
        let now = Window { iteration, best_cost, least_residual };
        let start = *self.window.get_or_insert(now);
        let length = match self.fall_to_beat {
            Some(_) => patience.window,
            None => patience.window.max(iteration / WINDOW_SHARE),
        };
        if iteration < start.iteration + length {
            return None;
        }
        self.window = Some(now);

        let fall = start.best_cost - best_cost;
        if self.fall_to_beat.take().is_some_and(|to_beat| fall < to_beat) {
            return Some(Trigger::Routine);
        }
        let slight =
            thresholds.negligible_gain().max(epsilon_two_thirds::<F>() * thresholds.scale());
        let slight = slight.max(noise::assumed(best_cost));
        // Momentum can swing far above the best cost for long, and then come down under it.
        let swing = trial.expected.max(trial.cost - best_cost);
        let swings = swing > slight.max(epsilon_two_thirds::<F>() * thresholds.progress);
        let flattens = least_residual * float(CLEAR_SHRINKING) < start.least_residual;
        let goes_on = patience.waits_for_gradient && (flattens || swings);
        (fall <= slight && !goes_on).then_some(Trigger::SeemsOver)
    }
}
