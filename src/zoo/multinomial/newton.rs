//! Newton steps, for a problem that is small enough.
//!
//! The Hessian is the Gram matrix of a row √pₖ (eₖ − p) ⊗ a for each row a and each class k, so the
//! quadratic model is that of a least-squares problem on those rows.

use super::Multinomial;
use crate::check::invalid;
use crate::matrix::Matrix;
use crate::prox::{NoPenalty, Separable, Term};
use crate::zoo::subproblem::{Quadratic, check_indices, movable};
use crate::{DualityGap, Subproblem};
use argmin::core::{Error, Gradient};
use ndarray::{Array1, Array2};
use std::sync::Arc;

/// The most entries that those rows may have.
const MAX_ENTRIES: usize = 1 << 24;

impl Multinomial {
    /// The multiply-adds of a Newton step on all parameters, or `None` if it takes too much memory.
    pub(crate) fn newton_work(&self) -> Option<f64> {
        let (rows, columns, classes) = self.shape();
        let entries = (rows * classes)
            .checked_mul(columns * classes)
            .filter(|&entries| entries <= MAX_ENTRIES)?;
        Some(0.5 * entries as f64 * (columns * classes) as f64)
    }

    fn minimised<R>(
        &self,
        (x, indices): (&Array1<f64>, &[usize]),
        penalty: &dyn Separable<f64>,
        accuracy: f64,
        read: impl FnOnce(&Quadratic) -> R,
    ) -> Result<R, Error> {
        let (rows, _, classes) = self.shape();
        let (residuals, gradient) = self.at(x, |at| (at.residuals.clone(), at.gradient.clone()))?;
        check_indices(indices, x.len())?;
        if rows * classes * indices.len() > MAX_ENTRIES {
            return Err(invalid(
                "the multinomial problem is too large for Newton steps; use `QuasiNewton`",
            ));
        }
        let is_own = |at: usize| self.labels[at / classes] == at % classes;
        let probability =
            |at: usize| (residuals[at] + f64::from(is_own(at))).max(f64::MIN_POSITIVE.sqrt());
        let rest = |at: usize| {
            if is_own(at) { -residuals[at] } else { (1.0 - residuals[at]).max(f64::EPSILON) }
        };
        let roots =
            Vec::from_iter((0..residuals.len()).map(|at| (probability(at) / rows as f64).sqrt()));

        // One column at least, for a matrix cannot be empty.
        let mut expanded = Array2::zeros((rows * classes, indices.len().max(1)));
        for (mut out, &index) in expanded.columns_mut().into_iter().zip(indices) {
            self.matrix.select(&[index / classes])[0].for_each(|row, value| {
                let own = row * classes + index % classes;
                for at in row * classes..(row + 1) * classes {
                    out[at] =
                        value * roots[at] * if at == own { rest(own) } else { -probability(own) };
                }
            });
        }
        let (matrix, places) = (Matrix::new(expanded.into())?, Vec::from_iter(0..indices.len()));
        let scaled = Vec::from_iter(
            residuals.iter().zip(&roots).map(|(residual, root)| residual / rows as f64 / root),
        );
        // Without a penalty, one number added to a feature's weights in all classes changes nothing,
        // and rounding would let it grow. So the last class's weight stays.
        let is_spare = |index: usize| {
            let is_free = |other: usize| {
                penalty.term(other) == Term::default() && indices.binary_search(&other).is_ok()
            };
            (index + 1).is_multiple_of(classes) && (index + 1 - classes..=index).all(is_free)
        };
        let entry = |place: usize| {
            let index = indices[place];
            let fixed = Term { lower: x[index], upper: x[index], ..Term::default() };
            (x[index], gradient[index], if is_spare(index) { fixed } else { penalty.term(index) })
        };
        let mut model = Quadratic::new((&matrix, &places), (&scaled, None), Arc::default(), entry)?;
        model.minimise(accuracy);
        Ok(read(&model))
    }

    /// As [`Logistic::is_separable`](crate::zoo::Logistic::is_separable), between any classes.
    pub(crate) fn is_separable(&self, fitted: &Array1<f64>) -> Result<bool, Error> {
        let all = Vec::from_iter(0..fitted.len());
        let step = Array1::from(self.minimise_model(fitted, &all, &NoPenalty, 0.0)?) - fitted;
        let changes = self.matrix.times_panel(&step.to_vec());
        let widens =
            |(row, &label): (&[f64], &usize)| row.iter().any(|other| row[label] - other > 0.5);
        Ok(changes.chunks(self.classes).zip(self.labels.iter()).any(widens))
    }
}

/// It has only an estimate, in the units of the cost, and only while the rows, the features and the
/// square of the classes multiply to 2²⁴ at most.
impl DualityGap<Array1<f64>, f64> for Multinomial {
    fn estimated_gap(
        &self,
        param: &Array1<f64>,
        penalty: &dyn Separable<f64>,
    ) -> Result<Option<f64>, Error> {
        let gradient = self.gradient(param)?;
        let moving = movable(param.len(), |at| (param[at], gradient[at], penalty.term(at)));
        let gain = |_| {
            self.minimised((param, &moving), penalty, 0.0, |model| model.accurate_value().abs())
        };
        self.newton_work().map(gain).transpose()
    }
}

/// It fails beyond the same size.
impl Subproblem<Array1<f64>, f64> for Multinomial {
    fn minimise_model(
        &self,
        param: &Array1<f64>,
        entries: &[usize],
        penalty: &dyn Separable<f64>,
        accuracy: f64,
    ) -> Result<Vec<f64>, Error> {
        self.minimised((param, entries), penalty, accuracy, |model| model.point.clone())
    }
}
