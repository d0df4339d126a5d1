//! The prox of a picture's total variation, by Beck and Teboulle's fast gradient projection on its dual.
//!
//! The dual point p has a vector of length at most 1 for each pixel. It gives the picture
//! z = clip(x + w·div p), for the weight w, and the duality gap Σ (‖∇z‖ − ⟨p, ∇z⟩).

use super::clipped;
use crate::Vector;
use crate::base::check::{float, to_f64};
use crate::base::simd::vectorised;
use crate::base::vector::sum_over;
use crate::prox::shape::Shape;
use argmin::core::ArgminFloat;

/// ‖∇‖² is under this, so its inverse is the dual step.
const LIPSCHITZ: f64 = 8.0;
/// The steps of one sweep over the picture. Each runs a row behind the one before it, and so finds its
/// rows in the cache.
const SWEEP: usize = 6;
/// The momentum's t starts here, and not at 1, since a warm start has only slow errors left.
const FIRST_T: f64 = 5.0;

/// Where a call ends: at this gap, or after so many steps.
pub(super) struct Goal {
    pub gap: f64,
    pub steps: usize,
}

/// What stays the same over the steps.
struct Denoising<F> {
    noisy: Vec<F>,
    shape: Shape,
    weight: F,
    bounds: (F, F),
    /// A row of 0, which stands above the first.
    zeros: Vec<F>,
}

/// A dual point keeps each row's parts across, and then its parts down.
fn dual_row<F>(dual: &[F], row: usize, columns: usize) -> (&[F], &[F]) {
    dual[2 * row * columns..][..2 * columns].split_at(columns)
}

fn dual_row_mut<F>(dual: &mut [F], row: usize, columns: usize) -> (&mut [F], &mut [F]) {
    dual[2 * row * columns..][..2 * columns].split_at_mut(columns)
}

/// Two rows of a picture. Each ends with its last pixel again, so that the difference there is 0.
#[derive(Clone)]
struct Rows<F> {
    own: Vec<F>,
    below: Vec<F>,
}

impl<F: ArgminFloat> Rows<F> {
    fn new(columns: usize) -> Self {
        Self { own: vec![F::zero(); columns + 1], below: vec![F::zero(); columns + 1] }
    }

    /// Moves on to a `row` of so many `rows`, which `fill` gives by their index.
    #[inline(always)]
    fn advance(&mut self, row: usize, rows: usize, mut fill: impl FnMut(usize, &mut [F])) {
        let columns = self.own.len() - 1;
        for next in if row == 0 { 0..2 } else { row + 1..row + 2 } {
            std::mem::swap(&mut self.own, &mut self.below);
            if next < rows {
                fill(next, &mut self.below[..columns]);
                self.below[columns] = self.below[columns - 1];
            } else {
                self.below.copy_from_slice(&self.own);
            }
        }
    }

    /// Each pixel's differences across and down.
    #[inline(always)]
    fn differences(&self) -> impl Iterator<Item = (F, F)> {
        let pixels = self.own.iter().zip(&self.own[1..]).zip(&self.below);
        pixels.map(|((&own, &right), &below)| (right - own, below - own))
    }
}

/// Σ‖∇x‖.
pub(super) fn variation<F: ArgminFloat>(x: &impl Vector<F>, Shape { rows, columns }: Shape) -> f64 {
    let (mut pixels, mut two, mut lengths) =
        (x.entries(), Rows::new(columns), vec![F::zero(); columns]);
    let mut total = 0.0;
    for row in 0..rows {
        two.advance(row, rows, |_, row| {
            row.iter_mut().zip(&mut pixels).for_each(|(to, &x)| *to = x)
        });
        total += vectorised(
            #[inline(always)]
            || {
                for (length, (across, down)) in lengths.iter_mut().zip(two.differences()) {
                    *length = (across * across + down * down).sqrt();
                }
                sum_in_f64(&lengths)
            },
        );
    }
    total
}

#[inline(always)]
fn sum_in_f64<F: ArgminFloat>(terms: &[F]) -> f64 {
    let (runs, rest) = terms.as_chunks::<8>();
    let lanes = runs
        .iter()
        .fold([0.0; 8], |sums: [f64; 8], run| std::array::from_fn(|at| sums[at] + to_f64(run[at])));
    lanes.into_iter().chain(rest.iter().copied().map(to_f64)).sum()
}

