//! Which storage suits a matrix.

use super::dense::Dense;
use super::entry::{Entry, One};
use super::parallel::{run_tasks, task_count};
use super::simd::vectorised;
use super::sparse::Sparse;
use super::wide::Wide;
use super::{Features, Rows, SparseRows};
use crate::base::check::invalid;
use argmin::core::Error;
use ndarray::Array2;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// The storage, and the number of entries in it.
pub(super) fn store(features: Features) -> Result<(Arc<dyn Rows>, usize), Error> {
    let (rows, columns) = features.shape();
    if rows == 0 || columns == 0 || rows.max(columns) > u32::MAX as usize {
        return Err(invalid(format!(
            "the data must have 1 to 2^32 - 1 rows and columns, not {rows} x {columns}"
        )));
    }
    let mut matrix = match features {
        Features::Sparse(matrix) => matrix,
        Features::Dense(matrix) => {
            let values = row_major(matrix);
            check_finite(&values, |at| at / columns)?;
            return Ok((Arc::new(Dense { columns, values }), rows * columns));
        }
    };
    let entries = matrix.values.len();
    check_finite(&matrix.values, |at| matrix.offsets.partition_point(|&offset| offset <= at) - 1)?;

    let first = matrix.values.first().copied().unwrap_or(1.0);
    if matrix.values.iter().all(|&value| value == first) {
        matrix.values = Vec::new();
        Ok((sparse(matrix, vec![One; entries], first), entries))
    } else if is_mostly_full(entries, rows, columns) {
        let mut values = vec![0.0; rows * columns];
        for (row, (indices, entries)) in values.chunks_mut(columns).zip(matrix.rows()) {
            indices.iter().zip(entries).for_each(|(&index, &entry)| row[index as usize] = entry);
        }
        Ok((Arc::new(Dense { columns, values }), rows * columns))
    } else {
        let values = std::mem::take(&mut matrix.values);
        Ok((sparse(matrix, values, 1.0), entries))
    }
}

fn sparse<V: Entry>(pattern: SparseRows, values: Vec<V>, scale: f64) -> Arc<dyn Rows> {
    if pattern.columns <= 1 << u16::BITS {
        Arc::new(Sparse::new(pattern, values, scale))
    } else {
        Arc::new(Wide::new(pattern, values, scale))
    }
}

fn row_major(matrix: Array2<f64>) -> Vec<f64> {
    if !matrix.is_standard_layout() {
        return matrix.iter().copied().collect();
    }
    let length = matrix.len();
    let (mut values, offset) = matrix.into_raw_vec_and_offset();
    values.drain(..offset.unwrap_or(0));
    values.truncate(length);
    values
}

fn check_finite(values: &[f64], row_of: impl Fn(usize) -> usize) -> Result<(), Error> {
    let share = values.len().div_ceil(task_count(values.len(), 0)).max(1);
    let all_finite = AtomicBool::new(true);
    run_tasks(values.chunks(share), |part| {
        // Without an early exit, so that it runs on vectors.
        let finite = vectorised(
            #[inline(always)]
            || part.iter().fold(true, |all, value| all & value.is_finite()),
        );
        all_finite.fetch_and(finite, Ordering::Relaxed);
    });
    if all_finite.into_inner() {
        return Ok(());
    }
    let at = values.iter().take_while(|value| value.is_finite()).count();
    Err(invalid(format!("row {} of the data holds {}", row_of(at), values[at])))
}

/// Whether a matrix is no larger, and much faster, without its indices. An entry takes 12 bytes with
/// its index and 8 without, so that is from two thirds on.
fn is_mostly_full(entries: usize, rows: usize, columns: usize) -> bool {
    3 * entries / rows > 2 * columns
}
