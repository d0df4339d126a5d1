//! One column of a file, and how it is read.

use super::labels::Label;
use crate::data::cell::Unit;
use crate::data::cell::date::DateOrder;

#[derive(Clone, Debug)]
pub(crate) struct Input {
    pub name: String,
    /// Among the file's columns, from 0.
    pub position: usize,
    /// Whether the user has said that every value is a word.
    pub is_categorical: bool,
    pub reading: Reading,
    /// For a column of words, the value of each indicator, in rising order. `None` is a gap.
    pub levels: Option<Vec<Option<Label>>>,
}

impl Input {
    pub fn new(name: String, position: usize) -> Self {
        Self { name, position, is_categorical: false, reading: Reading::Plain, levels: None }
    }
}

/// How the numbers of a column were written.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Reading {
    #[default]
    Plain,
    WithUnit(Unit),
    /// With the order, if any date depended on it.
    Dates(Option<DateOrder>),
}
