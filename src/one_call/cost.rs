//! The minimum of a cost.

use super::cost_run::CostOnSlices;
use super::run::ClosureError;
use super::{Closure, CostValue, Minimization, Minimum, VectorValue, erased};
use crate::Vector;
use crate::base::check::to_f64;
use crate::base::vector::in_f64;
use argmin::core::{ArgminFloat, Error};
use std::marker::PhantomData;

/// The closures of [`minimize`].
pub struct Cost<'a, P, F> {
    cost: Closure<'a, P, (f64, Option<Vec<f64>>)>,
    gradient: Option<Closure<'a, P, Vec<f64>>>,
    float: PhantomData<F>,
}

/// Minimises `cost` from `start`, in any units and with nothing to tune.
///
/// ```
/// use argmin_abls::{minimize, prox::BoxConstraint};
///
/// let seconds = [1.1e-6, 0.4e-6, 3.7e-6, 2.8e-6];
/// let likelihood = |x: &Vec<f64>| seconds.iter().map(|t| x[0].ln() + t / x[0]).sum::<f64>();
/// let found = minimize(likelihood, vec![1e-5])
///     .bounds(BoxConstraint::new([1e-12], [1.0])?)
///     .run()?;
/// assert!(found.converged());
/// assert!((found.param[0] - 2e-6).abs() < 1e-12);
/// assert!((found.standard_errors()?[0] - 1e-6).abs() < 1e-9);
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// The closure returns the cost, or `(cost, gradient)` if it computes both, or either in a `Result`. A
/// cost that is not finite marks a point outside the domain. With no gradient from there or from
/// [`gradient`](Minimization::gradient), the run takes differences. The solver is
/// [`QuasiNewton::auto`](crate::QuasiNewton::auto).
pub fn minimize<'a, P, F, T>(
    mut cost: impl FnMut(&P) -> T + 'a,
    start: P,
) -> Minimization<Cost<'a, P, F>, P, F>
where
    P: Vector<F>,
    F: ArgminFloat,
    T: CostValue<P, F>,
{
    let cost: Closure<P, _> = Box::new(move |x| {
        let (cost, gradient) = cost(x).into_cost().map_err(ClosureError)?;
        Ok((to_f64(cost), gradient.as_ref().map(in_f64)))
    });
    Minimization::new(Cost { cost, gradient: None, float: PhantomData }, start)
}

impl<'a, P: Vector<F> + PartialEq + 'static, F: ArgminFloat> Minimization<Cost<'a, P, F>, P, F> {
    /// Gives the cost's gradient, as a value of the start's type or that in a `Result`.
    pub fn gradient<T, Kind>(mut self, mut gradient: impl FnMut(&P) -> T + 'a) -> Self
    where
        T: VectorValue<F, Kind, Vector = P>,
    {
        let gradient = move |x: &P| Ok(in_f64(&gradient(x).into_vector().map_err(ClosureError)?));
        self.model.gradient = Some(Box::new(gradient));
        self
    }

    /// Runs to the solver's own end. The result has the best point, whatever that end is.
    ///
    /// # Errors
    ///
    /// Bad arguments, a start with no finite cost, and the closures' own errors.
    pub fn run(self) -> Result<Minimum<'a, P, F>, Error> {
        let (Cost { cost, gradient, .. }, start) = (self.model, self.options.start());
        let closures = CostOnSlices {
            cost: erased(cost, start),
            gradient: gradient.map(|own| erased(own, start)),
        };
        self.options.run(Box::new(closures))
    }
}
