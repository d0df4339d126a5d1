//! The cells of a CSV file as they are written: numbers, words and gaps.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::gap_marks::GapMarks;
use super::input::Input;
use super::kept::Kept;
use super::labels::Label;
use super::line_numbers::LineNumbers;
use super::notes::Notes;
use super::total_names;
use crate::data::cell::Cell;
use crate::data::cell::number::DecimalMark;
use crate::data::cell::number::{is_gap, not_a_number};
use crate::data::delimited::{Delimited, Row};
use crate::data::error::{Refusal, Result};
use crate::data::strings::{caseless, composed, decode, quote};
use crate::data::text::quotes::Joins;

/// A cell that is neither a plain number nor a gap.
#[derive(Clone)]
pub(crate) struct Word {
    pub row: usize,
    pub text: Arc<str>,
}

impl Word {
    /// Whether it is no spelling of a number, a date or a gap.
    pub fn is_plain(&self) -> bool {
        matches!(Cell::of(&self.text), Cell::Word)
    }
}

/// Some columns of a file.
pub(crate) struct Cells {
    /// Row after row, with NaN for a word or a gap.
    pub numbers: Vec<f64>,
    /// Those of each column.
    pub words: Vec<Vec<Word>>,
    pub kept: Kept,
    pub lines: LineNumbers,
    /// The rows that call themselves totals, in rising order.
    pub named_totals: Vec<usize>,
    /// The rows that were left out for a gap.
    pub skipped: usize,
    /// The rows with a line break inside quotes.
    pub joins: Joins,
    pub separator: u8,
    /// The decimal mark, if an option or a plain number has settled it.
    pub mark: Option<DecimalMark>,
}

/// What to read of a file.
pub(crate) struct Request<'a> {
    pub wanted: &'a [Input],
    /// The columns to keep as text.
    pub kept: &'a [Input],
    /// The position of a column in which a gap leaves the row out.
    pub required: Option<usize>,
    /// Whether a row of nothing but separators counts, as it must where each row gets a prediction.
    pub keeps_empty_rows: bool,
    /// The user's own marks of a gap.
    pub gap_marks: &'a GapMarks,
    /// It may refuse a cell that is no plain number, given its column's position and the rows so far.
    pub check: &'a dyn Fn(&Row, usize, usize) -> Result<()>,
}

impl Cells {
    pub fn read(file: Delimited, request: &Request, notes: &mut Notes) -> Result<Self> {
        let names = request.kept.iter().map(|input| input.name.clone()).collect();
        let mut cells = Self {
            numbers: Vec::new(),
            words: vec![Vec::new(); request.wanted.len()],
            kept: Kept { names, cells: Vec::new() },
            lines: LineNumbers::default(),
            named_totals: Vec::new(),
            skipped: 0,
            joins: Joins::default(),
            separator: file.separator,
            mark: None,
        };
        let mut known = HashSet::new();
        cells.joins = file.for_each(|row| {
            if row.repeats_header() {
                notes.mention("left out as the header again", format!("line {}", row.line));
                return Ok(());
            } else if let Some(label) = request.required
                && (request.gap_marks.has(row, label, false)? || is_gap(row.text(label)))
            {
                cells.skipped += 1;
                return Ok(());
            }
            for _ in (0..row.empty_above).filter(|_| request.keeps_empty_rows) {
                cells.push_empty_row(row.line)?;
            }
            cells.push_row(row, request, &mut known)
        })?;
        Ok(cells)
    }

    fn push_empty_row(&mut self, line: u64) -> Result<()> {
        self.numbers.try_reserve(self.width())?;
        self.numbers.extend(std::iter::repeat_n(f64::NAN, self.width()));
        self.kept.cells.extend(self.kept.names.iter().map(|_| String::new()));
        self.lines.push(line);
        Ok(())
    }

    /// Equal words share the text that `known` has.
    fn push_row(
        &mut self,
        row: &mut Row,
        request: &Request,
        known: &mut HashSet<Arc<str>>,
    ) -> Result<()> {
        let index = self.rows();
        self.numbers.try_reserve(self.width())?;
        for (input, words) in request.wanted.iter().zip(&mut self.words) {
            let column = input.position;
            let is_marked = request.gap_marks.has(row, column, input.is_categorical)?;
            let number = match input.is_categorical {
                _ if is_marked => None,
                true => plain_integer(row.text(column)),
                false => row.try_number(column)?,
            };
            self.numbers.push(number.unwrap_or(f64::NAN));
            if number.is_some() {
                continue;
            }
            (request.check)(row, column, index)?;
            if !(is_marked || is_gap(row.text(column))) {
                words.try_reserve(1)?;
                words.push(Word {
                    row: index,
                    text: shared(&composed(decode(row.text(column)).trim()), known)?,
                });
            }
        }
        self.kept.cells.try_reserve(request.kept.len())?;
        for input in request.kept {
            self.kept.cells.push(decode(row.text(input.position)).into_owned());
        }
        if total_names::is_named(row) {
            self.named_totals.push(index);
        }
        self.mark = row.decimal_mark();
        self.lines.push(row.line);
        Ok(())
    }

