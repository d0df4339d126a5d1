mod preconditioned;
mod region;
mod secants;

pub use preconditioned::{Curvature, Inverse, Preconditioned};

use super::path::Base;
use super::progress::Progress;
use super::start::{resume_counts, start};
use super::verdict::Step;
use super::{Iteration, SolverState};
use crate::check::{at_least_one, float, missing_param};
use crate::prox::{Penalty, Separable};
use crate::search::{Aim, Attempt, Backtracking, Directions, Fault, Found, Outcome, Path, noise};
use crate::{AdaptiveBacktracking, Auto, Condition, Vector};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Problem, Solver};
use preconditioned::Factor;
use region::Region;
use secants::{Pair, Secants};
use std::marker::PhantomData;

/// The default memory is as many pairs as hold this many entries each way, within `MEMORIES`.
const MEMORY_ENTRIES: usize = 1 << 22;
const MEMORIES: (usize, usize) = (5, 25);
/// The longest first trial of a run, in moves of unit length.
const MAX_UNIT_MOVES: f64 = 100.0;
/// The share of the slope that a step may leave, along −∇F and along the model's direction.
const SLOPE_LEFT: (f64, f64) = (0.5, 0.8);
/// How many times its noise a fall in the cost must be, to say something of the curvature.
const CLEAR: f64 = 100.0;

/// A limited-memory quasi-Newton method for f + ψ, with f smooth and ψ bounds, an L1 penalty or none.
///
/// ```
/// use argmin::core::Executor;
/// use argmin_abls::{QuasiNewton, problem::from_joint, prox::BoxConstraint};
///
/// let bowl = from_joint(|x: &Vec<f64>| Ok((x[0] * x[0] + x[1] * x[1], vec![2.0 * x[0], 2.0 * x[1]])));
/// let bounds = BoxConstraint::new([1.0, -5.0], [3.0, 5.0])?;
/// let result = Executor::new(bowl, QuasiNewton::auto(bounds))
///     .configure(|state| state.param(vec![2.0, 2.0]))
///     .run()?;
/// let best = result.state.best_param.unwrap();
/// assert!(best[0] == 1.0 && best[1].abs() < 1e-9);
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// The problem is f, and the solver holds ψ; the state's cost is their sum. A start outside the bounds
/// is moved onto them. It never asks for f or its gradient outside them, ends exactly on those that hold, and its
/// zeros are exact. ψ must be [`Separable`]; for any other use [`ProximalGradient`](crate::ProximalGradient):
///
/// ```compile_fail,E0277
/// # use argmin_abls::{QuasiNewton, prox::Simplex};
/// let solver: QuasiNewton<Vec<f64>, _, _, f64> = QuasiNewton::auto(Simplex::new(1.0).unwrap());
/// ```
///
/// The direction is that of L-BFGS on the entries that no bound or kink holds, starting from a
/// diagonal that learns the entries' scales. Each entry stops at its bound, or under L1 at 0, and the
/// search backtracks along that bent path. A pair without positive curvature is skipped. If a
/// direction is of no use the memory is cleared, which observers see as a restart.
///
/// It keeps twice its [memory](Self::with_memory) in vectors, and at most a dozen more. See the
/// [crate's page](crate#stopping-and-observing) for when it stops and what observers get.
///
/// # Requirements on the optimization problem
///
/// `CostFunction` and `Gradient`.
///
/// # References
///
/// J. C. Gilbert and C. Lemaréchal, "Some numerical experiments with variable-storage quasi-Newton
/// algorithms", Mathematical Programming 45, 1989.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct QuasiNewton<P, R, C, F> {
    search: Backtracking<C, F>,
    penalty: R,
    progress: Progress<F>,
    memory: Option<usize>,
    restarts: u64,
    secants: Secants<F>,
    open: Option<OpenPair<F>>,
    #[cfg_attr(feature = "serde1", serde(skip, default = "Region::default"))]
    region: Region<F>,
    #[cfg_attr(feature = "serde1", serde(skip))]
    param: PhantomData<fn() -> P>,
}

/// The last move, whose y still holds the gradient at its start; see `Secants::learn` for the rest.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
struct OpenPair<F> {
    pair: Pair<F>,
    expected: F,
    excess: Option<F>,
}

