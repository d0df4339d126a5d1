//! The search that needs no tuning.

use super::{
    AdaptiveBacktracking, Armijo, Attempt, Backtracking, Condition, FirstTrial, Found, Grippo,
    Trial,
};
use crate::check::float;
use argmin::core::{ArgminFloat, Error};

/// How many times one search may lengthen its step.
const MAX_EXTENSIONS: u32 = 20;

/// The condition of [`AdaptiveBacktracking::auto`]: [`Grippo`] along −∇F, almost any decrease along
/// other directions, and forgiving of rounding errors.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct Auto<F>(Grippo<F>);

impl<F: ArgminFloat> Condition<F> for Auto<F> {
    fn violation(&self, trial: &Trial<F>) -> F {
        if trial.lost_in_noise() {
            // The gradient can still fall when the cost no longer shows it.
            F::one()
        } else if trial.steepest {
            self.0.violation(trial)
        } else if trial.rise() < trial.linear() * float(1e-12) {
            // Nearly any decrease will do: `GaussNewtonLS` overstates the slope ‖residual‖ times.
            F::one()
        } else {
            self.0.armijo.violation(trial)
        }
    }

    fn factor(&self, violation: F, rho: F) -> F {
        self.0.factor(violation, rho)
    }

    fn forget(&mut self) {
        self.0.forget();
    }

    fn remember(&mut self, start_cost: F) {
        self.0.remember(start_cost);
    }

    fn default_rho(&self) -> F {
        float(0.5)
    }
}

impl<G, F: ArgminFloat> AdaptiveBacktracking<G, Auto<F>, F> {
    /// A search with nothing to tune, the same for every problem.
    ///
    /// - Along −∇F the first trial is [spectral](FirstTrial::Spectral) and the condition
    ///   nonmonotone, so the cost may rise for a while: read the result from `best_param`. The very
    ///   first trial is a move of about unit length.
    /// - Along any other direction the first trial is 1, and the cost must fall.
    /// - A rejected step shrinks by quadratic interpolation. A first trial with no curvature behind
    ///   it is lengthened for as long as the cost falls almost linearly.
    pub fn auto() -> Self {
        let condition = Grippo::unchecked(Armijo { c: float(1e-4) }, 20);
        Self::from_core(Backtracking::auto(Auto(condition), FirstTrial::Spectral))
    }
}

impl<C: Condition<F>, F: ArgminFloat> Backtracking<C, F> {
    pub(crate) fn auto(condition: C, rule: FirstTrial<F>) -> Self {
        let mut core = Self::new(condition);
        core.settings.first_trial = rule;
        core.settings.auto = true;
        core
    }

    /// Searches from `step`, and lengthens what it finds if that passes with room to spare.
    pub(super) fn search_both_ways<P>(
        &mut self,
        step: F,
        mut attempt: impl FnMut(F) -> Result<Attempt<P, F>, Error>,
        sensitivity: impl Fn() -> F,
    ) -> Result<Found<P, F>, Error> {
        let mut found = self.search(step, |step, _| attempt(step), sensitivity)?;
        let limit = found.trial.shortest_rejected.unwrap_or(F::max_value()) * float(0.5);
        if self.is_fixed_step() {
            return Ok(found);
        }
        // A step that was cut is lengthened only if the slope was understated, as `GaussNewtonLS` does.
        let enough = float::<F>(if found.trial.shortest_rejected.is_some() { 4.0 } else { 0.75 });
        for _ in 0..MAX_EXTENSIONS {
            let trial = found.trial;
            // 1 on a line, and ½ at the minimum of a parabola.
            let straightness = trial.rise() / trial.linear();
            if trial.lost_in_noise() || straightness < enough {
                break;
            }
            let to_minimum = float::<F>(0.5) / (F::one() - straightness).max(F::zero());
            let step = trial.step * to_minimum.min(float(4.0));
            if step > limit {
                break;
            }
            let longer = attempt(step)?;
            found.trials += 1;
            if !(longer.trial.cost.is_finite() && longer.trial.cost < trial.cost) {
                break;
            }
            found = self.accept(longer, found.trials)?;
        }
        Ok(found)
    }
}
