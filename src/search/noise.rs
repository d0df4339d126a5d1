//! What a change in the cost must exceed to mean something.

use super::{Norms, Trial};
use crate::base::check::float;
use argmin::core::ArgminFloat;

/// A cost is unbounded once its size passes both this number and this power of the largest float.
const HUGE_COST: f64 = 1e20;
const HUGE_POWER: f64 = 0.75;
/// The error of a few operations, in multiples of ε.
const FEW_ROUNDINGS: f64 = 4.0;
/// The error of a long sum, in multiples of [`rounding`]. Errors add up as a random walk, so this allows 64² terms.
const LONG_SUM: f64 = 64.0;
/// The error that x may have from the steps that led to it, in multiples of [`rounding`].
const ERROR_IN_X: f64 = 16.0;
/// The share of the cost that a fit of very exact data can lose to cancellation.
const GENEROUS_SHARE: f64 = 1e-11;
/// The share of a run's progress that no user would miss.
const NEGLIGIBLE_SHARE: f64 = 1e-8;
/// The relative distance in x that counts as near. It is the root of `NEGLIGIBLE_SHARE`, as the cost
/// near a minimum grows with the square of the distance.
const NEAR_SHARE: f64 = 1e-4;
/// A decrease must be this many times the cost's rounding before a trial can show it.
const RESOLUTION: f64 = 4.0;

/// The error of a cost that takes a few operations.
pub(crate) fn rounding<F: ArgminFloat>(cost: F) -> F {
    float::<F>(FEW_ROUNDINGS) * F::epsilon() * cost.abs()
}

/// The error of a cost that sums thousands of terms. It is assumed until a scan measures more.
pub(crate) fn assumed<F: ArgminFloat>(cost: F) -> F {
    float::<F>(LONG_SUM) * rounding(cost)
}

/// The error of a sum of squares whose residuals are thousands of times smaller than the data. Only a
/// condition that checks the slope as well can afford to forgive this much.
pub(crate) fn generous<F: ArgminFloat>(cost: F) -> F {
    (float::<F>(GENEROUS_SHARE) * cost.abs()).max(assumed(cost))
}

/// The `assumed` error, with the error of rounding x itself, which remains where the cost is 0.
pub(crate) fn at_point<F: ArgminFloat>(cost: F, norms: Norms<F>) -> F {
    assumed(cost) + float::<F>(ERROR_IN_X) * rounding(norms.param * norms.gradient)
}

/// What is too small to matter once the cost has fallen by `progress`: eight digits, or all.
pub(crate) fn beside<F: ArgminFloat>(progress: F) -> F {
    rounding(progress).max(progress * float(NEGLIGIBLE_SHARE))
}

/// A relative distance in x that a user would call near.
pub(crate) fn near<F: ArgminFloat>() -> F {
    F::epsilon().sqrt().max(float(NEAR_SHARE))
}

/// ε^⅔: a relative change that is far above rounding, and far below any nonlinearity.
#[inline]
pub(crate) fn epsilon_two_thirds<F: ArgminFloat>() -> F {
    // Written out, since `powf` would show in the time of a small iteration.
    let is_single = F::epsilon() > float(f64::EPSILON);
    float(if is_single { 2.422_181_7e-5 } else { 3.666_852_862_501_036e-11 })
}

/// Whether `cost` marks the outside of the domain, as some problems do with a huge value. `inside`
/// is a cost within it, which has fallen by `progress` since the run began.
pub(crate) fn is_outside<F: ArgminFloat>(cost: F, inside: F, progress: F) -> bool {
    let usual = inside.abs() + progress + F::one();
    !(cost.is_finite() && cost - inside < usual / F::epsilon().sqrt())
}

/// Whether a falling cost is about to overflow.
pub(crate) fn is_unbounded<F: ArgminFloat>(cost: F) -> bool {
    -cost > float(HUGE_COST) && -cost > F::max_value().powf(float(HUGE_POWER))
}

impl<F: ArgminFloat> Trial<F> {
    /// Whether the cost may have failed to fall only because of the assumed noise.
    pub(crate) fn lost_in_noise(&self) -> bool {
        self.expected <= assumed(self.start_cost) && self.rise().abs() <= assumed(self.start_cost)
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
        let slight = self.expected <= beside(promised.min(self.start_cost.abs()));
        slight || self.exhausts(promised) || self.lost_in_noise()
    }
}
