//! Products with a dense matrix, a block of rows at a time, so that each entry is read from memory once.

use crate::base::vector::slice_dot;
use nalgebra::{DMatrix, DMatrixView, DMatrixViewMut, DVector};
use std::ops::Range;

/// Such a block of a few columns stays in a processor's fastest cache.
pub(super) const BLOCK_ROWS: usize = 512;
/// Up to so many columns, dot products are faster than a matrix product, which copies its factors.
const FEW_COLUMNS: usize = 16;
/// The columns of a symmetric product that are computed at a time, from the diagonal down.
const SYMMETRIC_COLUMNS: usize = 128;

/// Ranges of this `size`, or less for the last one, that cover `whole`.
pub(super) fn blocks(whole: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let end = whole.end;
    whole.step_by(size).map(move |begin| begin..end.min(begin + size))
}

pub(super) fn column(matrix: &DMatrix<f64>, index: usize) -> &[f64] {
    &matrix.as_slice()[index * matrix.nrows()..][..matrix.nrows()]
}

/// One column to read, and a `later` one to write.
pub(super) fn column_pair(
    matrix: &mut DMatrix<f64>,
    index: usize,
    later: usize,
) -> (&[f64], &mut [f64]) {
    let rows = matrix.nrows();
    let (before, rest) = matrix.as_mut_slice().split_at_mut(later * rows);
    (&before[index * rows..][..rows], &mut rest[..rows])
}

pub(super) fn add_multiple(sum: &mut [f64], factor: f64, terms: &[f64]) {
    sum.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
}

pub(super) fn times(matrix: &DMatrix<f64>, vector: &DVector<f64>) -> DVector<f64> {
    let mut result = Vec::with_capacity(matrix.nrows());
    for rows in blocks(0..matrix.nrows(), BLOCK_ROWS) {
        result.resize(rows.end, 0.0);
        for (at, &factor) in vector.iter().enumerate().filter(|(_, factor)| **factor != 0.0) {
            add_multiple(&mut result[rows.clone()], factor, &column(matrix, at)[rows.clone()]);
        }
    }
    DVector::from_vec(result)
}

pub(super) fn transposed_times(matrix: &DMatrix<f64>, vector: &DVector<f64>) -> DVector<f64> {
    let mut result = DVector::zeros(matrix.ncols());
    for rows in blocks(0..matrix.nrows(), BLOCK_ROWS) {
        for (at, sum) in result.iter_mut().enumerate() {
            *sum += slice_dot(&column(matrix, at)[rows.clone()], &vector.as_slice()[rows.clone()]);
        }
    }
    result
}

/// Adds `factor`·AB to `sum`.
pub(super) fn add_product(
    mut sum: DMatrixViewMut<f64>,
    factor: f64,
    a: DMatrixView<f64>,
    b: DMatrixView<f64>,
) {
    sum.gemm(factor, &a, &b, 1.0);
}

/// The transpose, in tiles that stay in the cache.
pub(super) fn transposed(matrix: DMatrixView<f64>) -> DMatrix<f64> {
    const TILE: usize = 8;
    let mut result = DMatrix::zeros(matrix.ncols(), matrix.nrows());
    for columns in blocks(0..matrix.ncols(), TILE) {
        for row in 0..matrix.nrows() {
            columns.clone().for_each(|at| result[(at, row)] = matrix[(row, at)]);
        }
    }
    result
}

/// AᵀA on and under its diagonal. What is above that has no meaning.
pub(super) fn lower_gram(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    let size = matrix.ncols();
    let mut gram = DMatrix::zeros(size, size);
    for rows in blocks(0..matrix.nrows(), BLOCK_ROWS) {
        if size <= FEW_COLUMNS {
            let part = |at| &column(matrix, at)[rows.clone()];
            for j in 0..size {
                (j..size).for_each(|i| gram[(i, j)] += slice_dot(part(i), part(j)));
            }
            continue;
        }
        let block = matrix.rows_range(rows);
        let flipped = transposed(block);
        for columns in blocks(0..size, SYMMETRIC_COLUMNS) {
            let below = columns.start..;
            let sum = gram.view_range_mut(below.clone(), columns.clone());
            add_product(sum, 1.0, flipped.rows_range(below), block.columns_range(columns));
        }
    }
    gram
}
