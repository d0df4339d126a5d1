//! The executor's state: moving its point, and which point is the best.

use crate::search::noise;
use argmin::core::{ArgminFloat, IterState};

pub(crate) type SolverState<P, F> = IterState<P, P, (), (), (), F>;

/// A point, and f + ψ there.
#[derive(Clone, Copy)]
pub(crate) struct Evaluated<P, F> {
    pub point: P,
    pub cost: F,
}

/// Whether the state's cost is the best but for noise.
pub(super) fn is_level<P, F: ArgminFloat>(state: &SolverState<P, F>) -> bool {
    state.cost <= state.best_cost + noise::assumed(state.best_cost)
}

/// Among points whose costs differ by noise, the gradient tells which is best. The executor goes by
/// the cost alone, so this overrules it for a point that the gradient prefers.
pub(super) fn prefer_if_level<P: Clone, F: ArgminFloat>(state: &mut SolverState<P, F>) {
    if state.cost >= state.best_cost && is_level(state) {
        state.best_param.clone_from(&state.param);
        state.best_cost = state.cost;
        state.last_best_iter = state.iter;
    }
}

/// As `IterState::param` and `cost` do, on a state that is only borrowed.
pub(super) fn move_to<P, F>(state: &mut SolverState<P, F>, to: Evaluated<P, F>) {
    state.prev_param = state.param.replace(to.point);
    state.prev_cost = std::mem::replace(&mut state.cost, to.cost);
}
