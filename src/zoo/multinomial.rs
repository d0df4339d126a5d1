use crate::base::check::invalid;
use crate::linear::cross_entropy::CrossEntropy;
use crate::linear::curvature::{MAX_FEATURES, inverse, softened};
use crate::linear::matrix::run_tasks;
use crate::linear::matrix::{Features, Matrix};
use crate::linear::model::Linear;
use crate::linear::traits::impl_gap_and_subproblem;
use crate::{Curvature, Inverse};
use argmin::core::{CostFunction, Error, Gradient};
use ndarray::{Array1, ArrayViewMut2, Axis};
use std::sync::Arc;

/// A row whose curvature is under this share of its class's mean is left out of the preconditioner.
const SLIGHT: f64 = 0.1;
/// The blocks cost about so many whole Hessians, as a row counts in few classes, over an evaluation
/// that serves all classes.
const HESSIANS: f64 = 1.5;

/// Multinomial logistic regression: the mean cross-entropy of softmax(Wᵀaᵢ), on sparse or dense data.
///
/// The parameters are W, with a row for each feature and a column for each class, row after row. It
/// has no penalty and no intercept of its own: see [`Standardizer`](crate::zoo::Standardizer). A cost and a
/// gradient at the same point take one pass. Clones share the data.
#[derive(Clone, Debug)]
pub struct Multinomial {
    linear: Linear<CrossEntropy>,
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

    /// As [`Logistic::is_separable`](crate::zoo::Logistic::is_separable), between any classes.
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

impl Multinomial {
    /// For each class, p(1 − p)/n in each row.
    fn curvatures(&self, param: &Array1<f64>) -> Result<Vec<Vec<f64>>, Error> {
        let (rows, _, classes) = self.shape();
        let curvature = |residual: &f64| residual.abs() * (1.0 - residual.abs()) / rows as f64;
        self.linear.at(param, |at| {
            let of_class = |class: usize| at.residuals[class..].iter().step_by(classes);
            (0..classes).map(|class| of_class(class).map(curvature).collect()).collect()
        })
    }
}

/// The Hessian without the terms that join two classes. There is no inverse while an entry is held.
impl Curvature<Array1<f64>, f64> for Multinomial {
    fn diagonal(&self, param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        let curvatures = self.curvatures(param)?;
        let classes = self.shape().2;
        let diagonal = |weights: &Vec<f64>| self.linear.matrix.gram_diagonal(weights);
        let by_class = Vec::from_iter(curvatures.iter().map(diagonal));
        Ok(softened(Array1::from_shape_fn(param.len(), |at| by_class[at % classes][at / classes])))
    }

    fn inverse_price(&self, entries: usize) -> f64 {
        let (_, columns, classes) = self.shape();
        if classes * columns * columns > MAX_FEATURES * MAX_FEATURES {
            return f64::INFINITY;
        }
        HESSIANS * self.linear.matrix.hessian_price(entries / classes)
    }

    fn inverse(
        &self,
        param: &Array1<f64>,
        entries: &[(usize, f64)],
    ) -> Result<Option<Inverse<f64>>, Error> {
        // Adding one number to a feature's weights in all classes changes no probability. The blocks
        // do not know that, so such shifts are solved apart, which takes every class's weight.
        let size = entries.len();
        let classes = self.shape().2;
        if size != param.len() {
            return Ok(None);
        }
        let mut blocks = Vec::new();
        for (class, mut weights) in self.curvatures(param)?.into_iter().enumerate() {
            let slight = SLIGHT * weights.iter().sum::<f64>() / weights.len() as f64;
            weights.iter_mut().filter(|weight| **weight < slight).for_each(|weight| *weight = 0.0);
            let of_class = entries[class..].iter().step_by(classes);
            let of_class = Vec::from_iter(of_class.map(|&(index, l2)| (index / classes, l2)));
            let Some(block) = inverse(&self.linear.matrix.gram(&weights)?, &of_class)? else {
                return Ok(None);
            };
            blocks.push(block);
        }
        let shift = |&(_, l2): &(usize, f64)| if l2 > 0.0 { l2.recip() } else { 0.0 };
        let shifts = Array1::from_iter(entries.iter().step_by(classes).map(shift));

        Ok(Some(Arc::new(move |vector: &mut [f64]| {
            let Ok(mut vector) = ArrayViewMut2::from_shape((shifts.len(), classes), vector) else {
                return;
            };
            let means = vector.sum_axis(Axis(1)) / classes as f64;
            let mut parts = (&vector.t() - &means).as_standard_layout().into_owned();
            run_tasks(blocks.iter().zip(parts.outer_iter_mut()), |(block, part)| {
                block(part.into_slice().unwrap_or_default())
            });
            let change = means * &shifts - parts.sum_axis(Axis(0)) / classes as f64;
            vector.assign(&(parts + change).t());
        })))
    }
}

impl_gap_and_subproblem!(Multinomial,
    /// In the units of the cost.
);
