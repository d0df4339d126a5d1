//! The second half of the stopping rule: whether a run that seems to be over has converged.

use super::SolverState;
use super::path::Base;
use super::progress::{Progress, Sign, check_scale, is_level, prefer_if_level};
use super::start::feasible;
use crate::check::missing_param;
use crate::prox::Penalty;
use crate::search::{Attempt, Backtracking, Found, Outcome, noise};
use crate::vector::{norm, same, zip_with};
use crate::{Condition, Vector};
use argmin::core::{
    ArgminFloat, CostFunction, Error, Gradient, KV, Problem, State, TerminationReason,
};
use argmin::kv;

/// One iteration's search, and what the rule needs to know of it.
pub(super) struct Step<'a, P, R, C, F> {
    pub found: Found<P, F>,
    /// The norm of the gradient mapping where the search began.
    pub residual: F,
    /// The gradient there, which must be the state's point unless the search moved.
    pub gradient: &'a P,
    pub search: &'a mut Backtracking<C, F>,
    pub penalty: &'a R,
    pub restarts: u64,
}

pub(super) struct Advanced<P, F> {
    pub state: SolverState<P, F>,
    pub kv: Option<KV>,
    /// Whether the state's point is the search's. If not, the solver must drop its momentum.
    pub as_found: bool,
}

impl<F: ArgminFloat> Progress<F> {
    /// Moves the state to the point found, and ends the run if that is due.
    pub fn advance<O, P, R, C>(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
        step: Step<P, R, C, F>,
    ) -> Result<Advanced<P, F>, Error>
    where
        O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>,
        P: Vector<F>,
        R: Penalty<P, F>,
        C: Condition<F>,
    {
        let Step { mut found, mut residual, gradient, search, penalty, restarts } = step;
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let first_cost = search.steps.first_cost.unwrap_or(state.cost);
        check_scale(x, gradient, first_cost.abs().max(state.cost.abs()))?;

        let mut as_found = matches!(found.outcome, Outcome::Moved(_));
        let mut known_gradient = Some(gradient).filter(|_| !as_found);
        let mut sign = match found.outcome {
            Outcome::Moved(Attempt { point, trial }) => {
                state = state.param(point).cost(trial.cost);
                self.read(&mut state, &trial, residual)
            }
            Outcome::Stalled => Sign::Stuck,
            Outcome::Stationary => {
                residual = norm(gradient);
                Sign::Arrived
            }
            Outcome::Failed(fault) => return Err(fault.into()),
        };

        // A nonmonotone run can settle above its best point, which is the one to judge.
        if sign == Sign::Quiet || (matches!(sign, Sign::Arrived | Sign::Stuck) && !is_level(&state))
        {
            (state.param, state.cost) = (state.best_param.clone(), state.best_cost);
            (sign, known_gradient) = (Sign::Stuck, None);
        }
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let mut lower = None;
        if matches!(sign, Sign::Stuck | Sign::Crawling) {
            let gradient = known_gradient.cloned().map_or_else(|| problem.gradient(x), Ok)?;
            let base = Base::new(x, state.cost, &gradient)?;
            let mut path = base.proximal(penalty, None, |point| problem.cost(point));
            let survey = search.survey(state.cost, found.step, &mut path)?;
            found.trials += survey.trials;
            match survey.outcome {
                Outcome::Moved(Attempt { point, trial }) => {
                    (lower, found.step) = (Some((point, trial.cost)), trial.step);
                }
                Outcome::Failed(fault) => return Err(fault.into()),
                _ if sign == Sign::Crawling => {}
                _ => (sign, residual) = (Sign::Arrived, norm(&gradient)),
            }
        }
        if sign == Sign::Arrived && state.prev_param.is_some() {
            lower = lower_nearby((x, state.cost), residual, penalty, |point| {
                found.trials += 1;
                // The run is over, and an error outside the domain must not undo it.
                problem.cost(point).unwrap_or(F::nan())
            })?;
        }

        if let Some((point, cost)) = lower {
            // The costs remembered would allow the same climb again.
            search.condition.forget();
            self.be_patient();
            (state, as_found) = (state.param(point).cost(cost), false);
        } else if sign == Sign::Arrived {
            prefer_if_level(&mut state);
            state = state.terminate_with(TerminationReason::SolverConverged);
        } else if let Sign::GaveUp(idle) = sign {
            let reason = format!("no progress in {idle} iterations; the step may be too long");
            state = state.terminate_with(TerminationReason::SolverExit(reason));
        }
        let kv = Some(kv!("step" => found.step; "trials" => found.trials; "restarts" => restarts;));
        Ok(Advanced { state, kv, as_found })
    }
}

/// A multiple of x, near it, whose cost is lower than a gradient of norm `residual` allows.
///
/// A run can reach the zero of a wrong gradient without one failed search. Only a look that does
/// not follow the gradient shows that. Scaling x keeps its signs and its zeros, and so most domains.
fn lower_nearby<P: Vector<F>, F: ArgminFloat>(
    (x, start_cost): (&P, F),
    residual: F,
    penalty: &impl Penalty<P, F>,
    mut cost: impl FnMut(&P) -> F,
) -> Result<Option<(P, F)>, Error> {
    let near = noise::near::<F>();
    let explained = (residual + residual) * near * norm(x) + noise::assumed(start_cost);
    for factor in [F::one() - near, F::one() + near] {
        let point = feasible(zip_with(x, x, |x, _| x * factor), penalty)?;
        if !same(&point, x) {
            let cost = cost(&point) + penalty.value(&point);
            if cost.is_finite() && cost < start_cost - explained {
                return Ok(Some((point, cost)));
            }
        }
    }
    Ok(None)
}
