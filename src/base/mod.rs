//! Small things that every other module may use. It uses none of them.
//!
//! `vector` has the operations that the solvers need of a parameter, and is the file to read first.
//! `check` validates arguments and words the errors, `memory` says whether large arrays will fit,
//! `mini_batch` is the trait of a problem that is a mean over samples, `random` draws seeded numbers, and
//! `simd` picks the vector instructions.

pub(crate) mod check;
pub(crate) mod memory;
pub(crate) mod mini_batch;
pub(crate) mod random;
pub(crate) mod simd;
pub(crate) mod vector;
