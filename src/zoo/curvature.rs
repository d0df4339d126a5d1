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
/// The parameters up to which Newton's method is as fast as any, and the most accurate.
const NEWTON_PARAMETERS: usize = 50;
/// What is added to each entry of a diagonal, over their geometric mean.
const SOFTENING: f64 = 3.0;

/// On many parameters a quasi-Newton method is faster under an L2 penalty alone, and under any for
/// several `outputs`, whose evaluations share a pass.
pub(crate) fn suits_newton(parameters: usize, outputs: usize, (l1, l2): (f64, f64)) -> bool {
    parameters <= NEWTON_PARAMETERS || (outputs == 1 && (l1 > 0.0 || l2 == 0.0))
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
        inverse(&self.linear.matrix.gram(&vec![1.0; self.shape().0])?, entries)
    }
}

/// The diagonal evens out the columns' scales, but alone it moves rare features too far.
pub(super) fn softened(diagonal: Array1<f64>) -> Array1<f64> {
    let known = || diagonal.iter().filter(|entry| entry.is_normal());
    let typical = (known().map(|entry| entry.ln()).sum::<f64>() / known().count() as f64).exp();
    diagonal + SOFTENING * typical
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
