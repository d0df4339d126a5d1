//! What a user chooses about a search, and no run changes.

use super::FirstTrial;

#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Settings<F> {
    pub shrink: Shrink,
    pub rho: F,
    pub epsilon: F,
    pub first_trial: FirstTrial<F>,
    /// α₀, if the user chose one.
    pub initial_step: Option<F>,
    /// Whether this is an `auto()` search.
    pub auto: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Shrink {
    Adaptive,
    Regular,
    Never,
}
