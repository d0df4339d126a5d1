//! One run of a solver: counted, timed, and judged.

use super::method::{AnySolver, Method};
use super::objective::Objective;
use super::traced::{Snapshot, Traced};
use super::{State, Vector};
use argmin::core::observers::ObserverMode;
use argmin::core::{Error, Executor, State as _, TerminationReason as Reason};
use argmin_observer_slog::SlogLogger;
use std::any::Any;
use std::cell::Cell;
use std::time::Instant;

const CAPPED: &str = "iteration cap";
const STALLED: &str = "stalled";

/// What to minimise, and when to stop.
#[derive(Clone)]
pub struct Task<'a> {
    pub objective: &'a dyn Objective,
    pub l1: f64,
    pub start: Vector,
    /// For [`Certified`](argmin_abls::Certified). Without one, a run aims at the target.
    pub tolerance: Option<f64>,
    pub target_cost: f64,
    pub max_iters: u64,
    pub log: bool,
    pub trace: bool,
    pub trials: Cell<u32>,
}

pub struct Outcome {
    pub method: Method,
    pub weights: Vector,
    pub cost: f64,
    pub iterations: u64,
    pub costs: u64,
    pub gradients: u64,
    pub seconds: f64,
    /// Why it stopped short of the tolerance or the target, if it did.
    pub shortfall: Option<String>,
    pub trace: Vec<Snapshot>,
}

impl Outcome {
    /// How it ended, in a word or two for a table.
    pub fn verdict(&self) -> &str {
        match self.shortfall.as_deref() {
            None => "converged",
            Some(brief @ (CAPPED | STALLED)) => brief,
            Some(_) => "failed",
        }
    }
}

impl<'a> Task<'a> {
    pub fn new(objective: &'a dyn Objective, start: Vector, max_iters: u64) -> Self {
        let (l1, tolerance, target_cost) = (0.0, None, f64::NEG_INFINITY);
        let (log, trace, trials) = (false, false, Cell::new(0));
        Self { objective, l1, start, tolerance, target_cost, max_iters, log, trace, trials }
    }

    /// The objective, if it is an `O`.
    pub fn problem<O: Any>(&self) -> Option<&'a O> {
        (self.objective as &dyn Any).downcast_ref()
    }

    pub fn execute<O>(
        &self,
        method: Method,
        problem: O,
        solver: AnySolver<O>,
    ) -> Result<Outcome, Error> {
        let clock = Instant::now();
        let traced = Traced { solver, task: self, clock, trace: Vec::new() };
        let mut executor = Executor::new(problem, traced).configure(|state: State| {
            state.param(self.start.clone()).max_iters(self.max_iters).target_cost(self.target_cost)
        });
        if self.log {
            executor = executor.add_observer(SlogLogger::term(), ObserverMode::Always);
        }
        let result = executor.run()?;
        let count = |name: &str| result.problem.counts.get(name).copied().unwrap_or(0);
        let shortfall = match result.state.get_termination_reason().cloned().unwrap_or_default() {
            Reason::TargetCostReached => None,
            Reason::SolverConverged => self.tolerance.is_none().then(|| STALLED.into()),
            Reason::MaxItersReached => Some(CAPPED.into()),
            Reason::SolverExit(text) if text.contains("has stalled") => Some(STALLED.into()),
            reason => Some(reason.to_string()),
        };
        Ok(Outcome {
            method,
            weights: result.state.best_param.unwrap_or_else(|| self.start.clone()),
            cost: result.state.best_cost,
            iterations: result.state.iter,
            costs: count("cost_count"),
            gradients: count("gradient_count"),
            seconds: clock.elapsed().as_secs_f64(),
            shortfall,
            trace: result.solver.trace,
        })
    }
}
