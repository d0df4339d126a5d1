//! Small things that every other module may use. It uses none of them.
//!
//! | file | job |
//! |---|---|
//! | `vector` | the operations that the solvers need of a parameter; read this first |
//! | `noise` | the rounding that is assumed of any cost, in f32 and f64 |
//! | `step_search` | the search for a step that has a given effect, from any magnitude |
//! | `batch` | calls that do not depend on each other, in order or on threads |
//! | `scoped` | what a solver tells an adaptor past argmin's traits |
//! | `check`, `last_error` | the checks of arguments, and the words of errors |
//! | `memory` | whether large arrays will fit |
//! | `mini_batch` | the trait of a problem that is a mean over samples |
//! | `random`, `simd` | seeded numbers, and the choice of vector instructions |

pub(crate) mod batch;
pub(crate) mod check;
pub(crate) mod last_error;
pub(crate) mod memory;
pub(crate) mod mini_batch;
pub(crate) mod noise;
pub(crate) mod random;
pub(crate) mod scoped;
pub(crate) mod simd;
pub(crate) mod step_search;
pub(crate) mod vector;
