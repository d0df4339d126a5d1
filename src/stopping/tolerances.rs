//! What counts as negligible. Each threshold is a share of the cost or of a variable, so that a change
//! of units moves it along.

use crate::Vector;
use crate::base::check::float;
use crate::curvature::Sizes;
use crate::search::noise::{self, epsilon_two_thirds};
use argmin::core::ArgminFloat;

/// A gain is negligible if gain ≤ 1e-8 × scale. The last Newton step then leaves about its square.
const NEGLIGIBLE_GAIN: f64 = 1e-8;
/// The cost has vanished if |cost| < 1e-10 × its fall so far.
const VANISHED_COST: f64 = 1e-10;
/// Once the cost has vanished, a step is negligible if it changes no variable by over this share.
const NEGLIGIBLE_STEP: f64 = 1e-6;
/// A variable that tends to 0 never has a negligible step, and so is measured by this share of its
/// largest value.
const LEAST_SIZE: f64 = 1e-2;
/// At a singular root the variables have only the fourth root of the cost's digits. So once the cost is
/// under ε² of its fall, they are measured by this multiple of their largest values.
const LEAST_SIZE_AT_ROUNDING: f64 = 100.0;
/// A fall in cost is clear if it is over this many times the noise, of which only a sample is known.
const CLEAR_OF_NOISE: f64 = 3.0;
/// A difference of the gradient is sized for a scale of at least 1e-6 × |cost|, however little the
/// run has gained, since a gradient's noise grows with the cost.
const LEAST_PROBED_SCALE: f64 = 1e-6;
/// Near a cost of 0, the step s of a difference of the gradient has sᵀHs ≥ 1e-4 × |cost|, or it would
/// drown in the rounding of x.
const RISE_NEAR_ZERO: f64 = 1e-4;
/// The step s of a difference of the gradient has sᵀHs ≥ 100 × noise, so that noise moves the curvature
/// by about 1 %.
const RISE_OVER_NOISE: f64 = 100.0;

/// What a run is to achieve.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Goal<F> {
    /// A gain that is negligible beside the cost.
    NegligibleGain,
    /// A negligible gain, but the run goes on until its gradient is tiny or its cost stagnates. That suits a
    /// solver that is nearly Newton's method, whose last digits cost next to nothing.
    LastDigits,
    /// The user's tolerance on the gain.
    Gain(F),
    /// The user's tolerance on the gradient's norm. Nothing but rounding ends the run short of it.
    Gradient,
    /// The user's tolerance on the gradient's norm, or this one on the gain, whichever is met first.
    GradientOrGain(F),
}

impl<F> Goal<F> {
    pub fn with_gain(self, gain: F) -> Self {
        if self.has_gradient() { Self::GradientOrGain(gain) } else { Self::Gain(gain) }
    }

    pub fn with_gradient(self) -> Self {
        match self {
            Self::Gain(gain) | Self::GradientOrGain(gain) => Self::GradientOrGain(gain),
            _ => Self::Gradient,
        }
    }

    /// Whether the user has set a tolerance on the gradient.
    pub fn has_gradient(&self) -> bool {
        matches!(self, Self::Gradient | Self::GradientOrGain(_))
    }

    /// Whether the user has set a tolerance on the gain.
    pub fn has_gain(&self) -> bool {
        matches!(self, Self::Gain(_) | Self::GradientOrGain(_))
    }

    /// Whether the run goes on, past a negligible gain, until its gradient is small or its cost stagnates.
    pub fn waits_for_gradient(&self) -> bool {
        matches!(self, Self::LastDigits | Self::Gradient)
    }
}

/// The thresholds at one point of a run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tolerances<F> {
    pub(super) goal: Goal<F>,
    /// The cost's absolute value.
    pub(super) cost: F,
    /// How far the cost has fallen since the start.
    pub(super) progress: F,
    /// The cost's noise beyond rounding, or 0 if none was measured.
    pub(super) noise: F,
}

