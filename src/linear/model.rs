//! What the linear models share: a loss summed over the rows of Ax.

use super::arguments::entries;
use super::matrix::{Gram, Matrix};
use super::recent::Recent;
use super::subproblem::Weights;
use crate::base::check;
use argmin::core::Error;
use ndarray::Array1;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex};

/// If the gradient was asked for at both of these, it is likely to be at the next point too.
const LAST_TWO_POINTS: u8 = 0b11;

/// A loss on each row, as a function of its scores: its entries of Ax, one for each output.
pub(crate) trait Loss: Sync {
    /// Whether the cost is the mean over the rows, and not their sum.
    const IS_MEAN: bool;

    /// Given targets and their scores, replaces the scores by the derivatives and returns the sum.
    fn differentiate(targets: &[f64], scores: &mut [f64]) -> f64;

    /// The second derivatives, from the first.
    fn weights(residuals: &[f64], outputs: usize) -> Weights;

    /// The slack of Fenchel's inequality between Ax and `scale` times `dual`, whose product is
    /// `paired`.
    fn slack(at: &Evaluation, scale: f64, dual: &[f64], paired: f64) -> f64;

    /// What a gap is divided by, given the cost.
    fn unit(_targets: &[f64], _cost: impl FnOnce() -> f64) -> f64 {
        1.0
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Linear<L> {
    pub matrix: Matrix,
    pub targets: Arc<[f64]>,
    /// The parameters for each column, which stand together.
    pub outputs: usize,
    /// The weight of ‖x‖²/2 in the cost.
    pub l2: f64,
    /// The products of columns that were formed last, if the Hessian is constant.
    pub gram: Arc<Mutex<Arc<Gram>>>,
    recent: Recent<Evaluation>,
    loss: PhantomData<L>,
}

/// What is known at one point.
#[derive(Debug, Default)]
pub(crate) struct Evaluation {
    pub loss: f64,
    /// The derivative of the loss in each score, row after row.
    pub residuals: Vec<f64>,
    gradient: Option<Vec<f64>>,
    /// One bit for each recent point, the newest lowest: whether its gradient was asked for.
    asked: u8,
}

impl<L: Loss> Linear<L> {
    pub fn new(matrix: Matrix, targets: Arc<[f64]>, outputs: usize) -> Result<Self, Error> {
        check::targets(&targets, matrix.rows, f64::is_finite)?;
        Ok(Self {
            matrix,
            targets,
            outputs,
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
        let x = entries(param, self.matrix.columns * self.outputs)?;
        let update = |at: &mut Evaluation| {
            let is_gradient_likely = at.asked & LAST_TWO_POINTS == LAST_TWO_POINTS;
            let eager = self.outputs > 1 || self.matrix.fuses(is_gradient_likely);
            at.gradient = None;
            at.asked <<= 1;
            at.residuals.resize(self.matrix.rows * self.outputs, 0.0);
            let loss = |first: usize, block: &mut [f64]| {
                L::differentiate(&self.targets[first..][..block.len() / self.outputs], block)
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
            at.gradient = Some(gradient);
            at.asked |= 1;
            result
        })
    }
}
