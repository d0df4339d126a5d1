use super::path::StepOrigin;
use super::setters::stopping_setters;
use super::start::{resume_counts, start};
use super::{Iteration, SolverState};
use crate::base::check::{float, missing_param, to_f64};
use crate::base::noise::Precision;
use crate::base::vector::{pairs, same, sum, zip_with};
use crate::evaluator::{Evaluated, Objective, usable_gradient};
use crate::prox::Penalty;
use crate::search::{Backtracking, Outcome, SearchResult, TrialPoint};
use crate::stopping::{Criterion, Method, ReportsCriterion, Step, Stopping};
use crate::{AdaptiveBacktracking, Condition, DescentLemma, FirstTrial, Vector};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Problem, Solver};

/// Each first trial of `auto()` over the last step. It lets a step that has shrunk recover, and is so near
/// 1 that few trials fail.
const AUTO_GROWTH: f64 = 1.1;
/// The growth of the first trial once one has failed under an inexact prox, where each takes a whole
/// inner iteration.
const WARY_GROWTH: f64 = 1.01;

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
    pub(super) stopping: Stopping<F>,
    pub(super) momentum: Momentum<F>,
    t: F,
    restarts: u64,
    /// y, unless it is x.
    extrapolated: Option<P>,
}

#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Momentum<F> {
    /// Beck and Teboulle's t-sequence.
    Sequence,
    /// That sequence, begun anew whenever the momentum points uphill.
    Restarted,
    Constant {
        strong_convexity: F,
    },
}

/// What came of a search from the extrapolated point y.
enum Extrapolated<P, F> {
    Moved { found: SearchResult<P, F>, gradient: P },
    Useless { trials: u64 },
}

impl<P, R, F: ArgminFloat> Fista<P, R, DescentLemma, F> {
    /// Needs no tuning: each first trial is 1.1 times the last step, and the momentum restarts
    /// whenever it points uphill. Under an inexact prox the factor is 1.01 once a trial has failed.
    pub fn auto(penalty: R) -> Self {
        let search = Backtracking::untuned(DescentLemma, FirstTrial::Grown(float(AUTO_GROWTH)));
        Self::from_core(penalty, search, Momentum::Restarted)
    }
}

impl<P, R, C: Condition<F>, F: ArgminFloat> Fista<P, R, C, F> {
    /// Beck and Teboulle's method, with steps from `search`. The paper's search is [`DescentLemma`]
    /// with [`FirstTrial::Previous`].
    pub fn new(penalty: R, search: AdaptiveBacktracking<P, C, F>) -> Self {
        Self::from_core(penalty, search.into_core(), Momentum::Sequence)
    }

    /// As [`new`](Self::new), with any of this crate's searches, an `AdaptiveLineSearch` too.
    pub fn from_search(penalty: R, search: impl Into<AdaptiveBacktracking<P, C, F>>) -> Self {
        Self::new(penalty, search.into())
    }

    stopping_setters!(stopping);

    fn from_core(penalty: R, search: Backtracking<C, F>, momentum: Momentum<F>) -> Self {
        Self {
            search,
            penalty,
            stopping: Stopping::new(),
            momentum,
            t: F::one(),
            restarts: 0,
            extrapolated: None,
        }
    }

    fn set_auto_growth(&mut self, growth: f64) {
        if matches!(self.momentum, Momentum::Restarted) {
            self.search.settings.first_trial = FirstTrial::Grown(float(growth));
        }
    }

    fn restart(&mut self) {
        self.t = F::one();
        self.restarts += 1;
    }

    /// β, the weight of the last move in the next extrapolation.
    fn next_weight(&mut self, step: F) -> F {
        if let Momentum::Constant { strong_convexity } = self.momentum {
            let root_l = step.recip().sqrt();
            let root_m = strong_convexity.sqrt();
            return (root_l - root_m) / (root_l + root_m);
        }
        let t = self.t;
        self.t = (F::one() + (F::one() + float::<F>(4.0) * t * t).sqrt()) / float(2.0);
        (t - F::one()) / self.t
    }
}

