//! What a cell is, if it is no plain number: a number in another spelling, a date, a gap or a word.
//!
//! This looks at one cell. Whether a column is read that way is decided in `interpret`.

pub(super) mod date;
pub(super) mod number;

use date::Date;
use number::DecimalMark;

/// What marks a gap among numbers, beside the spellings that do so anywhere. Among words these are words.
const GAP_MARKS: [&str; 12] =
    ["none", "-", "--", "---", "–", "—", "\\n", "nil", "missing", "n.a.", "#na", "nat"];
const MINUS_SIGNS: [char; 3] = ['-', '−', '–'];
/// Longer ones come first, so that `R$` is not taken for `$`.
const CURRENCIES: [&str; 23] = [
    "US$", "USD", "EUR", "GBP", "CHF", "JPY", "CNY", "INR", "CAD", "AUD", "R$", "A$", "C$", "kr",
    "zł", "$", "€", "£", "¥", "₹", "₽", "₩", "₺",
];

pub(crate) enum Cell<'a> {
    Number(Spelled<'a>),
    Date(Date),
    Gap,
    Word,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unit {
    Percent,
    Currency(&'static str),
}

impl Unit {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Percent => "%",
            Self::Currency(symbol) => symbol,
        }
    }
}

/// A number as a spreadsheet shows it, such as `12.5%`, `$1,200`, `−3`, `(3)` or `3-`.
pub(crate) struct Spelled<'a> {
    /// What is left without the sign and the unit.
    pub digits: &'a str,
    pub unit: Option<Unit>,
    is_negative: bool,
}

impl<'a> Cell<'a> {
    pub fn of(text: &'a str) -> Self {
        if GAP_MARKS.iter().any(|mark| text.eq_ignore_ascii_case(mark)) {
            Self::Gap
        } else if let Some(spelled) = Spelled::of(text) {
            Self::Number(spelled)
        } else {
            Date::of(text).map_or(Self::Word, Self::Date)
        }
    }
}

impl<'a> Spelled<'a> {
    fn of(text: &'a str) -> Option<Self> {
        // A sign may stand outside the unit or inside it: `-$3` or `$-3`.
        let (text, is_negative_outside) = without_sign(text);
        let (text, unit) = without_unit(text);
        let (digits, is_negative_inside) = without_sign(text);
        let is_number = digits.starts_with(|first: char| first.is_ascii_digit() || first == '.')
            && number::parse_either(plain_exponent(digits).as_bytes()).is_some();
        let is_negative = is_negative_outside || is_negative_inside;
        (is_number && !(is_negative_outside && is_negative_inside)).then_some(Self {
            digits,
            unit,
            is_negative,
        })
    }

    /// The number as it is written, so 12.5 for `12.5%`.
    pub fn value(&self, mark: DecimalMark) -> Option<f64> {
        let size = number::parse_with(plain_exponent(self.digits).as_bytes(), mark)?;
        Some(if self.is_negative { -size } else { size })
    }
}

/// The value of a number in any spelling that has no unit. It serves formats that have no columns.
pub(crate) fn signed_number(text: &[u8]) -> Option<f64> {
    let spelled = Spelled::of(str::from_utf8(text).ok()?)?;
    let is_plain = spelled.unit.is_none() && !spelled.digits.contains(',');
    spelled.value(DecimalMark::Point).filter(|_| is_plain)
}

fn plain_exponent(digits: &str) -> std::borrow::Cow<'_, str> {
    if digits.contains('−') { digits.replace('−', "-").into() } else { digits.into() }
}

fn without_sign(text: &str) -> (&str, bool) {
    let in_brackets = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let negated = in_brackets.or(text.strip_prefix(MINUS_SIGNS)).or(text.strip_suffix(MINUS_SIGNS));
    match negated {
        Some(rest) => (rest.trim(), true),
        None => (text.strip_prefix('+').unwrap_or(text), false),
    }
}

fn without_unit(text: &str) -> (&str, Option<Unit>) {
    if let Some(rest) = text.strip_suffix('%') {
        return (rest.trim(), Some(Unit::Percent));
    }
    let strip = |symbol: &'static str| {
        let rest = text.strip_prefix(symbol).or(text.strip_suffix(symbol))?;
        Some((rest.trim(), Some(Unit::Currency(symbol))))
    };
    CURRENCIES.into_iter().find_map(strip).unwrap_or((text, None))
}
