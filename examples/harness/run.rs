//! One run of a solver: counted, timed, judged and drawn.

use super::task::Task;
use super::trace::{AnySolver, Snapshot, Traced};
use super::{State, Vector};
use crate::support::plot::{Panel, Scale};
use argmin::core::observers::ObserverMode;
use argmin::core::{Error, Executor, State as _, TerminationReason as Reason};
use argmin_abls::{Ending, Stall};
use argmin_observer_slog::SlogLogger;
use std::time::Instant;

pub const CAPPED: &str = "iteration cap";
pub const STALLED: &str = "stalled";

pub struct Outcome {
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

pub fn execute<O>(task: &Task, problem: O, solver: AnySolver<O>) -> Result<Outcome, Error> {
    let clock = Instant::now();
    let traced = Traced { solver, task, clock, trace: Vec::new() };
    let mut executor = Executor::new(problem, traced).configure(|state: State| {
        state.param(task.start.clone()).max_iters(task.max_iters).target_cost(task.target_cost)
    });
    if task.log {
        executor = executor.add_observer(SlogLogger::term(), ObserverMode::Always);
    }
    let result = executor.run()?;

    let has_stalled =
        matches!(Ending::of(&result), Ending::Stalled(Stall::Noise | Stall::Kink | Stall::OpenGap));
    let shortfall = match result.state.get_termination_reason().cloned().unwrap_or_default() {
        Reason::TargetCostReached => None,
        Reason::SolverConverged => task.tolerance.is_none().then(|| STALLED.into()),
        Reason::MaxItersReached => Some(CAPPED.into()),
        _ if has_stalled => Some(STALLED.into()),
        reason => Some(reason.to_string()),
    };
    let count = |name: &str| result.problem.counts.get(name).copied().unwrap_or(0);
    Ok(Outcome {
        weights: result.state.best_param.unwrap_or_else(|| task.start.clone()),
        cost: result.state.best_cost,
        iterations: result.state.iter,
        costs: count("cost_count"),
        gradients: count("gradient_count"),
        seconds: clock.elapsed().as_secs_f64(),
        shortfall,
        trace: result.solver.trace,
    })
}

/// A panel with one line for each run.
pub fn panel(
    title: &str,
    x: Scale,
    y: Scale,
    runs: &[(String, &Outcome)],
    point: impl Fn(&Snapshot) -> (f64, f64),
) -> Panel {
    let line = |run: &Outcome| run.trace.iter().map(&point).collect();
    Panel::new(title, x, y, runs.iter().map(|(name, run)| (name.clone(), line(run))).collect())
}

/// The best cost so far above `optimum`, against evaluations and against time.
pub fn gap_panels(title: &str, runs: &[(String, &Outcome)], optimum: f64) -> [Panel; 2] {
    // A gap of 0 has no place on a logarithmic axis.
    let rounding = f64::EPSILON * optimum.abs();
    let against = |x: &'static str, of: fn(&Snapshot) -> f64| {
        let point = |at: &Snapshot| (of(at), (at.cost - optimum).max(rounding));
        let mut gaps = panel(title, Scale::Log(x), Scale::Log("best cost − optimum"), runs, point);
        for (_, line) in &mut gaps.series {
            let mut least = f64::INFINITY;
            for (_, gap) in line {
                least = least.min(*gap);
                *gap = least;
            }
        }
        gaps
    };
    [against("costs + gradients", |at| at.evaluations as f64), against("seconds", |at| at.seconds)]
}
