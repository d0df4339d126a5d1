//! The minimum of a cost.

use super::cost_run::{CostOnSlices, Value};
use super::run::ClosureError;
use super::{Closure, CostValue, JacobianValue, Minimization, Minimum, VectorValue};
use crate::Vector;
use crate::base::check::to_f64;
use crate::base::vector::in_f64;
use crate::solver::jacobian::square;
use argmin::core::{ArgminFloat, Error};
use nalgebra::DMatrix;
use std::marker::PhantomData;

/// The closures of [`minimize`].
pub struct Cost<'a, P, F> {
    cost: Closure<'a, P, Value>,
    gradient: Option<Closure<'a, P, Vec<f64>>>,
    hessian: Option<Closure<'a, P, DMatrix<f64>>>,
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
    with_cost(Box::new(move |x| widened_cost(cost(x))), start)
}

pub(super) fn widened_cost<P: Vector<F>, F: ArgminFloat>(
    value: impl CostValue<P, F>,
) -> Result<Value, Error> {
    let (cost, gradient) = value.into_cost().map_err(ClosureError)?;
    Ok((to_f64(cost), gradient.as_ref().map(in_f64)))
}

pub(super) fn with_cost<P: Clone, F: ArgminFloat>(
    cost: Closure<'_, P, Value>,
    start: P,
) -> Minimization<Cost<'_, P, F>, P, F> {
    Minimization::new(Cost { cost, gradient: None, hessian: None, float: PhantomData }, start)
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

    /// Gives the cost's Hessian with both of its halves, as a `Vec` of rows or another
    /// [`JacobianMatrix`](crate::JacobianMatrix), or that in a `Result`.
    ///
    /// The run then takes [Newton's steps](crate::WithHessian), and counts each Hessian among its `gradient_calls`.
    /// The test for convergence and the standard errors use it too, after a check against the gradient. One that
    /// fails the check ends the run with [`Ending::WrongHessian`](crate::Ending::WrongHessian). Without a given
    /// gradient it only serves the steps.
    ///
    /// ```
    /// let found = argmin_abls::minimize(|x: &Vec<f64>| x[0].exp() - 4.0 * x[0], vec![0.0])
    ///     .gradient(|x: &Vec<f64>| vec![x[0].exp() - 4.0])
    ///     .hessian(|x: &Vec<f64>| vec![vec![x[0].exp()]])
    ///     .run()?;
    /// assert!(found.converged() && (found.param[0] - 4f64.ln()).abs() < 1e-8);
    /// assert!((found.standard_errors()?[0] - 0.5).abs() < 1e-8);
    /// # Ok::<(), argmin::core::Error>(())
    /// ```
    pub fn hessian<T, Kind>(mut self, mut hessian: impl FnMut(&P) -> T + 'a) -> Self
    where
        T: JacobianValue<F, Kind>,
    {
        let hessian = move |x: &P| {
            square(x.entries().count(), || Ok(hessian(x).into_jacobian().map_err(ClosureError)?))
        };
        self.model.hessian = Some(Box::new(hessian));
        self
    }

    /// Lets the run end on its own model's prediction, with no test for convergence.
    /// [`QuasiNewton::unchecked`](crate::QuasiNewton::unchecked) says what that can miss. The standard errors are
    /// checked as always.
    pub fn unchecked(mut self) -> Self {
        self.options.is_unchecked = true;
        self
    }

    /// Runs to the solver's own end. The result has the best point, whatever that end is.
    ///
    /// # Errors
    ///
    /// Bad arguments, a start with no finite cost, and the errors of the closures, the observers and the checkpoint.
    /// [`BestPoint::of_error`](crate::BestPoint::of_error) gives the best point until then.
    pub fn run(self) -> Result<Minimum<'a, P, F>, Error> {
        let Cost { cost, gradient, hessian, .. } = self.model;
        let closures = CostOnSlices {
            cost: self.options.erased(cost),
            gradient: gradient.map(|own| self.options.erased(own)),
            hessian: hessian.map(|own| self.options.erased(own)),
        };
        self.options.run(Box::new(closures))
    }
}
