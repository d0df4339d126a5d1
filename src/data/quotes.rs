//! Quoted fields that run over several lines. The separator is not known yet, so any will do.

const SEPARATORS: &[u8] = b",;\t|";

/// Whether a line that starts `inside` quotes, or not, ends inside them. It is `None` if text follows
/// the quote that closes an earlier line's: that one was a stray, and would swallow rows.
pub(super) fn ends_inside(line: &[u8], mut inside: bool) -> Option<bool> {
    let (mut quotes, mut is_carried) = (memchr::memchr_iter(b'"', line).peekable(), inside);
    let is_edge = |byte: Option<&u8>| byte.is_none_or(|byte| SEPARATORS.contains(byte));
    while let Some(at) = quotes.next() {
        if !inside {
            inside = is_edge(line[..at].last());
        } else if quotes.next_if_eq(&(at + 1)).is_none() {
            if is_carried && !is_edge(line.get(at + 1)) {
                return None;
            }
            (inside, is_carried) = (false, false);
        }
    }
    Some(inside)
}
