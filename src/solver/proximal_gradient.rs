use super::path::StepOrigin;
use super::setters::stopping_setters;
use super::start::{resume_counts, start};
use super::{Iteration, SolverState};
use crate::base::check::missing_param;
use crate::base::vector::pairs;
use crate::evaluator::{Objective, usable_gradient};
use crate::prox::Penalty;
use crate::search::{Backtracking, Secant};
use crate::stopping::{Criterion, Method, ReportsCriterion, Step, Stopping};
use crate::{AdaptiveBacktracking, Auto, Condition, Vector};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Problem, Solver};

/// The proximal gradient method, x⁺ = prox(x − α∇f(x)), for f + ψ with f smooth.
///
/// With a constraint for ψ it is projected gradient descent, and never evaluates f outside the set;
/// with [`NoPenalty`](crate::prox::NoPenalty) it is gradient descent. The problem is f, and the
/// solver holds the [`Penalty`] ψ. The state's cost is f + ψ. A start outside a constraint set is
/// projected onto it.
///
/// See the [crate's page](crate#stopping-and-observing) for when it stops and what observers get.
///
/// # Requirements on the optimization problem
///
/// `CostFunction` and `Gradient`.
///
/// # References
///
/// S. J. Wright, R. D. Nowak and M. A. T. Figueiredo, "Sparse reconstruction by separable
/// approximation", IEEE Transactions on Signal Processing 57, 2009.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct ProximalGradient<P, R, C, F> {
    search: Backtracking<C, F>,
    penalty: R,
    #[cfg_attr(feature = "serde1", serde(rename = "progress", with = "crate::stopping::stored"))]
    stopping: Stopping<F>,
    last_gradient: Option<P>,
}

impl<P, R, F: ArgminFloat> ProximalGradient<P, R, Auto<F>, F> {
    /// Needs no tuning: a [spectral](crate::FirstTrial::Spectral) first trial and a nonmonotone
    /// condition. The cost may rise for a while, so read the result from `best_param`.
    pub fn auto(penalty: R) -> Self {
        Self::new(penalty, AdaptiveBacktracking::auto())
    }
}

impl<P, R, C: Condition<F>, F: ArgminFloat> ProximalGradient<P, R, C, F> {
    /// The plain method, with steps from `search`. Its textbook condition is
    /// [`DescentLemma`](crate::DescentLemma).
    pub fn new(penalty: R, search: AdaptiveBacktracking<P, C, F>) -> Self {
        Self { search: search.into_core(), penalty, stopping: Stopping::new(), last_gradient: None }
    }

    /// As [`new`](Self::new), with any of this crate's searches, an `AdaptiveLineSearch` too.
    pub fn from_search(penalty: R, search: impl Into<AdaptiveBacktracking<P, C, F>>) -> Self {
        Self::new(penalty, search.into())
    }

    stopping_setters!(stopping);
}

impl<P: Vector<F>, R: Penalty<P, F>, C: Condition<F>, F: ArgminFloat> ProximalGradient<P, R, C, F> {
    fn step(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
    ) -> Result<Step<P, F>, Error> {
        let penalty = &self.penalty;
        let gradient = usable_gradient(objective, state, penalty, penalty.as_separable())?.gradient;
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let origin = StepOrigin::new(x, state.cost, &gradient)?;

        let last = state.prev_param.as_ref().zip(self.last_gradient.take());
        let secant = last.map(|(last_x, last_gradient)| {
            let changes = pairs(x, last_x).zip(pairs(&gradient, &last_gradient));
            Secant::of(changes.map(|((x, x0), (g, g0))| (x - x0, g - g0)))
        });
        let step = origin.first_step(&mut self.search, secant, None);
        let inexact = self.stopping.inexact(penalty, state.cost);
        let path = origin.proximal(penalty, inexact, None, |point| objective.cost(point, penalty));
        let found = origin.search(&mut self.search, step, path)?;
        Ok(Step { gradient_norm: found.gradient_norm(), found: Some(found), gradient })
    }
}

impl<O, P, R, C, F> Solver<O, SolverState<P, F>> for ProximalGradient<P, R, C, F>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>,
    P: Vector<F>,
    R: Penalty<P, F>,
    C: Condition<F>,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        "Proximal gradient"
    }

    fn init(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.last_gradient = None;
        self.stopping.restart();
        self.search.reset();
        start(problem, state, &self.penalty)
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
    ) -> Iteration<P, F> {
        resume_counts(problem, &state);
        let mut ledger = self.stopping.ledger();
        let objective = &mut Objective::new(problem, &mut ledger);
        let step = self.step(objective, &mut state);
        let method = Method::first_order(&mut self.search, &self.penalty, 0);
        let next = self.stopping.advance(objective, &mut state, step, method)?;
        self.last_gradient = next.moved.searched().filter(|_| self.search.is_spectral());
        Ok((state, next.kv))
    }
}

impl<P, R, C, F> ReportsCriterion for ProximalGradient<P, R, C, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.stopping.criterion()
    }
}
