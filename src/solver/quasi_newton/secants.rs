//! The limited-memory model of the inverse Hessian.

use super::region::Region;
use crate::base::check::float;
use crate::base::vector::{slice_dot, sum_over, total};
use argmin::core::ArgminFloat;
use std::collections::VecDeque;

/// How far the cost's values may move the curvature that the gradients show, as a factor.
const MAX_CORRECTION: f64 = 3.0;
/// How much the diagonal grows after a move that was too short to show anything.
const GROWTH: f64 = 10.0;
/// How nearly two pairs must agree with one quadratic to be made conjugate.
const MAX_ASYMMETRY: f64 = 3e-4;
/// The share of a pair's curvature that must lie in the free entries for it to be kept.
const LEAST_FREE_SHARE: f64 = 1e-3;

/// A move s, the change y in the gradient over it, and sᵀy.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Pair<F> {
    pub s: Vec<F>,
    pub y: Vec<F>,
    pub sy: F,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Secants<F> {
    /// The newest first.
    pub pairs: VecDeque<Pair<F>>,
    /// The inverse Hessian that the pairs correct. Empty while nothing is known.
    pub diagonal: Vec<F>,
}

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

impl<F: ArgminFloat> Secants<F> {
    pub fn new() -> Self {
        Self { pairs: VecDeque::new(), diagonal: Vec::new() }
    }

    /// Takes in a pair, unless its curvature is not clearly positive. Over the move the gradient
    /// predicted a fall of `expected`, and the cost ended `excess` above that, if that was clear.
    pub fn learn(&mut self, mut pair: Pair<F>, expected: F, excess: Option<F>) {
        pair.sy = slice_dot(&pair.s, &pair.y);
        if !(pair.sy > F::epsilon() * expected && pair.sy.is_normal()) {
            if excess.is_none() {
                // Neither cost nor gradient showed the move, so the model's steps are far too short.
                self.pairs.clear();
                self.diagonal.iter_mut().for_each(|d| *d = *d * float(GROWTH));
            }
            return;
        }
        // The curvature nearer to the new point, where it is needed (after Yuan).
        let two = float::<F>(2.0);
        let most = float::<F>(MAX_CORRECTION);
        let factor = |excess: F| (two - two * excess / pair.sy).max(most.recip()).min(most);
        let factor = excess.map_or(F::one(), factor);
        self.rescale(&mut pair, factor);
        if let Some(last) = self.pairs.front() {
            pair.make_conjugate_to(last);
        }
        self.pairs.push_front(pair);
    }

    /// Multiplies y by `factor`, and in the same pass takes the diagonal of the BFGS update, after
    /// scaling to the pair (Gilbert and Lemaréchal, 1989).
    fn rescale(&mut self, Pair { s, y, sy }: &mut Pair<F>, factor: F) {
        self.diagonal.resize(s.len(), F::one());
        let scale = factor * sum_over(&self.diagonal, y, |_, d, y| y * d * y) / *sy;
        let per_sbs = sum_over(&self.diagonal, s, |_, d, s| s / d * s).recip();
        *sy = *sy * factor;
        let per_sy = sy.recip();
        for ((d, &s), y) in self.diagonal.iter_mut().zip(&*s).zip(y) {
            *y = *y * factor;
            let kept = F::one() - s / *d * s * per_sbs;
            let kept = if kept > F::epsilon() { kept } else { F::epsilon() };
            let next = *d / (scale * kept + *y * *d * *y * per_sy);
            *d = if (next > F::zero()) & (next < F::infinity()) { next } else { *d };
        }
    }

    /// Takes variables that a bound or kink now holds out of the pairs, and drops the pairs whose
    /// curvature lay in them.
    pub fn leave_out(&mut self, held: &[usize]) {
        self.pairs.retain_mut(|Pair { s, y, sy }| {
            let before = *sy;
            for &at in held {
                *sy = *sy - s[at] * y[at];
                s[at] = F::zero();
                y[at] = F::zero();
            }
            *sy > before * float(LEAST_FREE_SHARE)
        });
    }

    /// Sets the region's direction by the two-loop recursion, and returns the slope along it. `middle`
    /// applies the model that the pairs correct, and is given the diagonal.
    pub fn direct(&self, region: &mut Region<F>, middle: impl FnOnce(&mut [F], &[F])) -> F {
        let Region { slopes, held, direction, weights, .. } = region;
        let pair = |at: usize| self.pairs.get(at);
        weights.clear();
        direction.clear();
        direction.extend(slopes.iter().map(|&slope| -slope));
        // Each pass also takes the product that the next needs, and the last one the slope.
        let mut product = pair(0).map_or(F::zero(), |newest| slice_dot(&newest.s, direction));
        for (at, Pair { y, sy, .. }) in self.pairs.iter().enumerate() {
            let weight = product * sy.recip();
            weights.push(weight);
            product = add_then_dot(direction, -weight, y, pair(at + 1).map_or(y, |older| &older.s));
        }
        middle(direction, &self.diagonal);
        held.iter().for_each(|&at| direction[at] = F::zero());
        let y_before =
            |at: usize| at.checked_sub(1).and_then(pair).map_or(&*slopes, |pair| &pair.y);
        product = slice_dot(y_before(self.pairs.len()), direction);
        for (at, (Pair { s, sy, .. }, &weight)) in
            self.pairs.iter().zip(&*weights).enumerate().rev()
        {
            product = add_then_dot(direction, weight - product * sy.recip(), s, y_before(at));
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