impl<P, R: Separable<F>, F: ArgminFloat> QuasiNewton<P, R, Auto<F>, F> {
    /// Needs no tuning: [`AdaptiveBacktracking::auto`], with a trial cut by a factor of at most 5.
    ///
    /// The first trial of a run is the step that would bring a parabola to a cost of 0, but a move of
    /// at most about 100. If the cost is not positive, it is a move of about 1.
    pub fn auto(penalty: R) -> Self {
        let mut solver = Self::new(penalty, AdaptiveBacktracking::auto());
        solver.search.settings.epsilon = float(0.2);
        solver
    }
}

impl<P, R: Separable<F>, C: Condition<F>, F: ArgminFloat> QuasiNewton<P, R, C, F> {
    /// The method with steps from `search`, which is any of this crate's. A step of 1 is the
    /// quasi-Newton step, and the descent lemma is taken in the model's metric.
    pub fn new(penalty: R, search: impl Into<AdaptiveBacktracking<P, C, F>>) -> Self {
        Self {
            search: search.into().into_core(),
            penalty,
            progress: Progress::new(),
            memory: None,
            restarts: 0,
            secants: Secants::new(),
            open: None,
            region: Region::default(),
            param: PhantomData,
        }
    }

    /// Sets how many pairs of vectors it keeps, at least 1. The default is 25 up to 160,000
    /// variables, and falls to 5 at 700,000.
    pub fn with_memory(self, pairs: usize) -> Result<Self, Error> {
        Ok(Self { memory: Some(at_least_one("the memory", pairs)?), ..self })
    }

    /// Sets the [stopping tolerance](crate#stopping-and-observing), in [0, ∞).
    pub fn with_tolerance(mut self, tolerance: F) -> Result<Self, Error> {
        self.progress.set_tolerance(tolerance)?;
        Ok(self)
    }

    /// Lets a problem that knows its [`Curvature`] lend it.
    pub fn preconditioned(self) -> Preconditioned<P, R, C, F> {
        Preconditioned::new(self)
    }
}

