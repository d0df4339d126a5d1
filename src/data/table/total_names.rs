//! The names by which spreadsheets mark a row of totals.

use crate::data::delimited::Row;

/// The words that name such a row, in the languages that spreadsheets most often have.
const NAMES: [&str; 14] = [
    "total",
    "totals",
    "subtotal",
    "sum",
    "average",
    "avg",
    "mean",
    "summe",
    "gesamt",
    "gesamtergebnis",
    "somme",
    "totale",
    "totaal",
    "suma",
];
/// The name stands in one of so many columns at the left, and has at most so many bytes.
const NAME_COLUMNS: usize = 2;
const LONGEST_NAME: usize = 40;

/// Whether a row calls itself a total.
pub(crate) fn is_named(row: &Row) -> bool {
    let is_name = |word: &[u8]| NAMES.iter().any(|name| word.eq_ignore_ascii_case(name.as_bytes()));
    (0..NAME_COLUMNS).map(|column| row.text(column)).any(|text| {
        text.last().is_some_and(|last| !last.is_ascii_digit())
            && text.len() <= LONGEST_NAME
            && text.split(|byte| !byte.is_ascii_alphabetic()).any(is_name)
    })
}
