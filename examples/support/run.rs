//! One run of a solver: counted, timed, and stopped when its answer is good enough.

use super::counted::{Counted, Counts};
use super::method::{Method, SolverName};
use super::objective::Objective;
use super::watched::{CERTIFIED, Snapshot, Watched};
use super::{State, Vector};
use argmin::core::observers::ObserverMode;
use argmin::core::{Error, Executor, State as _, TerminationReason};
use argmin_observer_slog::SlogLogger;
use std::time::Instant;

/// What to minimise, and when to stop.
#[derive(Clone)]
pub struct Task<'a> {
    pub objective: &'a dyn Objective,
    pub l1: f64,
    pub start: Vector,
    /// Bounds the objective's gap; if it has none, the gradient's norm relative to the largest so far.
    pub tolerance: Option<f64>,
    pub target_cost: f64,
    pub max_iters: u64,
    pub log: bool,
    pub trace: bool,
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

const CAPPED: &str = "iteration cap";
const STALLED: &str = "stalled";

impl<'a> Task<'a> {
    pub fn new(objective: &'a dyn Objective, start: Vector, max_iters: u64) -> Self {
        let target_cost = f64::NEG_INFINITY;
        Self {
            objective,
            l1: 0.0,
            start,
            tolerance: None,
            target_cost,
            max_iters,
            log: false,
            trace: false,
        }
    }

    pub fn run(&self, method: Method) -> Result<Outcome, Error> {
        let clock = Instant::now();
        let scaled = method.solver == SolverName::Auto && self.l1 > 0.0;
        let unit_curvature =
            |entry: f64| if entry.is_normal() { entry.sqrt().recip() } else { 1.0 };
        let scales = scaled.then(|| self.objective.diagonal(&self.start)).transpose()?;
        let scales = scales.map(|diagonal| diagonal.mapv_into(unit_curvature));
        let counts = Counts::default();
        let problem =
            Counted { objective: self.objective, scales: scales.as_ref(), counts: &counts };
        let watched = Watched::new(method, self, problem, clock)?;

        let start =
            scales.as_ref().map_or_else(|| self.start.clone(), |scales| &self.start / scales);
        let mut executor = Executor::new(problem, watched).configure(|state: State| {
            state.param(start).max_iters(self.max_iters).target_cost(self.target_cost)
        });
        if self.log {
            executor = executor.add_observer(SlogLogger::term(), ObserverMode::Always);
        }
        let result = executor.run()?;

        let state = result.state;
        let reason = state.get_termination_reason().cloned().unwrap_or_default();
        let certified = reason == TerminationReason::SolverExit(CERTIFIED.into());
        let shortfall = match reason {
            _ if certified => None,
            TerminationReason::TargetCostReached => None,
            TerminationReason::MaxItersReached => Some(CAPPED.into()),
            // Rounding in the cost can hide the second half of the gradient's digits.
            TerminationReason::SolverConverged
                if self.tolerance >= Some(result.solver.gradient_norms.1.powi(2)) =>
            {
                None
            }
            TerminationReason::SolverConverged => Some(STALLED.into()),
            reason => Some(reason.to_string()),
        };
        let (param, cost) = if certified || state.best_param.is_none() {
            (state.param, state.cost)
        } else {
            (state.best_param, state.best_cost)
        };
        Ok(Outcome {
            method,
            weights: problem.weights(param.as_ref().unwrap_or(&self.start)).into_owned(),
            cost,
            iterations: state.iter,
            costs: counts.costs.get(),
            gradients: counts.gradients.get(),
            seconds: clock.elapsed().as_secs_f64(),
            shortfall,
            trace: result.solver.trace,
        })
    }
}
