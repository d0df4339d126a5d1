//! How a search ends.

use super::TrialPoint;
use crate::base::check::failed;
use argmin::core::Error;

pub(crate) struct SearchResult<P, F> {
    pub outcome: Outcome<P, F>,
    /// The step taken; if x stays, one too short to move it, or 0.
    pub step: F,
    pub trials: u64,
}

impl<P, F> SearchResult<P, F> {
    /// Counts the `trials` of an earlier search in the same iteration too.
    pub fn after(self, trials: u64) -> Self {
        Self { trials: self.trials + trials, ..self }
    }
}

pub(crate) enum Outcome<P, F> {
    /// This step is accepted.
    Moved(TrialPoint<P, F>),
    /// The best trial gains nothing to speak of, although longer ones promised more.
    Inconclusive(TrialPoint<P, F>),
    /// The search found no step, which does not show that there is none.
    Stalled,
    /// No step of any length lowers the cost by more than its noise.
    Stationary,
    /// The cost has fallen so far that it is about to overflow.
    Unbounded,
    Failed(Fault),
}

/// Why a search has failed.
#[derive(Clone, Copy)]
pub(crate) enum Fault {
    /// The user's longest step is too short to move x.
    Bounds,
    /// The trials are used up, or none had a finite cost.
    Trials,
    /// The solver's direction has long been NaN.
    NoDirection,
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        failed(match fault {
            Fault::Bounds => {
                "no step within the bounds is long enough to move the point; raise `step_max`"
            }
            Fault::Trials => {
                "no step met the condition with a finite cost; check the gradient, and \
                 that rho is not too near 1"
            }
            Fault::NoDirection => {
                "the cost has reached its rounding error and the solver's direction is no longer \
                 finite, but its tolerance is not met; loosen it with `with_tolerance_grad`"
            }
        })
    }
}
