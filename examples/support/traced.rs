//! The trace of a run, for plots.

use super::State;
use super::method::AnySolver;
use super::run::Task;
use argmin::core::{Error, KV, Problem, Solver, TerminationStatus};
use std::time::Instant;

pub struct Snapshot {
    pub iteration: u64,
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
        // About a thousand snapshots for each tenfold of iterations.
        let due = self.task.trace && state.iter.is_multiple_of(1 + state.iter / 1000);
        let Some(x) = state.param.as_ref().filter(|_| due) else { return Ok((state, kv)) };
        let (seconds, before) = (self.clock.elapsed().as_secs_f64(), Instant::now());
        let step = match (kv.as_ref().and_then(|kv| kv.get("step")?.get_float()), &state.prev_param)
        {
            // argmin's steepest descent reports no step.
            (None, Some(last)) => {
                ((x - last).pow2().sum() / self.task.objective.slope(last)?.pow2().sum()).sqrt()
            }
            (step, _) => step.unwrap_or(f64::NAN),
        };
        let (iteration, evaluations) = (state.iter + 1, problem.counts.values().sum());
        let position = [0, 1].map(|at| x.get(at).copied().unwrap_or(0.0));
        self.trace.push(Snapshot {
            iteration,
            evaluations,
            seconds,
            cost: state.cost,
            step,
            position,
        });
        // Drawing is not solving, so the clock is set back.
        self.clock += before.elapsed();
        Ok((state, kv))
    }

    fn terminate(&mut self, state: &State) -> TerminationStatus {
        self.solver.terminate(state)
    }
}
