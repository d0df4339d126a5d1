//! Data matrices as they are read, before a problem lays them out for speed.

use crate::base::check::invalid;
use argmin::core::Error;
use ndarray::{Array2, Axis};

/// A data matrix with one row for each sample.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Features {
    /// Every entry is stored.
    Dense(Array2<f64>),
    /// Only the listed entries are stored.
    Sparse(SparseRows),
}

impl Features {
    /// The number of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::Dense(dense) => dense.dim(),
            Self::Sparse(sparse) => sparse.shape(),
        }
    }

    /// Calls `visit(column, value)` on the entries of a row that are not 0, in rising order.
    #[inline]
    pub(crate) fn for_each_in_row(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        let mut visit = |column: usize, value: f64| {
            if value != 0.0 {
                visit(column, value);
            }
        };
        match self {
            Self::Dense(dense) => {
                dense.row(row).iter().enumerate().for_each(|(column, &value)| visit(column, value))
            }
            Self::Sparse(SparseRows { offsets, indices, values, .. }) => {
                (offsets[row]..offsets[row + 1])
                    .for_each(|at| visit(indices[at] as usize, values[at]));
            }
        }
    }

    /// A copy of these rows.
    pub(crate) fn select(&self, rows: &[usize]) -> Self {
        let sparse = match self {
            Self::Dense(dense) => return dense.select(Axis(0), rows).into(),
            Self::Sparse(sparse) => sparse,
        };
        let mut part = SparseRows::empty(sparse.columns);
        for &row in rows {
            self.for_each_in_row(row, |column, value| part.push(column, value));
            part.end_row();
        }
        part.into()
    }

    /// Drops the other rows in place, so that a large file is never held twice.
    pub(crate) fn keep_rows(self, keep: impl Fn(usize) -> bool) -> Result<Self, Error> {
        Ok(match self {
            Self::Dense(dense) => keep_dense_rows(dense, keep)?.into(),
            Self::Sparse(sparse) => keep_sparse_rows(sparse, keep).into(),
        })
    }
}

impl From<Array2<f64>> for Features {
    fn from(dense: Array2<f64>) -> Self {
        Self::Dense(dense)
    }
}

impl From<SparseRows> for Features {
    fn from(sparse: SparseRows) -> Self {
        Self::Sparse(sparse)
    }
}

/// A matrix in compressed sparse row (CSR) form.
#[derive(Clone, Debug, PartialEq)]
pub struct SparseRows {
    pub(crate) columns: usize,
    pub(crate) offsets: Vec<usize>,
    pub(crate) indices: Vec<u32>,
    pub(crate) values: Vec<f64>,
}

impl SparseRows {
    /// Row `i` holds `values[k]` in column `indices[k]`, for `k` in `offsets[i]..offsets[i + 1]`.
    ///
    /// # Errors
    ///
    /// If the offsets do not rise from 0 to the number of entries, or the indices of a row do not
    /// rise strictly and stay under `columns`.
    pub fn new(
        columns: usize,
        offsets: Vec<usize>,
        indices: Vec<u32>,
        values: Vec<f64>,
    ) -> Result<Self, Error> {
        let entries = indices.len();
        if values.len() != entries {
            return Err(invalid(format!("{entries} indices but {} values", values.len())));
        }
        if offsets.first() != Some(&0) || offsets.last() != Some(&entries) || !offsets.is_sorted() {
            return Err(invalid(format!("row offsets must rise from 0 to {entries}")));
        }
        let matrix = Self { columns, offsets, indices, values };
        let disordered = matrix.rows().position(|(row, _)| {
            !row.is_sorted_by(|a, b| a < b) || row.last().is_some_and(|&j| j as usize >= columns)
        });
        match disordered {
            Some(row) => Err(invalid(format!(
                "the indices of row {row} must rise strictly and stay under {columns}"
            ))),
            None => Ok(matrix),
        }
    }

    /// No rows yet.
    pub(crate) fn empty(columns: usize) -> Self {
        Self { columns, offsets: vec![0], indices: Vec::new(), values: Vec::new() }
    }

    /// Adds an entry to the row that is being built, right of its others.
    #[inline]
    pub(crate) fn push(&mut self, column: usize, value: f64) {
        self.indices.push(column as u32);
        self.values.push(value);
    }

