//! The minimum of a cost, by [`QuasiNewton`].

use super::covariance::{self, Covariance, Measure};
use super::record::RunRecord;
use super::run::{Inner, Iteration};
use super::{Closure, CostValue, Minimization, Minimum, VectorValue};
use crate::base::check::same_length;
use crate::base::vector::dot;
use crate::problem::{from_closures, from_joint};
use crate::prox::BoxConstraint;
use crate::stopping::{Evaluated, Smooth, SolverState, Stopping};
use crate::{Auto, QuasiNewton, Vector};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Problem};
use std::cell::RefCell;

/// The closures of [`minimize`].
pub struct Cost<'a, P, F> {
    cost: RefCell<Closure<'a, P, (F, Option<P>)>>,
    gradient: Option<RefCell<Closure<'a, P, P>>>,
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
/// [`QuasiNewton::auto`].
pub fn minimize<'a, P, F, T>(
    mut cost: impl FnMut(&P) -> T + 'a,
    start: P,
) -> Minimization<Cost<'a, P, F>, P, F>
where
    P: Vector<F>,
    F: ArgminFloat,
    T: CostValue<P, F>,
{
    let cost: Closure<P, _> = Box::new(move |x| cost(x).into_cost());
    Minimization::new(Cost { cost: RefCell::new(cost), gradient: None }, start)
}

impl<'a, P: Vector<F> + PartialEq + 'static, F: ArgminFloat> Minimization<Cost<'a, P, F>, P, F> {
    /// Gives the cost's gradient, as a value of the start's type or that in a `Result`.
    pub fn gradient<T, Kind>(mut self, mut gradient: impl FnMut(&P) -> T + 'a) -> Self
    where
        T: VectorValue<F, Kind, Vector = P>,
    {
        self.model.gradient = Some(RefCell::new(Box::new(move |x| gradient(x).into_vector())));
        self
    }

    /// Runs to the solver's own end. The result has the best point, whatever that end is.
    ///
    /// # Errors
    ///
    /// Bad arguments, a start with no finite cost, and the closures' own errors.
    pub fn run(self) -> Result<Minimum<'a, P, F>, Error> {
        let Self { model, mut options } = self;
        let bounds = options.take_bounds()?;
        let record = RunRecord::new(options.max_evaluations)?;

        let evaluate = |x: &P| {
            let (cost, gradient) =
                record.call(&record.cost_calls, || model.cost.borrow_mut()(x))?;
            record.note_cost(x, cost);
            Ok((cost, gradient))
        };
        // A gradient needs what the cost's closure gave at its point, unless it has its own.
        let recent = from_joint(evaluate);
        let cost_alone = |x: &P| evaluate(x).map(|(cost, _)| cost);
        let cost = |x: &P| if model.gradient.is_some() { cost_alone(x) } else { recent.cost(x) };
        let by_differences = |x: &P| {
            let base = recent.cost(x)?;
            record
                .with_differences(|differences| differences.gradient(x, base, &bounds, cost_alone))
        };
        let gradient = |x: &P| {
            let gradient = match &model.gradient {
                Some(given) => record.call(&record.derivative_calls, || given.borrow_mut()(x))?,
                None => recent.gradient(x)?.map_or_else(|| by_differences(x), Ok)?,
            };
            record.is_derivative_finite.set(dot(&gradient, &gradient).is_finite());
            Ok(gradient)
        };

        let solver = QuasiNewton::auto(bounds.clone());
        let end = options.run(from_closures(cost, gradient), solver, &record)?;
        drop(recent);
        Ok(record.into_minimum(end, bounds, model))
    }
}

impl<O: Smooth<P, F>, P: Vector<F>, F: ArgminFloat> Inner<O, P, F>
    for QuasiNewton<P, BoxConstraint<F>, Auto<F>, F>
{
    fn stopping(&mut self) -> &mut Stopping<F> {
        &mut self.stopping
    }

    fn noise_in_cost(noise: f64, _cost: f64) -> f64 {
        noise
    }

    fn iterate(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.iterate(problem, state, None)
    }
}

impl<P: Vector<F>, F: ArgminFloat> Measure<P, F> for Cost<'_, P, F> {
    fn covariance(
        &self,
        best: &Evaluated<P, F>,
        bounds: &BoxConstraint<F>,
    ) -> Result<Covariance, Error> {
        let cost = |x: &P| self.cost.borrow_mut()(x).map(|(cost, _)| cost);
        let gradient = |x: &P| {
            let gradient = match &self.gradient {
                Some(given) => Some(given.borrow_mut()(x)?),
                None => self.cost.borrow_mut()(x)?.1,
            };
            gradient.as_ref().map(|gradient| same_length(x, gradient)).transpose()?;
            Ok(gradient)
        };
        covariance::of_likelihood(best, bounds, &cost, &gradient)
    }
}
