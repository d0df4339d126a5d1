//! Whether the words of a column are numbers, dates or gaps, so that it is read one way throughout.

use super::cells::{Cells, Word};
use super::input::{Input, Reading};
use super::notes::Notes;
use crate::data::cell::date::{Date, DateOrder, Offset};
use crate::data::cell::number::{DecimalMark, Numbers, mark_shown};
use crate::data::cell::{Cell, Spelled, Unit};
use crate::data::error::{Refusal, Result};
use crate::data::strings::quote;

/// Among numbers, so many words are typos, and so are fewer than one in so many cells.
const TYPOS: usize = 2;
const TYPO_SHARE: usize = 20;
const WAY_OUT: &str = "write the column one way, take each value as a word with --categorical, or leave \
                       it out with --drop";

/// Whether so many `words` among the `filled` cells of a column are too few to be meant.
pub(crate) fn are_typos(words: usize, filled: usize) -> bool {
    words <= TYPOS.max(filled / TYPO_SHARE)
}

/// What the words of a column stand for, but for typos.
enum Content {
    Numbers,
    Dates,
    AsWritten,
}

/// One column of `cells`, whose words are about to be read.
pub(crate) struct Column<'a> {
    pub cells: &'a mut Cells,
    pub at: usize,
    pub name: &'a str,
    pub notes: &'a mut Notes,
}

