//! One round from a difference of the gradient along each direction.

use super::free::Free;
use super::{Axis, Round};
use crate::Vector;
use crate::base::check::{float, to_f64};
use crate::curvature::Probe;
use argmin::core::{ArgminFloat, Error};
use nalgebra::DMatrix;

/// The curvatures of the `pending` directions are guesses.
pub(super) fn measure<P: Vector<F>, F: ArgminFloat>(
    probe: &mut Probe<P, F>,
    free: &Free<P, F>,
    steep: &[Axis],
    pending: &[Axis],
) -> Result<Round, Error> {
    let mut round = Round::new(free.variables.len(), pending.len(), steep.len());
    let mut images = DMatrix::zeros(free.variables.len(), pending.len());
    for (at, axis) in pending.iter().enumerate() {
        let product =
            probe.hessian_times(&free.spread(&axis.rates), float(axis.curvature.abs()))?;
        let curvature = product.as_ref().map_or(0.0, |product| to_f64(product.curvature));
        let is_flat = product.as_ref().is_none_or(|product| product.is_flat);
        let factor = round.enter(free, at, &Axis { curvature, ..axis.clone() }, is_flat);
        if let Some(product) = product {
            images.set_column(at, &(free.gather(&product.entries) * factor));
            round.largest_rise = round.largest_rise.max(to_f64(product.rise));
        }
    }

    let matrix = round.basis.transpose() * &images;
    let transposed = matrix.transpose();
    round.error = (&matrix - &transposed).amax();
    round.matrix = (matrix + transposed) * 0.5;
    for (axis, mut row) in steep.iter().zip(round.across.row_iter_mut()) {
        row.copy_from(&axis.rates.tr_mul(&images));
    }
    Ok(round)
}
