//! Nonlinear least squares in a trust region. Start reading at `iteration`.
//!
//! `model` minimises the linearised residuals within a `radius`, in the units of `scales`, and `path` lets
//! the search backtrack on that radius. Those four are compiled once.
//! `squares` shows the residuals to the stopping rule as a cost with a gradient.
//! `jacobian` reads the user's matrix, and `pattern_check` makes sure that a sparse one is whole.

mod iteration;
pub(crate) mod jacobian;
mod model;
mod path;
#[cfg(feature = "sparse")]
mod pattern_check;
mod radius;
mod saddle;
mod scales;
mod squares;
#[cfg(feature = "serde1")]
mod stored;

pub use jacobian::JacobianMatrix;
pub(crate) use squares::ResidualSource;

use super::start::resume_counts;
use super::{Iteration, SolverState};
use crate::base::check::float;
use crate::evaluator::{Budget, Ledger};
use crate::linalg::least_squares::Workspace;
use crate::prox::{Penalty, Separable};
use crate::search::Backtracking;
use crate::solver::setters::stopping_setters;
use crate::stopping::{Criterion, ReportsCriterion, Stopping};
use crate::{AdaptiveBacktracking, Auto, Condition, Vector};
use argmin::core::{ArgminFloat, Error, Jacobian, Operator, Problem, Solver};
use scales::Scales;
use std::marker::PhantomData;

/// The least factor by which `auto()` shrinks a rejected step.
const LEAST_FACTOR: f64 = 0.25;

/// The Levenberg–Marquardt method for a sum of squares Σrᵢ², with bounds or none.
///
/// [`least_squares`](crate::least_squares) runs it in one call. In an `Executor` it reads:
///
/// ```
/// use argmin::core::{Error, Executor, Operator};
/// use argmin_abls::{LevenbergMarquardt, problem::FiniteDiff, prox::NonNegative};
///
/// /// The residuals of y = a·exp(−kt).
/// struct Decay;
///
/// impl Operator for Decay {
///     type Param = Vec<f64>;
///     type Output = Vec<f64>;
///
///     fn apply(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
///         Ok([(0.0, 8.0), (1.0, 4.0), (3.0, 1.0)].map(|(t, y)| x[0] * (-x[1] * t).exp() - y).to_vec())
///     }
/// }
///
/// let result = Executor::new(FiniteDiff(Decay), LevenbergMarquardt::auto(NonNegative))
///     .configure(|state| state.param(vec![1.0, 1.0]))
///     .run()?;
/// assert!((result.state.best_param.unwrap()[1] - 2f64.ln()).abs() < 1e-9);
/// # Ok::<(), Error>(())
/// ```
///
/// The state's cost is Σrᵢ², with no factor of ½. The bounds are `NoPenalty`, `NonNegative` or a
/// `BoxConstraint`. A start outside them is moved onto them, and no point outside them is evaluated.
///
/// This is Moré's form, with a trust region in which each variable is scaled by its column of the
/// Jacobian, so no step depends on units. The search backtracks on the region's radius, which makes
/// the factor after a rejected step the paper's adaptive one. A residual that is not finite rejects a
/// step. A poor step gets a second-order correction where that promises a gain. A step lands on a
/// bound only if the linear model holds all the way there, and otherwise goes half of the way.
///
/// The Jacobian may be rank-deficient, and have fewer rows than columns. If it is dense, an iteration
/// on m residuals and n variables takes time in mn² + n³, and the memory of two Jacobians and five
/// n × n arrays. A problem that would not fit is refused. With the feature `sparse` the Jacobian may be
/// one of faer's sparse matrices, and time and memory then follow the entries of JᵀJ's Cholesky factor.
///
/// It stops by the [crate's rule](crate#stopping-and-observing), with 2JᵀJ for the curvature where J has
/// full rank. Observers get the `step` as a share of the iteration's first radius.
///
/// # Requirements on the optimization problem
///
/// `Operator`, whose output is a [`Vector`] of residuals, and `Jacobian`, whose result is a
/// [`JacobianMatrix`].
///
/// # References
///
/// J. J. Moré, "The Levenberg–Marquardt algorithm: implementation and theory", Lecture Notes in
/// Mathematics 630, 1978.
///
/// M. K. Transtrum and J. P. Sethna, "Improvements to the Levenberg–Marquardt algorithm for nonlinear
/// least-squares minimization", arXiv:1201.5885, 2012.
#[derive(Clone, Debug)]
pub struct LevenbergMarquardt<P, R, C, F> {
    search: Backtracking<C, F>,
    bounds: R,
    stopping: Stopping<F>,
    restarts: u64,
    scales: Scales,
    radius: Option<f64>,
    residual_count: usize,
    /// The residuals at the state's point, if they are known.
    residuals: Option<Vec<f64>>,
    workspace: Workspace,
    param: PhantomData<fn() -> P>,
}

impl<P, R: Separable<F>, F: ArgminFloat> LevenbergMarquardt<P, R, Auto<F>, F> {
    /// Needs no tuning: any decrease will do, and a rejected step shrinks by quadratic interpolation,
    /// to between a quarter and a half.
    pub fn auto(bounds: R) -> Self {
        let mut solver = Self::new(bounds, AdaptiveBacktracking::auto());
        solver.search.settings.epsilon = float(LEAST_FACTOR);
        solver
    }
}

impl<P, R: Separable<F>, C: Condition<F>, F: ArgminFloat> LevenbergMarquardt<P, R, C, F> {
    /// The method with the condition and the shrinking of `search`. With
    /// [`regular`](AdaptiveBacktracking::regular) a rejected step shrinks by a constant factor, as in
    /// the classic method. The first trial is always the whole radius.
    pub fn new(bounds: R, search: impl Into<AdaptiveBacktracking<P, C, F>>) -> Self {
        Self {
            search: search.into().into_core(),
            bounds,
            stopping: Stopping::new(),
            restarts: 0,
            scales: Scales::default(),
            radius: None,
            residual_count: 0,
            residuals: None,
            workspace: Workspace::default(),
            param: PhantomData,
        }
    }

    /// The same as [`new`](Self::new), under the name that this crate's other solvers have for it.
    pub fn from_search(bounds: R, search: impl Into<AdaptiveBacktracking<P, C, F>>) -> Self {
        Self::new(bounds, search)
    }

    stopping_setters!(stopping);
}

impl<O, P, R, C, F> Solver<O, SolverState<P, F>> for LevenbergMarquardt<P, R, C, F>
where
    O: Operator<Param = P, Output: Vector<F>> + Jacobian<Param = P, Jacobian: JacobianMatrix<F>>,
    P: Vector<F>,
    R: Penalty<P, F> + Separable<F>,
    C: Condition<F>,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        "Levenberg-Marquardt"
    }

    fn init(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.begin(problem, &mut Ledger::new(Budget::default()), state)
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
    ) -> Iteration<P, F> {
        resume_counts(problem, &state);
        let kv = self.iterate(problem, &mut self.stopping.ledger().rough(), &mut state)?;
        Ok((state, kv))
    }
}

impl<P, R, C, F> LevenbergMarquardt<P, R, C, F> {
    pub(crate) fn bounds(&self) -> &R {
        &self.bounds
    }

    pub(crate) fn stopping(&self) -> &Stopping<F> {
        &self.stopping
    }
}

impl<P, R, C, F> ReportsCriterion for LevenbergMarquardt<P, R, C, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.stopping.criterion()
    }
}
