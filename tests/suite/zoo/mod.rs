//! The ready-made problems, and the linear models that are built on them.

mod fit;
mod multinomial;
pub mod problems;
