//! Single columns of a matrix that is stored by rows. Each is copied out once, when first asked for.

use super::Matrix;
use super::parallel::{self, run_tasks, task_count};
use super::simd::{dot, vectorised};
use crate::base::vector::sum_over;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Dense columns that are copied together, so that neighbours share their cache lines.
const GROUP: usize = 32;
/// The work of starting on a column, in entries.
const COLUMN_WORK: usize = 8;

/// The passes after which all columns of a sparse matrix are copied, if they have so many entries on
/// average that their own bookkeeping is small.
const MAX_PASSES: usize = 10;
const LONG_COLUMN: usize = 16;

/// The columns that have been copied, and the passes that took.
#[derive(Debug, Default)]
pub(super) struct Copies {
    columns: OnceLock<Vec<OnceLock<Box<Copied>>>>,
    passes: AtomicUsize,
}

#[derive(Debug)]
pub(super) struct Copied {
    rows: Option<Vec<u32>>,
    values: Vec<f64>,
}

#[derive(Clone, Copy)]
pub(crate) struct Column<'a> {
    /// The row of each value, unless every row has one.
    rows: Option<&'a [u32]>,
    values: &'a [f64],
}

impl Matrix {
    /// The columns at `indices`, which do not fall.
    pub fn select(&self, indices: &[usize]) -> Vec<Column<'_>> {
        let Copies { columns, passes } = &*self.copies;
        let copies = columns.get_or_init(|| (0..self.columns).map(|_| OnceLock::new()).collect());
        let is_missing = |at: &usize| copies[*at].get().is_none();
        let mut missing = Vec::from_iter(indices.iter().copied().filter(is_missing));
        missing.dedup();
        // Any sparse column takes a pass over all, so a long path of penalties gets the rest at once.
        let repays = !self.is_dense() && self.entries >= LONG_COLUMN * self.columns;
        if repays && !missing.is_empty() && passes.fetch_add(1, Ordering::Relaxed) >= MAX_PASSES {
            missing = (0..self.columns).filter(is_missing).collect();
        }
        if !missing.is_empty() {
            for (&at, copy) in missing.iter().zip(self.storage.copy_columns(&missing)) {
                // Another thread may have copied the same numbers meanwhile.
                _ = copies[at].set(Box::new(copy));
            }
        }
        let found = indices.iter().filter_map(|&at| copies[at].get());
        found.map(|copy| Column { rows: copy.rows.as_deref(), values: &copy.values }).collect()
    }
}

/// The `wanted` columns of a row-major matrix of this `width`.
pub(super) fn copy_dense(values: &[f64], width: usize, wanted: &[usize]) -> Vec<Copied> {
    let rows = values.len() / width;
    let empty = |_| Copied { rows: None, values: Vec::with_capacity(rows) };
    let mut copies = Vec::from_iter(wanted.iter().map(empty));
    let share = wanted.len().div_ceil(task_count(wanted.len() * rows, 0)).max(GROUP);
    run_tasks(wanted.chunks(share).zip(copies.chunks_mut(share)), |(wanted, copies)| {
        for (wanted, copies) in wanted.chunks(GROUP).zip(copies.chunks_mut(GROUP)) {
            for row in values.chunks(width) {
                copies.iter_mut().zip(wanted).for_each(|(copy, &at)| copy.values.push(row[at]));
            }
        }
    });
    copies
}

/// The `wanted` columns of a sparse matrix of this `width`. Its `parts` list (row, column, value),
/// and in all of them together the rows of each column rise.
pub(super) fn copy_sparse<I: Iterator<Item = (usize, usize, f64)> + Send>(
    parts: impl Iterator<Item = I>,
    width: usize,
    wanted: &[usize],
) -> Vec<Copied> {
    const UNWANTED: u32 = u32::MAX;
    let mut places = vec![UNWANTED; width];
    wanted.iter().zip(0..).for_each(|(&at, place)| places[at] = place);
    let parts = Vec::from_iter(parts);
    let mut found = vec![Vec::new(); parts.len()];
    run_tasks(parts.into_iter().zip(&mut found), |(entries, out)| {
        // The thread's own, since the lists in `out` share cache lines.
        let mut found = Vec::new();
        let wanted = entries.filter(|&(_, column, _)| places[column] != UNWANTED);
        wanted.for_each(|(row, column, value)| found.push((places[column], row as u32, value)));
        *out = found;
    });

    let mut counts = vec![0; wanted.len()];
    found.iter().flatten().for_each(|entry| counts[entry.0 as usize] += 1);
    let empty = |count| (Vec::with_capacity(count), Vec::with_capacity(count));
    let mut copies = Vec::from_iter(counts.into_iter().map(empty));
    for (place, row, value) in found.into_iter().flatten() {
        let (rows, values) = &mut copies[place as usize];
        rows.push(row);
        values.push(value);
    }
    copies.into_iter().map(|(rows, values)| Copied { rows: Some(rows), values }).collect()
}

