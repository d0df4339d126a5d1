//! The duality gap that an L2 penalty gives. It needs only the summed gradient, so no further round.

use crate::summed::Vector;
use argmin::core::{CostFunction, Error, Gradient};
use argmin_abls::{DualityGap, prox::Separable};

/// A problem, and the least curvature that it has anywhere.
pub struct Convex<O> {
    pub problem: O,
    pub curvature: f64,
}

impl<O: CostFunction> CostFunction for Convex<O> {
    type Param = O::Param;
    type Output = O::Output;

    fn cost(&self, x: &O::Param) -> Result<O::Output, Error> {
        self.problem.cost(x)
    }
}

impl<O: Gradient> Gradient for Convex<O> {
    type Param = O::Param;
    type Gradient = O::Gradient;

    fn gradient(&self, x: &O::Param) -> Result<O::Gradient, Error> {
        self.problem.gradient(x)
    }
}

impl<O: Gradient<Param = Vector, Gradient = Vector>> DualityGap<Vector, f64> for Convex<O> {
    /// ‖∂F‖² / 2m, for the least subgradient.
    fn duality_gap(&self, x: &Vector, penalty: &dyn Separable<f64>) -> Result<Option<f64>, Error> {
        let slope = |(at, (&x, g)): (usize, (&f64, f64))| {
            let l1 = penalty.term(at).l1;
            if x == 0.0 { g - g.clamp(-l1, l1) } else { g + l1.copysign(x) }
        };
        let slopes = x.iter().zip(self.gradient(x)?).enumerate().map(slope);
        let squared: f64 = slopes.map(|slope| slope * slope).sum();
        Ok((self.curvature > 0.0).then(|| squared / (2.0 * self.curvature)))
    }
}
