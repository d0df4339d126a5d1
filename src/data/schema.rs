//! How the columns of a file became features, so that other rows can go the same way.

use ndarray::Array2;

use super::cells::Cells;
use super::delimited::Delimited;
use super::error::{Refusal, Result};
use super::interpret::Reading;
use super::labels::Label;
use super::quotes::Joins;
use super::text::{list, quote};
use super::{DecimalMark, Features, Names, SparseRows};

/// The columns of a [`Dataset`](super::Dataset), for [`Reader::new_rows`](super::Reader::new_rows).
#[derive(Clone, Debug)]
pub struct Schema {
    pub(super) label: String,
    pub(super) form: Form,
}

#[derive(Clone, Debug)]
pub(super) enum Form {
    Libsvm { first: usize, columns: usize },
    Csv { style: Style, label: Input, inputs: Vec<Input>, kept: Vec<Input> },
}

/// How a CSV file was written.
#[derive(Clone, Copy, Debug)]
pub(super) struct Style {
    pub separator: u8,
    pub mark: Option<DecimalMark>,
    pub has_header: bool,
    pub width: usize,
}

impl Style {
    pub fn of(&Delimited { ref layout, separator, mark, .. }: &Delimited) -> Self {
        Self { separator, mark, has_header: !layout.header.is_empty(), width: layout.width }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Input {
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

impl Schema {
    /// The label column's name, or else its number from 1. A LIBSVM file's is `label`.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// What the features are called.
    pub fn names(&self) -> Names {
        let inputs = match &self.form {
            &Form::Libsvm { first, .. } => return Names { listed: Vec::new(), first },
            Form::Csv { inputs, .. } => inputs,
        };
        let names = inputs.iter().flat_map(|Input { name, levels, .. }| {
            let indicator = |level: &Option<Label>| match level {
                Some(level) => format!("{name}={level}"),
                None => format!("{name}=(missing)"),
            };
            levels
                .as_ref()
                .map_or_else(|| vec![name.clone()], |levels| levels.iter().map(indicator).collect())
        });
        Names { listed: names.collect(), first: 1 }
    }
}

pub(super) const DROPPED: &str = "left out by --drop";

/// What was done, and to which columns.
#[derive(Default)]
pub(super) struct Notes(Vec<(&'static str, Vec<String>)>);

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

/// The features that `inputs` make of the columns at the rising `places` in `cells`. They are
/// sparse if there are indicators.
pub(super) fn encode(
    cells: Cells,
    places: &[usize],
    inputs: &[Input],
    notes: &mut Notes,
) -> Result<Features> {
    let (rows, width, gaps) = (cells.rows(), cells.width(), cells.non_numbers());
    if let Joins { count: count @ 1.., longest: (first, last) } = cells.joins {
        let item = format!("{count}, the longest on lines {first} to {last}");
        notes.mention("rows with a line break inside quotes", item);
    }
    let mut indicators = Vec::new();
    for (&at, Input { name, levels, .. }) in places.iter().zip(inputs) {
        indicators.push(match levels {
            Some(levels) => {
                let column = Vec::from_iter(cells.column(at));
                let found =
                    Vec::from_iter(column.iter().map(|value| levels.binary_search(value).ok()));
                let unseen = || column.iter().zip(&found).filter(|(_, level)| level.is_none());
                if let Some((first, _)) = unseen().next() {
                    let first =
                        first.as_ref().map_or("a gap".into(), |word| quote(word.to_string()));
                    let item = format!("{} ({}, first {first})", quote(name), unseen().count());
                    notes.mention("unseen words set no indicator", item);
                }
                Some((found, levels.len()))
            }
            None => {
                cells.stray_word(at, name).map_or(Ok(()), Err)?;
                notes.add("missing numbers are filled with the mean", name, gaps[at]);
                None
            }
        });
    }

    let mut numbers = cells.numbers;
    if indicators.iter().all(Option::is_none) {
        for row in 0..rows {
            for (to, &from) in places.iter().enumerate() {
                numbers[row * places.len() + to] = numbers[row * width + from];
            }
        }
        numbers.truncate(rows * places.len());
        numbers.shrink_to_fit();
        let dense = Array2::from_shape_vec((rows, places.len()), numbers);
        return Ok(dense.map_err(|error| Refusal::new(error.to_string()))?.into());
    }
    let mut sparse = SparseRows::empty(0);
    for (row, numbers) in numbers.chunks(width).enumerate() {
        sparse.columns = 0;
        for (&at, indicators) in places.iter().zip(&indicators) {
            let (offset, value, count) = match indicators {
                Some((found, count)) => (found[row], 1.0, *count),
                None => ((numbers[at] != 0.0).then_some(0), numbers[at], 1),
            };
            offset.into_iter().for_each(|offset| sparse.push(sparse.columns + offset, value));
            sparse.columns += count;
        }
        sparse.end_row();
    }
    Ok(sparse.into())
}
