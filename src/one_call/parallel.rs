//! [`minimize`] and [`least_squares`] with their differences on all cores, for a cost that is slow.
//!
//! Only the import changes, if the closure is `Fn + Sync`:
//!
//! ```
//! use argmin_abls::parallel::minimize;
//!
//! let cost = |x: &Vec<f64>| x.iter().map(|x| (x - 1.0).cosh()).sum::<f64>();
//! let found = minimize(cost, vec![0.0; 8]).run()?;
//! assert!(found.converged() && (found.standard_errors()?[0] - 1.0).abs() < 1e-3);
//!
//! // On a pool of your own. The result holds the closures and cannot leave its thread, but its summary can.
//! let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build()?;
//! let summary = pool.install(|| minimize(cost, vec![0.0; 8]).run()?.summary())?;
//! assert_eq!(summary.values, found.param);
//! # Ok::<(), argmin::core::Error>(())
//! ```
//!
//! rayon's threads share the calls for a gradient or a Jacobian, for the Hessian of the test for convergence, and for the
//! standard errors. A search's trials follow each other, and so do the calls of a derivative that you give. For an
//! `Executor`, use [`FiniteDiff::parallel`](crate::problem::FiniteDiff::parallel).
//!
//! The steps, the result and the counts are those of the serial form, whatever the number of threads, and
//! `max_evaluations` holds exactly. After an error or a panic the calls that are under way are finished, and that error or
//! panic is passed on. Handing out a batch takes some microseconds, so a cheap cost gains nothing.

use super::cost::{widened_cost, with_cost};
use super::residuals::{widened_residuals, with_residuals};
use super::{Cost, CostValue, Minimization, Residuals, VectorValue};
use crate::Vector;
use crate::base::batch::Shared;
use argmin::core::ArgminFloat;

/// [`minimize`](crate::minimize), with calls of the `cost` on several threads at once.
pub fn minimize<'a, P, F, T>(
    cost: impl Fn(&P) -> T + Sync + 'a,
    start: P,
) -> Minimization<Cost<'a, P, F>, P, F>
where
    P: Vector<F> + Sync,
    F: ArgminFloat,
    T: CostValue<P, F>,
{
    let shared = Shared::new();
    with_cost(Box::new(move |x| shared.call(x, |x| widened_cost(cost(x)))), start)
}

/// [`least_squares`](crate::least_squares), with calls of the `residuals` on several threads at once.
pub fn least_squares<'a, P, F, T, Kind>(
    residuals: impl Fn(&P) -> T + Sync + 'a,
    start: P,
) -> Minimization<Residuals<'a, P, F>, P, F>
where
    P: Vector<F> + Sync,
    F: ArgminFloat,
    T: VectorValue<F, Kind>,
{
    let shared = Shared::new();
    with_residuals(Box::new(move |x| shared.call(x, |x| widened_residuals(residuals(x)))), start)
}
