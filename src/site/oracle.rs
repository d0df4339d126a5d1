//! The problem as the test for convergence sees it: on slices of f64, whatever its own types are.

use argmin::core::Error;
use nalgebra::DMatrix;
use std::rc::Rc;

/// A point, and f + ψ there.
#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    pub cost: f64,
}

/// Evaluates points that only a check visits. An error is one that must end the run.
pub(crate) trait Oracle {
    /// f + ψ, which is ∞ outside the domain.
    fn cost(&mut self, x: &[f64]) -> Result<f64, Error>;

    /// ∇f, or `None` outside the domain. It takes x, so that a large one is freed early.
    fn gradient(&mut self, x: Vec<f64>) -> Result<Option<Vec<f64>>, Error>;

    /// The user's Hessian of f at a point that has a gradient, if there is one.
    fn hessian(&mut self, _x: &[f64]) -> Result<Option<Rc<DMatrix<f64>>>, Error> {
        Ok(None)
    }

    /// Whether the gradient is itself a difference of costs.
    fn is_by_differences(&mut self) -> bool;

    /// The noise beyond rounding that those differences have shown in a `cost`, or 0.
    fn noise(&mut self, cost: f64) -> f64;
}
