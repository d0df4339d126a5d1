//! The trials of one search: how many there were, and what the rejected ones have shown.

use super::{Path, Trial, TrialPoint};
use argmin::core::{ArgminFloat, Error};

/// A backstop for ρ very near 1; other searches end long before.
const MAX_TRIALS: u64 = 10_000;

/// The steps that a search may try.
#[derive(Clone, Copy)]
pub(crate) struct StepRange<F> {
    pub shortest: F,
    pub longest: F,
}

pub(super) struct Trials<'a, P, F, T> {
    pub path: &'a mut T,
    pub count: u64,
    /// The last trial that was rejected.
    pub rejected: Option<TrialPoint<P, F>>,
    /// The largest decrease that a parabola through a rejected trial has promised.
    pub promised: F,
    range: StepRange<F>,
    /// The least decrease that the caller has a use for.
    worthwhile: F,
}

impl<'a, P, F: ArgminFloat, T: Path<P, F>> Trials<'a, P, F, T> {
    pub fn new(path: &'a mut T, range: StepRange<F>, worthwhile: F) -> Self {
        Self { path, count: 0, rejected: None, promised: F::zero(), range, worthwhile }
    }

    /// The nearest step that the bounds allow.
    pub fn allowed(&self, step: F) -> F {
        step.max(self.range.shortest).min(self.range.longest)
    }

    /// Evaluates the cost at `step`, or at the nearest step that is allowed.
    #[inline]
    pub fn try_step(&mut self, step: F) -> Result<TrialPoint<P, F>, Error> {
        let mut tried = self.path.try_step(self.allowed(step), self.rejected.as_ref())?;
        tried.trial.shortest_rejected = self.rejected_step();
        self.count += 1;
        Ok(tried)
    }

    pub fn reject(&mut self, tried: TrialPoint<P, F>) {
        self.promised = self.promised.max(tried.trial.promise());
        self.rejected = Some(tried);
    }

    pub fn rejected_step(&self) -> Option<F> {
        self.rejected.as_ref().map(|last| last.trial.step)
    }

    /// Whether a shorter step than that of a `rejected` trial can still be of use.
    pub fn may_shrink(&self, rejected: &Trial<F>) -> bool {
        !(self.is_worthless(rejected) || self.is_shortest(rejected) || self.count >= MAX_TRIALS)
    }

    /// Whether the caller has no use for even the decrease that the `trial` expected.
    pub fn is_worthless(&self, trial: &Trial<F>) -> bool {
        F::zero() < trial.expected && trial.expected < self.worthwhile
    }

    /// Drops the user's lower bound if that is what a `rejected` trial has run into, and says so. A
    /// shorter step that lowers the cost is better than an error.
    pub fn go_under_lower_bound(&mut self, rejected: &Trial<F>) -> bool {
        let least = F::min_positive_value();
        self.is_shortest(rejected) && std::mem::replace(&mut self.range.shortest, least) > least
    }

    pub fn is_shortest(&self, trial: &Trial<F>) -> bool {
        trial.step <= self.range.shortest
    }
}
