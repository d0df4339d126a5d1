//! What a change in the cost must exceed to mean something.

use crate::base::check::{float, to_f64};
use argmin::core::ArgminFloat;

/// A cost is unbounded once its size passes both this number and this power of the largest float.
const HUGE_COST: f64 = 1e20;
const HUGE_POWER: f64 = 0.75;
/// The error of a few operations, in multiples of ε.
const FEW_ROUNDINGS: f64 = 4.0;
/// The error of a long sum, in multiples of `rounding`. Errors add up as a random walk, so this allows 64² terms.
const LONG_SUM: f64 = 64.0;
/// The error that x may have from the steps that led to it, in multiples of `rounding`.
const ERROR_IN_X: f64 = 16.0;
/// The share of the cost that a fit of very exact data can lose to cancellation.
const GENEROUS_SHARE: f64 = 1e-11;
/// The share of a run's progress that no user would miss.
const NEGLIGIBLE_SHARE: f64 = 1e-8;
/// The relative distance in x that counts as near. It is the root of `NEGLIGIBLE_SHARE`, as the cost
/// near a minimum grows with the square of the distance.
const NEAR_SHARE: f64 = 1e-4;

/// The float type that a problem works in, for code that computes in f64 whatever that is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Precision {
    pub epsilon: f64,
    /// The least normal number, and the largest.
    pub least: f64,
    pub most: f64,
}

impl Precision {
    #[inline]
    pub fn of<F: ArgminFloat>() -> Self {
        let [epsilon, least, most] = [F::epsilon(), F::min_positive_value(), F::max_value()];
        Self { epsilon: to_f64(epsilon), least: to_f64(least), most: to_f64(most) }
    }

    #[inline]
    pub fn is_single(self) -> bool {
        self.epsilon > f64::EPSILON
    }

    /// The nearest number that the problem's type can hold.
    #[inline]
    pub fn round(self, value: f64) -> f64 {
        if self.is_single() { f64::from(value as f32) } else { value }
    }

    /// The error of a cost that takes a few operations.
    #[inline]
    pub fn rounding(self, cost: f64) -> f64 {
        FEW_ROUNDINGS * self.epsilon * cost.abs()
    }

    /// The error of a cost that sums thousands of terms. It is assumed until a scan measures more.
    #[inline]
    pub fn assumed(self, cost: f64) -> f64 {
        LONG_SUM * self.rounding(cost)
    }

    /// The `assumed` error, with the error of rounding x itself, which remains where the cost is 0. The
    /// `sensitivity` is Σ|xᵢ ∂F/∂xᵢ|, or a bound on it.
    #[inline]
    pub fn at_point(self, cost: f64, sensitivity: f64) -> f64 {
        self.assumed(cost) + ERROR_IN_X * self.rounding(sensitivity)
    }

    /// What is too small to matter once the cost has fallen by `progress`: eight digits, or all.
    #[inline]
    pub fn beside(self, progress: f64) -> f64 {
        self.rounding(progress).max(progress * NEGLIGIBLE_SHARE)
    }

    /// A relative distance in x that a user would call near.
    pub fn near(self) -> f64 {
        self.epsilon.sqrt().max(NEAR_SHARE)
    }

    /// ε^⅔: a relative change that is far above rounding, and far below any nonlinearity.
    #[inline]
    pub fn two_thirds(self) -> f64 {
        // Written out, since `powf` would show in the time of a small iteration.
        if self.is_single() { 2.422_181_7e-5 } else { 3.666_852_862_501_036e-11 }
    }

    /// Whether `cost` marks the outside of the domain, as some problems do with a huge value. `inside`
    /// is a cost within it, which has fallen by `progress` since the run began.
    #[inline]
    pub fn is_outside(self, cost: f64, inside: f64, progress: f64) -> bool {
        let usual = inside.abs() + progress + 1.0;
        !(cost.is_finite() && cost - inside < usual / self.epsilon.sqrt())
    }

    /// Whether a falling cost is about to overflow.
    #[inline]
    pub fn is_unbounded(self, cost: f64) -> bool {
        -cost > HUGE_COST && -cost > self.most.powf(HUGE_POWER)
    }
}

/// [`Precision::rounding`] in the problem's own type.
#[inline]
pub(crate) fn rounding<F: ArgminFloat>(cost: F) -> F {
    float::<F>(FEW_ROUNDINGS) * F::epsilon() * cost.abs()
}

/// [`Precision::assumed`] in the problem's own type.
#[inline]
pub(crate) fn assumed<F: ArgminFloat>(cost: F) -> F {
    float::<F>(LONG_SUM) * rounding(cost)
}

/// [`Precision::beside`] in the problem's own type.
#[inline]
pub(crate) fn beside<F: ArgminFloat>(progress: F) -> F {
    float(Precision::of::<F>().beside(to_f64(progress)))
}

/// The error of a sum of squares whose residuals are thousands of times smaller than the data. Only a
/// condition that checks the slope as well can afford to forgive this much.
pub(crate) fn generous<F: ArgminFloat>(cost: F) -> F {
    (float::<F>(GENEROUS_SHARE) * cost.abs()).max(assumed(cost))
}
