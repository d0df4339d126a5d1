//! The observers of a run, which see its state in their own types.

use super::monitor::Counts;
use super::run::RunState;
use crate::Vector;
use crate::base::check::{float, to_f64};
use crate::base::vector::{in_f64, shaped_like};
use crate::evaluator::SolverState;
use argmin::core::observers::{Observe, Observers};
use argmin::core::{ArgminFloat, Error, IterState, KV, State};
use argmin::kv;

/// Observers hear from an iteration each time that it has made so many calls. The usual ones take fewer.
const CALLS_BETWEEN_REPORTS: u64 = 100;

pub(super) type Watchers = Box<dyn Observe<RunState<f64>>>;

/// The `observers`, if there are any, for a state in f64. The `start` lends the points their type and shape.
pub(super) fn in_slices<P: Vector<F> + 'static, F: ArgminFloat>(
    observers: Observers<SolverState<P, F>>,
    start: &P,
) -> Option<Watchers> {
    (!observers.is_empty())
        .then(|| Box::new(Converted { observers, start: start.clone() }) as Watchers)
}

fn state_like<P: Vector<F>, F: ArgminFloat, G: ArgminFloat>(
    start: &P,
    state: &RunState<G>,
) -> SolverState<P, F> {
    let vector = |own: &Option<Vec<G>>| own.as_ref().map(|own| shaped_like(start, &in_f64(own)));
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
        counts: state.counts.clone(),
        counting_enabled: true,
        termination_status: state.termination_status.clone(),
        ..IterState::new()
    }
}

struct Converted<P, F> {
    observers: Observers<SolverState<P, F>>,
    start: P,
}

impl<P: Vector<F>, F: ArgminFloat> Observe<RunState<f64>> for Converted<P, F> {
    fn observe_init(&mut self, name: &str, state: &RunState<f64>, kv: &KV) -> Result<(), Error> {
        self.observers.observe_init(name, &state_like(&self.start, state), kv)
    }

    fn observe_iter(&mut self, state: &RunState<f64>, kv: &KV) -> Result<(), Error> {
        self.observers.observe_iter(&state_like(&self.start, state), kv)
    }

    fn observe_final(&mut self, state: &RunState<f64>) -> Result<(), Error> {
        self.observers.observe_final(&state_like(&self.start, state))
    }
}

/// The observers, if any, and what they were last told.
#[derive(Default)]
pub(super) struct Watch(Option<Told>);

struct Told {
    observers: Watchers,
    names: [&'static str; 2],
    state: RunState<f64>,
    /// What an iteration that is under way reports.
    kv: KV,
    calls: u64,
}

impl Told {
    fn count(&mut self, counts: Counts) {
        self.state.counts = self.names.map(String::from).into_iter().zip(counts).collect();
        self.calls = counts.iter().sum();
    }

    fn take_over<F: ArgminFloat>(&mut self, state: &RunState<F>, counts: Counts) {
        self.state = state_like(&vec![0.0; state.param.as_ref().map_or(0, Vec::len)], state);
        self.count(counts);
    }
}

impl Watch {
    /// The counts go by these `names`.
    pub fn new(observers: Option<Watchers>, names: [&'static str; 2]) -> Self {
        let kv =
            || kv!("step" => 0.0; "trials" => 0_u64; "restarts" => 0_u64; "under_way" => true;);
        Self(observers.map(|observers| Told {
            observers,
            names,
            state: RunState::new(),
            kv: kv(),
            calls: 0,
        }))
    }

    pub fn begin<F: ArgminFloat>(
        &mut self,
        name: &str,
        state: &RunState<F>,
        counts: Counts,
    ) -> Result<(), Error> {
        let Some(told) = &mut self.0 else { return Ok(()) };
        told.take_over(state, counts);
        told.observers.observe_init(name, &told.state, &KV::new())
    }

    /// Reports the iteration that has led to this `state`.
    pub fn report<F: ArgminFloat>(
        &mut self,
        state: &RunState<F>,
        kv: KV,
        counts: Counts,
    ) -> Result<(), Error> {
        let Some(told) = &mut self.0 else { return Ok(()) };
        told.take_over(state, counts);
        told.kv.kv.extend(kv.get("restarts").map(|own| ("restarts".to_owned(), own.clone())));
        // An `Executor` counts an iteration only after its report.
        told.state.iter -= 1;
        let observed = told.observers.observe_iter(&told.state, &kv);
        told.state.iter += 1;
        observed
    }

    /// Reports an iteration that is under way, if it has made many calls.
    pub fn report_if_due(&mut self, counts: Counts) -> Result<(), Error> {
        let is_due = |told: &&mut Told| {
            told.state.param.is_some()
                && counts.iter().sum::<u64>() >= told.calls + CALLS_BETWEEN_REPORTS
        };
        let Some(told) = self.0.as_mut().filter(is_due) else { return Ok(()) };
        told.count(counts);
        told.observers.observe_iter(&told.state, &told.kv)
    }

    pub fn end<F: ArgminFloat>(
        &mut self,
        state: &RunState<F>,
        counts: Counts,
    ) -> Result<(), Error> {
        let Some(told) = &mut self.0 else { return Ok(()) };
        told.take_over(state, counts);
        told.observers.observe_final(&told.state)
    }
}
