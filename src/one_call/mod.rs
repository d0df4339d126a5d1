//! [`minimize`] and [`least_squares`]: a whole run in one call, with standard errors.
//!
//! Each builds a problem from closures, and runs a solver in an `Executor`. A record outside the
//! executor counts the calls and keeps the best point, whatever becomes of the run. Start with
//! [`minimize`], and then its result, [`Minimum`]. This module uses the solvers and
//! [`problem`](crate::problem), and nothing uses it.

mod cost;
mod covariance;
mod minimum;
mod record;
mod residuals;
mod returned;
mod run;

pub use cost::{Cost, minimize};
pub use covariance::Uncertainty;
pub use minimum::Minimum;
pub use residuals::{Residuals, least_squares};
pub use returned::{CostValue, Fallible, JacobianValue, Plain, VectorValue};

use crate::prox::BoxConstraint;
use crate::stopping::SolverState;
use argmin::core::observers::{Observe, ObserverMode, Observers};
use argmin::core::{ArgminFloat, Error, IterState};

/// A run that is being set up by [`minimize`] or [`least_squares`]. `M` holds the closures.
#[must_use = "nothing happens until `run` is called"]
pub struct Minimization<M, P, F> {
    model: M,
    options: Options<P, F>,
}

struct Options<P, F> {
    start: P,
    bounds: Option<BoxConstraint<F>>,
    max_evaluations: Option<u64>,
    observers: Observers<SolverState<P, F>>,
}

impl<M, P: Clone, F: ArgminFloat> Minimization<M, P, F> {
    fn new(model: M, start: P) -> Self {
        Self {
            model,
            options: Options {
                start,
                bounds: None,
                max_evaluations: None,
                observers: Observers::new(),
            },
        }
    }

    /// Keeps every call within `bounds`. A start outside them is moved onto them, and equal bounds
    /// fix a parameter.
    pub fn bounds(mut self, bounds: BoxConstraint<F>) -> Self {
        self.options.bounds = Some(bounds);
        self
    }

    /// Limits the calls of all closures together, those for differences too, to at least 1. The run
    /// then ends with its best point and [`Limit::Evaluations`](crate::Limit::Evaluations).
    pub fn max_evaluations(mut self, limit: u64) -> Self {
        self.options.max_evaluations = Some(limit);
        self
    }

    /// Adds one of argmin's observers, as `Executor::add_observer` does.
    pub fn add_observer(
        mut self,
        observer: impl Observe<IterState<P, P, (), (), (), F>> + 'static,
        mode: ObserverMode,
    ) -> Self {
        self.options.observers.push(observer, mode);
        self
    }
}

/// One of the user's closures.
type Closure<'a, P, T> = Box<dyn FnMut(&P) -> Result<T, Error> + 'a>;
