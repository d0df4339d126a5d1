//! Exact gradients by dual numbers, so that a test need only write down its cost.

pub use crate::support::dual_number::Dual;

use crate::support::common::{Recorded, V};
use crate::support::dual_number::seeded;
use argmin::core::{Error, Jacobian, Operator};
use std::rc::Rc;

/// The problem with this cost.
pub fn differentiated(cost: impl Fn(&[Dual]) -> Dual + 'static) -> Recorded {
    let cost = Rc::new(cost);
    let again = cost.clone();
    Recorded::new(
        move |x| cost(&seeded(x, None)).0,
        move |x| (0..x.len()).map(|at| again(&seeded(x, Some(at))).1).collect(),
    )
}

/// Residuals and their Jacobian.
#[derive(Clone)]
pub struct Squares(pub Rc<ResidualFunction>);
type ResidualFunction = dyn Fn(&[Dual]) -> Vec<Dual>;

impl Squares {
    pub fn new(residuals: impl Fn(&[Dual]) -> Vec<Dual> + 'static) -> Self {
        Self(Rc::new(residuals))
    }

    pub fn residuals(&self, x: &[f64]) -> V {
        self.0(&seeded(x, None)).iter().map(|residual| residual.0).collect()
    }

    pub fn rows(&self, x: &[f64]) -> Vec<V> {
        let columns = Vec::from_iter((0..x.len()).map(|at| self.0(&seeded(x, Some(at)))));
        let row = |at: usize| columns.iter().map(|column| column[at].1).collect();
        (0..columns[0].len()).map(row).collect()
    }

    pub fn sum(&self) -> Recorded {
        let residuals = self.0.clone();
        differentiated(move |x| residuals(x).into_iter().map(Dual::squared).sum())
    }
}

impl Operator for Squares {
    type Param = V;
    type Output = V;

    fn apply(&self, x: &V) -> Result<V, Error> {
        Ok(self.residuals(x))
    }
}

impl Jacobian for Squares {
    type Param = V;
    type Jacobian = Vec<V>;

    fn jacobian(&self, x: &V) -> Result<Vec<V>, Error> {
        Ok(self.rows(x))
    }
}
