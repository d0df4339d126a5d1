//! The solvers, a file or a folder for each. `proximal_gradient` is the shortest, and the one to read first.
//!
//! An iteration of each takes the gradient, builds a path from steps to trial points (`path`), lets
//! `search` choose a step on it, and hands the result to `stopping`. They may use `search`,
//! `stopping`, `prox` and `problem`, and know no problem of the zoo.

mod accelerated;
mod adagrad;
mod batch_step;
mod certified;
mod fista;
mod levenberg_marquardt;
mod path;
mod proximal_gradient;
mod quasi_newton;
mod setters;
mod start;
mod stochastic;
mod working_set;

pub use accelerated::AcceleratedGradient;
pub use adagrad::Adagrad;
pub use certified::Certified;
pub use fista::Fista;
pub use levenberg_marquardt::{JacobianMatrix, LevenbergMarquardt};
pub use proximal_gradient::ProximalGradient;
pub use quasi_newton::{Curvature, Inverse, Preconditioned, QuasiNewton, WithHessian};
pub use stochastic::StochasticLineSearch;
pub use working_set::{Subproblem, WorkingSet};

pub(crate) use levenberg_marquardt::{ResidualSource, jacobian};
pub(crate) use start::start_from;

use crate::base::check::invalid;
use crate::evaluator::SolverState;
use argmin::core::{Error, KV, Problem};

type Iteration<P, F> = Result<(SolverState<P, F>, Option<KV>), Error>;

/// The problem itself, for what it provides beside costs and gradients.
fn inner_problem<O>(problem: &Problem<O>) -> Result<&O, Error> {
    problem.problem.as_ref().ok_or_else(taken)
}

pub(crate) fn taken() -> Error {
    invalid("the problem was taken")
}
