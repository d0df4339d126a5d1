//! What a user chooses about a search, and no run changes.

use super::{FirstTrial, StrongWolfe, Trial};
use crate::base::check::float;
use argmin::core::ArgminFloat;

/// The share of the slope that may be left at a step that is [near](Exactness::Near) the minimum.
const NEAR: f64 = 1.0 / 3.0;
/// A slope that grows this much was understated at the start, as `GaussNewtonLS` may.
const UNDERSTATED: f64 = 7.0;
/// The most that a step grows at once, unless its [`Exactness`] says otherwise.
const MAX_GROWTH: f64 = 4.0;

#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Settings<F> {
    pub shrink: Shrink,
    pub rho: F,
    pub epsilon: F,
    pub first_trial: FirstTrial<F>,
    /// α₀, if the user chose one.
    pub initial_step: Option<F>,
    /// Whether the search is that of an `auto()`. α₀ is then a move of unit length by default, and not 1.
    #[cfg_attr(feature = "serde1", serde(rename = "unit_move", alias = "auto"))]
    pub is_auto: bool,
}

/// How a rejected step shrinks. With `Never` the first trial is taken untested.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Shrink {
    Adaptive,
    Regular,
    Never,
}

/// What `auto()` and the drop-in add to the paper's algorithm.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde1", serde(rename = "Parts"))]
pub(crate) struct Extensions<F> {
    pub directions: Directions<F>,
    #[cfg_attr(feature = "serde1", serde(rename = "aim"))]
    pub exactness: Exactness<F>,
    /// The shortest and the longest step.
    pub bounds: Option<(F, F)>,
    /// The relative width at which a bracket is closed.
    pub width: Option<F>,
}

impl<F> Extensions<F> {
    pub const NONE: Self = Self {
        directions: Directions::Alike,
        exactness: Exactness::Any,
        bounds: None,
        width: None,
    };
    pub const AUTO: Self = Self {
        directions: Directions::Scaled(None),
        exactness: Exactness::Near,
        bounds: None,
        width: None,
    };
}

/// How directions other than −∇F are searched.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Directions<F> {
    /// As −∇F is.
    Alike,
    /// As having a length of their own: from this step, or else 1, and with no looking back.
    Scaled(Option<F>),
}

/// How near an acceptable step should come to the minimum along the line.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde1", serde(rename = "Aim"))]
pub(crate) enum Exactness<F> {
    /// The first acceptable step will do, as in the paper.
    Any,
    /// Unless the step comes from measured curvature, most of the slope is gone at it.
    Near,
    /// The slope at the step is at most this share of that at the start, with either sign.
    Within(F),
    /// A step that leaves more than `slope_left` of the descent is lengthened, and any other will do. It
    /// grows by at most `max_growth` at once.
    Under { slope_left: F, max_growth: F },
    /// The step meets these conditions, which take the place of the search's own.
    Wolfe(StrongWolfe<F>),
}

impl<F: ArgminFloat> Exactness<F> {
    pub fn under(slope_left: f64, max_growth: f64) -> Self {
        Self::Under { slope_left: float(slope_left), max_growth: float(max_growth) }
    }

    /// If a trial is not exact enough, the minimum of the parabola through it, within a few times its step.
    pub fn better_step(self, trial: &Trial<F>) -> Option<F> {
        let slope = trial.share_of_slope_left();
        let near = float::<F>(NEAR);
        let was_cut = trial.shortest_rejected.is_some();
        let misses = match self {
            Self::Any | Self::Wolfe(_) => false,
            Self::Under { slope_left, .. } => slope > slope_left,
            // Lengthening a step that was cut leads far down valleys that have no end.
            Self::Near if was_cut => slope < -near || slope > float(UNDERSTATED),
            Self::Near => slope.abs() > near,
            Self::Within(share) => slope.abs() > share.min(near),
        };
        let most = match self {
            Self::Under { max_growth, .. } => max_growth,
            _ => float(MAX_GROWTH),
        };
        let growth = (F::one() - slope).max(F::zero()).recip().min(most);
        (misses && !trial.lost_in_noise()).then(|| trial.step * growth)
    }
}
