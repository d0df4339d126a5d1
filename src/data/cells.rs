//! The cells of a CSV file as they are written: numbers, words and gaps.

use std::collections::HashSet;
use std::sync::Arc;

use super::delimited::Delimited;
use super::error::{Refusal, Result};
use super::labels::Label;
use super::number::{is_gap, not_a_number};
use super::quotes::Joins;
use super::schema::Input;
use super::text::{decode, quote};

/// Some columns of a file.
pub(super) struct Cells {
    /// Row after row, with NaN for a word or a gap.
    pub numbers: Vec<f64>,
    /// For each column, its words and their rows.
    words: Vec<Vec<(usize, Arc<str>)>>,
    /// The line of each row.
    pub lines: Vec<u64>,
    /// The rows that were left out for a gap.
    pub skipped: usize,
    /// The rows with a line break inside quotes.
    pub joins: Joins,
}

impl Cells {
    /// Reads the `wanted` columns, of the rows that have no gap in the `required` one.
    pub fn read(file: Delimited, wanted: &[Input], required: Option<usize>) -> Result<Self> {
        let (words, joins) = (vec![Vec::new(); wanted.len()], Joins::default());
        let mut cells = Self { numbers: Vec::new(), words, lines: Vec::new(), skipped: 0, joins };
        let mut known = HashSet::<Arc<str>>::new();
        cells.joins = file.for_each(|row| {
            if required.is_some_and(|column| is_gap(row.text(column))) {
                cells.skipped += 1;
                return Ok(());
            }
            // Where every row gets a prediction, one of nothing but gaps must keep its place.
            let empty = if required.is_none() { row.empty_above } else { 0 };
            cells.numbers.try_reserve((empty + 1) * wanted.len())?;
            cells.numbers.extend(std::iter::repeat_n(f64::NAN, empty * wanted.len()));
            cells.lines.extend(std::iter::repeat_n(row.line, empty));
            for (input, words) in wanted.iter().zip(&mut cells.words) {
                let column = input.position;
                let number = match input.is_categorical {
                    true => plain_integer(row.text(column)),
                    false => row.try_number(column)?,
                };
                cells.numbers.push(number.unwrap_or(f64::NAN));
                if number.is_none() && !is_gap(row.text(column)) {
                    let text = decode(row.text(column));
                    let word =
                        known.get(text.trim()).cloned().unwrap_or_else(|| text.trim().into());
                    known.try_reserve(1)?;
                    known.insert(word.clone());
                    words.try_reserve(1)?;
                    words.push((cells.lines.len(), word));
                }
            }
            cells.lines.push(row.line);
            Ok(())
        })?;
        Ok(cells)
    }

    pub fn width(&self) -> usize {
        self.words.len()
    }

    /// The values of a column, with `None` for a gap.
    pub fn column(&self, at: usize) -> Vec<Option<Label>> {
        let numbers = self.numbers.iter().skip(at).step_by(self.width());
        let mut values = Vec::from_iter(
            numbers.map(|&number| (!number.is_nan()).then(|| Label::number(number))),
        );
        self.words[at]
            .iter()
            .for_each(|(row, word)| values[*row] = Some(Label::Word(word.clone())));
        values
    }

    /// How many cells of each column hold no number.
    pub fn non_numbers(&self) -> Vec<usize> {
        let mut counts = vec![0; self.width()];
        for row in self.numbers.chunks(self.width()) {
            counts
                .iter_mut()
                .zip(row)
                .for_each(|(count, number)| *count += usize::from(number.is_nan()));
        }
        counts
    }

    /// Whether the first row has a word in this column, and if so, whether it comes only there.
    pub fn starts_with_lone_word(&self, at: usize) -> Option<bool> {
        let ((_, first), rest) = self.words[at].split_first().filter(|(first, _)| first.0 == 0)?;
        Some(rest.iter().all(|(_, word)| word != first))
    }

    pub fn has_words(&self, at: usize) -> bool {
        !self.words[at].is_empty()
    }

    /// The refusal of the first word in a column that should hold numbers, if there is one.
    pub fn stray_word(&self, at: usize, name: &str) -> Option<Refusal> {
        let (row, word) = self.words[at].first()?;
        let place = format!(", in the column {}, which holds numbers", quote(name));
        Some(not_a_number(word.as_bytes()).and(&place).at(self.lines[*row]))
    }
}

/// The number of a code that prints as it was written. Others, such as `007` and `7.0`, stay words.
fn plain_integer(text: &[u8]) -> Option<f64> {
    let number: i32 = std::str::from_utf8(text).ok()?.parse().ok()?;
    (number.to_string().as_bytes() == text).then_some(number.into())
}
