use super::Penalty;
use crate::Vector;
use crate::check::{float, non_negative};
use crate::vector::{dot, sum};
use argmin::core::{ArgminFloat, Error};

/// The Lasso penalty λ‖x‖₁. Its proximal operator is the soft threshold, whose zeros are exact.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct L1<F> {
    lambda: F,
}

impl<F: ArgminFloat> L1<F> {
    /// `lambda` is in [0, ∞).
    pub fn new(lambda: F) -> Result<Self, Error> {
        Ok(Self { lambda: non_negative("lambda", lambda)? })
    }
}

impl<P: Vector<F>, F: ArgminFloat> Penalty<P, F> for L1<F> {
    fn value(&self, x: &P) -> F {
        self.lambda * sum(x.entries().map(|x| x.abs()))
    }

    fn prox(&self, x: &mut P, step: F) -> Result<(), Error> {
        let threshold = step * self.lambda;
        x.entries_mut().for_each(|x| *x = *x - x.max(-threshold).min(threshold));
        Ok(())
    }
}

/// The elastic net λ₁‖x‖₁ + (λ₂/2)‖x‖².
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct ElasticNet<F> {
    l1: L1<F>,
    l2: F,
}

impl<F: ArgminFloat> ElasticNet<F> {
    /// `l1` and `l2` are in [0, ∞).
    pub fn new(l1: F, l2: F) -> Result<Self, Error> {
        Ok(Self { l1: L1 { lambda: non_negative("l1", l1)? }, l2: non_negative("l2", l2)? })
    }
}

impl<P: Vector<F>, F: ArgminFloat> Penalty<P, F> for ElasticNet<F> {
    fn value(&self, x: &P) -> F {
        self.l1.value(x) + float::<F>(0.5) * self.l2 * dot(x, x)
    }

    fn prox(&self, x: &mut P, step: F) -> Result<(), Error> {
        self.l1.prox(x, step)?;
        x.entries_mut().for_each(|x| *x = *x / (F::one() + step * self.l2));
        Ok(())
    }
}
