//! Products with several vectors at once, for a model with several outputs.

use super::{BLOCK, Matrix, parallel};

/// A panel's width is padded to whole runs of so many outputs.
pub(super) const RUN: usize = 4;
pub(super) type Run = [f64; RUN];

impl Matrix {
    /// AX, where both hold row after row.
    pub fn times_panel(&self, x: &[f64]) -> Vec<f64> {
        let width = x.len() / self.columns;
        let mut product = vec![0.0; self.rows * width];
        self.sweep_panel((x, width), &mut product, |_, _| 0.0, false);
        product
    }

    /// [`sweep`](Self::sweep) for an X of `width` columns. X, `residuals` and the product hold row
    /// after row.
    pub fn sweep_panel(
        &self,
        (x, width): (&[f64], usize),
        residuals: &mut [f64],
        loss: impl Fn(usize, &mut [f64]) -> f64 + Sync,
        transposed: bool,
    ) -> (f64, Vec<f64>) {
        if width == 1 {
            let (total, product) = self.sweep(x, residuals, loss, transposed);
            return (total, product.unwrap_or_default());
        }
        let padded = width.next_multiple_of(RUN);
        let mut panel = vec![0.0; self.columns * padded];
        copy_rows(width, (x, width), (&mut panel, padded));
        let length = if transposed { panel.len() } else { 0 };
        let chunk = self.rows.div_ceil(parallel::task_count(
            (self.entries + 8 * self.rows) * padded / RUN,
            length / RUN,
        ));

        let parts = residuals.chunks_mut(chunk * width).zip((0..).step_by(chunk));
        let sum = parallel::sum(parts, length + 1, |(part, first), sum| {
            let mut scores = vec![0.0; BLOCK * padded];
            for (block, first) in part.chunks_mut(BLOCK * width).zip((first..).step_by(BLOCK)) {
                let scores = &mut scores[..block.len() / width * padded];
                self.storage.multiply_panel(
                    first,
                    (panel.as_chunks().0, padded / RUN),
                    scores.as_chunks_mut().0,
                );
                copy_rows(width, (scores, padded), (block, width));
                sum[length] += loss(first, block);
                if transposed {
                    copy_rows(width, (block, width), (scores, padded));
                    self.storage.add_panel(
                        first,
                        (scores.as_chunks().0, padded / RUN),
                        sum[..length].as_chunks_mut().0,
                    );
                }
            }
        });
        let mut product = vec![0.0; length / padded * width];
        copy_rows(width, (&sum[..length], padded), (&mut product, width));
        (sum[length], product)
    }
}

/// Copies the first `width` entries of each row. Each matrix comes with the length of its rows.
fn copy_rows(width: usize, from: (&[f64], usize), to: (&mut [f64], usize)) {
    for (from, to) in from.0.chunks(from.1).zip(to.0.chunks_mut(to.1)) {
        to[..width].copy_from_slice(&from[..width]);
    }
}

/// sum += `factor`·`runs`.
#[inline(always)]
pub(super) fn add_runs(sum: &mut [Run], factor: f64, runs: &[Run]) {
    for (sum, run) in sum.iter_mut().zip(runs) {
        *sum = std::array::from_fn(|lane| sum[lane] + factor * run[lane]);
    }
}
