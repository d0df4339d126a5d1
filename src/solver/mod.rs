//! The solvers. Each says how to get a trial point from a step, and calls the one loop.

mod accelerated;
mod adagrad;
mod batch_step;
mod certified;
mod fista;
mod levenberg_marquardt;
mod path;
mod proximal_gradient;
mod quasi_newton;
mod start;
mod stochastic;
mod working_set;

pub use accelerated::AcceleratedGradient;
pub use adagrad::Adagrad;
pub use certified::Certified;
pub use fista::Fista;
pub use levenberg_marquardt::{JacobianMatrix, LevenbergMarquardt};
pub use proximal_gradient::ProximalGradient;
pub use quasi_newton::{Curvature, Inverse, Preconditioned, QuasiNewton};
pub use stochastic::StochasticLineSearch;
pub use working_set::{Subproblem, WorkingSet};

pub(crate) use levenberg_marquardt::jacobian;

use crate::check::invalid;
use crate::stopping::SolverState;
use argmin::core::{Error, KV, Problem};

type Iteration<P, F> = Result<(SolverState<P, F>, Option<KV>), Error>;

/// The problem itself, for what it lends beside costs and gradients.
fn lender<O>(problem: &Problem<O>) -> Result<&O, Error> {
    problem.problem.as_ref().ok_or_else(taken)
}

fn taken() -> Error {
    invalid("the problem was taken")
}