    pub(crate) fn end_row(&mut self) {
        self.offsets.push(self.values.len());
    }

    /// The entries of `dense` that are not zero.
    ///
    /// # Errors
    ///
    /// If there are 2³² columns or more.
    pub fn from_dense(dense: &Array2<f64>) -> Result<Self, Error> {
        let columns = u32::try_from(dense.ncols())
            .map_err(|_| invalid("too many columns for 32-bit indices"))?;
        let mut sparse = Self::empty(columns as usize);
        for row in dense.rows() {
            let entries = row.iter().enumerate().filter(|(_, value)| **value != 0.0);
            entries.for_each(|(column, &value)| sparse.push(column, value));
            sparse.end_row();
        }
        Ok(sparse)
    }

    /// The number of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.offsets.len() - 1, self.columns)
    }

    /// Removes the columns that hold no entry, and returns the old index of each that is left.
    /// A linear model gives such columns a weight of zero, yet spends memory on each.
    /// [`Names`](crate::data::Names) still go by the old indices.
    #[must_use = "the old indices tell which feature each column now is"]
    pub fn drop_empty_columns(&mut self) -> Vec<u32> {
        let last = self.indices.iter().max().map_or(0, |&index| index as usize);
        let mut used = vec![0u64; last / 64 + 1];
        self.indices.iter().for_each(|&index| used[index as usize / 64] |= 1 << (index % 64));
        let mut kept = Vec::new();
        let mut used_before = Vec::with_capacity(used.len());
        for (word, mut bits) in (0..).zip(used.iter().copied()) {
            used_before.push(kept.len() as u32);
            while bits != 0 {
                kept.push(64 * word + bits.trailing_zeros());
                bits &= bits - 1;
            }
        }
        for index in &mut self.indices {
            let word = *index as usize / 64;
            let below = (1 << (*index % 64)) - 1;
            *index = used_before[word] + (used[word] & below).count_ones();
        }
        self.columns = kept.len();
        kept
    }

    pub(crate) fn transposed(&self) -> Self {
        let mut offsets = vec![0; self.columns + 1];
        self.indices.iter().for_each(|&column| offsets[column as usize + 1] += 1);
        (0..self.columns).for_each(|column| offsets[column + 1] += offsets[column]);

        let mut next = offsets.clone();
        let mut indices = self.indices.clone();
        let mut values = self.values.clone();
        for (row, (columns, entries)) in (0..).zip(self.rows()) {
            for (&column, &value) in columns.iter().zip(entries) {
                let at = &mut next[column as usize];
                indices[*at] = row;
                values[*at] = value;
                *at += 1;
            }
        }
        Self { columns: self.shape().0, offsets, indices, values }
    }

    /// The column indices and the values of each row.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = (&[u32], &[f64])> {
        let entries = |ends: &[usize]| ends[0]..ends[1];
        let rows = self.offsets.windows(2).map(entries);
        rows.map(|row| (&self.indices[row.clone()], &self.values[row]))
    }
}

/// `dense` is as it was read, row after row.
fn keep_dense_rows(dense: Array2<f64>, keep: impl Fn(usize) -> bool) -> Result<Array2<f64>, Error> {
    let (rows, columns) = dense.dim();
    let (mut values, _) = dense.into_raw_vec_and_offset();
    let mut kept = 0;
    for row in (0..rows).filter(|&row| keep(row)) {
        if kept < row {
            values.copy_within(row * columns..(row + 1) * columns, kept * columns);
        }
        kept += 1;
    }
    values.truncate(kept * columns);
    Ok(Array2::from_shape_vec((kept, columns), values)?)
}

fn keep_sparse_rows(mut sparse: SparseRows, keep: impl Fn(usize) -> bool) -> SparseRows {
    let mut kept = 0;
    let mut entries = 0;
    let mut start = 0;
    for row in 0..sparse.shape().0 {
        let end = sparse.offsets[row + 1];
        if keep(row) {
            if entries < start {
                sparse.indices.copy_within(start..end, entries);
                sparse.values.copy_within(start..end, entries);
            }
            entries += end - start;
            kept += 1;
            sparse.offsets[kept] = entries;
        }
        start = end;
    }
    sparse.offsets.truncate(kept + 1);
    sparse.indices.truncate(entries);
    sparse.values.truncate(entries);
    sparse
}