impl Column<'_> {
    /// Turns the words into numbers and gaps if all but a few typos are such, and says how.
    pub fn interpret(&mut self, order: Option<DateOrder>) -> Result<Reading> {
        match self.content() {
            Content::Numbers => self.read_numbers(),
            Content::Dates => self.read_dates(order, None),
            Content::AsWritten => Ok(Reading::Plain),
        }
    }

    /// Does that for the label, whose dates stay classes.
    pub fn interpret_label(&mut self) -> Result<Reading> {
        match self.content() {
            Content::Numbers => self.read_numbers(),
            Content::Dates | Content::AsWritten => Ok(Reading::Plain),
        }
    }

    fn content(&self) -> Content {
        if !self.cells.has_words(self.at) {
            return Content::AsWritten;
        }
        let mut numbers = self.cells.numbers_in(self.at).count();
        let filled = numbers + self.cells.words[self.at].len();
        let mut dates = 0;
        let mut words = 0;
        for (_, cell) in self.words() {
            match cell {
                Cell::Number(_) => numbers += 1,
                Cell::Date(_) => dates += 1,
                Cell::Word => words += 1,
                Cell::Gap => {}
            }
            if !are_typos(words, filled) {
                return Content::AsWritten;
            }
        }
        if dates > numbers + words && are_typos(numbers + words, filled) {
            let has = |offset| self.dates().any(|(_, date)| date.offset == offset);
            let are_ranges = has(Offset::ZoneOrRange) && !has(Offset::Zone);
            if are_ranges { Content::AsWritten } else { Content::Dates }
        } else if numbers > dates + words && are_typos(dates + words, filled) {
            Content::Numbers
        } else {
            Content::AsWritten
        }
    }

    /// Reads the words of new rows as those of the `fitted` column were read.
    pub fn interpret_like(&mut self, fitted: &Input, order: Option<DateOrder>) -> Result<()> {
        if let Reading::Dates(fitted_order) = fitted.reading {
            return self.read_dates(order, fitted_order).map(drop);
        }
        let reading = self.read_numbers()?;
        if reading != fitted.reading
            && self.cells.numbers_in(self.at).any(|(_, value)| value != 0.0)
        {
            let spelling = |reading| match reading {
                Reading::WithUnit(unit) => unit.symbol(),
                _ => "no unit",
            };
            let new = spelling(reading);
            let old = spelling(fitted.reading);
            let item = format!("{} ({new} here, and {old} there)", quote(self.name));
            self.notes.mention(
                "the unit is not the fitted file's, and numbers are taken as written",
                item,
            );
        }
        Ok(())
    }

    fn words(&self) -> impl Iterator<Item = (&Word, Cell<'_>)> {
        self.cells.words[self.at].iter().map(|word| (word, Cell::of(&word.text)))
    }

    fn spelled(&self) -> impl Iterator<Item = (&Word, Spelled<'_>)> {
        self.words().filter_map(|(word, cell)| match cell {
            Cell::Number(spelled) => Some((word, spelled)),
            _ => None,
        })
    }

    fn dates(&self) -> impl Iterator<Item = (&Word, Date)> {
        self.words().filter_map(|(word, cell)| match cell {
            Cell::Date(date) => Some((word, date)),
            _ => None,
        })
    }

    fn refusal(&self, row: usize, cause: String, advice: &str) -> Refusal {
        Refusal::new(format!("{cause}, in the column {}; {advice}", quote(self.name)))
            .at(self.cells.lines.of(row))
    }

    fn read_numbers(&mut self) -> Result<Reading> {
        let unit = self.common_unit()?;
        let mark = self.decimal_mark()?;
        let example = self.spelled().next().map(|(word, _)| quote(&*word.text));
        if let Some(example) = example {
            let item = format!("{} (such as {example})", quote(self.name));
            self.notes
                .mention("read as numbers, as written but for units and with their signs", item);
        }
        self.replace_words(|cell| match cell {
            Cell::Number(spelled) => spelled.value(mark),
            _ => None,
        });
        Ok(unit.map_or(Reading::Plain, Reading::WithUnit))
    }

    /// The unit of the numbers that have one. Two units are refused, and so is a percentage beside a
    /// plain number, which may be a fraction.
    fn common_unit(&self) -> Result<Option<Unit>> {
        let mut units = self.spelled().filter_map(|(word, spelled)| Some((word, spelled.unit?)));
        let Some((first, unit)) = units.next() else { return Ok(None) };
        let mut other = units.find(|(_, other)| *other != unit).map(|(word, _)| word.row);
        if unit == Unit::Percent {
            let unitless = self.spelled().find(|(_, spelled)| spelled.unit.is_none());
            let plain = self.cells.numbers_in(self.at).find(|(_, value)| *value != 0.0);
            other = other.or(unitless.map(|(word, _)| word.row)).or(plain.map(|(row, _)| row));
        }
        match other {
            None => Ok(Some(unit)),
            Some(row) => {
                let cause = format!("this number lacks the unit of {}", quote(&*first.text));
                Err(self.refusal(row, cause, WAY_OUT))
            }
        }
    }

    /// The file's decimal mark, or else the one that this column shows.
    fn decimal_mark(&self) -> Result<DecimalMark> {
        let shown =
            || self.spelled().find_map(|(_, spelled)| mark_shown(spelled.digits.as_bytes()));
        if let Some(mark) = self.cells.mark.or_else(shown) {
            return Ok(mark);
        }
        // Money has no three decimals, so in `$1,065` an unusual mark groups thousands.
        let mut numbers = Numbers::new(self.cells.separator, None);
        let usual = numbers.usual;
        for (word, spelled) in self.spelled() {
            if !matches!(spelled.unit, Some(Unit::Currency(_))) {
                numbers.parse(self.cells.lines.of(word.row), spelled.digits.as_bytes())?;
            }
        }
        numbers.finish().map(|()| usual)
    }

    /// The `chosen` order counts before one that the dates show, and the `fallback` after.
    fn read_dates(
        &mut self,
        chosen: Option<DateOrder>,
        fallback: Option<DateOrder>,
    ) -> Result<Reading> {
        if let Some((row, value)) = self.cells.numbers_in(self.at).next() {
            return Err(self.refusal(row, format!("`{value}` is not a date"), WAY_OUT));
        }
        let order =
            chosen.or_else(|| self.dates().find_map(|(_, date)| date.order_shown())).or(fallback);
        let open = self.dates().find(|(_, date)| date.depends_on_order());
        if let Some((word, _)) = open.filter(|_| order.is_none()) {
            let advice = "pass --date-order dmy if the day comes first, or --date-order mdy";
            return Err(self.refusal(
                word.row,
                format!("{} is ambiguous", quote(&*word.text)),
                advice,
            ));
        }
        let order = order.filter(|_| open.is_some());

        self.replace_words(|cell| match cell {
            Cell::Date(date) => date.days(order.unwrap_or(DateOrder::DayFirst)),
            _ => None,
        });
        let how = match order {
            None => "",
            Some(DateOrder::DayFirst) => " (day first)",
            Some(DateOrder::MonthFirst) => " (month first)",
        };
        if let Some(word) = self.cells.words[self.at].first() {
            let cause = format!("{} is not a date{how}", quote(&*word.text));
            return Err(self.refusal(word.row, cause, WAY_OUT));
        }
        self.notes.mention("dates became days since 1970-01-01", quote(self.name) + how);
        Ok(Reading::Dates(order))
    }

    /// Puts the `value` of each word that has one in its place, and drops the marks of gaps.
    fn replace_words(&mut self, value: impl Fn(Cell) -> Option<f64>) {
        let width = self.cells.width();
        let Cells { numbers, words, .. } = self.cells;
        words[self.at].retain(|word| {
            let number = match Cell::of(&word.text) {
                Cell::Gap => Some(f64::NAN),
                cell => value(cell),
            };
            numbers[word.row * width + self.at] = number.unwrap_or(f64::NAN);
            number.is_none()
        });
        words[self.at].shrink_to_fit();
    }
}
