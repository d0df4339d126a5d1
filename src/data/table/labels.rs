//! The label column: numbers or words.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use crate::data::cell::number;
use crate::data::error::{Result, refuse};
use crate::data::strings::{composed, decode, quote};

/// Ordered with numbers first.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Label {
    /// Finite.
    Number(f64),
    Word(Arc<str>),
}

impl Label {
    pub fn number(value: f64) -> Self {
        // Adding zero turns -0 into 0.
        Self::Number(value + 0.0)
    }

    pub fn is_word(&self) -> bool {
        matches!(self, Self::Word(_))
    }

    /// The label that a user means by `text`.
    pub fn named(text: &str) -> Self {
        let text = text.trim();
        number::parse_either(text.as_bytes())
            .map_or_else(|| Self::Word(composed(text).into()), Self::number)
    }
}

impl Eq for Label {}

impl Ord for Label {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => a.total_cmp(b),
            (Self::Word(a), Self::Word(b)) => a.cmp(b),
            (Self::Number(_), Self::Word(_)) => Ordering::Less,
            (Self::Word(_), Self::Number(_)) => Ordering::Greater,
        }
    }
}

impl PartialOrd for Label {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(value) => value.fmt(f),
            Self::Word(word) => word.fmt(f),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Labels {
    pub rows: Vec<Label>,
    /// The line and text of the first label that is no number.
    pub first_word: Option<(u64, Arc<str>)>,
}

impl Labels {
    pub fn push(&mut self, label: Label) -> Result<()> {
        self.rows.try_reserve(1)?;
        self.rows.push(label);
        Ok(())
    }

    pub fn into_numbers(self) -> Result<Vec<f64>> {
        if let Some((line, word)) = self.first_word {
            refuse!(line => "the label {} is not a number", quote(&*word));
        }
        let numbers = self.rows.into_iter().filter_map(|label| match label {
            Label::Number(value) => Some(value),
            Label::Word(_) => None,
        });
        // The numbers take over the labels' room, which is twice what they need.
        let mut numbers = Vec::from_iter(numbers);
        numbers.shrink_to_fit();
        Ok(numbers)
    }

    /// The number of rows in each class.
    pub fn classes(&self) -> BTreeMap<&Label, usize> {
        let mut classes = BTreeMap::new();
        for label in &self.rows {
            *classes.entry(label).or_default() += 1;
        }
        classes
    }
}

/// Refuses a label that is no number, unless it is a word that can name a class.
pub(crate) fn check_word(text: &[u8]) -> Result<()> {
    let decoded = decode(text);
    let word = decoded.trim();
    if number::is_missing(word.as_bytes()) {
        return Err(number::not_a_number(word.as_bytes()));
    } else if word.contains(char::is_control) {
        refuse!("the label {} holds a control character", quote(word));
    }
    Ok(())
}
