//! How every solver begins a run, or takes one up again.

use super::{Iteration, SolverState};
use crate::Vector;
use crate::base::check::{self, missing_param};
use crate::base::last_error;
use crate::prox::{Penalty, feasible};
use argmin::core::{ArgminFloat, CostFunction, Error, Problem};

/// The counts that this crate's solvers add to.
const COUNTS: [&str; 7] = [
    "cost_count",
    "gradient_count",
    "batch_cost_count",
    "batch_gradient_count",
    "operator_count",
    "jacobian_count",
    "hessian_count",
];

/// Moves the start into the constraint set, and evaluates f + ψ there.
pub(super) fn start<O, P, F>(
    problem: &mut Problem<O>,
    state: SolverState<P, F>,
    penalty: &impl Penalty<P, F>,
) -> Iteration<P, F>
where
    O: CostFunction<Param = P, Output = F>,
    P: Vector<F>,
    F: ArgminFloat,
{
    start_from(state, penalty, |x| problem.cost(x))
}

/// As [`start`], where `cost` gives f.
pub(crate) fn start_from<P: Vector<F>, F: ArgminFloat>(
    mut state: SolverState<P, F>,
    penalty: &impl Penalty<P, F>,
    cost: impl FnOnce(&P) -> Result<F, Error>,
) -> Iteration<P, F> {
    let param = feasible(take_start(&mut state)?, penalty)?;
    let cost = check::start_cost(cost(&param)? + penalty.value(&param))?;
    Ok((state.param(param).cost(cost), None))
}

pub(super) fn take_start<P: Vector<F>, F: ArgminFloat>(
    state: &mut SolverState<P, F>,
) -> Result<P, Error> {
    last_error::forget();
    let param = state.take_param().ok_or_else(missing_param)?;
    if let Some(index) = param.entries().position(|entry| !entry.is_finite()) {
        return Err(check::invalid(format!("entry {index} of the starting point is not finite")));
    }
    Ok(param)
}

/// After a resume argmin counts from zero again; this carries the stored counts over.
pub(super) fn resume_counts<O, P, F>(problem: &mut Problem<O>, state: &SolverState<P, F>) {
    if problem.counts.is_empty() {
        for name in COUNTS {
            problem.counts.extend(state.counts.get(name).map(|&count| (name, count)));
        }
    }
}
