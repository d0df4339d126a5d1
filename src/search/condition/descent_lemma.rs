use super::{Condition, Trial};
use crate::base::check::float;
use argmin::core::ArgminFloat;

/// The paper's ρ for FISTA.
const DEFAULT_RHO: f64 = 1.0 / 1.1;
/// A step that was cut by more than this factor, and passes by as much, was cut too far.
const OVERSHOOT: f64 = 100.0;

/// The descent lemma, f(p) ≤ f(x) + ⟨∇f(x), p − x⟩ + ‖p − x‖² / 2α.
///
/// Its violation is v = (‖p − x‖² / 2α) / (f(p) − f(x) − ⟨∇f(x), p − x⟩), and its adaptive factor
/// ρv, with ρ = 1/1.1 and ε = 0 by default. It is for gradient and proximal-gradient steps: along
/// another direction it does not ensure descent.
///
/// Two guards keep the step from collapsing, since a monotone search would never recover:
///
/// - Near the optimum the denominator is rounding noise, so a few ε·|f| of excess are forgiven.
/// - Where f grows much faster than a quadratic, ρv can overshoot by many orders of magnitude. A
///   step that is cut more than 100 times and then meets the lemma 100 times over is lengthened
///   again. This never happens on a quadratic.
///
/// # References
///
/// A. Beck and M. Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse
/// problems", SIAM Journal on Imaging Sciences 2, 2009.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct DescentLemma;

impl<F: ArgminFloat> Condition<F> for DescentLemma {
    fn violation(&self, trial: &Trial<F>) -> F {
        let excess = trial.excess();
        if excess <= trial.rounding() {
            F::infinity()
        } else if excess <= trial.quadratic + trial.rounding() {
            (trial.quadratic / excess).max(F::one())
        } else {
            trial.quadratic / excess
        }
    }

    fn factor(&self, violation: F, rho: F) -> F {
        rho * violation
    }

    fn too_short(&self, trial: &Trial<F>) -> bool {
        let overshoot = float::<F>(OVERSHOOT);
        trial.shortest_rejected.is_some_and(|rejected| trial.step * overshoot < rejected)
            && (!trial.moved || self.violation(trial) > overshoot)
    }

    fn default_rho(&self) -> F {
        float(DEFAULT_RHO)
    }

    fn default_epsilon(&self) -> F {
        F::zero()
    }
}
