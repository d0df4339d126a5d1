//! The data matrix A of the zoo's problems, and its products. Start reading at [`Matrix::sweep`].
//!
//! `layout` stores A as `dense`, `sparse` or `wide` rows. `gram` forms every Gram matrix, from those
//! rows or from single `columns`, and `cholesky` factors it. `parallel` and `simd` share out the work.
//!
//! Every sum runs in an order that the data's shape alone decides, so no result depends on the
//! number of threads. The matrix-vector kernels use no fused multiply-add, so theirs do not depend on
//! the vector instructions at hand either.

mod cholesky;
mod columns;
mod dense;
mod entry;
mod gram;
mod lanczos;
mod layout;
mod panel;
mod parallel;
mod product;
mod simd;
mod sparse;
#[cfg(test)]
pub(crate) mod tests;
mod wide;

pub(crate) use crate::features::{Features, SparseRows};
pub(crate) use cholesky::Cholesky;
pub(crate) use columns::{Column, combination, map_columns};
pub(crate) use gram::{ColumnCount, Gram, thinned};
pub use lanczos::largest_eigenvalue;
pub(crate) use parallel::{join, run_tasks};
pub(crate) use product::{multiply, product};
#[cfg(test)]
pub(crate) use simd::on_every_instruction_set;
pub(crate) use simd::{LANES, dot, vectorised};

use argmin::core::Error;
use columns::{Copied, Copies};
use panel::Run;
use std::sync::Arc;

/// The most rows that a loss is given at once.
pub(crate) const BLOCK: usize = 256;
/// The work of starting on a row, in entries.
const ROW_WORK: usize = 4;
/// The work of a row's loss, in entries.
const LOSS_WORK: usize = 8;
/// Entries above which a matrix is taken to come from memory at every pass.
const STREAMED_ENTRIES: usize = 1 << 21;

/// Rewrites a block of Ax, given its first row, and returns the block's share of a sum.
type Loss<'a> = &'a (dyn Fn(usize, &mut [f64]) -> f64 + Sync);

/// The products of a run of rows, which starts at row `first` and is as long as `out` or `weights`.
trait Rows: Send + Sync + std::fmt::Debug {
    /// outᵢ = ⟨aᵢ, x⟩.
    fn multiply(&self, first: usize, x: &[f64], out: &mut [f64]);
    /// sum += Σ wᵢaᵢ.
    fn add_rows(&self, first: usize, weights: &[f64], sum: &mut [f64]);
    /// sum += Σ wᵢaᵢ², entry by entry.
    fn add_squares(&self, first: usize, weights: &[f64], sum: &mut [f64]);
    /// sum += Σ wᵢaᵢaᵢᵀ, in the lower triangle at least.
    fn add_outer_products(&self, first: usize, weights: &[f64], sum: &mut [f64]);
    /// The work of `add_outer_products` on all rows, in entries of `multiply`.
    fn outer_product_work(&self) -> usize;

    /// `multiply` by a panel, each of whose rows is `runs` long, as those of `out` are.
    fn multiply_panel(&self, first: usize, panel: &[Run], runs: usize, out: &mut [Run]);
    /// `add_rows` with such a row of weights for each row.
    fn add_panel(&self, first: usize, weights: &[Run], runs: usize, sum: &mut [Run]);

    /// The columns at `wanted`, of all rows.
    fn copy_columns(&self, wanted: &[usize]) -> Vec<Copied>;

    /// Whether it is to be given all rows at once, instead of a run for each thread.
    fn shares_out_its_work(&self) -> bool {
        false
    }

    /// `multiply`, then `loss`, then `add_rows` if there is a `sum`. Returns the summed loss.
    fn sweep(
        &self,
        first: usize,
        x: &[f64],
        out: &mut [f64],
        loss: Loss,
        sum: Option<&mut [f64]>,
    ) -> f64 {
        sweep_in_turn(self, first, x, out, loss, sum)
    }
}

/// A data matrix A, laid out for Ax and Aᵀr. Clones share it.
#[derive(Clone, Debug)]
pub(crate) struct Matrix {
    storage: Arc<dyn Rows>,
    pub rows: usize,
    pub columns: usize,
    /// How many are stored.
    pub entries: usize,
    copies: Arc<Copies>,
}

