//! What every solver does around its step: start, report, and decide when to stop.

use super::{Iteration, SolverState};
use crate::check::{self, float, missing_param, non_negative};
use crate::prox::Penalty;
use crate::search::Found;
use crate::{Trial, Vector};
use argmin::core::{ArgminFloat, CostFunction, Error, Problem, State, TerminationReason};
use argmin::kv;

/// Moves the start into the constraint set, and evaluates f + ψ there.
pub(super) fn start<O, P, F>(
    problem: &mut Problem<O>,
    mut state: SolverState<P, F>,
    penalty: &impl Penalty<P, F>,
) -> Iteration<P, F>
where
    O: CostFunction<Param = P, Output = F>,
    P: Vector<F>,
    F: ArgminFloat,
{
    let mut param = take_start(&mut state)?;
    if !penalty.value(&param).is_finite() {
        penalty.prox(&mut param, F::epsilon())?;
    }
    let cost = check::start_cost(problem.cost(&param)? + penalty.value(&param))?;
    Ok((state.param(param).cost(cost), None))
}

pub(super) fn take_start<P: Vector<F>, F: ArgminFloat>(
    state: &mut SolverState<P, F>,
) -> Result<P, Error> {
    let param = state.take_param().ok_or_else(missing_param)?;
    if let Some(index) = param.entries().position(|entry| !entry.is_finite()) {
        return Err(check::invalid(format!("entry {index} of the starting point is not finite")));
    }
    Ok(param)
}

/// After a resume argmin counts from zero again; this carries the stored counts over.
pub(super) fn resume_counts<O, P, F>(problem: &mut Problem<O>, state: &SolverState<P, F>) {
    if problem.counts.is_empty() {
        for name in ["cost_count", "gradient_count", "batch_cost_count", "batch_gradient_count"] {
            problem.counts.extend(state.counts.get(name).map(|&count| (name, count)));
        }
    }
}

/// ε^⅔.
fn tight<F: ArgminFloat>() -> F {
    F::epsilon().powf(float(2.0 / 3.0))
}

/// The stopping rule.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Progress<F> {
    tolerance: F,
    /// The cost and the residual of the first iteration.
    first: Option<(F, F)>,
    least_residual: Option<F>,
    last_step: Option<F>,
    /// The last iteration that lowered the best cost or the least residual.
    last_gain: u64,
    /// The iterations in a row with no gain and with a cost that is all but the best.
    quiet: u64,
}

impl<F: ArgminFloat> Progress<F> {
    pub fn new() -> Self {
        Self {
            tolerance: tight(),
            first: None,
            least_residual: None,
            last_step: None,
            last_gain: 0,
            quiet: 0,
        }
    }

    pub fn reset(&mut self) {
        *self = Self { tolerance: self.tolerance, ..Self::new() };
    }

    pub fn set_tolerance(&mut self, tolerance: F) -> Result<(), Error> {
        self.tolerance = non_negative("tolerance", tolerance)?;
        Ok(())
    }

    /// Moves the state to the point found. `residual` is the norm of the gradient mapping.
    pub fn advance<P: Clone>(
        &mut self,
        state: SolverState<P, F>,
        found: Found<P, F>,
        residual: F,
        restarts: u64,
    ) -> Iteration<P, F> {
        let Found { point, trial, trials } = found;
        // A bound can cut a long step short, so that ‖p − x‖/α is small far from the optimum.
        let growth = self.last_step.replace(trial.step).map_or(F::one(), |last| trial.step / last);
        let residual = if trial.moved { residual * growth.max(F::one()) } else { F::zero() };
        let reason = self.stop(&state, &trial, residual);
        let mut state = state.param(point).cost(trial.cost);
        if let Some(reason) = reason {
            state = state.terminate_with(reason);
        }
        Ok((state, Some(kv!("step" => trial.step; "trials" => trials; "restarts" => restarts;))))
    }

    fn stop<P>(
        &mut self,
        state: &SolverState<P, F>,
        trial: &Trial<F>,
        residual: F,
    ) -> Option<TerminationReason> {
        let cost = trial.cost;
        let (first_cost, first_residual) = *self.first.get_or_insert((state.cost, residual));
        if residual <= self.tolerance * first_residual.min(F::one()) {
            return Some(TerminationReason::SolverConverged);
        }
        let least = self.least_residual.unwrap_or(F::infinity());
        self.least_residual = Some(least.min(residual));
        if cost < state.best_cost || residual < least {
            self.last_gain = state.iter;
        }

        let idle = state.iter.saturating_sub(self.last_gain);
        let scale = state.best_cost.abs().max(first_cost - state.best_cost);
        let settled = trial.expected.max(cost - state.best_cost) <= tight::<F>() * scale;
        self.quiet = if idle > 0 && settled { self.quiet + 1 } else { 0 };

        // Momentum can ripple for long without a gain, so patience grows with the run.
        if self.quiet > 100 + self.last_gain / 2 {
            Some(TerminationReason::SolverConverged)
        } else if idle > 10_000 + 10 * self.last_gain {
            let reason = format!("no progress in {idle} iterations; the step may be too long");
            Some(TerminationReason::SolverExit(reason))
        } else {
            None
        }
    }
}