impl<F: ArgminFloat> Tolerances<F> {
    /// What gains are compared with: the cost, or the progress if that is less. A constant added to
    /// the cost then makes the rule no looser.
    pub(super) fn scale(&self) -> F {
        self.progress.max(noise::assumed(self.cost)).min(self.cost)
    }

    /// The largest gain that is negligible.
    pub fn negligible_gain(&self) -> F {
        let least = self.scale() * F::epsilon().powi(2);
        match self.goal {
            Goal::NegligibleGain | Goal::LastDigits => self.scale() * float(NEGLIGIBLE_GAIN),
            Goal::Gain(gain) | Goal::GradientOrGain(gain) => gain.max(least),
            Goal::Gradient => least,
        }
    }

    /// The gain under which a search may give up. A run that waits for its gradient needs every gain.
    pub fn least_gain_sought(&self) -> F {
        if self.goal.waits_for_gradient() { F::zero() } else { self.negligible_gain() }
    }

    /// The least fall in cost that is neither negligible nor noise.
    pub(super) fn clear_gain(&self) -> F {
        self.negligible_gain()
            .max(noise::assumed(self.cost))
            .max(self.noise * float(CLEAR_OF_NOISE))
    }

    /// Whether `amount` is next to nothing beside the cost's fall so far.
    pub(super) fn has_vanished(&self, amount: F) -> bool {
        amount < self.vanishing()
    }

    fn vanishing(&self) -> F {
        self.progress * float::<F>(VANISHED_COST).max(F::epsilon())
    }

    /// The thresholds by which a fall is clear only if it takes a cost that has vanished well under 0.
    pub(super) fn beyond_zero(&self) -> Self {
        Self { noise: self.noise.max(self.vanishing()), ..*self }
    }

    /// The largest share of a variable by which a negligible step changes it.
    pub(super) fn negligible_step(&self) -> F {
        let rounding = noise::rounding(F::one());
        match self.goal {
            Goal::NegligibleGain | Goal::LastDigits => rounding.max(float(NEGLIGIBLE_STEP)),
            _ => rounding,
        }
    }

    /// The largest share of a variable of `x` by which a `step` changes it. The verdict needs that
    /// only once the cost has vanished, and it is ∞ before.
    pub(super) fn step_share(&self, x: &impl Vector<F>, step: &[F], sizes: &Sizes) -> F {
        if !self.has_vanished(self.cost) {
            return F::infinity();
        } else if self.cost < F::min_positive_value().sqrt() {
            // A cost such as exp(−x) has no last step, and its gradient's square is about to underflow.
            return F::zero();
        }
        // After a far start the largest value would mislead, so the cost must have fallen as a
        // parabola does over that whole way.
        let least = if self.cost < self.progress * F::epsilon().powi(2) {
            float(LEAST_SIZE_AT_ROUNDING)
        } else if self.cost < self.progress * float((NEGLIGIBLE_STEP * LEAST_SIZE).powi(2)) {
            float(LEAST_SIZE)
        } else {
            F::zero()
        };
        let share = |(at, (&x, &step)): (usize, (&F, &F))| {
            step.abs() / x.abs().max(least * sizes.largest(at, x))
        };
        x.entries().zip(step).enumerate().map(share).fold(F::zero(), F::max)
    }

    /// The noise that would change nothing in the test.
    pub(super) fn harmless_noise(&self) -> F {
        self.probe_rise().max(noise::assumed(self.cost))
    }

    /// The rise sᵀHs that a difference of the gradient aims at.
    pub fn probe_rise(&self) -> F {
        let scale = self.scale().max(self.cost * float(LEAST_PROBED_SCALE));
        let near_zero = (self.cost * float(RISE_NEAR_ZERO)).min(self.progress * F::epsilon());
        (epsilon_two_thirds::<F>() * scale).max(near_zero).max(self.noise * float(RISE_OVER_NOISE))
    }
}
