//! Whether the cost's rounding lets a trial show anything.

use super::{Norms, Trial};
use crate::base::check::{float, to_f64};
use crate::base::noise::{self, Precision};
use argmin::core::ArgminFloat;

/// A decrease must be this many times the cost's rounding before a trial can show it.
const RESOLUTION: f64 = 4.0;

impl<F: ArgminFloat> Norms<F> {
    /// The noise that is assumed of a `cost` at a point with these norms.
    pub fn noise_in(&self, cost: F) -> F {
        float(Precision::of::<F>().at_point(to_f64(cost), to_f64(self.param * self.gradient)))
    }
}

impl<F: ArgminFloat> Trial<F> {
    /// Whether the cost may have failed to fall only because of the assumed noise.
    pub(crate) fn lost_in_noise(&self) -> bool {
        self.expected <= noise::assumed(self.start_cost)
            && self.rise().abs() <= noise::assumed(self.start_cost)
    }

    /// Whether the step is too short for even an accurate cost to show its effect.
    pub(super) fn below_resolution(&self) -> bool {
        !self.moved || self.expected <= float::<F>(RESOLUTION) * self.rounding()
    }

    /// Whether shrinking further can show nothing. The second test is for a cost of exactly 0, which
    /// has no rounding error: it compares with what longer trials `promised`.
    pub(super) fn exhausts(&self, promised: F) -> bool {
        self.below_resolution() || self.expected <= F::epsilon().powi(2) * promised
    }

    /// Whether the search has come down to a step that gains nothing to speak of.
    pub(super) fn is_futile(&self, promised: F) -> bool {
        let slight = self.expected <= noise::beside(promised.min(self.start_cost.abs()));
        slight || self.exhausts(promised) || self.lost_in_noise()
    }
}
