//! The test for convergence at one point. Start reading at `verdict`.
//!
//! It measures the curvature from differences of the gradient (`curvature`): as a whole Hessian for a
//! few variables (`hessian`), and by conjugate gradients for many (`equilibration`, `krylov`). If that
//! predicts a negligible gain, it tries the directions that are flat (`explore`), and checks that the
//! cost curves as the gradient says (`cross_check`).

mod cross_check;
mod curvature;
mod equilibration;
mod explore;
mod hessian;
mod krylov;
mod neighbourhood;
mod verdict;

pub(super) use neighbourhood::{Geometry, Neighbourhood, TestContext};
pub(super) use verdict::Verdict;
