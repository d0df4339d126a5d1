//! Where the title ends, whether there is a header, and where the data starts.
//!
//! A line in doubt counts as data. It is then read or refused, but never dropped.

use super::fields::{Fields, Splitter};
use super::records::{Record, records, surplus_of_numbers, usual_width};
use crate::data::cell::Cell;
use crate::data::cell::number::{is_missing, parse_either};
use crate::data::error::{Result, refuse};
use crate::data::options::Reader;
use crate::data::strings::decode;
use crate::data::text::line_reader::Line;

/// So many fields that count 0, 1, 2 are seldom data.
const CLEAR_COUNT: usize = 3;
/// Of the columns that only pad the first lines, so many may hold a remark further down. Each takes memory.
const SPARE_COLUMNS: usize = 4;

pub(crate) struct Layout {
    /// A name for each column, or none.
    pub header: Vec<String>,
    /// The number of columns, at least 1.
    pub width: usize,
    /// The same without those at the right that have no name, and that most rows leave empty.
    pub usual_width: usize,
    /// The fields of the header's line, with the empty ones at its end.
    pub header_fields: usize,
    /// How many columns at the left only number or name the rows.
    pub index_columns: usize,
    /// The line where the data starts.
    pub first_row: u64,
}

impl Layout {
    pub(super) fn detect(head: &[Line], splitter: &mut Splitter, options: &Reader) -> Result<Self> {
        let records = records(head, splitter)?;
        let Some(width) = usual_width(&records) else { refuse!("there are no data rows") };
        let top = Top { records: &records, width, separator: splitter.separator };
        let (header, first_row) = top.divide(options)?;

        let mut names = Vec::new();
        if let Some(fields) = header.map(|header| &records[header].fields) {
            // R leaves out the name of the index column.
            let unnamed = usize::from(top.lacks_one_name(fields));
            names.resize(unnamed, String::new());
            let name = |column| decode(fields.get(column)).trim().to_owned();
            names.extend((0..fields.width().max(width - unnamed)).map(name));
        }
        // NumPy writes its header as a comment, but in `# of rooms` the sign is part of the name.
        if header.is_some_and(|header| records[header].is_comment && !top.is_from_numpy(header))
            && let Some(first) = names.first_mut().filter(|first| first.contains(' '))
        {
            first.insert_str(0, "# ");
        }
        // pandas calls an unnamed column `Unnamed: 0` when it saves the file a second time.
        let is_index = |(column, name): &(usize, &String)| {
            (*column == 0 && name.is_empty()) || name.starts_with("Unnamed: 0")
        };
        let usual_width = width.max(names.len());
        let header_fields = header.map_or(0, |header| records[header].fields.len());
        if let Some(header) = header {
            let filled = top.below(header).map(|row| row.fields.width()).max().unwrap_or(0);
            let spare = if options.mixed { usual_width + SPARE_COLUMNS } else { 0 };
            names.resize(names.len().max(header_fields.min(filled.max(spare))), String::new());
        }
        Ok(Self {
            width: width.max(names.len()),
            usual_width,
            header_fields,
            index_columns: names.iter().enumerate().take_while(is_index).count(),
            header: names,
            first_row,
        })
    }
}

/// The top of a table whose rows have `width` fields.
struct Top<'a> {
    records: &'a [Record<'a>],
    width: usize,
    separator: u8,
}

