//! L-BFGS with bounds and an L1 penalty. Start reading at `iteration`.
//!
//! `model` is the inverse Hessian, which starts from `first_model` and learns from the run's `moves`.
//! `direction` chooses between that and the user's Hessian. `region` finds the variables that a bound or a kink
//! holds, and the path that the others follow.

mod direction;
mod first_model;
mod iteration;
mod model;
mod moves;
mod preconditioned;
mod region;
#[cfg(feature = "serde1")]
mod stored;
mod with_hessian;

pub use preconditioned::{Curvature, Inverse, Preconditioned};
pub use with_hessian::WithHessian;

use super::start::start;
use super::{Iteration, SolverState};
use crate::base::check::{at_least_one, float, violated};
use crate::base::memory;
use crate::linalg::Symmetric;
use crate::prox::{Penalty, Separable};
use crate::search::Backtracking;
use crate::solver::setters::stopping_setters;
use crate::stopping::{Criterion, ReportsCriterion, Stopping};
use crate::{AdaptiveBacktracking, Auto, Condition, Vector};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Problem, Solver};
use model::{Model, Secant};
use region::Region;
use std::marker::PhantomData;

/// The least factor by which `auto()` shrinks a rejected step. After a steep wall, interpolation would
/// otherwise leave a step too short to teach the model anything.
const LEAST_FACTOR: f64 = 0.2;
/// Up to so many variables, an iteration with a whole matrix takes a fraction of a millisecond.
const DENSE_LIMIT: usize = 600;

/// A quasi-Newton method for f + ψ, with f smooth and ψ bounds, an L1 penalty or none.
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
/// direction is of no use the pairs are dropped, which observers see as a restart. A run that has outgrown its pairs
/// [may go over](Self::with_dense_limit) to a matrix, which is enlarged before each BFGS update where it has proved too small.
///
/// The variables may be in any units. Unless the start suggests that they share one, the run first
/// measures how each curves and how far it can move safely. That takes about two costs for each
/// variable, or about 15 gradients for over 30 variables. A search with an initial step or bounds on
/// the step starts along −∇F, since those are in the problem's units.
///
/// It keeps two vectors for each pair of its [memory](Self::with_memory), or else the matrix, and at most a dozen more. See the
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
pub struct QuasiNewton<P, R, C, F> {
    search: Backtracking<C, F>,
    penalty: R,
    stopping: Stopping<F>,
    memory: Option<usize>,
    dense_limit: usize,
    restarts: u64,
    model: Model<F>,
    /// The last move, whose y still holds the gradient at its start.
    open: Option<Secant<F>>,
    region: Region<F>,
    /// Whether the next run starts with the model of the last.
    is_continued: bool,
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
        solver.with_dense_limit(DENSE_LIMIT)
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
            dense_limit: 0,
            restarts: 0,
            model: Model::blank(),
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
    /// variables, 10 from 13,000, and falls on from 420,000 to 5 at 700,000. With this set, it keeps no matrix.
    pub fn with_memory(self, pairs: usize) -> Result<Self, Error> {
        Ok(Self { memory: Some(at_least_one("the memory", pairs)?), ..self })
    }

    /// Sets the most `variables` on which a run goes over to a whole matrix, once it has outgrown its pairs.
    /// The default is 600 for [`auto`](Self::auto), and otherwise 0, which switches that off.
    ///
    /// The matrix takes 4n² bytes, and each iteration reads it once. So raise the limit where one evaluation
    /// takes longer than that. A run whose matrix cannot fit in memory is refused at its start. A solver that
    /// was given [`with_memory`](Self::with_memory) keeps to its pairs, whatever this limit is.
    #[must_use]
    pub fn with_dense_limit(self, variables: usize) -> Self {
        Self { dense_limit: variables, ..self }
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

    /// Lets the run end as soon as its own model predicts a negligible gain, with
    /// [`Criterion::Predicted`]. That spares the test for convergence, in loops of many similar problems.
    ///
    /// Nothing then checks the prediction. The run can end short of the minimum along a flat direction that it has
    /// not explored, on a plateau or at a saddle, and with a wrong gradient or Hessian. So run a few of the problems without this
    /// first. A run that stops gaining for any other reason is still tested.
    #[must_use]
    pub fn unchecked(mut self) -> Self {
        self.stopping.is_unchecked = true;
        self
    }

    /// Takes Newton's steps where they serve, on a problem that has argmin's `Hessian`.
    pub fn with_hessian(self) -> WithHessian<P, R, C, F> {
        WithHessian(self)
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
        self.begin(&state)?;
        start(problem, state, &self.penalty)
    }

    fn next_iter(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        let (mut state, kv) = self.iterate_on(problem, state, None)?;
        self.add_last_gradient(problem, &mut state)?;
        Ok((state, kv))
    }
}

impl<P: Vector<F>, R: Separable<F>, C: Condition<F>, F: ArgminFloat> QuasiNewton<P, R, C, F> {
    /// Begins a run from the state's point.
    fn begin(&mut self, state: &SolverState<P, F>) -> Result<(), Error> {
        let variables = state.param.as_ref().map_or(0, |x| x.entries().count());
        let capacity = self.capacity(variables);
        if capacity.has_room_for_matrix {
            memory::check(Symmetric::numbers(variables)).map_err(|lack| {
                violated(format!(
                    "a matrix for {variables} variables {lack}; lower `with_dense_limit`"
                ))
            })?;
        }
        if !(std::mem::take(&mut self.is_continued) && variables == self.model.variables()) {
            self.model = Model::blank();
        }
        self.model.keep_to(capacity);
        self.open = None;
        self.region = Region::default();
        self.restarts = 0;
        self.stopping.restart();
        self.search.reset();
        Ok(())
    }
}

impl<P, R, C, F> QuasiNewton<P, R, C, F> {
    pub(crate) fn penalty(&self) -> &R {
        &self.penalty
    }

    pub(crate) fn stopping(&self) -> &Stopping<F> {
        &self.stopping
    }
}

impl<P, R, C, F> ReportsCriterion for QuasiNewton<P, R, C, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.stopping.criterion()
    }
}
