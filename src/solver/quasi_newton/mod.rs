//! L-BFGS with bounds and an L1 penalty. Start reading at `iteration`.
//!
//! `secants` is the model of the inverse Hessian, which starts from `first_model` and learns from each
//! move through `pairs`. `region` finds the variables that a bound or a kink holds, and the path that
//! the others follow.

mod first_model;
mod iteration;
mod pairs;
mod preconditioned;
mod region;
mod secants;

pub use preconditioned::{Curvature, Inverse, Preconditioned};

use super::start::start;
use super::{Iteration, SolverState};
use crate::base::check::{at_least_one, float};
use crate::prox::{Penalty, Separable};
use crate::search::Backtracking;
use crate::solver::setters::stopping_setters;
use crate::stopping::{Criterion, ReportsCriterion, Stopping};
use crate::{AdaptiveBacktracking, Auto, Condition, Vector};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Problem, Solver};
use pairs::OpenPair;
use region::Region;
use secants::Secants;
use std::marker::PhantomData;

/// The least factor by which `auto()` shrinks a rejected step. After a steep wall, interpolation would
/// otherwise leave a step too short to teach the model anything.
const LEAST_FACTOR: f64 = 0.2;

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
/// direction is of no use the pairs are dropped, which observers see as a restart.
///
/// The variables may be in any units. Unless the start suggests that they share one, the run first
/// measures how each curves and how far it can move safely. That takes about two costs for each of
/// up to 30 variables, and about 15 gradients for more. A search with an initial step or bounds on
/// the step starts along −∇F, since those are in the problem's units.
///
/// It keeps twice its [memory](Self::with_memory) in vectors, and at most a dozen more. See the
/// [crate's page](crate#stopping-and-observing) for when it stops and what observers get. The final
/// state has the gradient of f at its point, unless the target cost was met, or the time or the
/// evaluations ran out.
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
    #[cfg_attr(feature = "serde1", serde(rename = "progress", with = "crate::stopping::stored"))]
    stopping: Stopping<F>,
    memory: Option<usize>,
    restarts: u64,
    secants: Secants<F>,
    open: Option<OpenPair<F>>,
    #[cfg_attr(feature = "serde1", serde(skip, default = "Region::default"))]
    region: Region<F>,
    /// Whether the next run starts with the model of the last.
    #[cfg_attr(feature = "serde1", serde(skip))]
    is_continued: bool,
    #[cfg_attr(feature = "serde1", serde(skip))]
    param: PhantomData<fn() -> P>,
}

impl<P, R: Separable<F>, F: ArgminFloat> QuasiNewton<P, R, Auto<F>, F> {
    /// Needs no tuning: [`AdaptiveBacktracking::auto`], with a trial cut by a factor of at most 5.
    ///
    /// The first trial of a run is the step that would bring a parabola to a cost of 0, unless that
    /// is far for the variables' sizes.
    pub fn auto(penalty: R) -> Self {
        let mut solver = Self::new(penalty, AdaptiveBacktracking::auto());
        solver.search.settings.epsilon = float(LEAST_FACTOR);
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
            stopping: Stopping::new(),
            memory: None,
            restarts: 0,
            secants: Secants::new(),
            open: None,
            region: Region::default(),
            is_continued: false,
            param: PhantomData,
        }
    }

    /// The same as [`new`](Self::new), under the name that this crate's other solvers have for it.
    pub fn from_search(penalty: R, search: impl Into<AdaptiveBacktracking<P, C, F>>) -> Self {
        Self::new(penalty, search)
    }

    /// Sets how many pairs of vectors it keeps, at least 1. The default is 25 up to 5,000
    /// variables, 10 from 13,000, and falls on from 420,000 to 5 at 700,000.
    pub fn with_memory(self, pairs: usize) -> Result<Self, Error> {
        Ok(Self { memory: Some(at_least_one("the memory", pairs)?), ..self })
    }

    stopping_setters!(stopping);

    /// Lets the next run start with the curvature that the last one has learnt. The problem may have
    /// changed a little. Limits and counts start afresh.
    ///
    /// ```
    /// use argmin::core::Executor;
    /// use argmin_abls::{QuasiNewton, problem::from_joint, prox::NoPenalty};
    ///
    /// let problem = from_joint(|x: &Vec<f64>| Ok((x[0].cosh(), vec![x[0].sinh()])));
    /// let first = Executor::new(problem.clone(), QuasiNewton::auto(NoPenalty))
    ///     .configure(|state| state.param(vec![5.0]).max_iters(2))
    ///     .run()?;
    /// let second = Executor::new(problem, first.solver.continued())
    ///     .configure(|state| state.param(first.state.best_param.unwrap()))
    ///     .run()?;
    /// assert!(second.state.best_cost < 1.0 + 1e-12);
    /// # Ok::<(), argmin::core::Error>(())
    /// ```
    #[must_use]
    pub fn continued(self) -> Self {
        Self { is_continued: true, ..self }
    }

    /// Lets a problem that knows its [`Curvature`] provide it. The final state then holds no gradient.
    pub fn preconditioned(self) -> Preconditioned<P, R, C, F> {
        Preconditioned::new(self)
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
        let length = state.param.as_ref().map(|x| x.entries().count());
        let keeps_model =
            std::mem::take(&mut self.is_continued) && length == Some(self.secants.diagonal.len());
        if !keeps_model {
            self.secants = Secants::new();
        }
        self.open = None;
        self.region = Region::default();
        self.restarts = 0;
        self.stopping.restart();
        self.search.reset();
        start(problem, state, &self.penalty)
    }

    fn next_iter(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        let (mut state, kv) = self.iterate_on(problem, state, None)?;
        self.add_last_gradient(problem, &mut state)?;
        Ok((state, kv))
    }
}

impl<P, R, C, F> QuasiNewton<P, R, C, F> {
    pub(crate) fn penalty(&self) -> &R {
        &self.penalty
    }
}

impl<P, R, C, F> ReportsCriterion for QuasiNewton<P, R, C, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.stopping.criterion()
    }
}
