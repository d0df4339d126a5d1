//! The Cholesky factor of a Hessian. nalgebra factors the blocks on its diagonal, and the rest is
//! matrix products, which run several times as fast.

use super::Column;
use nalgebra::DMatrix;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, Axis, s};

/// Added to the diagonal, relative to it, since collinear columns make a Hessian singular.
const RIDGE: f64 = 1e-11;
/// A pivot this small, relative to its diagonal entry, may owe a visible share to the ridge.
const WEAK_PIVOT: f64 = 1e4 * RIDGE;
/// The columns that nalgebra factors at a time. Such a block stays in the fastest cache.
const BLOCK: usize = 32;

/// L, with LLᵀ the matrix and its ridge.
pub(crate) struct Cholesky {
    lower: Array2<f64>,
    /// Whether some column is nearly a combination of others, so that a solve is only approximate.
    pub is_weak: bool,
}

impl Cholesky {
    /// `None` unless the symmetric matrix with these entries is positive semidefinite.
    pub fn new(size: usize, entry: impl Fn(usize, usize) -> f64) -> Option<Self> {
        let mut lower = Array2::zeros((size, size));
        for (i, mut row) in lower.rows_mut().into_iter().enumerate() {
            row.iter_mut().zip(0..i).for_each(|(out, j)| *out = entry(i, j));
            // An empty column gets 1, and nothing moves its weight.
            row[i] = if entry(i, i) > 0.0 { entry(i, i) * (1.0 + RIDGE) } else { 1.0 };
        }
        for first in (0..size).step_by(BLOCK) {
            let width = BLOCK.min(size - first);
            let (done, mut panel) =
                lower.slice_mut(s![first.., ..first + width]).split_at(Axis(1), first);
            general_mat_mul(-1.0, &done, &done.slice(s![..width, ..]).t(), 1.0, &mut panel);
            let (mut top, mut below) = panel.split_at(Axis(0), width);
            let factor = DMatrix::from_fn(width, width, |i, j| top[(i, j)]).cholesky()?.unpack();
            top.indexed_iter_mut().for_each(|(at, out)| *out = factor[at]);
            if !below.is_empty() {
                let inverse = factor.solve_lower_triangular(&DMatrix::identity(width, width))?;
                below.assign(
                    &below.dot(&Array2::from_shape_fn((width, width), |(i, j)| inverse[(j, i)])),
                );
            }
        }
        let is_weak = (0..size).any(|at| lower[(at, at)].powi(2) < WEAK_PIVOT * entry(at, at));
        Some(Self { lower, is_weak })
    }

    fn row(&self, at: usize) -> &[f64] {
        self.lower.row(at).to_slice().unwrap_or_default()
    }

    /// Multiplies by L⁻¹.
    pub fn forward(&self, vector: &mut [f64]) {
        let zeros = vector.iter().take_while(|&&entry| entry == 0.0).count();
        for at in zeros..vector.len() {
            let known = Column::from(&self.row(at)[zeros..at]).dot(&vector[zeros..at]);
            vector[at] = (vector[at] - known) / self.lower[(at, at)];
        }
    }

    /// Multiplies by L⁻ᵀ.
    pub fn backward(&self, vector: &mut [f64]) {
        for at in (0..vector.len()).rev() {
            let solved = vector[at] / self.lower[(at, at)];
            vector[at] = solved;
            Column::from(&self.row(at)[..at]).add_to(vector, -solved, None);
        }
    }

    /// Multiplies by the matrix's inverse.
    pub fn solve(&self, vector: &mut [f64]) {
        self.forward(vector);
        self.backward(vector);
    }
}
