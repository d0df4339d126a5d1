//! Second differences along chosen steps, in f64. They serve the test for convergence where there
//! is no gradient, and the standard errors.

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

/// How far a function lies from its value at x after a step. It is not finite outside the domain.
pub(crate) type Change<'a> = dyn FnMut(&DVector<f64>) -> Result<Values, Error> + 'a;

/// Measures a function along legs.
pub(crate) struct Legs<'a, 'b> {
    pub frame: &'a Frame,
    pub function: Function,
    pub change: &'a mut Change<'b>,
    /// Whether mixed differences of a cost go to both sides, for twice the calls and the digits.
    pub is_exact: bool,
}

impl Legs<'_, '_> {
    /// The leg along `direction` that comes nearest to the `aim`, from a first `length`. It is `None`
    /// if no step has values.
    pub fn fit(
        &mut self,
        direction: &DVector<f64>,
        length: f64,
        aim: Aim,
    ) -> Result<Option<Leg>, Error> {
        let room = 0.5 * self.frame.room(direction).max(self.frame.room(&-direction));
        let shortest = (self.frame.shortest(direction) * aim.margin).min(room / aim.margin);
        let longest = aim.longest.min(room / aim.margin).max(shortest);
        let mut search = StepSearch::new(shortest, longest, aim.tolerance.sqrt());
        let (mut found, mut next) = (None, Some(search.allowed(length)));
        while let Some(length) = next {
            let leg = self.along(direction, length)?;
            let effect = leg.as_ref().map_or(f64::INFINITY, |leg| leg.effect);
            found = leg.or(found);
            next = search.towards(length, effect / aim.effect, aim.tolerance);
        }
        Ok(found)
    }

    /// The parabola through a step to each side, or through two to the only side that has room.
    pub fn along(&mut self, direction: &DVector<f64>, length: f64) -> Result<Option<Leg>, Error> {
        let (ahead, behind) = (self.frame.room(direction), self.frame.room(&-direction));
        let length = length.min(0.5 * ahead.max(behind));
        let is_central = 2.0 * length <= ahead.min(behind);
        let length = if 2.0 * length <= ahead { length } else { -length };
        let step = self.frame.representable(direction * length);
        if !step.amax().is_normal() {
            return Ok(None);
        }
        let Some(near) = self.finite_change(&step)? else { return Ok(None) };
        let share = if is_central { -1.0 } else { 2.0 };
        let Some(other) = self.finite_change(&(&step * share))? else { return Ok(None) };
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
        Ok(Some(Leg { step, length, first, second, is_central, curvature, effect }))
    }

    fn finite_change(&mut self, step: &DVector<f64>) -> Result<Option<Values>, Error> {
        Ok(Some((self.change)(step)?).filter(|change| change.iter().all(|entry| entry.is_finite())))
    }

    /// sᵀHt for the steps of two legs. It is not finite if their sum lies outside the domain.
    pub fn across(&mut self, one: &Leg, other: &Leg) -> Result<f64, Error> {
        let mut mixed = |side: f64| -> Result<f64, Error> {
            let rise = |leg: &Leg| side * leg.first[0] + 0.5 * leg.second[0];
            Ok((self.change)(&((&one.step + &other.step) * side))?[0] - rise(one) - rise(other))
        };
        Ok(match self.function {
            Function::Cost if self.is_exact && one.is_central && other.is_central => {
                0.5 * (mixed(1.0)? + mixed(-1.0)?)
            }
            Function::Cost => mixed(1.0)?,
            Function::Gradient => 0.5 * (one.step.dot(&other.first) + other.step.dot(&one.first)),
            Function::Residuals => one.first.dot(&other.first),
        })
    }

    /// SᵀHS for the steps S of the `legs`.
    pub fn matrix(&mut self, legs: &[Leg]) -> Result<DMatrix<f64>, Error> {
        let mut matrix = DMatrix::zeros(legs.len(), legs.len());
        for (at, leg) in legs.iter().enumerate() {
            matrix[(at, at)] = leg.curvature;
            for (before, other) in legs[..at].iter().enumerate() {
                matrix[(at, before)] = self.across(leg, other)?;
                matrix[(before, at)] = matrix[(at, before)];
            }
        }
        Ok(matrix)
    }
}
