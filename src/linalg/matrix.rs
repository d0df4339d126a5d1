//! A Jacobian as the solver keeps it.

use super::product;
#[cfg(feature = "sparse")]
use super::sparse::SparseMatrix;
use crate::base::vector::slice_dot;
use nalgebra::{DMatrix, DVector};

pub(crate) enum Matrix {
    Dense(DMatrix<f64>),
    #[cfg(feature = "sparse")]
    Sparse(SparseMatrix),
}

/// The Euclidean norm, also where the squares of the entries would overflow or underflow.
pub(crate) fn safe_norm(entries: &[f64]) -> f64 {
    let squared = slice_dot(entries, entries);
    if squared.is_normal() { squared.sqrt() } else { entries.iter().copied().fold(0.0, f64::hypot) }
}

impl Matrix {
    pub fn as_dense(&self) -> Option<&DMatrix<f64>> {
        match self {
            Self::Dense(matrix) => Some(matrix),
            #[cfg(feature = "sparse")]
            Self::Sparse(_) => None,
        }
    }

    /// The product with a `vector`. A column whose entry there is 0 need not be finite.
    pub fn times(&self, vector: &DVector<f64>) -> DVector<f64> {
        match self {
            Self::Dense(matrix) => product::times(matrix, vector),
            #[cfg(feature = "sparse")]
            Self::Sparse(matrix) => matrix.times(vector),
        }
    }

    pub fn transposed_times(&self, vector: &DVector<f64>) -> DVector<f64> {
        match self {
            Self::Dense(matrix) => product::transposed_times(matrix, vector),
            #[cfg(feature = "sparse")]
            Self::Sparse(matrix) => matrix.transposed_times(vector),
        }
    }

    /// Multiplies each row by its factor.
    pub fn scale_rows(&mut self, factors: &DVector<f64>) {
        match self {
            Self::Dense(matrix) => {
                matrix.column_iter_mut().for_each(|mut column| column.component_mul_assign(factors))
            }
            #[cfg(feature = "sparse")]
            Self::Sparse(matrix) => matrix.scale_rows(factors),
        }
    }

    /// Its memory, for the next one. Fresh pages take longer to get than to fill.
    pub fn into_buffer(self) -> Vec<f64> {
        match self {
            Self::Dense(matrix) => matrix.data.into(),
            #[cfg(feature = "sparse")]
            Self::Sparse(matrix) => matrix.values,
        }
    }
}
