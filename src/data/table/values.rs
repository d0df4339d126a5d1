//! From the cells as they are written to the values that are meant.

use std::collections::BTreeSet;

use super::cells::Cells;
use super::input::Input;
use super::interpret::Column;
use super::labels::{Labels, check_word};
use super::notes::Notes;
use super::totals;
use crate::data::error::{Result, refuse};
use crate::data::options::Reader;
use crate::data::strings::quote;

/// Reads numbers in other spellings, dates and gaps, and leaves out the rows that are no samples. The
/// columns of `cells` are the `features` and then the `label`.
pub(crate) fn settle(
    cells: &mut Cells,
    features: &mut [Input],
    label: &mut Input,
    options: &Reader,
    notes: &mut Notes,
) -> Result<()> {
    let label_at = features.len();
    if options.mixed {
        refuse_second_header(cells)?;
    }
    // A total's name in a column of dates or numbers is no typo, if the other numbers bear it out.
    let mut total_lines = remove_totals(cells, options);

    let mut unlabelled = Vec::new();
    if cells.has_words(label_at) && holds_amounts(cells, label_at) {
        let mut column = Column { cells, at: label_at, name: &label.name, notes };
        label.reading = column.interpret_label()?;
        let rows = cells.column(label_at).enumerate();
        unlabelled.extend(rows.filter(|(_, value)| value.is_none()).map(|(row, _)| row));
    }
    if let Some(&row) = unlabelled.first().filter(|_| !options.mixed) {
        refuse!(cells.lines.of(row) => "the label is missing");
    }
    cells.remove_rows(&unlabelled);
    notes.add(
        "rows left out, as they have no label",
        &label.name,
        cells.skipped + unlabelled.len(),
    );
    if cells.rows() == 0 {
        refuse!("the label column {} is empty; choose another with --label", quote(&label.name));
    }

    let had_words = cells.words.iter().any(|words| !words.is_empty());
    for (at, input) in features.iter_mut().enumerate().filter(|(_, input)| !input.is_categorical) {
        input.reading =
            Column { cells, at, name: &input.name, notes }.interpret(options.date_order)?;
    }
    if had_words {
        total_lines.extend(remove_totals(cells, options));
    }
    total_lines.sort_unstable();
    for line in total_lines {
        notes.mention("left out as totals of the other rows", format!("line {line}"));
    }
    if let [row] = cells.named_totals[..]
        && row + 1 == cells.rows()
        && !options.keeps_totals
    {
        let line = format!("line {}", cells.lines.of(row));
        notes.mention("fitted, as it is called a total but is not that of the other rows", line);
    }

    let columns = features.iter().chain([&*label]).enumerate();
    for (at, input) in columns.filter(|(_, input)| options.mixed && !input.is_categorical) {
        let changed = cells.unify_case(at, &[]);
        notes.add("words that differ only in case became one", &input.name, changed);
    }
    Ok(())
}

/// Returns the lines of the rows that it has removed.
fn remove_totals(cells: &mut Cells, options: &Reader) -> Vec<u64> {
    let rows = if options.keeps_totals { Vec::new() } else { totals::find(cells) };
    let lines = rows.iter().map(|&row| cells.lines.of(row)).collect();
    cells.remove_rows(&rows);
    lines
}

/// Two values are two classes, whatever they are.
fn holds_amounts(cells: &Cells, at: usize) -> bool {
    let mut values = BTreeSet::new();
    cells.column(at).any(|value| values.insert(value) && values.len() > 2)
}

/// Refuses a first row that has no number, and has the only word of some column of numbers.
fn refuse_second_header(cells: &Cells) -> Result<()> {
    let is_above_numbers = |at: usize| {
        matches!(&cells.words[at][..], [word] if word.row == 0 && word.is_plain())
            && cells.numbers_in(at).nth(1).is_some()
    };
    let has_no_number = cells.numbers.iter().take(cells.width()).all(|number| number.is_nan());
    if has_no_number && (0..cells.width()).any(is_above_numbers) {
        let line = cells.lines.of(0);
        refuse!(line => "this looks like a second header or a row of units, as it has words above \
            columns of numbers; delete this line, and the one above it gives the names");
    }
    Ok(())
}

/// The labels in a column of `cells` that has no gap.
pub(crate) fn read_labels(cells: &Cells, at: usize) -> Result<Labels> {
    let words = &cells.words[at];
    for word in words {
        check_word(word.text.as_bytes()).map_err(|refusal| refusal.at(cells.lines.of(word.row)))?;
    }
    let first_word = words.first().map(|word| (cells.lines.of(word.row), word.text.clone()));
    let mut rows = Vec::new();
    rows.try_reserve_exact(cells.rows())?;
    rows.extend(cells.column(at).flatten());
    Ok(Labels { rows, first_word })
}
