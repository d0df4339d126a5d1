//! Kernels for compressed sparse rows, with 16-bit indices.

use super::columns::{Copied, copy_sparse};
use super::entry::Entry;
use super::panel::{RUN, Run, add_runs};
use super::parallel::task_count;
use super::simd::vectorised;
use super::{Rows, SparseRows};

/// The runs of a panel that are taken in one pass.
const MAX_RUNS: usize = 3;
/// The work of starting on the products of one entry with the rest of its row, in half entries.
const PAIR_SETUP: usize = 8;

#[derive(Debug)]
pub(super) struct Sparse<V> {
    columns: usize,
    offsets: Vec<usize>,
    indices: Vec<u16>,
    /// Each entry is `scale` times its value.
    values: Vec<V>,
    scale: f64,
}

impl<V: Entry> Sparse<V> {
    pub fn new(pattern: SparseRows, values: Vec<V>, scale: f64) -> Self {
        let indices = pattern.indices.iter().map(|&index| index as u16).collect();
        Self { columns: pattern.columns, offsets: pattern.offsets, indices, values, scale }
    }

    #[inline(always)]
    fn rows(&self, first: usize) -> impl Iterator<Item = (&[u16], &[V])> {
        let ends = self.offsets[first..].windows(2);
        ends.map(|ends| (&self.indices[ends[0]..ends[1]], &self.values[ends[0]..ends[1]]))
    }

    /// `multiply_panel` for the `N` runs from `start` on, whose sums stay in registers.
    fn multiply_runs<const N: usize>(
        &self,
        first: usize,
        panel: &[Run],
        runs: usize,
        start: usize,
        out: &mut [Run],
    ) {
        vectorised(
            #[inline(always)]
            || {
                for ((indices, values), out) in self.rows(first).zip(out.chunks_mut(runs)) {
                    let mut sums = [[0.0; RUN]; N];
                    for (&column, value) in indices.iter().zip(values) {
                        let at = usize::from(column) * runs + start;
                        add_runs(&mut sums, value.times(self.scale), &panel[at..at + N]);
                    }
                    out[start..start + N].copy_from_slice(&sums);
                }
            },
        );
    }

    fn add_runs<const N: usize>(
        &self,
        first: usize,
        weights: &[Run],
        runs: usize,
        start: usize,
        sum: &mut [Run],
    ) {
        vectorised(
            #[inline(always)]
            || {
                for ((indices, values), weights) in self.rows(first).zip(weights.chunks(runs)) {
                    let weights: [Run; N] = std::array::from_fn(|run| weights[start + run]);
                    for (&column, value) in indices.iter().zip(values) {
                        let at = usize::from(column) * runs + start;
                        add_runs(&mut sum[at..at + N], value.times(self.scale), &weights);
                    }
                }
            },
        );
    }
}

/// Calls `visit(lane, column, value)` on a row's entries, unrolled over four lanes.
#[inline(always)]
fn each_entry<V: Entry>(indices: &[u16], values: &[V], mut visit: impl FnMut(usize, usize, V)) {
    let (indices, last_indices) = indices.as_chunks::<4>();
    let (values, last_values) = values.as_chunks::<4>();
    for (indices, values) in indices.iter().zip(values) {
        for lane in 0..4 {
            visit(lane, indices[lane].into(), values[lane]);
        }
    }
    for (&index, &value) in last_indices.iter().zip(last_values) {
        visit(0, index.into(), value);
    }
}

impl<V: Entry> Rows for Sparse<V> {
    fn multiply(&self, first: usize, x: &[f64], out: &mut [f64]) {
        for ((indices, values), out) in self.rows(first).zip(out) {
            let mut sums = [0.0; 4];
            each_entry(indices, values, |lane, column, value| sums[lane] += value.times(x[column]));
            *out = self.scale * ((sums[0] + sums[1]) + (sums[2] + sums[3]));
        }
    }

    fn add_rows(&self, first: usize, weights: &[f64], sum: &mut [f64]) {
        for ((indices, values), weight) in self.rows(first).zip(weights) {
            let weight = self.scale * weight;
            each_entry(indices, values, |_, column, value| sum[column] += value.times(weight));
        }
    }

    fn add_squares(&self, first: usize, weights: &[f64], sum: &mut [f64]) {
        for ((indices, values), weight) in self.rows(first).zip(weights) {
            let weight = self.scale * self.scale * weight;
            each_entry(indices, values, |_, column, value| {
                sum[column] += value.times(value.times(weight))
            });
        }
    }

    fn add_outer_products(&self, first: usize, weights: &[f64], sum: &mut [f64]) {
        for ((indices, values), weight) in
            self.rows(first).zip(weights).filter(|(_, weight)| **weight != 0.0)
        {
            for (at, (&index, value)) in indices.iter().zip(values).enumerate() {
                let weight = value.times(self.scale * self.scale * weight);
                let sum = &mut sum[usize::from(index) * self.columns..][..self.columns];
                each_entry(&indices[..=at], &values[..=at], |_, column, value| {
                    sum[column] += value.times(weight)
                });
            }
        }
    }

    fn outer_product_work(&self) -> usize {
        let lengths = self.offsets.windows(2).map(|ends| ends[1] - ends[0]);
        lengths.map(|length| length * (length + PAIR_SETUP) / 2).sum()
    }

    fn multiply_panel(&self, first: usize, panel: &[Run], runs: usize, out: &mut [Run]) {
        for start in (0..runs).step_by(MAX_RUNS) {
            match runs - start {
                1 => self.multiply_runs::<1>(first, panel, runs, start, out),
                2 => self.multiply_runs::<2>(first, panel, runs, start, out),
                _ => self.multiply_runs::<MAX_RUNS>(first, panel, runs, start, out),
            }
        }
    }

    fn add_panel(&self, first: usize, weights: &[Run], runs: usize, sum: &mut [Run]) {
        for start in (0..runs).step_by(MAX_RUNS) {
            match runs - start {
                1 => self.add_runs::<1>(first, weights, runs, start, sum),
                2 => self.add_runs::<2>(first, weights, runs, start, sum),
                _ => self.add_runs::<MAX_RUNS>(first, weights, runs, start, sum),
            }
        }
    }

    fn copy_columns(&self, wanted: &[usize]) -> Vec<Copied> {
        let rows = self.offsets.len() - 1;
        let share = rows.div_ceil(task_count(self.indices.len(), 0));
        let parts = (0..rows).step_by(share).map(|first| {
            self.rows(first).zip(first..).take(share).flat_map(|((indices, values), row)| {
                let entries = indices.iter().zip(values);
                entries.map(move |(&column, value)| (row, column.into(), value.times(self.scale)))
            })
        });
        copy_sparse(parts, self.columns, wanted)
    }
}
