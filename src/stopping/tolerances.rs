//! What counts as negligible. Each threshold is a share of the cost or of a variable, so that a change
//! of units moves it along.

use crate::base::noise::Precision;
use crate::curvature::Effort;
use crate::site::Sizes;

/// A gain is negligible if gain ≤ 1e-8 × scale. The last Newton step then leaves about its square.
pub(super) const NEGLIGIBLE_GAIN: f64 = 1e-8;
/// The cost has vanished if |cost| < 1e-10 × its fall so far.
const VANISHED_COST: f64 = 1e-10;
/// Once the cost has vanished, a step is negligible if it changes no variable by over this share. It is so
/// small since a variable may lie millions of its own scales from 0.
const NEGLIGIBLE_STEP: f64 = 1e-9;
/// The share of a Newton step that the next one is expected to have.
pub(super) const CONTRACTION: f64 = 1e-3;
/// A variable that tends to 0 never has a negligible step. Once it is under this share of its largest
/// value, it is measured by that share.
const LEAST_SIZE: f64 = 1e-2;
/// At a singular root the variables have only the fourth root of the cost's digits. So once the cost is
/// under ε² of its fall, such a variable is measured by this multiple of its largest value.
const LEAST_SIZE_AT_ROUNDING: f64 = 1e5;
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
/// A second difference of the cost loses more digits, and rises this many times as far.
const RISE_BY_COSTS: f64 = 100.0;

/// A second difference of the cost is sized for a scale of at least this share of it, to stand clear of its rounding.
const LEAST_SCALE_BY_COSTS: f64 = 0.02;
/// A test that fails is paid for twice. So it waits until a model expects this share of the user's tolerance,
/// and that share of the fall so far, where the cost is a parabola.
const EXPECTED_OF_TOLERANCE: f64 = 1e-2;
const EXPECTED_OF_FALL: f64 = 1e-5;

/// What a run is to achieve.
#[derive(Clone, Copy, Debug, PartialEq)]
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
    pub fn map<G>(self, convert: impl FnOnce(F) -> G) -> Goal<G> {
        match self {
            Self::NegligibleGain => Goal::NegligibleGain,
            Self::LastDigits => Goal::LastDigits,
            Self::Gain(gain) => Goal::Gain(convert(gain)),
            Self::Gradient => Goal::Gradient,
            Self::GradientOrGain(gain) => Goal::GradientOrGain(convert(gain)),
        }
    }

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
pub(crate) struct Tolerances {
    pub(super) goal: Goal<f64>,
    /// The cost's absolute value.
    pub(super) cost: f64,
    /// How far the cost has fallen since the start.
    pub(super) progress: f64,
    /// What stands in for that fall after a start near the minimum, or 0.
    pub(super) assumed_fall: f64,
    /// How far the cost must rise over a short move, if that fall is to be believed.
    pub(super) assumed_rise: f64,
    /// Whether the cost at that start had already vanished beside it.
    pub(super) has_begun_at_zero: bool,
    /// The least gain that differences of the cost can show, or 0 if the gradient has another source.
    pub(super) least_gain: f64,
    /// The cost's noise beyond rounding, or 0 if none was measured.
    pub(super) noise: f64,
    pub(super) precision: Precision,
}

impl Tolerances {
    pub(super) fn new(goal: Goal<f64>, cost: f64, progress: f64, precision: Precision) -> Self {
        Self {
            goal,
            cost,
            progress,
            assumed_fall: 0.0,
            assumed_rise: 0.0,
            has_begun_at_zero: false,
            least_gain: 0.0,
            noise: 0.0,
            precision,
        }
    }

    /// The same for a gradient from differences of the cost.
    pub(super) fn by_costs(self) -> Self {
        Self { least_gain: self.precision.assumed(self.cost), ..self }
    }

    /// What a solver's own model must meet before the test for convergence is worth its price.
    pub fn before_test(self) -> Self {
        let usual = self.scale() * NEGLIGIBLE_GAIN;
        let stricter = |gain: f64| {
            (gain * EXPECTED_OF_TOLERANCE)
                .min(self.progress * EXPECTED_OF_FALL)
                .max(usual)
                .min(gain)
        };
        Self { goal: self.goal.map(stricter), ..self }
    }

    /// What gains are compared with: the cost, or the progress if that is less. A constant added to
    /// the cost then makes the rule no looser.
    #[inline]
    pub(super) fn scale(&self) -> f64 {
        self.progress.max(self.assumed_fall).max(self.precision.assumed(self.cost)).min(self.cost)
    }

