//! The loop of a run, and what is made of its end.
//!
//! It does what an `Executor` does, but keeps its state on an error, and can stop and report within an iteration.

#[cfg(feature = "serde1")]
pub(super) use super::checkpoint::Storable;
use super::monitor::{Monitor, counts};
use super::observers::{Watch, Watchers};
use crate::base::check::{invalid, missing_param, to_f64};
use crate::base::noise::Precision;
use crate::base::vector::{converted, in_f64};
use crate::evaluator::{BestPoint, Budget, Evaluated, Ledger, SolverState};
use crate::prox::BoxConstraint;
use crate::site::Point;
use crate::stopping::Stopping;
use crate::{Ending, Limit};
use argmin::core::{ArgminFloat, Error, KV, State, TerminationReason, TerminationStatus};
use std::time::{Duration, Instant};

/// Without checkpoints, nothing is asked of a solver.
#[cfg(not(feature = "serde1"))]
pub(super) trait Storable {}

#[cfg(not(feature = "serde1"))]
impl<T> Storable for T {}

pub(super) type RunState<F> = SolverState<Vec<F>, F>;
pub(super) type RunLedger<F> = Ledger<Vec<F>, F>;

/// A solver together with the closures that it works on.
#[cfg_attr(not(feature = "serde1"), expect(dead_code, reason = "only checkpoints need some"))]
pub(super) trait Fit<F> {
    type Solver: Storable;
    const NAME: &str;
    /// The names that an `Executor` has for the counts of the values and of the derivatives.
    const COUNTS: [&str; 2];

    fn solver(&mut self) -> &mut Self::Solver;

    fn stopping(&self) -> &Stopping<F>;

    /// Numbers that differ between fits which cannot resume each other.
    fn identity(&self) -> Vec<f64>;

    fn cost(
        &mut self,
        monitor: &mut Monitor,
        ledger: &mut RunLedger<F>,
        x: &[F],
    ) -> Result<F, Error>;

    /// Evaluates the start.
    fn begin(
        &mut self,
        monitor: &mut Monitor,
        ledger: &mut RunLedger<F>,
        state: RunState<F>,
    ) -> Result<RunState<F>, Error>;

    /// One iteration, which returns what observers get.
    fn iterate(
        &mut self,
        monitor: &mut Monitor,
        ledger: &mut RunLedger<F>,
        state: &mut RunState<F>,
    ) -> Result<Option<KV>, Error>;
}

/// Marks an error of the user's closures on its way through the solver, so that none is taken for
/// the solver's own.
#[derive(Debug)]
pub(super) struct ClosureError(pub Error);

impl ClosureError {
    /// The error as the closure gave it, or any other as it is.
    pub fn unmarked(error: Error) -> Error {
        error.downcast().map_or_else(|other| other, |Self(own)| own)
    }
}

impl std::fmt::Display for ClosureError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for ClosureError {}

/// The best point of a run, why it has ended, and what it took.
pub(super) struct End {
    pub best: Point,
    pub ending: Ending,
    pub iterations: u64,
    pub cost_calls: u64,
    pub gradient_calls: u64,
    /// What is left of `max_evaluations`.
    pub budget: Budget,
}

/// What one run goes by.
pub(super) struct Settings {
    pub precision: Precision,
    pub bounds: BoxConstraint<f64>,
    /// The user's tolerance on the gain.
    pub tolerance: Option<f64>,
    pub is_unchecked: bool,
    pub max_evaluations: Option<u64>,
    pub timeout: Option<Duration>,
    #[cfg(feature = "serde1")]
    pub checkpoint: Option<std::path::PathBuf>,
    pub observers: Option<Watchers>,
}

pub(super) struct Run<S, F> {
    pub fit: S,
    pub monitor: Monitor,
    pub ledger: RunLedger<F>,
    pub state: RunState<F>,
    /// Whether it was resumed with all of its limit ahead, so that the next such run would get no further.
    #[cfg(feature = "serde1")]
    pub is_whole_leg: bool,
}

impl Settings {
    /// A run with no limit and no observer.
    pub fn new(precision: Precision, bounds: BoxConstraint<f64>) -> Self {
        Self {
            precision,
            bounds,
            tolerance: None,
            is_unchecked: false,
            max_evaluations: None,
            timeout: None,
            #[cfg(feature = "serde1")]
            checkpoint: None,
            observers: None,
        }
    }

