use crate::DualityGap;
use crate::linear::arguments::entries;
use argmin::core::{CostFunction, Error, Gradient};
use ndarray::{Array1, array};

/// The paper's Rosenbrock function, F(u, v) = 100(u − v²)² + (1 − v)², with its minimum at (1, 1).
///
/// The textbook has u and v the other way round.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rosenbrock;

impl CostFunction for Rosenbrock {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, param: &Array1<f64>) -> Result<f64, Error> {
        let x = entries(param, 2)?;
        let u = x[0];
        let v = x[1];
        Ok(100.0 * (u - v * v).powi(2) + (1.0 - v).powi(2))
    }
}

impl Gradient for Rosenbrock {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(&self, param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        let x = entries(param, 2)?;
        let u = x[0];
        let v = x[1];
        Ok(array![200.0 * (u - v * v), -400.0 * v * (u - v * v) - 2.0 * (1.0 - v)])
    }
}

/// This problem has no duality gap.
impl<P, F> DualityGap<P, F> for Rosenbrock {}
