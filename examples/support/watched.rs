//! The stopping test and the trace, around any solver.

use super::counted::Counted;
use super::method::{AnySolver, Method, SolverName};
use super::run::Task;
use super::{State, Vector};
use argmin::core::{Error, KV, Problem, Solver, State as _, TerminationReason, TerminationStatus};
use std::time::Instant;

pub struct Snapshot {
    pub iteration: u64,
    pub evaluations: u64,
    pub seconds: f64,
    pub cost: f64,
    pub step: f64,
    /// The first two weights.
    pub position: (f64, f64),
}

pub const CERTIFIED: &str = "within tolerance";

pub struct Watched<'a> {
    solver: AnySolver<'a>,
    task: &'a Task<'a>,
    problem: Counted<'a>,
    check_every: u64,
    /// The largest norm of a gradient so far, and the least fraction of it.
    pub gradient_norms: (f64, f64),
    clock: Instant,
    pub trace: Vec<Snapshot>,
}

impl<'a> Watched<'a> {
    pub fn new(
        method: Method,
        task: &'a Task<'a>,
        problem: Counted<'a>,
        clock: Instant,
    ) -> Result<Self, Error> {
        // Only momentum methods take their next gradient at another point than the one checked.
        let momentum = matches!(method.solver, SolverName::Agd | SolverName::Fista);
        Ok(Self {
            solver: method.build(task, problem.scales)?,
            task,
            problem,
            check_every: if momentum { 10 } else { 1 },
            gradient_norms: (0.0, f64::INFINITY),
            clock,
            trace: Vec::new(),
        })
    }

    fn gradient_norm(&self, weights: &Vector) -> Result<f64, Error> {
        let gradient = self.task.objective.slope(weights)?;
        Ok(gradient.dot(&gradient).sqrt())
    }

    fn checked(&mut self, mut state: State, due: bool) -> Result<State, Error> {
        let last = state.terminated() || state.iter + 1 == state.max_iters;
        let (Some(tolerance), Some(param), true) = (self.task.tolerance, &state.param, due || last)
        else {
            return Ok(state);
        };
        let weights = self.problem.weights(param);
        let certified = match self.task.objective.gap(&weights, self.task.l1)? {
            Some(gap) => gap <= tolerance,
            None => {
                let norm = self.gradient_norm(&weights)?;
                let (largest, least) = &mut self.gradient_norms;
                *largest = largest.max(norm);
                *least = least.min(norm / *largest);
                norm <= tolerance * *largest
            }
        };
        if certified {
            state = state.terminate_with(TerminationReason::SolverExit(CERTIFIED.into()));
        }
        Ok(state)
    }

    fn snapshot(&mut self, state: &State, kv: Option<&KV>) -> Result<(), Error> {
        let seconds = self.clock.elapsed().as_secs_f64();
        let Some(param) = &state.param else { return Ok(()) };
        let step = match (kv.and_then(|kv| kv.get("step")?.get_float()), &state.prev_param) {
            (Some(step), _) => step,
            // argmin's steepest descent reports no step.
            (None, Some(last)) if self.problem.scales.is_none() => {
                (param - last).pow2().sum().sqrt() / self.gradient_norm(last)?
            }
            _ => f64::NAN,
        };
        let weight = |index: usize| param.get(index).copied().unwrap_or(0.0);
        self.trace.push(Snapshot {
            iteration: state.iter + 1,
            evaluations: self.problem.counts.costs.get() + self.problem.counts.gradients.get(),
            seconds,
            cost: state.cost,
            step,
            position: (weight(0), weight(1)),
        });
        Ok(())
    }
}

impl<'a> Solver<Counted<'a>, State> for Watched<'a> {
    fn name(&self) -> &str {
        self.solver.name()
    }

    fn init(
        &mut self,
        problem: &mut Problem<Counted<'a>>,
        state: State,
    ) -> Result<(State, Option<KV>), Error> {
        let (mut state, kv) = self.solver.init(problem, state)?;
        if !state.cost.is_finite() {
            // Steepest descent leaves it unset, which would be reported if the start is optimal.
            state.cost = self.task.objective.value(&self.task.start)?;
        }
        Ok((self.checked(state, true)?, kv))
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<Counted<'a>>,
        state: State,
    ) -> Result<(State, Option<KV>), Error> {
        self.problem.begin_iteration();
        let (state, kv) = self.solver.next_iter(problem, state)?;
        // About a thousand snapshots for each tenfold of iterations.
        if self.task.trace && state.iter.is_multiple_of(1 + state.iter / 1000) {
            // Drawing is not solving, so the clock is set back.
            let before = Instant::now();
            self.snapshot(&state, kv.as_ref())?;
            self.clock += before.elapsed();
        }
        let due = state.iter.is_multiple_of(self.check_every);
        Ok((self.checked(state, due)?, kv))
    }

    fn terminate(&mut self, state: &State) -> TerminationStatus {
        if state.iter > 1000 + 10 * state.last_best_iter {
            return TerminationStatus::Terminated(TerminationReason::SolverConverged);
        }
        self.solver.terminate(state)
    }
}
