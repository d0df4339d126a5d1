//! The end of a run by the user's tolerance on the gradient.

use super::{Criterion, Ending, Method};
use crate::base::check::{float, missing_param};
use crate::base::vector::{norm, same, zip_with};
use crate::evaluator::{Evaluated, Objective, SolverState, move_to};
use crate::prox::feasible;
use crate::search::noise;
use crate::{Condition, Vector};
use argmin::core::{ArgminFloat, Error};

/// The cost may fall this many times as fast as the gradient says, before that counts against it.
const SLOPE_MARGIN: f64 = 2.0;

/// Ends a run whose gradient meets the user's tolerance, unless a multiple of x, near it, has a lower
/// cost than a gradient of norm `residual` allows. The run has then reached the zero of a wrong
/// gradient. Scaling x keeps its signs and its zeros, and so stays inside most domains.
pub(super) fn confirm<P: Vector<F>, C: Condition<F>, F: ArgminFloat>(
    objective: &mut Objective<P, F>,
    state: &mut SolverState<P, F>,
    residual: F,
    method: &mut Method<P, C, F>,
) -> Result<Option<Ending>, Error> {
    let x = state.param.as_ref().ok_or_else(missing_param)?;
    let near = noise::near::<F>();
    let explained = residual * float(SLOPE_MARGIN) * near * norm(x) + noise::assumed(state.cost);
    for factor in [F::one() - near, F::one() + near] {
        let point = feasible(zip_with(x, x, |x, _| x * factor), method.penalty)?;
        if state.prev_param.is_none() || same(&point, x) {
            continue;
        }
        let cost = objective.probe(&point, x, method.penalty)?;
        if cost < state.cost - explained {
            method.search.condition.forget();
            move_to(state, Evaluated { point, cost });
            return Ok(None);
        }
    }
    Ok(Some(Ending::Converged(Criterion::GradientNorm)))
}
