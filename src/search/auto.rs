//! The search that needs no tuning.

use super::{
    AdaptiveBacktracking, Armijo, Backtracking, Condition, Extensions, FirstTrial, Grippo, Trial,
};
use crate::base::check::float;
use argmin::core::ArgminFloat;

/// The usual constant of sufficient decrease.
pub(crate) const USUAL_C: f64 = 1e-4;
/// With this ρ the adaptive factor is that of quadratic interpolation.
const INTERPOLATING_RHO: f64 = 0.5;
/// How many costs the condition looks back on. Spectral steps climb for several iterations.
const WINDOW: usize = 20;
/// The share of the predicted decrease that will do along a direction with a length of its own.
const ANY_DECREASE: f64 = 1e-12;

/// The condition of [`AdaptiveBacktracking::auto`]: [`Grippo`] along −∇F, almost any decrease along
/// other directions, and forgiving of rounding errors.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct Auto<F>(pub(crate) Grippo<F>);

impl<F: ArgminFloat> Auto<F> {
    pub(crate) fn new() -> Self {
        Self(Grippo::unchecked(Armijo { c: float(USUAL_C) }, WINDOW))
    }

    /// The same, but every step must gain this share `c` of what the slope predicts.
    pub(crate) fn demanding(c: f64) -> Self {
        Self(Grippo::unchecked(Armijo { c: float(c) }, 1))
    }
}

impl<F: ArgminFloat> Condition<F> for Auto<F> {
    fn violation(&self, trial: &Trial<F>) -> F {
        let is_lenient = self.0.armijo.c <= float(USUAL_C);
        if trial.lost_in_noise() {
            // The gradient can still fall when the cost no longer shows it.
            F::one()
        } else if trial.steepest {
            self.0.violation(trial)
        } else if is_lenient && trial.rise() < trial.linear() * float(ANY_DECREASE) {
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
        float(INTERPOLATING_RHO)
    }
}

impl<G, F: ArgminFloat> AdaptiveBacktracking<G, Auto<F>, F> {
    /// A search with nothing to tune, the same for every problem.
    ///
    /// - Along −∇F the first trial is [spectral](FirstTrial::Spectral) and the condition
    ///   nonmonotone, so the cost may rise for a while: read the result from `best_param`. The very
    ///   first trial is a move of about unit length.
    /// - Along any other direction the first trial is 1, and the cost must fall.
    /// - A rejected step shrinks by quadratic interpolation.
    /// - If an acceptable step is far from the minimum of the parabola through it, that is tried too.
    ///   Conjugate gradients need nearly exact steps, so there a third of the slope may be left,
    ///   either way. A quasi-Newton step is redone only if half of the slope still descends, or four
    ///   fifths once that has stopped paying.
    ///
    /// [`AdaptiveLineSearch`](crate::AdaptiveLineSearch) is the same in the shape of More–Thuente.
    pub fn auto() -> Self {
        Self::from_core(Backtracking::untuned(Auto::new(), FirstTrial::Spectral))
    }
}

impl<C: Condition<F>, F: ArgminFloat> Backtracking<C, F> {
    /// The extensions that every `auto()` chooses, around its own condition and first trial.
    pub(crate) fn untuned(condition: C, rule: FirstTrial<F>) -> Self {
        let mut core = Self::new(condition);
        core.settings.first_trial = rule;
        core.settings.is_auto = true;
        core.extensions = Extensions::AUTO;
        core
    }
}
