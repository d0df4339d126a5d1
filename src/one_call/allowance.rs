//! The limit on the calls that printing a result may make.

use crate::evaluator::Budget;
use argmin::core::Error;
use std::cell::Cell;

/// Every call of the user's closures passes here. It limits them only [`within`](Self::within) a job.
#[derive(Default)]
pub(super) struct Allowance {
    budget: Cell<Option<Budget>>,
    has_refused: Cell<bool>,
}

impl Allowance {
    pub fn spend(&self) -> Result<(), Error> {
        let Some(mut budget) = self.budget.get() else { return Ok(()) };
        budget.spend().inspect_err(|_| self.has_refused.set(true))?;
        self.budget.set(Some(budget));
        Ok(())
    }

    /// The result of a `job` that spends from this `budget`, or `None` if that is too little.
    pub fn within<T>(&self, budget: &Cell<Budget>, job: impl FnOnce() -> T) -> Option<T> {
        self.budget.set(Some(budget.get()));
        let result = job();
        budget.set(self.budget.take().unwrap_or(budget.get()));
        (!self.has_refused.take()).then_some(result)
    }
}
