//! Sparse matrices, by compressed columns, and faer's Cholesky factorization of their JᵀJ.

mod analysis;
mod cholesky;
mod pattern;
mod selected_inverse;

pub(super) use analysis::Analysis;
pub(super) use cholesky::Cholesky;
pub(crate) use pattern::Pattern;

use argmin::core::Error;
use nalgebra::DVector;
use std::sync::Arc;

pub(crate) struct SparseMatrix {
    pub pattern: Arc<Pattern>,
    /// In the order of the pattern's entries.
    pub values: Vec<f64>,
}

impl SparseMatrix {
    /// From (row, column, value) in any order. Those at one place are summed.
    ///
    /// # Errors
    ///
    /// If one lies outside the `shape`.
    pub fn from_triplets(
        shape: (usize, usize),
        triplets: &[(usize, usize, f64)],
    ) -> Result<Self, Error> {
        let (pattern, values) = Pattern::gather(shape, triplets, "the Jacobian")?;
        Ok(Self { pattern: Arc::new(pattern), values })
    }

    /// The rows and the values of one column's entries.
    pub fn column(&self, index: usize) -> impl Iterator<Item = (usize, f64)> {
        let values = &self.values[self.pattern.span(index)];
        self.pattern.rows_of(index).iter().copied().zip(values.iter().copied())
    }

    pub fn times(&self, vector: &DVector<f64>) -> DVector<f64> {
        let mut result = vec![0.0; self.pattern.shape().0];
        for (at, factor) in vector.iter().enumerate().filter(|(_, factor)| **factor != 0.0) {
            self.column(at).for_each(|(row, value)| result[row] += value * factor);
        }
        DVector::from_vec(result)
    }

    pub fn transposed_times(&self, vector: &DVector<f64>) -> DVector<f64> {
        let vector = vector.as_slice();
        let dot = |at, _| self.column(at).map(|(row, value)| value * vector[row]).sum();
        DVector::from_fn(self.pattern.shape().1, dot)
    }

    pub fn scale_rows(&mut self, factors: &DVector<f64>) {
        let entries = self.values.iter_mut().zip(&self.pattern.rows);
        entries.for_each(|(value, &row)| *value *= factors[row]);
    }
}
