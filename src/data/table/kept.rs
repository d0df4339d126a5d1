//! Columns that are kept as text beside the features.

/// The cells of the columns that [`Reader::keep`](crate::data::Reader::keep) names, as they are written.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Kept {
    pub(crate) names: Vec<String>,
    /// Row after row.
    pub(crate) cells: Vec<String>,
}

impl Kept {
    /// The names of the columns.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The cells of one row, counted as the features' rows are. Past the last row there are none.
    pub fn row(&self, row: usize) -> &[String] {
        self.cells.chunks(self.names.len().max(1)).nth(row).unwrap_or_default()
    }

    pub(crate) fn retain_rows(&mut self, keep: impl Fn(usize) -> bool) {
        let mut indices = 0..;
        self.cells.retain(|_| indices.next().is_some_and(|index| keep(index / self.names.len())));
    }
}
