//! The proof that parameters are not determined: a far point that fits the data as well.
//!
//! A curvature that cannot be measured proves nothing. So one parameter is moved ever further along
//! the suspect direction, and the others are fitted again, since the valley may be curved.

use super::no_minimum;
use crate::one_call::fitted::Fitted;
use crate::one_call::local::Local;
use crate::one_call::run::End;
use argmin::core::Error;
use nalgebra::DVector;

/// A cost is level if it has risen by under this share of what one standard error adds, or by noise.
const LEVEL: f64 = 1e-6;
/// Runs end about this share of the cost above a minimum, which on many data is more than `LEVEL`.
const LEFT_BY_RUN: f64 = 1e-9;
/// A level cost proves nothing once noise allows a rise of this share of what one standard error adds.
const MOST_TOLERATED: f64 = 1e-2;
/// Noise is taken to reach this multiple of what is known of it.
const NOISE_MARGIN: f64 = 10.0;
/// A cost that falls by this share of what one standard error adds shows that the point was no minimum.
const LOWER: f64 = 0.25;
/// Each move is this many times the one before.
const GROWTH: f64 = 10.0;
/// A backstop; the parameter meets a bound, rounding or a bend in the valley long before.
const MAX_MOVES: usize = 16;
/// A point along a curved valley is far enough once the moved parameter has changed by this share
/// of itself.
const FAR_SHARE: f64 = 0.3;
/// A move aims to change the parameter by this share of itself, a little more than `FAR_SHARE`.
const AIMED_SHARE: f64 = 1.5 * FAR_SHARE;
/// A quantity that the data determines moves by under this many standard errors on the way to a far
/// point, and by less in proportion if that lies within one.
const STILL: f64 = 0.1;

/// A point far from the best one, at which the cost is the same.
pub(in crate::one_call) struct FarPoint {
    pub point: Vec<f64>,
    /// The far point less the best one.
    pub moves: DVector<f64>,
    /// The parameter that was moved, and is held while the others' errors are measured.
    pub held: usize,
    /// By how many standard errors a quantity that the data determines may change on the way.
    slack: f64,
    /// Whether a bound has stopped it within one standard error, by the moved parameter's own curvature.
    is_short: bool,
}

impl FarPoint {
    /// Whether a quantity that has this standard `error`, and this `change` on the way, is undetermined.
    pub fn shows(&self, change: f64, error: f64) -> bool {
        let is_still = change.abs() <= self.slack * error || change == 0.0;
        !is_still
    }
}

/// The far point along a `direction` in the `free` parameters, or `None` if the cost rises to both
/// sides. The parameters that `known` far points have moved stay where they are. The `units` are
/// the move of each parameter alone that has a curvature of 1, if they are known.
pub(super) fn follow(
    fitted: &Fitted,
    local: &Local,
    free: &[usize],
    known: &[FarPoint],
    units: Option<&DVector<f64>>,
    direction: &DVector<f64>,
) -> Result<Option<FarPoint>, Error> {
    let in_units = units.map_or(direction.clone(), |units| direction.component_div(units));
    let place = in_units.iamax();
    let valley = Valley { fitted, local, free, known, units, place };
    // From too long a first move, no fit finds its way back to a curved valley.
    let longest = units.map_or(f64::INFINITY, |units| {
        (AIMED_SHARE * local.x[free[place]].abs()).max(units[place] * local.unit.sqrt())
    });
    let share = (longest / direction[place].abs()).min(1.0);
    let ahead = valley.to_one_side(direction * share)?;
    if ahead.as_ref().is_some_and(|far| !far.is_short) {
        return Ok(ahead);
    }
    let length = |far: &FarPoint| far.moves[far.held].abs();
    let both = [ahead, valley.to_one_side(direction * -share)?].into_iter().flatten();
    Ok(both.max_by(|one, other| length(one).total_cmp(&length(other))))
}

