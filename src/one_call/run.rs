//! The `Executor`'s run, and what is made of its end.

use super::covariance::{Lazy, Measure};
use super::record::RunRecord;
use super::{Minimum, Options};
use crate::base::check::{invalid, missing_param, to_f64};
use crate::prox::BoxConstraint;
use crate::stopping::{Accuracy, Evaluated, SolverState, Stopping, is_out_of_evaluations};
use crate::{Criterion, Ending, Limit, ReportsCriterion, Stall, Vector};
use argmin::core::observers::ObserverMode;
use argmin::core::{ArgminError, ArgminFloat, Error, Executor, KV, Problem, Solver};

pub(super) type Iteration<P, F> = Result<(SolverState<P, F>, Option<KV>), Error>;

/// What a run needs of its solver beyond argmin's trait.
pub(super) trait Inner<O, P, F>: Solver<O, SolverState<P, F>> + ReportsCriterion
where
    P: Clone,
    F: ArgminFloat,
{
    fn stopping(&mut self) -> &mut Stopping<F>;

    /// The noise in a `cost`, given that in the values whose differences are taken.
    fn noise_in_cost(noise: f64, cost: f64) -> f64;

    /// `next_iter`, without a call that only serves the final state.
    fn iterate(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F>;
}

/// A solver whose stopping rule is kept in step with the differences.
struct Coupled<'a, S, P, F> {
    solver: S,
    record: &'a RunRecord<P, F>,
}

impl<O, S, P, F> Solver<O, SolverState<P, F>> for Coupled<'_, S, P, F>
where
    S: Inner<O, P, F>,
    P: Clone,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        self.solver.name()
    }

    fn init(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.solver.init(problem, state)
    }

    fn next_iter(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.record.iterations.set(state.iter + 1);
        let accuracy = self.record.differences.borrow().as_ref().map(|differences| Accuracy {
            is_rough: differences.may_be_rough,
            noise: S::noise_in_cost(differences.noise(), to_f64(state.cost)),
        });
        let accuracy = accuracy.unwrap_or_default();
        self.solver.stopping().accuracy = accuracy;
        let iteration = self.solver.iterate(problem, state);
        let Accuracy { is_rough, .. } = self.solver.stopping().accuracy;
        if accuracy.is_rough && !is_rough {
            self.record.with_differences(|differences| differences.may_be_rough = false);
        }
        iteration
    }
}

impl<S: ReportsCriterion, P, F> ReportsCriterion for Coupled<'_, S, P, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.solver.criterion()
    }
}

/// The best point of a run, and why it has ended.
pub(super) struct End<P, F> {
    best: Evaluated<P, F>,
    ending: Ending,
}

impl<P: Vector<F> + 'static, F: ArgminFloat> Options<P, F> {
    /// The bounds, which are infinite if none were set. A start with no entries is refused here.
    pub(super) fn take_bounds(&mut self) -> Result<BoxConstraint<F>, Error> {
        if self.start.entries().next().is_none() {
            return Err(invalid("the starting point has no entries"));
        }
        let none = || BoxConstraint::uniform(F::neg_infinity(), F::infinity());
        self.bounds.take().map_or_else(none, Ok)
    }

    pub(super) fn run<O>(
        self,
        problem: O,
        solver: impl Inner<O, P, F>,
        record: &RunRecord<P, F>,
    ) -> Result<End<P, F>, Error> {
        // Ctrl-C belongs to the program, which may run thousands of fits.
        let mut executor = Executor::new(problem, Coupled { solver, record })
            .ctrlc(false)
            .configure(|state| state.param(self.start));
        if !self.observers.is_empty() {
            executor = executor.add_observer(self.observers, ObserverMode::Always);
        }

        let ending = match executor.run() {
            Ok(result) => match Ending::of(&result) {
                ending @ Ending::Converged(_) => {
                    let point = result.state.best_param.ok_or_else(missing_param)?;
                    return Ok(End {
                        best: Evaluated { point, cost: result.state.best_cost },
                        ending,
                    });
                }
                ending => ending,
            },
            Err(error) => record.ending_after(error)?,
        };
        Ok(End { best: record.lowest.take().ok_or_else(missing_param)?, ending })
    }
}

impl<P: Vector<F>, F: ArgminFloat> RunRecord<P, F> {
    /// The ending that an `error` stands for. The problem's own errors and bad input are passed on.
    fn ending_after(&self, error: Error) -> Result<Ending, Error> {
        if is_out_of_evaluations(&error) {
            return Ok(Ending::Limit(Limit::Evaluations));
        }
        let is_violation =
            matches!(error.downcast_ref(), Some(ArgminError::ConditionViolated { .. }));
        if self.has_failed.get() || self.lowest.borrow().is_none() || !is_violation {
            return Err(error);
        }
        let is_by_differences = self.differences.borrow().is_some();
        let is_contradicted = Ending::of_error(&error) == Some(Ending::WrongGradient);
        match (is_contradicted, self.is_derivative_finite.get()) {
            // Differences cannot be wrong, but the cost can be too rough for them.
            (true, _) if is_by_differences => Ok(Ending::Stalled(Stall::Noise)),
            (false, false) if is_by_differences => Ok(Ending::Stalled(Stall::DomainEdge)),
            (true, _) | (false, false) => Ok(Ending::WrongGradient),
            (false, true) => Err(error),
        }
    }

    pub(super) fn into_minimum<'a>(
        self,
        End { best, ending }: End<P, F>,
        bounds: BoxConstraint<F>,
        model: impl Measure<P, F> + 'a,
    ) -> Minimum<'a, P, F> {
        Minimum {
            param: best.point.clone(),
            cost: best.cost,
            ending,
            iterations: self.iterations.get(),
            cost_calls: self.cost_calls.get(),
            gradient_calls: self.derivative_calls.get(),
            covariance: Lazy::new(model, best, bounds),
        }
    }
}
