use super::linear::Linear;
use crate::check::non_negative;
use crate::matrix::Features;
use crate::matrix::{Matrix, dot};
use argmin::core::{CostFunction, Error, Gradient};
use ndarray::Array1;

/// Least squares, f(x) = ½‖Ax − y‖², on sparse or dense data.
///
/// With [`prox::L1`](crate::prox::L1) it is the Lasso. A cost and a gradient at the same point share
/// the product Ax. Clones share the data.
#[derive(Clone, Debug)]
pub struct LeastSquares(Linear);

fn squared_loss(targets: &[f64], predictions: &mut [f64]) -> f64 {
    predictions.iter_mut().zip(targets).for_each(|(prediction, target)| *prediction -= target);
    0.5 * dot(predictions, predictions)
}

impl LeastSquares {
    /// The problem with A = `features` and y = `targets`.
    pub fn new(features: impl Into<Features>, targets: &[f64]) -> Result<Self, Error> {
        Linear::new(features.into(), targets.into(), squared_loss).map(Self)
    }

    /// The number of rows and of features.
    pub fn shape(&self) -> (usize, usize) {
        (self.0.matrix.rows, self.0.matrix.columns)
    }

    pub(super) fn matrix(&self) -> &Matrix {
        &self.0.matrix
    }

    /// The diagonal of the Hessian AᵀA: the squared norms of the columns.
    pub fn hessian_diagonal(&self) -> Array1<f64> {
        self.0.matrix.gram_diagonal(&vec![1.0; self.0.matrix.rows]).into()
    }

    /// The duality gap of the Lasso f + `l1`·‖x‖₁: a bound on how far that lies above its minimum.
    /// The dual point is the residual, scaled to be feasible. With `l1` = 0 it is of little use.
    pub fn gap(&self, param: &Array1<f64>, l1: f64) -> Result<f64, Error> {
        let l1 = non_negative("l1", l1)?;
        self.0.gradient_at(param, |at, gradient| {
            let largest = gradient.iter().fold(0.0, |largest: f64, g| largest.max(g.abs()));
            let scale = if largest > l1 { l1 / largest } else { 1.0 };
            // Every term is non-negative, so nothing cancels.
            let slack = param.iter().zip(gradient).map(|(x, g)| l1 * x.abs() + scale * g * x);
            (1.0 - scale).powi(2) * at.loss + slack.sum::<f64>().abs()
        })
    }
}

impl CostFunction for LeastSquares {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, param: &Array1<f64>) -> Result<f64, Error> {
        self.0.at(param, |at| at.loss)
    }
}

impl Gradient for LeastSquares {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(&self, param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        self.0.gradient_at(param, |_, gradient| gradient.to_vec().into())
    }
}