    pub fn rows(&self) -> usize {
        self.lines.rows()
    }

    pub fn width(&self) -> usize {
        self.words.len()
    }

    /// The rows that have a number in a column, and those numbers.
    pub fn numbers_in(&self, at: usize) -> impl Iterator<Item = (usize, f64)> {
        let column = self.numbers.iter().copied().skip(at).step_by(self.width());
        column.enumerate().filter(|(_, number)| !number.is_nan())
    }

    /// The values of a column, with `None` for a gap.
    pub fn column(&self, at: usize) -> impl Iterator<Item = Option<Label>> {
        let mut words = self.words[at].iter().peekable();
        let numbers = self.numbers.iter().skip(at).step_by(self.width());
        numbers.enumerate().map(move |(row, &number)| match words.next_if(|word| word.row == row) {
            Some(word) => Some(Label::Word(word.text.clone())),
            None => (!number.is_nan()).then(|| Label::number(number)),
        })
    }

    /// How many cells of each column hold no number.
    pub fn non_numbers(&self) -> Vec<usize> {
        let mut counts = vec![0; self.width()];
        for row in self.numbers.chunks(self.width()) {
            for (count, number) in counts.iter_mut().zip(row) {
                *count += usize::from(number.is_nan());
            }
        }
        counts
    }

    /// Leaves out the `rows`, which are in rising order.
    pub fn remove_rows(&mut self, rows: &[usize]) {
        if rows.is_empty() {
            return;
        }
        let stays = |row: usize| rows.binary_search(&row).is_err();
        let width = self.width();
        let mut lines = LineNumbers::default();
        for row in (0..self.rows()).filter(|&row| stays(row)) {
            self.numbers.copy_within(row * width..(row + 1) * width, lines.rows() * width);
            lines.push(self.lines.of(row));
        }
        self.numbers.truncate(lines.rows() * width);
        self.lines = lines;
        self.kept.retain_rows(stays);

        let renumber = |row: &mut usize| match rows.binary_search(row) {
            Ok(_) => false,
            Err(removed_above) => {
                *row -= removed_above;
                true
            }
        };
        self.named_totals.retain_mut(renumber);
        for words in &mut self.words {
            words.retain_mut(|word| renumber(&mut word.row));
        }
    }

    /// Spells each word of a column as the first of the `models` and the column's words that differs
    /// from it only in case. It returns how many cells have changed.
    pub fn unify_case(&mut self, at: usize, models: &[Arc<str>]) -> usize {
        let mut first_spellings = HashMap::new();
        let mut spellings: HashMap<Arc<str>, Arc<str>> = HashMap::new();
        for model in models {
            first_spellings.entry(caseless(model)).or_insert(model.clone());
            spellings.insert(model.clone(), model.clone());
        }
        let mut changed = 0;
        for Word { text, .. } in &mut self.words[at] {
            let first = || first_spellings.entry(caseless(text)).or_insert(text.clone()).clone();
            let spelling = spellings.entry(text.clone()).or_insert_with(first);
            if spelling != text {
                *text = spelling.clone();
                changed += 1;
            }
        }
        changed
    }

    /// Whether the first row has a word in this column, and if so, whether it comes only there.
    pub fn starts_with_lone_word(&self, at: usize) -> Option<bool> {
        let (first, rest) = self.words[at].split_first().filter(|(first, _)| first.row == 0)?;
        Some(rest.iter().all(|word| word.text != first.text))
    }

    pub fn has_words(&self, at: usize) -> bool {
        !self.words[at].is_empty()
    }

    /// The refusal of the first word in a column that should hold numbers, if there is one.
    pub fn stray_word(&self, at: usize, name: &str) -> Option<Refusal> {
        let Word { row, text } = self.words[at].first()?;
        let place = format!(", in the column {}, which holds numbers", quote(name));
        Some(not_a_number(text.as_bytes()).and(&place).at(self.lines.of(*row)))
    }
}

fn shared(text: &str, known: &mut HashSet<Arc<str>>) -> Result<Arc<str>> {
    if let Some(word) = known.get(text) {
        return Ok(word.clone());
    }
    let word = Arc::<str>::from(text);
    known.try_reserve(1)?;
    known.insert(word.clone());
    Ok(word)
}

/// The number of a code that prints as it was written. Others, such as `007` and `7.0`, stay words.
fn plain_integer(text: &[u8]) -> Option<f64> {
    let number: i32 = std::str::from_utf8(text).ok()?.parse().ok()?;
    (number.to_string().as_bytes() == text).then_some(number.into())
}
