//! Small dense linear algebra, in f64. It knows no cost and no solver.

mod decompose;
mod in_box;

pub(crate) use decompose::{Svd, svd, symmetric_eigen};
pub(crate) use in_box::{BoxStep, Range, minimise_in_box};
