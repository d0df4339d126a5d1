use super::path::Base;
use super::start::{resume_counts, start};
use super::{Iteration, SolverState};
use crate::check::{float, missing_param};
use crate::prox::Penalty;
use crate::search::{Attempt, Backtracking, Found, Outcome, noise};
use crate::stopping::{
    Criterion, Method, Objective, ReportsCriterion, Smooth, Step, Stopping, usable_gradient,
};
use crate::vector::{pairs, same, sum, zip_with};
use crate::{AdaptiveBacktracking, Condition, DescentLemma, FirstTrial, Vector};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Problem, Solver};

/// The fast iterative shrinkage-thresholding algorithm, for f + ψ with f smooth and convex.
///
/// x⁺ = prox(y − α∇f(y)), t⁺ = (1 + √(1 + 4t²)) / 2, y⁺ = x⁺ + (t − 1)/t⁺ · (x⁺ − x), from t = 1.
///
/// The problem is f, and the solver holds the [`Penalty`] ψ. The state's parameter is x, the output
/// of the prox, and its cost is f(x) + ψ(x). A start outside a constraint set is projected onto it.
/// If the cost or the gradient at y is not finite, or no step from y is found, the momentum restarts.
///
/// ```
/// use argmin_abls::{AdaptiveBacktracking, DescentLemma, FirstTrial, Fista, prox::L1};
///
/// let untuned: Fista<Vec<f64>, _, _, f64> = Fista::auto(L1::new(0.1)?);
///
/// let monotone = AdaptiveBacktracking::new(DescentLemma).first_trial(FirstTrial::Previous)?;
/// let papers: Fista<Vec<f64>, _, _, f64> = Fista::new(L1::new(0.1)?, monotone);
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// See the [crate's page](crate#stopping-and-observing) for when it stops and what observers get.
///
/// # Requirements on the optimization problem
///
/// `CostFunction` and `Gradient`. f is evaluated at y too, which may lie outside a constraint set.
///
/// # References
///
/// A. Beck and M. Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse
/// problems", SIAM Journal on Imaging Sciences 2, 2009.
///
/// B. O'Donoghue and E. Candès, "Adaptive restart for accelerated gradient schemes", Foundations of
/// Computational Mathematics 15, 2015.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct Fista<P, R, C, F> {
    search: Backtracking<C, F>,
    penalty: R,
    #[cfg_attr(feature = "serde1", serde(rename = "progress", with = "crate::stopping::stored"))]
    stopping: Stopping<F>,
    pub(super) momentum: Momentum<F>,
    t: F,
    restarts: u64,
    /// y, unless it is x.
    extrapolated: Option<P>,
}

#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Momentum<F> {
    Sequence,
    Restarted,
    Constant { strong_convexity: F },
}

/// The step from y, with the gradient there; or else the trials wasted.
type Stepped<P, F> = Result<(Found<P, F>, P), u64>;

impl<P, R, F: ArgminFloat> Fista<P, R, DescentLemma, F> {
    /// Needs no tuning: each first trial is 1.1 times the last step, and the momentum restarts
    /// whenever it points uphill.
    pub fn auto(penalty: R) -> Self {
        let search = Backtracking::untuned(DescentLemma, FirstTrial::Grown(float(1.1)));
        Self::from_core(penalty, search, Momentum::Restarted)
    }
}

impl<P, R, C: Condition<F>, F: ArgminFloat> Fista<P, R, C, F> {
    /// Beck and Teboulle's method, with steps from `search`. The paper's search is [`DescentLemma`]
    /// with [`FirstTrial::Previous`].
    pub fn new(penalty: R, search: AdaptiveBacktracking<P, C, F>) -> Self {
        Self::from_core(penalty, search.into_core(), Momentum::Sequence)
    }

    /// Sets the [stopping tolerance](crate#stopping-and-observing), in [0, ∞).
    pub fn with_tolerance(mut self, tolerance: F) -> Result<Self, Error> {
        self.stopping.set_tolerance(tolerance)?;
        Ok(self)
    }

    /// Sets how many costs and gradients the run may ask for in all, at least 1. It then ends with
    /// its best point and [`Limit::Evaluations`](crate::Limit::Evaluations).
    pub fn with_max_evaluations(mut self, limit: u64) -> Result<Self, Error> {
        self.stopping.budget.set_limit(limit)?;
        Ok(self)
    }

    fn from_core(penalty: R, search: Backtracking<C, F>, momentum: Momentum<F>) -> Self {
        let stopping = Stopping::new();
        Self { search, penalty, stopping, momentum, t: F::one(), restarts: 0, extrapolated: None }
    }

    fn restart(&mut self) {
        self.t = F::one();
        self.restarts += 1;
    }

