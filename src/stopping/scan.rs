//! Why the cost does not fall along a line as the gradient predicts.
//!
//! The scan tries ever longer steps α, and looks at the *excess* of each cost over the gradient's
//! prediction. For a smooth cost with a right gradient, the excess is noise at first and then grows
//! as α². If there is a stretch where it grows as α, the cost has another slope than the gradient.

use crate::Trial;
use crate::base::check::float;
use crate::search::{Path, TrialPoint, noise};
use argmin::core::{ArgminFloat, Error};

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
pub(super) const NEARBY: f64 = 10.0;

pub(super) enum Finding<P, F> {
    /// A point whose cost is lower by more than the noise.
    Lower(TrialPoint<P, F>),
    /// The cost agrees with the gradient, and can fall by no more than this noise.
    Level { noise: F },
    /// The cost has another slope than the gradient, as far out as this trial.
    OtherSlope(Trial<F>),
    /// The cost descends into the edge of its domain.
    Edge,
    /// x times the gradient overflows.
    Overflow,
}

/// The steps to try, and what to compare their costs with.
pub(super) struct Scan<F> {
    pub first_step: F,
    pub longest_step: F,
    /// The cost at the line's start, and how far it has fallen since the run began.
    pub cost: F,
    pub progress: F,
    /// A gain that is of no use, even if it stands clear of the noise.
    pub negligible: F,
}

/// Tries ever longer steps along the `line`, until the cost rises as a parabola or leaves its domain.
pub(super) fn scan<P, F: ArgminFloat>(
    line: &mut dyn Path<P, F>,
    Scan { first_step, longest_step, cost, progress, negligible }: Scan<F>,
) -> Result<Finding<P, F>, Error> {
    let norms = line.norms();
    let floor = noise::at_point(cost, norms);
    if !floor.is_finite() {
        return Ok(Finding::Overflow);
    }
    let reach = norms.param.max(F::one());
    let longest = longest_step.min(reach / norms.direction / F::epsilon());

    let mut step = first_step;
    let mut seen = Vec::<Trial<F>>::new();
    let mut lowest = None::<TrialPoint<P, F>>;
    let mut curved = 0;
    let mut at_edge = false;
    while step <= longest && step.is_normal() {
        let tried = line.try_step(step, None)?;
        let trial = tried.trial;
        step = step * float(RATIO);
        if noise::is_outside(trial.cost, cost, progress) {
            let gain_nearby = trial.expected / trial.distance() * noise::near::<F>() * reach;
            at_edge = gain_nearby > floor + noise::beside(progress)
                && seen.iter().all(|trial| trial.rise() <= floor);
            break;
        }
        let to_beat = lowest.as_ref().map_or(cost - floor.max(negligible), TrialPoint::cost);
        if trial.cost < to_beat {
            lowest = Some(tried);
        } else if lowest.is_some() && trial.rise() >= F::zero() {
            break;
        } else if trial.moved {
            let before = seen.last().map_or(F::zero(), Trial::excess);
            let grew = before > trial.rounding() && trial.excess() > before * float(CURVED);
            curved = if grew { curved + 1 } else { 0 };
            seen.push(trial);
            let is_parabola = curved >= CURVED_STEPS && trial.rise() > floor;
            if is_parabola || trial.distance() > reach {
                break;
            }
        }
    }

    Ok(match (lowest, linear_excess(&seen, floor / float(CAUTION))) {
        (Some(lowest), _) => Finding::Lower(lowest),
        (None, Some(&trial)) => Finding::OtherSlope(trial),
        (None, None) if at_edge => Finding::Edge,
        (None, None) => {
            let before_parabola = &seen[..seen.len().saturating_sub(curved as usize + 1)];
            let excesses = before_parabola.iter().map(|trial| trial.excess().abs());
            Finding::Level { noise: excesses.fold(floor, F::max) }
        }
    })
}

/// The longest trial whose excess grows as α and stands clear of the noise, if any does.
///
/// Over steps of 1, 4 and 16, excesses of 1, 16 and 256 are curvature. Excesses of 1, 4 and 16 are another
/// slope, provided that the noise is well under 1.
fn linear_excess<F: ArgminFloat>(seen: &[Trial<F>], floor: F) -> Option<&Trial<F>> {
    let mut noise = seen.iter().map(resolution).fold(floor, F::max);
    let mut longest = None;
    for trials in seen.windows(3) {
        noise = noise.max(departure_from_parabola(trials) * float(SPREAD));
        if linear_part(trials) > noise {
            longest = trials.first();
        }
    }
    longest
}

/// The term aα of the excess aα + bα² through two trials, at the first, if it is the larger term.
fn linear_part<F: ArgminFloat>(trials: &[Trial<F>]) -> F {
    let ratio = float::<F>(RATIO);
    let near = trials[0].excess();
    let far = trials[1].excess();
    let linear = (near * ratio - far / ratio) / (ratio - F::one());
    if linear >= (near - linear).abs() { linear } else { F::zero() }
}

/// How far the first of three trials lies from the excess aα + bα² through the other two.
fn departure_from_parabola<F: ArgminFloat>(trials: &[Trial<F>]) -> F {
    let ratio = float::<F>(RATIO);
    let [near, middle, far] = [0, 1, 2].map(|at| trials[at].excess());
    (near - (middle * (F::one() + ratio) - far / ratio) / (ratio * ratio)).abs()
}

/// The expected decrease if it left the cost exactly as it was, which shows the cost's resolution.
fn resolution<F: ArgminFloat>(trial: &Trial<F>) -> F {
    if trial.cost == trial.start_cost { trial.expected } else { F::zero() }
}

/// Whether the gradient is no more wrong at `trial` than one from finite differences, or the cost has
/// all but vanished. x has this `size`, and the differences take steps of √ε times `unit`.
pub(super) fn is_harmless<F: ArgminFloat>(trial: &Trial<F>, size: F, unit: F, progress: F) -> bool {
    let is_slight = trial.excess() <= noise::beside(progress);
    let nearby = float::<F>(NEARBY) * noise::near::<F>() * size.max(F::one());
    trial.distance() <= float::<F>(DIFFERENCE_STEPS) * F::epsilon().sqrt() * unit
        || (is_slight && trial.distance() <= nearby)
        || trial.start_cost.abs() < noise::assumed(progress)
}
