//! Which character separates the columns.

use super::fields::{Fields, Splitter};
use crate::data::cell::number::parse_either;
use crate::data::options::Reader;
use crate::data::text::line_reader::Line;
use crate::data::text::quotes::Joiner;

/// Enough lines to outvote a footer or a few odd rows.
const VOTING_LINES: usize = 32;

/// The separator that Excel's `sep=` line declares, which is then removed. Otherwise the likeliest.
pub(super) fn detect(head: &mut Vec<Line>, candidates: &[u8], options: &Reader) -> u8 {
    if let Some(Line { text, .. }) = head.first()
        && let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', separator, ref padding @ ..] =
            *text.strip_prefix(b"\"").unwrap_or(text)
        && separator.is_ascii()
        && padding.iter().all(|byte| b"\t;, \"".contains(byte))
    {
        head.remove(0);
        return separator;
    }
    let max_bytes = options.max_line_bytes;
    let rows = options.mixed.then(|| whole_rows(head, Joiner::new(candidates, max_bytes)));
    vote(rows.flatten().as_ref().unwrap_or(head), candidates, max_bytes)
}

/// The rows above the first quote that stays open, if they are most of the head. Lines of prose
/// inside quotes would vote for the space.
fn whole_rows(head: &[Line], mut joiner: Joiner) -> Option<Vec<Line>> {
    let mut lines = head.iter().cloned();
    let mut rows = Vec::new();
    let mut left = head.len();
    while let Some(Ok(row)) = lines.next().map(|line| joiner.complete(line, || Ok(lines.next()))) {
        rows.push(row);
        left = lines.len();
    }
    (2 * left < head.len()).then_some(rows)
}

/// Each of the last lines, which are the furthest from any title, votes for the candidate that
/// leaves it the fewest fields that are not numbers. Ties go to the earlier candidate.
fn vote(head: &[Line], candidates: &[u8], max_line_bytes: usize) -> u8 {
    let mut splitters: Vec<_> =
        candidates.iter().map(|&separator| Splitter::new(separator, max_line_bytes)).collect();
    // For each candidate, the votes of lines with a number and of lines without.
    let mut votes = vec![[0; 2]; candidates.len()];
    let mut fields = Fields::default();
    let rows = head.iter().rev().filter(|line| !line.text.starts_with(b"# "));
    for line in rows.take(VOTING_LINES) {
        let fits = splitters.iter_mut().enumerate().filter_map(|(candidate, splitter)| {
            splitter.split(&line.text, &mut fields).ok().filter(|()| fields.len() > 1)?;
            // Between commas, `5 200` is more likely the middle of `1,5 200,5` than a number.
            let spaced = |field: &[u8]| splitter.separator == b',' && field.contains(&b' ');
            let words =
                || fields.filled().filter(|field| parse_either(field).is_none() || spaced(field));
            // A word counts once more for each separator in it, or `5 cm,2,cat` would split at the space.
            let pieces = words().flat_map(|word| word.split(|byte| b"\t;,".contains(byte))).count();
            Some((words().count() == fields.filled().count(), pieces, candidate))
        });
        if let Some((has_no_number, _, candidate)) = fits.min() {
            votes[candidate][usize::from(has_no_number)] += 1;
        }
    }
    let winner = candidates.iter().zip(votes).rev().max_by_key(|&(_, votes)| votes);
    winner.map_or(b',', |(&separator, _)| separator)
}
