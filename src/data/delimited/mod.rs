//! Text in columns, which CSV and ratings files have in common.

mod fields;
mod layout;
mod records;
mod separator;

pub(super) use layout::Layout;

use super::cell::number::{DecimalMark, Numbers, mark_shown, not_a_number, parse_either};
use super::cell::signed_number;
use super::error::{Refusal, Result, refuse};
use super::options::Reader;
use super::strings::{decode, is_same_name, quote};
use super::text::lines::Lines;
use super::text::quotes::{Joiner, Joins};
use fields::{Fields, Splitter};

/// A file whose separator and layout are known, and whose rows are yet to be read.
pub(crate) struct Delimited {
    pub layout: Layout,
    pub separator: u8,
    /// The decimal mark, if an option or the first lines show it.
    pub mark: Option<DecimalMark>,
    lines: Lines,
    splitter: Splitter,
}

impl Delimited {
    /// `separators` are the candidates, the likeliest first.
    pub fn new(mut lines: Lines, separators: &[u8], options: &Reader) -> Result<Self> {
        let separator = separator::detect(&mut lines.head, separators, options);
        if options.mixed {
            lines.join(Joiner::new(&[separator], options.max_line_bytes))?;
        }
        let mut splitter = Splitter::new(separator, options.max_line_bytes);
        let layout = Layout::detect(&lines.head, &mut splitter, options)?;
        // A later row may show what `1,065` means in an earlier one.
        let mut fields = Fields::default();
        let mut rows = lines.head.iter().filter(|line| line.number >= layout.first_row);
        let mark = options.decimal_mark.or_else(|| {
            rows.find_map(|line| {
                splitter.split(&line.text, &mut fields).ok()?;
                (layout.index_columns..layout.width).find_map(|at| mark_shown(fields.get(at)))
            })
        });
        Ok(Self { layout, separator, mark, lines, splitter })
    }

    /// Visits every data row. Each has `layout.width` fields, and there is at least one.
    pub fn for_each(self, mut visit: impl FnMut(&mut Row) -> Result<()>) -> Result<Joins> {
        let Self { layout, separator, mark, lines, mut splitter } = self;
        let numbers = Numbers::new(separator, mark);
        let Layout { header, width, usual_width, header_fields, first_row, .. } = layout;
        let mut row = Row { line: 0, empty_above: 0, fields: Fields::default(), numbers, header };
        let mut is_empty = true;
        let joins = lines.for_each(first_row, |line, text| {
            row.line = line;
            splitter.split(text, &mut row.fields)?;
            let found = row.fields.width();
            if found == 0 {
                row.empty_above += 1;
                return Ok(());
            }
            // A cell under no name is in its place only if the row has no more fields than the header.
            let is_long =
                found > width || (found > usual_width && row.fields.len() > header_fields);
            let outcome = if is_long || row.fields.len() < usual_width {
                let (expected, found) = match is_long {
                    true if found > width => (width, found),
                    true => (header_fields, row.fields.len()),
                    false => (usual_width, row.fields.len()),
                };
                Err(Refusal::new(format!("ragged row: expected {expected} fields, found {found}")))
            } else {
                visit(&mut row)
            };
            outcome
                .map_err(|refusal| if is_empty { row.advise_on_first(refusal) } else { refusal })?;
            is_empty = false;
            row.empty_above = 0;
            Ok(())
        })?;
        if is_empty {
            refuse!("there are no data rows");
        }
        row.numbers.finish().map(|()| joins)
    }
}

/// One data row.
pub(crate) struct Row {
    pub line: u64,
    /// The rows of bare separators between this one and the last.
    pub empty_above: usize,
    fields: Fields,
    numbers: Numbers,
    header: Vec<String>,
}

impl Row {
    pub fn text(&self, column: usize) -> &[u8] {
        self.fields.get(column)
    }

    pub fn try_number(&mut self, column: usize) -> Result<Option<f64>> {
        self.numbers.parse(self.line, self.fields.get(column)).map_err(|r| self.blame(column, r))
    }

    pub fn number(&mut self, column: usize) -> Result<f64> {
        let number = self.try_number(column)?.or_else(|| signed_number(self.text(column)));
        number.ok_or_else(|| self.blame(column, not_a_number(self.text(column))))
    }

    /// The file's decimal mark, if an option or a number so far has settled it.
    pub fn decimal_mark(&self) -> Option<DecimalMark> {
        self.numbers.certain
    }

    pub fn has_no_number(&self) -> bool {
        self.fields.filled().all(|field| parse_either(field).is_none())
    }

    /// Whether it is the header again, as where files were joined.
    pub fn repeats_header(&self) -> bool {
        let is_name = |(column, name): (usize, &String)| {
            is_same_name(decode(self.text(column)).trim_start_matches('\u{feff}').trim(), name)
        };
        // The last byte tells nearly every row from the header, and costs next to nothing.
        let ends_alike = |name: &String| {
            let last = self.text(self.header.len() - 1).trim_ascii_end().last();
            !name.is_ascii() || last == name.as_bytes().last()
        };
        self.header.last().is_some_and(ends_alike)
            && self.header.iter().enumerate().all(is_name)
            && self.has_no_number()
    }

    /// Adds the way out for a refused first row, which may be no row at all.
    fn advise_on_first(&self, refusal: Refusal) -> Refusal {
        let line = self.line;
        refusal.and(&if self.header.is_empty() {
            format!(
                "; if the line is a header, pass --header yes, or if a title, --skip-lines {line}"
            )
        } else if self.has_no_number() {
            format!(
                "; the line holds no number: if it is a row of units, delete it, and the line above \
                 gives the names; if it has the names itself, pass --skip-lines {}",
                line - 1
            )
        } else {
            String::new()
        })
    }

    /// Adds the column to a cause.
    #[cold]
    pub fn blame(&self, column: usize, refusal: Refusal) -> Refusal {
        let name = self.header.get(column).map(|name| format!(", {}", quote(name)));
        refusal.and(&format!(" (column {}{})", column + 1, name.unwrap_or_default()))
    }
}
