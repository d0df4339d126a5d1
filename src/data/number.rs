//! Numbers as files spell them.

use super::error::{Refusal, Result, quote, refuse};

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
pub(super) fn parse(text: &[u8]) -> Option<f64> {
    fast_float2::parse(text).ok().filter(|value: &f64| value.is_finite())
}

/// A finite number with either decimal mark.
pub(super) fn parse_either(text: &[u8]) -> Option<f64> {
    parse(text).or_else(|| {
        let comma = text.windows(2).position(|pair| pair[0] == b',' && pair[1].is_ascii_digit())?;
        let mut text = text.to_vec();
        text[comma] = b'.';
        parse(&text)
    })
}

/// Whether `text` is how some program writes a missing or non-finite value.
pub(super) fn is_missing(text: &[u8]) -> bool {
    const SPELLINGS: [&str; 14] = [
        "", "?", ".", "na", "n/a", "<na>", "null", "#n/a", "#div/0!", "#name?", "#null!", "#num!",
        "#ref!", "#value!",
    ];
    SPELLINGS.iter().any(|spelling| text.eq_ignore_ascii_case(spelling.as_bytes()))
        || fast_float2::parse(text).is_ok_and(|value: f64| !value.is_finite())
}

/// Why `text` did not parse.
pub(super) fn not_a_number(text: &[u8]) -> Refusal {
    Refusal::new(match text {
        [] => "a value is missing".to_owned(),
        _ if is_missing(text) => format!("{} is a missing or non-finite value", quote(text)),
        _ => format!("{} is not a number", quote(text)),
    })
}

/// Parses the numbers of one file, which must agree on their decimal mark.
pub(super) struct Numbers {
    /// The mark that goes with the file's separator. The other may be grouping thousands.
    usual: DecimalMark,
    mark: Option<DecimalMark>,
    /// The first number with a mark, as long as every one so far could be grouping thousands.
    doubt: Option<(u64, String)>,
}

impl Numbers {
    pub fn new(separator: u8, mark: Option<DecimalMark>) -> Self {
        let usual = if separator == b';' { DecimalMark::Comma } else { DecimalMark::Point };
        Self { usual, mark, doubt: None }
    }

    /// The value of `text`, or `None` if it is no finite number.
    pub fn parse(&mut self, line: u64, text: &[u8]) -> Result<Option<f64>> {
        let Some(value) = parse_either(text) else { return Ok(None) };
        let Some(at) = text.iter().position(|byte| b".,".contains(byte)) else {
            return Ok(Some(value));
        };
        let mark = if text[at] == b'.' { DecimalMark::Point } else { DecimalMark::Comma };
        let could_be_grouped = || {
            (1.0..1000.0).contains(&value.abs())
                && text.len() == at + 4
                && text[at + 1..].iter().all(u8::is_ascii_digit)
        };
        match self.mark.replace(mark) {
            Some(known) if known != mark => refuse!(
                "{} does not have the file's decimal mark; use one mark, and no thousands \
                 separators",
                quote(text)
            ),
            None if mark != self.usual && could_be_grouped() => {
                self.doubt = Some((line, quote(text)));
            }
            _ if self.doubt.is_some() && !could_be_grouped() => self.doubt = None,
            _ => {}
        }
        Ok(Some(value))
    }

    /// Refuses a file in which no number showed what its mark means.
    pub fn finish(self) -> Result<()> {
        let Some((line, text)) = self.doubt else { return Ok(()) };
        let mark = if self.usual == DecimalMark::Point { "comma" } else { "point" };
        refuse!(line => "{text} is ambiguous: pass --decimal-mark {mark} if it has a fraction, or \
            remove the thousands separators")
    }
}
