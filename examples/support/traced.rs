//! The trace of a run, and its plots.

use super::State;
use super::method::AnySolver;
use super::plot::{Panel, Scale};
use super::run::{Outcome, Task};
use argmin::core::{Error, KV, Problem, Solver, TerminationStatus};
use std::time::Instant;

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
        // About a thousand snapshots for each tenfold of iterations.
        let due = self.task.trace && state.iter.is_multiple_of(1 + state.iter / 1000);
        let Some(x) = state.param.as_ref().filter(|_| due) else { return Ok((state, kv)) };
        let (seconds, before) = (self.clock.elapsed().as_secs_f64(), Instant::now());
        let mut step = kv.as_ref().and_then(|kv| kv.get("step")?.get_float()).unwrap_or(f64::NAN);
        // argmin's steepest descent reports no step.
        if let Some(last) = state.prev_param.as_ref().filter(|_| step.is_nan()) {
            step = ((x - last).pow2().sum() / self.task.objective.slope(last)?.pow2().sum()).sqrt();
        }
        let (iter, evaluations, cost) = (state.iter + 1, problem.counts.values().sum(), state.cost);
        let position = [0, 1].map(|at| x.get(at).copied().unwrap_or(0.0));
        self.trace.push(Snapshot { iter, evaluations, seconds, cost, step, position });
        // Drawing is not solving, so the clock is set back.
        self.clock += before.elapsed();
        Ok((state, kv))
    }

    fn terminate(&mut self, state: &State) -> TerminationStatus {
        self.solver.terminate(state)
    }
}

/// One line for each run.
pub fn panel(
    title: &str,
    (x, y): (Scale, Scale),
    runs: &[(String, &Outcome)],
    point: impl Fn(&Snapshot) -> (f64, f64),
) -> Panel {
    let line = |run: &Outcome| run.trace.iter().map(&point).collect();
    Panel::new(title, x, y, runs.iter().map(|(name, run)| (name.clone(), line(run))).collect())
}

/// The best cost so far above `optimum`, against evaluations and against time.
pub fn gaps(title: &str, runs: &[(String, &Outcome)], optimum: f64) -> [Panel; 2] {
    // A gap of 0 has no place on a logarithmic axis.
    let rounding = f64::EPSILON * optimum.abs();
    let against = |x: &'static str, of: fn(&Snapshot) -> f64| {
        let scales = (Scale::Log(x), Scale::Log("best cost − optimum"));
        let mut gaps = panel(title, scales, runs, |at| (of(at), (at.cost - optimum).max(rounding)));
        for (_, line) in &mut gaps.series {
            (1..line.len()).for_each(|at| line[at].1 = line[at].1.min(line[at - 1].1));
        }
        gaps
    };
    [against("costs + gradients", |at| at.evaluations as f64), against("seconds", |at| at.seconds)]
}
