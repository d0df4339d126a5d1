//! The problem as a solver sees it: each call is counted and limited, and the lowest point is kept.
//!
//! Start reading at [`Objective`]. `ledger` has the counts, `loan` extends them to a problem's own
//! differences, `state` moves the executor's point,
//! `gradient` deals with a gradient that is not finite, and `slices` serves the test for convergence.
//!
//! It may use `prox`, `site` and `differences`.

mod gradient;
mod ledger;
mod loan;
mod slices;
mod state;

pub use state::BestPoint;

pub(crate) use gradient::{
    UsableGradient, check_scale, drop_infinite_slopes, finite_gradient, usable_gradient,
};
pub(crate) use ledger::{Budget, Ledger, OutOfEvaluations, is_out_of_evaluations};
pub(crate) use loan::{Loan, lend};
pub(crate) use slices::{OnSlices, Slices, Terms};
pub(crate) use state::{Evaluated, SolverState, is_level, move_to, prefer_if_level};

use crate::Vector;
use crate::base::vector::in_f64;
use crate::differences::Differences;
use crate::prox::Penalty;
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Problem};
use nalgebra::DMatrix;
use std::rc::Rc;

/// What a call has given at a point that only a check visits, or `None` if it has failed there.
///
/// Such an error marks the outside of the domain, and must not undo a finished run. But one that also
/// comes from a call `inside` the domain is how a run is cancelled, and is passed on.
pub(crate) fn unless_outside<T>(
    result: Result<T, Error>,
    inside: impl FnOnce() -> Result<T, Error>,
) -> Result<Option<T>, Error> {
    match result {
        Err(error) if !is_out_of_evaluations(&error) => inside().map(|_| None),
        result => result.map(Some),
    }
}

/// A problem with a cost and a gradient.
pub(crate) trait Smooth<P, F>:
    CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>
{
}

impl<O, P, F> Smooth<P, F> for O where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>
{
}

/// Where costs and gradients come from. It enters each call of the user's code in the ledger, since
/// a gradient by differences takes many.
pub(crate) trait Source<P, F> {
    fn cost(&mut self, point: &P, ledger: &mut Ledger<P, F>) -> Result<F, Error>;

    fn gradient(&mut self, point: &P, ledger: &mut Ledger<P, F>) -> Result<P, Error>;

    /// The Hessian of f, if the user gives it.
    fn hessian(
        &mut self,
        _point: &P,
        _ledger: &mut Ledger<P, F>,
    ) -> Result<Option<DMatrix<f64>>, Error> {
        Ok(None)
    }
}

impl<O: Smooth<P, F>, P, F> Source<P, F> for Problem<O> {
    fn cost(&mut self, point: &P, ledger: &mut Ledger<P, F>) -> Result<F, Error> {
        ledger.spend_on_cost()?;
        Problem::cost(self, point)
    }

    fn gradient(&mut self, point: &P, ledger: &mut Ledger<P, F>) -> Result<P, Error> {
        lend(self, point, ledger, "cost_count", |problem| problem.gradient(point))
    }
}

/// A source with its ledger. It hides the problem's type, so that a solver is compiled once for all
/// problems.
pub(crate) struct Objective<'a, P, F> {
    pub source: &'a mut dyn Source<P, F>,
    pub ledger: &'a mut Ledger<P, F>,
    /// The last Hessian and its point. The test for convergence mostly asks for that of the last step.
    hessian: Option<(Vec<f64>, Rc<DMatrix<f64>>)>,
}

impl<'a, P: Clone, F: ArgminFloat> Objective<'a, P, F> {
    pub fn new(source: &'a mut dyn Source<P, F>, ledger: &'a mut Ledger<P, F>) -> Self {
        Self { source, ledger, hessian: None }
    }

    /// f at `point`. The `penalty` only serves to rank the points.
    pub fn cost(&mut self, point: &P, penalty: &dyn Penalty<P, F>) -> Result<F, Error> {
        let smooth = self.source.cost(point, self.ledger)?;
        self.ledger.note(|| point.clone(), || smooth + penalty.value(point));
        Ok(smooth)
    }

    /// The differences, if they are forward ones. Those are too rough for a verdict.
    pub fn rough_differences(&mut self) -> Option<&mut Differences> {
        self.ledger.differences.as_mut().filter(|differences| differences.may_be_rough)
    }

    pub fn gradient(&mut self, point: &P) -> Result<P, Error> {
        self.source.gradient(point, self.ledger)
    }

    /// The user's Hessian at a `point`, if there is one.
    pub fn hessian(&mut self, point: &P) -> Result<Option<Rc<DMatrix<f64>>>, Error>
    where
        P: Vector<F>,
    {
        self.hessian.take_if(|(known, _)| *known != in_f64(point));
        if self.hessian.is_none() {
            let given = self.source.hessian(point, self.ledger)?;
            self.hessian = given.map(|matrix| (in_f64(point), Rc::new(matrix)));
        }
        Ok(self.hessian.as_ref().map(|(_, matrix)| matrix.clone()))
    }

    /// f + ψ at a `point` that only a check visits, or ∞ if that lies outside the problem's domain.
    /// The point `inside` had a cost before.
    pub fn probe(
        &mut self,
        point: &P,
        inside: &P,
        penalty: &dyn Penalty<P, F>,
    ) -> Result<F, Error> {
        let smooth = self.cost(point, penalty);
        let smooth = unless_outside(smooth, || self.cost(inside, penalty))?;
        Ok(smooth
            .filter(|smooth| smooth.is_finite())
            .map_or(F::infinity(), |own| own + penalty.value(point)))
    }

    /// The gradient at such a point, or `None` if it fails where the cost fails too.
    pub fn probe_gradient(
        &mut self,
        point: &P,
        inside: &P,
        penalty: &dyn Penalty<P, F>,
    ) -> Result<Option<P>, Error> {
        match self.gradient(point) {
            Ok(gradient) => Ok(Some(gradient)),
            Err(error) if is_out_of_evaluations(&error) => Err(error),
            Err(error) if self.probe(point, inside, penalty)?.is_finite() => Err(error),
            Err(_) => Ok(None),
        }
    }
}
