//! The `Executor`'s run, and what is made of its end.

use super::observers;
use crate::base::check::{self, missing_param, to_f64};
use crate::base::noise::Precision;
use crate::base::vector::converted;
use crate::evaluator::{Budget, Evaluated, Ledger, SolverState};
use crate::prox::BoxConstraint;
use crate::site::Point;
use crate::{Ending, ReportsCriterion, Stall};
use argmin::core::observers::{ObserverMode, Observers};
use argmin::core::{ArgminFloat, Error, Executor, KV, Problem, Solver, State, TerminationReason};

pub(super) type Iteration<P, F> = Result<(SolverState<P, F>, Option<KV>), Error>;

/// A solver together with the closures that it works on.
pub(super) trait Fit<P, F>: ReportsCriterion {
    const NAME: &str;

    /// Evaluates the start.
    fn begin(&mut self, ledger: &mut Ledger<P, F>, state: SolverState<P, F>) -> Iteration<P, F>;

    /// One iteration, which returns what observers get.
    fn iterate(
        &mut self,
        ledger: &mut Ledger<P, F>,
        state: &mut SolverState<P, F>,
    ) -> Result<Option<KV>, Error>;

    fn is_by_differences(&self) -> bool;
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

/// A fit as one of argmin's solvers. It always ends with `Ok`, since on an error the executor drops the
/// state, and does not tell the observers.
struct Run<S, P, F> {
    fit: S,
    ledger: Ledger<P, F>,
    /// The error that has ended the run, unless that was a fault of the derivatives.
    error: Option<Error>,
}

impl<S, P: Clone, F: ArgminFloat> Run<S, P, F> {
    fn fail(&mut self, error: Error, state: SolverState<P, F>) -> Iteration<P, F> {
        let reason = TerminationReason::SolverExit(error.to_string());
        self.error = Some(error);
        Ok((state.terminate_with(reason), None))
    }
}

impl<S: Fit<P, F>, P: Clone, F: ArgminFloat> Solver<(), SolverState<P, F>> for Run<S, P, F> {
    fn name(&self) -> &str {
        S::NAME
    }

    fn init(&mut self, _: &mut Problem<()>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.fit.begin(&mut self.ledger, state.clone()).or_else(|error| self.fail(error, state))
    }

    fn next_iter(&mut self, _: &mut Problem<()>, mut state: SolverState<P, F>) -> Iteration<P, F> {
        let error = match self.fit.iterate(&mut self.ledger, &mut state) {
            Ok(kv) => return Ok((state, kv)),
            Err(error) => error,
        };
        let ending = match (self.fit.is_by_differences(), Ending::of_error(&error)) {
            // Differences cannot be wrong, but the cost can be too rough for them, or have no values.
            (true, Some(Ending::WrongGradient)) => Ending::Stalled(Stall::Noise),
            (true, _) if check::is_no_gradient(&error) => Ending::Stalled(Stall::DomainEdge),
            (_, Some(ending @ (Ending::WrongGradient | Ending::WrongHessian))) => ending,
            _ => return self.fail(error, state),
        };
        Ok((state.terminate_with(ending.reason()), None))
    }
}

impl<S: ReportsCriterion, P, F> ReportsCriterion for Run<S, P, F> {
    fn criterion(&self) -> Option<crate::Criterion> {
        self.fit.criterion()
    }
}

/// The best point of a run, why it has ended, and what it took.
pub(super) struct End {
    pub best: Point,
    pub ending: Ending,
    pub iterations: u64,
    pub cost_calls: u64,
    pub gradient_calls: u64,
}

/// What one run goes by.
pub(super) struct Settings {
    pub precision: Precision,
    pub bounds: BoxConstraint<f64>,
    /// The user's tolerance on the gain.
    pub tolerance: Option<f64>,
    pub is_unchecked: bool,
    pub max_evaluations: Option<u64>,
    pub observers: Observers<SolverState<Vec<f64>, f64>>,
}

impl Settings {
    pub fn run<F: ArgminFloat>(
        self,
        start: Vec<f64>,
        fit: impl Fit<Vec<F>, F>,
    ) -> Result<End, Error> {
        let mut budget = Budget::default();
        // With a limit, however far off, the ledger keeps the lowest point.
        budget.set_limit(self.max_evaluations.unwrap_or(u64::MAX))?;
        let observers = observers::converted(self.observers, &start);
        // Ctrl-C belongs to the program, which may run thousands of fits.
        let mut executor = Executor::new((), Run { fit, ledger: Ledger::new(budget), error: None })
            .ctrlc(false)
            .configure(|state| state.param(converted(start)));
        if !observers.is_empty() {
            executor = executor.add_observer(observers, ObserverMode::Always);
        }
        let mut result = executor.run()?;
        result.solver.error.take().map_or(Ok(()), Err)?;

        let ending = Ending::of(&result);
        let (state, mut ledger) = (result.state, result.solver.ledger);
        let point = state.best_param.ok_or_else(missing_param)?;
        // The verdict is on the solver's point. Without one, any lower point is better.
        let lowest = ledger.take_lower_than(state.best_cost).filter(|_| !ending.is_converged());
        let Evaluated { point, cost } =
            lowest.unwrap_or(Evaluated { point, cost: state.best_cost });
        Ok(End {
            best: Point { x: converted(point), cost: to_f64(cost) },
            ending,
            iterations: state.iter,
            cost_calls: ledger.costs,
            gradient_calls: ledger.derivatives,
        })
    }
}
