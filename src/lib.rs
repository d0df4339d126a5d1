//! Adaptive backtracking line search for [argmin], and the accelerated, proximal and stochastic
//! solvers that go with it.
//!
//! [`AdaptiveLineSearch`] takes the place of More–Thuente, or of any of argmin's line searches:
//!
//! ```
//! # #[cfg(feature = "zoo")] {
//! use argmin::{core::Executor, solver::quasinewton::LBFGS};
//! use argmin_abls::{AdaptiveLineSearch, ndarray::array, zoo::Rosenbrock};
//!
//! let solver = LBFGS::new(AdaptiveLineSearch::new(), 7);
//! let result = Executor::new(Rosenbrock, solver)
//!     .configure(|state| state.param(array![-1.2, 1.0]).max_iters(100))
//!     .run()?;
//! assert!(result.state.best_cost < 1e-12);
//! # }
//! # Ok::<(), argmin::core::Error>(())
//! ```
//!
//! Each method has the published form, and an `auto()` form that needs no tuning.
//!
//! | to minimise | use |
//! |---|---|
//! | a likelihood or a curve's residuals, in one call and with standard errors | [`minimize`], [`least_squares`] |
//! | a smooth cost, perhaps with bounds or an L1 penalty | [`QuasiNewton`] |
//! | a sum of squares, perhaps with bounds | [`LevenbergMarquardt`] |
//! | a smooth cost | [`AdaptiveLineSearch`] or [`AdaptiveBacktracking`] in one of argmin's solvers, [`AcceleratedGradient`], [`Adagrad`] |
//! | a smooth cost with any [penalty or constraint](prox) | [`ProximalGradient`], [`Fista`] |
//! | an inverse problem with total variation or a low rank | [`Fista`] |
//! | a linear model of the zoo, with L1 or an elastic net | [`WorkingSet`] |
//! | a mean over many samples | [`StochasticLineSearch`] |
//!
//! The module [`problem`] makes a problem from closures, and checks its gradient. The module `fit`
//! fits a whole linear model, with an intercept and cross-validation.
//!
//! # Stopping and observing
//!
//! [`QuasiNewton`], [`LevenbergMarquardt`], [`AcceleratedGradient`], [`Adagrad`], [`Fista`] and
//! [`ProximalGradient`] honour the executor's `target_cost`, `max_iters` and `timeout`, and their own
//! `with_max_evaluations`. With none of these they still end by themselves, and [`Ending`] says why:
//!
//! - They have converged when a Newton step, from a fresh measurement of the curvature, would gain
//!   next to nothing beside the cost or its noise ([`Criterion`] has the thresholds). They then take that
//!   step. The test goes by shares of the cost and of each variable, not by their units. A penalty that is
//!   not separable ties the variables to one unit.
//! - Under total variation, a nuclear norm or an [inexact prox](prox::InexactProx) they have converged when
//!   the cost has all but stopped falling.
//! - With `with_tolerance_grad` they converge instead when the norm of the gradient (with a penalty, of the
//!   gradient mapping (x − x⁺)/α) is at most the tolerance, or rounding is all that is left. If the
//!   first such norm is under 1, the tolerance is relative to it.
//! - Either way the verdict is on `best_param`. Among costs that differ by noise, the gradient decides
//!   which point that is, so `best_cost` can rise by as much.
//! - At noise, a kink or the edge of the domain, and on a cost that is unbounded below, they return
//!   their best point with a `SolverExit`.
//! - They fail if the cost contradicts the gradient, if the gradient contradicts a given Hessian, or if the cost is so small that the gradient's square underflows.
//!   [`BestPoint`] gets the best point from the first two of those errors.
//!
//! A problem that has a [`DualityGap`] can do better: [`Certified`] stops a solver by it, under a separable penalty.
//!
//! Observers get the accepted `step`, this iteration's `trials`, and the `restarts` so far. [`WorkingSet`] gives
//! its `working_set` and the `gap` in place of the last. An iteration that tests for convergence adds the `gain` that it has
//! measured, whether that `is_complete`, and its `finding`. The line
//! search reports the same when an executor runs it directly, counting a fall-back to −∇F as a
//! restart. It skips the report where it looks nested in one of argmin's solvers, which would drop it:
//! as a clone of a search that still exists, with the cost and the gradient given.
//!
//! # Features
//!
//! | feature | default | adds |
//! |---|---|---|
//! | `problems` | yes | `Rosenbrock`, `LinearInverse`, `Factorization` and `Mlp` in the module `zoo` |
//! | `linear` | yes | the linear models of `zoo`, and the module `fit` |
//! | `readers` | yes | the module `data`, which reads files |
//! | `zoo` | yes | those three |
//! | `finitediff` | yes | `problem::check_gradient` |
//! | `nalgebra_v0_34` | no | Jacobians in the matrices of nalgebra 0.34 |
//! | `parallel` | no | the module `parallel` and `FiniteDiff::parallel`, which take differences on rayon's threads |
//! | `sparse` | no | least squares with a sparse Jacobian, on faer 0.24 |
//! | `serde1` | yes | `Serialize` and `Deserialize` for every search, solver and penalty, and `AtomicCheckpoint` |
//!
//! Each of the first three brings `ndarray` 0.16. The first two also switch on argmin-math's support for
//! it, and let the prox of a picture use the processor's widest vector instructions. With no feature,
//! the crate builds for `wasm32-unknown-unknown`.

