//! QR factorizations by Householder's reflections. They keep R alone, so a right-hand side goes along
//! as a last column.
//!
//! See Golub and Van Loan, "Matrix Computations", sections 5.2 and 5.4.

use super::matrix::safe_norm;
use super::product::{add_multiple, add_product, blocks, column, column_pair, transposed};
use super::triangular::PANEL;
use crate::base::vector::slice_dot;
use nalgebra::DMatrix;
use std::ops::Range;

/// A squared norm that subtraction has brought under this share of itself is computed anew.
const STALE_NORM: f64 = 1e-8;

/// Makes the reflection I − τuuᵀ that gathers `tail` into `head`, and returns τ. The first entry of u
/// is 1, and the rest take the place of `tail`.
fn reflection(head: &mut f64, tail: &mut [f64]) -> f64 {
    let length = safe_norm(tail);
    if length < f64::MIN_POSITIVE {
        return 0.0;
    }
    let gathered = -length.hypot(*head).copysign(*head);
    let factor = (*head - gathered).recip();
    tail.iter_mut().for_each(|entry| *entry *= factor);
    let weight = (gathered - *head) / gathered;
    *head = gathered;
    weight
}

/// Applies the reflection with this `weight` τ, and the `rest` of u, to a `head` and its `tail`.
fn reflect(weight: f64, rest: &[f64], head: &mut f64, tail: &mut [f64]) {
    let amount = weight * (*head + slice_dot(rest, tail));
    *head -= amount;
    add_multiple(tail, -amount, rest);
}

/// Makes the upper `triangle` the R of itself stacked on further `rows`, whose columns before the
/// `first` are 0. A tall matrix is factorized in this way, with no copy of the whole.
pub(super) fn absorb(triangle: &mut DMatrix<f64>, mut rows: DMatrix<f64>, first: usize) {
    let (height, width) = rows.shape();
    for panel in blocks(first..triangle.nrows(), PANEL) {
        // A few last columns are not worth a matrix product.
        let end = if width - panel.end < PANEL { width } else { panel.end };
        let mut weights = Vec::with_capacity(panel.len());
        for j in panel.clone() {
            let tail = &mut rows.as_mut_slice()[j * height..][..height];
            let weight = reflection(&mut triangle[(j, j)], tail);
            for later in j + 1..end {
                let (rest, tail) = column_pair(&mut rows, j, later);
                reflect(weight, rest, &mut triangle[(j, later)], tail);
            }
            weights.push(weight);
        }
        if end < width {
            reflect_by_panel(triangle, &mut rows, panel, &weights);
        }
    }
}

/// Applies a `panel`'s reflections to all later columns at once (Schreiber and Van Loan, 1989).
fn reflect_by_panel(
    triangle: &mut DMatrix<f64>,
    rows: &mut DMatrix<f64>,
    panel: Range<usize>,
    weights: &[f64],
) {
    let (vectors, mut later) = rows.columns_range_pair_mut(panel.clone(), panel.end..);
    let mut heads = triangle.view_range_mut(panel.clone(), panel.end..);
    let flipped = transposed(vectors.as_view());
    // Each reflection's amount depends on those before it, through the products of their vectors.
    let mut coupling = &flipped * &vectors;
    for (at, &weight) in weights.iter().enumerate() {
        coupling.row_mut(at).scale_mut(weight);
        coupling[(at, at)] = 1.0;
    }
    let mut mixing = DMatrix::from_partial_diagonal(panel.len(), panel.len(), weights);
    coupling.solve_lower_triangular_unchecked_mut(&mut mixing);
    let amounts = mixing * (&flipped * &later + &heads);
    heads -= &amounts;
    add_product(later.as_view_mut(), -1.0, vectors.as_view(), amounts.as_view());
}

/// Makes a square matrix with one more column triangular, taking the longest of the other columns
/// first. The diagonal then falls, and shows the rank. It returns the old index of each column.
pub(super) fn pivot(matrix: &mut DMatrix<f64>) -> Vec<usize> {
    let size = matrix.nrows();
    let mut order = Vec::from_iter(0..size);
    let squared = |entries: &[f64]| slice_dot(entries, entries);
    let mut norms = Vec::from_iter((0..=size).map(|at| squared(column(matrix, at))));
    let mut computed = norms.clone();
    for j in 0..size {
        let longest = (j..size).max_by(|&a, &b| norms[a].total_cmp(&norms[b])).unwrap_or(j);
        matrix.swap_columns(j, longest);
        order.swap(j, longest);
        norms.swap(j, longest);
        computed.swap(j, longest);

        let (top, tail) = matrix.as_mut_slice()[j * size..][..size].split_at_mut(j + 1);
        let weight = reflection(&mut top[j], tail);
        for later in j + 1..=size {
            let (own, other) = column_pair(matrix, j, later);
            let (top, tail) = other.split_at_mut(j + 1);
            reflect(weight, &own[j + 1..], &mut top[j], tail);
            norms[later] -= top[j] * top[j];
            if norms[later] <= STALE_NORM * computed[later] {
                norms[later] = squared(tail);
                computed[later] = norms[later];
            }
        }
        matrix.view_range_mut(j + 1.., j).fill(0.0);
    }
    order
}
