//! Numbers as files spell them.

use crate::data::error::{Refusal, Result, refuse};
use crate::data::strings::{decode, quote};

/// The character between the whole part of a number and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecimalMark {
    /// `1.5`
    Point,
    /// `1,5`
    Comma,
}

/// A finite number with a decimal point.
pub(crate) fn parse(text: &[u8]) -> Option<f64> {
    fast_float2::parse(text).ok().filter(|value: &f64| value.is_finite())
}

impl DecimalMark {
    fn byte(self) -> u8 {
        if self == Self::Point { b'.' } else { b',' }
    }

    fn other(self) -> Self {
        if self == Self::Point { Self::Comma } else { Self::Point }
    }
}

/// A finite number with this decimal mark. The other mark, a space or an apostrophe may group its
/// thousands.
pub(crate) fn parse_with(text: &[u8], mark: DecimalMark) -> Option<f64> {
    if let Some(value) = parse(text).filter(|_| mark == DecimalMark::Point || !text.contains(&b'.'))
    {
        return Some(value);
    }
    let text = decode(text);
    let (whole, fraction) = text.split_at(text.find(char::from(mark.byte())).unwrap_or(text.len()));
    let groupers = [mark.other().byte().into(), ' ', '\u{a0}', '\u{202f}', '\'', '’'];
    if let Some(grouper) = whole.chars().find(|character| groupers.contains(character)) {
        let mut groups = whole.trim_start_matches(['-', '+']).split(grouper);
        let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
        let leads = |first: &str| (1..=3).contains(&first.len()) && !first.starts_with('0');
        let leading = groups.next().is_some_and(|first| digits(first) && leads(first));
        if !(leading && groups.all(|group| digits(group) && group.len() == 3)) {
            return None;
        }
    }
    let fraction = match fraction.as_bytes() {
        [] => String::new(),
        [_, b'0'..=b'9', ..] => format!(".{}", &fraction[1..]),
        _ => return None,
    };
    parse((whole.replace(groupers, "") + &fraction).as_bytes())
}

/// A finite number with either decimal mark.
pub(crate) fn parse_either(text: &[u8]) -> Option<f64> {
    parse_with(text, DecimalMark::Point).or_else(|| parse_with(text, DecimalMark::Comma))
}

/// The decimal mark, if `text` is a number with only one of them.
pub(crate) fn mark_shown(text: &[u8]) -> Option<DecimalMark> {
    match (parse_with(text, DecimalMark::Point), parse_with(text, DecimalMark::Comma)) {
        (Some(_), None) => Some(DecimalMark::Point),
        (None, Some(_)) => Some(DecimalMark::Comma),
        _ => None,
    }
}

/// Whether `text` is how some program writes a missing or non-finite value.
pub(crate) fn is_missing(text: &[u8]) -> bool {
    const SPELLINGS: [&str; 14] = [
        "", "?", ".", "na", "n/a", "<na>", "null", "#n/a", "#div/0!", "#name?", "#null!", "#num!",
        "#ref!", "#value!",
    ];
    SPELLINGS.iter().any(|spelling| text.eq_ignore_ascii_case(spelling.as_bytes()))
        || fast_float2::parse(text).is_ok_and(|value: f64| !value.is_finite())
}

/// Whether `text` is missing, and not infinite.
pub(crate) fn is_gap(text: &[u8]) -> bool {
    // Most cells end in a digit, and only a number that overflows is missing then.
    !text.last().is_some_and(u8::is_ascii_digit)
        && is_missing(text)
        && !fast_float2::parse(text).is_ok_and(f64::is_infinite)
}

/// Why `text` did not parse.
pub(crate) fn not_a_number(text: &[u8]) -> Refusal {
    Refusal::new(match text {
        [] => "a value is missing".to_owned(),
        _ if is_missing(text) => format!("{} is a missing or non-finite value", quote(text)),
        _ => format!("{} is not a number", quote(text)),
    })
}

/// Parses the numbers of one file, which must agree on their decimal mark.
pub(crate) struct Numbers {
    /// The mark that goes with the file's separator.
    pub usual: DecimalMark,
    /// The mark that an option or a number has settled.
    pub certain: Option<DecimalMark>,
    /// Until then, the first number like `1.234`.
    guess: Option<Guess>,
}

/// A number whose mark is taken for the decimal one, though it could group thousands.
struct Guess {
    mark: DecimalMark,
    line: u64,
    quoted: String,
}

impl Numbers {
    pub fn new(separator: u8, certain: Option<DecimalMark>) -> Self {
        let usual = if separator == b';' { DecimalMark::Comma } else { DecimalMark::Point };
        Self { usual, certain, guess: None }
    }

    /// The value of `text`, or `None` if it is no finite number.
    #[inline]
    pub fn parse(&mut self, line: u64, text: &[u8]) -> Result<Option<f64>> {
        // Nearly every cell is a plain number, and this keeps the rest out of the loop over them.
        if self.certain == Some(DecimalMark::Point)
            && let Some(value) = parse(text)
        {
            return Ok(Some(value));
        }
        self.parse_any(line, text)
    }

    fn parse_any(&mut self, line: u64, text: &[u8]) -> Result<Option<f64>> {
        let mark = match self.certain {
            Some(mark) => mark,
            None => self.learn(line, text)?,
        };
        match parse_with(text, mark) {
            None if parse_with(text, mark.other()).is_some() => {
                refuse!("{} does not have the file's decimal mark; use one mark", quote(text))
            }
            value => Ok(value),
        }
    }

    /// The mark to read `text` with, while the file's is not certain.
    fn learn(&mut self, line: u64, text: &[u8]) -> Result<DecimalMark> {
        let Some(&byte) = text.iter().find(|byte| b".,".contains(byte)) else {
            return Ok(DecimalMark::Point);
        };
        self.certain = mark_shown(text);
        let written = if byte == b'.' { DecimalMark::Point } else { DecimalMark::Comma };
        let mark = self.certain.unwrap_or(written);
        if parse_with(text, mark).is_some() {
            match &self.guess {
                Some(guess) if guess.mark != mark => return ambiguous(guess.line, &guess.quoted),
                Some(_) => {}
                None => self.guess = Some(Guess { mark, line, quoted: quote(text) }),
            }
        }
        Ok(mark)
    }

    /// Refuses a file in which no number showed what an unusual mark means.
    pub fn finish(self) -> Result<()> {
        match self.guess {
            Some(Guess { mark, line, quoted }) if self.certain.is_none() && mark != self.usual => {
                ambiguous(line, &quoted)
            }
            _ => Ok(()),
        }
    }
}

fn ambiguous<T>(line: u64, text: &str) -> Result<T> {
    let (mark, other) = if text.contains(',') { ("comma", "point") } else { ("point", "comma") };
    refuse!(line => "{text} is ambiguous: pass --decimal-mark {mark} if it has a fraction, or \
        --decimal-mark {other} if it groups thousands")
}
