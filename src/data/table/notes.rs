//! What the reader tells the user about a file.

use crate::data::strings::{list, quote};

pub(crate) const DROPPED: &str = "left out by --drop";

/// What was done, and to which columns.
#[derive(Default)]
pub(crate) struct Notes(Vec<(&'static str, Vec<String>)>);

impl Notes {
    /// A `count` of 0 is no news.
    pub fn add(&mut self, what: &'static str, column: &str, count: usize) {
        if count > 0 {
            self.mention(what, format!("{} ({count})", quote(column)));
        }
    }

    pub fn mention(&mut self, what: &'static str, item: String) {
        match self.0.iter_mut().find(|note| note.0 == what) {
            Some(note) => note.1.push(item),
            None => self.0.push((what, vec![item])),
        }
    }

    pub fn lines(&self) -> Vec<String> {
        self.0
            .iter()
            .map(|(what, items)| format!("{what}: {}", list(items.iter().cloned())))
            .collect()
    }
}
