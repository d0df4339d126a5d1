//! Kernels for compressed sparse rows, with indices as narrow as the width allows and no values
//! where all are the same, as in one-hot data.

use super::{Rows, check_finite, dense, run_of};
use crate::data::SparseRows;
use argmin::core::Error;
use ndarray::Array2;
use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

#[derive(Debug)]
struct Sparse<I, V> {
    columns: usize,
    offsets: Vec<usize>,
    indices: Vec<I>,
    /// Each entry is `scale` times its value.
    values: Vec<V>,
    scale: f64,
}

trait Index: Copy + Into<u32> + Send + Sync + Debug + 'static {
    #[inline(always)]
    fn get(self) -> usize {
        self.into() as usize
    }
}

impl Index for u16 {}
impl Index for u32 {}

trait Value: Copy + Send + Sync + Debug + 'static {
    fn times(self, factor: f64) -> f64;
}

/// A value of 1 that takes no memory and no multiplication.
#[derive(Clone, Copy, Debug)]
struct One;

impl Value for One {
    #[inline(always)]
    fn times(self, factor: f64) -> f64 {
        factor
    }
}

impl Value for f64 {
    #[inline(always)]
    fn times(self, factor: f64) -> f64 {
        self * factor
    }
}

pub(super) fn store(matrix: SparseRows) -> Result<Arc<dyn Rows>, Error> {
    let values = &matrix.values;
    let first = values.first().copied().unwrap_or(1.0);
    if first.is_finite() && values.iter().all(|&value| value == first) {
        let SparseRows { columns, offsets, indices, .. } = matrix;
        let values = vec![One; indices.len()];
        return Ok(narrowed(Sparse { columns, offsets, indices, values, scale: first }));
    }
    let (rows, columns) = matrix.shape();
    if values.len() / rows * 3 > columns.saturating_mul(2) {
        // So full that it is no larger, and much faster, without its indices.
        let mut full = Array2::zeros((rows, columns));
        for (mut row, (indices, values)) in full.rows_mut().into_iter().zip(matrix.rows()) {
            indices.iter().zip(values).for_each(|(index, &value)| row[index.get()] = value);
        }
        return dense::store(full);
    }
    let SparseRows { offsets, indices, values, .. } = matrix;
    check_finite(&values, |at| offsets.partition_point(|&offset| offset <= at) - 1)?;
    Ok(narrowed(Sparse { columns, offsets, indices, values, scale: 1.0 }))
}

fn narrowed<V: Value>(wide: Sparse<u32, V>) -> Arc<dyn Rows> {
    if wide.columns > 1 << u16::BITS {
        return Arc::new(wide);
    }
    let Sparse { columns, offsets, indices, values, scale } = wide;
    let indices = indices.iter().map(|&index| index as u16).collect();
    Arc::new(Sparse { columns, offsets, indices, values, scale })
}

impl<I: Index, V: Value> Sparse<I, V> {
    #[inline(always)]
    fn rows(&self, rows: Range<usize>) -> impl Iterator<Item = (&[I], &[V])> {
        let ends = self.offsets[rows.start..=rows.end].windows(2);
        ends.map(|ends| (&self.indices[ends[0]..ends[1]], &self.values[ends[0]..ends[1]]))
    }
}

/// Calls `visit(lane, column, value)` on a row's entries, unrolled over four lanes.
#[inline(always)]
fn each_entry<I: Index, V: Value>(
    indices: &[I],
    values: &[V],
    mut visit: impl FnMut(usize, usize, V),
) {
    let ((indices, last_indices), (values, last_values)) =
        (indices.as_chunks::<4>(), values.as_chunks::<4>());
    for (indices, values) in indices.iter().zip(values) {
        for lane in 0..4 {
            visit(lane, indices[lane].get(), values[lane]);
        }
    }
    for (index, &value) in last_indices.iter().zip(last_values) {
        visit(0, index.get(), value);
    }
}

impl<I: Index, V: Value> Rows for Sparse<I, V> {
    fn multiply(&self, first: usize, x: &[f64], out: &mut [f64]) {
        for ((indices, values), out) in self.rows(run_of(first, out.len())).zip(out) {
            let mut sums = [0.0; 4];
            each_entry(indices, values, |lane, column, value| sums[lane] += value.times(x[column]));
            *out = self.scale * ((sums[0] + sums[1]) + (sums[2] + sums[3]));
        }
    }

    fn add_rows(&self, first: usize, weights: &[f64], sum: &mut [f64]) {
        for ((indices, values), weight) in self.rows(run_of(first, weights.len())).zip(weights) {
            let weight = self.scale * weight;
            each_entry(indices, values, |_, column, value| sum[column] += value.times(weight));
        }
    }

    fn add_squares(&self, first: usize, weights: &[f64], sum: &mut [f64]) {
        for ((indices, values), weight) in self.rows(run_of(first, weights.len())).zip(weights) {
            let weight = self.scale * self.scale * weight;
            each_entry(indices, values, |_, column, value| {
                sum[column] += value.times(value.times(weight))
            });
        }
    }

    fn add_outer_products(&self, first: usize, weights: &[f64], sum: &mut [f64]) {
        for ((indices, values), weight) in self.rows(run_of(first, weights.len())).zip(weights) {
            for (at, (index, value)) in indices.iter().zip(values).enumerate() {
                let weight = value.times(self.scale * self.scale * weight);
                let sum = &mut sum[index.get() * self.columns..][..self.columns];
                each_entry(&indices[..=at], &values[..=at], |_, column, value| {
                    sum[column] += value.times(weight)
                });
            }
        }
    }

    fn outer_product_work(&self) -> usize {
        let lengths = self.offsets.windows(2).map(|ends| ends[1] - ends[0]);
        lengths.map(|length| length * (length + 8) / 2).sum()
    }
}
