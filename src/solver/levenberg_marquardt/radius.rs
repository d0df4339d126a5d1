//! The radius of the trust region.

use super::path::Candidate;
use crate::differences::Values;

/// After a step that achieves less than this share of its predicted gain, the radius shrinks.
const POOR_STEP: f64 = 0.25;
const SHRINKING: f64 = 0.5;
/// After a step that achieves more than this share of its predicted gain, the radius grows.
const GOOD_STEP: f64 = 0.75;
const GROWTH: f64 = 2.0;
/// After a good step the radius grows by more than `GROWTH`, while the model would still err by under
/// this share of the residuals' change.
const TOLERATED_ERROR: f64 = 0.05;
/// The first radius over the norm of the residuals. No variable then moves further than would, on its
/// own, change them by a few times their size. That does not depend on where its zero lies.
const FIRST_RADIUS: f64 = 3.0;

pub(super) fn first(residuals: &Values) -> f64 {
    FIRST_RADIUS * residuals.norm()
}

/// The radius after a step that was taken, and has lowered the cost by this `fall`.
pub(super) fn next(candidate: &Candidate, fall: f64) -> f64 {
    let achieved = fall / candidate.predicted;
    let factor = if achieved < POOR_STEP {
        SHRINKING
    } else if achieved > GOOD_STEP {
        // The model's relative error grows in proportion to the step.
        let growth = TOLERATED_ERROR * candidate.change / candidate.error;
        growth.max(GROWTH)
    } else {
        1.0
    };
    (factor * candidate.radius).min(f64::MAX)
}
