//! The user's own marks of a gap. A word counts by its text, and a number by its value.

use super::notes::Notes;
use crate::data::cell::Cell;
use crate::data::cell::number::{DecimalMark, parse_either, parse_with};
use crate::data::delimited::Row;
use crate::data::error::Result;
use crate::data::strings::{composed, decode, quote};

struct Mark {
    text: String,
    /// With a decimal point and with a decimal comma, which differ for such as `9,999`.
    values: [Option<f64>; 2],
    has_matched: std::cell::Cell<bool>,
}

pub(crate) struct GapMarks(Vec<Mark>);

impl GapMarks {
    pub fn new(texts: &[String]) -> Self {
        let mark = |text: &String| Mark {
            text: composed(text).into_owned(),
            values: [DecimalMark::Point, DecimalMark::Comma]
                .map(|mark| parse_with(text.as_bytes(), mark).or(parse_either(text.as_bytes()))),
            has_matched: false.into(),
        };
        Self(texts.iter().map(mark).collect())
    }

    /// Whether a cell is a mark. One that `is_code` counts only as it is written.
    #[inline]
    pub fn has(&self, row: &mut Row, column: usize, is_code: bool) -> Result<bool> {
        if self.0.is_empty() {
            return Ok(false);
        }
        let mut found = self.0.iter().find(|mark| mark.text == composed(&decode(row.text(column))));
        if found.is_none() && !is_code && self.0.iter().any(|mark| mark.values[0].is_some()) {
            let value =
                row.try_number(column)?.or_else(|| match Cell::of(&decode(row.text(column))) {
                    Cell::Number(spelled) => {
                        spelled.value(row.decimal_mark().unwrap_or(DecimalMark::Point))
                    }
                    _ => None,
                });
            let reading = usize::from(row.decimal_mark() == Some(DecimalMark::Comma));
            found = self.0.iter().find(|mark| value.is_some() && mark.values[reading] == value);
        }
        Ok(found.inspect(|mark| mark.has_matched.set(true)).is_some())
    }

    pub fn note_unused(&self, notes: &mut Notes) {
        for mark in self.0.iter().filter(|mark| !mark.has_matched.get()) {
            notes.mention("no cell matches --missing", quote(&mark.text));
        }
    }
}
