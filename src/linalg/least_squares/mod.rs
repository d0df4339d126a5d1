//! The step s that minimises ‖As + r‖² + λ‖s‖², where A has some columns of a Jacobian, each scaled.
//!
//! Make the [`Gram`] of a Jacobian once, then a [`LinearProblem`] for some of its columns, and solve
//! that for as many dampings λ as are needed.

mod dense;
#[cfg(feature = "sparse")]
mod sparse;

use super::Matrix;
#[cfg(feature = "sparse")]
use super::sparse::Analysis;
use crate::base::random::Random;
use argmin::core::Error;
use nalgebra::{DMatrix, DVector};
#[cfg(feature = "sparse")]
use std::sync::Arc;

/// Inverse iteration finds the least eigenvalue within a small factor in so many steps.
const INVERSE_ITERATIONS: usize = 2;

/// What one Jacobian leaves for the next. No result depends on it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Workspace {
    /// The memory of the last one.
    pub buffer: Vec<f64>,
    #[cfg(feature = "sparse")]
    analysis: Option<Arc<Analysis>>,
}

/// A Jacobian J, with JᵀJ as the norms of its columns and the cosines between them.
pub(crate) struct Gram<'a> {
    pub jacobian: &'a Matrix,
    pub norms: Vec<f64>,
    cosines: Cosines<'a>,
}

enum Cosines<'a> {
    /// The matrix, and the lower half of its cosines.
    Dense(&'a DMatrix<f64>, DMatrix<f64>),
    #[cfg(feature = "sparse")]
    Sparse(Arc<Analysis>, Vec<f64>),
}

/// A column of J, and what it is divided by. That is at least its norm.
#[derive(Clone, Copy)]
pub(crate) struct Scaled {
    pub index: usize,
    pub scale: f64,
}

/// A and r.
pub(crate) struct Terms<'a> {
    pub gram: &'a Gram<'a>,
    /// In rising order, and at least one.
    pub columns: Vec<Scaled>,
    pub residuals: &'a DVector<f64>,
    /// Jᵀr.
    pub slopes: &'a DVector<f64>,
    /// The relative error of J's entries.
    pub epsilon: f64,
}

pub(crate) trait LinearProblem {
    /// The solution for a `damping` λ, or `None` if it is not finite. Directions along which A is only
    /// rounding take no part in it.
    fn solve(&self, damping: f64) -> Option<Solution>;
}

pub(crate) struct Solution {
    pub step: DVector<f64>,
    /// For λ = 0, the fall in ‖As + r‖².
    pub gain: f64,
    /// For λ = 0, about the least singular value of A over the largest. It is 0 where rounding hides
    /// the least, of which a wide matrix has one for each row.
    pub conditioning: f64,
    pub inverse: Box<dyn Inverse>,
}

/// (AᵀA + λI)⁻¹, by a factorization. Where that is singular, λ is taken to be slightly larger.
pub(crate) trait Inverse {
    fn times(&self, vector: DVector<f64>) -> DVector<f64>;

    /// Its diagonal, or `None` if λ was taken to be so much larger as to spoil that.
    fn diagonal(&self) -> Option<DVector<f64>>;
}

impl<'a> Gram<'a> {
    /// # Errors
    ///
    /// If a sparse Jacobian's factors would not fit in memory.
    #[cfg_attr(not(feature = "sparse"), expect(unused_variables))]
    pub fn new(jacobian: &'a Matrix, workspace: &mut Workspace) -> Result<Self, Error> {
        let (norms, cosines) = match jacobian {
            Matrix::Dense(matrix) => {
                let (norms, cosines) = dense::cosines(matrix);
                (norms, Cosines::Dense(matrix, cosines))
            }
            #[cfg(feature = "sparse")]
            Matrix::Sparse(matrix) => {
                let known = workspace.analysis.take().filter(|known| known.suits(matrix));
                let analysis = known.map_or_else(|| Analysis::of(matrix).map(Arc::new), Ok)?;
                workspace.analysis = Some(analysis.clone());
                let (norms, cosines) = analysis.cosines(matrix);
                (norms, Cosines::Sparse(analysis, cosines))
            }
        };
        Ok(Self { jacobian, norms, cosines })
    }
}

impl<'a> Terms<'a> {
    pub fn into_problem(self) -> Box<dyn LinearProblem + 'a> {
        match &self.gram.cosines {
            Cosines::Dense(matrix, cosines) => Box::new(dense::Dense::new(self, matrix, cosines)),
            #[cfg(feature = "sparse")]
            Cosines::Sparse(analysis, cosines) => {
                Box::new(sparse::Sparse { terms: self, analysis, cosines })
            }
        }
    }

    /// The norm of a column of A.
    fn length(&self, column: &Scaled) -> f64 {
        self.gram.norms[column.index] / column.scale
    }

    /// The largest of those, which stands for the largest singular value.
    fn longest(&self) -> f64 {
        self.columns.iter().map(|column| self.length(column)).fold(0.0, f64::max)
    }

    /// Aᵀv from Jᵀv.
    fn select(&self, slopes: &DVector<f64>) -> DVector<f64> {
        let entries = self.columns.iter().map(|column| slopes[column.index] / column.scale);
        DVector::from_iterator(self.columns.len(), entries)
    }
}

/// About the least eigenvalue of a matrix of this `size`, and its eigenvector, from its `inverse`.
pub(crate) fn weakest(inverse: &dyn Inverse, size: usize) -> (f64, DVector<f64>) {
    let mut random = Random::new(0, 0);
    let mut vector = DVector::from_fn(size, |_, _| random.signed_near_one());
    let mut growth = 1.0;
    for _ in 0..INVERSE_ITERATIONS {
        vector = inverse.times(vector);
        growth = vector.normalize_mut();
    }
    (if growth.is_normal() { growth.recip() } else { 0.0 }, vector)
}
