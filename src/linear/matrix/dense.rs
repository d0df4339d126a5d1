//! Kernels for a row-major matrix.

use super::columns::{Copied, copy_dense};
use super::panel::{RUN, Run};
use super::simd::{LANES, dot, prefetcher, total, vectorised};
use super::{BLOCK, Loss, Rows, sweep_in_turn};
use ndarray::linalg::general_mat_mul;
use ndarray::{ArrayView1, ArrayView2, ArrayViewMut2, Axis};

/// Rows handled together, which share their loads of x or of the sum.
const GROUP: usize = 4;
/// Entries in a block that is to stay in the cache between its two products.
const CACHED_ENTRIES: usize = 1 << 14;

/// The work of copying and weighing an entry for an outer product, in entries of `multiply`.
const WEIGHING_WORK: usize = 8;
/// How many times as fast, per entry, a matrix-matrix product runs as a matrix-vector one.
const PRODUCT_SPEED: usize = 3;

#[derive(Debug)]
pub(super) struct Dense {
    pub columns: usize,
    pub values: Vec<f64>,
}

impl Dense {
    #[inline(always)]
    fn rows(&self, first: usize, count: usize) -> &[f64] {
        &self.values[first * self.columns..][..count * self.columns]
    }

    #[inline(always)]
    fn group(&self, first: usize) -> [&[f64]; GROUP] {
        [
            self.rows(first, 1),
            self.rows(first + 1, 1),
            self.rows(first + 2, 1),
            self.rows(first + 3, 1),
        ]
    }

    /// `multiply` on whole groups of rows, and `add_rows` on as many before them.
    fn multiply_and_add(
        &self,
        first: usize,
        x: &[f64],
        out: &mut [f64],
        weights: &[f64],
        sum: &mut [f64],
    ) {
        vectorised(
            #[inline(always)]
            || {
                let prefetch = prefetcher();
                let (sums, rest) = sum.as_chunks_mut::<LANES>();
                let groups = out.as_chunks_mut::<GROUP>().0.iter_mut().zip(weights.as_chunks().0);
                for ((out, &w), row) in groups.zip((first..).step_by(GROUP)) {
                    let earlier = self.group(row - weights.len());
                    let [a, b, c, d] = in_lanes(earlier);
                    let ahead = self.values.as_ptr().wrapping_add((row + GROUP) * self.columns);
                    *out = dots(
                        self.group(row),
                        x,
                        #[inline(always)]
                        |at| {
                            // Several short rows at once defeat the processor's own read-ahead.
                            for line in at * GROUP..(at + 1) * GROUP {
                                prefetch(ahead.wrapping_add(line * LANES));
                            }
                            let mut sum = sums[at];
                            let a = a[at];
                            let b = b[at];
                            let c = c[at];
                            let d = d[at];
                            for lane in 0..LANES {
                                sum[lane] += combine(w, [a[lane], b[lane], c[lane], d[lane]]);
                            }
                            sums[at] = sum;
                        },
                    );
                    for (sum, column) in rest.iter_mut().zip(sums.len() * LANES..) {
                        *sum += combine(w, earlier.map(|row| row[column]));
                    }
                }
            },
        );
    }
}