impl Top<'_> {
    /// The position of the header, if any, and the line where the data starts.
    fn divide(&self, options: &Reader) -> Result<(Option<usize>, u64)> {
        let records = self.records;
        let header_at = |at: usize| Ok((Some(at), records[at].last_line + 1));
        let data_at = |at: usize| Ok((None, records[at].line.number));
        let may_have_header = options.header != Some(false);

        let Some(data) = (0..records.len()).find(|&at| self.looks_like_data(at)) else {
            if !options.mixed {
                refuse!("there are no data rows with numbers");
            }
            let first =
                records.iter().position(|record| self.names_every_column(record)).unwrap_or(0);
            let is_header = options.header.unwrap_or_else(|| self.has_words_of_its_own(first));
            return if is_header { header_at(first) } else { data_at(first) };
        };
        let is_title = |at: usize| self.is_title(&records[at], &records[data]);
        let is_full = |at: usize| at < data && self.names_every_column(&records[at]);
        // A sentence may have as many commas as the header below it.
        let is_outdone = |at: usize| self.separator != b' ' && is_title(at) && is_full(at + 1);
        if let Some(at) = (0..data).find(|&at| is_full(at) && !is_outdone(at)) {
            return if may_have_header { header_at(at) } else { data_at(at) };
        }
        if may_have_header {
            if data > 0 && self.is_irregular_header(data - 1, options.header)? {
                return header_at(data - 1);
            }
            let is_named = options
                .label
                .as_ref()
                .is_some_and(|label| label.parse::<usize>().is_err() && records[data].holds(label));
            if options.header == Some(true) || is_named || self.is_numbered_header(data)? {
                return header_at(data);
            }
        }
        // With no header to fence them off, lines above the data may be broken rows.
        (0..data).find(|&at| !is_title(at)).map_or(data_at(data), data_at)
    }

    /// Whether most words of a line do not come again below. In a table of words that marks the header.
    fn has_words_of_its_own(&self, at: usize) -> bool {
        let recurs = |&column: &usize| {
            let word = self.records[at].fields.get(column);
            self.below(at).any(|row| row.fields.get(column) == word)
        };
        2 * (0..self.width).filter(recurs).count() < self.width
    }

    fn looks_like_data(&self, at: usize) -> bool {
        let record @ Record { line: Line { text, .. }, fields, .. } = &self.records[at];
        let filled = fields.filled().count();
        let is_value = |field: &&[u8]| {
            is_missing(field)
                || matches!(field, [b'0'..=b'9', ..] | [b'-' | b'+' | b'.', b'0'..=b'9', ..])
                || matches!(Cell::of(&decode(field)), Cell::Number(spelled) if spelled.unit.is_some())
        };
        let is_row = fields.width() == self.width
            && (record.has_number() || 2 * fields.filled().filter(is_value).count() >= filled);
        let has_no_letter =
            || text.iter().any(u8::is_ascii_digit) && !decode(text).contains(char::is_alphabetic);
        // A row that is little but its label shows itself only by that label coming again.
        let recurs = |field| {
            let ends =
                |row: &Record| [0, self.width - 1].iter().any(|&c| row.fields.get(c) == field);
            self.below(at).any(|row| ends(row) && row.has_number())
        };
        !record.is_comment
            && (is_row
                || surplus_of_numbers(text) > 0
                || has_no_letter()
                || (filled <= 2 && fields.filled().any(recurs)))
    }

    /// Whether the row under a `header` has numbers as `savetxt` writes them, such as `1.5e+00`.
    fn is_from_numpy(&self, header: usize) -> bool {
        let has_exponent = |field: &[u8]| matches!(field, [.., b'e', b'+' | b'-', _, _]);
        self.below(header).next().is_some_and(|row| row.fields.filled().all(has_exponent))
    }

    fn below(&self, at: usize) -> impl Iterator<Item = &Record<'_>> {
        self.records[at + 1..].iter().filter(|record| !record.is_comment)
    }

    /// All but an index column, that is.
    fn names_every_column(&self, record: &Record) -> bool {
        let fields = &record.fields;
        !record.is_comment
            && fields.width() == self.width
            && (1..self.width).all(|column| !fields.get(column).is_empty())
    }

    /// Whether the line just above the data is a header, though it is no plain row of names.
    fn is_irregular_header(&self, at: usize, has_header: Option<bool>) -> Result<bool> {
        let record @ Record { fields, .. } = &self.records[at];
        if record.has_number() || fields.filled().count() < 2 {
            return Ok(false);
        }
        // NumPy writes its header as a comment.
        if record.is_comment {
            return Ok(
                fields.width() == self.width && self.records[..at].iter().all(|r| r.is_comment)
            );
        }
        let is_title = self.below(at).next().is_some_and(|row| self.is_title(record, row));
        if !self.lacks_one_name(fields) || (is_title && self.separator != b' ') {
            return Ok(fields.len() >= self.width && !is_title);
        }
        if has_header.is_none() && !self.has_index_below(at) {
            refuse!(record.line.number => "ragged header: it has {} names for {} columns; if the \
                first column names the rows, pass --header yes, or if the line is a title, \
                --skip-lines {}", fields.width(), self.width, record.last_line);
        }
        Ok(true)
    }

    /// Whether a header is one field short, padding aside.
    fn lacks_one_name(&self, header: &Fields) -> bool {
        let is_row = |record: &&Record| record.fields.width() == self.width;
        let row_length = self.records.iter().rfind(is_row).map(|record| record.fields.len());
        header.width() + 1 == self.width && row_length == Some(header.len() + 1)
    }

    /// Whether the first column counts the rows from 0 or 1, or holds names.
    fn has_index_below(&self, at: usize) -> bool {
        let numbers = || self.below(at).map(|record| parse_either(record.fields.get(0)));
        let counts_from = |first: u32| numbers().zip(first..).all(|(n, i)| n == Some(i.into()));
        counts_from(0)
            || counts_from(1)
            || numbers().all(|number| number.is_none())
            || self.below(at).all(|record| record.line.text.starts_with(b"\""))
    }

    /// Whether a line of numbers is the `0,1,2` that pandas gives columns without names.
    fn is_numbered_header(&self, at: usize) -> Result<bool> {
        let Record { line, fields, .. } = &self.records[at];
        let Some(next) = self.below(at).next().map(|record| &record.fields) else {
            return Ok(false);
        };
        let index = usize::from(fields.get(0).is_empty());
        let is_counted = |n: &usize| fields.get(index + n) == n.to_string().as_bytes();
        let counted = (0..self.width).take_while(is_counted).count();
        let last = self.width - 1;
        let is_word = |fields: &Fields| parse_either(fields.get(last)).is_none();
        let names_label =
            index + counted == last && is_word(fields) && !is_missing(fields.get(last));
        if fields.width() != self.width || !(index + counted == self.width || names_label) {
            return Ok(false);
        }
        if index == 1 {
            return Ok(counted >= CLEAR_COUNT || (counted >= 1 && self.has_index_below(at)));
        }
        if counted >= CLEAR_COUNT && names_label && !is_word(next) {
            return Ok(true);
        }
        let is_class =
            names_label && self.below(at).any(|r| r.fields.get(last) == fields.get(last));
        let is_above_fraction = !next.get(0).iter().all(u8::is_ascii_digit);
        if !is_class
            && (counted >= CLEAR_COUNT || (counted == 2 && !names_label && is_above_fraction))
        {
            refuse!(line.number => "ambiguous first row: it counts 0, 1, … as the header of pandas \
                does; pass --header yes or --header no");
        }
        Ok(false)
    }

    /// Whether a line that is not data is a comment, one cell or a sentence, unlike the `row` below.
    fn is_title(&self, record: &Record, row: &Record) -> bool {
        let has_pause =
            |r: &Record| memchr::memmem::find(&r.line.text, &[self.separator, b' ']).is_some();
        let is_sentence = self.separator == b' ' || (has_pause(record) && !has_pause(row));
        record.is_comment
            || record.fields.width() == 1
            || (is_sentence && surplus_of_numbers(&record.line.text) < 0)
    }
}
