//! Adaptors that make a problem out of what you have. They work with argmin's solvers as with ours.
//!
//! | you have | use |
//! |---|---|
//! | a closure for the cost and one for the gradient | [`from_closures`] |
//! | one closure that computes both | [`from_joint`] |
//! | a cost and no gradient, or residuals and no Jacobian | [`FiniteDiff`] |
//! | residuals with outliers | [`Robust`] |
//! | a gradient that you doubt | [`check_gradient`] |
//! | a cost that returns `Err` outside its domain | [`ErrorsAsOutside`] |
//!
//! `check_gradient` needs the feature `finitediff`, which is on by default. The adaptors use the
//! penalties of [`prox`](crate::prox) as bounds, and depend on no solver.

#![cfg_attr(not(feature = "finitediff"), allow(rustdoc::broken_intra_doc_links))]

mod closures;
mod finite_diff;
#[cfg(feature = "finitediff")]
mod gradient_check;
mod joint;
mod outside;
#[cfg(feature = "parallel")]
mod parallel;
mod robust;

pub use closures::{Closures, from_closures, from_cost};
pub use finite_diff::{BoundedDiff, FiniteDiff};
#[cfg(feature = "finitediff")]
pub use gradient_check::{GradientCheck, check_gradient, check_gradient_within};
pub use joint::{Joint, from_joint};
pub use outside::ErrorsAsOutside;
#[cfg(feature = "parallel")]
pub use parallel::Parallel;
pub use robust::{Loss, Robust, ScaledRows};
