//! What a search can tell of the run around it, which argmin's solvers neither begin nor end for it.

use super::{Backtracking, Condition, noise};
use argmin::core::ArgminFloat;

/// Where the last search ended, and the best so far.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Trail<F> {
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

impl<C: Condition<F>, F: ArgminFloat> Backtracking<C, F> {
    /// Whether a search starts where the last one ended. If not, forgets what no longer holds.
    pub(crate) fn continues_at(&mut self, cost: F, size: impl FnOnce() -> F) -> bool {
        let Some(trail) = self.lessons.trail else { return true };
        if (cost - trail.cost).abs() <= noise::assumed(cost) {
            return true;
        }
        // The same point with another cost is one run on a cost that changes, as on mini-batches.
        if size() == trail.size {
            self.condition.forget();
            self.lessons.trail = None;
        } else {
            self.reset();
        }
        false
    }

    /// Notes a search from `start_cost`, where ‖∇F‖² was `squared`, to `cost` and ‖x‖ = `size`.
    pub(crate) fn arrive(&mut self, start_cost: F, squared: F, cost: F, size: F, stationary: bool) {
        let stationary = stationary.then_some(squared);
        let (least_cost, least_gradient_squared) = (cost, squared);
        let mut trail =
            Trail { cost, size, stationary, least_cost, least_gradient_squared, idle: 0 };
        if let Some(last) = self.lessons.trail {
            // Gains too small to count now can add up to one that does.
            let noise = noise::assumed(cost);
            let (lower, flatter) =
                (cost < last.least_cost - noise, squared + squared < last.least_gradient_squared);
            trail.least_cost = if lower { cost } else { last.least_cost };
            trail.least_gradient_squared =
                if flatter { squared } else { last.least_gradient_squared };
            if !(lower || flatter) {
                let forgiven = match self.curvature_condition() {
                    Some(_) => noise::generous(cost),
                    None => noise,
                };
                let is_idle = (cost - start_cost).abs() <= forgiven;
                trail.idle = last.idle.saturating_add(is_idle.into());
            }
        }
        self.lessons.trail = Some(trail);
    }
}