    /// β, the weight of the last move in the next extrapolation.
    fn next_weight(&mut self, step: F) -> F {
        if let Momentum::Constant { strong_convexity } = self.momentum {
            let (root_l, root_m) = (step.recip().sqrt(), strong_convexity.sqrt());
            return (root_l - root_m) / (root_l + root_m);
        }
        let t = self.t;
        self.t = (F::one() + (F::one() + float::<F>(4.0) * t * t).sqrt()) / float(2.0);
        (t - F::one()) / self.t
    }
}

impl<P: Vector<F>, R: Penalty<P, F>, C: Condition<F>, F: ArgminFloat> Fista<P, R, C, F> {
    /// Searches from `y`. `known` is x with its cost, which a trial may land on.
    fn search_from<O: Smooth<P, F>>(
        &mut self,
        objective: &mut Objective<O, P, F>,
        y: &Base<P, F>,
        known: (&P, F),
    ) -> Result<Found<P, F>, Error> {
        let step = y.first_step(&mut self.search, None, None);
        let path =
            y.proximal(&self.penalty, Some(known), |point| objective.cost(point, &self.penalty));
        y.search(&mut self.search, step, path)
    }

    /// No verdict is drawn from the extrapolated `y`, which may lie where f means nothing.
    fn step_from_extrapolated<O: Smooth<P, F>>(
        &mut self,
        objective: &mut Objective<O, P, F>,
        y: &P,
        known: (&P, F),
    ) -> Result<Stepped<P, F>, Error> {
        let smooth = objective.cost(y, &self.penalty)?;
        if noise::is_outside(smooth, known.1, self.search.progress(known.1)) {
            return Ok(Err(0));
        }
        let gradient = objective.gradient(y)?;
        let penalty = self.penalty.value(y);
        let cost = if penalty.is_finite() { smooth + penalty } else { smooth };
        let Ok(base) = Base::new(y, cost, &gradient) else { return Ok(Err(0)) };
        let before = self.search.steps;
        let found = self.search_from(objective, &base, known)?;
        if matches!(found.outcome, Outcome::Moved(_)) {
            return Ok(Ok((found, gradient)));
        }
        self.search.steps = before;
        Ok(Err(found.trials))
    }

    fn step<O: Smooth<P, F>>(
        &mut self,
        objective: &mut Objective<O, P, F>,
        state: &mut SolverState<P, F>,
    ) -> Result<Step<P, F>, Error> {
        let known = (state.param.as_ref().ok_or_else(missing_param)?, state.cost);
        let mut y = self.extrapolated.take();
        let extrapolated = y.as_ref().map(|y| self.step_from_extrapolated(objective, y, known));
        let (found, gradient) = match extrapolated.transpose()?.unwrap_or(Err(0)) {
            Ok(stepped) => stepped,
            Err(wasted) => {
                if y.take().is_some() {
                    self.restart();
                }
                let terms = self.penalty.as_separable();
                let gradient = usable_gradient(objective, state, &self.penalty, terms)?.gradient;
                let x = state.param.as_ref().ok_or_else(missing_param)?;
                let found = self.search_from(
                    objective,
                    &Base::new(x, state.cost, &gradient)?,
                    (x, state.cost),
                )?;
                (found.after(wasted), gradient)
            }
        };

        let x = state.param.as_ref().ok_or_else(missing_param)?;
        if let Outcome::Moved(Attempt { point: next, .. }) = &found.outcome {
            let moves = pairs(next, x).zip(y.as_ref().unwrap_or(x).entries());
            let uphill = || sum(moves.map(|((p, x), &y)| (y - p) * (p - x)));
            if matches!(self.momentum, Momentum::Restarted) && uphill() > F::zero() {
                self.restart();
            }
            let weight = self.next_weight(found.step);
            self.extrapolated =
                Some(zip_with(next, x, |p, x| p + weight * (p - x))).filter(|y| !same(y, next));
        }
        Ok(Step { residual: found.residual(), found: Some(found), gradient })
    }
}

impl<O, P, R, C, F> Solver<O, SolverState<P, F>> for Fista<P, R, C, F>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>,
    P: Vector<F>,
    R: Penalty<P, F>,
    C: Condition<F>,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        "FISTA"
    }

    fn init(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        (self.t, self.restarts, self.extrapolated) = (F::one(), 0, None);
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
        let mut objective = self.stopping.begin(problem, &state);
        let step = self.step(&mut objective, &mut state);
        let method = Method::first_order(&mut self.search, &self.penalty, self.restarts);
        let next = self.stopping.advance(objective, state, step, method)?;
        if next.moved.searched().is_none() {
            self.t = F::one();
            self.extrapolated = None;
        }
        Ok((next.state, next.kv))
    }
}

impl<P, R, C, F> ReportsCriterion for Fista<P, R, C, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.stopping.criterion()
    }
}
