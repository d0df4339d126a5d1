//! The sum of squares as a cost with a gradient, which is how the stopping rule sees the problem.

use super::jacobian::{JacobianMatrix, check_rows, to_dense};
use crate::Vector;
use crate::base::check::float;
use crate::base::vector::same;
use crate::problem::differences::{Values, same_count, widened};
use crate::stopping::Budget;
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Jacobian, Operator, Problem};
use nalgebra::DMatrix;
use std::cell::RefCell;
use std::marker::PhantomData;

/// A problem with residuals and a Jacobian.
pub(super) trait Residuals<P, F: 'static>:
    Operator<Param = P, Output: Vector<F>> + Jacobian<Param = P, Jacobian: JacobianMatrix<F>>
{
}

impl<O, P, F: 'static> Residuals<P, F> for O where
    O: Operator<Param = P, Output: Vector<F>> + Jacobian<Param = P, Jacobian: JacobianMatrix<F>>
{
}

/// The problem for the length of one iteration. It spends the budget itself, since a gradient may
/// take two calls.
pub(super) struct SumOfSquares<'a, O, P, F> {
    calls: RefCell<Calls<'a, O, P>>,
    count: usize,
    precision: PhantomData<F>,
}

struct Calls<'a, O, P> {
    problem: &'a mut Problem<O>,
    budget: Budget,
    /// The point whose residuals were last noted, and those.
    last: Option<(P, Values)>,
    /// The Jacobian of the last gradient.
    jacobian: Option<DMatrix<f64>>,
}

impl<'a, O: Residuals<P, F>, P: Vector<F>, F: ArgminFloat> SumOfSquares<'a, O, P, F> {
    /// The problem has `count` residuals.
    pub fn new(problem: &'a mut Problem<O>, budget: Budget, count: usize) -> Self {
        let calls = RefCell::new(Calls { problem, budget, last: None, jacobian: None });
        Self { calls, count, precision: PhantomData }
    }

    pub fn budget(&self) -> Budget {
        self.calls.borrow().budget
    }

    /// Spares the next gradient at `x` a call for its residuals.
    pub fn note(&self, x: P, residuals: Values) {
        self.calls.borrow_mut().last = Some((x, residuals));
    }

    pub fn evaluate(&self, x: &P) -> Result<Values, Error> {
        let calls = &mut *self.calls.borrow_mut();
        calls.budget.spend()?;
        same_count(widened(&calls.problem.apply(x)?), self.count)
    }

    /// The residuals and the Jacobian of the last gradient. No cost may have been asked for since.
    pub fn take_linearisation(&self) -> Option<(Values, DMatrix<f64>)> {
        let calls = &mut *self.calls.borrow_mut();
        Some((calls.last.take()?.1, calls.jacobian.take()?))
    }
}

impl<O: Residuals<P, F>, P: Vector<F>, F: ArgminFloat> CostFunction for &SumOfSquares<'_, O, P, F> {
    type Param = P;
    type Output = F;

    fn cost(&self, x: &P) -> Result<F, Error> {
        let residuals = self.evaluate(x)?;
        let cost = float(residuals.norm_squared());
        self.note(x.clone(), residuals);
        Ok(cost)
    }
}

impl<O: Residuals<P, F>, P: Vector<F>, F: ArgminFloat> Gradient for &SumOfSquares<'_, O, P, F> {
    type Param = P;
    type Gradient = P;

    fn gradient(&self, x: &P) -> Result<P, Error> {
        let known = self.calls.borrow_mut().last.take().filter(|(point, _)| same(point, x));
        let (point, residuals) = match known {
            Some(known) => known,
            None => (x.clone(), self.evaluate(x)?),
        };

        let calls = &mut *self.calls.borrow_mut();
        calls.jacobian = None;
        calls.budget.spend()?;
        let jacobian = to_dense(&calls.problem.jacobian(x)?, x.entries().count())?;
        check_rows(&jacobian, self.count)?;

        let mut gradient = x.clone();
        for (entry, column) in gradient.entries_mut().zip(jacobian.column_iter()) {
            *entry = float(2.0 * column.dot(&residuals));
        }
        calls.last = Some((point, residuals));
        calls.jacobian = Some(jacobian);
        Ok(gradient)
    }
}
