//! Newton steps of a linear model, and what they tell.

use super::matrix::Gram;
use super::model::{Evaluation, Linear, Loss};
use super::subproblem::{Hessian, Quadratic, Start};
use crate::base::check::invalid;
use crate::prox::{NoPenalty, Separable, Term};
use argmin::core::Error;
use ndarray::Array1;
use std::sync::{Arc, PoisonError};

/// Near a minimum a Newton step changes no margin, and where there is none it adds about 1 to some.
const SEPARABLE_MARGIN_GAIN: f64 = 0.5;

/// A row whose residual is under this is on the right side of the boundary.
pub(crate) const EVEN_ODDS: f64 = 0.5;

/// A point with all that is known there. The loss is a sum over the rows, and not their mean.
pub(crate) struct Point<'a> {
    x: &'a Array1<f64>,
    penalty: &'a dyn Separable<f64>,
    pub at: &'a Evaluation,
    pub gradient: &'a [f64],
}

impl<L: Loss> Linear<L> {
    pub fn at_point<R>(
        &self,
        x: &Array1<f64>,
        penalty: &dyn Separable<f64>,
        read: impl FnOnce(&Point) -> Result<R, Error>,
    ) -> Result<R, Error> {
        self.gradient_at(x, |at, gradient| read(&Point { x, penalty, at, gradient }))?
    }

    /// The term of the penalty and of the model's own L2, for the loss as a sum over the rows.
    pub fn term(&self, penalty: &dyn Separable<f64>, index: usize) -> Term<f64> {
        let term = penalty.term(index);
        Term { l1: self.divisor() * term.l1, l2: self.divisor() * (term.l2 + self.l2), ..term }
    }

    /// The quadratic model on the parameters of `hessian`, once it is minimised.
    pub fn minimum<'a>(
        &self,
        point: &Point<'a>,
        hessian: Hessian<'a>,
        known: Arc<Gram>,
        accuracy: f64,
    ) -> Result<Quadratic<'a>, Error> {
        let term = |index: usize| self.term(point.penalty, index);
        // Without a penalty, one number added to a column's weights in all classes changes nothing,
        // and rounding would let it grow. So the last class's weight stays.
        let is_free = |&index: &usize| term(index) == Term::default();
        let columns = hessian.indices().chunk_by(|a, b| a / self.outputs == b / self.outputs);
        let spare = columns
            .filter(|weights| weights.len() == self.outputs.max(2) && weights.iter().all(is_free));
        let spare = Vec::from_iter(spare.filter_map(|weights| weights.last().copied()));
        let entry = |index: usize| {
            let x = point.x[index];
            let fixed = Term { lower: x, upper: x, ..Term::default() };
            let term = if spare.binary_search(&index).is_ok() { fixed } else { term(index) };
            Start { x, gradient: point.gradient[index], term }
        };
        let mut model = Quadratic::new(hessian, &point.at.residuals, known, entry)?;
        model.minimise(accuracy);
        Ok(model)
    }

    /// Minimises the model on the parameters at `indices`, and reads it. A constant Hessian's products
    /// are kept for the next call.
    pub fn minimised<R>(
        &self,
        point: &Point,
        indices: &[usize],
        accuracy: f64,
        read: impl FnOnce(Quadratic) -> R,
    ) -> Result<R, Error> {
        let size = point.x.len();
        if !indices.is_sorted_by(|a, b| a < b) || indices.last().is_some_and(|&last| last >= size) {
            return Err(invalid(format!("the entries must rise strictly and stay under {size}")));
        }
        let weights = L::weights(&point.at.residuals, self.outputs);
        let kept = || self.gram.lock().unwrap_or_else(PoisonError::into_inner);
        let known = kept().clone();
        let hessian = Hessian::new(&self.matrix, &weights, indices);
        let model = self.minimum(point, hessian, known, accuracy)?;
        if model.hessian.is_constant() {
            *kept() = model.gram.clone();
        }
        Ok(read(model))
    }

    /// What a Newton step on all parameters that can move would gain, beyond the cost's rounding.
    pub fn newton_gain(&self, point: &Point) -> Result<f64, Error> {
        let x = point.x;
        let gradient = point.gradient;
        let can_move =
            |&at: &usize| self.term(point.penalty, at).slope(x[at], gradient[at]).is_some();
        let moving = Vec::from_iter((0..x.len()).filter(can_move));
        self.minimised(point, &moving, 0.0, |model| {
            // Large weights that cancel leave an error in each score, and these add up at random.
            let errors = moving.iter().zip(model.hessian.slope_errors(&point.at.residuals));
            let rounding = errors.map(|(&at, error)| x[at].abs() * error).sum::<f64>()
                / (self.matrix.rows as f64).sqrt();
            let gain = model.accurate_value().abs();
            if gain <= rounding { 0.0 } else { gain / self.divisor() }
        })
    }

    /// Whether a plane separates some classes, given a converged fit without a penalty. `margin`
    /// takes a row's target and scores, and gives its own class's largest lead.
    pub fn is_separable(
        &self,
        fitted: &Array1<f64>,
        margin: impl Fn(f64, &[f64]) -> f64,
    ) -> Result<bool, Error> {
        self.at_point(fitted, &NoPenalty, |point| {
            let is_right = |residual: &f64| residual.abs() < EVEN_ODDS;
            if point.at.residuals.iter().all(is_right) {
                return Ok(true);
            }
            let all = Vec::from_iter(0..fitted.len());
            let target = self.minimised(point, &all, 0.0, |model| model.point)?;
            let changes = self.matrix.times(&(Array1::from(target) - fitted).to_vec());
            let mut rows = changes.chunks(self.outputs).zip(self.targets.iter());
            Ok(rows.any(|(change, &target)| margin(target, change) > SEPARABLE_MARGIN_GAIN))
        })
    }
}
