//! A user's own problem: the adaptors, differences, and a fit in one call.

mod adaptors;
mod after_the_fit;
mod confirmed_errors;
mod differences;
mod intervals;
mod one_call;
mod propagation;
mod standard_errors;
