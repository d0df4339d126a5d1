//! What surrounds each call of a run: its count, the limits, the journal, and a word to the observers.

#[cfg(feature = "serde1")]
use super::journal::{Journal, Recorded};
use super::observers::Watch;
use crate::base::batch;
use crate::evaluator::{Ledger, OutOfEvaluations};
use argmin::core::Error;
use std::time::Instant;

/// Which of the user's closures is called.
#[derive(Clone, Copy)]
pub(super) enum Callee {
    Values,
    Derivative,
}

/// The calls so far, for the values and for the derivatives.
pub(super) type Counts = [u64; 2];

pub(super) fn counts<P, F>(ledger: &Ledger<P, F>) -> Counts {
    [ledger.costs, ledger.derivatives]
}

/// Without checkpoints, nothing is asked of a result.
#[cfg(not(feature = "serde1"))]
pub(super) trait Recorded {}

#[cfg(not(feature = "serde1"))]
impl<T> Recorded for T {}

#[derive(Default)]
pub(super) struct Monitor {
    pub deadline: Option<Instant>,
    #[cfg(feature = "serde1")]
    pub journal: Option<Journal>,
    pub watch: Watch,
    /// Whether a limit has refused a call, and whether that was the one on time.
    pub has_refused: bool,
    pub is_late: bool,
    /// The error of an observer or of the checkpoint within an iteration. It fails all further calls, since a
    /// single failure could pass for the edge of the domain.
    pub error: Option<Error>,
}

/// A fit's closures, for as long as it has the monitor.
pub(super) struct Monitored<'a, C>(pub &'a mut C, pub &'a mut Monitor);

impl Monitor {
    /// What the `closure` gives at `x`, from the journal if an earlier run has paid for that.
    pub fn call<T: Recorded, P, F>(
        &mut self,
        callee: Callee,
        x: &[f64],
        ledger: &mut Ledger<P, F>,
        closure: impl FnOnce(&[f64]) -> Result<T, Error>,
    ) -> Result<T, Error> {
        #[cfg(feature = "serde1")]
        if let Some(known) = self.journal.as_mut().and_then(|journal| journal.replay(callee, x)) {
            return Ok(known);
        }
        self.admit(callee, ledger).inspect_err(|_| self.has_refused = true)?;
        let result = closure(x);
        #[cfg(feature = "serde1")]
        if let (Some(journal), Ok(result)) = (&mut self.journal, &result) {
            self.error = journal.record(callee, x, result, counts(ledger)).err();
        }
        // Results that threads have computed together are all counted first.
        if self.error.is_none() && !batch::has_results() {
            self.error = self.watch.report_if_due(counts(ledger)).err();
        }
        result
    }

    fn admit<P, F>(&mut self, callee: Callee, ledger: &mut Ledger<P, F>) -> Result<(), Error> {
        if let Some(deadline) = self.deadline {
            batch::start_none_after(deadline);
            self.is_late |= Instant::now() >= deadline && !batch::has_results();
        }
        if self.is_late || self.error.is_some() {
            return Err(OutOfEvaluations.into());
        }
        match callee {
            Callee::Values => ledger.spend_on_cost(),
            Callee::Derivative => ledger.spend_on_derivative(),
        }
    }
}
