//! The trials of one search: how many there were, and what the rejected ones have shown.

use super::{Attempt, Path, Trial};
use argmin::core::{ArgminFloat, Error};

/// A backstop for ρ very near 1; other searches end long before.
const MAX_TRIALS: u64 = 10_000;

pub(super) struct Trials<'a, P, F, T> {
    pub path: &'a mut T,
    pub count: u64,
    /// The last trial that was rejected.
    pub rejected: Option<Attempt<P, F>>,
    /// The largest decrease that a parabola through a rejected trial has promised.
    pub promised: F,
    shortest: F,
    longest: F,
    /// The least decrease that the caller has a use for.
    worthwhile: F,
}

impl<'a, P, F: ArgminFloat, T: Path<P, F>> Trials<'a, P, F, T> {
    pub fn new(path: &'a mut T, (shortest, longest): (F, F), worthwhile: F) -> Self {
        Self { path, count: 0, rejected: None, promised: F::zero(), shortest, longest, worthwhile }
    }

    /// The nearest step that the bounds allow.
    pub fn allowed(&self, step: F) -> F {
        step.max(self.shortest).min(self.longest)
    }

    /// Evaluates the cost at `step`, or at the nearest step that is allowed.
    #[inline]
    pub fn attempt(&mut self, step: F) -> Result<Attempt<P, F>, Error> {
        let mut attempt = self.path.attempt(self.allowed(step), self.rejected.as_ref())?;
        attempt.trial.shortest_rejected = self.rejected_step();
        self.count += 1;
        Ok(attempt)
    }

    pub fn reject(&mut self, attempt: Attempt<P, F>) {
        self.promised = self.promised.max(attempt.trial.promise());
        self.rejected = Some(attempt);
    }

    pub fn rejected_step(&self) -> Option<F> {
        self.rejected.as_ref().map(|last| last.trial.step)
    }

    /// Whether a shorter step than that of a `rejected` trial can still be of use.
    pub fn may_shrink(&self, rejected: &Trial<F>) -> bool {
        !(self.is_worthless(rejected) || self.is_shortest(rejected) || self.count >= MAX_TRIALS)
    }

    pub fn is_worthless(&self, trial: &Trial<F>) -> bool {
        F::zero() < trial.expected && trial.expected < self.worthwhile
    }

    pub fn is_shortest(&self, trial: &Trial<F>) -> bool {
        trial.step <= self.shortest
    }
}
