//! Adaptive backtracking: Algorithm 2 of Cavalcanti, Lessard and Wilson (ICLR 2025).
//!
//! ```text
//! α ← α₀
//! while v(α) < 1:
//!     α ← ρ̂(v(α))·α
//! ```
//!
//! The violation v and the adaptive factor ρ̂ are those of a [`Condition`]. The paper's loop has no
//! end on a cost that never falls, so this one also gives up once no shorter step can be of use.

use super::settings::{Settings, Shrink};
use super::trials::Trials;
use super::{Backtracking, Condition, Path, Trial, TrialPoint};
use crate::base::check::float;
use argmin::core::{ArgminFloat, Error};

/// The factor after a cost that is not finite, which says nothing of how far the step overshot.
const BLIND_FACTOR: f64 = 0.1;

pub(super) enum Backtracked<P, F> {
    Passed(TrialPoint<P, F>),
    /// This trial was rejected, and no shorter one is of use.
    GaveUp(Trial<F>),
}

impl<C: Condition<F>, F: ArgminFloat> Backtracking<C, F> {
    /// Algorithm 2, from α₀ = `step`.
    #[inline]
    pub(super) fn backtrack<P>(
        &self,
        mut step: F,
        trials: &mut Trials<P, F, impl Path<P, F>>,
    ) -> Result<Backtracked<P, F>, Error> {
        loop {
            let tried = trials.try_step(step)?;
            let trial = tried.trial;
            // `promised` serves only to tell when a step has become too short to show anything.
            let violation = self.violation(&trial, trials.promised);
            if violation >= F::one() {
                return Ok(Backtracked::Passed(tried));
            }
            trials.reject(tried);
            if !trials.may_shrink(&trial) {
                return Ok(Backtracked::GaveUp(trial));
            }
            step = trial.step * self.factor(violation);
        }
    }

    /// max(ε, ρ̂(v)), and at most ρ. Regular backtracking, the paper's Algorithm 1, always takes ρ.
    fn factor(&self, violation: F) -> F {
        let Settings { shrink, rho, epsilon, .. } = self.settings;
        if shrink == Shrink::Regular {
            rho
        } else if violation.is_nan() {
            rho.min(float(BLIND_FACTOR))
        } else {
            self.condition.factor(violation, rho).max(epsilon).min(rho)
        }
    }
}
