//! A user's own problem: the adaptors, differences, and a fit in one call.

mod adaptors;
mod after_the_fit;
mod confirmed_errors;
mod differences;
mod one_call;
mod standard_errors;
