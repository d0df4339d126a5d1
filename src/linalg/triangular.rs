//! A lower triangular factor L of a symmetric matrix LLᵀ.

use super::product::{add_multiple, add_product, blocks, column, column_pair, transposed};
use crate::base::vector::slice_dot;
use nalgebra::{DMatrix, DMatrixView, DVector};

/// The columns that are treated one by one. Between such panels the work is matrix products.
pub(super) const PANEL: usize = 32;

/// What is above the diagonal is 0.
pub(super) struct Lower(pub DMatrix<f64>);

impl Lower {
    /// Cholesky's factor from the lower half of a `matrix`, if that is positive definite.
    pub fn cholesky(mut matrix: DMatrix<f64>) -> Option<Self> {
        let size = matrix.nrows();
        for panel in blocks(0..size, PANEL) {
            if panel.start > 0 {
                let beside = transposed(matrix.view_range(panel.clone(), ..panel.start));
                let (done, mut rest) = matrix.columns_range_pair_mut(..panel.start, panel.clone());
                let below = panel.start..;
                let sum = rest.rows_range_mut(below.clone());
                add_product(sum, -1.0, done.rows_range(below), beside.as_view());
            }
            for j in panel.clone() {
                for before in panel.start..j {
                    let (done, own) = column_pair(&mut matrix, before, j);
                    add_multiple(&mut own[j..], -done[j], &done[j..]);
                }
                let (above, below) = matrix.as_mut_slice()[j * size..][..size].split_at_mut(j);
                let factor = Some(below[0].sqrt().recip()).filter(|factor| factor.is_normal())?;
                above.fill(0.0);
                below.iter_mut().for_each(|entry| *entry *= factor);
            }
        }
        Some(Self(matrix))
    }

    /// Multiplies by L⁻¹.
    pub fn forward(&self, vector: &mut [f64]) {
        for at in 0..vector.len() {
            let entries = &column(&self.0, at)[at..];
            let solved = vector[at] / entries[0];
            vector[at] = solved;
            add_multiple(&mut vector[at + 1..], -solved, &entries[1..]);
        }
    }

    /// Multiplies by L⁻ᵀ.
    pub fn backward(&self, vector: &mut [f64]) {
        for at in (0..vector.len()).rev() {
            let entries = &column(&self.0, at)[at..];
            vector[at] = (vector[at] - slice_dot(&entries[1..], &vector[at + 1..])) / entries[0];
        }
    }

    /// The diagonal of (LLᵀ)⁻¹.
    pub fn inverse_diagonal(&self) -> DVector<f64> {
        let inverse = inverse(self.0.as_view());
        DVector::from_fn(inverse.ncols(), |at, _| inverse.column(at).norm_squared())
    }
}

/// W with WᵀAW = I, if every eigenvalue of the symmetric `matrix` A is over `least`.
pub(crate) fn inverse_root(matrix: &DMatrix<f64>, least: f64) -> Option<DMatrix<f64>> {
    let mut shifted = matrix.clone();
    shifted.set_diagonal(&matrix.diagonal().add_scalar(-least));
    Lower::cholesky(shifted)?;
    Some(inverse(Lower::cholesky(matrix.clone())?.0.as_view()).transpose())
}

/// By halves: under the inverses of the two triangles A and C stands −C⁻¹BA⁻¹.
fn inverse(lower: DMatrixView<f64>) -> DMatrix<f64> {
    let size = lower.nrows();
    let mut result = DMatrix::identity(size, size);
    if size <= PANEL {
        lower.solve_lower_triangular_unchecked_mut(&mut result);
        return result;
    }
    let half = size / 2;
    let first = inverse(lower.view_range(..half, ..half));
    let last = inverse(lower.view_range(half.., half..));
    let partial = lower.view_range(half.., ..half) * &first;
    add_product(result.view_range_mut(half.., ..half), -1.0, last.as_view(), partial.as_view());
    result.view_range_mut(..half, ..half).copy_from(&first);
    result.view_range_mut(half.., half..).copy_from(&last);
    result
}
