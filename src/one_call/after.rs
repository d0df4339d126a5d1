//! From the result of an `Executor` to standard errors.

use super::{Cost, Minimization, Residuals, least_squares, minimize};
use crate::base::check::{invalid, missing_param};
use crate::evaluator::SolverState;
use crate::prox::{BoxConstraint, Separable};
use crate::solver::taken;
use crate::{JacobianMatrix, LevenbergMarquardt, QuasiNewton, Vector};
use argmin::core::{
    ArgminFloat, CostFunction, Error, Gradient, Jacobian, Operator, OptimizationResult,
};
use std::rc::Rc;

/// Takes up the problem, the bounds and the best point of a finished `Executor` as [`minimize`] would
/// have them. Its `run` confirms the minimum by one test for convergence, and gives the standard errors. In place of a
/// [`FiniteDiff`](crate::problem::FiniteDiff) it takes differences of its own, and counts them.
///
/// ```
/// use argmin::core::Executor;
/// use argmin_abls::{QuasiNewton, one_call::minimize_after, problem::from_joint, prox::NonNegative};
///
/// // The likelihood of a rate, after 25 events in one unit of time.
/// let problem = from_joint(|x: &Vec<f64>| Ok((x[0] - 25.0 * x[0].ln(), vec![1.0 - 25.0 / x[0]])));
/// let result = Executor::new(problem, QuasiNewton::auto(NonNegative))
///     .configure(|state| state.param(vec![1.0]))
///     .run()?;
/// let found = minimize_after(result)?.names(["rate"]).run()?;
/// assert!((found.standard_errors()?[0] - 5.0).abs() < 1e-3);
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// # Errors
///
/// If the solver has a penalty besides its bounds, or the problem was taken from the result.
pub fn minimize_after<'a, O, P, R, C, F>(
    result: OptimizationResult<O, QuasiNewton<P, R, C, F>, SolverState<P, F>>,
) -> Result<Minimization<Cost<'a, P, F>, P, F>, Error>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P> + 'a,
    P: Vector<F> + PartialEq + 'static,
    R: Separable<F>,
    F: ArgminFloat,
{
    let start = result.state.best_param.ok_or_else(missing_param)?;
    let bounds = as_box(result.solver.penalty(), &start)?;
    let problem = Rc::new(result.problem.problem.ok_or_else(taken)?);
    let again = problem.clone();
    let fit = minimize(move |x: &P| problem.cost(x), start).bounds(bounds);
    if result.solver.stopping().differences.is_some() {
        return Ok(fit);
    }
    Ok(fit.gradient::<Result<P, Error>, super::Fallible>(move |x: &P| again.gradient(x)))
}

/// The same as [`minimize_after`], for [`LevenbergMarquardt`] and [`least_squares`].
///
/// It takes the problem's residuals as they are. For the errors that suit a [`Loss`](crate::Loss), give
/// `least_squares` the residuals without it, the best point and the loss.
///
/// # Errors
///
/// If the problem was taken from the result.
pub fn least_squares_after<'a, O, P, R, C, F>(
    result: OptimizationResult<O, LevenbergMarquardt<P, R, C, F>, SolverState<P, F>>,
) -> Result<Minimization<Residuals<'a, P, F>, P, F>, Error>
where
    O: Operator<Param = P, Output: Vector<F>>
        + Jacobian<Param = P, Jacobian: JacobianMatrix<F>>
        + 'a,
    P: Vector<F> + 'static,
    R: Separable<F>,
    F: ArgminFloat,
{
    let start = result.state.best_param.ok_or_else(missing_param)?;
    let bounds = as_box(result.solver.bounds(), &start)?;
    let problem = Rc::new(result.problem.problem.ok_or_else(taken)?);
    let again = problem.clone();
    let fit = least_squares::<P, F, _, super::Fallible>(move |x: &P| problem.apply(x), start);
    let fit = fit.bounds(bounds);
    if result.solver.stopping().differences.is_some() {
        return Ok(fit);
    }
    Ok(fit.jacobian::<_, super::Fallible>(move |x: &P| again.jacobian(x)))
}

fn as_box<F: ArgminFloat>(
    penalty: &impl Separable<F>,
    x: &impl Vector<F>,
) -> Result<BoxConstraint<F>, Error> {
    let terms = || (0..x.entries().count()).map(|index| penalty.term(index));
    if terms().any(|term| term.l1 != F::zero() || term.l2 != F::zero()) {
        return Err(invalid("standard errors take bounds, but no penalty"));
    }
    BoxConstraint::new(terms().map(|term| term.lower), terms().map(|term| term.upper))
}
