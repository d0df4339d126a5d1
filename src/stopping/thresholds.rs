//! What counts as negligible. Every threshold is a share of the cost or of a variable, so that none
//! depends on units.

use super::ending::Criterion;
use crate::base::check::float;
use crate::search::noise;
use argmin::core::ArgminFloat;

/// Up to this many variables a Hessian costs less than the run before it, in calls and in time.
pub(crate) const FEW_VARIABLES: usize = 30;
/// The share of the cost's scale under which a gain is negligible. The last Newton step then leaves
/// about its square.
const NEGLIGIBLE_GAIN: f64 = 1e-8;
/// A gradient or a gain that has shrunk by this factor shows progress, where a smaller change may be noise.
pub(super) const CLEAR_SHRINKING: f64 = 2.0;
/// The share of the run's progress under which a cost may be on its way to 0.
const VANISHED_COST: f64 = 1e-10;
/// A cost is on its way to 0 only if a Newton step would remove at least this share of it.
const VANISHING_GAIN: f64 = 0.1;
/// The share of a variable under which a step is negligible, once the cost has vanished.
const NEGLIGIBLE_STEP: f64 = 1e-6;
/// A variable that tends to 0 is measured by this share of its largest value. That would mislead
/// after a far start, so the cost must have fallen by the square of the two shares together.
const LEAST_SIZE: f64 = 1e-2;
/// Differences are sized for at least this share of the cost, however little the run has gained,
/// since a gradient's noise grows with the cost.
const LEAST_PROBED_SCALE: f64 = 1e-6;
/// Near a cost of 0 they rise by this share of it, as shorter ones would drown in the rounding of x.
const RISE_NEAR_ZERO: f64 = 1e-4;
/// They rise by at least this multiple of a noise that was measured.
const RISE_OVER_NOISE: f64 = 100.0;

/// ε^⅔: a relative change that is far above rounding, and far below any nonlinearity.
#[inline]
pub(crate) fn epsilon_two_thirds<F: ArgminFloat>() -> F {
    // Written out, since `powf` would show in the time of a small iteration.
    let is_single = F::epsilon() > float(f64::EPSILON);
    float(if is_single { 2.422_181_7e-5 } else { 3.666_852_862_501_036e-11 })
}

/// The thresholds at one point of a run.
#[derive(Clone, Copy)]
pub(crate) struct Thresholds<F> {
    /// The cost's absolute value.
    pub(super) cost: F,
    /// How far the cost has fallen since the start.
    pub(super) progress: F,
    /// Whether the user has set a tolerance on the gradient. Nothing but rounding may then end the run short of it.
    pub(super) is_strict: bool,
    /// The gain that the user calls negligible.
    pub(super) cost_tolerance: Option<F>,
    /// The noise that differences of the cost have shown beyond rounding, or 0.
    pub(super) measured_noise: F,
}

impl<F: ArgminFloat> Thresholds<F> {
    /// The test that a Newton step passes, if any. It predicts this `gain`.
    pub(super) fn criterion(&self, gain: F, is_short: impl FnOnce() -> bool) -> Option<Criterion> {
        if self.has_vanished() && gain >= self.cost * float(VANISHING_GAIN) && is_short() {
            Some(Criterion::Step)
        } else {
            (gain <= self.negligible_gain()).then_some(Criterion::Gain)
        }
    }

    /// What gains are compared with: the cost, or the progress if that is less. A constant added to
    /// the cost then makes the rule no looser.
    pub(super) fn scale(&self) -> F {
        self.progress.max(noise::assumed(self.cost)).min(self.cost)
    }

    /// The largest gain that is negligible.
    pub fn negligible_gain(&self) -> F {
        let least = self.scale() * F::epsilon().powi(2);
        match self.cost_tolerance {
            Some(tolerance) => tolerance.max(least),
            None if self.is_strict => least,
            None => self.scale() * float(NEGLIGIBLE_GAIN),
        }
    }

    /// The least fall in cost that is neither negligible nor rounding.
    pub(super) fn clear_gain(&self) -> F {
        self.negligible_gain().max(noise::assumed(self.cost))
    }

    /// Whether the cost seems to fall to 0. The gain that is left is then never negligible beside it.
    pub(super) fn has_vanished(&self) -> bool {
        self.cost < self.progress * float::<F>(VANISHED_COST).max(F::epsilon())
    }

    /// Whether the cost has fallen to where the square of its gradient underflows.
    pub(super) fn underflows(&self) -> bool {
        self.cost < F::min_positive_value().sqrt() && self.has_vanished()
    }

    /// Whether a `step` barely changes a variable `x`, whose `largest` absolute value is given.
    pub(super) fn is_negligible_step(&self, step: F, x: F, largest: F) -> bool {
        let share = if self.is_strict || self.cost_tolerance.is_some() {
            F::zero()
        } else {
            float(NEGLIGIBLE_STEP)
        };
        let may_be_zero = self.cost < self.progress * float((NEGLIGIBLE_STEP * LEAST_SIZE).powi(2));
        let least = if may_be_zero { largest * float(LEAST_SIZE) } else { F::zero() };
        step.abs() <= share.max(noise::rounding(F::one())) * x.abs().max(least)
    }

    /// The rise sᵀHs that a difference of the gradient over a step s aims at.
    pub(super) fn probe_rise(&self) -> F {
        let usual =
            epsilon_two_thirds::<F>() * self.scale().max(self.cost * float(LEAST_PROBED_SCALE));
        let usual = usual.max(self.measured_noise * float(RISE_OVER_NOISE));
        usual.max((self.cost * float(RISE_NEAR_ZERO)).min(self.progress * F::epsilon()))
    }
}
