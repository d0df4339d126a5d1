//! Whether a point has converged, given what is known of it. Nothing here evaluates the problem, and
//! nothing else says that a run has converged by its gain.

use super::Criterion;
use super::tolerances::Tolerances;

/// A cost is on its way to 0 only if a Newton step would remove at least this share of it.
const VANISHING_GAIN: f64 = 0.1;
/// Noise is small if it hides a gain ≤ 1e-7 × |cost|.
pub(super) const SMALL_NOISE: f64 = 1e-7;
/// A cost is 0 as far as can be told if it is under this many times its noise.
const ZERO_WITHIN_NOISE: f64 = 10.0;

/// What is known of a point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Evidence {
    /// How far the cost can still fall, by a model that was measured there.
    pub gain: f64,
    /// The largest share of a variable by which the next Newton step changes it, after the one that
    /// the run takes last.
    pub step_share: f64,
    /// Whether the cost was searched for the model's `gain`, and noise has hidden it.
    pub is_hidden: bool,
    /// Σ|xᵢ ∂F/∂xᵢ|. Rounding x changes the cost by about ε times this.
    pub sensitivity: f64,
    /// The noise that has hidden the gain, if that was seen, and the step is short or the cost has vanished.
    pub noise_near_zero: f64,
}

impl Evidence {
    /// The evidence of a model alone, with no search of the cost.
    pub fn of_model(gain: f64, step_share: f64) -> Self {
        Self { gain, step_share, is_hidden: false, sensitivity: 0.0, noise_near_zero: 0.0 }
    }
}

/// The criterion by which the point has converged, or `None` if it has not.
pub(crate) fn verdict(evidence: &Evidence, tolerances: &Tolerances) -> Option<Criterion> {
    let Evidence { gain, step_share, is_hidden, sensitivity, noise_near_zero } = *evidence;
    let cost = tolerances.cost;

    // A cost that only passes through 0 has a gain that has not vanished with it.
    let falls_to_zero = cost.max(gain) < tolerances.vanishing() && gain >= cost * VANISHING_GAIN;
    let is_small = gain <= tolerances.precision.assumed(cost + sensitivity).max(cost * SMALL_NOISE);
    // Terms that have cancelled to 0 keep the rounding of their size.
    let is_zero = cost <= noise_near_zero * ZERO_WITHIN_NOISE && noise_near_zero > 0.0;

    if falls_to_zero && step_share <= tolerances.negligible_step() {
        Some(Criterion::Step)
    } else if gain <= tolerances.negligible_gain() {
        Some(Criterion::Gain)
    } else if is_hidden && (is_small || is_zero) {
        Some(Criterion::Noise)
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::super::tolerances::Goal::{self, *};
    use super::*;
    use crate::base::noise::Precision;

    const LONG: f64 = f64::INFINITY;
    const GAIN: Option<Criterion> = Some(Criterion::Gain);
    const STEP: Option<Criterion> = Some(Criterion::Step);
    const NOISE: Option<Criterion> = Some(Criterion::Noise);

    fn at(cost: f64, progress: f64, goal: Goal<f64>) -> Tolerances {
        Tolerances::new(goal, cost, progress, Precision::of::<f64>())
    }

    fn hidden(gain: f64, sensitivity: f64) -> Evidence {
        Evidence { gain, step_share: LONG, is_hidden: true, sensitivity, noise_near_zero: 0.0 }
    }

    /// The thresholds are those that `Criterion` documents.
    #[test]
    fn the_verdict_follows_the_table() {
        let model = Evidence::of_model;
        let usual = at(100.0, 1e3, NegligibleGain);
        let vanished = at(1e-20, 1.0, NegligibleGain);
        let table = [
            ("a gain under 1e-8 of the cost", model(0.9e-6, LONG), usual, GAIN),
            ("a gain over that", model(1.1e-6, LONG), usual, None),
            ("a short step alone", model(1.0, 0.0), usual, None),
            ("an offset loosens nothing", model(1e-7, LONG), at(1e9, 1.0, NegligibleGain), None),
            (
                "a gain under 1e-8 of the fall",
                model(0.9e-8, LONG),
                at(1e6, 1.0, NegligibleGain),
                GAIN,
            ),
            ("no gain at the start", model(0.0, LONG), at(0.0, 0.0, NegligibleGain), GAIN),
            ("a gain at the start", model(1e-9, LONG), at(1.0, 0.0, NegligibleGain), None),
            ("a gain that is unknown", model(f64::INFINITY, 0.0), vanished, None),
            ("a gain that is NaN", model(f64::NAN, 0.0), vanished, None),
            ("a cost that falls to 0", model(1e-20, 0.9e-9), vanished, STEP),
            ("the same with a long step", model(1e-20, 1.1e-9), vanished, None),
            ("a tiny cost that stays", model(1e-22, 1e-12), vanished, None),
            ("a tiny minimum", model(1e-29, 1e-12), vanished, GAIN),
            (
                "a cost that passes through 0",
                model(2.0, 1e-12),
                at(0.0, 27.5, NegligibleGain),
                None,
            ),
            ("a hidden gain under 1e-7", hidden(0.9e-5, 0.0), usual, NOISE),
            ("a hidden gain over that", hidden(1.1e-5, 0.0), usual, None),
            ("the same gain, not searched for", model(0.9e-5, LONG), usual, None),
            ("the rounding of x", hidden(1e-3, 1e11), usual, NOISE),
            (
                "the rounding of terms that cancel",
                Evidence { noise_near_zero: 1e-14, ..hidden(1e-14, 0.0) },
                vanished,
                NOISE,
            ),
            ("the same, if no noise was seen", hidden(1e-14, 0.0), vanished, None),
            ("the user's gain", model(0.9e-2, LONG), at(100.0, 1e3, Gain(1e-2)), GAIN),
            ("more than the user's gain", model(1.1e-9, LONG), at(100.0, 1e3, Gain(1e-9)), None),
            ("a gradient is asked for", model(1e-20, LONG), at(100.0, 1e3, Gradient), None),
            ("or a gain", model(1e-20, LONG), at(100.0, 1e3, GradientOrGain(1e-9)), GAIN),
            ("a step under a tolerance", model(1e-20, 1e-12), at(1e-20, 1.0, Gradient), None),
            ("rounding under a tolerance", hidden(1e-13, 0.0), at(100.0, 1e3, Gradient), NOISE),
        ];
        for (name, evidence, tolerances, expected) in table {
            assert_eq!(verdict(&evidence, &tolerances), expected, "{name}");
        }
    }
}
