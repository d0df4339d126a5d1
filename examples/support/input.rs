//! The flags that say how to read a file, and parsers of flags.

use super::output::shortened;
use super::{bundled, note};
use argmin::core::Error;
use argmin_abls::data::{Dataset, DateOrder, DecimalMark, Reader, Samples, Source};
use clap::builder::BoolishValueParser;
use std::path::{Path, PathBuf};

/// Flags for every example that reads a file.
#[derive(clap::Args)]
pub struct LimitArgs {
    /// Longest line, such as 500M [default: 64M]
    #[arg(long, value_name = "SIZE", value_parser = size::<usize>, help_heading = "Reading")]
    max_line_bytes: Option<usize>,
    /// Largest unpacked size, such as 20G [default: 128M or 250 times the packed size]
    #[arg(long, value_name = "SIZE", value_parser = size::<u64>, help_heading = "Reading")]
    max_unpacked_bytes: Option<u64>,
    /// Most rows of a text file [default: 25000000]
    #[arg(long, value_name = "N", help_heading = "Reading")]
    max_rows: Option<u64>,
    /// Ignore the first N lines of a text file
    #[arg(long, value_name = "N", help_heading = "Reading")]
    skip_lines: Option<u64>,
    /// Whether a CSV file has a header [default: told from the content]
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new())]
    #[arg(hide_possible_values = true, help_heading = "Reading")]
    header: Option<bool>,
    /// Decimal mark of a CSV file [default: told from the content]
    #[arg(long, value_name = "point|comma", value_parser = mark, help_heading = "Reading")]
    decimal_mark: Option<DecimalMark>,
}

impl LimitArgs {
    pub fn reader(&self) -> Reader {
        let reader = set(Reader::new(), Reader::max_line_bytes, self.max_line_bytes);
        let reader = set(reader, Reader::max_unpacked_bytes, self.max_unpacked_bytes);
        let reader = set(reader, Reader::max_rows, self.max_rows);
        let reader = set(reader, Reader::skip_lines, self.skip_lines);
        let reader = set(reader, Reader::header, self.header);
        set(reader, Reader::decimal_mark, self.decimal_mark)
    }
}

/// Flags for the examples whose tables may hold words and gaps.
#[derive(clap::Args)]
pub struct ColumnArgs {
    /// Columns to leave out, by name or counted from 1
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = "Reading")]
    drop: Vec<String>,
    /// Columns in which each value gets an indicator, even a number
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = "Reading")]
    categorical: Vec<String>,
    /// Further texts that mark a gap, such as -999 or unknown
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = "Reading")]
    #[arg(allow_hyphen_values = true)]
    missing: Vec<String>,
    /// Most indicators for the words of all columns [default: 10000]
    #[arg(long, value_name = "N", help_heading = "Reading")]
    max_indicators: Option<usize>,
}

impl ColumnArgs {
    /// Lets the `reader` take such a table.
    pub fn mixed(&self, reader: Reader) -> Reader {
        let reader = self.drop.iter().fold(reader.mixed(true), |reader, name| reader.drop(name));
        let reader = self.categorical.iter().fold(reader, |reader, name| reader.categorical(name));
        let reader = self.missing.iter().fold(reader, |reader, mark| reader.missing(mark));
        set(reader, Reader::max_indicators, self.max_indicators)
    }
}

/// Flags for the examples that read a LIBSVM or CSV table.
#[derive(clap::Args)]
pub struct TableArgs {
    /// LIBSVM or CSV, compressed or not; - is standard input [default: the bundled wine data]
    file: Option<PathBuf>,
    /// The two labels to keep; the larger becomes +1 and the other -1
    #[arg(long, value_name = "A,B", allow_hyphen_values = true, value_parser = pair)]
    classes: Option<(String, String)>,
    /// Label column of a CSV file, by name or counted from 1 [default: the last]
    #[arg(long, value_name = "NAME|NUMBER", help_heading = "Reading")]
    label: Option<String>,
    /// Largest feature index of a LIBSVM file [default: 100000000]
    #[arg(long, value_name = "N", help_heading = "Reading")]
    pub max_features: Option<u32>,
    /// Whether the day or the month comes first in dates such as 03/04/2024 [default: told from the content]
    #[arg(long, value_name = "dmy|mdy", value_parser = date_order, help_heading = "Reading")]
    date_order: Option<DateOrder>,
    /// Read a row that looks like the total of others as a sample
    #[arg(long, help_heading = "Reading")]
    keep_totals: bool,
    #[command(flatten)]
    limits: LimitArgs,
}

