//! Ready-made problems, a file for each. They implement argmin's `CostFunction` and `Gradient`.
//!
//! [`Rosenbrock`] is the one to read first. [`LeastSquares`], [`Logistic`] and [`Multinomial`] are linear
//! models, and take their second derivatives and duality gaps from the private module `linear`. No
//! problem runs a solver.
//!
//! Large problems run on rayon's thread pool, and all use the widest vector instructions that the
//! processor has. Results do not depend on the number of threads. After a call the pool's threads
//! stay awake for a millisecond, at full load, to be ready for the next. A call from outside the pool
//! waits while the pool is busy with other jobs.

mod factorization;
mod least_squares;
mod logistic;
mod mlp;
mod multinomial;
mod rosenbrock;

pub use crate::linear::matrix::largest_eigenvalue;
pub use crate::linear::score::Score;
pub use crate::linear::standardizer::Standardizer;
pub use factorization::Factorization;
pub use least_squares::LeastSquares;
pub use logistic::Logistic;
pub use mlp::Mlp;
pub use multinomial::Multinomial;
pub use rosenbrock::Rosenbrock;
