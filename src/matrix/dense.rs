//! Kernels for a row-major matrix.

use super::simd::{LANES, dot, total, vectorised};
use super::{BLOCK, Rows, check_finite};
use argmin::core::Error;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView1, ArrayView2, ArrayViewMut2, Axis};
use std::sync::Arc;

/// Rows handled together, which share their loads of x or of the sum.
const GROUP: usize = 4;

#[derive(Debug)]
struct Dense {
    columns: usize,
    values: Vec<f64>,
}

pub(super) fn store(matrix: Array2<f64>) -> Result<Arc<dyn Rows>, Error> {
    let (columns, length) = (matrix.ncols(), matrix.len());
    let values = if matrix.is_standard_layout() {
        let (mut values, offset) = matrix.into_raw_vec_and_offset();
        values.drain(..offset.unwrap_or(0));
        values.truncate(length);
        values
    } else {
        matrix.iter().copied().collect()
    };
    check_finite(&values, |at| at / columns)?;
    Ok(Arc::new(Dense { columns, values }))
}

impl Dense {
    #[inline(always)]
    fn rows(&self, first: usize, count: usize) -> &[f64] {
        &self.values[first * self.columns..][..count * self.columns]
    }

    #[inline(always)]
    fn group(&self, first: usize) -> [&[f64]; GROUP] {
        [
            self.rows(first, 1),
            self.rows(first + 1, 1),
            self.rows(first + 2, 1),
            self.rows(first + 3, 1),
        ]
    }
}

impl Rows for Dense {
    fn multiply(&self, first: usize, x: &[f64], out: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                let (groups, rest) = out.as_chunks_mut::<GROUP>();
                let mut row = first;
                for out in groups {
                    *out = dots(self.group(row), x);
                    row += GROUP;
                }
                for (out, row) in rest.iter_mut().zip(row..) {
                    *out = dot(self.rows(row, 1), x);
                }
            },
        );
    }

    fn add_rows(&self, first: usize, weights: &[f64], sum: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                let (groups, rest) = weights.as_chunks::<GROUP>();
                let mut row = first;
                for &w in groups {
                    let [a, b, c, d] = self.group(row);
                    for ((((sum, a), b), c), d) in sum.iter_mut().zip(a).zip(b).zip(c).zip(d) {
                        *sum += (w[0] * a + w[1] * b) + (w[2] * c + w[3] * d);
                    }
                    row += GROUP;
                }
                for (&weight, row) in rest.iter().zip(row..) {
                    for (sum, a) in sum.iter_mut().zip(self.rows(row, 1)) {
                        *sum += weight * a;
                    }
                }
            },
        );
    }

    fn add_squares(&self, first: usize, weights: &[f64], sum: &mut [f64]) {
        for (weight, row) in weights.iter().zip(first..) {
            sum.iter_mut().zip(self.rows(row, 1)).for_each(|(sum, a)| *sum += weight * a * a);
        }
    }

    fn add_outer_products(&self, first: usize, weights: &[f64], sum: &mut [f64]) {
        let n = self.columns;
        let mut sum = ArrayViewMut2::from_shape((n, n), sum).expect("the sum is square");
        for (weights, first) in weights.chunks(BLOCK).zip((first..).step_by(BLOCK)) {
            let rows = ArrayView2::from_shape((weights.len(), n), self.rows(first, weights.len()))
                .expect("the rows are whole");
            let weighted = &rows * &ArrayView1::from(weights).insert_axis(Axis(1));
            general_mat_mul(1.0, &rows.t(), &weighted, 1.0, &mut sum);
        }
    }

    fn outer_product_work(&self) -> usize {
        // A matrix-matrix product runs several times as fast, per entry, as a matrix-vector one.
        self.values.len() * (8 + self.columns / 3)
    }
}

/// `dot` for several rows at once.
#[inline(always)]
fn dots(rows: [&[f64]; GROUP], x: &[f64]) -> [f64; GROUP] {
    let (whole, rest) = x.as_chunks::<LANES>();
    let [a, b, c, d] = rows;
    let [a, b, c, d] =
        [a.as_chunks::<LANES>().0, b.as_chunks().0, c.as_chunks().0, d.as_chunks().0];
    let mut lanes = [[0.0; LANES]; GROUP];
    for ((((x, a), b), c), d) in whole.iter().zip(a).zip(b).zip(c).zip(d) {
        for (lanes, row) in lanes.iter_mut().zip([a, b, c, d]) {
            for lane in 0..LANES {
                lanes[lane] += row[lane] * x[lane];
            }
        }
    }
    let mut dots = [0.0; GROUP];
    for ((dot, lanes), row) in dots.iter_mut().zip(lanes).zip(rows) {
        let tail = row[x.len() - rest.len()..].iter().zip(rest).map(|(a, x)| a * x);
        *dot = total(lanes) + tail.sum::<f64>();
    }
    dots
}
