use super::curvature::{MAX_FEATURES, inverse, softened};
use super::entries;
use super::log_loss::exp_of_negative;
use super::recent::Recent;
use crate::check::invalid;
use crate::matrix::{Features, Matrix, run_tasks, vectorised};
use crate::{Curvature, Inverse};
use argmin::core::{CostFunction, Error, Gradient};
use ndarray::Array1;
use std::sync::Arc;

/// A row whose curvature is under this share of its class's mean is left out of the preconditioner.
const SLIGHT: f64 = 0.1;
/// The blocks cost about so many whole Hessians, as a row counts in few classes, over an evaluation
/// that serves all classes.
const HESSIANS: f64 = 1.5;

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

    /// For each class, p(1 − p)/n in each row.
    fn curvatures(&self, param: &Array1<f64>) -> Result<Vec<Vec<f64>>, Error> {
        let curvature =
            |residual: &f64| residual.abs() * (1.0 - residual.abs()) / self.matrix.rows as f64;
        self.at(param, |at| {
            let of_class = |class: usize| {
                at.residuals[class..].iter().step_by(self.classes).map(curvature).collect()
            };
            (0..self.classes).map(of_class).collect()
        })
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

/// The Hessian without the terms that join two classes.
impl Curvature<Array1<f64>, f64> for Multinomial {
    fn diagonal(&self, param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        let by_class = Vec::from_iter(
            self.curvatures(param)?.iter().map(|weights| self.matrix.gram_diagonal(weights)),
        );
        Ok(softened(Array1::from_shape_fn(param.len(), |at| {
            by_class[at % self.classes][at / self.classes]
        })))
    }

    fn inverse_price(&self, entries: usize) -> f64 {
        let (_, columns, classes) = self.shape();
        if classes * columns * columns > MAX_FEATURES * MAX_FEATURES {
            return f64::INFINITY;
        }
        HESSIANS * self.matrix.hessian_price(entries / classes)
    }

    fn inverse(
        &self,
        param: &Array1<f64>,
        entries: &[(usize, f64)],
    ) -> Result<Option<Inverse<f64>>, Error> {
        let mut blocks = Vec::new();
        for (class, mut weights) in self.curvatures(param)?.into_iter().enumerate() {
            let slight = SLIGHT * weights.iter().sum::<f64>() / weights.len() as f64;
            weights.iter_mut().filter(|weight| **weight < slight).for_each(|weight| *weight = 0.0);
            let places = Vec::from_iter(
                (0..entries.len()).filter(|&at| entries[at].0 % self.classes == class),
            );
            let own = Vec::from_iter(
                places.iter().map(|&at| (entries[at].0 / self.classes, entries[at].1)),
            );
            let Some(inverse) = inverse(&self.matrix.gram(&weights)?, &own)? else {
                return Ok(None);
            };
            blocks.push((places, inverse));
        }
        // Adding one number to a feature's weights in all classes changes no probability. The blocks
        // do not know that, so where no entry is held such shifts are solved apart.
        let (size, classes) = (entries.len(), self.classes);
        let shifts =
            entries.iter().step_by(classes).map(|entry| entry.1).filter(|_| size == param.len());
        let shifts = Vec::from_iter(shifts.map(|l2| if l2 > 0.0 { l2.recip() } else { 0.0 }));
        let mean = move |row: &[f64]| row.iter().sum::<f64>() / classes as f64;
        Ok(Some(Arc::new(move |vector: &mut [f64]| {
            if vector.len() != size {
                return;
            }
            let means = Vec::from_iter(vector.chunks(classes).map(mean).take(shifts.len()));
            for (row, mean) in vector.chunks_mut(classes).zip(&means) {
                row.iter_mut().for_each(|entry| *entry -= mean);
            }
            let mut parts = Vec::from_iter(
                blocks
                    .iter()
                    .map(|(places, _)| Vec::from_iter(places.iter().map(|&at| vector[at]))),
            );
            run_tasks(blocks.iter().zip(&mut parts), |((_, inverse), part)| inverse(part));
            for ((places, _), part) in blocks.iter().zip(parts) {
                places.iter().zip(part).for_each(|(&at, entry)| vector[at] = entry);
            }
            for ((row, before), shift) in vector.chunks_mut(classes).zip(means).zip(&shifts) {
                let change = before * shift - mean(row);
                row.iter_mut().for_each(|entry| *entry += change);
            }
        })))
    }
}
