mod blocks;
mod newton;

use super::entries;
use super::log_loss::exp_of_negative;
use super::recent::Recent;
use crate::check::invalid;
use crate::matrix::{Features, Matrix, vectorised};
use argmin::core::{CostFunction, Error, Gradient};
use ndarray::Array1;
use std::sync::Arc;

/// Multinomial logistic regression: the mean cross-entropy of softmax(Wᵀaᵢ), on sparse or dense data.
///
/// The parameters are W, with a row for each feature and a column for each class, row after row. It
/// has no penalty and no intercept of its own: see [`Standardizer`](super::Standardizer). A cost and a
/// gradient at the same point take one pass. Clones share the data.
#[derive(Clone, Debug)]
pub struct Multinomial {
    matrix: Matrix,
    labels: Arc<[usize]>,
    classes: usize,
    recent: Recent<Evaluation>,
}

#[derive(Debug, Default)]
struct Evaluation {
    cost: f64,
    /// For each row and class, the probability, less 1 for the row's own class.
    residuals: Vec<f64>,
    gradient: Array1<f64>,
}

impl Multinomial {
    /// Each label is a class, counted from 0.
    pub fn new(features: impl Into<Features>, labels: &[usize]) -> Result<Self, Error> {
        Self::on(Matrix::new(features.into())?, labels)
    }

    pub(crate) fn on(matrix: Matrix, labels: &[usize]) -> Result<Self, Error> {
        if labels.len() != matrix.rows {
            return Err(invalid(format!("{} rows but {} labels", matrix.rows, labels.len())));
        }
        match labels.iter().max() {
            Some(&last) if last < matrix.rows => {
                Ok(Self { matrix, labels: labels.into(), classes: last + 1, recent: Recent::new() })
            }
            _ => Err(invalid("there are more classes than rows; count the classes from 0")),
        }
    }

    /// The number of rows, of features and of classes.
    pub fn shape(&self) -> (usize, usize, usize) {
        (self.matrix.rows, self.matrix.columns, self.classes)
    }

    fn at<R>(
        &self,
        param: &Array1<f64>,
        read: impl FnOnce(&mut Evaluation) -> R,
    ) -> Result<R, Error> {
        let (rows, columns, classes) = self.shape();
        let x = entries(param, columns * classes)?;
        let update = |at: &mut Evaluation| {
            let loss = |first: usize, block: &mut [f64]| {
                cross_entropy(&self.labels[first..], block, classes)
            };
            at.residuals.resize(rows * classes, 0.0);
            let (loss, sum) = self.matrix.sweep_panel((&x, classes), &mut at.residuals, loss, true);
            (at.cost, at.gradient) = (loss / rows as f64, Array1::from(sum) / rows as f64);
        };
        Ok(self.recent.at(&x, update, read))
    }
}

/// Sums the loss of rows of scores, and replaces each score by the derivative.
fn cross_entropy(labels: &[usize], scores: &mut [f64], classes: usize) -> f64 {
    let mut loss = 0.0;
    for (row, &label) in scores.chunks_mut(classes).zip(labels) {
        let largest = row
            .iter()
            .fold(f64::NEG_INFINITY, |most, &score| if score > most { score } else { most });
        row.iter_mut().for_each(|score| *score -= largest);
        loss -= row[label];
    }
    vectorised(
        #[inline(always)]
        || scores.iter_mut().for_each(|score| *score = exp_of_negative(*score)),
    );
    for (row, &label) in scores.chunks_mut(classes).zip(labels) {
        // Summed apart, which keeps a tiny loss exact.
        let own = std::mem::take(&mut row[label]);
        let others: f64 = row.iter().sum();
        loss += ((own - 1.0) + others).ln_1p();
        row[label] = -others;
        let share = (own + others).recip();
        row.iter_mut().for_each(|score| *score *= share);
    }
    loss
}

impl CostFunction for Multinomial {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, param: &Array1<f64>) -> Result<f64, Error> {
        self.at(param, |at| at.cost)
    }
}

impl Gradient for Multinomial {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(&self, param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        self.at(param, |at| at.gradient.clone())
    }
}
