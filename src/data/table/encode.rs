//! From the values of the cells to a matrix of features.

use ndarray::Array2;

use super::cells::Cells;
use super::input::Input;
use super::labels::Label;
use super::notes::Notes;
use crate::data::error::{Refusal, Result};
use crate::data::strings::quote;
use crate::data::text::quotes::Joins;
use crate::features::{Features, SparseRows};

/// The indicators that a column of words becomes.
struct Indicators {
    count: usize,
    /// The one that each row sets, which is none for an unseen word.
    of_rows: Vec<Option<usize>>,
}

/// The features that `inputs` make of the columns at the rising `places` in `cells`. They are
/// sparse if there are indicators.
pub(crate) fn encode(
    cells: Cells,
    places: &[usize],
    inputs: &[Input],
    notes: &mut Notes,
) -> Result<Features> {
    if let Joins { count: count @ 1.., longest: (first, last) } = cells.joins {
        let item = format!("{count}, the longest on lines {first} to {last}");
        notes.mention("rows with a line break inside quotes", item);
    }
    let gaps = cells.non_numbers();
    let mut indicators = Vec::new();
    for (&at, Input { name, levels, .. }) in places.iter().zip(inputs) {
        if let Some(levels) = levels {
            indicators.push(Some(Indicators::of(cells.column(at), levels, name, notes)));
        } else if let Some(refusal) = cells.stray_word(at, name) {
            return Err(refusal);
        } else {
            notes.add("missing numbers are filled with the mean", name, gaps[at]);
            indicators.push(None);
        }
    }
    if indicators.iter().all(Option::is_none) {
        dense(cells, places)
    } else {
        Ok(sparse(&cells, places, &indicators).into())
    }
}

impl Indicators {
    fn of(
        column: impl Iterator<Item = Option<Label>>,
        levels: &[Option<Label>],
        name: &str,
        notes: &mut Notes,
    ) -> Self {
        let mut of_rows = Vec::new();
        let mut first_unseen = None;
        for value in column {
            let level = levels.binary_search(&value).ok();
            if level.is_none() {
                first_unseen.get_or_insert(value);
            }
            of_rows.push(level);
        }
        if let Some(first) = first_unseen {
            let first = first.map_or("a gap".into(), |word| quote(word.to_string()));
            let count = of_rows.iter().filter(|level| level.is_none()).count();
            let item = format!("{} ({count}, first {first})", quote(name));
            notes.mention("unseen words set no indicator", item);
        }
        Self { count: levels.len(), of_rows }
    }
}

/// It moves the numbers in place, so that a large file is never held twice.
fn dense(cells: Cells, places: &[usize]) -> Result<Features> {
    let rows = cells.rows();
    let width = cells.width();
    let mut numbers = cells.numbers;
    for row in 0..rows {
        for (to, &from) in places.iter().enumerate() {
            numbers[row * places.len() + to] = numbers[row * width + from];
        }
    }
    numbers.truncate(rows * places.len());
    numbers.shrink_to_fit();
    let dense = Array2::from_shape_vec((rows, places.len()), numbers);
    Ok(dense.map_err(|error| Refusal::new(error.to_string()))?.into())
}

fn sparse(cells: &Cells, places: &[usize], indicators: &[Option<Indicators>]) -> SparseRows {
    let width = |column: &Option<Indicators>| column.as_ref().map_or(1, |column| column.count);
    let mut sparse = SparseRows::empty(indicators.iter().map(width).sum());
    for (row, numbers) in cells.numbers.chunks(cells.width()).enumerate() {
        let mut first = 0;
        for (&at, column) in places.iter().zip(indicators) {
            match column {
                Some(column) => {
                    if let Some(level) = column.of_rows[row] {
                        sparse.push(first + level, 1.0);
                    }
                }
                None if numbers[at] != 0.0 => sparse.push(first, numbers[at]),
                None => {}
            }
            first += width(column);
        }
        sparse.end_row();
    }
    sparse
}
