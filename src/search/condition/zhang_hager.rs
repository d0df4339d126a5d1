use super::{Armijo, Condition, Trial};
use crate::base::check::within;
use argmin::core::{ArgminFloat, Error};

/// The nonmonotone condition of Zhang and Hager: [`Armijo`], with a running average C of the costs
/// in place of F(x).
///
/// Q⁺ = ξQ + 1 and C⁺ = (ξQC + F(x)) / Q⁺. Where F(x) is above C, as on a hard mini-batch, F(x) serves.
///
/// # References
///
/// H. Zhang and W. W. Hager, "A nonmonotone line search technique and its application to
/// unconstrained optimization", SIAM Journal on Optimization 14, 2004.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct ZhangHager<F> {
    armijo: Armijo<F>,
    decay: F,
    keeps_peaks: bool,
    weight: F,
    average: F,
}

impl<F: ArgminFloat> ZhangHager<F> {
    /// `c` is in (0, 1). `decay` is ξ, in [0, 1]: 0 is Armijo, 1 the mean of all costs, and 0.85
    /// is usual.
    pub fn new(c: F, decay: F) -> Result<Self, Error> {
        let decay = within("decay", decay, "[0, 1]", decay >= F::zero() && decay <= F::one())?;
        Ok(Self::unchecked(Armijo::new(c)?, decay))
    }

    pub(crate) fn unchecked(armijo: Armijo<F>, decay: F) -> Self {
        Self { armijo, decay, keeps_peaks: false, weight: F::zero(), average: F::zero() }
    }

    /// Raises C itself to any F(x) above it, which is far more lenient on mini-batches.
    pub(crate) fn keeping_peaks(self) -> Self {
        Self { keeps_peaks: true, ..self }
    }
}

impl<F: ArgminFloat> Condition<F> for ZhangHager<F> {
    fn violation(&self, trial: &Trial<F>) -> F {
        self.armijo.violation_from(self.average.max(trial.start_cost), trial)
    }

    fn factor(&self, violation: F, rho: F) -> F {
        self.armijo.factor(violation, rho)
    }

    fn forget(&mut self) {
        self.weight = F::zero();
    }

    fn remember(&mut self, start_cost: F) {
        let past = self.decay * self.weight;
        self.weight = past + F::one();
        let average = (past * self.average + start_cost) / self.weight;
        self.average = if self.keeps_peaks { average.max(start_cost) } else { average };
    }
}
