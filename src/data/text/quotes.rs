//! Quoted fields that run over several lines.

use super::line_reader::Line;
use crate::data::error::{Result, refuse};

/// Makes one line of each row that has a line break inside quotes.
pub(crate) struct Joiner {
    /// What a field may follow.
    separators: Vec<u8>,
    max_bytes: usize,
    pub joins: Joins,
}

/// The rows that were joined.
#[derive(Clone, Copy, Default)]
pub(crate) struct Joins {
    pub count: usize,
    /// The first and last line of the longest. Two stray quotes show as one very long row.
    pub longest: (u64, u64),
}

impl Joiner {
    pub fn new(separators: &[u8], max_bytes: usize) -> Self {
        let mut separators = separators.to_vec();
        if separators.contains(&b' ') {
            separators.push(b'\t');
        }
        Self { separators, max_bytes, joins: Joins::default() }
    }

    /// Whether a row goes on below its first line.
    pub fn is_open(&self, text: &[u8]) -> bool {
        !text.starts_with(b"# ") && self.ends_inside(text, false) == Some(true)
    }

    /// The row that starts with this line, with a space for each line break.
    pub fn complete(
        &mut self,
        mut row: Line,
        mut next_line: impl FnMut() -> Result<Option<Line>>,
    ) -> Result<Line> {
        if !self.is_open(&row.text) {
            return Ok(row);
        }
        while let Some(Line { number, text }) = next_line()? {
            row.text.try_reserve(text.len() + 1)?;
            row.text.push(b' ');
            row.text.extend(&text);
            match self.ends_inside(&text, true).filter(|_| row.text.len() <= self.max_bytes) {
                Some(true) => {}
                Some(false) => {
                    let Joins { count, longest } = &mut self.joins;
                    *count += 1;
                    if number - row.number > longest.1 - longest.0 {
                        *longest = (row.number, number);
                    }
                    return Ok(row);
                }
                None => break,
            }
        }
        refuse!(row.number => "a quote is not closed")
    }

    /// Whether a line that starts `inside` quotes, or not, ends inside them. It is `None` if text
    /// follows the quote that closes an earlier line's: that one was a stray, and would swallow rows.
    fn ends_inside(&self, line: &[u8], mut inside: bool) -> Option<bool> {
        let mut quotes = memchr::memchr_iter(b'"', line).peekable();
        let mut is_carried = inside;
        let is_edge = |byte: Option<&u8>| byte.is_none_or(|byte| self.separators.contains(byte));
        while let Some(at) = quotes.next() {
            if !inside {
                inside = is_edge(line[..at].last());
            } else if quotes.next_if_eq(&(at + 1)).is_none() {
                let rest = &line[at + 1..];
                if is_carried && !is_edge(rest.first()) && !is_edge(rest.trim_ascii().first()) {
                    return None;
                }
                inside = false;
                is_carried = false;
            }
        }
        Some(inside)
    }
}
