//! [`minimize`] and [`least_squares`]: a whole run in one call, with standard errors.
//!
//! Start with [`minimize`], and then its result, [`Minimum`]. This module uses the solvers, and nothing
//! uses it.

// Before and during the run.
mod after;
mod cost;
mod derivatives;
mod options;
mod residuals;
mod returned;
mod run;

// After it. `fitted` is the model at its best point, which the rest work from.
mod band;
mod covariance;
mod fitted;
mod minimum;
mod profile;
mod spread;
mod summary;

pub use after::{least_squares_after, minimize_after};
pub use cost::{Cost, minimize};
pub use covariance::Uncertainty;
pub use minimum::Minimum;
pub use residuals::{Residuals, least_squares};
#[cfg(feature = "sparse")]
pub use returned::TripletsValue;
pub use returned::{CostValue, Fallible, JacobianValue, Plain, VectorValue};
pub use summary::Summary;

use argmin::core::Error;
use options::Options;

/// A run that is being set up by [`minimize`] or [`least_squares`]. `M` holds the closures.
#[must_use = "nothing happens until `run` is called"]
pub struct Minimization<M, P, F> {
    model: M,
    options: Options<P, F>,
}

/// One of the user's closures.
type Closure<'a, P, T> = Box<dyn FnMut(&P) -> Result<T, Error> + 'a>;
