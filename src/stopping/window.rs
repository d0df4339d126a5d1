//! The iterations over which a run's fall in cost is judged.

use argmin::core::ArgminFloat;

/// The start of the current window.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Window<F> {
    pub iteration: u64,
    pub best_cost: F,
}

impl<F: ArgminFloat> Window<F> {
    /// If the `current` window has lasted for `length` iterations, starts the next one here, and
    /// returns how far the best cost has fallen over it.
    pub fn close(self, current: &mut Option<Self>, length: u64) -> Option<F> {
        let start = *current.get_or_insert(self);
        (self.iteration >= start.iteration + length).then(|| {
            *current = Some(self);
            start.best_cost - self.best_cost
        })
    }
}
