//! How a step is chosen. Nothing here knows a solver, a problem or a vector type.
//!
//! **Start with `algorithm`, which is the paper's Algorithm 2**, and then `condition`, which has the
//! violation and the adaptive factor of each condition.
//!
//! | what is around that loop | files |
//! |---|---|
//! | the public type and its settings | `builder`, `settings`, and `auto` for the choices of `auto()` |
//! | before it: the first trial step | `first_trial` |
//! | within it: trial points, and what rounding can hide | `trial`, `trials`, `resolution` |
//! | after it: a better step, by costs alone or by slopes too | `refine`, `bracket` |
//! | those three in a row, and how they end | `backtracking`, `outcome` |
//! | what one search passes to the next | `history`, `memory`, `handoff`, `stored` |
//!
//! It may use only `base`.

mod algorithm;
mod auto;
mod backtracking;
mod bracket;
mod builder;
mod condition;
mod first_trial;
mod handoff;
mod history;
mod memory;
mod outcome;
mod refine;
mod resolution;
mod settings;
#[cfg(feature = "serde1")]
mod stored;
mod trial;
mod trials;

pub use auto::Auto;
pub use builder::AdaptiveBacktracking;
pub use condition::{
    Armijo, Condition, DescentLemma, Goldstein, Grippo, StrongWolfe, Wolfe, ZhangHager,
};
pub use first_trial::FirstTrial;
pub use trial::Trial;

pub(crate) use auto::USUAL_C;
pub(crate) use backtracking::Backtracking;
pub(crate) use first_trial::Secant;
pub(crate) use handoff::Handoff;
pub(crate) use history::Ends;
pub(crate) use memory::{GradientStep, Memory};
pub(crate) use outcome::{Fault, Outcome, SearchResult};
pub(crate) use settings::{Directions, Exactness, Extensions};
pub(crate) use trial::{Norms, Path, Ray, TrialPoint, WithSlope};
