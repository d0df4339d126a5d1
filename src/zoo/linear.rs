//! What logistic regression and least squares share: a loss summed over the entries of Ax.

use super::entries;
use super::recent::Recent;
use crate::check::invalid;
use crate::matrix::Features;
use crate::matrix::Matrix;
use argmin::core::Error;
use ndarray::Array1;
use std::sync::Arc;

/// Given targets and a block of Ax, replaces the block by the loss's derivatives and returns its sum.
pub(super) type Loss = fn(&[f64], &mut [f64]) -> f64;

#[derive(Clone, Debug)]
pub(super) struct Linear {
    pub matrix: Matrix,
    pub targets: Arc<[f64]>,
    loss: Loss,
    recent: Recent<Evaluation>,
}

#[derive(Debug, Default)]
pub(super) struct Evaluation {
    pub loss: f64,
    /// The derivative of the loss in each entry of Ax.
    pub residuals: Vec<f64>,
    gradient: Option<Vec<f64>>,
    /// One bit for each recent point, the newest lowest: whether its gradient was asked for.
    asked: u8,
}

impl Linear {
    pub fn new(features: Features, targets: Arc<[f64]>, loss: Loss) -> Result<Self, Error> {
        let matrix = Matrix::new(features)?;
        if targets.len() != matrix.rows {
            return Err(invalid(format!("{} rows but {} targets", matrix.rows, targets.len())));
        }
        if let Some(row) = targets.iter().position(|target| !target.is_finite()) {
            return Err(invalid(format!("the target of row {row} is {}", targets[row])));
        }
        Ok(Self { matrix, targets, loss, recent: Recent::new() })
    }

    /// Reads the loss and the residuals at `param`.
    pub fn at<R>(
        &self,
        param: &Array1<f64>,
        read: impl FnOnce(&mut Evaluation) -> R,
    ) -> Result<R, Error> {
        let x = entries(param, self.matrix.columns)?;
        let update = |at: &mut Evaluation| {
            let eager = self.matrix.fuses(at.asked & 0b11 == 0b11);
            (at.gradient, at.asked) = (None, at.asked << 1);
            at.residuals.resize(self.matrix.rows, 0.0);
            let loss = |first: usize, block: &mut [f64]| {
                (self.loss)(&self.targets[first..][..block.len()], block)
            };
            (at.loss, at.gradient) = self.matrix.sweep(&x, &mut at.residuals, loss, eager);
        };
        Ok(self.recent.at(&x, update, read))
    }

    /// Reads the gradient of the summed loss too.
    pub fn gradient_at<R>(
        &self,
        param: &Array1<f64>,
        read: impl FnOnce(&Evaluation, &[f64]) -> R,
    ) -> Result<R, Error> {
        self.at(param, |at| {
            let gradient =
                at.gradient.take().unwrap_or_else(|| self.matrix.transposed_times(&at.residuals));
            let result = read(at, &gradient);
            (at.gradient, at.asked) = (Some(gradient), at.asked | 1);
            result
        })
    }
}
