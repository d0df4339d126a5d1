//! What features are called.

/// The names of the features of a data set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Names {
    pub(crate) listed: Vec<String>,
    /// The number of feature 0, for features that are not listed.
    pub(crate) first: usize,
}

impl Names {
    /// The name of feature `column`, counted from 0: its header, else its column number in a CSV
    /// file, else its index as the LIBSVM file writes it.
    pub fn get(&self, column: usize) -> String {
        let number = || column.saturating_add(self.first).to_string();
        self.listed.get(column).cloned().unwrap_or_else(number)
    }
}
