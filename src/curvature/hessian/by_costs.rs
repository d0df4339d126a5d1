//! One round from second differences of the cost.
//!
//! A gradient by differences along the axes has an error that swamps the slope along a flat direction.
//! Costs along that direction itself have no such error, and take fewer calls too.

use super::free::Free;
use super::{Axis, Round};
use crate::Vector;
use crate::base::check::to_f64;
use crate::curvature::legs::{Aim, Function, Legs};
use crate::curvature::{LOCAL_MOVE, Probe};
use crate::differences::scalar;
use argmin::core::{ArgminFloat, Error};
use nalgebra::DVector;

/// A second difference has fewer digits than one of the gradient, and so aims at this many times its
/// rise. Each round aims this much higher again, since noise grows with the long steps.
const RISE_GROWTH: f64 = 100.0;
/// A second difference aims at a rise of at most this share of the cost, unless noise calls for more.
const MOST_RISE: f64 = 1e-3;
/// A step is redone if its rise misses the aim by more than this factor.
const RISE_TOLERANCE: f64 = 100.0;

/// The curvatures of the `pending` directions are guesses. The first round has the `number` 1.
pub(super) fn measure<P: Vector<F>, F: ArgminFloat>(
    Probe { site, objective, aim }: &mut Probe<P, F>,
    free: &Free<P, F>,
    steep: &[Axis],
    pending: &[Axis],
    number: usize,
) -> Result<Round, Error> {
    let least = to_f64(*aim) * RISE_GROWTH;
    let most = MOST_RISE * to_f64(site.cost).abs();
    let rise = (least * RISE_GROWTH.powi(number as i32 - 1)).min(most).max(least);
    let change = &mut |step: &DVector<f64>| {
        Ok(scalar(site.visit(objective, &free.spread(step), F::one())?.cost - site.cost))
    };
    let mut costs =
        Legs { frame: &free.frame(), function: Function::Cost, change, is_exact: false };

    let mut round = Round::new(free.variables.len(), pending.len(), steep.len());
    // Nothing here shows the error, so it is taken to be large.
    round.error = 1.0;
    // Each with its place, and the factor that scales it.
    let mut legs = Vec::new();
    for (at, axis) in pending.iter().enumerate() {
        let whole = free.whole_step(&axis.rates);
        // A single variable that shows no curvature nearby may be on a plateau, and is left to a rescue.
        let far = free.step_to_rounding(&axis.rates, rise / RISE_TOLERANCE);
        let longest = far.unwrap_or(LOCAL_MOVE * whole);
        let guessed =
            Some((rise / axis.curvature.abs()).sqrt()).filter(|length| length.is_normal());
        let length = guessed.unwrap_or(to_f64(F::epsilon()).cbrt() * whole);
        let aim = Aim { effect: rise, tolerance: RISE_TOLERANCE, longest, margin: 1.0 };
        let Some(leg) = costs.fit(&axis.rates, length, aim)? else {
            round.enter(free, at, &Axis { curvature: 0.0, ..axis.clone() }, true);
            continue;
        };
        let measured =
            Axis { rates: leg.step.clone(), slope: leg.first[0], curvature: leg.curvature };
        let factor = round.enter(free, at, &measured, leg.effect * RISE_TOLERANCE <= rise);
        round.matrix[(at, at)] = leg.curvature * factor * factor;
        for (other, other_factor, other_leg) in &legs {
            round.matrix[(at, *other)] =
                or_zero(costs.across(&leg, other_leg)?) * factor * other_factor;
            round.matrix[(*other, at)] = round.matrix[(at, *other)];
        }
        round.largest_rise = round.largest_rise.max(leg.effect);
        legs.push((at, factor, leg));
    }
    for (row, axis) in steep.iter().enumerate() {
        let Some(steep_leg) = costs.along(&axis.rates, rise.sqrt())? else { continue };
        for (at, factor, leg) in &legs {
            round.across[(row, *at)] =
                or_zero(costs.across(&steep_leg, leg)?) * factor / steep_leg.length;
        }
    }
    Ok(round)
}

/// Two directions whose sum leaves the domain are taken to be conjugate.
fn or_zero(mixed: f64) -> f64 {
    if mixed.is_finite() { mixed } else { 0.0 }
}
