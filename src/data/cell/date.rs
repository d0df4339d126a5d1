//! Dates, with a time of day or without, as numbers of days.

use chrono::{Month, NaiveDate, NaiveTime};
use std::ops::RangeInclusive;

const SECONDS_IN_A_DAY: f64 = 86_400.0;
const TIME_FORMATS: [&str; 4] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"];
/// The hours by which a time zone is ahead of UTC.
const ZONES: RangeInclusive<f64> = -12.0..=14.0;
/// A year of two digits is in the 1900s from this one on, as in POSIX.
const FIRST_SHORT_YEAR: i32 = 69;

/// Which comes first in a date such as `03/04/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// 3 April.
    DayFirst,
    /// 4 March.
    MonthFirst,
}

/// The days since 1970-01-01 in each order, if the date is valid in it.
#[derive(Clone, Copy)]
pub(crate) struct Date {
    day_first: Option<f64>,
    month_first: Option<f64>,
    pub offset: Offset,
}

/// What follows the time of day.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Offset {
    None,
    Zone,
    /// It could also be a later time of that day.
    ZoneOrRange,
}

impl Date {
    pub fn of(text: &str) -> Option<Self> {
        let (date, time) = split_at_time(text)?;
        let is_iso = text[date.len()..].starts_with('T');
        let (seconds, offset) =
            if time.is_empty() { (0.0, Offset::None) } else { seconds(time, is_iso)? };
        let share_of_day = seconds / SECONDS_IN_A_DAY;
        let mut parts = date.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty());
        let first = parts.next()?;
        let second = parts.next()?;
        let third = parts.next()?;
        // `1.2.10` and `10-12-24` are more often versions and codes.
        let may_have_short_year = date.contains(|c: char| c == '/' || c.is_alphabetic());
        let is_spaced =
            date.contains(' ') && !date.contains(|c: char| c == '.' || c.is_alphabetic());
        if parts.next().is_some() || is_spaced {
            return None;
        }

        let days = |year: &str, month: &str, day: &str| {
            let year = full_year(year, may_have_short_year)?;
            let date = NaiveDate::from_ymd_opt(year, month_number(month)?, short_number(day)?)?;
            let epoch = NaiveDate::from_ymd_opt(1970, 1, 1)?;
            Some((date - epoch).num_days() as f64 + share_of_day)
        };
        let day_first = days(third, second, first);
        let month_first = days(third, first, second);
        let date = if first.len() == 4
            && short_number(third).is_some()
            && !first.contains(char::is_alphabetic)
        {
            Self::in_any_order(days(first, second, third), offset)
        } else if date.contains(char::is_alphabetic) {
            Self::in_any_order(day_first.or(month_first), offset)
        } else {
            Self { day_first, month_first, offset }
        };
        date.day_first.or(date.month_first).map(|_| date)
    }

    fn in_any_order(days: Option<f64>, offset: Offset) -> Self {
        Self { day_first: days, month_first: days, offset }
    }

    pub fn days(self, order: DateOrder) -> Option<f64> {
        match order {
            DateOrder::DayFirst => self.day_first,
            DateOrder::MonthFirst => self.month_first,
        }
    }

    /// The order, if the date is valid in only one.
    pub fn order_shown(self) -> Option<DateOrder> {
        match (self.day_first, self.month_first) {
            (Some(_), None) => Some(DateOrder::DayFirst),
            (None, Some(_)) => Some(DateOrder::MonthFirst),
            _ => None,
        }
    }

    pub fn depends_on_order(self) -> bool {
        self.day_first != self.month_first
    }
}

/// The date, and the time or else nothing.
fn split_at_time(text: &str) -> Option<(&str, &str)> {
    let Some(colon) = text.find(':') else { return Some((text, "")) };
    let gap = text[..colon].rfind([' ', 'T'])?;
    Some((text[..gap].trim_end(), &text[gap + 1..]))
}

/// The seconds since midnight, in UTC if the time names its offset. Unless it `is_iso`, with a `T`
/// before it, `09:00-11:00` may be a range of times.
fn seconds(time: &str, is_iso: bool) -> Option<(f64, Offset)> {
    let time = time.strip_suffix('Z').or(time.strip_suffix("UTC")).unwrap_or(time);
    let (clock, offset) = time.split_at(time.find(['+', '-']).unwrap_or(time.len()));
    let parse = |format: &str| NaiveTime::parse_from_str(clock.trim(), format).ok();
    let since_midnight =
        (TIME_FORMATS.into_iter().find_map(parse)? - NaiveTime::MIN).as_seconds_f64();
    if offset.is_empty() {
        return Some((since_midnight, Offset::None));
    }
    let ahead = seconds_ahead(offset.trim_end())?;
    let has_form_of_range = !is_iso && clock.matches(':').count() == 1 && offset.contains(':');
    let may_be_range = has_form_of_range && -ahead > since_midnight;
    Some((since_midnight - ahead, if may_be_range { Offset::ZoneOrRange } else { Offset::Zone }))
}

/// How far a zone such as `+01`, `+0100` or `-03:30` is ahead of UTC, if there can be such a zone.
fn seconds_ahead(offset: &str) -> Option<f64> {
    let (sign, digits) = offset.split_at(1);
    let (hours, minutes) = digits.split_at_checked(2)?;
    let minutes =
        if minutes.is_empty() { "00" } else { minutes.strip_prefix(':').unwrap_or(minutes) };
    let minutes = short_number(minutes).filter(|&number| number < 60 && minutes.len() == 2)?;
    let hours = f64::from(short_number(hours)?) + f64::from(minutes) / 60.0;
    let hours = if sign == "-" { -hours } else { hours };
    ZONES.contains(&hours).then(|| (3600.0 * hours).round())
}

fn short_number(digits: &str) -> Option<u32> {
    digits.parse().ok().filter(|_| digits.len() <= 2 && !digits.starts_with('+'))
}

fn month_number(month: &str) -> Option<u32> {
    short_number(month).or_else(|| Some(month.parse::<Month>().ok()?.number_from_month()))
}

fn full_year(digits: &str, may_be_short: bool) -> Option<i32> {
    match (digits.len(), digits.parse().ok()?) {
        (4, year) => Some(year),
        (2, year @ FIRST_SHORT_YEAR..) if may_be_short => Some(1900 + year),
        (2, year) if may_be_short => Some(2000 + year),
        _ => None,
    }
}
