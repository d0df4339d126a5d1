//! Second differences along chosen steps, in f64. They serve the test for convergence where there
//! is no gradient, and the standard errors.

use crate::base::batch::MOST_POINTS;
use crate::base::noise::Precision;
use crate::base::step_search::StepSearch;
use crate::differences::Values;
use crate::linalg::Range;
use argmin::core::Error;
use nalgebra::{DMatrix, DVector};

/// A step moves some variable by at least so many units in its last place.
const LEAST_ULPS: f64 = 8.0;

/// What is evaluated, which says how its differences give the curvature.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Function {
    Cost,
    Gradient,
    /// Their curvature is JᵀJ.
    Residuals,
}

/// The variables that move.
#[derive(Clone)]
pub(crate) struct Frame {
    pub x: DVector<f64>,
    pub ranges: Vec<Range>,
    pub precision: Precision,
}

impl Frame {
    /// The largest multiple of `step` that stays within the ranges.
    pub fn room(&self, step: &DVector<f64>) -> f64 {
        let limit = |(&rate, range): (&f64, &Range)| {
            if rate > 0.0 { range.upper / rate } else { range.lower / rate }
        };
        step.iter()
            .zip(&self.ranges)
            .filter(|(rate, _)| **rate != 0.0)
            .map(limit)
            .fold(f64::INFINITY, f64::min)
    }

    /// The least multiple of `step` that rounding does not lose.
    pub fn shortest(&self, step: &DVector<f64>) -> f64 {
        let moves = step.iter().zip(&self.x).map(|(rate, x)| (x / rate).abs());
        LEAST_ULPS * self.precision.epsilon * moves.fold(f64::MAX, f64::min)
    }

    /// The `step` as rounding x leaves it.
    pub fn representable(&self, step: DVector<f64>) -> DVector<f64> {
        step.zip_map(&self.x, |step, x| self.precision.round(x + step) - x)
    }
}

/// A step s, and the parabola that the function follows along it.
pub(crate) struct Leg {
    /// The step s as the floats hold it.
    pub step: DVector<f64>,
    /// The multiple of the direction that was asked for. It is negative where only that side has room.
    pub length: f64,
    /// The first and the second derivative by the multiple of s.
    pub first: Values,
    second: Values,
    /// Whether it was measured to both sides, with room to spare for a second such step.
    is_central: bool,
    /// sᵀHs.
    pub curvature: f64,
    /// The `curvature`, or more where higher terms exceed it. A step that has passed over a whole peak
    /// changes the residuals alike to both sides, and would otherwise seem flat.
    pub effect: f64,
}

/// The length that a leg is to have.
#[derive(Clone, Copy)]
pub(crate) struct Aim {
    /// The leg's effect, within the factor `tolerance`.
    pub effect: f64,
    pub tolerance: f64,
    /// The longest multiple of the direction.
    pub longest: f64,
    /// The leg keeps this factor clear of the limits that the bounds and rounding set.
    pub margin: f64,
}

/// How far a function lies from its value at x after each of a batch of steps. It is not finite outside the domain.
pub(crate) type Change<'a> = dyn FnMut(&[DVector<f64>]) -> Result<Vec<Values>, Error> + 'a;

/// A direction, and the multiple of it that is to be tried.
pub(crate) type Trial<'a> = (&'a DVector<f64>, f64);

/// The first of a leg's two steps, before they are measured.
struct Plan {
    step: DVector<f64>,
    length: f64,
    is_central: bool,
}

impl Plan {
    /// The second step, as a multiple of the first.
    fn share(&self) -> f64 {
        if self.is_central { -1.0 } else { 2.0 }
    }
}

/// Measures a function along legs.
pub(crate) struct Legs<'a, 'b> {
    pub frame: &'a Frame,
    pub function: Function,
    pub change: &'a mut Change<'b>,
    /// Whether mixed differences of a cost go to both sides, for twice the calls and the digits.
    pub is_exact: bool,
}

impl Legs<'_, '_> {
    /// For each direction, the leg that comes nearest to its aim, from a first length. It is `None` if no step has values.
    pub fn fit(&mut self, wanted: &[(Trial, Aim)]) -> Result<Vec<Option<Leg>>, Error> {
        let begin = |(place, &((direction, length), aim)): (usize, &(Trial, Aim))| {
            let room = 0.5 * self.frame.room(direction).max(self.frame.room(&-direction));
            let shortest = (self.frame.shortest(direction) * aim.margin).min(room / aim.margin);
            let longest = aim.longest.min(room / aim.margin).max(shortest);
            let search = StepSearch::new(shortest, longest, aim.tolerance.sqrt());
            (place, search.allowed(length), search)
        };
        let mut open = Vec::from_iter(wanted.iter().enumerate().map(begin));
        let mut found = Vec::from_iter(wanted.iter().map(|_| None));
        while !open.is_empty() {
            let trials = open.iter().map(|&(place, length, _)| (wanted[place].0.0, length));
            let mut legs = self.along_each(&Vec::from_iter(trials))?.into_iter();
            open.retain_mut(|(place, length, search)| {
                let (leg, aim) = (legs.next().flatten(), wanted[*place].1);
                let effect = leg.as_ref().map_or(f64::INFINITY, |leg| leg.effect);
                found[*place] = leg.or(found[*place].take());
                let next = search.towards(*length, effect / aim.effect, aim.tolerance);
                next.map(|next| *length = next).is_some()
            });
        }
        Ok(found)
    }

