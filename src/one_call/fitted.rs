//! A model at its best point, which can be evaluated and fitted again around there.

use super::run::{End, Settings};
use super::spread::Spread;
use crate::base::noise::Precision;
use crate::curvature::legs::Frame;
use crate::differences::{Layout, Values, same_count};
use crate::evaluator::unless_outside;
use crate::linalg::{Matrix, Range};
use crate::prox::{BoxConstraint, Separable};
use crate::site::Point;
use argmin::core::Error;
use nalgebra::{DMatrix, DVector};

/// A refit may take so many calls for each parameter, so that one in a valley to infinity ends.
const MOST_CALLS: u64 = 5000;

/// The user's closures. Their errors come as `ClosureError`s.
pub(super) trait Closures {
    /// A whole run.
    fn solve(&self, start: Vec<f64>, settings: Settings) -> Result<End, Error>;

    fn cost(&self, x: &[f64]) -> Result<f64, Error>;

    /// The cost alone, or the residuals before any loss.
    fn values(&self, x: &[f64]) -> Result<Values, Error>;

    /// The user's gradient, if there is one.
    fn gradient(&self, _x: &[f64]) -> Result<Option<Values>, Error> {
        Ok(None)
    }

    /// The user's Hessian, if there is one.
    fn hessian(&self, _x: &[f64]) -> Result<Option<DMatrix<f64>>, Error> {
        Ok(None)
    }

    /// The user's Jacobian of so many residuals, if there is one, and the layout of one by differences.
    fn jacobian(&self, _x: &[f64], _rows: usize) -> Result<(Option<Matrix>, Layout), Error> {
        Ok((None, Layout::Dense))
    }

    /// How the errors follow from the curvature, given the `values` at the best point.
    fn spread(&self, values: &Values) -> Spread;
}

pub(super) struct Fitted<'a> {
    pub closures: Box<dyn Closures + 'a>,
    pub best: Point,
    pub bounds: BoxConstraint<f64>,
    pub precision: Precision,
}

impl Fitted<'_> {
    /// The indices of the parameters that lie on no bound.
    pub fn inside(&self) -> Vec<usize> {
        (0..self.best.x.len())
            .filter(|&at| self.bounds.term(at).is_smooth_at(self.best.x[at]))
            .collect()
    }

    pub fn frame(&self, free: &[usize]) -> Frame {
        let x = DVector::from_fn(free.len(), |at, _| self.best.x[free[at]]);
        let range = |(&index, x): (&usize, &f64)| {
            let term = self.bounds.term(index);
            Range { lower: term.lower - x, upper: term.upper - x }
        };
        Frame { ranges: free.iter().zip(&x).map(range).collect(), x, precision: self.precision }
    }

    /// The best point after a `step` in the `free` parameters, within the bounds.
    pub fn moved(&self, free: &[usize], step: &DVector<f64>) -> Vec<f64> {
        let mut point = self.best.x.clone();
        for (&index, step) in free.iter().zip(step) {
            let term = self.bounds.term(index);
            point[index] =
                self.precision.round(point[index] + step).max(term.lower).min(term.upper);
        }
        point
    }

    /// How far a `point` lies from the best one.
    pub fn moves_to(&self, point: &[f64]) -> DVector<f64> {
        DVector::from_fn(point.len(), |at, _| point[at] - self.best.x[at])
    }

    /// What a `call` gives beside the best point, or `None` outside the domain.
    pub fn beside<T>(
        &self,
        point: &[f64],
        call: impl Fn(&[f64]) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        if !point.iter().all(|entry| entry.is_finite()) {
            return Ok(None);
        }
        unless_outside(call(point), || call(&self.best.x))
    }

    /// The model's values at `point`, of which there are so many. They are NaN outside the domain.
    pub fn values_beside(&self, point: &[f64], count: usize) -> Result<Values, Error> {
        let values = self.beside(point, |x| self.closures.values(x))?;
        same_count(values.unwrap_or_else(|| Values::repeat(count, f64::NAN)), count)
    }

    /// How far the cost at `point` is above the best. It is ∞ outside the domain.
    pub fn rise_at(&self, point: &[f64]) -> Result<f64, Error> {
        let cost =
            self.beside(point, |x| self.closures.cost(x))?.map(|cost| self.precision.round(cost));
        Ok(cost.filter(|cost| cost.is_finite()).map_or(f64::INFINITY, |cost| cost - self.best.cost))
    }

    /// A run from `start` with some parameters `held`, to a `tolerance` on the cost or by the usual rule. It is `None`
    /// if that fails, as from outside the domain.
    pub fn refit(
        &self,
        start: &[f64],
        held: &[usize],
        tolerance: Option<f64>,
    ) -> Result<Option<End>, Error> {
        let limits = start.iter().enumerate().map(|(index, &x)| {
            let term = self.bounds.term(index);
            if held.contains(&index) { (x, x) } else { (term.lower, term.upper) }
        });
        let (lower, upper): (Vec<f64>, Vec<f64>) = limits.unzip();
        let settings = Settings {
            tolerance,
            max_evaluations: Some(MOST_CALLS * (start.len() as u64 + 1)),
            ..Settings::new(self.precision, BoxConstraint::new(lower, upper)?)
        };
        match self.closures.solve(start.to_vec(), settings) {
            Ok(end) => Ok(Some(end)),
            // The run has left the domain, or started outside it, unless the user has cancelled it.
            Err(_) => self.closures.cost(&self.best.x).map(|_| None),
        }
    }

    /// The residuals less the parameters that lie on no bound, for least squares.
    pub fn degrees_of_freedom(&self) -> Result<Option<usize>, Error> {
        let spread = self.closures.spread(&self.closures.values(&self.best.x)?);
        Ok(spread.degrees_of_freedom(self.inside().len()))
    }
}
