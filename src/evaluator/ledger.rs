//! The count of a run's calls, their limit, and the lowest point that they have found.

use super::state::{Evaluated, SolverState, move_to};
use crate::base::batch;
use crate::base::check::invalid;
use crate::base::noise::Precision;
use crate::differences::Differences;
use argmin::core::{ArgminFloat, Error};
use std::fmt;

/// The part of a ledger that a solver stores, since argmin's own counts start from 0 after a resume.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Budget {
    pub limit: Option<u64>,
    pub spent: u64,
}

impl Budget {
    pub fn set_limit(&mut self, limit: u64) -> Result<(), Error> {
        if limit == 0 {
            return Err(invalid("the limit on evaluations must be at least 1, but is 0"));
        }
        self.limit = Some(limit);
        Ok(())
    }

    /// Begins a run, whose first evaluation is the cost at the start.
    pub fn restart(&mut self) {
        self.spent = 1;
    }

    /// Counts one evaluation, or refuses it. It also tells a batch that is under way how many may be made ahead.
    pub fn spend(&mut self) -> Result<(), Error> {
        if self.limit.is_some_and(|limit| self.spent >= limit) {
            return Err(OutOfEvaluations.into());
        }
        self.spent += 1;
        if let Some(limit) = self.limit {
            batch::leave_room_for(limit - self.spent);
        }
        Ok(())
    }
}

/// Unwinds an iteration whose next evaluation would exceed the limit. No user sees it.
#[derive(Debug)]
pub(crate) struct OutOfEvaluations;

impl fmt::Display for OutOfEvaluations {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("out of evaluations")
    }
}

impl std::error::Error for OutOfEvaluations {}

pub(crate) fn is_out_of_evaluations(error: &Error) -> bool {
    error.is::<OutOfEvaluations>()
}

/// Counts the calls of a run, though not those that follow it, as for standard errors. A solver in an `Executor` opens one for
/// each iteration, and a run in one call keeps one throughout.
pub(crate) struct Ledger<P, F> {
    pub budget: Budget,
    /// The calls for the cost or the residuals since it was opened.
    pub costs: u64,
    /// The calls for the gradient, the Jacobian or the Hessian.
    pub derivatives: u64,
    /// What the differences have learnt, if the crate itself takes them for the derivatives.
    pub differences: Option<Differences>,
    /// Whether the solver can start with forward differences.
    pub may_be_rough: bool,
    /// The lowest point so far. It takes a copy, and so is kept only where a limit may cut an iteration short.
    pub lowest: Option<Evaluated<P, F>>,
}

impl<P, F> Ledger<P, F> {
    pub fn new(budget: Budget) -> Self {
        Self {
            budget,
            costs: 0,
            derivatives: 0,
            differences: None,
            may_be_rough: false,
            lowest: None,
        }
    }

    /// The same for a solver that can start with forward differences.
    pub fn rough(self) -> Self {
        Self { may_be_rough: true, ..self }
    }

    /// The differences so far, or else new ones.
    pub fn take_differences(&mut self, precision: Precision) -> Differences {
        self.differences
            .take()
            .unwrap_or_else(|| Differences::new(precision).rough_if(self.may_be_rough))
    }

    pub fn spend_on_cost(&mut self) -> Result<(), Error> {
        self.budget.spend().map(|()| self.costs += 1)
    }

    pub fn spend_on_derivative(&mut self) -> Result<(), Error> {
        self.budget.spend().map(|()| self.derivatives += 1)
    }
}

impl<P, F: ArgminFloat> Ledger<P, F> {
    /// Runs a `job` that takes differences, and enters its calls here.
    pub fn with_differences<T>(&mut self, job: impl FnOnce(&mut Differences, &mut Self) -> T) -> T {
        let mut differences = self.take_differences(Precision::of::<F>());
        let result = job(&mut differences, self);
        self.differences = Some(differences);
        result
    }

    /// Keeps the `point` if its `cost` is the lowest.
    pub fn note(&mut self, point: impl FnOnce() -> P, cost: impl FnOnce() -> F) {
        let Some(cost) = self.budget.limit.map(|_| cost()).filter(|cost| cost.is_finite()) else {
            return;
        };
        if self.lowest.as_ref().is_none_or(|lowest| cost < lowest.cost) {
            self.lowest = Some(Evaluated { point: point(), cost });
        }
    }

    pub fn take_lower_than(&mut self, cost: F) -> Option<Evaluated<P, F>> {
        self.lowest.take().filter(|lowest| lowest.cost < cost)
    }

    /// If the `error` that cut an iteration short is the limit's, gives the state the lowest point.
    /// Any other error is passed on.
    pub fn close_at_limit(
        &mut self,
        error: Error,
        state: &mut SolverState<P, F>,
    ) -> Result<(), Error> {
        if !is_out_of_evaluations(&error) {
            return Err(error);
        }
        if let Some(lowest) = self.take_lower_than(state.cost) {
            move_to(state, lowest);
        }
        Ok(())
    }
}
