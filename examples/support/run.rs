//! One run of a solver: counted, timed, and stopped when its answer is good enough.

use super::Vector;
use super::method::{AnySolver, Method, SolverName};
use super::objective::Objective;
use argmin::core::observers::ObserverMode;
use argmin::core::{
    CostFunction, Error, Executor, Gradient, IterState, KV, Problem, Solver, State as _,
    TerminationReason, TerminationStatus,
};
use argmin_observer_slog::SlogLogger;
use std::borrow::Cow;
use std::cell::Cell;
use std::time::Instant;

pub type State = IterState<Vector, Vector, (), (), (), f64>;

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

pub struct Snapshot {
    pub iteration: u64,
    pub evaluations: u64,
    pub seconds: f64,
    pub cost: f64,
    pub step: f64,
    /// The first two weights.
    pub position: (f64, f64),
}

#[derive(Default)]
struct Counts {
    costs: Cell<u64>,
    gradients: Cell<u64>,
    costs_at_last_iteration: Cell<u64>,
}

/// The problem as a solver sees it.
#[derive(Clone, Copy)]
pub struct Counted<'a> {
    objective: &'a dyn Objective,
    /// The weights are the solver's parameters times these.
    scales: Option<&'a Vector>,
    counts: &'a Counts,
}

impl Counted<'_> {
    fn weights<'p>(&self, param: &'p Vector) -> Cow<'p, Vector> {
        self.scales.map_or(Cow::Borrowed(param), |scales| Cow::Owned(param * scales))
    }
}

impl CostFunction for Counted<'_> {
    type Param = Vector;
    type Output = f64;

    fn cost(&self, param: &Vector) -> Result<f64, Error> {
        self.counts.costs.update(|costs| costs + 1);
        // argmin's own searches have no bound on their trials.
        if self.counts.costs.get() - self.counts.costs_at_last_iteration.get() > 20_000 {
            return Err(Error::msg("the line search does not end"));
        }
        self.objective.value(&self.weights(param))
    }
}

impl Gradient for Counted<'_> {
    type Param = Vector;
    type Gradient = Vector;

    fn gradient(&self, param: &Vector) -> Result<Vector, Error> {
        self.counts.gradients.update(|gradients| gradients + 1);
        let gradient = self.objective.slope(&self.weights(param))?;
        Ok(match self.scales {
            Some(scales) => gradient * scales,
            None => gradient,
        })
    }
}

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
        let task: &Task = self;
        let watched = Watched {
            solver: method.build(task, problem.scales)?,
            task,
            problem,
            // Only momentum methods take their next gradient at another point than the one checked.
            check_every: if matches!(method.solver, SolverName::Agd | SolverName::Fista) {
                10
            } else {
                1
            },
            gradient_norms: (0.0, f64::INFINITY),
            clock,
            trace: Vec::new(),
        };

        let start =
            scales.as_ref().map_or_else(|| self.start.clone(), |scales| &self.start / scales);
        let mut executor = Executor::new(problem, watched).configure(|state| {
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
            TerminationReason::MaxItersReached => Some("iteration cap".into()),
            // Rounding in the cost can hide the second half of the gradient's digits.
            TerminationReason::SolverConverged
                if self.tolerance >= Some(result.solver.gradient_norms.1.powi(2)) =>
            {
                None
            }
            TerminationReason::SolverConverged => Some("stalled".into()),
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

const CERTIFIED: &str = "within tolerance";

/// Adds the stopping test and the trace to any solver.
struct Watched<'a> {
    solver: AnySolver<'a>,
    task: &'a Task<'a>,
    problem: Counted<'a>,
    check_every: u64,
    /// The largest norm of a gradient so far, and the least fraction of it.
    gradient_norms: (f64, f64),
    clock: Instant,
    trace: Vec<Snapshot>,
}

impl Watched<'_> {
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
            seconds: self.clock.elapsed().as_secs_f64(),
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
        self.problem.counts.costs_at_last_iteration.set(self.problem.counts.costs.get());
        let (state, kv) = self.solver.next_iter(problem, state)?;
        // About a thousand snapshots for each tenfold of iterations.
        if self.task.trace && state.iter.is_multiple_of(1 + state.iter / 1000) {
            let (before, _) = (Instant::now(), self.snapshot(&state, kv.as_ref())?);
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
