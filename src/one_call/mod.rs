//! [`minimize`] and [`least_squares`]: a whole run in one call, with standard errors.
//!
//! Start with [`minimize`], and then its result, [`Minimum`]. This module uses the solvers, and nothing
//! uses it.
//!
//! Only the public types are generic. They put the user's closures on slices of f64, and all behind them is
//! compiled once.

// Before and during the run.
mod after;
#[cfg(feature = "serde1")]
mod checkpoint;
mod cost;
mod cost_run;
mod derivatives;
#[cfg(feature = "serde1")]
mod journal;
mod monitor;
mod observers;
mod options;
#[cfg(feature = "parallel")]
pub mod parallel;
mod residuals;
mod residuals_run;
mod returned;
mod run;

// After it. `fitted` is the model at its best point, which the rest work from.
mod allowance;
mod analysis;
mod band;
mod covariance;
mod fitted;
mod local;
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

use crate::Vector;
use crate::base::vector::on_slices;
use argmin::core::{ArgminFloat, Error};
use options::Options;
use std::cell::RefCell;

/// A run that is being set up by [`minimize`] or [`least_squares`]. `M` holds the closures.
#[must_use = "nothing happens until `run` is called"]
pub struct Minimization<M, P, F> {
    model: M,
    options: Options<P, F>,
}

/// One of the user's closures.
type Closure<'a, P, T> = Box<dyn FnMut(&P) -> Result<T, Error> + 'a>;

/// The same on slices, for the run and all that follows it.
type OnSlices<'a, T> = RefCell<Box<dyn FnMut(&[f64]) -> Result<T, Error> + 'a>>;

impl<P: Vector<F>, F: ArgminFloat> Options<P, F> {
    /// The `closure` on slices, which take the type and the shape of the start.
    fn erased<'a, T: 'a>(&self, closure: Closure<'a, P, T>) -> OnSlices<'a, T>
    where
        P: 'a,
    {
        let (mut closure, allowance) =
            (on_slices(self.start.clone(), closure), self.allowance.clone());
        RefCell::new(Box::new(move |x| allowance.spend().and_then(|()| closure(x))))
    }
}
