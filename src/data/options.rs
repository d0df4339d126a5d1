//! The options and limits of reading.

use super::cell::date::DateOrder;
use super::cell::number::DecimalMark;

// The default limits lie above what users bring, and refuse a mistake before it fills the memory.
const MAX_FEATURES: u32 = 100_000_000;
const MAX_LINE_BYTES: usize = 64 << 20;
const MAX_INDICATORS: usize = 10_000;
const MAX_ROWS: u64 = 25_000_000;

/// Reads data files as people save them.
///
/// Compression (gzip, bzip2, xz), encoding (UTF-8, UTF-16, Windows-1252), line ends and layout are
/// told from the content. The options settle what the content leaves open. Every error wraps a
/// [`DataError`](super::DataError).
#[derive(Clone, Debug)]
#[must_use]
pub struct Reader {
    pub(super) label: Option<String>,
    pub(super) header: Option<bool>,
    pub(super) decimal_mark: Option<DecimalMark>,
    pub(super) skip_lines: u64,
    pub(super) max_features: u32,
    pub(super) max_line_bytes: usize,
    pub(super) max_unpacked_bytes: Option<u64>,
    pub(super) mixed: bool,
    pub(super) dropped: Vec<String>,
    pub(super) categorical: Vec<String>,
    pub(super) max_indicators: usize,
    pub(super) max_rows: u64,
    pub(super) kept: Vec<String>,
    pub(super) gap_marks: Vec<String>,
    pub(super) date_order: Option<DateOrder>,
    pub(super) keeps_totals: bool,
}

impl Default for Reader {
    fn default() -> Self {
        Self::new()
    }
}

impl Reader {
    /// A reader with the default limits.
    pub fn new() -> Self {
        Self {
            label: None,
            header: None,
            decimal_mark: None,
            skip_lines: 0,
            max_features: MAX_FEATURES,
            max_line_bytes: MAX_LINE_BYTES,
            max_unpacked_bytes: None,
            mixed: false,
            dropped: Vec::new(),
            categorical: Vec::new(),
            max_indicators: MAX_INDICATORS,
            max_rows: MAX_ROWS,
            kept: Vec::new(),
            gap_marks: Vec::new(),
            date_order: None,
            keeps_totals: false,
        }
    }

    /// The label column of a CSV file: a name in its header, else a number counted from 1.
    /// Default: the last column.
    pub fn label(self, column: &str) -> Self {
        Self { label: Some(column.trim().to_owned()), ..self }
    }

    /// Whether the columns of a CSV file may hold words and gaps. Default: they are refused.
    ///
    /// A column of words becomes indicators, with a gap as a level of its own. A missing number
    /// becomes NaN, which [`fit`](crate::fit) fills with the column's mean. Free text, empty columns
    /// and rows without a label are left out, and a stray word among numbers is refused. A quoted
    /// field may run over several lines. [`Dataset::notes`](super::Dataset::notes) says what was done.
    pub fn mixed(self, mixed: bool) -> Self {
        Self { mixed, ..self }
    }

    /// Leaves out one more column: a name in the header of a CSV file, else a number counted from 1.
    /// For LIBSVM it is an index, whose values become 0.
    pub fn drop(mut self, column: &str) -> Self {
        self.dropped.push(column.trim().to_owned());
        self
    }

    /// Makes an indicator of each value in one more column of a CSV file, even if they are numbers,
    /// such as codes, or look like typos or free text. It turns on [`mixed`](Self::mixed).
    pub fn categorical(mut self, column: &str) -> Self {
        self.categorical.push(column.trim().to_owned());
        self.mixed(true)
    }

    /// Keeps one more column of a CSV file as [text](super::Kept), such as an id, and makes no feature of it.
    pub fn keep(mut self, column: &str) -> Self {
        self.kept.push(column.trim().to_owned());
        self
    }

    /// Takes one more text for a gap, in any column of a CSV file, such as `-999` or `unknown`. A number
    /// counts in any spelling. It turns on [`mixed`](Self::mixed).
    pub fn missing(mut self, mark: &str) -> Self {
        self.gap_marks.push(mark.trim().to_owned());
        self.mixed(true)
    }

    /// Whether a row that looks like the total of others is read as a sample. Default: it is left out.
    pub fn keep_totals(self, keeps_totals: bool) -> Self {
        Self { keeps_totals, ..self }
    }

    /// Which comes first in dates such as `03/04/2024`. Default: told from each column's content.
    pub fn date_order(self, order: DateOrder) -> Self {
        Self { date_order: Some(order), ..self }
    }

    /// The most rows of a text file. Default: 25 million.
    pub fn max_rows(self, limit: u64) -> Self {
        Self { max_rows: limit, ..self }
    }

    /// The most indicators that all columns of words together may become. Default: 10,000.
    pub fn max_indicators(self, limit: usize) -> Self {
        Self { max_indicators: limit, ..self }
    }

    /// Whether a CSV file has a header. Default: told from the content.
    pub fn header(self, present: bool) -> Self {
        Self { header: Some(present), ..self }
    }

    /// The decimal mark of a CSV file. Default: told from the content.
    pub fn decimal_mark(self, mark: DecimalMark) -> Self {
        Self { decimal_mark: Some(mark), ..self }
    }

    /// Ignores the first lines of a text file, for a title that looks like data. Default: 0.
    pub fn skip_lines(self, count: u64) -> Self {
        Self { skip_lines: count, ..self }
    }

    /// The largest feature index of a LIBSVM file. Default: 100 million.
    pub fn max_features(self, limit: u32) -> Self {
        Self { max_features: limit, ..self }
    }

    /// The longest line. Default: 64 MiB.
    pub fn max_line_bytes(self, limit: usize) -> Self {
        Self { max_line_bytes: limit, ..self }
    }

    /// The largest size of a file once unpacked. Default: 128 MiB or 250 times the packed bytes
    /// read so far, whichever is more, so a file that is not packed has no limit.
    pub fn max_unpacked_bytes(self, limit: u64) -> Self {
        Self { max_unpacked_bytes: Some(limit), ..self }
    }
}
