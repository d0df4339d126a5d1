//! The layout `V5` of what the differences have learnt. It is frozen, so that the live types are free to change.

use super::step::{Noise, Shape};
use super::{Differences, Known};
use crate::base::noise::Precision;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(rename = "Differences")]
pub(crate) struct V5 {
    may_be_rough: bool,
    are_of_residuals: bool,
    is_single: bool,
    noise: f64,
    is_noise_checked: bool,
    size_at_noise: f64,
    /// The unit, the value, the step, the slope and the curvature of each variable.
    known: Vec<Option<[f64; 5]>>,
}

impl From<&Differences> for V5 {
    fn from(live: &Differences) -> Self {
        let known = |Known { unit, x, step, shape }| [unit, x, step, shape.slope, shape.curvature];
        Self {
            may_be_rough: live.may_be_rough,
            are_of_residuals: live.are_of_residuals,
            is_single: live.noise.precision.is_single(),
            noise: live.noise.measured,
            is_noise_checked: live.noise.is_checked,
            size_at_noise: live.size_at_noise,
            known: live.known.iter().map(|own| own.map(known)).collect(),
        }
    }
}

impl From<V5> for Differences {
    fn from(stored: V5) -> Self {
        let known = |[unit, x, step, slope, curvature]: [f64; 5]| Known {
            unit,
            x,
            step,
            shape: Shape { slope, curvature },
        };
        let precision =
            if stored.is_single { Precision::of::<f32>() } else { Precision::of::<f64>() };
        Self {
            may_be_rough: stored.may_be_rough,
            are_of_residuals: stored.are_of_residuals,
            noise: Noise { precision, measured: stored.noise, is_checked: stored.is_noise_checked },
            size_at_noise: stored.size_at_noise,
            known: stored.known.into_iter().map(|own| own.map(known)).collect(),
            steps: None,
        }
    }
}
