//! Adaptive backtracking line search for argmin.

#![deny(unsafe_code)]
#![warn(missing_docs)]

mod check;
mod mini_batch;
pub mod prox;
mod random;
mod search;
mod solver;
mod vector;

pub use mini_batch::MiniBatch;
pub use search::{
    AdaptiveBacktracking, Armijo, Auto, Condition, DescentLemma, FirstTrial, Goldstein, Grippo,
    Trial, ZhangHager,
};
pub use solver::{AcceleratedGradient, Adagrad, Fista, ProximalGradient, StochasticLineSearch};
pub use vector::Vector;

#[cfg(feature = "zoo")]
pub mod data;
#[cfg(feature = "zoo")]
pub use ndarray;
#[cfg(feature = "zoo")]
mod matrix;
#[cfg(feature = "zoo")]
pub mod zoo;
