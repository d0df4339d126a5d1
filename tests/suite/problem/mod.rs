//! A user's own problem: the adaptors, differences, and a fit in one call.

mod adaptors;
mod after_the_fit;
mod confirmed_errors;
mod differences;
mod frugal;
mod intervals;
mod one_call;
#[cfg(feature = "parallel")]
mod parallel;
mod propagation;
#[cfg(feature = "serde1")]
mod resuming;
mod standard_errors;
