//! The minimum of a small convex quadratic within bounds.

use nalgebra::{DMatrix, DVector};

/// What is added to the diagonal, as a share of it, when rounding has cost a matrix its definiteness.
const RIDGES: [f64; 5] = [0.0, 1e-14, 1e-11, 1e-7, 1e-3];

/// How far a variable may move: `lower` ≤ 0 ≤ `upper`.
#[derive(Clone, Copy)]
pub(crate) struct Range {
    pub lower: f64,
    pub upper: f64,
}

/// A step d within `ranges` that lowers gᵀd + ½dᵀHd, or `None` if H is not positive definite.
///
/// It goes towards the Newton point until a variable meets its limit, fixes that one there, and goes
/// on with the rest. No variable is released again, so with limits this is not always the minimum,
/// but it is 0 only if no descent is possible.
pub(crate) fn minimise_in_box(
    hessian: &DMatrix<f64>,
    gradient: &DVector<f64>,
    ranges: &[Range],
) -> Option<DVector<f64>> {
    let mut step = DVector::zeros(ranges.len());
    let mut free =
        Vec::from_iter((0..ranges.len()).filter(|&at| ranges[at].lower < ranges[at].upper));
    while !free.is_empty() {
        let slope = |at: usize| gradient[at] + hessian.column(at).dot(&step);
        let mut newton = DVector::from_iterator(free.len(), free.iter().map(|&at| -slope(at)));
        solve(hessian, &free, &mut newton)?;

        let mut share = 1.0;
        let mut blocked = None;
        for (place, (&at, &rate)) in free.iter().zip(&newton).enumerate() {
            let limit = if rate > 0.0 { ranges[at].upper } else { ranges[at].lower };
            let room = (limit - step[at]) / rate;
            if rate != 0.0 && room < share {
                share = room.max(0.0);
                blocked = Some((place, limit));
            }
        }
        free.iter().zip(&newton).for_each(|(&at, rate)| step[at] += share * rate);
        let Some((place, limit)) = blocked else { break };
        step[free.remove(place)] = limit;
    }
    step.iter().all(|entry| entry.is_finite()).then_some(step)
}

/// Solves with the `free` rows and columns of `hessian`, in place.
fn solve(hessian: &DMatrix<f64>, free: &[usize], right_side: &mut DVector<f64>) -> Option<()> {
    let factor = RIDGES.into_iter().find_map(|ridge| {
        let entry = |i: usize, j: usize| {
            hessian[(free[i], free[j])] * if i == j { 1.0 + ridge } else { 1.0 }
        };
        DMatrix::from_fn(free.len(), free.len(), entry).cholesky()
    })?;
    factor.solve_mut(right_side);
    Some(())
}
