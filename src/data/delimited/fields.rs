//! One line cut into fields.

use std::ops::Range;

use csv_core::{ReadFieldResult, ReaderBuilder};

use crate::data::error::{Result, refuse};

/// A field costs about this much memory, far more than the one byte that it may take of a line.
const BYTES_PER_FIELD: usize = 64;
/// A low limit on a line's length need not lower that on its fields.
const LEAST_FIELD_LIMIT: usize = 1 << 20;

/// The fields of a line, trimmed and unquoted.
#[derive(Default)]
pub(super) struct Fields {
    text: Vec<u8>,
    ranges: Vec<Range<usize>>,
}

impl Fields {
    pub fn len(&self) -> usize {
        self.ranges.len()
    }

    /// The number of fields without the empty ones that spreadsheets pad a row with.
    pub fn width(&self) -> usize {
        (0..self.len()).rfind(|&column| !self.get(column).is_empty()).map_or(0, |last| last + 1)
    }

    /// Empty past the last field.
    pub fn get(&self, column: usize) -> &[u8] {
        let Some(range) = self.ranges.get(column) else { return &[] };
        match self.text[range.clone()].trim_ascii() {
            // The parser leaves the quotes on a field that starts with a space.
            [b'"', inner @ .., b'"'] if self.text[range.start] != b'"' => inner.trim_ascii(),
            field => field,
        }
    }

    /// The fields that are not empty.
    pub fn filled(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|column| self.get(column)).filter(|field| !field.is_empty())
    }
}

pub(super) struct Splitter {
    pub separator: u8,
    parser: csv_core::Reader,
    max_fields: usize,
}

impl Splitter {
    pub fn new(separator: u8, max_line_bytes: usize) -> Self {
        let parser = ReaderBuilder::new().delimiter(separator).build();
        Self {
            separator,
            parser,
            max_fields: (max_line_bytes / BYTES_PER_FIELD).max(LEAST_FIELD_LIMIT),
        }
    }

    pub fn split(&mut self, line: &[u8], fields: &mut Fields) -> Result<()> {
        let Fields { text, ranges } = fields;
        text.clear();
        text.extend_from_slice(line);
        if self.separator == b' ' {
            text.iter_mut().filter(|byte| **byte == b'\t').for_each(|byte| *byte = b' ');
        }
        if self.separator == b':' {
            halve_colons(text);
        }
        text.push(self.separator);
        ranges.clear();
        // Spaces align columns, so a run of them counts as one.
        let joins_runs = self.separator == b' ';
        let mut start = 0;
        let mut end_field = |end: usize, gap: usize| {
            if ranges.len() == self.max_fields {
                refuse!("the line has over {} fields; raise --max-line-bytes", self.max_fields);
            }
            if start < end || !joins_runs {
                ranges.push(start..end);
            }
            start = end + gap;
            Ok(())
        };
        if memchr::memchr(b'"', line).is_none() {
            return memchr::memchr_iter(self.separator, text).try_for_each(|end| end_field(end, 1));
        }

        let quoted = text.clone();
        let mut rest = &quoted[..];
        let mut end = 0;
        self.parser.reset();
        while !rest.is_empty() {
            let (outcome, read, mut written) = self.parser.read_field(rest, &mut text[end..]);
            if !matches!(outcome, ReadFieldResult::Field { .. }) {
                refuse!("a quote is not closed on its line");
            }
            // The parser would join `"1"2` into 12, so such a field is kept as it was written.
            let raw = &rest[..read.saturating_sub(1)];
            if raw.starts_with(b"\"") && !raw.trim_ascii_end().ends_with(b"\"") {
                written = raw.len();
                text[end..end + written].copy_from_slice(raw);
            }
            rest = &rest[read..];
            end += written;
            end_field(end, 0)?;
        }
        Ok(())
    }
}

/// Turns the `::` of MovieLens into `:`, so that an empty field between two of them remains.
fn halve_colons(text: &mut Vec<u8>) {
    if text.split(|&byte| byte != b':').all(|run| run.len() % 2 == 0) {
        let mut colons = 0;
        text.retain(|&byte| {
            colons += usize::from(byte == b':');
            byte != b':' || colons % 2 == 0
        });
    }
}
