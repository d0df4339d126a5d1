//! Gram matrices Aᵀ diag(w) A, on all columns or on a few, and the work that they take.

use super::parallel::{self, run_tasks, task_count};
use super::{BLOCK, Column, LOSS_WORK, Matrix, Rows};
use crate::base::check::invalid;
use crate::base::random::Random;
use argmin::core::Error;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, Axis, s};

/// Rows of the result in one task. Each entry is summed by one thread, in the order of the blocks.
const TILE: usize = 48;
/// The multiply-adds of a matrix product in the time that a pass takes for one entry.
const PRODUCT_SPEED: f64 = 8.0;

/// The columns beyond which a Gram matrix would take over 2 GB.
const MAX_GRAM_COLUMNS: usize = 1 << 14;
/// The work of summing and copying one entry of a Hessian, in entries of a pass.
const COPY_WORK: f64 = 8.0;
/// Factoring n columns takes as long as a pass over n³ entries divided by this.
const CUBES_PER_ENTRY: f64 = 5.0;
/// The work of sorting a sparse column's entry into its row, in entries of a pass.
const GATHER_WORK: f64 = 6.0;
/// The rows that sparse columns are sorted into at a time.
const GATHERED_ROWS: usize = 4 * BLOCK;
/// The work of scaling an entry into a block, in entries of a pass.
const SCALING_WORK: usize = 4;

/// The size of some columns, from which the work on them follows.
#[derive(Clone, Copy, Default)]
pub(crate) struct ColumnCount {
    pub columns: usize,
    /// The entries that they store together.
    pub stored: usize,
}

impl Matrix {
    /// The diagonal of Aᵀ diag(w) A.
    pub fn gram_diagonal(&self, weights: &[f64]) -> Vec<f64> {
        self.weighted_sum(weights, self.entries, self.columns, Rows::add_squares)
    }

    /// Aᵀ diag(w) A on all columns, straight from the stored rows. [`Gram`] is for a few columns.
    pub fn gram(&self, weights: &[f64]) -> Result<Array2<f64>, Error> {
        let n = self.columns;
        if n > MAX_GRAM_COLUMNS {
            return Err(invalid(format!(
                "a Hessian may have {MAX_GRAM_COLUMNS} columns, but not {n}"
            )));
        }
        let work = self.storage.outer_product_work();
        let lower = self.weighted_sum(weights, work, n * n, Rows::add_outer_products);
        Ok(Array2::from_shape_fn((n, n), |(i, j)| lower[i.max(j) * n + i.min(j)]))
    }

    /// The work of `gram` and of factoring so many of its `columns`, over that of Ax and Aᵀr with a
    /// loss between them.
    pub fn hessian_price(&self, columns: usize) -> f64 {
        if self.columns > MAX_GRAM_COLUMNS {
            return f64::INFINITY;
        }
        let all = self.columns as f64;
        let n = columns as f64;
        let work = self.storage.outer_product_work() as f64
            + COPY_WORK * all * all
            + n * n * n / CUBES_PER_ENTRY;
        work / (2 * self.entries + LOSS_WORK * self.rows) as f64
    }
}

/// Aᵀ diag(w) A on the columns at `indices`, which rise.
#[derive(Debug, Default)]
pub(crate) struct Gram {
    pub indices: Vec<usize>,
    pub entries: Array2<f64>,
}

impl Gram {
    /// The work of `moved_to` in a matrix, in entries of a pass, for some columns, of which `kept`
    /// are known.
    pub fn price(matrix: &Matrix, count: ColumnCount, kept: usize) -> f64 {
        let ColumnCount { columns: size, stored: entries } = count;
        let by_blocks =
            price_by_blocks(matrix.rows, size, if matrix.is_dense() { kept } else { 0 });
        if matrix.is_dense() {
            by_blocks
        } else {
            by_blocks.min(price_by_rows(matrix.rows, entries))
        }
    }

    /// The Gram matrix on other columns. Of a dense matrix it forms only the products that `self` lacks,
    /// so the matrix and the `weights` must be the same. No weights means ones.
    pub fn moved_to(&self, indices: &[usize], matrix: &Matrix, weights: Option<&[f64]>) -> Self {
        let is_known =
            |index: &&usize| matrix.is_dense() && self.indices.binary_search(index).is_ok();
        let (known, new): (Vec<usize>, Vec<usize>) = indices.iter().partition(is_known);
        let columns = [matrix.select(&known), matrix.select(&new)].concat();
        let rows = matrix.rows;
        let stored = columns.iter().map(|column| column.len()).sum();
        let fresh = if !matrix.is_dense()
            && price_by_rows(rows, stored) < price_by_blocks(rows, columns.len(), 0)
        {
            by_rows(&columns, rows, weights)
        } else {
            by_blocks(&columns, rows, known.len(), weights)
        };

        // Where each column stands in `columns`, and in `self` if it is known.
        let places = Vec::from_iter(indices.iter().map(|index| match known.binary_search(index) {
            Ok(at) => (at, self.indices.partition_point(|other| other < index)),
            Err(_) => (known.len() + new.partition_point(|other| other < index), 0),
        }));
        let entries = Array2::from_shape_fn((indices.len(), indices.len()), |(i, j)| {
            let (i, old_i) = places[i];
            let (j, old_j) = places[j];
            match i.max(j).checked_sub(known.len()) {
                Some(row) => fresh[(row, i.min(j))],
                None => self.entries[(old_i, old_j)],
            }
        });
        Self { indices: indices.to_vec(), entries }
    }
}

