//! The second derivatives that the linear models lend to a solver.

use super::{LeastSquares, Logistic};
use crate::check::invalid;
use crate::matrix::{Cholesky, Matrix};
use crate::{Curvature, Inverse};
use argmin::core::{Error, Hessian};
use ndarray::{Array1, Array2};
use std::sync::Arc;

/// The features beyond which a Hessian takes too much memory.
pub(super) const MAX_FEATURES: usize = 4096;
/// The features up to which Newton's method is as fast as any, and the most accurate.
const NEWTON_FEATURES: usize = 50;

/// An L2 penalty alone on many features is the one case for a quasi-Newton method.
pub(crate) fn suits_newton(features: usize, (l1, l2): (f64, f64)) -> bool {
    l1 > 0.0 || l2 == 0.0 || features <= NEWTON_FEATURES
}

impl Curvature<Array1<f64>, f64> for Logistic {
    fn diagonal(&self, param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        self.hessian_diagonal(param).map(softened)
    }

    fn inverse_price(&self, entries: usize) -> f64 {
        price(&self.linear.matrix, entries)
    }

    fn inverse(
        &self,
        param: &Array1<f64>,
        entries: &[(usize, f64)],
    ) -> Result<Option<Inverse<f64>>, Error> {
        inverse(&self.hessian(param)?, entries)
    }
}

impl Curvature<Array1<f64>, f64> for LeastSquares {
    fn diagonal(&self, _param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        Ok(softened(self.hessian_diagonal()))
    }

    fn inverse_price(&self, entries: usize) -> f64 {
        price(&self.linear.matrix, entries)
    }

    fn inverse(
        &self,
        _: &Array1<f64>,
        entries: &[(usize, f64)],
    ) -> Result<Option<Inverse<f64>>, Error> {
        if let Some(hessian) = self.hessian.get() {
            return inverse(hessian, entries);
        }
        // Formed outside the cell, since rayon may run another caller while this one waits.
        let hessian = self.linear.matrix.gram(&vec![1.0; self.shape().0])?;
        inverse(self.hessian.get_or_init(|| hessian), entries)
    }
}

/// The diagonal evens out the columns' scales, but alone it moves rare features too far.
pub(super) fn softened(diagonal: Array1<f64>) -> Array1<f64> {
    let known = || diagonal.iter().filter(|entry| entry.is_normal());
    let typical = (known().map(|entry| entry.ln()).sum::<f64>() / known().count() as f64).exp();
    diagonal + 3.0 * typical
}

fn price(matrix: &Matrix, entries: usize) -> f64 {
    if matrix.columns > MAX_FEATURES { f64::INFINITY } else { matrix.hessian_price(entries) }
}

pub(super) fn inverse(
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
