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

pub(crate) struct Loan {
    /// The address of the solver's point. Differences at any other are the problem's own business.
    point: usize,
    /// The solver's budget and differences, and the calls that the problem has made itself.
    ledger: Ledger<(), ()>,
    has_run_out: bool,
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
    let (differences, may_be_rough) = (ledger.differences.take(), ledger.may_be_rough);
    let loan = Loan::new(point, Ledger { differences, may_be_rough, ..Ledger::new(ledger.budget) });
    let (result, loan) = scoped::with(&LOAN, Some(loan), || derivative(problem));
    // It is lost only if the problem has caught a panic from its own differences.
    let Some(loan) = loan else { return result };
    let Ledger { budget, differences, costs: calls, .. } = loan.ledger;
    (ledger.budget, ledger.differences) = (budget, differences);
    ledger.derivatives += u64::from(!loan.is_by_differences);
    if calls > 0 {
        ledger.costs += calls;
        *problem.counts.entry(count).or_default() += calls;
    }
    if loan.has_run_out { Err(OutOfEvaluations.into()) } else { result }
}

impl Loan {
    fn new<P>(point: &P, ledger: Ledger<(), ()>) -> Self {
        Self { point: address(point), ledger, has_run_out: false, is_by_differences: false }
    }

    /// Runs a `job` with the solver's loan for this `point`, or else with one that has no limit.
    pub fn at<P, T>(point: &P, job: impl FnOnce(&mut Self) -> T) -> T {
        let mut lent = LOAN.take();
        let own = lent.as_mut().filter(|loan| loan.point == address(point));
        let result = job(own.unwrap_or(&mut Self::new(point, Ledger::new(Budget::default()))));
        LOAN.set(lent);
        result
    }

    /// Counts a call, or says that none is left. The solver then drops the derivative, whatever it is.
    pub fn may_call(&mut self) -> bool {
        self.has_run_out = self.has_run_out || self.ledger.spend_on_cost().is_err();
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
        self.ledger.budget.spent = self.ledger.budget.spent.saturating_sub(1);
        let mut differences = self.ledger.take_differences(precision);
        let result = job(&mut differences, self);
        self.ledger.differences = Some(differences);
        result
    }
}
