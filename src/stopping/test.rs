//! Runs the test for convergence once something has triggered it, and acts on the verdict.

use super::budget::Objective;
use super::convergence::{Geometry, Neighbourhood, TestContext, Verdict};
use super::point::drop_infinite_slopes;
use super::state::{Evaluated, move_to, prefer_if_level};
use super::thresholds::CLEAR_SHRINKING;
use super::triggers::Trigger;
use super::{Advanced, Criterion, Ending, Method, Move, SolverState, Stall, Stopping};
use crate::base::check::{float, missing_param, same_length};
use crate::base::vector::{dot, norm, same, zip_with};
use crate::prox::{Penalty, feasible};
use crate::search::noise;
use crate::{Condition, Vector};
use argmin::core::{ArgminFloat, Error};

/// After so many tests in a row without a gain, only a clear fall in cost keeps the run going.
const MAX_FRUITLESS: u32 = 2;
/// The cost may fall this many times as fast as the gradient says, before that counts against it.
const SLOPE_MARGIN: f64 = 2.0;

/// The tests in a row since which the run has neither lowered the cost nor halved the gain left.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct FailedTests<F> {
    count: u32,
    before: Option<Progress<F>>,
}

/// The cost after a test, and the gain that the test predicted.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
struct Progress<F> {
    cost: F,
    gain: F,
}

impl<F> FailedTests<F> {
    pub const NONE: Self = Self { count: 0, before: None };
}

impl<F: ArgminFloat> FailedTests<F> {
    fn note(&mut self, now: Progress<F>, clear_gain: F) {
        let is_better = |before: Progress<F>| {
            now.cost < before.cost - clear_gain || now.gain * float(CLEAR_SHRINKING) < before.gain
        };
        if self.before.is_none_or(is_better) {
            *self = Self { count: 0, before: Some(now) };
        } else {
            self.count += 1;
        }
    }
}

impl<F: ArgminFloat> Stopping<F> {
    /// Judges the state's point, whose `gradient` may be known, and moves to a better one if that
    /// shows any.
    pub(super) fn test_convergence<P: Vector<F>, C: Condition<F>>(
        &mut self,
        objective: &mut Objective<P, F>,
        next: &mut Advanced<P, F>,
        gradient: Option<P>,
        trigger: Trigger,
        method: &mut Method<P, C, F>,
    ) -> Result<Option<Ending>, Error> {
        let state = &mut next.state;
        let context = TestContext {
            has_moved: state.iter > 0 || state.prev_param.is_some(),
            is_routine: trigger == Trigger::Routine && method.has_model(),
            needs_clear_gain: self.failed_tests.count >= MAX_FRUITLESS,
        };
        // The measurement needs the memory that these two take.
        state.prev_param = None;
        state.prev_best_param = None;

        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let mut gradient = gradient.map_or_else(|| objective.gradient(x), Ok)?;
        same_length(x, &gradient)?;
        if let Some(terms) = method.terms {
            drop_infinite_slopes(x, &mut gradient, terms);
        }
        if !dot(&gradient, &gradient).is_finite() {
            return Ok(Some(Ending::Stalled(Stall::Kink)));
        }
        let thresholds = self.thresholds(method.search, state.cost);
        let geometry = Geometry::of(method, x, &gradient)?;
        let around = Neighbourhood {
            x,
            cost: state.cost,
            gradient: &gradient,
            penalty: method.penalty,
            geometry: &geometry,
            sizes: &self.sizes,
            inverse_diagonal: method.inverse_diagonal.unwrap_or_default(),
            inverse_curvature: method.search.steps.inverse_curvature().unwrap_or(F::one()),
            thresholds,
            frees_all: false,
        };
        let verdict = around.judge(objective, context)?;

        let is_unbounded = is_unbounded(objective, &around, &verdict)?;
        let ending = match verdict.ending {
            _ if is_unbounded => Some(Ending::Unbounded),
            // The solver itself was still gaining.
            Some(Ending::Converged(_)) if context.is_routine => None,
            Some(Ending::Stalled(_)) if trigger == Trigger::Routine => None,
            ending => ending,
        };

        let fall = verdict.next.as_ref().map_or(F::zero(), |next| state.cost - next.cost);
        let progress = Progress { cost: state.cost - fall, gain: verdict.gain.min(F::max_value()) };
        self.failed_tests.note(progress, thresholds.clear_gain());
        let is_first_order = !method.has_model();
        self.history.after_test(state.iter, is_first_order.then_some(fall));
        // The costs that a nonmonotone condition remembers would allow the same climb again.
        method.search.condition.forget();
        next.inverse_diagonal = verdict.inverse_diagonal;
        if let Some(point) = verdict.next {
            move_to(state, point);
            prefer_if_level(state);
            next.moved = Move::Redirected(gradient);
        }
        Ok(if noise::is_unbounded(state.cost) { Some(Ending::Unbounded) } else { ending })
    }
}

/// Whether the cost seems to fall without bound. Rounding stops such a run in the end, and that must
/// not pass for convergence.
fn is_unbounded<P: Vector<F>, F: ArgminFloat>(
    objective: &mut Objective<P, F>,
    around: &Neighbourhood<P, F>,
    verdict: &Verdict<P, F>,
) -> Result<bool, Error> {
    let Neighbourhood { x, cost, sizes, thresholds, penalty, .. } = *around;
    let has_run_away = (verdict.ending.is_some() && sizes.has_cost_run_away(x, cost))
        || (sizes.has_point_run_away(x) && !thresholds.has_vanished());
    Ok(has_run_away && (!verdict.is_confirmed || falls_outwards(objective, x, cost, penalty)?))
}

/// Whether the cost is clearly lower at twice `x`. Far out, differences can lose the slope along a
/// valley in the rounding of its walls, and doubling x rounds nothing.
fn falls_outwards<P: Vector<F>, F: ArgminFloat>(
    objective: &mut Objective<P, F>,
    x: &P,
    cost: F,
    penalty: &dyn Penalty<P, F>,
) -> Result<bool, Error> {
    let doubled = feasible(zip_with(x, x, |x, _| x + x), penalty)?;
    Ok(objective.probe(&doubled, x, penalty)? < cost - noise::near::<F>() * cost.abs())
}

/// Ends a run whose gradient meets the user's tolerance, unless a multiple of x, near it, has a lower
/// cost than a gradient of norm `residual` allows. The run has then reached the zero of a wrong
/// gradient. Scaling x keeps its signs and its zeros, and so stays inside most domains.
pub(super) fn confirm_tolerance<P: Vector<F>, C: Condition<F>, F: ArgminFloat>(
    objective: &mut Objective<P, F>,
    state: &mut SolverState<P, F>,
    residual: F,
    method: &mut Method<P, C, F>,
) -> Result<Option<Ending>, Error> {
    let x = state.param.as_ref().ok_or_else(missing_param)?;
    let near = noise::near::<F>();
    let explained = residual * float(SLOPE_MARGIN) * near * norm(x) + noise::assumed(state.cost);
    for factor in [F::one() - near, F::one() + near] {
        let point = feasible(zip_with(x, x, |x, _| x * factor), method.penalty)?;
        if state.prev_param.is_none() || same(&point, x) {
            continue;
        }
        let cost = objective.probe(&point, x, method.penalty)?;
        if cost < state.cost - explained {
            method.search.condition.forget();
            move_to(state, Evaluated { point, cost });
            return Ok(None);
        }
    }
    Ok(Some(Ending::Converged(Criterion::GradientNorm)))
}
