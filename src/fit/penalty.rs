//! A penalty with a term of its own for each parameter.

use super::solution::Vector;
use crate::prox::{Penalty, Separable, Term};
use argmin::core::Error;

#[derive(Clone)]
pub(super) struct Terms(pub Vec<Term<f64>>);

impl Penalty<Vector, f64> for Terms {
    fn value(&self, x: &Vector) -> f64 {
        x.iter().zip(&self.0).map(|(&x, term)| term.change(0.0, x, 0.0)).sum()
    }

    fn prox(&self, x: &mut Vector, step: f64) -> Result<(), Error> {
        for (x, term) in x.iter_mut().zip(&self.0) {
            *x = term.minimum(*x, 0.0, step.recip() + term.l2);
        }
        Ok(())
    }
}

impl Separable<f64> for Terms {
    fn term(&self, index: usize) -> Term<f64> {
        self.0[index]
    }
}
