//! The line along which argmin's solvers search, in the terms of argmin-math's traits.

use crate::base::noise;
use crate::search::{Norms, Path, Ray, TrialPoint};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Problem};
use argmin_math::{ArgminDot, ArgminScaledAdd};

/// The operations that argmin-math offers under more than one trait.
pub(super) struct Math<P, G, F> {
    pub norm: fn(&P) -> F,
    pub param_change: fn(&P, &P) -> P,
    pub gradient_change: fn(&G, &G) -> G,
}

/// The point that a search starts from.
pub(super) struct Start<'a, P, G, F> {
    pub param: P,
    pub cost: F,
    pub gradient: G,
    pub gradient_squared: F,
    pub math: &'a Math<P, G, F>,
}

/// The ray from a start along `sign` times `direction`, as a path for the search.
pub(super) struct Line<'a, O, P, G, F> {
    pub problem: &'a mut Problem<O>,
    pub start: &'a Start<'a, P, G, F>,
    pub direction: &'a G,
    pub sign: F,
    pub ray: Ray<F>,
}

impl<O, P, G, F> Path<P, F> for Line<'_, O, P, G, F>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = G>,
    P: ArgminScaledAdd<G, F, P>,
    G: ArgminDot<G, F>,
    F: ArgminFloat,
{
    #[inline]
    fn try_step(
        &mut self,
        step: F,
        _: Option<&TrialPoint<P, F>>,
    ) -> Result<TrialPoint<P, F>, Error> {
        let Start { param, math, .. } = self.start;
        let point = param.scaled_add(&(self.sign * step), self.direction);
        let cost = self.problem.cost(&point)?;
        let moved = cost != self.start.cost
            || (math.norm)(&(math.param_change)(&point, param)) != F::zero();
        Ok(TrialPoint { point, trial: self.ray.trial(step, cost, moved) })
    }

    fn slope_at(&mut self, tried: &TrialPoint<P, F>) -> Result<F, Error> {
        Ok(self.sign * self.problem.gradient(&tried.point)?.dot(self.direction))
    }

    fn norms(&self) -> Norms<F> {
        Norms {
            param: (self.start.math.norm)(&self.start.param),
            gradient: self.start.gradient_squared.sqrt(),
            direction: self.ray.length_squared.sqrt(),
        }
    }
}

impl<P, G: ArgminDot<G, F>, F: ArgminFloat> Start<'_, P, G, F> {
    pub fn ray(&self, direction: &G) -> Ray<F> {
        let slope = self.gradient.dot(direction);
        let length_squared = direction.dot(direction);
        let ray = Ray { start_cost: self.cost, slope, length_squared, steepest: false };
        let steepest =
            self.distance_from_steepest(&ray).abs() <= F::epsilon().sqrt() * self.gradient_squared;
        Ray { steepest, ..ray }
    }

    /// ‖d + ∇F‖², whose three sums may each have been taken in another order.
    fn distance_from_steepest(&self, ray: &Ray<F>) -> F {
        (ray.length_squared + ray.slope) + (self.gradient_squared + ray.slope)
    }

    /// Whether a `direction` is −∇F plus a multiple of the `previous` one, as in conjugate gradients.
    pub fn is_conjugate(&self, ray: &Ray<F>, direction: &G, previous: &G) -> bool {
        let along =
            (direction.dot(previous) + self.gradient.dot(previous)) / previous.dot(previous).sqrt();
        self.distance_from_steepest(ray) - along * along
            <= noise::assumed(ray.length_squared + self.gradient_squared)
    }
}
