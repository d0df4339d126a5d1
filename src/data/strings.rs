//! Bytes of a file as text, for names and messages.

use std::borrow::Cow;

use encoding_rs::WINDOWS_1252;
use unicode_normalization::UnicodeNormalization;

/// Reads `text` as UTF-8 if it is valid, and otherwise as Windows-1252.
pub(super) fn decode(text: &[u8]) -> Cow<'_, str> {
    str::from_utf8(text)
        .map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(text).0, Cow::from)
}

/// The `text` in Unicode's composed form, so that an é is one word whether its accent stands apart or not.
pub(super) fn composed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() { text.into() } else { String::from_iter(text.nfc()).into() }
}

/// Text from a file, in backticks, short and safe to print to a terminal.
pub(super) fn quote(text: impl AsRef<[u8]>) -> String {
    const SHOWN: usize = 40;
    let text = decode(text.as_ref());
    let mut characters = text.chars().map(|c| if c.is_control() { '\u{fffd}' } else { c });
    let shown: String = characters.by_ref().take(SHOWN).collect();
    format!("`{shown}{}`", if characters.next().is_some() { "…" } else { "" })
}

/// The first few items, separated by commas.
pub(super) fn list(items: impl ExactSizeIterator<Item = String>) -> String {
    const SHOWN: usize = 12;
    let more = (items.len() > SHOWN).then(|| "…".to_owned());
    items.take(SHOWN).chain(more).collect::<Vec<_>>().join(", ")
}

/// What words that differ only in case have in common. In a code of one letter, such as the genotypes
/// `AA` and `Aa`, the case is the meaning, so that stays as it is.
pub(super) fn caseless(word: &str) -> String {
    let lowercase = word.to_lowercase();
    let mut letters = lowercase.chars().filter(|character| character.is_alphabetic());
    let first = letters.next();
    if letters.all(|letter| Some(letter) == first) { word.to_owned() } else { lowercase }
}

/// Whether two names of a column agree. At the start of a line, `# ` may have been taken for a comment's.
pub(super) fn is_same_name(a: &str, b: &str) -> bool {
    composed(a) == composed(b) || a.strip_prefix("# ") == Some(b) || b.strip_prefix("# ") == Some(a)
}
