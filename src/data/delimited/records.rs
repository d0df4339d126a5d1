//! The first lines of a table, cut into fields so that its layout can be told.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::fields::{Fields, Splitter};
use crate::data::cell::number::{is_missing, parse, parse_either};
use crate::data::error::Result;
use crate::data::strings::decode;
use crate::data::text::line_reader::Line;

/// A line of the head with at least one field, or several lines if a quoted name spans them.
pub(super) struct Record<'a> {
    pub line: &'a Line,
    pub last_line: u64,
    pub is_comment: bool,
    pub fields: Fields,
}

impl Record<'_> {
    pub fn holds(&self, name: &str) -> bool {
        self.fields.filled().any(|field| decode(field) == name)
    }

    pub fn has_number(&self) -> bool {
        self.fields.filled().any(|field| parse_either(field).is_some())
    }
}

pub(super) fn records<'a>(head: &'a [Line], splitter: &mut Splitter) -> Result<Vec<Record<'a>>> {
    let mut records = Vec::new();
    let mut lines = head.iter().peekable();
    while let Some(line) = lines.next() {
        let comment = line.text.strip_prefix(b"# ");
        let mut text = comment.unwrap_or(&line.text).to_vec();
        let mut fields = Fields::default();
        let mut last_line = line.number;
        while let Err(refusal) = splitter.split(&text, &mut fields) {
            match lines.next_if(|next| comment.is_none() && surplus_of_numbers(&next.text) < 0) {
                Some(next) => {
                    text.extend([b" ", &next.text[..]].concat());
                    last_line = next.number;
                }
                None if comment.is_some() => text.clear(),
                None => return Err(refusal.at(line.number)),
            }
        }
        if fields.width() > 0 {
            records.push(Record { line, last_line, is_comment: comment.is_some(), fields });
        }
    }
    Ok(records)
}

/// The commonest width among rows with numbers, then among all rows, then the earliest.
pub(super) fn usual_width(records: &[Record]) -> Option<usize> {
    let mut tallies = HashMap::new();
    for (position, record) in records.iter().enumerate().filter(|(_, record)| !record.is_comment) {
        let first = WidthTally { with_numbers: 0, all: 0, first_position: Reverse(position) };
        let tally = tallies.entry(record.fields.width()).or_insert(first);
        tally.with_numbers += usize::from(record.has_number());
        tally.all += 1;
    }
    tallies.into_iter().max_by_key(|&(_, tally)| tally).map(|(width, _)| width)
}

/// The rows of one width. The fields are compared in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct WidthTally {
    with_numbers: usize,
    all: usize,
    first_position: Reverse<usize>,
}

/// Values minus words, whatever separates them.
pub(super) fn surplus_of_numbers(text: &[u8]) -> isize {
    let tokens = text.split(|byte| b"\t;,| \"".contains(byte)).filter(|token| !token.is_empty());
    tokens.map(|token| if parse(token).is_some() || is_missing(token) { 1 } else { -1 }).sum()
}
