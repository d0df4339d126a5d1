//! What a search can tell of the run around it, which argmin's solvers neither begin nor end for it.

use super::{Backtracking, Condition};
use crate::base::check::float;
use crate::base::noise;
use argmin::core::ArgminFloat;

/// The factor by which ‖∇F‖² must fall to show progress, since a smaller change may be noise.
const CLEARLY_FLATTER: f64 = 2.0;

/// What a run has shown besides its last steps.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde1", serde(rename = "Lessons"))]
pub(crate) struct RunHistory<F> {
    /// A step that lowered the cost after α₀ proved too short for the cost's scale.
    pub useful_step: Option<F>,
    #[cfg_attr(feature = "serde1", serde(rename = "trail"))]
    pub last_search: Option<LastSearch<F>>,
    /// How many more of the lengthened steps have wasted their point than have paid for it.
    pub unpaid: u32,
}

impl<F> RunHistory<F> {
    pub const NONE: Self = Self { useful_step: None, last_search: None, unpaid: 0 };
}

/// Where the last search ended, and the best so far.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde1", serde(rename = "Trail"))]
pub(crate) struct LastSearch<F> {
    /// F(x).
    cost: F,
    /// ‖x‖.
    size: F,
    /// ‖∇F‖², if x was found to be stationary.
    pub stationary: Option<F>,
    least_cost: F,
    least_gradient_squared: F,
    /// The searches in a row that have stayed within the noise.
    pub idle: u32,
}

/// The two ends of one search.
pub(crate) struct Ends<F> {
    pub start_cost: F,
    /// ‖∇F‖² at the start.
    pub gradient_squared: F,
    pub end_cost: F,
    /// ‖x‖ at the end.
    pub end_size: F,
    /// Whether no step could lower the cost.
    pub is_stationary: bool,
}

impl<C: Condition<F>, F: ArgminFloat> Backtracking<C, F> {
    /// Whether a search starts where the last one ended. If not, forgets what no longer holds.
    pub(crate) fn continues_at(&mut self, cost: F, size: impl FnOnce() -> F) -> bool {
        let Some(last_search) = self.history.last_search else { return true };
        if (cost - last_search.cost).abs() <= noise::assumed(cost) {
            return true;
        }
        // The same point with another cost is one run on a cost that changes, as on mini-batches.
        if size() == last_search.size {
            self.condition.forget();
            self.history.last_search = None;
        } else {
            self.reset();
        }
        false
    }

    /// Records a search, and counts it as idle if it has gained nothing but noise.
    pub(crate) fn record_search(&mut self, ends: Ends<F>) {
        let Ends { start_cost, gradient_squared, end_cost, end_size, is_stationary } = ends;
        let mut this = LastSearch {
            cost: end_cost,
            size: end_size,
            stationary: is_stationary.then_some(gradient_squared),
            least_cost: end_cost,
            least_gradient_squared: gradient_squared,
            idle: 0,
        };
        if let Some(last) = self.history.last_search {
            // The least values change only by a clear margin, so that small gains can add up to one.
            let noise = noise::assumed(end_cost);
            let is_lower = end_cost < last.least_cost - noise;
            let is_flatter =
                gradient_squared * float(CLEARLY_FLATTER) < last.least_gradient_squared;
            if !is_lower {
                this.least_cost = last.least_cost;
            }
            if !is_flatter {
                this.least_gradient_squared = last.least_gradient_squared;
            }
            if !(is_lower || is_flatter) {
                let forgiven = match self.curvature_condition() {
                    Some(_) => noise::generous(end_cost),
                    None => noise,
                };
                let is_idle = (end_cost - start_cost).abs() <= forgiven;
                this.idle = last.idle.saturating_add(is_idle.into());
            }
        }
        self.history.last_search = Some(this);
    }
}
