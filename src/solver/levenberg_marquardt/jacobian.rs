//! The matrix types that can hold a Jacobian, and the solver's own copy of one.

use crate::base::check::{check_rows, invalid, to_f64, violated};
use crate::base::memory;
use crate::linalg::Matrix;
#[cfg(feature = "sparse")]
use crate::linalg::sparse::SparseMatrix;
use argmin::core::{ArgminFloat, Error};
use nalgebra::DMatrix;

/// The arrays that a dense run holds at once: the Jacobian as it is given and as it is kept, and
/// JᵀJ with its factors.
const JACOBIANS: f64 = 2.0;
const SQUARE_ARRAYS: f64 = 5.0;

/// A Jacobian, with a row for each residual and a column for each parameter, or a Hessian.
///
/// It is implemented for a `Vec` of rows and for nalgebra 0.33's matrices. Features add others:
///
/// | feature | types |
/// |---|---|
/// | `nalgebra_v0_34` | that version's matrices |
/// | `problems`, `linear` or `readers` | ndarray 0.16's `Array2` |
/// | `sparse` | faer 0.24's `SparseColMat` and `SparseRowMat` |
///
/// Collect any other matrix into a `Vec<Vec<F>>`, or wrap it in a type of your own.
pub trait JacobianMatrix<F> {
    /// Whether most entries are 0, so that the solver should read its [`triplets`](Self::triplets) and
    /// factorize it as a sparse matrix. That takes effect with the feature `sparse`.
    const IS_SPARSE: bool = false;

    /// The number of rows.
    fn row_count(&self) -> usize;

    /// The entries of the row at `index`, which is under [`row_count`](Self::row_count).
    fn row_entries(&self, index: usize) -> impl Iterator<Item = F>;

    /// Each (row, column, value) that is not known to be 0, in any order. Repeated ones are summed.
    fn triplets(&self) -> impl Iterator<Item = (usize, usize, F)> {
        let of_row = |row| self.row_entries(row).zip(0..).map(move |(value, at)| (row, at, value));
        (0..self.row_count()).flat_map(of_row)
    }
}

impl<Row: AsRef<[F]>, F: ArgminFloat> JacobianMatrix<F> for Vec<Row> {
    fn row_count(&self) -> usize {
        self.len()
    }

    fn row_entries(&self, index: usize) -> impl Iterator<Item = F> {
        self[index].as_ref().iter().copied()
    }
}

macro_rules! for_nalgebra {
    ($version:ident) => {
        impl<F, R, C, S> JacobianMatrix<F> for $version::Matrix<F, R, C, S>
        where
            F: ArgminFloat,
            R: $version::Dim,
            C: $version::Dim,
            S: $version::RawStorage<F, R, C>,
        {
            fn row_count(&self) -> usize {
                self.nrows()
            }

            fn row_entries(&self, index: usize) -> impl Iterator<Item = F> {
                (0..self.ncols()).map(move |column| self[(index, column)])
            }
        }
    };
}

for_nalgebra!(nalgebra);
#[cfg(feature = "nalgebra_v0_34")]
for_nalgebra!(nalgebra_0_34);

#[cfg(any(feature = "problems", feature = "linear", feature = "readers"))]
impl<F: ArgminFloat> JacobianMatrix<F> for ndarray::Array2<F> {
    fn row_count(&self) -> usize {
        self.nrows()
    }

    fn row_entries(&self, index: usize) -> impl Iterator<Item = F> {
        self.row(index).into_iter().copied()
    }
}

#[cfg(feature = "sparse")]
macro_rules! for_faer {
    ($matrix:ident) => {
        impl<I: faer::Index, F: ArgminFloat> JacobianMatrix<F> for faer::sparse::$matrix<I, F> {
            const IS_SPARSE: bool = true;

            fn row_count(&self) -> usize {
                self.nrows()
            }

            fn row_entries(&self, index: usize) -> impl Iterator<Item = F> {
                let mut row = vec![F::zero(); self.ncols()];
                for (_, column, value) in self.triplets().filter(|triplet| triplet.0 == index) {
                    row[column] = row[column] + value;
                }
                row.into_iter()
            }

            fn triplets(&self) -> impl Iterator<Item = (usize, usize, F)> {
                self.as_ref().triplet_iter().map(|entry| (entry.row, entry.col, *entry.val))
            }
        }
    };
}

