//! The minimum of a small convex quadratic within bounds.

use nalgebra::{DMatrix, DVector};

/// How far a variable may move: `lower` ≤ 0 ≤ `upper`.
#[derive(Clone, Copy)]
pub(crate) struct Range {
    pub lower: f64,
    pub upper: f64,
}

impl Range {
    pub fn scaled(self, share: f64) -> Self {
        Self { lower: share * self.lower, upper: share * self.upper }
    }
}

/// A step, and how much it lowers the quadratic.
pub(crate) struct BoxStep {
    pub step: DVector<f64>,
    pub gain: f64,
}

/// A step Rz within `ranges` that lowers pᵀz + ½‖z‖², for the `root` R and the `slopes` p.
///
/// That is the quadratic whose inverse Hessian is RRᵀ. This form keeps curvatures that differ by more
/// than 1/ε, which the Hessian itself would round away.
///
/// The step goes towards the Newton point until a variable meets its limit, fixes that one there, and
/// goes on with the rest. No variable is released again, so with limits this is not always the
/// minimum, but it is 0 only if no descent is possible.
pub(crate) fn minimise_in_box(
    mut root: DMatrix<f64>,
    slopes: &DVector<f64>,
    ranges: &[Range],
) -> BoxStep {
    let mut found = BoxStep { step: DVector::zeros(ranges.len()), gain: 0.0 };
    let mut rest = -slopes;
    loop {
        let rates = &root * &rest;
        let mut share = 1.0;
        let mut blocked = None;
        for (at, (&rate, range)) in rates.iter().zip(ranges).enumerate() {
            let limit = if rate > 0.0 { range.upper } else { range.lower };
            let room = (limit - found.step[at]) / rate;
            if rate != 0.0 && room < share {
                share = room.max(0.0);
                blocked = Some((at, limit));
            }
        }
        found.step += rates * share;
        found.gain += share * (1.0 - 0.5 * share) * rest.norm_squared();
        let Some((at, limit)) = blocked else { return found };

        // What is left of the way, without the one direction of z that moves this variable.
        found.step[at] = limit;
        let normal = (root.row(at) / root.row(at).amax()).normalize().transpose();
        rest = (&rest - &normal * normal.dot(&rest)) * (1.0 - share);
        root.ger(-1.0, &(&root * &normal), &normal, 1.0);
        root.row_mut(at).fill(0.0);
    }
}
