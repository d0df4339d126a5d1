//! Whether a Jacobian by differences is dense or sparse, and how it is put together.

use super::{Column, Differences, Function, Values};
#[cfg(feature = "sparse")]
use super::{grouped::Groups, rounds::Moving};
use crate::linalg::Matrix;
#[cfg(feature = "sparse")]
use crate::linalg::sparse::SparseMatrix;
use crate::prox::Separable;
use argmin::core::Error;
use nalgebra::DMatrix;
#[cfg(feature = "sparse")]
use std::rc::Rc;

/// The entries that a Jacobian has.
#[derive(Clone)]
pub(crate) enum Layout {
    Dense,
    #[cfg(feature = "sparse")]
    Sparse(Rc<Groups>),
}

impl Layout {
    pub fn of(matrix: &Matrix) -> Self {
        match matrix {
            Matrix::Dense(_) => Self::Dense,
            #[cfg(feature = "sparse")]
            Matrix::Sparse(matrix) => Self::Sparse(Rc::new(Groups::of(matrix.pattern.clone()))),
        }
    }

    pub fn is_dense(&self) -> bool {
        matches!(self, Self::Dense)
    }

    /// The columns of the Jacobian of a `function` that has the values `base` at `x`.
    pub fn columns(
        &self,
        differences: &mut Differences,
        x: &[f64],
        base: &Values,
        bounds: &dyn Separable<f64>,
        function: &mut Function,
    ) -> Result<Vec<Column>, Error> {
        match self {
            Self::Dense => differences.columns(x, base, bounds, function),
            #[cfg(feature = "sparse")]
            Self::Sparse(groups) => {
                let moving = |(group, &index): (usize, &usize)| Moving {
                    index,
                    group,
                    rows: Some(groups.pattern.rows_of(index)),
                };
                let members = groups.members.iter().enumerate();
                let all =
                    members.flat_map(|(group, own)| own.iter().map(move |index| (group, index)));
                differences.in_rounds(x, base, bounds, &Vec::from_iter(all.map(moving)), function)
            }
        }
    }

    /// The Jacobian of these `columns`, with so many `rows`, in the memory of a `buffer`.
    pub fn matrix(&self, rows: usize, columns: &[Column], mut buffer: Vec<f64>) -> Matrix {
        buffer.clear();
        buffer.reserve_exact(columns.iter().map(|column| column.slopes.len()).sum());
        columns.iter().for_each(|column| buffer.extend_from_slice(column.slopes.as_slice()));
        match self {
            Self::Dense => Matrix::Dense(DMatrix::from_vec(rows, columns.len(), buffer)),
            #[cfg(feature = "sparse")]
            Self::Sparse(groups) => {
                Matrix::Sparse(SparseMatrix { pattern: groups.pattern.clone(), values: buffer })
            }
        }
    }
}
