//! Observers of a run whose state has other types than theirs.

use crate::Vector;
use crate::base::check::{float, to_f64};
use crate::base::vector::{in_f64, shaped_like};
use crate::evaluator::SolverState;
use argmin::core::observers::{Observe, ObserverMode, Observers};
use argmin::core::{ArgminFloat, Error, IterState, KV, State};

struct Converted<P, F> {
    observers: Observers<SolverState<P, F>>,
    /// It lends the points their type and shape.
    start: P,
}

/// The `observers`, for a run on a `Vec<G>`.
pub(super) fn converted<P: Vector<F> + 'static, F: ArgminFloat, G: ArgminFloat>(
    observers: Observers<SolverState<P, F>>,
    start: &P,
) -> Observers<SolverState<Vec<G>, G>> {
    let mut outer = Observers::new();
    if !observers.is_empty() {
        outer.push(Converted { observers, start: start.clone() }, ObserverMode::Always);
    }
    outer
}

impl<P: Vector<F>, F: ArgminFloat> Converted<P, F> {
    fn state<G: ArgminFloat>(&self, state: &SolverState<Vec<G>, G>) -> SolverState<P, F> {
        let vector =
            |own: &Option<Vec<G>>| own.as_ref().map(|own| shaped_like(&self.start, &in_f64(own)));
        let number = |own: G| float(to_f64(own));
        IterState {
            param: vector(&state.param),
            prev_param: vector(&state.prev_param),
            best_param: vector(&state.best_param),
            prev_best_param: vector(&state.prev_best_param),
            grad: vector(&state.grad),
            cost: number(state.cost),
            prev_cost: number(state.prev_cost),
            best_cost: number(state.best_cost),
            prev_best_cost: number(state.prev_best_cost),
            iter: state.iter,
            last_best_iter: state.last_best_iter,
            time: state.time,
            termination_status: state.termination_status.clone(),
            ..IterState::new()
        }
    }
}

impl<P: Vector<F>, F: ArgminFloat, G: ArgminFloat> Observe<SolverState<Vec<G>, G>>
    for Converted<P, F>
{
    fn observe_init(
        &mut self,
        name: &str,
        state: &SolverState<Vec<G>, G>,
        kv: &KV,
    ) -> Result<(), Error> {
        self.observers.observe_init(name, &self.state(state), kv)
    }

    fn observe_iter(&mut self, state: &SolverState<Vec<G>, G>, kv: &KV) -> Result<(), Error> {
        self.observers.observe_iter(&self.state(state), kv)
    }

    fn observe_final(&mut self, state: &SolverState<Vec<G>, G>) -> Result<(), Error> {
        self.observers.observe_final(&self.state(state))
    }
}