#[cfg(feature = "sparse")]
for_faer!(SparseColMat);
#[cfg(feature = "sparse")]
for_faer!(SparseRowMat);

/// What the solver knows of a Jacobian before it has one.
pub(crate) struct Blank {
    pub rows: usize,
    pub columns: usize,
    /// Memory that can be used for it.
    pub buffer: Vec<f64>,
}

/// Whether a Jacobian whose type `is_sparse` or not is kept as a dense matrix.
pub(crate) fn is_dense(is_sparse: bool) -> bool {
    !(is_sparse && cfg!(feature = "sparse"))
}

/// Refuses a dense problem that would not fit in memory.
pub(crate) fn check_dense_size(rows: usize, columns: usize) -> Result<(), Error> {
    let numbers = (JACOBIANS * rows as f64 + SQUARE_ARRAYS * columns as f64) * columns as f64;
    memory::check(numbers).map_err(|lack| {
        violated(format!(
            "a dense problem of {rows} residuals and {columns} parameters {lack}; if each residual \
             depends on few parameters, switch on this crate's feature `sparse`, and give \
             `least_squares` a `sparsity` or a `sparse_jacobian`, or an `Executor` a sparse matrix"
        ))
    })
}

/// A copy in f64 of the Hessian that a call gives, if that has a row and a column for each of so many `variables`.
pub(crate) fn square<J: JacobianMatrix<F>, F: ArgminFloat>(
    variables: usize,
    call: impl FnOnce() -> Result<J, Error>,
) -> Result<DMatrix<f64>, Error> {
    memory::check((JACOBIANS + SQUARE_ARRAYS) * (variables as f64).powi(2)).map_err(|lack| {
        violated(format!("a Hessian of {variables} variables {lack}; run without it"))
    })?;
    let hessian = call()?;
    let misfit = |what: String| invalid(format!("{what}, but there are {variables} parameters"));
    if hessian.row_count() != variables {
        return Err(misfit(format!("the Hessian has {} rows", hessian.row_count())));
    }
    let mut entries = Vec::with_capacity(variables * variables);
    for row in 0..variables {
        entries.extend(hessian.row_entries(row).map(to_f64));
        let count = entries.len() - row * variables;
        if count != variables {
            return Err(misfit(format!("row {row} of the Hessian has {count} entries")));
        }
    }
    // The rows become columns, which is the same for a Hessian that is right.
    Ok(DMatrix::from_vec(variables, variables, entries))
}

impl Blank {
    /// A copy of the `jacobian` in f64, if it has the right shape.
    pub fn fill<J: JacobianMatrix<F>, F: ArgminFloat>(self, jacobian: &J) -> Result<Matrix, Error> {
        let Self { rows, columns, .. } = self;
        check_rows(jacobian.row_count(), rows)?;
        #[cfg(feature = "sparse")]
        if J::IS_SPARSE {
            return self.fill_sparse(jacobian.triplets());
        }
        let mut by_column = self.buffer;
        if by_column.len() != rows * columns {
            by_column = vec![0.0; rows * columns];
        }
        for row in 0..rows {
            let mut count = 0;
            for entry in jacobian.row_entries(row) {
                if let Some(place) = by_column.get_mut(count * rows + row) {
                    *place = to_f64(entry);
                }
                count += 1;
            }
            if count != columns {
                return Err(invalid(format!(
                    "row {row} of the Jacobian has {count} entries, but there are {columns} \
                     parameters; it needs a row for each residual"
                )));
            }
        }
        Ok(Matrix::Dense(DMatrix::from_vec(rows, columns, by_column)))
    }

    /// The matrix of these `triplets`, if they all lie within it.
    #[cfg(feature = "sparse")]
    pub fn fill_sparse<F: ArgminFloat>(
        self,
        triplets: impl Iterator<Item = (usize, usize, F)>,
    ) -> Result<Matrix, Error> {
        let widened = triplets.map(|(row, column, value)| (row, column, to_f64(value)));
        SparseMatrix::from_triplets((self.rows, self.columns), &Vec::from_iter(widened))
            .map(Matrix::Sparse)
    }
}