    /// The largest gain that is negligible.
    #[inline]
    pub fn negligible_gain(&self) -> f64 {
        let least = self.scale() * self.precision.epsilon.powi(2);
        match self.goal {
            Goal::NegligibleGain | Goal::LastDigits => {
                (self.scale() * NEGLIGIBLE_GAIN).max(self.least_gain)
            }
            Goal::Gain(gain) | Goal::GradientOrGain(gain) => gain.max(least).max(self.least_gain),
            Goal::Gradient => least,
        }
    }

    /// The gain under which a search may give up. A run that waits for its gradient needs every gain.
    #[inline]
    pub fn least_gain_sought(&self) -> f64 {
        if self.goal.waits_for_gradient() { 0.0 } else { self.before_test().negligible_gain() }
    }

    /// The least fall in cost that is neither negligible nor noise.
    pub(super) fn clear_gain(&self) -> f64 {
        self.negligible_gain().max(self.clear_of_noise())
    }

    pub(super) fn clear_of_noise(&self) -> f64 {
        self.precision.assumed(self.cost).max(self.noise * CLEAR_OF_NOISE)
    }

    /// What a cost that falls to 0 is compared with.
    #[inline]
    fn fall(&self) -> f64 {
        if self.has_begun_at_zero { self.assumed_fall } else { self.progress }
    }

    /// The amount that is next to nothing beside the cost's fall so far.
    #[inline]
    pub(super) fn vanishing(&self) -> f64 {
        self.fall() * VANISHED_COST.max(self.precision.epsilon)
    }

    #[inline]
    pub(super) fn has_vanished(&self) -> bool {
        self.cost < self.vanishing()
    }

    /// The largest share of a variable by which a negligible step changes it.
    pub(super) fn negligible_step(&self) -> f64 {
        let rounding = self.precision.rounding(1.0);
        match self.goal {
            Goal::NegligibleGain | Goal::LastDigits => rounding.max(NEGLIGIBLE_STEP),
            _ => rounding,
        }
    }

    /// The largest share of a variable by which a step changes it, from the pairs of its value and its
    /// move. The verdict needs that only once the cost has vanished, and it is ∞ before.
    pub(super) fn step_share(&self, moves: impl Iterator<Item = (f64, f64)>, sizes: &Sizes) -> f64 {
        if !self.has_vanished() {
            return f64::INFINITY;
        } else if self.cost < self.precision.least.sqrt() {
            // A cost such as exp(−x) has no last step, and its gradient's square is about to underflow.
            return 0.0;
        }
        // After a far start the largest value would mislead, so the cost must have fallen as a
        // parabola does over that whole way.
        let least = if self.cost < self.fall() * self.precision.epsilon.powi(2) {
            LEAST_SIZE_AT_ROUNDING
        } else if self.cost < self.fall() * (NEGLIGIBLE_STEP / CONTRACTION * LEAST_SIZE).powi(2) {
            LEAST_SIZE
        } else {
            0.0
        };
        let share = |(at, (x, step)): (usize, (f64, f64))| {
            let largest = sizes.largest(at, x);
            step.abs()
                / if x.abs() < LEAST_SIZE * largest {
                    x.abs().max(least * largest)
                } else {
                    x.abs()
                }
        };
        moves.enumerate().map(share).fold(0.0, f64::max)
    }

    /// The rise sᵀHs that a difference aims at, if it needs `margin` times what one of the gradient does.
    pub(super) fn probe_rise(&self, margin: f64) -> f64 {
        let scale = self.scale().max(self.cost * LEAST_PROBED_SCALE);
        let most = if self.has_begun_at_zero { f64::INFINITY } else { self.cost * RISE_NEAR_ZERO };
        let near_zero = most.min(self.fall() * self.precision.epsilon);
        margin
            * near_zero.max(self.precision.two_thirds() * scale).max(self.noise * RISE_OVER_NOISE)
    }

    /// What a measurement must achieve, after a run of so many `gradients`.
    pub(super) fn effort(&self, gradients: Option<usize>) -> Effort {
        let (rise, rise_by_costs) = (self.probe_rise(1.0), self.probe_rise(RISE_BY_COSTS));
        let rise_by_costs = rise_by_costs
            .max(RISE_BY_COSTS * self.precision.two_thirds() * LEAST_SCALE_BY_COSTS * self.cost);
        Effort { gradients, rise, rise_by_costs, negligible: self.clear_gain() }
    }
}