struct Valley<'a, 'b> {
    fitted: &'a Fitted<'b>,
    local: &'a Local,
    free: &'a [usize],
    known: &'a [FarPoint],
    units: Option<&'a DVector<f64>>,
    /// The place in `free` of the parameter that is moved.
    place: usize,
}

impl Valley<'_, '_> {
    fn to_one_side(&self, mut step: DVector<f64>) -> Result<Option<FarPoint>, Error> {
        let Self { fitted, local, free, known, place, .. } = *self;
        let frame = fitted.frame(free);
        let unit = local.unit * local.spread.rise_per_variance();
        let held = Vec::from_iter(known.iter().map(|far| far.held).chain([free[place]]));
        let mut far = None;
        for _ in 0..MAX_MOVES {
            let range = frame.ranges[place];
            let room = if step[place] > 0.0 { range.upper } else { range.lower } / step[place];
            let too_far = self.length_in_units(&step) / local.furthest(frame.precision.epsilon);
            // A parameter that has gone most of the way to its bound has shown what it can.
            let share = ((1.0 - FAR_SHARE) * room).min(too_far.recip()).min(1.0);
            step *= share;

            let tolerance = self.tolerance(&step, unit);
            let mut point = fitted.moved(free, &step);
            let mut rise = fitted.rise_at(&point)?;
            let is_straight = rise <= unit;
            if rise > tolerance
                && let Some(End { best: refitted, .. }) = fitted.refit(&point, &held, None)?
            {
                (point, rise) = (refitted.x, refitted.cost - fitted.best.cost);
            }
            if rise < -(LOWER * unit + tolerance) {
                return Err(no_minimum(format!("the cost is lower by {:.1e} nearby", -rise)));
            } else if rise > tolerance || tolerance > MOST_TOLERATED * unit {
                return Ok(None);
            }

            let moves = fitted.moves_to(&point);
            step = moves.select_rows(free) * GROWTH;
            let has_gone_far = moves[free[place]].abs() >= FAR_SHARE * frame.x[place].abs();
            // In standard errors. A parameter that has no effect takes no other along.
            let own =
                |units: &DVector<f64>| moves[free[place]].abs() / units[place] / local.unit.sqrt();
            let (length, level) = (self.units.map(own), (tolerance / unit).sqrt());
            let slack = length.map_or(0.0, |length| STILL * length.min(1.0) + level);
            let is_short = share < 1.0 && length.is_none_or(|length| length < 1.0);
            // Where the cost falls the data has a say, and so short a move shows no rise in any direction.
            let is_proof = rise >= -tolerance
                && moves[free[place]] != 0.0
                && length.is_none_or(|length| STILL * length > level);
            far = is_proof.then_some(FarPoint { point, moves, held: free[place], slack, is_short });
            let has_gone_far = has_gone_far && far.is_some();
            // A variable that has no unit has no effect at all, and has been tried as far as it goes.
            if share < 1.0 || (has_gone_far && (!is_straight || self.units.is_none())) {
                break;
            }
            if !is_straight && far.is_some() {
                // In a curved valley the next point is not to overshoot that share by much.
                let needed = AIMED_SHARE * frame.x[place].abs() / step[place].abs();
                step *= needed.min(1.0);
            }
        }
        Ok(far)
    }

    fn length_in_units(&self, step: &DVector<f64>) -> f64 {
        self.units.map_or(0.0, |units| step.component_div(units).norm())
    }

    /// The rise that counts as none. Terms that cancel each other round more the further they go.
    fn tolerance(&self, step: &DVector<f64>, unit: f64) -> f64 {
        let rounding =
            self.local.rounding_after(self.length_in_units(step), self.fitted.precision.epsilon);
        let left = (LEFT_BY_RUN * self.fitted.best.cost.abs()).min(0.1 * MOST_TOLERATED * unit);
        (LEVEL * unit).max(left) + NOISE_MARGIN * (self.local.noise_in_cost() + rounding)
    }
}
