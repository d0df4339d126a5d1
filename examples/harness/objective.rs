//! The zoo's problems behind one type, so that each solver is compiled once for all of them.

use super::Vector;
use argmin::core::{CostFunction, Error, Gradient};
use argmin_abls::{DualityGap, prox::Separable};
use std::any::Any;
use std::cell::Cell;

/// The costs after which one of argmin's searches, which have no bound of their own, is ended.
const MAX_TRIALS: u32 = 20_000;

/// The smooth part f of a cost f + λ‖x‖₁, as a trait object, which argmin's traits cannot be.
pub trait Objective: DualityGap<Vector, f64> + Any {
    fn value(&self, x: &Vector) -> Result<f64, Error>;
    fn slope(&self, x: &Vector) -> Result<Vector, Error>;
}

impl<O: DualityGap<Vector, f64> + Any> Objective for O
where
    O: CostFunction<Param = Vector, Output = f64> + Gradient<Param = Vector, Gradient = Vector>,
{
    fn value(&self, x: &Vector) -> Result<f64, Error> {
        self.cost(x)
    }

    fn slope(&self, x: &Vector) -> Result<Vector, Error> {
        self.gradient(x)
    }
}

/// An objective that ends a search which asks for too many costs.
pub struct Guarded<'a> {
    pub objective: &'a dyn Objective,
    /// The costs that this iteration has asked for.
    pub trials: &'a Cell<u32>,
}

impl CostFunction for Guarded<'_> {
    type Param = Vector;
    type Output = f64;

    fn cost(&self, x: &Vector) -> Result<f64, Error> {
        self.trials.set(self.trials.get() + 1);
        if self.trials.get() > MAX_TRIALS {
            return Err(Error::msg("the line search does not end"));
        }
        self.objective.value(x)
    }
}

impl Gradient for Guarded<'_> {
    type Param = Vector;
    type Gradient = Vector;

    fn gradient(&self, x: &Vector) -> Result<Vector, Error> {
        self.objective.slope(x)
    }
}

impl DualityGap<Vector, f64> for Guarded<'_> {
    fn duality_gap(&self, x: &Vector, l1: &dyn Separable<f64>) -> Result<Option<f64>, Error> {
        self.objective.duality_gap(x, l1)
    }

    fn estimated_gap(&self, x: &Vector, l1: &dyn Separable<f64>) -> Result<Option<f64>, Error> {
        self.objective.estimated_gap(x, l1)
    }
}
