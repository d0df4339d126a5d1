//! Products with several vectors at once, for a model with several outputs or factors.

use super::{BLOCK, LOSS_WORK, Loss, Matrix, parallel};

/// A panel's width is padded to whole runs of so many outputs.
pub(super) const RUN: usize = 4;
pub(super) type Run = [f64; RUN];

impl Matrix {
    /// [`sweep`](Self::sweep) for an X of several columns. Without an X, `loss` finds `residuals` as
    /// they were.
    pub(super) fn sweep_panel(
        &self,
        x: Option<&[f64]>,
        residuals: &mut [f64],
        loss: Loss,
        transposed: bool,
    ) -> (f64, Vec<f64>) {
        let width = residuals.len() / self.rows;
        let runs = width.div_ceil(RUN);
        let padded = width.next_multiple_of(RUN);
        let panel = x.map(|x| with_row_length(x, width, padded));
        let length = if transposed { self.columns * padded } else { 0 };
        let tasks =
            parallel::task_count((self.entries + LOSS_WORK * self.rows) * runs, length / RUN);
        let chunk = self.rows.div_ceil(tasks);

        let parts = residuals.chunks_mut(chunk * width).zip((0..).step_by(chunk));
        let sum = parallel::sum(parts, length + 1, |(part, first), sum| {
            let mut scores = vec![0.0; BLOCK.min(chunk) * padded];
            for (block, first) in part.chunks_mut(BLOCK * width).zip((first..).step_by(BLOCK)) {
                let scores = &mut scores[..block.len() / width * padded];
                if let Some(panel) = &panel {
                    let out = scores.as_chunks_mut().0;
                    self.storage.multiply_panel(first, panel.as_chunks().0, runs, out);
                    copy_rows(scores, padded, block, width);
                }
                sum[length] += loss(first, block);
                if transposed {
                    copy_rows(block, width, scores, padded);
                    let out = sum[..length].as_chunks_mut().0;
                    self.storage.add_panel(first, scores.as_chunks().0, runs, out);
                }
            }
        });
        (sum[length], with_row_length(&sum[..length], padded, width))
    }
}

/// Rows of one length, cut or padded to another.
fn with_row_length(rows: &[f64], from: usize, to: usize) -> Vec<f64> {
    let mut copy = vec![0.0; rows.len() / from * to];
    copy_rows(rows, from, &mut copy, to);
    copy
}

/// Copies as much of each row as fits.
fn copy_rows(from: &[f64], from_width: usize, to: &mut [f64], to_width: usize) {
    let width = from_width.min(to_width);
    for (from, to) in from.chunks(from_width).zip(to.chunks_mut(to_width)) {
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