impl Rows for Dense {
    fn multiply(&self, first: usize, x: &[f64], out: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                let (groups, rest) = out.as_chunks_mut::<GROUP>();
                let mut row = first;
                for out in groups {
                    *out = dots(self.group(row), x, |_| ());
                    row += GROUP;
                }
                for (out, row) in rest.iter_mut().zip(row..) {
                    *out = dot(self.rows(row, 1), x);
                }
            },
        );
    }

    fn add_rows(&self, first: usize, weights: &[f64], sum: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                let (groups, rest) = weights.as_chunks::<GROUP>();
                let mut row = first;
                for &w in groups {
                    let [a, b, c, d] = self.group(row);
                    for ((((sum, a), b), c), d) in sum.iter_mut().zip(a).zip(b).zip(c).zip(d) {
                        *sum += combine(w, [*a, *b, *c, *d]);
                    }
                    row += GROUP;
                }
                for (&weight, row) in rest.iter().zip(row..) {
                    for (sum, a) in sum.iter_mut().zip(self.rows(row, 1)) {
                        *sum += weight * a;
                    }
                }
            },
        );
    }

    /// Reads the matrix once. Each block is added to the sum from the cache while the next comes
    /// from memory, so that the memory is never idle.
    fn sweep(
        &self,
        first: usize,
        x: &[f64],
        out: &mut [f64],
        loss: Loss,
        sum: Option<&mut [f64]>,
    ) -> f64 {
        let block = (CACHED_ENTRIES / self.columns).clamp(1, BLOCK).next_multiple_of(GROUP);
        let whole = out.len() / block * block;
        let sum = match sum {
            Some(sum) if whole > 0 => sum,
            sum => return sweep_in_turn(self, first, x, out, loss, sum),
        };
        let mut total = sweep_in_turn(self, first, x, &mut out[..block], loss, None);
        for start in (block..whole).step_by(block) {
            let (weights, next) = out[start - block..start + block].split_at_mut(block);
            self.multiply_and_add(first + start, x, next, weights, sum);
            total += loss(first + start, next);
        }
        self.add_rows(first + whole - block, &out[whole - block..whole], sum);
        total + sweep_in_turn(self, first + whole, x, &mut out[whole..], loss, Some(sum))
    }

    fn add_squares(&self, first: usize, weights: &[f64], sum: &mut [f64]) {
        for (weight, row) in weights.iter().zip(first..) {
            sum.iter_mut().zip(self.rows(row, 1)).for_each(|(sum, a)| *sum += weight * a * a);
        }
    }

    fn add_outer_products(&self, first: usize, weights: &[f64], sum: &mut [f64]) {
        let n = self.columns;
        let mut sum = view_mut(sum, n);
        let all = view(self.rows(first, weights.len()), n);
        for used in
            Vec::from_iter((0..weights.len()).filter(|&row| weights[row] != 0.0)).chunks(BLOCK)
        {
            let rows = all.select(Axis(0), used);
            let weighted =
                &rows * &ArrayView1::from(weights).select(Axis(0), used).insert_axis(Axis(1));
            general_mat_mul(1.0, &rows.t(), &weighted, 1.0, &mut sum);
        }
    }

    fn outer_product_work(&self) -> usize {
        self.values.len() * (WEIGHING_WORK + self.columns / PRODUCT_SPEED)
    }

    fn multiply_panel(&self, first: usize, panel: &[Run], runs: usize, out: &mut [Run]) {
        let rows = view(self.rows(first, out.len() / runs), self.columns);
        let mut out = view_mut(out.as_flattened_mut(), runs * RUN);
        general_mat_mul(1.0, &rows, &view(panel.as_flattened(), runs * RUN), 0.0, &mut out);
    }

    fn add_panel(&self, first: usize, weights: &[Run], runs: usize, sum: &mut [Run]) {
        let rows = view(self.rows(first, weights.len() / runs), self.columns);
        let mut sum = view_mut(sum.as_flattened_mut(), runs * RUN);
        general_mat_mul(1.0, &rows.t(), &view(weights.as_flattened(), runs * RUN), 1.0, &mut sum);
    }

    fn copy_columns(&self, wanted: &[usize]) -> Vec<Copied> {
        copy_dense(&self.values, self.columns, wanted)
    }
}

fn view(values: &[f64], width: usize) -> ArrayView2<'_, f64> {
    ArrayView2::from_shape((values.len() / width, width), values).expect("the rows are whole")
}

fn view_mut(values: &mut [f64], width: usize) -> ArrayViewMut2<'_, f64> {
    ArrayViewMut2::from_shape((values.len() / width, width), values).expect("the rows are whole")
}

/// `dot` for several rows at once. `meanwhile` is called with the number of each run of lanes.
#[inline(always)]
fn dots(rows: [&[f64]; GROUP], x: &[f64], mut meanwhile: impl FnMut(usize)) -> [f64; GROUP] {
    let (whole, rest) = x.as_chunks::<LANES>();
    let [a, b, c, d] = in_lanes(rows);
    let mut lanes = [[0.0; LANES]; GROUP];
    for (at, ((((x, a), b), c), d)) in whole.iter().zip(a).zip(b).zip(c).zip(d).enumerate() {
        meanwhile(at);
        for (lanes, row) in lanes.iter_mut().zip([a, b, c, d]) {
            for lane in 0..LANES {
                lanes[lane] += row[lane] * x[lane];
            }
        }
    }
    let mut dots = [0.0; GROUP];
    for ((dot, lanes), row) in dots.iter_mut().zip(lanes).zip(rows) {
        let tail = row[x.len() - rest.len()..].iter().zip(rest).map(|(a, x)| a * x);
        *dot = total(lanes) + tail.sum::<f64>();
    }
    dots
}

#[inline(always)]
fn in_lanes([a, b, c, d]: [&[f64]; GROUP]) -> [&[[f64; LANES]]; GROUP] {
    [a.as_chunks().0, b.as_chunks().0, c.as_chunks().0, d.as_chunks().0]
}

#[inline(always)]
fn combine(w: [f64; GROUP], [a, b, c, d]: [f64; GROUP]) -> f64 {
    (w[0] * a + w[1] * b) + (w[2] * c + w[3] * d)
}
