//! Adaptive backtracking line search for argmin.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

#[cfg(feature = "zoo")]
pub mod data;
#[cfg(feature = "zoo")]
pub use ndarray;
