//! Ready-made problems, a file for each. They implement argmin's `CostFunction` and `Gradient`.
//!
//! [`Rosenbrock`] is the one to read first. [`LeastSquares`], [`Logistic`] and [`Multinomial`] are linear
//! models, and take their second derivatives and duality gaps from the private module `linear`. They
//! need the feature `linear`, and the others need `problems`. No problem runs a solver.
//!
//! Large problems run on rayon's thread pool, and all use the widest vector instructions that the
//! processor has. Results do not depend on the number of threads. After a call the pool's threads
//! stay awake for a millisecond, at full load, to be ready for the next. A call from outside the pool
//! waits while the pool is busy with other jobs.

#[cfg(feature = "problems")]
mod factorization;
#[cfg(feature = "problems")]
mod inverse;
#[cfg(feature = "linear")]
mod least_squares;
#[cfg(feature = "linear")]
mod logistic;
#[cfg(feature = "problems")]
mod mlp;
#[cfg(feature = "linear")]
mod multinomial;
#[cfg(feature = "problems")]
mod rosenbrock;

pub use crate::features::{Features, SparseRows};
#[cfg(feature = "linear")]
pub use crate::linear::matrix::largest_eigenvalue;
#[cfg(feature = "linear")]
pub use crate::linear::score::Score;
#[cfg(feature = "linear")]
pub use crate::linear::standardizer::Standardizer;
#[cfg(feature = "problems")]
pub use factorization::Factorization;
#[cfg(feature = "problems")]
pub use inverse::LinearInverse;
#[cfg(feature = "linear")]
pub use least_squares::LeastSquares;
#[cfg(feature = "linear")]
pub use logistic::Logistic;
#[cfg(feature = "problems")]
pub use mlp::Mlp;
#[cfg(feature = "linear")]
pub use multinomial::Multinomial;
#[cfg(feature = "problems")]
pub use rosenbrock::Rosenbrock;