impl<P, R, C, F> QuasiNewton<P, R, C, F>
where
    P: Vector<F>,
    R: Penalty<P, F> + Separable<F>,
    C: Condition<F>,
    F: ArgminFloat,
{
    /// One iteration, on top of the `factor` of a Hessian if there is one.
    fn iterate<O>(
        &mut self,
        problem: &mut Problem<O>,
        state: SolverState<P, F>,
        factor: Option<&Factor<F>>,
    ) -> Iteration<P, F>
    where
        O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>,
    {
        resume_counts(problem, &state);
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let gradient = problem.gradient(x)?;
        let start = (x, state.cost, Base::new(x, state.cost, &gradient)?.gradient_squared.sqrt());
        let residual = self.region.enter(x, &gradient, &self.penalty);
        self.close_pair(&gradient);

        self.search.begin_along(state.cost, false);
        let mut found = Found { outcome: Outcome::Stationary, step: F::zero(), trials: 0 };
        if residual > F::zero() {
            found = self.search_from(problem, start, factor)?;
            let useless = matches!(
                found.outcome,
                Outcome::Stalled | Outcome::Failed(Fault::Bounds | Fault::Trials)
            );
            if useless && !self.secants.diagonal.is_empty() {
                (self.secants, self.restarts) = (Secants::new(), self.restarts + 1);
                found = self.search_from(problem, start, None)?.after(found.trials);
            }
        }
        if let Outcome::Moved(attempt) = &found.outcome {
            self.open_pair(x, &gradient, attempt);
        }

        let Self { search, penalty, restarts, .. } = self;
        let step =
            Step { found, residual, gradient: &gradient, search, penalty, restarts: *restarts };
        let next = self.progress.advance(problem, state, step)?;
        if !next.as_found {
            self.open = None;
        }
        Ok((next.state, next.kv))
    }

    /// Searches along the model's direction, which without a model is the steepest.
    fn search_from<O: CostFunction<Param = P, Output = F>>(
        &mut self,
        problem: &mut Problem<O>,
        start @ (_, cost, _): (&P, F, F),
        factor: Option<&Factor<F>>,
    ) -> Result<Found<P, F>, Error> {
        let steepest = self.secants.diagonal.is_empty();
        let slope = self.secants.direct(&mut self.region, |vector, diagonal| match factor {
            Some(factor) if !steepest => factor.apply(vector, diagonal, self.secants.pairs.front()),
            _ => vector.iter_mut().zip(diagonal).for_each(|(entry, &d)| *entry = *entry * d),
        });
        if !(slope < F::zero() && slope.is_finite()) {
            return Ok(Found { outcome: Outcome::Stalled, step: F::zero(), trials: 0 });
        }

        let mut path =
            self.region.path(start, steepest, &self.penalty, |point| problem.cost(point));
        if steepest || self.secants.pairs.len() <= 1 {
            // Steps along −∇F and along the model's direction say nothing of each other.
            self.search.forget_steps();
        }
        let first = match (self.search.own_step(steepest), self.search.parts.directions) {
            (Some(step), _) => step,
            (_, Directions::Scaled(_)) if self.search.settings.initial_step.is_none() => {
                let norms = path.norms();
                let unit = self.search.first_trial(None, F::one(), || norms);
                // Most costs are sums of squares or the like, so aim at a parabola that ends at 0.
                let to_zero = (cost + cost) / norms.direction.powi(2);
                if to_zero > F::zero() { to_zero.min(unit * float(MAX_UNIT_MOVES)) } else { unit }
            }
            _ => self.search.first_trial(None, F::one(), || path.norms()),
        };
        // The next pair corrects an inexact step for free, so only one that is far too short is redone.
        let aim = match self.search.parts.aim {
            Aim::Near => Aim::Under(float(if steepest { SLOPE_LEFT.0 } else { SLOPE_LEFT.1 })),
            aim => aim,
        };
        self.search.search(first, aim, &mut path)
    }

    fn open_pair(&mut self, x: &P, gradient: &P, Attempt { point, trial }: &Attempt<P, F>) {
        let by_size = MEMORY_ENTRIES / self.region.slopes.len().max(1);
        let memory = self.memory.unwrap_or(by_size.clamp(MEMORIES.0, MEMORIES.1));
        let pairs = &mut self.secants.pairs;
        let oldest = if pairs.len() >= memory { pairs.pop_back() } else { None };
        let mut pair = oldest.unwrap_or(Pair { s: Vec::new(), y: Vec::new(), sy: F::zero() });
        pair.s.clear();
        pair.s.extend(point.entries().zip(x.entries()).map(|(&to, &from)| to - from));
        pair.y.clear();
        pair.y.extend(gradient.entries());
        let clear = trial.expected
            > noise::beside(trial.start_cost.abs()).max(noise::assumed(trial.cost) * float(CLEAR));
        let excess = clear.then(|| trial.excess());
        self.open = Some(OpenPair { pair, expected: trial.expected, excess });
    }

    fn close_pair(&mut self, gradient: &P) {
        let Some(OpenPair { mut pair, expected, excess }) = self.open.take() else { return };
        for (at, ((y, &s), &now)) in
            pair.y.iter_mut().zip(&pair.s).zip(gradient.entries()).enumerate()
        {
            let l2 = self.penalty.term(at).l2;
            *y = if l2 > F::zero() { now - *y + l2 * s } else { now - *y };
        }
        // An entry that stays held says nothing of the curvature that limits the others.
        for &at in self.region.held.iter().filter(|&&at| pair.s[at] == F::zero()) {
            pair.y[at] = F::zero();
        }
        self.secants.learn(pair, expected, excess);
    }
}

impl<O, P, R, C, F> Solver<O, SolverState<P, F>> for QuasiNewton<P, R, C, F>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>,
    P: Vector<F>,
    R: Penalty<P, F> + Separable<F>,
    C: Condition<F>,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        "Quasi-Newton"
    }

    fn init(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        (self.secants, self.open, self.restarts) = (Secants::new(), None, 0);
        self.progress.reset();
        self.search.reset();
        start(problem, state, &self.penalty)
    }

    fn next_iter(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.iterate(problem, state, None)
    }
}
