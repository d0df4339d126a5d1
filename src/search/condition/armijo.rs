use super::{Condition, Trial};
use crate::base::check::fraction;
use argmin::core::{ArgminFloat, Error};

/// The Armijo condition of sufficient decrease, F(x + αd) ≤ F(x) + cα⟨∇F, d⟩.
///
/// Its violation is v = (F(x + αd) − F(x)) / (cα⟨∇F, d⟩), and its adaptive factor
/// ρ(1 − c) / (1 − cv). With ρ(1 − c) = ½ that is quadratic interpolation.
///
/// # References
///
/// L. Armijo, "Minimization of functions having Lipschitz continuous first partial derivatives",
/// Pacific Journal of Mathematics 16, 1966.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct Armijo<F> {
    pub(crate) c: F,
}

impl<F: ArgminFloat> Armijo<F> {
    /// `c` is in (0, 1). The paper takes 1e-4 for gradient descent and Adagrad, and ½ for AGD.
    pub fn new(c: F) -> Result<Self, Error> {
        Ok(Self { c: fraction("c", c)? })
    }

    /// The violation with `reference` in place of F(x).
    pub(crate) fn violation_from(&self, reference: F, trial: &Trial<F>) -> F {
        // In the paper's order: its Rosenbrock row is sensitive to the last bit.
        (trial.cost - reference) / (self.c * trial.step * trial.slope)
    }
}

impl<F: ArgminFloat> Condition<F> for Armijo<F> {
    fn violation(&self, trial: &Trial<F>) -> F {
        self.violation_from(trial.start_cost, trial)
    }

    fn factor(&self, violation: F, rho: F) -> F {
        rho * (F::one() - self.c) / (F::one() - self.c * violation)
    }
}
