//! The elastic net on standardized columns, which spares the intercept.

use crate::prox::{Penalty, Separable, Term, shrink};
use argmin::core::Error;
use ndarray::Array1;

/// The l1 and l2 of each parameter.
pub(super) struct Net(pub Vec<(f64, f64)>);

impl Penalty<Array1<f64>, f64> for Net {
    fn value(&self, x: &Array1<f64>) -> f64 {
        x.iter().zip(&self.0).map(|(x, (l1, l2))| l1 * x.abs() + 0.5 * l2 * x * x).sum()
    }

    fn prox(&self, x: &mut Array1<f64>, step: f64) -> Result<(), Error> {
        x.iter_mut()
            .zip(&self.0)
            .for_each(|(x, (l1, l2))| *x = shrink(*x, step * l1) / (1.0 + step * l2));
        Ok(())
    }
}

impl Separable<f64> for Net {
    fn term(&self, index: usize) -> Term<f64> {
        let (l1, l2) = self.0[index];
        Term { l1, l2, ..Term::default() }
    }
}
