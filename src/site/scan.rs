//! Why the cost does not fall along a line as the gradient predicts.
//!
//! The scan tries ever longer steps α, and looks at the *excess* of each cost over the gradient's
//! prediction. For a smooth cost with a right gradient, the excess is noise at first and then grows
//! as α². If there is a stretch where it grows as α, the cost has another slope than the gradient.

use crate::base::noise::Precision;
use argmin::core::Error;

/// Each step of the scan is this many times the one before.
const RATIO: f64 = 4.0;
/// Growth of the excess that shows curvature: well over `RATIO`, and under its square.
const CURVED: f64 = 10.0;
/// So many steps in a row must show the growth `CURVED`, since noise can for one or two.
const CURVED_STEPS: u32 = 3;
/// The assumed noise over the least that is taken for granted where the trials measure their own.
const CAUTION: f64 = 8.0;
/// One sample of the noise can fall this far short of its spread.
const SPREAD: f64 = 16.0;
/// How many steps of a forward difference away a gradient may belong, and still count as right.
const DIFFERENCE_STEPS: f64 = 8.0;
/// How many times the distance that counts as near a slight error may shift the minimum.
pub(crate) const NEARBY: f64 = 10.0;

/// The cost at one step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub step: f64,
    /// The change in the cost, and the change that the gradient predicts.
    pub rise: f64,
    pub linear: f64,
    /// Whether the step has changed x at all.
    pub has_moved: bool,
}

impl Sample {
    pub fn excess(&self) -> f64 {
        self.rise - self.linear
    }

    /// About the gain that another slope hides. A parabola's excess is four times that at its minimum.
    pub fn hidden_gain(&self) -> f64 {
        0.25 * self.excess()
    }
}

#[derive(Debug)]
pub(crate) enum Finding {
    /// The lowest of the samples is lower by more than the noise.
    Lower,
    /// The cost agrees with the gradient, and can fall by no more than this noise.
    Level { noise: f64 },
    /// The cost has another slope than the gradient, as far out as this sample.
    OtherSlope(Sample),
    /// The cost descends into the edge of its domain.
    Edge,
    /// x times the gradient overflows.
    Overflow,
}

/// The steps to try, and what to compare their costs with.
#[derive(Clone, Copy)]
pub(crate) struct Scan {
    pub precision: Precision,
    pub first_step: f64,
    pub longest_step: f64,
    /// The length of x, and of the move that a step of 1 makes.
    pub size: f64,
    pub rate: f64,
    /// The cost at the line's start, its assumed noise, and how far it has fallen since the run began.
    pub cost: f64,
    pub noise: f64,
    pub progress: f64,
    /// A gain that is of no use, even if it stands clear of the noise.
    pub negligible: f64,
}

impl Scan {
    /// Tries ever longer steps, until the cost rises as a parabola or leaves its domain.
    pub fn run(
        self,
        try_step: &mut dyn FnMut(f64) -> Result<Sample, Error>,
    ) -> Result<Finding, Error> {
        let Self { precision, rate, cost, noise: floor, progress, .. } = self;
        if !floor.is_finite() {
            return Ok(Finding::Overflow);
        }
        let reach = self.size.max(1.0);
        let longest = self.longest_step.min(reach / rate / precision.epsilon);

        let mut step = self.first_step;
        let mut seen = Vec::<Sample>::new();
        let mut lowest = None;
        let mut curved = 0;
        let mut at_edge = false;
        while step <= longest && step >= precision.least {
            let sample = try_step(step)?;
            step *= RATIO;
            if precision.is_outside(cost + sample.rise, cost, progress) {
                let gain_nearby = -sample.linear / (sample.step * rate) * precision.near() * reach;
                at_edge = gain_nearby > floor + precision.beside(progress)
                    && seen.iter().all(|sample| sample.rise <= floor);
                break;
            }
            if sample.rise < lowest.unwrap_or(-floor.max(self.negligible)) {
                lowest = Some(sample.rise);
            } else if lowest.is_some() && sample.rise >= 0.0 {
                break;
            } else if sample.has_moved {
                let before = seen.last().map_or(0.0, Sample::excess);
                let grew = before > precision.rounding(cost) && sample.excess() > before * CURVED;
                curved = if grew { curved + 1 } else { 0 };
                seen.push(sample);
                let is_parabola = curved >= CURVED_STEPS && sample.rise > floor;
                if is_parabola || sample.step * rate > reach {
                    break;
                }
            }
        }

        Ok(match (lowest, linear_excess(&seen, floor / CAUTION)) {
            (Some(_), _) => Finding::Lower,
            (None, Some(&sample)) => Finding::OtherSlope(sample),
            (None, None) if at_edge => Finding::Edge,
            (None, None) => {
                let before_parabola = &seen[..seen.len().saturating_sub(curved as usize + 1)];
                let excesses = before_parabola.iter().map(|sample| sample.excess().abs());
                Finding::Level { noise: excesses.fold(floor, f64::max) }
            }
        })
    }

    /// Whether the gradient is no more wrong at a `sample` than one from finite differences, or the cost
    /// has all but vanished. The differences take steps of √ε times `unit`.
    pub fn is_harmless(&self, sample: &Sample, unit: f64) -> bool {
        let (Self { precision, progress, .. }, distance) = (*self, sample.step * self.rate);
        let is_slight = sample.hidden_gain() <= precision.beside(progress);
        distance <= DIFFERENCE_STEPS * precision.epsilon.sqrt() * unit
            || (is_slight && distance <= NEARBY * precision.near() * self.size.max(1.0))
            || self.cost.abs() < precision.assumed(progress)
    }
}

/// The longest sample whose excess grows as α and stands clear of the noise, if any does.
///
/// Over steps of 1, 4 and 16, excesses of 1, 16 and 256 are curvature. Excesses of 1, 4 and 16 are another
/// slope, provided that the noise is well under 1.
fn linear_excess(seen: &[Sample], floor: f64) -> Option<&Sample> {
    // A step that has left the cost exactly as it was shows the cost's resolution.
    let unchanged = seen.iter().filter(|sample| sample.rise == 0.0);
    let mut noise = unchanged.map(|sample| sample.linear.abs()).fold(floor, f64::max);
    let mut longest = None;
    for samples in seen.windows(3) {
        let [near, middle, far] = [0, 1, 2].map(|at| samples[at].excess());
        // How far the first lies from the excess aα + bα² through the other two.
        let departure = near - (middle * (1.0 + RATIO) - far / RATIO) / (RATIO * RATIO);
        noise = noise.max(departure.abs() * SPREAD);
        // The term aα through the first two, at the first.
        let linear = (near * RATIO - middle / RATIO) / (RATIO - 1.0);
        if linear >= (near - linear).abs() && linear > noise {
            longest = samples.first();
        }
    }
    longest
}
