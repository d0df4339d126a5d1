//! The sum of squares as a cost with a gradient, which is how the stopping rule sees the problem.

use super::jacobian::{Blank, JacobianMatrix, is_dense};
use crate::Vector;
use crate::base::check::float;
use crate::base::vector::{same, widened};
use crate::differences::{Values, same_count};
use crate::evaluator::{Ledger, Source, lend};
use crate::linalg::Matrix;
#[cfg(feature = "sparse")]
use crate::linalg::sparse::SparseMatrix;
use argmin::core::{ArgminFloat, Error, Jacobian, Operator, Problem};
use nalgebra::DVector;

/// Where residuals and Jacobians come from. It enters each call of the user's code in the ledger.
pub(crate) trait ResidualSource<P, F> {
    fn residuals(&mut self, x: &P, ledger: &mut Ledger<P, F>) -> Result<Values, Error>;

    /// The Jacobian at `x`, which has these `residuals`.
    fn jacobian(
        &mut self,
        x: &P,
        residuals: &Values,
        blank: Blank,
        ledger: &mut Ledger<P, F>,
    ) -> Result<Matrix, Error>;

    /// Whether the Jacobian is a dense matrix.
    fn is_dense(&self) -> bool;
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
        blank: Blank,
        ledger: &mut Ledger<P, F>,
    ) -> Result<Matrix, Error> {
        blank.fill(&lend(self, x, ledger, "operator_count", |problem| problem.jacobian(x))?)
    }

    fn is_dense(&self) -> bool {
        is_dense(O::Jacobian::IS_SPARSE)
    }
}

/// The residuals r at one point, their Jacobian J, and Jᵀr.
pub(super) struct Linearisation {
    pub residuals: Values,
    pub jacobian: Matrix,
    pub slopes: DVector<f64>,
}

/// The problem for the length of one iteration.
pub(super) struct SumOfSquares<'a, P, F> {
    source: &'a mut dyn ResidualSource<P, F>,
    count: usize,
    /// The point of the last cost or gradient, and its residuals.
    last: Option<(P, Values)>,
    /// The Jacobian of the last gradient, and Jᵀr.
    jacobian: Option<(Matrix, DVector<f64>)>,
    /// Memory for the next Jacobian.
    pub buffer: Vec<f64>,
    /// The iteration's first point, with its residuals and its Jacobian, if that is sparse.
    #[cfg(feature = "sparse")]
    pub sparse_origin: Option<(P, Values, SparseMatrix)>,
}

impl<'a, P: Vector<F>, F: ArgminFloat> SumOfSquares<'a, P, F> {
    /// The problem has `count` residuals, which may be `known` at one point.
    pub fn new(
        source: &'a mut dyn ResidualSource<P, F>,
        count: usize,
        known: Option<(P, Values)>,
        buffer: Vec<f64>,
    ) -> Self {
        Self {
            source,
            count,
            last: known,
            jacobian: None,
            buffer,
            #[cfg(feature = "sparse")]
            sparse_origin: None,
        }
    }

    pub fn evaluate(&mut self, x: &P, ledger: &mut Ledger<P, F>) -> Result<Values, Error> {
        let residuals = same_count(self.source.residuals(x, ledger)?, self.count)?;
        ledger.note(|| x.clone(), || float(residuals.norm_squared()));
        Ok(residuals)
    }

    /// Whether the last residuals are exactly 0, and not merely too small to square.
    pub fn are_all_zero(&self) -> bool {
        self.last.as_ref().is_some_and(|(_, residuals)| residuals.iter().all(|&entry| entry == 0.0))
    }

    /// The residuals and the Jacobian of the last gradient. No cost may have been asked for since.
    pub fn take_linearisation(&mut self) -> Option<Linearisation> {
        let (jacobian, slopes) = self.jacobian.take()?;
        Some(Linearisation { residuals: self.last.take()?.1, jacobian, slopes })
    }

    /// Takes back the linearisation at `x`, once the step is found.
    #[cfg_attr(not(feature = "sparse"), expect(unused_variables))]
    pub fn put_aside(&mut self, x: &P, Linearisation { residuals, jacobian, .. }: Linearisation) {
        match jacobian {
            Matrix::Dense(_) => self.buffer = jacobian.into_buffer(),
            #[cfg(feature = "sparse")]
            Matrix::Sparse(jacobian) => self.sparse_origin = Some((x.clone(), residuals, jacobian)),
        }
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
        let buffer = match self.jacobian.take() {
            Some((before, _)) => before.into_buffer(),
            None => std::mem::take(&mut self.buffer),
        };
        let blank = Blank { rows: self.count, columns: x.entries().count(), buffer };
        let jacobian = self.source.jacobian(x, &residuals, blank, ledger)?;
        ledger.differences.iter_mut().for_each(|differences| differences.are_of_residuals = true);

        let slopes = jacobian.transposed_times(&residuals);
        let mut gradient = x.clone();
        gradient.entries_mut().zip(&slopes).for_each(|(entry, slope)| *entry = float(2.0 * slope));
        self.last = Some((point, residuals));
        self.jacobian = Some((jacobian, slopes));
        Ok(gradient)
    }
}
