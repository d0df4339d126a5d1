//! The cost along one direction, from any magnitude until it clearly falls or rises.
//!
//! A convex cost that has just begun to rise, and was nowhere lower on the way, has next to nothing left
//! to gain along the line. That holds however wrong the slope and the curvature are that were expected.

use super::{Oracle, Point, Site, axis};
use crate::base::step_search::StepSearch;
use argmin::core::Error;

/// The search aims at a rise of this many times a clear one, and may miss that by the same factor.
const RISE: f64 = 10.0;
/// The share by which a change in the cost may miss a prediction.
const AGREEMENT: f64 = 0.25;
/// The end of a plateau, such as the tail of an exponential, is sought until the steps around it are in
/// this ratio, since the cost may dip just before it.
const PLATEAU_CLOSED: f64 = 1.01;
/// Any other search ends once it has steps in this ratio to either side.
const CLOSED: f64 = 4.0;
/// No variable moves by over this power of the largest float, which leaves room for its square.
const FURTHEST_POWER: f64 = 0.4;
/// A level line is left once the step's own noise is this many times a clear change.
const GREAT_NOISE: f64 = 1e5;
/// A fall is followed for as long as it leaves this share of the slope.
const SLOPE_LEFT: f64 = 0.5;

/// A direction u, with what is expected of gᵀu and uᵀHu.
#[derive(Clone)]
pub(crate) struct Direction {
    pub rates: Vec<f64>,
    pub slope: f64,
    pub curvature: f64,
    /// The noise that a step of 1 adds. Variables that cancel each other bring their rounding into the cost.
    pub rounding: f64,
}

/// What the cost does along a direction.
#[derive(Debug)]
pub(crate) enum Line {
    /// It clearly falls, to this point.
    Lower(Point),
    /// It falls ever further, as far as the floats go, which is at this point.
    Endless(Point),
    /// It follows the parabola that was expected, which has no clear gain.
    Parabola,
    /// It rises in some other way, leaves its domain, or does not fall as its slope says.
    Rises,
    /// It stays level as far as the floats or the bounds go.
    Level,
}

impl Direction {
    /// With no expectation of the curvature.
    pub fn at(site: &Site, rates: Vec<f64>) -> Self {
        Self { slope: site.slope_along(&rates), rates, curvature: 0.0, rounding: 0.0 }
    }

    /// The change that the slope predicts over a `step`, which the bounds may have bent towards `end`.
    pub fn linear_change(&self, site: &Site, step: f64, end: &Vec<f64>) -> f64 {
        // A slope that was measured along the direction is better than one from differences along the axes.
        site.linear_change(end, site.gradient) + (self.slope - site.slope_along(&self.rates)) * step
    }

    pub fn reversed(&self) -> Self {
        let rates = self.rates.iter().map(|rate| -rate).collect();
        Self { rates, slope: -self.slope, ..*self }
    }

    /// The variable that it moves, if that is one alone.
    pub fn axis(&self) -> Option<usize> {
        axis(&self.rates)
    }

    /// The first step at which the cost is expected to have changed by a few times `clear`.
    pub fn telling_step(&self, clear: f64) -> f64 {
        Parabola { slope: self.slope, curvature: self.curvature }.telling_step(clear)
    }
}

/// slope·α + ½·curvature·α².
#[derive(Clone, Copy)]
struct Parabola {
    slope: f64,
    curvature: f64,
}

impl Parabola {
    /// The one with this `slope` that has risen by `rise` at a `step`.
    fn through(slope: f64, step: f64, rise: f64) -> Self {
        Self { slope, curvature: 2.0 * (rise / step - slope) / step }
    }

    fn at(self, step: f64) -> f64 {
        step * (self.slope + 0.5 * self.curvature * step)
    }

    /// How far it falls ahead.
    fn gain(self) -> f64 {
        match (self.slope < 0.0, self.curvature) {
            (true, 0.0..) => 0.5 * self.slope / self.curvature * self.slope,
            (false, 0.0..) => 0.0,
            _ => f64::INFINITY,
        }
    }