fn price_by_blocks(rows: usize, size: usize, kept: usize) -> f64 {
    let (size, kept) = (size as f64, kept.min(size) as f64);
    rows as f64 * (size + (size * size - kept * kept) / (2.0 * PRODUCT_SPEED))
}

fn price_by_rows(rows: usize, entries: usize) -> f64 {
    entries as f64 * (GATHER_WORK + entries as f64 / rows as f64)
}

/// The lower triangle for sparse columns, as a sum over the rows.
fn by_rows(columns: &[Column], rows: usize, weights: Option<&[f64]>) -> Array2<f64> {
    let size = columns.len();
    let entries = columns.iter().map(|column| column.len()).sum();
    let share = rows.div_ceil(task_count(price_by_rows(rows, entries) as usize, size * size));
    let lower = parallel::sum((0..rows).step_by(share), size * size, |start, lower| {
        let end = rows.min(start + share);
        let mut block = vec![Vec::new(); GATHERED_ROWS];
        for first in (start..end).step_by(block.len()) {
            for (at, column) in columns.iter().enumerate() {
                let part = column.within(first..end.min(first + block.len()));
                part.for_each(|row, value| block[row - first].push((at, value)));
            }
            for (entries, row) in block.iter_mut().zip(first..end) {
                let weight = weights.map_or(1.0, |weights| weights[row]);
                entries.truncate(if weight == 0.0 { 0 } else { size });
                for (count, &(at, value)) in entries.iter().enumerate() {
                    let sums = &mut lower[at * size..];
                    let factor = value * weight;
                    entries[..=count]
                        .iter()
                        .for_each(|&(other, value)| sums[other] += factor * value);
                }
                entries.clear();
            }
        }
    });
    Array2::from_shape_vec((size, size), lower).unwrap_or_default()
}

/// The rows of the lower triangle from `first` on, by matrix products on blocks of the data's rows.
fn by_blocks(
    columns: &[Column],
    rows: usize,
    first: usize,
    weights: Option<&[f64]>,
) -> Array2<f64> {
    let mut lower = Array2::zeros((columns.len() - first, columns.len()));
    if lower.is_empty() {
        return lower;
    }
    let weight = |row: usize| weights.map_or(1.0, |weights| weights[row]);
    let used = Vec::from_iter(
        (0..rows).filter(|&row| weight(row) != 0.0).map(|row| (row, weight(row).sqrt())),
    );
    let mut panel = Array2::zeros((columns.len(), BLOCK.min(rows)));
    let width = panel.ncols();
    let tasks = task_count(SCALING_WORK * panel.len(), 0);
    for roots in used.chunks(BLOCK) {
        let share = columns.len().div_ceil(tasks);
        let cells = panel.as_slice_mut().unwrap_or_default();
        run_tasks(
            columns.chunks(share).zip(cells.chunks_mut(share * width)),
            |(columns, cells)| {
                for (column, out) in columns.iter().zip(cells.chunks_mut(width)) {
                    column.write_scaled(roots, out);
                }
            },
        );

        let panel = panel.slice(s![.., ..roots.len()]);
        let tiles = lower.axis_chunks_iter_mut(Axis(0), TILE).enumerate();
        // The longest first, which evens out the threads.
        run_tasks(tiles.rev(), |(at, mut tile)| {
            let from = first + at * TILE;
            let to = from + tile.nrows();
            let band = panel.slice(s![from..to, ..]);
            let all = panel.slice(s![..to, ..]);
            general_mat_mul(1.0, &band, &all.t(), 1.0, &mut tile.slice_mut(s![.., ..to]));
        });
    }
    lower
}

/// Weights with the same sum, of which about `count` are not 0. A row is kept with a chance in
/// proportion to its weight, so that a Gram matrix comes out about the same for less work.
pub(crate) fn thinned(weights: &[f64], count: f64) -> Vec<f64> {
    let least = weights.iter().sum::<f64>() / count;
    let mut random = Random::new(0, 0);
    let thin =
        |&weight: &f64| if weight > least * random.uniform() { weight.max(least) } else { 0.0 };
    weights.iter().map(thin).collect()
}
