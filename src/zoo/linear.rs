//! What logistic regression and least squares share: a loss summed over the entries of Ax.

use super::entries;
use super::recent::Recent;
use crate::check::invalid;
use crate::matrix::{Gram, Matrix};
use argmin::core::Error;
use ndarray::Array1;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex};

/// A loss on each row, as a function of its entry of Ax.
pub(super) trait Loss: Sync {
    /// Whether the cost is the mean over the rows, and not their sum.
    const IS_MEAN: bool;

    /// Given targets and a block of Ax, replaces the block by the derivatives and returns the sum.
    fn differentiate(targets: &[f64], block: &mut [f64]) -> f64;

    /// The second derivatives, from the first, unless they are all 1. None of them is 0.
    fn curvatures(residuals: &[f64]) -> Option<Vec<f64>>;

    /// The slack of Fenchel's inequality between Ax and `scale` times `dual`, whose product is
    /// `paired`.
    fn slack(at: &Evaluation, scaled_dual: (f64, &[f64]), paired: f64) -> f64;

    /// What a gap is divided by, at this cost.
    fn unit(targets: &[f64], cost: f64) -> f64;
}

#[derive(Clone, Debug)]
pub(super) struct Linear<L> {
    pub matrix: Matrix,
    pub targets: Arc<[f64]>,
    /// The weight of ‖x‖²/2 in the cost.
    pub l2: f64,
    /// The products of columns that were formed last, if the Hessian is constant.
    pub gram: Arc<Mutex<Arc<Gram>>>,
    recent: Recent<Evaluation>,
    loss: PhantomData<L>,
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

impl<L: Loss> Linear<L> {
    pub fn new(matrix: Matrix, targets: Arc<[f64]>) -> Result<Self, Error> {
        if targets.len() != matrix.rows {
            return Err(invalid(format!("{} rows but {} targets", matrix.rows, targets.len())));
        }
        if let Some(row) = targets.iter().position(|target| !target.is_finite()) {
            return Err(invalid(format!("the target of row {row} is {}", targets[row])));
        }
        Ok(Self {
            matrix,
            targets,
            l2: 0.0,
            gram: Arc::default(),
            recent: Recent::new(),
            loss: PhantomData,
        })
    }

    /// The summed loss over this is the cost.
    pub fn divisor(&self) -> f64 {
        if L::IS_MEAN { self.matrix.rows as f64 } else { 1.0 }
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
                L::differentiate(&self.targets[first..][..block.len()], block)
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