    /// The parabola through a step to each side, or through two to the only side that has room.
    pub fn along(&mut self, direction: &DVector<f64>, length: f64) -> Result<Option<Leg>, Error> {
        Ok(self.along_each(&[(direction, length)])?.pop().flatten())
    }

    pub fn along_each(&mut self, trials: &[Trial]) -> Result<Vec<Option<Leg>>, Error> {
        let mut legs = Vec::new();
        for trials in trials.chunks(MOST_POINTS / 2) {
            let plans = Vec::from_iter(trials.iter().map(|&trial| self.plan(trial)));
            let steps =
                plans.iter().flatten().flat_map(|own| [own.step.clone(), &own.step * own.share()]);
            let mut changes = (self.change)(&Vec::from_iter(steps))?.into_iter();
            let leg = |plan: Option<Plan>| self.leg(plan?, changes.next()?, changes.next()?);
            legs.extend(plans.into_iter().map(leg));
        }
        Ok(legs)
    }

    fn plan(&self, (direction, length): Trial) -> Option<Plan> {
        let (ahead, behind) = (self.frame.room(direction), self.frame.room(&-direction));
        let length = length.min(0.5 * ahead.max(behind));
        let is_central = 2.0 * length <= ahead.min(behind);
        let length = if 2.0 * length <= ahead { length } else { -length };
        let step = self.frame.representable(direction * length);
        step.amax().is_normal().then_some(Plan { step, length, is_central })
    }

    /// The leg with the changes over its first step and the `other`, if they are finite.
    fn leg(&self, plan: Plan, near: Values, other: Values) -> Option<Leg> {
        if !near.iter().chain(&other).all(|entry| entry.is_finite()) {
            return None;
        }
        let (share, Plan { step, length, is_central }) = (plan.share(), plan);
        let second = (other / share - &near) * (2.0 / (share - 1.0));
        let first = near - &second * 0.5;
        let (curvature, effect) = match self.function {
            Function::Cost => (second[0], second[0].abs()),
            Function::Gradient => {
                (step.dot(&first), step.dot(&first).abs().max(step.dot(&second).abs()))
            }
            Function::Residuals => {
                (first.norm_squared(), first.norm_squared().max(second.norm_squared()))
            }
        };
        Some(Leg { step, length, first, second, is_central, curvature, effect })
    }

    /// sᵀHt for the steps of each pair of legs. It is not finite if their sum lies outside the domain.
    pub fn across(&mut self, pairs: &[[&Leg; 2]]) -> Result<Vec<f64>, Error> {
        let without_calls = |[one, other]: &[&Leg; 2]| match self.function {
            Function::Gradient => 0.5 * (one.step.dot(&other.first) + other.step.dot(&one.first)),
            _ => one.first.dot(&other.first),
        };
        if self.function != Function::Cost {
            return Ok(pairs.iter().map(without_calls).collect());
        }
        let mut sides = Vec::new();
        for (place, [one, other]) in pairs.iter().enumerate() {
            match self.is_exact && one.is_central && other.is_central {
                true => sides.extend([(place, 1.0, 0.5), (place, -1.0, 0.5)]),
                false => sides.push((place, 1.0, 1.0)),
            }
        }
        let mut mixed = vec![0.0; pairs.len()];
        for sides in sides.chunks(MOST_POINTS) {
            let step = |&(place, side, _): &(usize, f64, f64)| {
                (&pairs[place][0].step + &pairs[place][1].step) * side
            };
            let changes = (self.change)(&Vec::from_iter(sides.iter().map(step)))?;
            for (&(place, side, weight), change) in sides.iter().zip(changes) {
                let [one, other] =
                    pairs[place].map(|leg| side * leg.first[0] + 0.5 * leg.second[0]);
                mixed[place] += weight * (change[0] - one - other);
            }
        }
        Ok(mixed)
    }

    /// SᵀHS for the steps S of the `legs`.
    pub fn matrix(&mut self, legs: &[Leg]) -> Result<DMatrix<f64>, Error> {
        let places = || (0..legs.len()).flat_map(|at| (0..at).map(move |before| (at, before)));
        let pairs = Vec::from_iter(places().map(|(at, before)| [&legs[at], &legs[before]]));
        let curvatures = DVector::from_fn(legs.len(), |at, _| legs[at].curvature);
        let mut matrix = DMatrix::from_diagonal(&curvatures);
        for ((at, before), mixed) in places().zip(self.across(&pairs)?) {
            (matrix[(at, before)], matrix[(before, at)]) = (mixed, mixed);
        }
        Ok(matrix)
    }
}
