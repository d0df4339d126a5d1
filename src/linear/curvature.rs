//! The second derivatives that the linear models provide to a quasi-Newton method.

use super::matrix::{Cholesky, Matrix};
use crate::Inverse;
use crate::base::check::invalid;
use argmin::core::Error;
use ndarray::{Array1, Array2};
use std::sync::Arc;

/// The features beyond which a Hessian takes too much memory.
pub(crate) const MAX_FEATURES: usize = 4096;
/// The parameters up to which Newton's method is as fast as any, and the most accurate.
const NEWTON_PARAMETERS: usize = 50;
/// What is added to each entry of a diagonal, over their geometric mean.
const SOFTENING: f64 = 3.0;

/// On many parameters a quasi-Newton method is faster under an L2 penalty alone, and under any for
/// several `outputs`, whose evaluations share a pass.
pub(crate) fn suits_newton(parameters: usize, outputs: usize, l1: f64, l2: f64) -> bool {
    parameters <= NEWTON_PARAMETERS || (outputs == 1 && (l1 > 0.0 || l2 == 0.0))
}

/// The diagonal evens out the columns' scales, but alone it moves rare features too far.
pub(crate) fn softened(diagonal: Array1<f64>) -> Array1<f64> {
    let known = || diagonal.iter().filter(|entry| entry.is_normal());
    let typical = (known().map(|entry| entry.ln()).sum::<f64>() / known().count() as f64).exp();
    diagonal + SOFTENING * typical
}

/// What an inverse on so many `entries` costs, in evaluations.
pub(crate) fn inverse_price(matrix: &Matrix, entries: usize) -> f64 {
    if matrix.columns > MAX_FEATURES { f64::INFINITY } else { matrix.hessian_price(entries) }
}

/// The inverse of the `hessian` on some `entries`, each with a curvature to add to its diagonal.
pub(crate) fn inverse(
    hessian: &Array2<f64>,
    entries: &[(usize, f64)],
) -> Result<Option<Inverse<f64>>, Error> {
    if let Some((index, _)) = entries.iter().find(|(index, _)| *index >= hessian.nrows()) {
        return Err(invalid(format!("there is no entry {index} among {}", hessian.nrows())));
    }
    let size = entries.len();
    let entry = |i: usize, j: usize| {
        hessian[[entries[i].0, entries[j].0]] + if i == j { entries[i].1 } else { 0.0 }
    };
    Ok(Cholesky::new(size, entry).map(|factor| -> Inverse<f64> {
        Arc::new(move |vector| {
            if vector.len() == size {
                factor.solve(vector);
            }
        })
    }))
}
