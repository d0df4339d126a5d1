//! How a step is chosen.

mod auto;
mod backtrack;
mod builder;
mod condition;
mod diagnosis;
mod first_trial;
mod handoff;
mod line_search;
mod settings;
mod trial;

pub use auto::Auto;
pub(crate) use backtrack::{Attempt, Backtracking, Found};
pub use builder::AdaptiveBacktracking;
pub use condition::{Armijo, Condition, DescentLemma, Goldstein, Grippo, ZhangHager};
pub use first_trial::FirstTrial;
pub(crate) use first_trial::Secant;
pub(crate) use trial::Ray;
pub use trial::Trial;
