//! The sum of squares as a cost with a gradient, which is how the stopping rule sees the problem.

use super::jacobian::{JacobianMatrix, to_dense};
use crate::Vector;
use crate::base::check::{check_rows, float};
use crate::base::vector::same;
use crate::differences::{Differences, Values, same_count, widened};
use crate::evaluator::{Ledger, Source};
use argmin::core::{ArgminFloat, Error, Jacobian, Operator, Problem};
use nalgebra::DMatrix;

/// Where residuals and Jacobians come from. It enters each call of the user's code in the ledger.
pub(crate) trait ResidualSource<P, F> {
    fn residuals(&mut self, x: &P, ledger: &mut Ledger<P, F>) -> Result<Values, Error>;

    /// The Jacobian at `x`, which has these `residuals`.
    fn jacobian(
        &mut self,
        x: &P,
        residuals: &Values,
        ledger: &mut Ledger<P, F>,
    ) -> Result<DMatrix<f64>, Error>;

    /// The differences that give the Jacobian, if the crate itself takes them.
    fn differences(&mut self) -> Option<&mut Differences> {
        None
    }
}

impl<O, P: Vector<F>, F: ArgminFloat> ResidualSource<P, F> for Problem<O>
where
    O: Operator<Param = P, Output: Vector<F>> + Jacobian<Param = P, Jacobian: JacobianMatrix<F>>,
{
    fn residuals(&mut self, x: &P, ledger: &mut Ledger<P, F>) -> Result<Values, Error> {
        ledger.spend_on_cost()?;
        Ok(widened(&self.apply(x)?))
    }

    fn jacobian(
        &mut self,
        x: &P,
        _: &Values,
        ledger: &mut Ledger<P, F>,
    ) -> Result<DMatrix<f64>, Error> {
        ledger.spend_on_derivative()?;
        to_dense(&Problem::jacobian(self, x)?, x.entries().count())
    }
}

/// The problem for the length of one iteration.
pub(super) struct SumOfSquares<'a, P, F> {
    source: &'a mut dyn ResidualSource<P, F>,
    count: usize,
    /// The point of the last cost or gradient, and its residuals.
    last: Option<(P, Values)>,
    /// The Jacobian of the last gradient.
    jacobian: Option<DMatrix<f64>>,
}

impl<'a, P: Vector<F>, F: ArgminFloat> SumOfSquares<'a, P, F> {
    /// The problem has `count` residuals, which may be `known` at one point.
    pub fn new(
        source: &'a mut dyn ResidualSource<P, F>,
        count: usize,
        known: Option<(P, Values)>,
    ) -> Self {
        Self { source, count, last: known, jacobian: None }
    }

    pub fn evaluate(&mut self, x: &P, ledger: &mut Ledger<P, F>) -> Result<Values, Error> {
        let residuals = same_count(self.source.residuals(x, ledger)?, self.count)?;
        ledger.note(x, || float(residuals.norm_squared()));
        Ok(residuals)
    }

    /// Whether the last residuals are exactly 0, and not merely too small to square.
    pub fn are_all_zero(&self) -> bool {
        self.last.as_ref().is_some_and(|(_, residuals)| residuals.iter().all(|&entry| entry == 0.0))
    }

    /// The residuals and the Jacobian of the last gradient. No cost may have been asked for since.
    pub fn take_linearisation(&mut self) -> Option<(Values, DMatrix<f64>)> {
        Some((self.last.take()?.1, self.jacobian.take()?))
    }
}

impl<P: Vector<F>, F: ArgminFloat> Source<P, F> for SumOfSquares<'_, P, F> {
    fn cost(&mut self, x: &P, ledger: &mut Ledger<P, F>) -> Result<F, Error> {
        let residuals = self.evaluate(x, ledger)?;
        let cost = float(residuals.norm_squared());
        self.last = Some((x.clone(), residuals));
        Ok(cost)
    }

    fn gradient(&mut self, x: &P, ledger: &mut Ledger<P, F>) -> Result<P, Error> {
        let (point, residuals) = match self.last.take().filter(|(point, _)| same(point, x)) {
            Some(known) => known,
            None => (x.clone(), self.evaluate(x, ledger)?),
        };
        self.jacobian = None;
        let jacobian = self.source.jacobian(x, &residuals, ledger)?;
        check_rows(jacobian.nrows(), self.count)?;

        let mut gradient = x.clone();
        for (entry, column) in gradient.entries_mut().zip(jacobian.column_iter()) {
            *entry = float(2.0 * column.dot(&residuals));
        }
        self.last = Some((point, residuals));
        self.jacobian = Some(jacobian);
        Ok(gradient)
    }

    fn noise(&mut self, cost: f64) -> f64 {
        let noise = self.source.differences().map_or(0.0, |differences| differences.noise());
        noise * (2.0 * cost.sqrt() + noise)
    }

    fn differences(&mut self) -> Option<&mut Differences> {
        self.source.differences()
    }
}
