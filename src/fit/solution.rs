//! The result of one or more runs, each started from the last.

use crate::base::check::missing_param;
use argmin::core::TerminationReason::{SolverConverged, TargetCostReached};
use argmin::core::{Error, Executor, IterState, Solver, State as _};

pub(super) type Vector = ndarray::Array1<f64>;
type State = IterState<Vector, Vector, (), (), (), f64>;

#[derive(Default)]
pub(super) struct Solution {
    pub param: Vector,
    pub cost: f64,
    pub iterations: u64,
    /// Of costs, and of gradients.
    pub evaluations: (u64, u64),
    pub shortfall: Option<String>,
}

impl Solution {
    /// Before any run.
    pub fn at(param: Vector) -> Self {
        Self { param, ..Self::default() }
    }

    /// After one more run, which ends at `max_iters` of all runs together, or at a cost of `enough`.
    pub fn continued<O>(
        self,
        problem: O,
        solver: impl Solver<O, State>,
        max_iters: u64,
        enough: f64,
    ) -> Result<Self, Error> {
        let Self { param, iterations, evaluations: (costs, gradients), .. } = self;
        let configure =
            |state: State| state.param(param).max_iters(max_iters - iterations).target_cost(enough);
        let result = Executor::new(problem, solver).ctrlc(false).configure(configure).run()?;
        let count = |name: &str| result.problem.counts.get(name).copied().unwrap_or(0);
        let reason = result.state.get_termination_reason();
        let shortfall =
            reason.filter(|reason| !matches!(reason, SolverConverged | TargetCostReached));
        Ok(Self {
            shortfall: shortfall.map(ToString::to_string),
            cost: result.state.best_cost,
            iterations: iterations + result.state.iter,
            evaluations: (costs + count("cost_count"), gradients + count("gradient_count")),
            param: result.state.best_param.ok_or_else(missing_param)?,
        })
    }
}
