//! The matrix types that can hold a Jacobian, and the QR factorization of a tall one.

use crate::base::check::{invalid, to_f64};
use argmin::core::{ArgminFloat, Error};
use nalgebra::{DMatrix, Dim, Matrix, RawStorage};

/// The rows that are factorized at a time. Such a block stays in a processor's cache.
const BLOCK_ROWS: usize = 512;
/// Each block is stacked under the factor so far, which must stay a small part of the work.
const LEAST_ROWS_PER_COLUMN: usize = 4;

/// A Jacobian, with a row for each residual and a column for each parameter.
///
/// It is implemented for a `Vec` of rows, for nalgebra 0.33's matrices, and with the feature `zoo` for
/// ndarray 0.16's. Collect any other matrix into a `Vec<Vec<F>>`, or wrap it in a type of your own.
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

impl<F: ArgminFloat, R: Dim, C: Dim, S: RawStorage<F, R, C>> JacobianMatrix<F>
    for Matrix<F, R, C, S>
{
    fn row_count(&self) -> usize {
        self.nrows()
    }

    fn row_entries(&self, index: usize) -> impl Iterator<Item = F> {
        (0..self.ncols()).map(move |column| self[(index, column)])
    }
}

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

/// Refuses a Jacobian that does not have a row for each of so many `residuals`.
pub(crate) fn check_rows(jacobian: &DMatrix<f64>, residuals: usize) -> Result<(), Error> {
    match jacobian.nrows() {
        rows if rows == residuals => Ok(()),
        rows => Err(invalid(format!(
            "the Jacobian has {rows} rows, but there are {residuals} residuals"
        ))),
    }
}

/// The entries of one column.
pub(crate) fn column_of(matrix: &DMatrix<f64>, index: usize) -> &[f64] {
    &matrix.as_slice()[index * matrix.nrows()..][..matrix.nrows()]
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
