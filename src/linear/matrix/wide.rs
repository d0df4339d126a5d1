//! Kernels for a sparse matrix so wide that x does not fit in the cache. It is stored in bands of
//! columns, and each band's part of x stays in the cache while all rows pass.
//!
//! These kernels share out their own work, Ax by rows and Aᵀr by bands, since a partial sum for
//! each thread would be as long as x.

use super::columns::{Copied, copy_sparse};
use super::entry::Entry;
use super::panel::{RUN, Run, add_runs};
use super::parallel::{run_tasks, task_count};
use super::{Rows, SparseRows};

/// Columns in a band: 256 KiB of x.
const BAND: usize = 1 << 15;
/// The numbers in a cache line.
const CACHE_LINE: usize = 8;
/// The entries from which reading a band of x in order costs less than missing it at random.
const WORTH_READING_AHEAD: usize = BAND / 32;

#[derive(Debug)]
pub(super) struct Wide<V> {
    bands: Vec<Band<V>>,
    entries_per_row: usize,
    scale: f64,
}

/// Entries in the order of their rows.
#[derive(Debug)]
struct Band<V> {
    rows: Vec<u32>,
    columns: Vec<u16>,
    values: Vec<V>,
}

impl<V: Entry> Wide<V> {
    pub fn new(pattern: SparseRows, values: Vec<V>, scale: f64) -> Self {
        let mut sizes = vec![0; pattern.columns.div_ceil(BAND)];
        pattern.indices.iter().for_each(|&index| sizes[index as usize / BAND] += 1);
        let empty = |size: usize| Band {
            rows: Vec::with_capacity(size),
            columns: Vec::with_capacity(size),
            values: Vec::with_capacity(size),
        };
        let mut bands: Vec<Band<V>> = sizes.into_iter().map(empty).collect();
        for (row, ends) in (0..).zip(pattern.offsets.windows(2)) {
            for (&index, &value) in pattern.indices[ends[0]..ends[1]].iter().zip(&values[ends[0]..])
            {
                let band = &mut bands[index as usize / BAND];
                band.rows.push(row);
                band.columns.push((index as usize % BAND) as u16);
                band.values.push(value);
            }
        }
        Self { bands, entries_per_row: values.len().div_ceil(pattern.shape().0), scale }
    }

    /// Adds `term(weight, value)` to the sum of each entry's column.
    fn add_to_columns(
        &self,
        first: usize,
        weights: &[f64],
        sum: &mut [f64],
        term: impl Fn(f64, V) -> f64 + Sync,
    ) {
        let chunk = self.bands.len().div_ceil(task_count(weights.len() * self.entries_per_row, 0));
        run_tasks(self.bands.chunks(chunk).zip(sum.chunks_mut(chunk * BAND)), |(bands, sum)| {
            for (band, sum) in bands.iter().zip(sum.chunks_mut(BAND)) {
                for (row, column, value) in band.entries(first, weights.len(), sum) {
                    sum[column] += term(weights[row], value);
                }
            }
        });
    }
}

impl<V: Entry> Band<V> {
    /// (row − `first`, column, value) for `count` rows. If they are many, `vector` is first read into
    /// the cache in order, which is far faster than missing it at random.
    fn entries<'a>(
        &'a self,
        first: usize,
        count: usize,
        vector: &[f64],
    ) -> impl Iterator<Item = (usize, usize, V)> + use<'a, V> {
        let start_of = |row: usize| self.rows.partition_point(|&other| (other as usize) < row);
        let start = start_of(first);
        let end = start_of(first + count);
        if end - start > WORTH_READING_AHEAD {
            std::hint::black_box(
                vector.iter().step_by(CACHE_LINE).fold(0, |bits, entry| bits | entry.to_bits()),
            );
        }
        let places = self.rows[start..end].iter().zip(&self.columns[start..end]);
        let entries = places.zip(&self.values[start..end]);
        entries.map(move |((&row, &column), &value)| (row as usize - first, column.into(), value))
    }
}

impl<V: Entry> Rows for Wide<V> {
    fn multiply(&self, first: usize, x: &[f64], out: &mut [f64]) {
        // Each task reads all of x, so there are no more than threads.
        let tasks =
            task_count(out.len() * self.entries_per_row, 0).min(rayon::current_num_threads());
        let chunk = out.len().div_ceil(tasks);
        run_tasks(out.chunks_mut(chunk).zip((first..).step_by(chunk)), |(out, first)| {
            out.fill(0.0);
            for (band, x) in self.bands.iter().zip(x.chunks(BAND)) {
                for (row, column, value) in band.entries(first, out.len(), x) {
                    out[row] += value.times(x[column]);
                }
            }
            out.iter_mut().for_each(|out| *out *= self.scale);
        });
    }

    fn add_rows(&self, first: usize, weights: &[f64], sum: &mut [f64]) {
        self.add_to_columns(first, weights, sum, |weight, value| value.times(self.scale * weight));
    }

    fn add_squares(&self, first: usize, weights: &[f64], sum: &mut [f64]) {
        self.add_to_columns(first, weights, sum, |weight, value| {
            value.times(self.scale).powi(2) * weight
        });
    }

    fn add_outer_products(&self, _first: usize, _weights: &[f64], _sum: &mut [f64]) {
        unreachable!("`Matrix::gram` refuses a matrix this wide");
    }

    fn outer_product_work(&self) -> usize {
        unreachable!("`Matrix::hessian_price` does not ask a matrix this wide");
    }

    fn multiply_panel(&self, first: usize, panel: &[Run], runs: usize, out: &mut [Run]) {
        out.fill([0.0; RUN]);
        for (band, panel) in self.bands.iter().zip(panel.chunks(BAND * runs)) {
            for (row, column, value) in band.entries(first, out.len() / runs, &[]) {
                add_runs(
                    &mut out[row * runs..][..runs],
                    value.times(self.scale),
                    &panel[column * runs..],
                );
            }
        }
    }

    fn add_panel(&self, first: usize, weights: &[Run], runs: usize, sum: &mut [Run]) {
        for (band, sum) in self.bands.iter().zip(sum.chunks_mut(BAND * runs)) {
            for (row, column, value) in band.entries(first, weights.len() / runs, &[]) {
                add_runs(
                    &mut sum[column * runs..][..runs],
                    value.times(self.scale),
                    &weights[row * runs..],
                );
            }
        }
    }

    fn copy_columns(&self, wanted: &[usize]) -> Vec<Copied> {
        let parts = self.bands.iter().zip((0..).step_by(BAND)).map(|(band, first)| {
            let entries = band.entries(0, u32::MAX as usize, &[]);
            entries.map(move |(row, column, value)| (row, first + column, value.times(self.scale)))
        });
        copy_sparse(parts, self.bands.len() * BAND, wanted)
    }

    fn shares_out_its_work(&self) -> bool {
        true
    }
}
