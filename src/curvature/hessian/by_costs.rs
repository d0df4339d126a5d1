//! One round from second differences of the cost.
//!
//! A gradient by differences along the axes has an error that swamps the slope along a flat direction.
//! Costs along that direction itself have no such error, and take fewer calls too.

use super::free::Free;
use super::{Axis, Round};
use crate::curvature::Probe;
use crate::curvature::legs::{Aim, Function, Legs};
use crate::differences::scalar;
use argmin::core::Error;
use nalgebra::DVector;

/// A step is redone if its rise misses the aim by more than this factor.
const RISE_TOLERANCE: f64 = 100.0;

/// The curvatures of the `pending` directions are guesses. Each step aims at this `rise`.
pub(super) fn measure(
    probe: &mut Probe,
    free: &Free,
    steep: &[Axis],
    pending: &[Axis],
    rise: f64,
) -> Result<Round, Error> {
    let longest = |Axis { rates, .. }: &Axis| {
        let far = free.step_to_rounding(rates, rise / RISE_TOLERANCE);
        far.unwrap_or_else(|| probe.longest(&free.spread(rates), f64::INFINITY))
    };
    let longest = Vec::from_iter(pending.iter().map(longest));
    let Probe { site, oracle, .. } = probe;
    let change = &mut |step: &DVector<f64>| {
        Ok(scalar(site.visit(*oracle, &free.spread(step), 1.0)?.cost - site.cost))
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
        let guessed =
            Some((rise / axis.curvature.abs()).sqrt()).filter(|length| length.is_normal());
        let length = guessed.unwrap_or(free.site.precision.epsilon.cbrt() * whole);
        let longest = longest[at];
        let aim = Aim { effect: rise, tolerance: RISE_TOLERANCE, longest, margin: 1.0 };
        let Some(leg) = costs.fit(&axis.rates, length, aim)? else {
            round.enter(free, at, &Axis { curvature: 0.0, ..axis.clone() }, None);
            continue;
        };
        let measured =
            Axis { rates: leg.step.clone(), slope: leg.first[0], curvature: leg.curvature };
        let factor =
            round.enter(free, at, &measured, (leg.effect * RISE_TOLERANCE > rise).then_some(1.0));
        round.matrix[(at, at)] = leg.curvature * factor * factor;
        for (other, other_factor, other_leg) in &legs {
            round.matrix[(at, *other)] =
                or_zero(costs.across(&leg, other_leg)?) * factor * other_factor;
            round.matrix[(*other, at)] = round.matrix[(at, *other)];
        }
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
