//! The places of a sparse matrix's entries.

use crate::base::check::{invalid, violated};
use crate::base::memory;
use argmin::core::Error;
use std::ops::Range;

/// The numbers that are kept at once for each entry of JᵀJ: its row, its cosine, and copies to factorize.
pub(super) const PER_GRAM_ENTRY: f64 = 6.0;

/// The rows of each column, in rising order and each once.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Pattern {
    row_count: usize,
    /// Where each column begins in `rows`, and where the last one ends.
    pub(super) starts: Vec<usize>,
    pub(super) rows: Vec<usize>,
}

/// Where each of so many groups would begin if the `keys` were sorted, and where the last would end.
fn starts_of(count: usize, keys: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut starts = vec![0; count + 1];
    keys.for_each(|key| starts[key + 1] += 1);
    (0..count).for_each(|at| starts[at + 1] += starts[at]);
    starts
}

impl Pattern {
    /// One with no columns yet.
    pub(super) fn with_rows(row_count: usize) -> Self {
        Self { row_count, starts: vec![0], rows: Vec::new() }
    }

    /// From (row, column) in any order, and with repeats.
    ///
    /// # Errors
    ///
    /// If one lies outside the `shape`, or a row is too long.
    pub fn from_places(shape: (usize, usize), places: &[(usize, usize)]) -> Result<Self, Error> {
        let triplets = Vec::from_iter(places.iter().map(|&(row, column)| (row, column, 0.0)));
        let (pattern, _) = Self::gather(shape, &triplets, "the sparsity pattern")?;
        pattern.longest_row()?;
        Ok(pattern)
    }

    /// The most entries that a row has.
    ///
    /// # Errors
    ///
    /// If JᵀJ, which has an entry for each pair of those, would not fit in memory.
    pub(super) fn longest_row(&self) -> Result<usize, Error> {
        let starts = starts_of(self.row_count, self.rows.iter().copied());
        let lengths = starts.windows(2).map(|span| span[1] - span[0]);
        let (length, row) = lengths.zip(0_usize..).max().unwrap_or_default();
        memory::check(PER_GRAM_ENTRY * 0.5 * (length as f64).powi(2)).map_err(|lack| {
            violated(format!(
                "residual {row} depends on {length} parameters, which makes the problem dense in \
                 them, and that {lack}"
            ))
        })?;
        Ok(length)
    }

    /// The pattern of some `triplets`, and the sum of their values at each entry. An error calls them
    /// by this `name`.
    pub(super) fn gather(
        (row_count, column_count): (usize, usize),
        triplets: &[(usize, usize, f64)],
        name: &str,
    ) -> Result<(Self, Vec<f64>), Error> {
        let is_outside =
            |entry: &&(usize, usize, f64)| entry.0 >= row_count || entry.1 >= column_count;
        if let Some((row, column, _)) = triplets.iter().find(is_outside) {
            return Err(invalid(format!(
                "{name} has an entry at row {row}, column {column}, but there are {row_count} \
                 residuals and {column_count} parameters, counted from 0"
            )));
        }
        let starts = starts_of(column_count, triplets.iter().map(|triplet| triplet.1));
        let mut ends = starts.clone();
        let mut by_column = vec![(0, 0.0); triplets.len()];
        for &(row, column, value) in triplets {
            by_column[ends[column]] = (row, value);
            ends[column] += 1;
        }

        let mut pattern = Self::with_rows(row_count);
        pattern.rows.reserve_exact(triplets.len());
        let mut values = Vec::with_capacity(triplets.len());
        for span in starts.windows(2) {
            let entries = &mut by_column[span[0]..span[1]];
            entries.sort_by_key(|entry| entry.0);
            for repeated in entries.chunk_by(|one, other| one.0 == other.0) {
                pattern.rows.push(repeated[0].0);
                values.push(repeated.iter().map(|entry| entry.1).sum());
            }
            pattern.starts.push(values.len());
        }
        Ok((pattern, values))
    }

    /// The numbers of rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.row_count, self.starts.len() - 1)
    }

    /// Where a column's entries are among all.
    pub fn span(&self, column: usize) -> Range<usize> {
        self.starts[column]..self.starts[column + 1]
    }

    pub fn rows_of(&self, column: usize) -> &[usize] {
        &self.rows[self.span(column)]
    }

    /// Each (row, column), in the order of a matrix's values.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize)> {
        let of_column = |column| self.rows_of(column).iter().map(move |&row| (row, column));
        (0..self.shape().1).flat_map(of_column)
    }

    /// The pattern of the transpose, whose "rows" of a column are the columns of that row here.
    pub fn transposed(&self) -> Self {
        let starts = starts_of(self.row_count, self.rows.iter().copied());
        let rows = self.by_rows(&starts, |_, column| column);
        Self { row_count: self.shape().1, starts, rows }
    }

    /// An `item` for each entry, from its place among the values and its column, in the order of the
    /// transpose, whose columns have these `starts`.
    pub(super) fn by_rows<T: Copy + Default>(
        &self,
        starts: &[usize],
        item: impl Fn(usize, usize) -> T,
    ) -> Vec<T> {
        let mut ends = starts.to_vec();
        let mut items = vec![T::default(); self.rows.len()];
        self.entries().enumerate().for_each(|(place, (row, column))| {
            items[ends[row]] = item(place, column);
            ends[row] += 1;
        });
        items
    }
}