/// Replaces x by a z that nearly minimises ½‖z − x‖² + `weight`·Σ‖∇z‖ within the `bounds`, and returns the
/// gap over the weight. It starts from the `dual` point, if that has the right size, and leaves its own.
pub(super) fn prox<F: ArgminFloat>(
    x: &mut impl Vector<F>,
    shape: Shape,
    weight: F,
    bounds: (F, F),
    goal: Goal,
    dual: &mut Vec<F>,
) -> f64 {
    let noisy = Vec::from_iter(x.entries().copied());
    // Rounding z leaves about this much of a gap wherever z should be flat.
    let rounding = to_f64(F::epsilon() * sum_over(&noisy, &noisy, |_, x: F, _| x.abs()));
    if !rounding.is_finite() {
        // The point stays as it is, which rejects the step.
        return 0.0;
    }
    if dual.len() != 2 * noisy.len() {
        *dual = vec![F::zero(); 2 * noisy.len()];
    }
    let problem = Denoising { noisy, shape, weight, bounds, zeros: vec![F::zero(); shape.columns] };
    let mut extrapolated = dual.clone();
    let mut t = FIRST_T;
    let mut next_momentum = |_| {
        let before = t;
        t = 0.5 + (0.25 + t * t).sqrt();
        float((before - 1.0) / t)
    };
    let (mut sweeps, most) = (0, goal.steps.div_ceil(SWEEP));
    loop {
        // The gap costs two steps, so it is taken each time the work has grown by half.
        for _ in 0..(sweeps / 2).min(most - sweeps).max(1) {
            let momenta = std::array::from_fn(&mut next_momentum);
            vectorised(
                #[inline(always)]
                || problem.sweep(dual, &mut extrapolated, momenta),
            );
            sweeps += 1;
        }
        let gap = vectorised(
            #[inline(always)]
            || problem.write(dual, x),
        );
        if gap <= goal.gap.max(rounding) || sweeps >= most || !gap.is_finite() {
            return gap.max(0.0);
        }
    }
}

impl<F: ArgminFloat> Denoising<F> {
    /// A `row` of the picture that a `dual` point gives.
    #[inline(always)]
    fn primal_row(&self, dual: &[F], row: usize, pixels: &mut [F]) {
        let columns = pixels.len();
        let noisy = &self.noisy[row * columns..][..columns];
        let (across, down) = dual_row(dual, row, columns);
        let above =
            if row == 0 { &self.zeros[..columns] } else { dual_row(dual, row - 1, columns).1 };
        let (weight, bounds) = (self.weight, self.bounds);
        let pixel = |at: usize, left: F| {
            clipped(noisy[at] + weight * ((across[at] - left) + (down[at] - above[at])), bounds)
        };
        pixels[0] = pixel(0, F::zero());
        for at in 1..columns {
            pixels[at] = pixel(at, across[at - 1]);
        }
    }

    /// Takes a step for each of the `momenta`.
    #[inline(always)]
    fn sweep(&self, dual: &mut [F], extrapolated: &mut [F], momenta: [F; SWEEP]) {
        let Shape { rows, columns } = self.shape;
        let step = (float::<F>(LIPSCHITZ) * self.weight).recip();
        let mut pictures = vec![Rows::new(columns); SWEEP];
        for front in 0..rows + SWEEP - 1 {
            for (lag, (two, momentum)) in pictures.iter_mut().zip(momenta).enumerate() {
                let Some(row) = front.checked_sub(lag).filter(|&row| row < rows) else { continue };
                two.advance(
                    row,
                    rows,
                    #[inline(always)]
                    |row, pixels| self.primal_row(extrapolated, row, pixels),
                );
                let (across, down) = dual_row_mut(dual, row, columns);
                let (from_across, from_down) = dual_row_mut(extrapolated, row, columns);
                let parts = across.iter_mut().zip(down).zip(from_across.iter_mut().zip(from_down));
                for (((across, down), (from_across, from_down)), slopes) in
                    parts.zip(two.differences())
                {
                    let (a, d) = (*from_across + step * slopes.0, *from_down + step * slopes.1);
                    let shrink = clipped(a * a + d * d, (F::one(), F::infinity())).sqrt().recip();
                    let (a, d) = (a * shrink, d * shrink);
                    (*from_across, *from_down) =
                        (a + momentum * (a - *across), d + momentum * (d - *down));
                    (*across, *down) = (a, d);
                }
            }
        }
    }

    /// Writes the picture that a `dual` point gives, and returns its gap.
    #[inline(always)]
    fn write(&self, dual: &[F], picture: &mut impl Vector<F>) -> f64 {
        let Shape { rows, columns } = self.shape;
        let (mut two, mut gaps) = (Rows::new(columns), vec![F::zero(); columns]);
        let mut pixels = picture.entries_mut();
        let mut total = 0.0;
        for row in 0..rows {
            two.advance(
                row,
                rows,
                #[inline(always)]
                |row, pixels| self.primal_row(dual, row, pixels),
            );
            let (across, down) = dual_row(dual, row, columns);
            for ((gap, (&across, &down)), (a, d)) in
                gaps.iter_mut().zip(across.iter().zip(down)).zip(two.differences())
            {
                *gap = (a * a + d * d).sqrt() - (across * a + down * d);
            }
            total += sum_in_f64(&gaps);
            two.own[..columns].iter().zip(&mut pixels).for_each(|(&value, pixel)| *pixel = value);
        }
        total
    }
}
