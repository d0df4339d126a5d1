//! A solver's budget and differences, lent to the problem for the length of one derivative.
//!
//! [`FiniteDiff`](crate::problem::FiniteDiff) borrows them, also from within a wrapper that passes the point on. It then
//! takes differences as a run in one call does, and each of its calls is counted and limited.

use super::ledger::{Budget, Ledger, OutOfEvaluations};
use crate::base::noise::Precision;
use crate::base::scoped;
use crate::differences::Differences;
use argmin::core::{Error, Problem};
use std::cell::RefCell;

thread_local! {
    static LOAN: RefCell<Option<Loan>> = const { RefCell::new(None) };
}

#[derive(Default)]
pub(crate) struct Loan {
    /// The address of the solver's point. Differences at any other are the problem's own business.
    point: usize,
    budget: Budget,
    calls: u64,
    has_run_out: bool,
    differences: Option<Differences>,
    may_be_rough: bool,
    is_by_differences: bool,
}

fn address<P>(point: &P) -> usize {
    std::ptr::from_ref(point).addr()
}

/// The `derivative` of a `problem` at a `point`. The calls that it makes itself are added to argmin's `count`.
pub(crate) fn lend<O, P, F, T>(
    problem: &mut Problem<O>,
    point: &P,
    ledger: &mut Ledger<P, F>,
    count: &'static str,
    derivative: impl FnOnce(&mut Problem<O>) -> Result<T, Error>,
) -> Result<T, Error> {
    ledger.budget.spend()?;
    let loan = Loan {
        point: address(point),
        budget: ledger.budget,
        differences: ledger.differences.take(),
        may_be_rough: ledger.may_be_rough,
        ..Loan::default()
    };
    let (result, loan) = scoped::with(&LOAN, Some(loan), || derivative(problem));
    // It is lost only if the problem has caught a panic from its own differences.
    let Some(loan) = loan else { return result };
    (ledger.budget, ledger.differences) = (loan.budget, loan.differences);
    ledger.derivatives += u64::from(!loan.is_by_differences);
    if loan.calls > 0 {
        ledger.costs += loan.calls;
        *problem.counts.entry(count).or_default() += loan.calls;
    }
    if loan.has_run_out { Err(OutOfEvaluations.into()) } else { result }
}

impl Loan {
    /// Runs a `job` with the solver's loan for this `point`, or else with one that has no limit.
    pub fn at<P, T>(point: &P, job: impl FnOnce(&mut Self) -> T) -> T {
        let mut lent = LOAN.take();
        let own = lent.as_mut().filter(|loan| loan.point == address(point));
        let result = job(own.unwrap_or(&mut Self::default()));
        LOAN.set(lent);
        result
    }

    /// Counts a call, or says that none is left. The solver then drops the derivative, whatever it is.
    pub fn may_call(&mut self) -> bool {
        self.has_run_out |= self.budget.spend().is_err();
        self.calls += u64::from(!self.has_run_out);
        !self.has_run_out
    }

    /// Runs a `job` that takes differences. Only the first gets the run's own, since a second has another function.
    pub fn with_differences<T>(
        &mut self,
        precision: Precision,
        job: impl FnOnce(&mut Differences, &mut Self) -> T,
    ) -> T {
        if std::mem::replace(&mut self.is_by_differences, true) {
            return job(&mut Differences::new(precision), self);
        }
        // The derivative is no call of its own.
        self.budget.spent = self.budget.spent.saturating_sub(1);
        let fresh = || Differences::new(precision).rough_if(self.may_be_rough);
        let mut differences = self.differences.take().unwrap_or_else(fresh);
        let result = job(&mut differences, self);
        self.differences = Some(differences);
        result
    }
}