impl<P: Vector<F>, R: Penalty<P, F>, C: Condition<F>, F: ArgminFloat> Fista<P, R, C, F> {
    /// Searches from `y`. `known` is x with its cost, which a trial may land on.
    fn search_from(
        &mut self,
        objective: &mut Objective<P, F>,
        y: &StepOrigin<P, F>,
        known: Evaluated<&P, F>,
    ) -> Result<SearchResult<P, F>, Error> {
        let step = y.first_step(&mut self.search, None, None);
        let inexact = self.stopping.inexact(&self.penalty, known.cost);
        let path = y.proximal(&self.penalty, inexact, Some(known), |point| {
            objective.cost(point, &self.penalty)
        });
        let found = y.search(&mut self.search, step, path)?;
        if found.trials > 1 && self.penalty.as_inexact().is_some() {
            self.set_auto_growth(WARY_GROWTH);
        }
        Ok(found)
    }

    /// No verdict is drawn from the extrapolated `y`, which may lie where f means nothing.
    fn step_from_extrapolated(
        &mut self,
        objective: &mut Objective<P, F>,
        y: &P,
        known: Evaluated<&P, F>,
    ) -> Result<Extrapolated<P, F>, Error> {
        let smooth = objective.cost(y, &self.penalty)?;
        let progress = to_f64(self.search.progress(known.cost));
        if Precision::of::<F>().is_outside(to_f64(smooth), to_f64(known.cost), progress) {
            return Ok(Extrapolated::Useless { trials: 0 });
        }
        let gradient = objective.gradient(y)?;
        let penalty = self.penalty.value(y);
        let cost = if penalty.is_finite() { smooth + penalty } else { smooth };
        let Ok(origin) = StepOrigin::new(y, cost, &gradient) else {
            return Ok(Extrapolated::Useless { trials: 0 });
        };
        let before = self.search.steps;
        let found = self.search_from(objective, &origin, known)?;
        if matches!(found.outcome, Outcome::Moved(_)) {
            return Ok(Extrapolated::Moved { found, gradient });
        }
        self.search.steps = before;
        Ok(Extrapolated::Useless { trials: found.trials })
    }

    /// The search from y, or from x if there is no y or that search fails.
    fn step(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
    ) -> Result<Step<P, F>, Error> {
        let mut wasted = 0;
        if let Some(y) = self.extrapolated.take() {
            let x = state.param.as_ref().ok_or_else(missing_param)?;
            let known = Evaluated { point: x, cost: state.cost };
            match self.step_from_extrapolated(objective, &y, known)? {
                Extrapolated::Moved { found, gradient } => {
                    return Ok(self.extrapolate(x, &y, found, gradient));
                }
                Extrapolated::Useless { trials } => wasted = trials,
            }
            self.restart();
        }

        let terms = self.penalty.as_separable();
        let gradient = usable_gradient(objective, state, &self.penalty, terms)?.gradient;
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let origin = StepOrigin::new(x, state.cost, &gradient)?;
        let known = Evaluated { point: x, cost: state.cost };
        let found = self.search_from(objective, &origin, known)?.after(wasted);
        Ok(self.extrapolate(x, x, found, gradient))
    }

    /// Sets the next y after a search from `y`, and returns the step for the stopping rule.
    fn extrapolate(&mut self, x: &P, y: &P, found: SearchResult<P, F>, gradient: P) -> Step<P, F> {
        if let Outcome::Moved(TrialPoint { point: next, .. }) = &found.outcome {
            let moves = pairs(next, x).zip(y.entries());
            let uphill = || sum(moves.map(|((next, x), &y)| (y - next) * (next - x)));
            if matches!(self.momentum, Momentum::Restarted) && uphill() > F::zero() {
                self.restart();
            }
            let weight = self.next_weight(found.step);
            let next_y = zip_with(next, x, |next, x| next + weight * (next - x));
            self.extrapolated = Some(next_y).filter(|next_y| !same(next_y, next));
        }
        Step { gradient_norm: found.gradient_norm(), found: Some(found), gradient }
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
        self.t = F::one();
        self.restarts = 0;
        self.extrapolated = None;
        self.stopping.restart();
        self.search.reset();
        self.set_auto_growth(AUTO_GROWTH);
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
        let method = Method::first_order(&mut self.search, &self.penalty, self.restarts);
        let next = self.stopping.advance(objective, &mut state, step, method)?;
        if next.moved.searched().is_none() {
            self.t = F::one();
            self.extrapolated = None;
        }
        Ok((state, next.kv))
    }
}

impl<P, R, C, F> ReportsCriterion for Fista<P, R, C, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.stopping.criterion()
    }
}
