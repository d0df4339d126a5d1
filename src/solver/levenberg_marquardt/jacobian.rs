//! The matrix types that can hold a Jacobian, and the QR factorization of a tall one.

use crate::base::check::{invalid, to_f64};
use crate::base::vector::slice_dot;
use argmin::core::{ArgminFloat, Error};
use nalgebra::DMatrix;

/// The rows that are factorized at a time. Such a block stays in a processor's cache.
const BLOCK_ROWS: usize = 512;
/// Each block is stacked under the factor so far, which must stay a small part of the work.
const LEAST_ROWS_PER_COLUMN: usize = 4;

/// A Jacobian, with a row for each residual and a column for each parameter.
///
/// It is implemented for a `Vec` of rows, for nalgebra 0.33's matrices, with the feature `nalgebra_v0_34`
/// for that version's, and with `zoo` for ndarray 0.16's. Collect any other matrix into a `Vec<Vec<F>>`, or wrap it in a type of your own.
pub trait JacobianMatrix<F> {
    /// The number of rows.
    fn row_count(&self) -> usize;

    /// The entries of the row at `index`, which is under [`row_count`](Self::row_count).
    fn row_entries(&self, index: usize) -> impl Iterator<Item = F>;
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

#[cfg(feature = "zoo")]
impl<F: ArgminFloat> JacobianMatrix<F> for ndarray::Array2<F> {
    fn row_count(&self) -> usize {
        self.nrows()
    }

    fn row_entries(&self, index: usize) -> impl Iterator<Item = F> {
        self.row(index).into_iter().copied()
    }
}

/// A copy in f64, if each row has an entry for each of so many `parameters`.
pub(crate) fn to_dense<F: ArgminFloat>(
    jacobian: &impl JacobianMatrix<F>,
    parameters: usize,
) -> Result<DMatrix<f64>, Error> {
    let rows = jacobian.row_count();
    let mut by_column = vec![0.0; rows * parameters];
    for row in 0..rows {
        let mut count = 0;
        for entry in jacobian.row_entries(row) {
            if let Some(place) = by_column.get_mut(count * rows + row) {
                *place = to_f64(entry);
            }
            count += 1;
        }
        if count != parameters {
            return Err(invalid(format!(
                "row {row} of the Jacobian has {count} entries, but there are {parameters} \
                 parameters; it needs a row for each residual"
            )));
        }
    }
    Ok(DMatrix::from_vec(rows, parameters, by_column))
}

/// The entries of one column.
pub(crate) fn column_of(matrix: &DMatrix<f64>, index: usize) -> &[f64] {
    &matrix.as_slice()[index * matrix.nrows()..][..matrix.nrows()]
}

/// The Euclidean norm, also where the squares of the entries would overflow or underflow.
pub(crate) fn safe_norm(entries: &[f64]) -> f64 {
    let squared = slice_dot(entries, entries);
    if squared.is_normal() { squared.sqrt() } else { entries.iter().copied().fold(0.0, f64::hypot) }
}

/// A column, and what it is divided by.
pub(crate) struct ScaledColumn<'a> {
    pub entries: &'a [f64],
    pub scale: f64,
}

/// The square R of the QR factorization of these columns.
///
/// Each block of rows is factorized together with the R so far, so no copy of the whole is made.
pub(crate) fn triangular_factor(columns: &[ScaledColumn]) -> DMatrix<f64> {
    let width = columns.len();
    let rows = columns.first().map_or(0, |column| column.entries.len());
    let block_rows = BLOCK_ROWS.max(LEAST_ROWS_PER_COLUMN * width);
    let mut factor = DMatrix::zeros(0, width);
    for begin in (0..rows).step_by(block_rows) {
        let end = rows.min(begin + block_rows);
        // Rows of zeros make the factor of a wide matrix square.
        let height = width.max(factor.nrows() + end - begin);
        let mut stacked = Vec::with_capacity(height * width);
        for (index, ScaledColumn { entries, scale }) in columns.iter().enumerate() {
            stacked.extend_from_slice(column_of(&factor, index));
            stacked.extend(entries[begin..end].iter().map(|entry| entry / scale));
            stacked.resize(height * (index + 1), 0.0);
        }
        factor = DMatrix::from_vec(height, width, stacked).qr().unpack_r();
    }
    factor
}
