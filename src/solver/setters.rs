//! The settings of the stopping rule, which each solver offers alike.

/// The setters of a solver whose `stopping` is reached through these fields.
macro_rules! stopping_setters {
    ($($field:tt).+) => {
        /// Sets the [tolerance on the gradient's norm](crate#stopping-and-observing), in [0, ∞).
        pub fn with_tolerance_grad(mut self, tolerance: F) -> Result<Self, Error> {
            self.$($field).+.set_tolerance(tolerance)?;
            Ok(self)
        }

        /// The same as [`with_tolerance_grad`](Self::with_tolerance_grad).
        pub fn with_tolerance(self, tolerance: F) -> Result<Self, Error> {
            self.with_tolerance_grad(tolerance)
        }

        /// Ends the run once the gain that is left is at most `tolerance`, in [0, ∞) and in the cost's own
        /// units. argmin's `LBFGS` applies it to one iteration's gain, which can be small far from the
        /// minimum. If the gradient has a tolerance too, either ends the run.
        pub fn with_tolerance_cost(mut self, tolerance: F) -> Result<Self, Error> {
            self.$($field).+.set_cost_tolerance(tolerance)?;
            Ok(self)
        }

        /// Sets how many costs and gradients, or residual vectors and Jacobians, the run may ask for in all,
        /// at least 1. Each call that [`FiniteDiff`](crate::problem::FiniteDiff) makes counts as one. It then ends with its best point and [`Limit::Evaluations`](crate::Limit::Evaluations).
        pub fn with_max_evaluations(mut self, limit: u64) -> Result<Self, Error> {
            self.$($field).+.budget.set_limit(limit)?;
            Ok(self)
        }
    };
}

pub(super) use stopping_setters;
