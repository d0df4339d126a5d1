//! Newton steps of a linear model, and what they tell.

use super::linear::{Evaluation, Linear, Loss};
use super::subproblem::{Hessian, Quadratic};
use super::{LeastSquares, Logistic, Multinomial};
use crate::check::invalid;
use crate::matrix::Gram;
use crate::prox::{NoPenalty, Separable, Term};
use crate::{DualityGap, Subproblem};
use argmin::core::Error;
use ndarray::Array1;
use std::sync::{Arc, PoisonError};

/// Near a minimum a Newton step changes no margin, and where there is none it adds about 1 to some.
const WIDENING: f64 = 0.5;

/// A point with all that is known there. The loss is a sum over the rows, and not their mean.
pub(super) struct Point<'a> {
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
        let spare =
            columns.filter(|own| own.len() == self.outputs.max(2) && own.iter().all(is_free));
        let spare = Vec::from_iter(spare.filter_map(|own| own.last().copied()));
        let entry = |index: usize| {
            let x = point.x[index];
            let fixed = Term { lower: x, upper: x, ..Term::default() };
            let term = if spare.binary_search(&index).is_ok() { fixed } else { term(index) };
            (x, point.gradient[index], term)
        };
        let mut model = Quadratic::new(hessian, &point.at.residuals, known, entry)?;
        model.minimise(accuracy);
        Ok(model)
    }

    /// Reads the same on the parameters at `indices`, and keeps its products where they last.
    fn minimised<R>(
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
    fn newton_gain(&self, point: &Point) -> Result<f64, Error> {
        let (x, gradient) = (point.x, point.gradient);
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
            let is_right = |residual: &f64| residual.abs() < 0.5;
            if point.at.residuals.iter().all(is_right) {
                return Ok(true);
            }
            let all = Vec::from_iter(0..fitted.len());
            let target = self.minimised(point, &all, 0.0, |model| model.point)?;
            let changes = self.matrix.times(&(Array1::from(target) - fitted).to_vec());
            let mut rows = changes.chunks(self.outputs).zip(self.targets.iter());
            Ok(rows.any(|(change, &target)| margin(target, change) > WIDENING))
        })
    }
}

macro_rules! lend {
    ($problem:ty, $(#[$unit:meta])+) => {
        $(#[$unit])+
        ///
        /// There is a gap without bounds, if every column but perhaps one, such as an intercept's,
        /// has a penalty. The estimate is what a Newton step would gain, or 0 if rounding in the
        /// cost would hide that.
        impl DualityGap<Array1<f64>, f64> for $problem {
            fn duality_gap(
                &self,
                param: &Array1<f64>,
                penalty: &dyn Separable<f64>,
            ) -> Result<Option<f64>, Error> {
                let unit = self.linear.unit(param, penalty)?;
                Ok(self.linear.gap(param, penalty)?.map(|gap| gap / unit))
            }

            fn estimated_gap(
                &self,
                param: &Array1<f64>,
                penalty: &dyn Separable<f64>,
            ) -> Result<Option<f64>, Error> {
                let linear = &self.linear;
                let gain = linear.at_point(param, penalty, |point| linear.newton_gain(point))?;
                Ok(Some(gain / linear.unit(param, penalty)?))
            }
        }

        impl Subproblem<Array1<f64>, f64> for $problem {
            fn minimise_model(
                &self,
                param: &Array1<f64>,
                entries: &[usize],
                penalty: &dyn Separable<f64>,
                accuracy: f64,
            ) -> Result<Vec<f64>, Error> {
                self.linear.at_point(param, penalty, |point| {
                    self.linear.minimised(point, entries, accuracy, |model| model.point)
                })
            }
        }
    };
}

lend!(LeastSquares,
    /// Relative to the cost with its penalty, whose scale is that of the targets.
);
lend!(Logistic,
    /// In the units of the cost.
);
lend!(Multinomial,
    /// In the units of the cost.
);
