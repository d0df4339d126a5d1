use super::{Armijo, Condition, Trial};
use crate::base::check::{float, within};
use argmin::core::{ArgminFloat, Error};

/// The Goldstein conditions, (1 − c)α⟨∇F, d⟩ ≤ F(x + αd) − F(x) ≤ cα⟨∇F, d⟩.
///
/// The right side is [`Armijo`]. The left side rules out short steps: the search doubles them, and
/// bisects once it has seen a step of each kind. Where no step meets both sides, as on a linear
/// stretch, it returns one that meets the right side.
///
/// # References
///
/// A. A. Goldstein, "On steepest descent", SIAM Journal on Control 3, 1965.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct Goldstein<F> {
    armijo: Armijo<F>,
}

impl<F: ArgminFloat> Goldstein<F> {
    /// `c` is in (0, ½).
    pub fn new(c: F) -> Result<Self, Error> {
        let c = within("c", c, "(0, 0.5)", c > F::zero() && c < float(0.5))?;
        Ok(Self { armijo: Armijo { c } })
    }
}

impl<F: ArgminFloat> Condition<F> for Goldstein<F> {
    fn violation(&self, trial: &Trial<F>) -> F {
        self.armijo.violation(trial)
    }

    fn factor(&self, violation: F, rho: F) -> F {
        self.armijo.factor(violation, rho)
    }

    fn too_short(&self, trial: &Trial<F>) -> bool {
        !trial.below_resolution() && trial.rise() < (F::one() - self.armijo.c) * trial.linear()
    }
}
