//! Ready-made problems. Each implements argmin's `CostFunction` and `Gradient`, and knows
//! no solver.
//!
//! Large problems run on rayon's thread pool, and all use the widest vector instructions that the
//! processor has. Results do not depend on the number of threads. After a call the pool's threads
//! stay awake for a millisecond, at full load, to be ready for the next. A call from outside the pool
//! waits while the pool is busy with other jobs.

mod curvature;
mod duality;
mod factorization;
mod least_squares;
mod linear;
mod log_loss;
mod logistic;
mod mlp;
mod multinomial;
mod newton;
mod recent;
mod rosenbrock;
mod score;
mod standardizer;
mod subproblem;

pub use crate::matrix::largest_eigenvalue;
pub(crate) use curvature::suits_newton;
pub use factorization::Factorization;
pub use least_squares::LeastSquares;
pub use logistic::Logistic;
pub use mlp::Mlp;
pub use multinomial::Multinomial;
pub use rosenbrock::Rosenbrock;
pub use score::Score;
pub(crate) use score::mean_and_variance;
pub use standardizer::Standardizer;

use crate::check::invalid;
use argmin::core::Error;
use ndarray::Array1;
use std::borrow::Cow;

/// The entries of a parameter vector, which must have `length` of them.
fn entries(param: &Array1<f64>, length: usize) -> Result<Cow<'_, [f64]>, Error> {
    check_length(param.len(), length)?;
    Ok(param.as_slice().map_or_else(|| Cow::Owned(param.to_vec()), Cow::Borrowed))
}

fn check_length(given: usize, length: usize) -> Result<(), Error> {
    if given != length {
        return Err(invalid(format!("the problem has {length} parameters, but got {given}")));
    }
    Ok(())
}

fn check_batch(batch: &[usize], samples: usize) -> Result<(), Error> {
    match batch.iter().max() {
        None => Err(invalid("the batch is empty")),
        Some(index) if *index >= samples => {
            Err(invalid(format!("the batch holds index {index}, but there are {samples} samples")))
        }
        Some(_) => Ok(()),
    }
}