impl TableArgs {
    pub fn reader(&self) -> Reader {
        let reader = set(self.limits.reader(), Reader::label, self.label.as_deref());
        let reader = set(reader, Reader::date_order, self.date_order).keep_totals(self.keep_totals);
        set(reader, Reader::max_features, self.max_features)
    }

    pub fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    pub fn classes(&self) -> Option<(&str, &str)> {
        self.classes.as_ref().map(|(a, b)| (&**a, &**b))
    }

    /// The table, and what to call it.
    pub fn open(&self, reader: &Reader) -> Result<(Dataset, String), Error> {
        Ok(match &self.file {
            Some(file) => (reader.table(Source::path(file))?, file.display().to_string()),
            None => (
                reader.table(bundled::wine())?,
                "the bundled wine data (Forina et al., UCI)".into(),
            ),
        })
    }

    /// The samples, and a line that describes them. `otherwise` makes the targets of a file from
    /// which no classes were picked.
    pub fn read(
        &self,
        reader: &Reader,
        otherwise: fn(Dataset) -> Result<Samples, Error>,
    ) -> Result<(Samples, String), Error> {
        let (dataset, mut about) = self.open(reader)?;
        about += &format!(", label `{}`", shortened(dataset.schema().label()));
        for line in dataset.notes() {
            note(&format!("note: {line}"));
        }
        let samples = match (self.classes(), &self.file) {
            (Some(pair), _) => dataset.two_classes(Some(pair))?,
            (None, Some(_)) => otherwise(dataset)?,
            (None, None) => dataset.first_two_classes()?,
        };
        if let [negative, positive] = &samples.classes[..] {
            about += &format!(", class {} against {}", shortened(positive), shortened(negative));
        }
        Ok((samples, about))
    }
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    let pair = text.split_once(',').map(|(a, b)| (a.trim().into(), b.trim().into()));
    pair.ok_or("must be two labels with a comma between them")
}

fn mark(text: &str) -> Result<DecimalMark, &'static str> {
    match text {
        "point" => Ok(DecimalMark::Point),
        "comma" => Ok(DecimalMark::Comma),
        _ => Err("must be point or comma"),
    }
}

fn date_order(text: &str) -> Result<DateOrder, &'static str> {
    match text {
        "dmy" => Ok(DateOrder::DayFirst),
        "mdy" => Ok(DateOrder::MonthFirst),
        _ => Err("must be dmy or mdy"),
    }
}

/// Applies an option if its flag was given, so that the defaults stay the library's.
fn set<T>(reader: Reader, option: fn(Reader, T) -> Reader, flag: Option<T>) -> Reader {
    flag.into_iter().fold(reader, option)
}

/// A number of bytes, with an optional K, M, G or T for powers of 1,024.
fn size<T: TryFrom<u64>>(text: &str) -> Result<T, &'static str> {
    let text = text.to_ascii_uppercase();
    let mut units = ['K', 'M', 'G', 'T'].into_iter().zip(1..);
    let scaled = units.find_map(|(unit, power)| Some((text.strip_suffix(unit)?, power)));
    let (digits, power) = scaled.unwrap_or((&text, 0));
    let bytes = digits.parse().ok().and_then(|count| 1024_u64.pow(power).checked_mul(count));
    bytes.and_then(|bytes| bytes.try_into().ok()).ok_or("expected a size such as 4096, 500M or 20G")
}

pub fn non_negative(text: &str) -> Result<f64, String> {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0);
    number.ok_or_else(|| "must be a number in [0, inf)".into())
}
