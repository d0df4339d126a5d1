//! The rows and columns of a picture or a matrix whose entries are in a vector, row after row.

use crate::Vector;
use crate::base::check::{at_least_one, invalid};
use argmin::core::Error;

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Shape {
    pub rows: usize,
    pub columns: usize,
}

impl Shape {
    pub fn new(rows: usize, columns: usize) -> Result<Self, Error> {
        Ok(Self { rows: at_least_one("rows", rows)?, columns: at_least_one("columns", columns)? })
    }

    pub fn fits<F: 'static>(self, x: &impl Vector<F>) -> bool {
        self.rows.checked_mul(self.columns) == Some(x.entries().count())
    }

    pub fn check<F: 'static>(self, x: &impl Vector<F>) -> Result<(), Error> {
        if self.fits(x) {
            return Ok(());
        }
        let (Self { rows, columns }, entries) = (self, x.entries().count());
        Err(invalid(format!(
            "the penalty has {rows} rows and {columns} columns, but x has {entries} entries"
        )))
    }
}
