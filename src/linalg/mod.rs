//! Linear algebra, in f64. It knows no cost and no solver.
//!
//! | file | job |
//! |---|---|
//! | `matrix`, `sparse` | a Jacobian, dense or sparse |
//! | `least_squares` | damped linear least squares on it, by the cheapest factorization that is accurate |
//! | `product`, `triangular`, `householder` | dense factorizations that spend their time in matrix products |
//! | `symmetric` | a symmetric matrix under updates of rank two |
//! | `eigen`, `in_box` | a small symmetric matrix, and the minimum of its quadratic within bounds |

mod eigen;
mod householder;
mod in_box;
pub(crate) mod least_squares;
mod matrix;
mod product;
#[cfg(feature = "sparse")]
pub(crate) mod sparse;
mod symmetric;
mod triangular;

pub(crate) use eigen::symmetric_eigen;
pub(crate) use in_box::{BoxStep, Range, minimise_in_box};
pub(crate) use matrix::{Matrix, safe_norm};
pub(crate) use symmetric::{Symmetric, Update};
pub(crate) use triangular::inverse_root;
