//! Runs any solver and search, chosen by name, on a problem of the zoo. Start reading at `method`.
//!
//! It serves the examples that compare methods: `logistic`, `lasso`, `factorization` and `paper`. A
//! program that uses one solver needs none of it.

// Each example uses only a part.
#![allow(dead_code)]

pub mod compare;
pub mod fit;
pub mod method;
pub mod objective;
pub mod run;
pub mod task;
pub mod trace;

pub type Vector = argmin_abls::ndarray::Array1<f64>;
pub type State = argmin::core::IterState<Vector, Vector, (), (), (), f64>;