impl Matrix {
    pub fn new(features: Features) -> Result<Self, Error> {
        let (rows, columns) = features.shape();
        let (storage, entries) = layout::store(features)?;
        Ok(Self { storage, rows, columns, entries, copies: Arc::default() })
    }

    pub fn is_dense(&self) -> bool {
        self.entries == self.rows * self.columns
    }

    /// Whether to form Aᵀr in the same pass as Ax, given whether it is `likely` to be needed.
    ///
    /// A dense sweep sums its loss in other blocks when it does, so there the size alone decides:
    /// a result must not depend on what was asked before.
    pub fn fuses(&self, likely: bool) -> bool {
        if self.is_dense() { self.entries > STREAMED_ENTRIES } else { likely }
    }

    /// Fills `residuals` with Ax, and lets `loss` rewrite each block of it, given its first row.
    /// Returns the sum of what `loss` returns and, if asked, Aᵀ times the rewritten residuals.
    ///
    /// Here and below, a vector may be a matrix of several columns, row after row.
    pub fn sweep(
        &self,
        x: &[f64],
        residuals: &mut [f64],
        loss: impl Fn(usize, &mut [f64]) -> f64 + Sync,
        transposed: bool,
    ) -> (f64, Option<Vec<f64>>) {
        if x.len() > self.columns {
            let (total, product) = self.sweep_panel(Some(x), residuals, &loss, transposed);
            return (total, transposed.then_some(product));
        }
        let width = if transposed { self.columns } else { 0 };
        let chunk = self.chunk(self.entries, self.columns);
        let parts = residuals.chunks_mut(chunk).zip((0..).step_by(chunk));
        let mut sum = parallel::sum(parts, width + 1, |(part, first), sum| {
            sum[width] =
                self.storage.sweep(first, x, part, &loss, transposed.then_some(&mut sum[..width]));
        });
        (sum.pop().unwrap_or_default(), transposed.then_some(sum))
    }

    /// Ax.
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; x.len() / self.columns * self.rows];
        self.sweep(x, &mut product, |_, _| 0.0, false);
        product
    }

    /// Aᵀw.
    pub fn transposed_times(&self, weights: &[f64]) -> Vec<f64> {
        if weights.len() > self.rows {
            let (_, product) = self.sweep_panel(None, &mut weights.to_vec(), &|_, _| 0.0, true);
            return product;
        }
        self.weighted_sum(weights, self.entries, self.columns, Rows::add_rows)
    }

    pub fn row_times(&self, row: usize, x: &[f64]) -> f64 {
        let mut out = [0.0];
        self.storage.multiply(row, x, &mut out);
        out[0]
    }

    pub fn add_row(&self, row: usize, weight: f64, sum: &mut [f64]) {
        self.storage.add_rows(row, &[weight], sum);
    }

    fn weighted_sum(
        &self,
        weights: &[f64],
        work: usize,
        width: usize,
        add: impl Fn(&(dyn Rows + 'static), usize, &[f64], &mut [f64]) + Sync,
    ) -> Vec<f64> {
        let chunk = self.chunk(work, width);
        let parts = weights.chunks(chunk).zip((0..).step_by(chunk));
        parallel::sum(parts, width, |(weights, first), sum| {
            add(&*self.storage, first, weights, sum)
        })
    }

    /// Rows in each thread's task.
    fn chunk(&self, work: usize, width: usize) -> usize {
        if self.storage.shares_out_its_work() {
            return self.rows;
        }
        self.rows.div_ceil(parallel::task_count(work + ROW_WORK * self.rows, width))
    }
}

fn sweep_in_turn(
    rows: &(impl Rows + ?Sized),
    first: usize,
    x: &[f64],
    out: &mut [f64],
    loss: Loss,
    sum: Option<&mut [f64]>,
) -> f64 {
    rows.multiply(first, x, out);
    let blocks = out.chunks_mut(BLOCK).zip((first..).step_by(BLOCK));
    let total = blocks.map(|(block, first)| loss(first, block)).sum();
    if let Some(sum) = sum {
        rows.add_rows(first, out, sum);
    }
    total
}
