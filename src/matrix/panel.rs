//! A sparse matrix times a dense one of a few columns.

use super::parallel::{run_tasks, task_count};
use super::{SparseRows, vectorised};
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};

/// The most columns whose sums stay in registers.
const MAX_WIDTH: usize = 16;

impl SparseRows {
    pub(crate) fn times(&self, dense: ArrayView2<f64>) -> Array2<f64> {
        let mut product = Array2::zeros((self.shape().0, dense.ncols()));
        let panels = dense.axis_chunks_iter(Axis(1), MAX_WIDTH);
        for (panel, out) in panels.zip(product.axis_chunks_iter_mut(Axis(1), MAX_WIDTH)) {
            match panel.ncols() {
                ..=4 => self.times_panel::<4>(panel, out),
                5..=8 => self.times_panel::<8>(panel, out),
                9..=12 => self.times_panel::<12>(panel, out),
                _ => self.times_panel::<MAX_WIDTH>(panel, out),
            }
        }
        product
    }

    fn times_panel<const WIDTH: usize>(&self, panel: ArrayView2<f64>, mut out: ArrayViewMut2<f64>) {
        let mut padded = Array2::zeros((panel.nrows(), WIDTH));
        padded.slice_mut(s![.., ..panel.ncols()]).assign(&panel);
        let (padded, _) = padded.into_raw_vec_and_offset();
        let (padded, _) = padded.as_chunks::<WIDTH>();

        // Each row is summed by one thread, so tasks can be small enough to even out long rows.
        let chunk = out.nrows().div_ceil(task_count(self.values.len() * WIDTH, 0));
        let tasks = out.axis_chunks_iter_mut(Axis(0), chunk).zip((0..).step_by(chunk));
        run_tasks(tasks, |(mut out, first)| {
            vectorised(
                #[inline(always)]
                || {
                    for (mut out, ends) in
                        out.rows_mut().into_iter().zip(self.offsets[first..].windows(2))
                    {
                        let row = ends[0]..ends[1];
                        let mut sums = [0.0; WIDTH];
                        for (&index, value) in
                            self.indices[row.clone()].iter().zip(&self.values[row])
                        {
                            let factors = &padded[index as usize];
                            for column in 0..WIDTH {
                                sums[column] += value * factors[column];
                            }
                        }
                        out.iter_mut().zip(sums).for_each(|(out, sum)| *out = sum);
                    }
                },
            );
        });
    }

    pub(crate) fn transposed(&self) -> Self {
        let mut offsets = vec![0; self.columns + 1];
        self.indices.iter().for_each(|&column| offsets[column as usize + 1] += 1);
        (0..self.columns).for_each(|column| offsets[column + 1] += offsets[column]);

        let mut next = offsets.clone();
        let (mut indices, mut values) = (self.indices.clone(), self.values.clone());
        for (row, (columns, entries)) in (0..).zip(self.rows()) {
            for (&column, &value) in columns.iter().zip(entries) {
                let at = &mut next[column as usize];
                (indices[*at], values[*at]) = (row, value);
                *at += 1;
            }
        }
        Self { columns: self.shape().0, offsets, indices, values }
    }
}
