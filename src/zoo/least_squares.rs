use crate::base::check::non_negative;
use crate::linear::curvature::{inverse, inverse_price, softened};
use crate::linear::matrix::{Features, Matrix, dot};
use crate::linear::model::{Evaluation, Linear, Loss};
use crate::linear::score::Score;
use crate::linear::subproblem::Weights;
use crate::linear::traits::impl_gap_and_subproblem;
use crate::prox::L1;
use crate::{Curvature, Inverse};
use argmin::core::{CostFunction, Error, Gradient};
use ndarray::Array1;
use std::sync::Arc;

/// Least squares, f(x) = ½‖Ax − y‖², on sparse or dense data.
///
/// With [`prox::L1`](crate::prox::L1) it is the Lasso. A cost and a gradient at the same point share
/// the product Ax. Clones share the data.
#[derive(Clone, Debug)]
pub struct LeastSquares {
    linear: Linear<Squared>,
}

#[derive(Clone, Debug)]
struct Squared;

impl Loss for Squared {
    const IS_MEAN: bool = false;

    fn differentiate(targets: &[f64], block: &mut [f64]) -> f64 {
        block.iter_mut().zip(targets).for_each(|(prediction, target)| *prediction -= target);
        0.5 * dot(block, block)
    }

    fn weights(_residuals: &[f64], _outputs: usize) -> Weights {
        Weights::Ones
    }

    fn slack(at: &Evaluation, scale: f64, dual: &[f64], _paired: f64) -> f64 {
        0.5 * at.residuals.iter().zip(dual).map(|(r, dual)| (r - scale * dual).powi(2)).sum::<f64>()
    }

    /// An exact fit has no cost to go by, so the targets' size sets a floor.
    fn unit(targets: &[f64], cost: impl FnOnce() -> f64) -> f64 {
        cost().max(f64::EPSILON * dot(targets, targets)).max(f64::MIN_POSITIVE)
    }
}

impl LeastSquares {
    /// The problem with A = `features` and y = `targets`.
    pub fn new(features: impl Into<Features>, targets: &[f64]) -> Result<Self, Error> {
        Self::on(Matrix::new(features.into())?, targets.into())
    }

    pub(crate) fn on(matrix: Matrix, targets: Arc<[f64]>) -> Result<Self, Error> {
        Ok(Self { linear: Linear::new(matrix, targets, 1)? })
    }

    /// How well the weights `param` predict the targets.
    pub fn score(&self, param: &Array1<f64>) -> Result<Score, Error> {
        self.linear.at(param, |at| Score::of_numbers(&self.linear.targets, 2.0 * at.loss))
    }

    /// The number of rows and of features.
    pub fn shape(&self) -> (usize, usize) {
        (self.linear.matrix.rows, self.linear.matrix.columns)
    }

    /// λmax(AᵀA), the largest curvature. It takes some dozens of evaluations.
    pub fn smoothness(&self) -> f64 {
        self.linear.matrix.largest_gram_eigenvalue()
    }

    /// The diagonal of the Hessian AᵀA: the squared norms of the columns.
    pub fn hessian_diagonal(&self) -> Array1<f64> {
        self.linear.matrix.gram_diagonal(&vec![1.0; self.linear.matrix.rows]).into()
    }

    /// The duality gap of the Lasso f + `l1`·‖x‖₁: a bound on how far that lies above its minimum.
    /// The dual point is the residual, scaled to be feasible. With `l1` = 0 it is just f.
    pub fn gap(&self, param: &Array1<f64>, l1: f64) -> Result<f64, Error> {
        let gap = self.linear.gap(param, &L1::new(non_negative("l1", l1)?)?)?;
        gap.map_or_else(|| self.cost(param), Ok)
    }
}

impl CostFunction for LeastSquares {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, param: &Array1<f64>) -> Result<f64, Error> {
        self.linear.at(param, |at| at.loss)
    }
}

impl Gradient for LeastSquares {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(&self, param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        self.linear.gradient_at(param, |_, gradient| gradient.to_vec().into())
    }
}

impl Curvature<Array1<f64>, f64> for LeastSquares {
    fn diagonal(&self, _param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        Ok(softened(self.hessian_diagonal()))
    }

    fn inverse_price(&self, entries: usize) -> f64 {
        inverse_price(&self.linear.matrix, entries)
    }

    fn inverse(
        &self,
        _: &Array1<f64>,
        entries: &[(usize, f64)],
    ) -> Result<Option<Inverse<f64>>, Error> {
        inverse(&self.linear.matrix.gram(&vec![1.0; self.shape().0])?, entries)
    }
}

impl_gap_and_subproblem!(LeastSquares,
    /// Relative to the cost with its penalty, whose scale is that of the targets.
);
