//! The limit on evaluations, and the problem as seen through it.

use super::ending::{Ending, Limit};
use super::state::{Evaluated, SolverState, move_to};
use crate::base::check::invalid;
use crate::prox::Penalty;
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Problem};
use std::fmt;

/// The costs and gradients of a run. It is stored with the solver, since argmin's own counts start
/// from 0 after a resume.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Budget {
    limit: Option<u64>,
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

    /// Counts one evaluation, or refuses it.
    pub fn spend(&mut self) -> Result<(), Error> {
        if self.limit.is_some_and(|limit| self.spent >= limit) {
            return Err(OutOfEvaluations.into());
        }
        self.spent += 1;
        Ok(())
    }
}

/// Unwinds an iteration whose next evaluation would exceed the limit. No user sees it.
#[derive(Debug)]
struct OutOfEvaluations;

impl fmt::Display for OutOfEvaluations {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("out of evaluations")
    }
}

impl std::error::Error for OutOfEvaluations {}

pub(crate) fn is_out_of_evaluations(error: &Error) -> bool {
    error.is::<OutOfEvaluations>()
}

/// argmin's `Problem` without its type, so that the solvers are compiled once for all problems.
trait AnyProblem<P, F> {
    fn cost(&mut self, point: &P) -> Result<F, Error>;
    fn gradient(&mut self, point: &P) -> Result<P, Error>;
}

impl<O: Smooth<P, F>, P, F> AnyProblem<P, F> for Problem<O> {
    fn cost(&mut self, point: &P) -> Result<F, Error> {
        Problem::cost(self, point)
    }

    fn gradient(&mut self, point: &P) -> Result<P, Error> {
        Problem::gradient(self, point)
    }
}

/// The problem for the length of one iteration. It counts each call against the budget.
pub(crate) struct Objective<'a, P, F> {
    problem: &'a mut dyn AnyProblem<P, F>,
    pub budget: Budget,
    /// The calls for the cost in this iteration.
    pub costs: u64,
    /// The lowest point of this iteration, kept only if the limit may cut the iteration short.
    lowest: Option<Evaluated<P, F>>,
}

impl<'a, P: Clone, F: ArgminFloat> Objective<'a, P, F> {
    pub fn new(problem: &'a mut Problem<impl Smooth<P, F>>, budget: Budget) -> Self {
        Self { problem, budget, costs: 0, lowest: None }
    }

    /// f at `point`. The `penalty` only serves to rank the points.
    pub fn cost(&mut self, point: &P, penalty: &dyn Penalty<P, F>) -> Result<F, Error> {
        self.budget.spend()?;
        self.costs += 1;
        let smooth = self.problem.cost(point)?;
        if self.budget.limit.is_some() {
            let cost = smooth + penalty.value(point);
            if cost.is_finite() && self.lowest.as_ref().is_none_or(|lowest| cost < lowest.cost) {
                self.lowest = Some(Evaluated { point: point.clone(), cost });
            }
        }
        Ok(smooth)
    }

    pub fn gradient(&mut self, point: &P) -> Result<P, Error> {
        self.budget.spend()?;
        self.problem.gradient(point)
    }

    /// f + ψ at a `point` that only a check visits, or ∞ if that lies outside the problem's domain.
    ///
    /// An error there must not undo a finished run. But one that also comes at a point `inside`, which
    /// had a cost before, is how a run is cancelled, and is passed on.
    pub fn probe(
        &mut self,
        point: &P,
        inside: &P,
        penalty: &dyn Penalty<P, F>,
    ) -> Result<F, Error> {
        match self.cost(point, penalty) {
            Ok(smooth) if smooth.is_finite() => Ok(smooth + penalty.value(point)),
            Ok(_) => Ok(F::infinity()),
            Err(error) if is_out_of_evaluations(&error) => Err(error),
            Err(_) => self.cost(inside, penalty).map(|_| F::infinity()),
        }
    }

    /// The gradient at such a point, or `None` if it fails where the cost fails too.
    pub fn probe_gradient(
        &mut self,
        point: &P,
        inside: &P,
        penalty: &dyn Penalty<P, F>,
    ) -> Result<Option<P>, Error> {
        match self.gradient(point) {
            Ok(gradient) => Ok(Some(gradient)),
            Err(error) if is_out_of_evaluations(&error) => Err(error),
            Err(error) if self.probe(point, inside, penalty)?.is_finite() => Err(error),
            Err(_) => Ok(None),
        }
    }

    /// If the `error` that cut an iteration short is the limit's, gives the state the iteration's
    /// lowest point. Any other error is passed on.
    pub fn ending_after(
        &mut self,
        error: Error,
        state: &mut SolverState<P, F>,
    ) -> Result<Ending, Error> {
        if !is_out_of_evaluations(&error) {
            return Err(error);
        }
        if let Some(lowest) = self.lowest.take().filter(|lowest| lowest.cost < state.cost) {
            move_to(state, lowest);
        }
        Ok(Ending::Limit(Limit::Evaluations))
    }
}

/// A problem with a cost and a gradient.
pub(crate) trait Smooth<P, F>:
    CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>
{
}

impl<O, P, F> Smooth<P, F> for O where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>
{
}
