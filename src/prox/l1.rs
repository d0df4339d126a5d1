use super::{Penalty, Separable, Term};
use crate::Vector;
use crate::base::check::{float, invalid, non_negative};
use crate::base::vector::{dot, sum};
use argmin::core::{ArgminFloat, Error};

/// The soft threshold.
fn shrink<F: ArgminFloat>(x: F, threshold: F) -> F {
    x - x.max(-threshold).min(threshold)
}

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
        x.entries_mut().for_each(|x| *x = shrink(*x, threshold));
        Ok(())
    }

    fn as_separable(&self) -> Option<&dyn Separable<F>> {
        Some(self)
    }
}

impl<F: ArgminFloat> Separable<F> for L1<F> {
    fn term(&self, _index: usize) -> Term<F> {
        Term { l1: self.lambda, ..Term::default() }
    }
}

/// Σ λᵢ|xᵢ|. A weight of 0 leaves its entry free, as an intercept should be.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct WeightedL1<F> {
    weights: Vec<F>,
}

impl<F: ArgminFloat> WeightedL1<F> {
    /// One weight for each entry, in [0, ∞).
    pub fn new(weights: impl IntoIterator<Item = F>) -> Result<Self, Error> {
        let weights = Vec::from_iter(weights);
        let is_bad = |weight: &F| !(weight.is_finite() && *weight >= F::zero());
        if let Some(index) = weights.iter().position(is_bad) {
            non_negative(&format!("weight {index}"), weights[index])?;
        }
        Ok(Self { weights })
    }
}

impl<P: Vector<F>, F: ArgminFloat> Penalty<P, F> for WeightedL1<F> {
    fn value(&self, x: &P) -> F {
        if x.entries().count() != self.weights.len() {
            return F::infinity();
        }
        sum(x.entries().zip(&self.weights).map(|(x, &weight)| weight * x.abs()))
    }

    fn prox(&self, x: &mut P, step: F) -> Result<(), Error> {
        let weight_count = self.weights.len();
        let entries = x.entries().count();
        if weight_count != entries {
            return Err(invalid(format!(
                "there are {weight_count} weights, but x has {entries} entries"
            )));
        }
        x.entries_mut().zip(&self.weights).for_each(|(x, &weight)| *x = shrink(*x, step * weight));
        Ok(())
    }

    fn as_separable(&self) -> Option<&dyn Separable<F>> {
        Some(self)
    }
}

impl<F: ArgminFloat> Separable<F> for WeightedL1<F> {
    fn term(&self, index: usize) -> Term<F> {
        Term { l1: self.weights.get(index).copied().unwrap_or(F::zero()), ..Term::default() }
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

    fn as_separable(&self) -> Option<&dyn Separable<F>> {
        Some(self)
    }
}

impl<F: ArgminFloat> Separable<F> for ElasticNet<F> {
    fn term(&self, index: usize) -> Term<F> {
        Term { l2: self.l2, ..self.l1.term(index) }
    }
}
