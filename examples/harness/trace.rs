//! A solver that records its iterations, for plots.

use super::State;
use super::task::Task;
use argmin::core::{Error, KV, Problem, Solver, TerminationStatus};
use argmin_abls::{Criterion, ReportsCriterion};
use std::time::Instant;

/// About so many snapshots are kept for each tenfold of iterations, which is all that a plot can show.
const SNAPSHOTS: u64 = 1000;

pub type AnySolver<O> = Box<dyn Solver<O, State>>;

pub struct Snapshot {
    pub iter: u64,
    pub evaluations: u64,
    pub seconds: f64,
    pub cost: f64,
    pub step: f64,
    /// The first two weights.
    pub position: [f64; 2],
}

pub struct Traced<'a, O> {
    pub solver: AnySolver<O>,
    pub task: &'a Task<'a>,
    pub clock: Instant,
    pub trace: Vec<Snapshot>,
}

type Iteration = Result<(State, Option<KV>), Error>;

impl<O> Solver<O, State> for Traced<'_, O> {
    fn name(&self) -> &str {
        self.solver.name()
    }

    fn init(&mut self, problem: &mut Problem<O>, state: State) -> Iteration {
        self.solver.init(problem, state)
    }

    fn next_iter(&mut self, problem: &mut Problem<O>, state: State) -> Iteration {
        self.task.trials.set(0);
        let (state, kv) = self.solver.next_iter(problem, state)?;
        let is_due = self.task.trace && state.iter.is_multiple_of(1 + state.iter / SNAPSHOTS);
        let Some(x) = state.param.as_ref().filter(|_| is_due) else { return Ok((state, kv)) };

        let seconds = self.clock.elapsed().as_secs_f64();
        let pause = Instant::now();
        let mut step = kv.as_ref().and_then(|kv| kv.get("step")?.get_float()).unwrap_or(f64::NAN);
        // argmin's steepest descent reports no step.
        if let Some(last) = state.prev_param.as_ref().filter(|_| step.is_nan()) {
            step = ((x - last).pow2().sum() / self.task.objective.slope(last)?.pow2().sum()).sqrt();
        }
        self.trace.push(Snapshot {
            iter: state.iter + 1,
            evaluations: problem.counts.values().sum(),
            seconds,
            cost: state.cost,
            step,
            position: [0, 1].map(|at| x.get(at).copied().unwrap_or(0.0)),
        });
        // Drawing is not solving, so the clock is set back.
        self.clock += pause.elapsed();
        Ok((state, kv))
    }

    fn terminate(&mut self, state: &State) -> TerminationStatus {
        self.solver.terminate(state)
    }
}

/// The box hides by which test a run has converged, and the examples do not ask.
impl<O> ReportsCriterion for Traced<'_, O> {
    fn criterion(&self) -> Option<Criterion> {
        None
    }
}
