use super::{Penalty, indicator, rounding, safe_norm};
use crate::Vector;
use crate::base::check::positive;
use argmin::core::{ArgminFloat, Error};

/// The constraint ‖x‖₂ ≤ r. A point within rounding of the ball counts as inside.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct L2Ball<F> {
    radius: F,
}

impl<F: ArgminFloat> L2Ball<F> {
    /// `radius` is in (0, ∞).
    pub fn new(radius: F) -> Result<Self, Error> {
        Ok(Self { radius: positive("radius", radius)? })
    }
}

impl<P: Vector<F>, F: ArgminFloat> Penalty<P, F> for L2Ball<F> {
    fn value(&self, x: &P) -> F {
        indicator(safe_norm(|| x.entries().copied()) <= self.radius + rounding(x, self.radius))
    }

    fn prox(&self, x: &mut P, _step: F) -> Result<(), Error> {
        let norm = safe_norm(|| x.entries().copied());
        if norm > self.radius {
            x.entries_mut().for_each(|x| *x = *x / norm * self.radius);
        }
        Ok(())
    }
}