    pub fn run<S: Fit<F>, F: ArgminFloat + Storable>(
        mut self,
        start: Vec<f64>,
        fit: S,
    ) -> Result<End, Error> {
        let mut budget = Budget::default();
        // With a limit, however far off, the ledger keeps the lowest point.
        budget.set_limit(self.max_evaluations.unwrap_or(u64::MAX))?;
        let deadline = self.timeout.map(deadline).transpose()?.flatten();
        let monitor =
            Monitor { watch: Watch::new(self.observers.take(), S::COUNTS), ..Monitor::default() };
        let state = RunState::new().param(converted(start));
        let mut run = Run {
            fit,
            monitor,
            ledger: Ledger::new(budget).rough(),
            state,
            #[cfg(feature = "serde1")]
            is_whole_leg: false,
        };

        #[cfg(feature = "serde1")]
        let begun = match self.checkpoint.take() {
            Some(path) => run.resume(path, &self),
            None => run.begin(),
        };
        #[cfg(not(feature = "serde1"))]
        let begun = run.begin();
        // Only now, so that there is a best point however short the time is.
        run.monitor.deadline = deadline;
        let has_point = begun.is_ok();
        let observed = run.monitor.watch.begin(S::NAME, &run.state, counts(&run.ledger));
        let ending = begun.and(observed).and_then(|()| run.iterate_to_end());
        run.close(ending, has_point)
    }
}

/// The end of a `timeout` from now, unless that lies beyond the clock's range.
fn deadline(timeout: Duration) -> Result<Option<Instant>, Error> {
    if cfg!(all(target_family = "wasm", target_os = "unknown")) {
        return Err(invalid("a timeout needs a clock, which this target lacks"));
    }
    Ok(Instant::now().checked_add(timeout))
}

impl<S: Fit<F>, F: ArgminFloat + Storable> Run<S, F> {
    pub fn begin(&mut self) -> Result<(), Error> {
        self.state = self.fit.begin(&mut self.monitor, &mut self.ledger, self.state.clone())?;
        self.state.update();
        Ok(())
    }

    fn iterate_to_end(&mut self) -> Result<Ending, Error> {
        loop {
            if let Some(reason) = self.state.get_termination_reason() {
                return Ok(match Ending::of_reason(reason, self.fit.stopping().criterion()) {
                    Ending::Limit(_) if self.monitor.is_late => Ending::Limit(Limit::Time),
                    ending => ending,
                });
            }
            let kv = self.fit.iterate(&mut self.monitor, &mut self.ledger, &mut self.state);
            let kv = self.monitor.error.take().map_or(kv, Err);
            self.state.update();
            let fault = kv.as_ref().err().and_then(Ending::of_error);
            let fault =
                fault.filter(|own| matches!(own, Ending::WrongGradient | Ending::WrongHessian));
            self.state.increment_iter();
            #[cfg(feature = "serde1")]
            let saved = match kv.is_ok() && !self.monitor.has_refused {
                true => self.save_iteration(),
                false => self.save_calls(fault.is_some()),
            };
            let kv = match fault {
                Some(ending) => {
                    self.state.termination_status = TerminationStatus::Terminated(ending.reason());
                    None
                }
                None => kv?,
            };
            #[cfg(feature = "serde1")]
            saved?;
            self.monitor.watch.report(&self.state, kv.unwrap_or_default(), counts(&self.ledger))?;
        }
    }

    /// Tells the observers, and gives the result or the error the best point, if the run `has_point`.
    fn close(mut self, ending: Result<Ending, Error>, has_point: bool) -> Result<End, Error> {
        let (state, ending) = (&mut self.state, ending.map_err(ClosureError::unmarked));
        state.termination_status = TerminationStatus::Terminated(match &ending {
            Ok(Ending::Limit(Limit::Time)) => TerminationReason::Timeout,
            Ok(ending) => state.get_termination_reason().cloned().unwrap_or(ending.reason()),
            Err(error) => TerminationReason::SolverExit(error.to_string()),
        });
        let observed = self.monitor.watch.end(state, counts(&self.ledger));

        // The verdict is on the solver's point. Without one, any lower point is better.
        let is_converged = ending.as_ref().is_ok_and(|ending| ending.is_converged());
        let own = state.best_param.take().map(|point| Evaluated { point, cost: state.best_cost });
        let best = self.ledger.take_lower_than(state.best_cost).filter(|_| !is_converged).or(own);
        let best = best
            .filter(|_| has_point)
            .map(|own| Point { x: in_f64(&own.point), cost: to_f64(own.cost) });
        match (ending.and_then(|ending| observed.map(|()| ending)), best) {
            (Ok(ending), best) => Ok(End {
                best: best.ok_or_else(missing_param)?,
                ending,
                iterations: state.iter,
                cost_calls: self.ledger.costs,
                gradient_calls: self.ledger.derivatives,
                budget: self.ledger.budget,
            }),
            (Err(error), Some(Point { x, cost })) => Err(BestPoint::attached(error, x, cost)),
            (Err(error), None) => Err(error),
        }
    }
}
