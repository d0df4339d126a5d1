//! s²(JᵀJ)⁻¹, from the singular values of J with its columns scaled to a norm of 1.

use super::{Covariance, MAX_ITERATIONS, inside, not_finite};
use crate::Vector;
use crate::base::check::to_f64;
use crate::prox::BoxConstraint;
use crate::solver::jacobian::{ScaledColumn, column_of, triangular_factor};
use crate::stopping::Evaluated;
use argmin::core::{ArgminFloat, Error};
use nalgebra::DMatrix;

/// A singular value counts as 0 up to this multiple of the columns' relative error.
const ERROR_MARGIN: f64 = 30.0;
/// A null vector of n entries has one of at least 1/√n. The tolerance stays under this share of that.
const MAX_NULL_SPACE_SHARE: f64 = 0.5;

/// The columns of `jacobian` are good to this `relative_error`.
pub(crate) fn of_least_squares<P: Vector<F>, F: ArgminFloat>(
    best: &Evaluated<P, F>,
    bounds: &BoxConstraint<F>,
    jacobian: &DMatrix<f64>,
    relative_error: f64,
) -> Result<Covariance, Error> {
    let mut covariance = Covariance::on_bounds(jacobian.ncols());
    let free = inside(&best.point, bounds);
    if free.is_empty() {
        return Ok(covariance);
    }
    let columns = Vec::from_iter(free.iter().map(|&index| {
        let norm = jacobian.column(index).norm();
        let scale = if norm == 0.0 { 1.0 } else { norm };
        ScaledColumn { entries: column_of(jacobian, index), scale }
    }));
    let factor = triangular_factor(&columns);
    let svd = (factor.iter().all(|entry| entry.is_finite()))
        .then(|| factor.try_svd(false, true, f64::EPSILON, MAX_ITERATIONS * free.len()));
    let svd = svd.flatten().ok_or_else(not_finite)?;
    let vectors = svd.v_t.ok_or_else(not_finite)?.transpose();

    let rank_tolerance = ERROR_MARGIN * relative_error * (free.len() as f64).sqrt();
    let rank = svd.singular_values.iter().filter(|&&value| value > rank_tolerance).count();
    let degrees_of_freedom = jacobian.nrows().saturating_sub(rank);
    let deviation = (to_f64(best.cost) / degrees_of_freedom as f64).sqrt();
    let root = DMatrix::from_fn(free.len(), rank, |row, at| {
        deviation * vectors[(row, at)] / svd.singular_values[at] / columns[row].scale
    });
    covariance.set_from_root(&free, &root);

    // Errors turn the null space by about their size over the least singular value that is kept.
    let least_kept = rank.checked_sub(1).map_or(1.0, |last| svd.singular_values[last]);
    let null_space_tolerance =
        (rank_tolerance / least_kept).sqrt().min(MAX_NULL_SPACE_SHARE / (free.len() as f64).sqrt());
    for (row, &index) in free.iter().enumerate() {
        let in_null_space = vectors.view((row, rank), (1, free.len() - rank)).norm();
        if in_null_space > null_space_tolerance || degrees_of_freedom == 0 {
            covariance.set_undetermined(index);
        }
    }
    Ok(covariance)
}
