//! How a step is chosen.

mod algorithm;
mod auto;
mod backtrack;
mod bracket;
mod builder;
mod condition;
mod first_trial;
mod handoff;
mod memory;
pub(crate) mod noise;
mod outcome;
mod refine;
mod settings;
#[cfg(feature = "serde1")]
mod stored;
mod trail;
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
pub(crate) use backtrack::Backtracking;
pub(crate) use first_trial::Secant;
pub(crate) use handoff::Handoff;
pub(crate) use memory::{GradientStep, Memory};
pub(crate) use outcome::{Fault, Found, Outcome};
pub(crate) use settings::{Aim, Directions, Parts};
pub(crate) use trial::{Attempt, Norms, Path, Ray};
