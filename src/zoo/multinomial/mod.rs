mod blocks;
mod loss;

use super::linear::Linear;
use crate::check::invalid;
use crate::matrix::{Features, Matrix};
use argmin::core::{CostFunction, Error, Gradient};
use loss::CrossEntropy;
use ndarray::Array1;

/// Multinomial logistic regression: the mean cross-entropy of softmax(Wᵀaᵢ), on sparse or dense data.
///
/// The parameters are W, with a row for each feature and a column for each class, row after row. It
/// has no penalty and no intercept of its own: see [`Standardizer`](super::Standardizer). A cost and a
/// gradient at the same point take one pass. Clones share the data.
#[derive(Clone, Debug)]
pub struct Multinomial {
    pub(super) linear: Linear<CrossEntropy>,
}

impl Multinomial {
    /// Each label is a class, counted from 0.
    pub fn new(features: impl Into<Features>, labels: &[usize]) -> Result<Self, Error> {
        Self::on(Matrix::new(features.into())?, labels)
    }

    pub(crate) fn on(matrix: Matrix, labels: &[usize]) -> Result<Self, Error> {
        let last = labels.iter().copied().max().unwrap_or(0);
        if last >= matrix.rows {
            return Err(invalid("there are more classes than rows; count the classes from 0"));
        }
        let labels = labels.iter().map(|&label| label as f64).collect();
        Ok(Self { linear: Linear::new(matrix, labels, last + 1)? })
    }

    /// The number of rows, of features and of classes.
    pub fn shape(&self) -> (usize, usize, usize) {
        (self.linear.matrix.rows, self.linear.matrix.columns, self.linear.outputs)
    }

    /// As [`Logistic::is_separable`](super::Logistic::is_separable), between any classes.
    pub fn is_separable(&self, fitted: &Array1<f64>) -> Result<bool, Error> {
        self.linear.is_separable(fitted, |label, scores| {
            scores[label as usize] - scores.iter().copied().fold(f64::INFINITY, f64::min)
        })
    }
}

impl CostFunction for Multinomial {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, param: &Array1<f64>) -> Result<f64, Error> {
        self.linear.at(param, |at| at.loss / self.linear.divisor())
    }
}

impl Gradient for Multinomial {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(&self, param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        self.linear.gradient_at(param, |_, sum| &ndarray::aview1(sum) / self.linear.divisor())
    }
}