    /// Its minimum if that is clearly lower, and otherwise the step at which it has clearly changed.
    fn telling_step(self, clear: f64) -> f64 {
        let (Self { slope, curvature }, aim) = (self, RISE * clear);
        if curvature <= 0.0 {
            return (aim / slope.abs()).min((2.0 * aim / curvature.abs()).sqrt());
        } else if self.gain() > clear {
            return -slope / curvature;
        }
        let root = slope.hypot((2.0 * aim).sqrt() * curvature.sqrt());
        if slope < 0.0 { (root - slope) / curvature } else { 2.0 * aim / (root + slope) }
    }
}

/// Follows a `direction` forward. `first` is the point at `step`, if that was visited. A change in the cost
/// counts if it is over `least_clear`, and over the noise that the step adds.
pub(crate) fn follow(
    oracle: &mut dyn Oracle,
    site: &Site,
    direction: &Direction,
    (mut step, mut first): (f64, Option<Point>),
    least_clear: f64,
) -> Result<Line, Error> {
    let &Direction { ref rates, slope, curvature, rounding } = direction;
    let (expected, precision) = (Parabola { slope, curvature }, site.precision);
    // At a cost of 0 any change is clear.
    let least_clear = least_clear.max(precision.least / precision.epsilon);
    let fastest = rates.iter().fold(0.0, |most, rate| rate.abs().max(most));
    if fastest == 0.0 {
        return Ok(Line::Level);
    }
    let furthest = precision.most.powf(FURTHEST_POWER) / fastest;
    let shortest = precision.rounding(site.step_by_value(rates)).max(precision.least / fastest);
    let mut search =
        StepSearch::new(shortest, furthest, if curvature > 0.0 { CLOSED } else { PLATEAU_CLOSED });

    step = if first.is_some() { step } else { search.allowed(step) };
    let (mut line, mut level_step, mut rises) = (Line::Level, 0.0, Vec::new());
    loop {
        let point = first.take().map_or_else(|| site.visit(oracle, rates, step), Ok)?;
        let (rise, clear) = (point.cost - site.cost, least_clear.max(rounding * step));
        let linear = direction.linear_change(site, step, &point.x);
        let shown = Parabola::through(linear / step, step, rise);
        let next = if rise < -clear {
            return descend(oracle, site, direction, (step, point), search.longest, rises);
        } else if expected.gain() <= clear && agrees(rise, expected.at(step)) {
            return Ok(Line::Parabola);
        } else if rise > clear {
            line = Line::Rises;
            rises.push((step, rise));
            let may_dip = linear < 0.0 && shown.gain() > clear && step > CLOSED * level_step;
            let has_just_begun = rise <= RISE * RISE * clear && !may_dip;
            search.shorter(step, shown.telling_step(clear)).filter(|_| !has_just_begun)
        } else {
            if -linear > RISE * clear && matches!(line, Line::Level) {
                // The slope is not the cost's, or the step has passed over a minimum.
                line = Line::Rises;
            }
            level_step = step;
            // Nothing more is to be seen at a bound, or in great noise.
            let is_over = site.is_blocked(&point.x, rates) || clear > GREAT_NOISE * least_clear;
            // A parabola that should have shown by now is of no more use.
            let proposed =
                Some(expected.telling_step(clear)).filter(|&own| own > CLOSED.sqrt() * step);
            search.longer(step, proposed.unwrap_or(f64::NAN)).filter(|_| !is_over)
        };
        let Some(next) = next else { break };
        step = next;
    }
    Ok(line)
}

/// Whether a `change` in the cost is the one that was `predicted`. Noise does not do that by chance.
fn agrees(change: f64, predicted: f64) -> bool {
    (change - predicted).abs() < AGREEMENT * predicted.abs()
}

