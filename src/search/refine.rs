//! What follows an acceptable step, if it is too short for the condition or far from the minimum along
//! the line. It goes by costs alone.

use super::trials::Trials;
use super::{Backtracking, Condition, Exactness, Path, Trial, TrialPoint};
use crate::base::check::float;
use argmin::core::{ArgminFloat, Error};

/// How many acceptable steps one search may pass over.
pub(super) const MAX_PASSED_OVER: u32 = 50;
/// The relative width under which a step is not worth improving.
const LEAST_WIDTH: f64 = 1e-4;

impl<C: Condition<F>, F: ArgminFloat> Backtracking<C, F> {
    /// Tries other steps for as long as `best` is too short or not exact enough, and returns the best.
    #[inline]
    pub(super) fn refine<P>(
        &self,
        mut best: TrialPoint<P, F>,
        mut exactness: Exactness<F>,
        trials: &mut Trials<P, F, impl Path<P, F>>,
    ) -> Result<TrialPoint<P, F>, Error> {
        let mut passed_over = 0;
        while passed_over < MAX_PASSED_OVER
            && let Some(step) = self.another_step(&best.trial, exactness, trials)
        {
            let tried = trials.try_step(step)?;
            let is_acceptable = self.violation(&tried.trial, trials.promised) >= F::one();
            if is_acceptable
                && (tried.cost() < best.cost() || self.condition.too_short(&best.trial))
            {
                best = tried;
                passed_over += 1;
            } else {
                trials.reject(tried);
                // The parabola has misled, and is not followed again.
                exactness = Exactness::Any;
            }
        }
        Ok(best)
    }

    /// The step to try in place of an acceptable `trial`, short of any that was rejected.
    fn another_step<P>(
        &self,
        trial: &Trial<F>,
        exactness: Exactness<F>,
        trials: &Trials<P, F, impl Path<P, F>>,
    ) -> Option<F> {
        let limit = trials.rejected_step();
        let halfway = limit.map(|limit| trial.step.sqrt() * limit.sqrt());
        let step = if self.is_fixed_step() {
            return None;
        } else if self.condition.too_short(trial) {
            halfway.unwrap_or(trial.step + trial.step)
        } else {
            exactness.better_step(trial)?.min(halfway.unwrap_or(F::infinity()))
        };
        let step = trials.allowed(step);
        let is_new = self.is_clearly_under(step.min(trial.step), step.max(trial.step));
        (is_new && limit.is_none_or(|limit| self.is_clearly_under(step, limit))).then_some(step)
    }

    /// Whether two steps are further apart than the width at which a bracket is closed.
    fn is_clearly_under(&self, shorter: F, longer: F) -> bool {
        let width = self.extensions.width.unwrap_or(F::zero()).max(float(LEAST_WIDTH));
        shorter < longer * (F::one() - width)
    }
}
