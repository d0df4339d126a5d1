//! This crate's solvers, with their penalties, observers and checkpoints.

#[cfg(feature = "serde1")]
mod checkpoints;
mod contract;
#[cfg(feature = "problems")]
mod inverse_problems;
mod large_fits;
pub mod levenberg_marquardt;
mod observers;
#[cfg(feature = "zoo")]
pub mod paper;
mod prox;
pub mod quasi_newton;
pub mod stochastic;
#[cfg(feature = "zoo")]
pub mod working_set;
