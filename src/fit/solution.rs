//! The result of one or more runs, each started from the last.

use crate::base::check::missing_param;
use crate::{Criterion, Ending, Limit, ReportsCriterion};
use argmin::core::{Error, Executor, IterState, Solver, TerminationReason};

pub(super) type Vector = ndarray::Array1<f64>;
type State = IterState<Vector, Vector, (), (), (), f64>;

pub(super) struct Solution {
    pub param: Vector,
    pub cost: f64,
    pub iterations: u64,
    pub cost_calls: u64,
    pub gradient_calls: u64,
    pub ending: Ending,
}

impl Solution {
    /// Before any run.
    pub fn at(param: Vector) -> Self {
        let ending = Ending::Limit(Limit::Iterations);
        Self { param, cost: 0.0, iterations: 0, cost_calls: 0, gradient_calls: 0, ending }
    }

    /// After one more run, which ends at `max_iters` of all runs together, or at a cost of `enough`.
    /// That is within the tolerance of a cost that none can be under, and so bounds the gap.
    pub fn continued<O>(
        self,
        problem: O,
        solver: impl Solver<O, State> + ReportsCriterion,
        max_iters: u64,
        enough: f64,
    ) -> Result<Self, Error> {
        let Self { param, iterations, cost_calls, gradient_calls, .. } = self;
        let configure =
            |state: State| state.param(param).max_iters(max_iters - iterations).target_cost(enough);
        let result = Executor::new(problem, solver).ctrlc(false).configure(configure).run()?;
        let count = |name: &str| result.problem.counts.get(name).copied().unwrap_or(0);
        Ok(Self {
            ending: match Ending::of(&result) {
                Ending::TargetCost => Ending::Converged(Criterion::DualityGap),
                ending => ending,
            },
            cost: result.state.best_cost,
            iterations: iterations + result.state.iter,
            cost_calls: cost_calls + count("cost_count"),
            gradient_calls: gradient_calls + count("gradient_count"),
            param: result.state.best_param.ok_or_else(missing_param)?,
        })
    }

    /// Why the runs have stopped short, in argmin's words.
    pub fn shortfall(&self) -> Option<String> {
        match self.ending {
            Ending::Converged(_) => None,
            Ending::Limit(Limit::Iterations) => {
                Some(TerminationReason::MaxItersReached.to_string())
            }
            ending => Some(ending.reason().to_string()),
        }
    }
}