/// Lengthens a step that has led to a lower point, for as long as the cost falls steeply. `rises` has
/// the steps that were too long, each with the change in the cost.
fn descend(
    oracle: &mut dyn Oracle,
    site: &Site,
    Direction { rates, slope, .. }: &Direction,
    (mut step, mut lowest): (f64, Point),
    longest: f64,
    mut rises: Vec<(f64, f64)>,
) -> Result<Line, Error> {
    let mut search = StepSearch::new(step, longest, CLOSED);
    let mut rejected = None;
    loop {
        let fall = site.cost - lowest.cost;
        let shown = Parabola::through(slope.min(0.0), step, -fall);
        let is_steep = shown.curvature * step <= (SLOPE_LEFT - 1.0) * shown.slope;
        let next = match rejected {
            Some(rejected) => search.shorter(rejected, f64::NAN),
            None if is_steep && step >= longest => return Ok(Line::Endless(lowest)),
            None => search.longer(step, -shown.slope / shown.curvature).filter(|_| is_steep),
        };
        let Some(next) = next else { break };
        let point = site.visit(oracle, rates, next)?;
        // A fall that has not grown with the step may belong to another basin.
        rejected = Some(next);
        if site.cost - point.cost > fall * (next / step / CLOSED).max(1.0) {
            (step, lowest, rejected) = (next, point, None);
        } else {
            rises.push((next, point.cost - site.cost));
        }
    }
    if let Some(foot) = foot_of_wall(*slope, &rises).filter(|&foot| foot > step) {
        let point = site.visit(oracle, rates, foot)?;
        lowest = if point.cost < lowest.cost { point } else { lowest };
    }
    Ok(Line::Lower(lowest))
}

/// The minimum of slope·α + w·max(α − start, 0)² through the last two `rises`. A run that stops short of a
/// penalty's wall would never measure its curvature.
fn foot_of_wall(slope: f64, rises: &[(f64, f64)]) -> Option<f64> {
    let [(far, far_root), (near, near_root)] =
        rises.last_chunk()?.map(|(step, rise)| (step, (rise - slope * step).sqrt()));
    let steepness = (far_root - near_root) / (far - near);
    Some(near - near_root / steepness - 0.5 * slope / steepness / steepness)
        .filter(|&foot| foot < near.min(far))
}

#[cfg(test)]
mod tests {
    use super::super::formula::Formula;
    use super::*;

    /// Along x from `start`, with a first step of `step`.
    fn along(
        cost: fn(&[f64]) -> f64,
        start: f64,
        step: f64,
        [slope, curvature]: [f64; 2],
    ) -> (Line, usize) {
        let mut formula = Formula::new(cost, |_| vec![0.0]);
        let direction = Direction { rates: vec![1.0], slope, curvature, rounding: 0.0 };
        let line = formula
            .at(&[start], |oracle, site| follow(oracle, site, &direction, (step, None), 1e-8));
        (line, formula.calls)
    }

    #[test]
    fn a_fall_is_found_from_any_magnitude() {
        for step in [1e-300, 1e-50, 1e-3, 1e20, 1e140] {
            let (line, calls) = along(|x| (x[0] - 0.5).powi(2), 1e-300, step, [0.0, 0.0]);
            assert!(matches!(&line, Line::Lower(lower) if lower.cost < 0.15), "{step:e}: {line:?}");
            assert!(calls <= 30, "{step:e}: {calls}");
        }
    }

    #[test]
    fn a_dip_at_the_end_of_a_plateau_is_found() {
        let dip = |x: &[f64]| (x[0].exp() - 1.0).powi(2);
        assert!(matches!(along(dip, -900.0, 1.0, [0.0, 0.0]).0, Line::Lower(_)));
    }

    #[test]
    fn only_a_fall_that_keeps_growing_is_endless() {
        assert!(matches!(along(|x| -x[0], 0.0, 1.0, [-1.0, 0.0]).0, Line::Endless(_)));
        let (line, _) = along(|x| x[0].cos(), 0.0, 1e-3, [0.0, -1.0]);
        assert!(matches!(&line, Line::Lower(lower) if lower.x[0] < 6.0), "{line:?}");
    }

    #[test]
    fn a_parabola_is_confirmed_by_one_cost() {
        assert!(matches!(along(|x| 1.0 + x[0] * x[0], 0.0, 1e-3, [0.0, 2.0]), (Line::Parabola, 1)));
    }

    #[test]
    fn a_kink_is_no_parabola_and_a_constant_is_level() {
        assert!(matches!(along(|x| 1.0 + x[0].abs(), 0.0, 1e-3, [0.0, 2.0]).0, Line::Rises));
        assert!(matches!(along(|_| 1.0, 0.0, 1e-3, [0.0, 2.0]), (Line::Level, ..=10)));
    }
}