impl Column<'_> {
    pub fn len(self) -> usize {
        self.values.len()
    }

    /// Calls `visit(row, value)` on the stored entries.
    #[inline(always)]
    pub fn for_each(self, mut visit: impl FnMut(usize, f64)) {
        match self.rows {
            Some(rows) => {
                rows.iter().zip(self.values).for_each(|(&row, &a)| visit(row as usize, a))
            }
            None => self.values.iter().enumerate().for_each(|(row, &a)| visit(row, a)),
        }
    }

    /// Σ `term(i, aᵢ)`, which must be 0 where aᵢ is.
    #[inline(always)]
    pub fn sum(self, term: impl Fn(usize, f64) -> f64) -> f64 {
        match self.rows {
            Some(rows) => sum_over(rows, self.values, |_, row, a| term(row as usize, a)),
            None => sum_over(self.values, self.values, |row, _, a| term(row, a)),
        }
    }

    #[inline]
    pub fn dot(self, vector: &[f64]) -> f64 {
        match self.rows {
            Some(_) => self.sum(|row, a| a * vector[row]),
            None => vectorised(
                #[inline(always)]
                || dot(self.values, vector),
            ),
        }
    }

    /// Σ wᵢaᵢ², where no `weights` means ones.
    pub fn square(self, weights: Option<&[f64]>) -> f64 {
        weights.map_or_else(
            || dot(self.values, self.values),
            |weights| self.sum(|row, a| weights[row] * a * a),
        )
    }

    /// sumᵢ += `factor`·wᵢaᵢ.
    #[inline]
    pub fn add_to(self, sum: &mut [f64], factor: f64, weights: Option<&[f64]>) {
        match (self.rows, weights) {
            (Some(_), Some(weights)) => {
                self.for_each(|row, a| sum[row] += factor * a * weights[row])
            }
            (Some(_), None) => self.for_each(|row, a| sum[row] += factor * a),
            (None, _) => vectorised(
                #[inline(always)]
                || {
                    let pairs = sum.iter_mut().zip(self.values);
                    match weights {
                        Some(weights) => {
                            pairs.zip(weights).for_each(|((sum, a), w)| *sum += factor * a * w)
                        }
                        None => pairs.for_each(|(sum, a)| *sum += factor * a),
                    }
                },
            ),
        }
    }

    /// The entries of a sparse column in these rows.
    pub(super) fn within(self, range: Range<usize>) -> Self {
        let Some(rows) = self.rows else { return self };
        let [start, end] =
            [range.start, range.end].map(|end| rows.partition_point(|&row| (row as usize) < end));
        Self { rows: Some(&rows[start..end]), values: &self.values[start..end] }
    }

    /// Writes the entries of some rows, which rise, into `out`, each times its factor.
    pub(super) fn write_scaled(self, factors: &[(usize, f64)], out: &mut [f64]) {
        let (Some(_), Some(first), Some(last)) = (self.rows, factors.first(), factors.last())
        else {
            return out
                .iter_mut()
                .zip(factors)
                .for_each(|(out, &(row, factor))| *out = self.values[row] * factor);
        };
        let mut spread = vec![0.0; last.0 + 1 - first.0];
        self.within(first.0..last.0 + 1).for_each(|row, a| spread[row - first.0] = a);
        out.iter_mut()
            .zip(factors)
            .for_each(|(out, &(row, factor))| *out = spread[row - first.0] * factor);
    }
}

impl<'a> From<&'a [f64]> for Column<'a> {
    fn from(values: &'a [f64]) -> Self {
        Self { rows: None, values }
    }
}

/// `measure` of each place in `columns`, which takes about as long as reading that column.
pub(crate) fn map_columns(columns: &[Column], measure: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
    let mut measures = vec![0.0; columns.len()];
    let mut rest = &mut measures[..];
    let tasks = shares(columns, 0).map(|share| (rest.split_off_mut(..share.len()), share));
    run_tasks(tasks, |(out, share)| {
        out.into_iter().flatten().zip(share).for_each(|(out, at)| *out = measure(at));
    });
    measures
}

/// The sum of the columns, each times its factor, and then each of its `rows` times its weight.
pub(crate) fn combination(
    columns: &[Column],
    factors: &[f64],
    rows: usize,
    weights: Option<&[f64]>,
) -> Vec<f64> {
    let mut sum = parallel::sum(shares(columns, rows), rows, |share, sum| {
        share
            .filter(|&at| factors[at] != 0.0)
            .for_each(|at| columns[at].add_to(sum, factors[at], None));
    });
    sum.iter_mut().zip(weights.unwrap_or_default()).for_each(|(sum, weight)| *sum *= weight);
    sum
}

/// Runs of columns with about equally many entries, for tasks that each need a sum of this `width`.
fn shares(columns: &[Column], width: usize) -> impl Iterator<Item = Range<usize>> {
    let work = |column: &Column| column.len() + COLUMN_WORK;
    let total: usize = columns.iter().map(work).sum();
    let share = total.div_ceil(task_count(total, width));
    let mut first = 0;
    std::iter::from_fn(move || {
        let start = first;
        let mut taken = 0;
        while first < columns.len() && taken < share {
            taken += work(&columns[first]);
            first += 1;
        }
        (start < first).then_some(start..first)
    })
}
