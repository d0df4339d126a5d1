//! The last few pairs, which correct a simpler model as in L-BFGS.

use crate::base::check::float;
use crate::base::vector::{slice_dot, total};
use argmin::core::ArgminFloat;
use std::collections::VecDeque;

/// How nearly two pairs must agree with one quadratic to be made conjugate.
const MAX_ASYMMETRY: f64 = 3e-4;
/// The share of a pair's curvature that must lie in the free entries for it to be kept.
const LEAST_FREE_SHARE: f64 = 1e-3;

/// A move s, the change y in the gradient over it, and sᵀy.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Pair<F> {
    pub s: Vec<F>,
    pub y: Vec<F>,
    pub sy: F,
}

/// The newest first.
#[derive(Clone, Debug)]
pub(crate) struct Pairs<F>(pub VecDeque<Pair<F>>);

#[inline]
fn add<F: ArgminFloat>(to: &mut [F], factor: F, from: &[F]) {
    to.iter_mut().zip(from).for_each(|(to, &from)| *to = *to + factor * from);
}

/// Adds `factor`·`from` to `vector`, and returns its product with `next`. Both in one pass, since long
/// vectors come from memory.
#[inline(always)]
fn add_then_dot<F: ArgminFloat>(vector: &mut [F], factor: F, from: &[F], next: &[F]) -> F {
    /// Twice the usual partial sums, since the additions to them would otherwise set the pace.
    const LANES: usize = 8;
    let (whole, rest) = vector.as_chunks_mut::<LANES>();
    let (from, from_rest) = from.as_chunks::<LANES>();
    let (next, next_rest) = next.as_chunks::<LANES>();
    let mut lanes = [F::zero(); LANES];
    for ((entries, from), next) in whole.iter_mut().zip(from).zip(next) {
        // All loads before any store, or the compiler must assume that they overlap.
        let sums: [F; LANES] = std::array::from_fn(|at| entries[at] + factor * from[at]);
        lanes = std::array::from_fn(|at| lanes[at] + sums[at] * next[at]);
        *entries = sums;
    }
    let mut product = total(std::array::from_fn(|at| lanes[at] + lanes[at + LANES / 2]));
    for ((entry, &from), &next) in rest.iter_mut().zip(from_rest).zip(next_rest) {
        *entry = *entry + factor * from;
        product = product + *entry * next;
    }
    product
}

impl<F: ArgminFloat> Pairs<F> {
    pub fn learn(&mut self, mut pair: Pair<F>) {
        if let Some(last) = self.0.front() {
            pair.make_conjugate_to(last);
        }
        self.0.push_front(pair);
    }

    /// Takes variables that a bound or kink now holds out of the pairs, and drops the pairs whose
    /// curvature lay in them.
    pub fn leave_out(&mut self, held: &[usize]) {
        self.0.retain_mut(|Pair { s, y, sy }| {
            let before = *sy;
            for &at in held {
                *sy = *sy - s[at] * y[at];
                s[at] = F::zero();
                y[at] = F::zero();
            }
            *sy > before * float(LEAST_FREE_SHARE)
        });
    }

    /// Multiplies a `vector` by the model, in the two-loop recursion, and returns the result's product with
    /// `other`. `middle` applies the model that the pairs correct, and `weights` is room to work in.
    pub fn apply(
        &self,
        vector: &mut [F],
        other: &[F],
        weights: &mut Vec<F>,
        middle: impl FnOnce(&mut [F]),
    ) -> F {
        let pair = |at: usize| self.0.get(at);
        weights.clear();
        // Each pass also takes the product that the next needs.
        let mut product = pair(0).map_or(F::zero(), |newest| slice_dot(&newest.s, vector));
        for (at, Pair { y, sy, .. }) in self.0.iter().enumerate() {
            let weight = product * sy.recip();
            weights.push(weight);
            product = add_then_dot(vector, -weight, y, pair(at + 1).map_or(y, |older| &older.s));
        }
        middle(vector);
        let y_before = |at: usize| at.checked_sub(1).and_then(pair).map_or(other, |pair| &pair.y);
        product = slice_dot(y_before(self.0.len()), vector);
        for (at, (Pair { s, sy, .. }, &weight)) in self.0.iter().zip(&*weights).enumerate().rev() {
            product = add_then_dot(vector, weight - product * sy.recip(), s, y_before(at));
        }
        product
    }
}

impl<F: ArgminFloat> Pair<F> {
    /// Where the cost is nearly quadratic, this gives the pairs of exact line searches at no
    /// evaluation, so that a new pair does not undo the last (after Vlček and Lukšan).
    fn make_conjugate_to(&mut self, last: &Self) {
        // On a quadratic these two are equal.
        let a = slice_dot(&self.s, &last.y) / last.sy;
        let b = slice_dot(&last.s, &self.y) / last.sy;
        let left = self.sy - a * b * last.sy;
        let symmetric = (a - b) * (a - b) * last.sy < self.sy * float(MAX_ASYMMETRY);
        if symmetric && a * b > F::zero() && left > self.sy * F::epsilon().sqrt() {
            add(&mut self.s, -a, &last.s);
            add(&mut self.y, -b, &last.y);
            self.sy = left;
        }
    }
}
