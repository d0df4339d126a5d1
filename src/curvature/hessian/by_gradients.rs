//! One round from a difference of the gradient along each direction.

use super::free::Free;
use super::{ALWAYS_SETTLED, Axis, ERROR_MARGIN, Round};
use crate::curvature::Probe;
use argmin::core::Error;
use nalgebra::DMatrix;

/// The share of its rise that a round is tried again with, if its differences disagree.
const SHORTER_RISE: f64 = 1e-6;

/// The curvatures of the `pending` directions are guesses.
///
/// Differences that disagree have met noise, or a change in the curvature. Far shorter ones escape the
/// second, and the later rounds then keep to those.
pub(super) fn measure(
    probe: &mut Probe,
    free: &Free,
    steep: &[Axis],
    pending: &[Axis],
) -> Result<Round, Error> {
    let mut usual = round(probe, free, steep, pending)?;
    // What the user's Hessian leaves unsettled may be its own error, so the later rounds take differences.
    if let Some(given) = probe.given.take() {
        usual.error = usual.error.max(given.error);
        return Ok(usual);
    }
    if free.units.is_some() || ERROR_MARGIN * usual.error <= ALWAYS_SETTLED {
        return Ok(usual);
    }
    let aim = probe.aim * SHORTER_RISE;
    let short = &mut Probe {
        oracle: probe.oracle,
        given: None,
        aim,
        least_move: probe.site.precision.rounding(1.0),
        ..*probe
    };
    let shorter = round(short, free, steep, pending)?;
    if ERROR_MARGIN * shorter.error > usual.error {
        return Ok(usual);
    }
    (probe.aim, probe.least_move) = (short.aim, short.least_move);
    Ok(shorter)
}

fn round(probe: &mut Probe, free: &Free, steep: &[Axis], pending: &[Axis]) -> Result<Round, Error> {
    let mut round = Round::new(free.variables.len(), pending.len(), steep.len());
    let mut images = DMatrix::zeros(free.variables.len(), pending.len());
    for (at, axis) in pending.iter().enumerate() {
        let furthest = free.step_to_rounding(&axis.rates, probe.aim).unwrap_or(f64::INFINITY);
        let product =
            probe.hessian_times(&free.spread(&axis.rates), axis.curvature.abs(), furthest)?;
        let curvature = product.as_ref().map_or(0.0, |product| product.curvature);
        let length =
            product.as_ref().filter(|product| !product.is_flat).map(|product| product.step.abs());
        let factor = round.enter(free, at, &Axis { curvature, ..axis.clone() }, length);
        if let Some(product) = product {
            images.set_column(at, &(free.gather(&product.entries) * factor));
        }
    }

    round.matrix = round.basis.transpose() * &images;
    round.error = (&round.matrix - round.matrix.transpose()).amax();
    for (axis, mut row) in steep.iter().zip(round.across.row_iter_mut()) {
        row.copy_from(&axis.rates.tr_mul(&images));
    }
    Ok(round)
}
