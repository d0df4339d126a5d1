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
pub(super) fn measure<'a>(
    probe: &mut Probe,
    free: &Free,
    steep: &[Axis],
    pending: &'a [Axis],
    rise: f64,
) -> Result<Round, Error> {
    let first_trial = |axis: &'a Axis| {
        let Axis { rates, curvature, .. } = axis;
        let far = free.step_to_rounding(rates, rise / RISE_TOLERANCE);
        let longest = far.unwrap_or_else(|| probe.longest(&free.spread(rates), f64::INFINITY));
        let guessed = Some((rise / curvature.abs()).sqrt()).filter(|length| length.is_normal());
        let length = guessed.unwrap_or(free.site.precision.epsilon.cbrt() * free.whole_step(rates));
        ((rates, length), Aim { effect: rise, tolerance: RISE_TOLERANCE, longest, margin: 1.0 })
    };
    let wanted = Vec::from_iter(pending.iter().map(first_trial));
    let Probe { site, oracle, .. } = probe;
    let change = &mut |steps: &[DVector<f64>]| {
        let points = site.visit_each(*oracle, steps.iter().map(|step| free.spread(step)))?;
        Ok(points.iter().map(|point| scalar(point.cost - site.cost)).collect())
    };
    let mut costs =
        Legs { frame: &free.frame(), function: Function::Cost, change, is_exact: false };

    let mut round = Round::new(free.variables.len(), pending.len(), steep.len());
    // Nothing here shows the error, so it is taken to be large.
    round.error = 1.0;
    // Each leg has its place, and the factor that scales it.
    let (mut legs, mut places) = (Vec::new(), Vec::new());
    for (at, (axis, leg)) in pending.iter().zip(costs.fit(&wanted)?).enumerate() {
        let Some(leg) = leg else {
            round.enter(free, at, &Axis { curvature: 0.0, ..axis.clone() }, None);
            continue;
        };
        let measured =
            Axis { rates: leg.step.clone(), slope: leg.first[0], curvature: leg.curvature };
        let length = (leg.effect * RISE_TOLERANCE > rise).then_some(1.0);
        places.push((at, round.enter(free, at, &measured, length)));
        legs.push(leg);
    }
    let matrix = costs.matrix(&legs)?;
    for (one, &(at, factor)) in places.iter().enumerate() {
        for (other, &(before, other_factor)) in places[..=one].iter().enumerate() {
            round.matrix[(at, before)] = or_zero(matrix[(one, other)]) * factor * other_factor;
            round.matrix[(before, at)] = round.matrix[(at, before)];
        }
    }

    let steep =
        costs.along_each(&Vec::from_iter(steep.iter().map(|own| (&own.rates, rise.sqrt()))))?;
    let steep = || steep.iter().enumerate().filter_map(|(row, leg)| Some((row, leg.as_ref()?)));
    let pairs = steep().flat_map(|(_, one)| legs.iter().map(move |other| [one, other]));
    let entries =
        steep().flat_map(|(row, leg)| places.iter().map(move |own| (row, leg.length, own)));
    for ((row, length, &(at, factor)), mixed) in entries.zip(costs.across(&Vec::from_iter(pairs))?)
    {
        round.across[(row, at)] = or_zero(mixed) * factor / length;
    }
    Ok(round)
}

/// Two directions whose sum leaves the domain are taken to be conjugate.
fn or_zero(mixed: f64) -> f64 {
    if mixed.is_finite() { mixed } else { 0.0 }
}
