//! What the search keeps between the iterations of one of argmin's solvers.

use super::Backtracking;
use std::sync::Arc;

/// All that one iteration passes on to the next.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Memory<G, C, F> {
    pub core: Backtracking<C, F>,
    pub last: Option<Arc<GradientStep<G, F>>>,
}

impl<G, C: Clone, F: Copy> Memory<G, C, F> {
    /// Takes over what a clone has `learnt`, but for the settings, which may have changed since.
    pub fn take_over(&mut self, learnt: &Self) {
        self.core.condition.clone_from(&learnt.core.condition);
        self.core.steps = learnt.core.steps;
        self.core.history = learnt.core.history;
        self.last.clone_from(&learnt.last);
    }
}

/// A step along −∇F, kept for the next spectral trial.
#[derive(Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct GradientStep<G, F> {
    pub gradient: G,
    pub step: F,
    #[cfg_attr(not(feature = "serde1"), expect(dead_code, reason = "part of the stored format"))]
    pub end_cost: F,
}
