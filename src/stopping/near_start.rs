//! The tolerances of a run that starts near its minimum.
//!
//! Such a run has no fall to compare a gain with, and would go on to the last digit. So it is credited with the fall from a
//! start that is `NEAR_START` away, by the curvature. Variables far from their zero overstate that, so a call must bear it
//! out, and it is limited once the run has gained anything.

use super::runaway::Start;
use super::tolerances::{CONTRACTION, NEGLIGIBLE_GAIN, Tolerances};
use crate::base::check::to_f64;
use crate::base::random::Random;
use crate::base::vector::quantile;
use argmin::core::{ArgminFloat, Error};

/// A start is near its minimum if it is closer than this share of the variables.
const NEAR_START: f64 = 1e-3;
/// A start at the minimum gets this many times that credit, since differences of a cost can show no smaller gain.
const AT_MINIMUM: f64 = 100.0;
/// A cost is a parabola as far as that, if it rises as predicted within this factor.
const PARABOLA: f64 = 1e3;
/// After such a start, a gain is negligible up to this share of the run's own fall.
const SHARE_OF_SHORT_FALL: f64 = 1e-4;

impl Tolerances {
    /// These tolerances at `x`, where the variables have these inverse curvatures, in a run that has left its `start` or not yet.
    pub(super) fn near_start<'a, F: ArgminFloat, X: Iterator<Item = &'a F>>(
        self,
        start: Option<&Start<F>>,
        x: impl Fn() -> X,
        inverse_diagonal: &[F],
    ) -> Self {
        if start.is_some_and(|start| !start.is_within(NEAR_START, x())) {
            return self;
        }
        let fall = |(&x, &inverse): (&F, &F)| 0.5 * to_f64(x) / to_f64(inverse) * to_f64(x);
        let falls = Vec::from_iter(x().zip(inverse_diagonal).map(fall));
        let typical = quantile(&falls, 0.5).unwrap_or(0.0);
        let credit = NEAR_START * NEAR_START * typical * falls.len() as f64;
        let near = Self { assumed_rise: credit, ..self };
        let vanished = Self { assumed_fall: credit, has_begun_at_zero: true, ..near };
        if self.cost + self.progress < vanished.vanishing() {
            // The cost was 0 from the start.
            vanished
        } else if self.progress <= NEGLIGIBLE_GAIN * (AT_MINIMUM * credit).min(self.cost) {
            // The start itself has met the tolerance that follows.
            Self { assumed_fall: AT_MINIMUM * credit, ..near }
        } else {
            // The start was only near.
            let most = self.progress * SHARE_OF_SHORT_FALL / NEGLIGIBLE_GAIN;
            Self { assumed_fall: credit.min(most), ..near }
        }
    }

    /// Whether the cost bears out the credit, where that matters. It must rise as the curvature says, which noise can make
    /// seem huge, and which a variable far from its zero does not keep over such a move. `rise_after` tries some moves from `x`.
    pub fn is_borne_out(
        &self,
        x: &[f64],
        rise_after: impl FnOnce(Vec<f64>) -> Result<f64, Error>,
    ) -> Result<bool, Error> {
        let matters = self.has_begun_at_zero || self.assumed_fall.min(self.cost) > self.progress;
        if !matters || self.cost == 0.0 {
            return Ok(true);
        }
        let mut random = Random::new(0, 0);
        let rise =
            rise_after(x.iter().map(|x| x * NEAR_START * random.signed_near_one()).collect())?;
        Ok((PARABOLA.recip()..PARABOLA).contains(&(rise / self.assumed_rise)))
    }

    /// Whether a cost that has begun at 0 also falls towards that, if the last Newton step leaves this `cost`.
    pub fn falls_to_zero(&self, cost: f64) -> bool {
        let of_rounding = (self.precision.assumed(1.0) / NEAR_START).powi(2) * self.assumed_fall;
        !self.has_begun_at_zero
            || cost.abs() <= of_rounding.max(CONTRACTION * CONTRACTION * self.cost)
    }

    /// Whether `near_start` could make a `gain` negligible, short of a cost that is 0.
    pub(super) fn may_be_near_start(&self, gain: f64) -> bool {
        self.progress < self.cost && gain <= NEGLIGIBLE_GAIN * self.cost
    }
}
