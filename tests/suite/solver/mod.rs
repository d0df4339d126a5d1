//! This crate's solvers, with their penalties, observers and checkpoints.

#[cfg(feature = "serde1")]
pub mod checkpoints;
mod contract;
mod hessian;
#[cfg(feature = "problems")]
mod inverse_problems;
mod large_fits;
pub mod levenberg_marquardt;
mod long_runs;
mod observers;
#[cfg(feature = "zoo")]
pub mod paper;
mod prox;
pub mod quasi_newton;
pub mod stochastic;
mod unchecked;
#[cfg(feature = "zoo")]
pub mod working_set;
