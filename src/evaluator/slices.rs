//! The problem and its penalty on slices of f64, for the code that is compiled once.

use super::Objective;
use crate::Vector;
use crate::base::check::{check_slopes, float, to_f64};
use crate::base::vector::{in_f64, shaped_like};
use crate::prox::{Penalty, Separable, Term};
use crate::site::Oracle;
use argmin::core::{ArgminFloat, Error};
use nalgebra::DMatrix;
use std::rc::Rc;

/// A separable penalty with its terms in f64.
pub(crate) struct Terms<'a, F>(pub &'a dyn Separable<F>);

impl<F: ArgminFloat> Separable<f64> for Terms<'_, F> {
    fn term(&self, index: usize) -> Term<f64> {
        let Term { lower, upper, l1, l2 } = self.0.term(index);
        Term { lower: to_f64(lower), upper: to_f64(upper), l1: to_f64(l1), l2: to_f64(l2) }
    }
}

/// A `penalty` on slices. The point `x` lends them its type and shape, and lies inside the domain.
pub(crate) struct Slices<'a, P, F> {
    pub x: &'a P,
    pub penalty: &'a dyn Penalty<P, F>,
}

impl<P: Vector<F>, F: ArgminFloat> Penalty<Vec<f64>, f64> for Slices<'_, P, F> {
    fn value(&self, x: &Vec<f64>) -> f64 {
        to_f64(self.penalty.value(&shaped_like(self.x, x)))
    }

    fn prox(&self, x: &mut Vec<f64>, step: f64) -> Result<(), Error> {
        let mut own = shaped_like(self.x, x);
        self.penalty.prox(&mut own, float(step))?;
        *x = in_f64(&own);
        Ok(())
    }
}

/// An objective with those.
pub(crate) struct OnSlices<'a, 'b, P, F>(pub &'a mut Objective<'b, P, F>, pub &'a Slices<'a, P, F>);

impl<P: Vector<F>, F: ArgminFloat> Oracle for OnSlices<'_, '_, P, F> {
    fn cost(&mut self, point: &[f64]) -> Result<f64, Error> {
        let Self(objective, Slices { x, penalty }) = self;
        objective.probe(&shaped_like(*x, point), x, *penalty).map(to_f64)
    }

    fn gradient(&mut self, point: Vec<f64>) -> Result<Option<Vec<f64>>, Error> {
        let Self(objective, Slices { x, penalty }) = self;
        let (count, own) = (point.len(), shaped_like(*x, &point));
        drop(point);
        let gradient = objective.probe_gradient(&own, x, *penalty)?;
        drop(own);
        let gradient = gradient.map(|gradient| in_f64(&gradient));
        check_slopes(gradient.as_ref().map_or(count, Vec::len), count)?;
        Ok(gradient)
    }

    fn hessian(&mut self, point: &[f64]) -> Result<Option<Rc<DMatrix<f64>>>, Error> {
        self.0.hessian(&shaped_like(self.1.x, point))
    }

    fn is_by_differences(&mut self) -> bool {
        self.0.ledger.differences.is_some()
    }

    fn noise(&mut self, cost: f64) -> f64 {
        self.0.ledger.differences.as_ref().map_or(0.0, |differences| differences.noise_in(cost))
    }
}