#![deny(unsafe_code)]
#![warn(missing_docs)]

// The mission: the search and its conditions, the solvers and when they stop, and the problems.
mod curvature;
mod differences;
mod evaluator;
mod line_search;
pub mod prox;
mod search;
mod site;
mod solver;
mod stopping;
#[cfg(any(feature = "problems", feature = "linear"))]
pub mod zoo;

// Around a user's own problem: adaptors, a run in one call, and checkpoints.
#[cfg(feature = "serde1")]
mod checkpoint;
pub mod one_call;
pub mod problem;

// Linear models, and the files that hold their data.
#[cfg(feature = "readers")]
pub mod data;
#[cfg(any(feature = "problems", feature = "linear", feature = "readers"))]
#[cfg_attr(not(feature = "zoo"), allow(dead_code, reason = "each feature uses a part"))]
mod features;
#[cfg(feature = "linear")]
pub mod fit;
#[cfg(any(feature = "problems", feature = "linear"))]
#[cfg_attr(not(feature = "zoo"), allow(unused, reason = "each feature uses a part"))]
mod linear;

mod base;
mod linalg;

pub use base::mini_batch::MiniBatch;
pub use base::vector::Vector;
#[cfg(feature = "serde1")]
pub use checkpoint::AtomicCheckpoint;
pub use evaluator::BestPoint;
/// The version of faer whose sparse matrices can hold a Jacobian.
#[cfg(feature = "sparse")]
pub use faer;
pub use line_search::AdaptiveLineSearch;
/// The version of ndarray that argmin-math supports.
#[cfg(any(feature = "problems", feature = "linear", feature = "readers"))]
pub use ndarray;
#[cfg(feature = "parallel")]
#[doc(inline)]
pub use one_call::parallel;
pub use one_call::{Minimum, Summary, Uncertainty, least_squares, minimize};
pub use problem::Loss;
pub use search::{
    AdaptiveBacktracking, Armijo, Auto, Condition, DescentLemma, FirstTrial, Goldstein, Grippo,
    StrongWolfe, Trial, Wolfe, ZhangHager,
};
pub use solver::{
    AcceleratedGradient, Adagrad, Certified, Curvature, Fista, Inverse, JacobianMatrix,
    LevenbergMarquardt, Preconditioned, ProximalGradient, QuasiNewton, StochasticLineSearch,
    Subproblem, WithHessian, WorkingSet,
};
pub use stopping::{Criterion, DualityGap, Ending, Limit, ReportsCriterion, Stall};

/// Runs the snippets of the README and the manual as doctests.
#[cfg(all(doctest, feature = "zoo"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/own-model.md")]
#[doc = include_str!("../docs/choosing.md")]
#[doc = include_str!("../docs/stopping.md")]
#[doc = include_str!("../docs/migrating.md")]
#[doc = include_str!("../docs/extending.md")]
#[doc = include_str!("../docs/fit.md")]
#[doc = include_str!("../docs/examples.md")]
#[doc = include_str!("../docs/file-formats.md")]
#[doc = include_str!("../docs/architecture.md")]
struct Manual;
