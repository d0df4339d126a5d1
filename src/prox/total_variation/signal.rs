//! The prox of a signal's total variation, by Johnson's dynamic programming.
//!
//! Let mₖ(z) be the least cost of the first k entries if the last of them is z. Its slope is piecewise
//! linear and rises. The next entry sees that slope cut off at ±w, for the weight w, and adds its own
//! z − xₖ₊₁. Each entry adds two knots, and a knot is removed at most once, so the time is linear.

use crate::Vector;
use crate::base::check::{float, to_f64};
use argmin::core::ArgminFloat;
use std::collections::VecDeque;

/// A place at which the slope's own rate of rise changes.
#[derive(Clone, Copy)]
struct Knot {
    place: f64,
    change: f64,
}

/// The slope rate·z + offset between two knots.
struct Piece {
    rate: f64,
    offset: f64,
}

impl Piece {
    fn at(&self, place: f64) -> f64 {
        self.rate * place + self.offset
    }

    fn reaches(&self, level: f64) -> f64 {
        (level - self.offset) / self.rate
    }

    /// Becomes the piece beyond a knot, to the right for a `side` of 1 and to the left for −1.
    fn pass(&mut self, Knot { place, change }: Knot, side: f64) {
        self.rate += side * change;
        self.offset -= side * change * place;
    }
}

pub(super) fn variation<F: ArgminFloat>(x: &impl Vector<F>) -> f64 {
    x.entries().zip(x.entries().skip(1)).map(|(&one, &next)| to_f64((next - one).abs())).sum()
}

/// Replaces x by the z that minimises ½‖z − x‖² + `weight`·Σ|zᵢ₊₁ − zᵢ|.
pub(super) fn prox<F: ArgminFloat>(x: &mut impl Vector<F>, weight: f64) {
    // From this weight on z is constant, and a larger one would only round x away.
    let count = x.entries().count();
    let mean = x.entries().map(|&entry| to_f64(entry)).sum::<f64>() / count as f64;
    let weight = weight.min(x.entries().map(|&entry| (to_f64(entry) - mean).abs()).sum());

    // For each entry, the range to which it clips the value of the next one.
    let mut ranges = Vec::with_capacity(count);
    let mut knots = VecDeque::<Knot>::new();
    for (index, &entry) in x.entries().enumerate() {
        let before = if index == 0 { 0.0 } else { weight };
        let level = if index + 1 == count { 0.0 } else { weight };
        let mut left = Piece { rate: 1.0, offset: -before - to_f64(entry) };
        while let Some(&knot) = knots.front().filter(|knot| left.at(knot.place) < -level) {
            left.pass(knot, 1.0);
            knots.pop_front();
        }
        let mut right = Piece { rate: 1.0, offset: before - to_f64(entry) };
        while let Some(&knot) = knots.back().filter(|knot| right.at(knot.place) > level) {
            right.pass(knot, -1.0);
            knots.pop_back();
        }
        let (lower, upper) = (left.reaches(-level), right.reaches(level));
        knots.push_front(Knot { place: lower, change: left.rate });
        knots.push_back(Knot { place: upper, change: -right.rate });
        ranges.push((lower, upper));
    }

    let mut next = 0.0_f64;
    for (lower, upper) in ranges.iter_mut().rev() {
        next = next.max(*lower).min(*upper);
        *lower = next;
    }
    // A point that is not finite stays so, which rejects the step.
    let solved = x.entries_mut().zip(ranges).filter(|_| mean.is_finite());
    solved.for_each(|(entry, (value, _))| *entry = float(value));
}
