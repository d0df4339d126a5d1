//! LIBSVM (SVMlight): `label [qid:n] index:value ... [# comment]`.

use crate::data::cell::number;
use crate::data::cell::signed_number;
use crate::data::error::{Refusal, Result, refuse};
use crate::data::options::Reader;
use crate::data::strings::quote;
use crate::data::table::dataset::Table;
use crate::data::table::kept::Kept;
use crate::data::table::labels::{Label, Labels};
use crate::data::table::notes::{DROPPED, Notes};
use crate::data::table::schema::{Form, Schema};
use crate::data::text::line_reader::Line;
use crate::data::text::lines::Lines;
use crate::features::SparseRows;

/// Whether the first lines are LIBSVM rather than CSV. They vote, since a title such as
/// `Saved 12:30` looks like a row, and a bare label or a comment fits both formats.
pub(crate) fn recognises(head: &[Line]) -> bool {
    let is_entry = |token: &[u8]| {
        (matches!(token, [b'0'..=b'9' | b'-', ..]) || token.starts_with(b"qid:"))
            && memchr::memchr_iter(b':', token).count() == 1
            && !token.iter().any(|byte| b",;".contains(byte))
    };
    let mut sparse = 0;
    let mut other = 0;
    for row in head.iter().map(|line| without_comment(&line.text)) {
        let tokens = || row.split(u8::is_ascii_whitespace).filter(|token| !token.is_empty());
        // A time of day looks like an entry too, but stands among plain numbers.
        let plain = || tokens().skip(1).filter(|token| !token.contains(&b':')).count();
        if tokens().take(2).any(is_entry) && 2 * plain() < tokens().count() {
            sparse += 1;
        } else if !row.is_empty() && number::parse(row).is_none() {
            other += 1;
        }
    }
    sparse >= other
}

/// The rows with their indices as they are written, and the labels.
pub(crate) fn rows(lines: Lines, options: &Reader) -> Result<(SparseRows, Labels)> {
    let mut matrix = SparseRows::empty(0);
    let mut labels = Labels::default();
    lines.for_each(1, |_, line| match split_token(without_comment(line)) {
        ([], _) => Ok(()),
        (label, entries) => {
            labels.push(parse_label(label)?)?;
            push_row(&mut matrix, entries, options.max_features)
        }
    })?;

    if labels.rows.is_empty() {
        refuse!("the file is empty but for comments");
    }
    Ok((matrix, labels))
}

pub(crate) fn read(lines: Lines, options: &Reader) -> Result<Table> {
    if options.label.is_some() {
        refuse!("--label is for CSV files; this is LIBSVM, where the label comes first");
    } else if !options.categorical.is_empty() {
        refuse!("--categorical is for CSV files, and this is LIBSVM");
    } else if !(options.kept.is_empty() && options.gap_marks.is_empty()) {
        refuse!("--keep and --missing are for CSV files, and this is LIBSVM");
    }
    let (mut matrix, labels) = rows(lines, options)?;
    let Some(&last) = matrix.indices.iter().max() else {
        refuse!("there is no feature column, only labels");
    };
    let first = u32::from(!matrix.indices.contains(&0));
    let mut notes = Notes::default();
    for name in &options.dropped {
        let Some(dropped) = name.parse::<u32>().ok().filter(|index| (first..=last).contains(index))
        else {
            refuse!("--drop {name} must be a feature index from {first} to {last}");
        };
        let entries = matrix.indices.iter().zip(&mut matrix.values);
        entries.filter(|(index, _)| **index == dropped).for_each(|(_, value)| *value = 0.0);
        notes.mention(DROPPED, quote(name));
    }
    matrix.indices.iter_mut().for_each(|index| *index -= first);
    matrix.columns = ((last - first) as usize).saturating_add(1);
    matrix.indices.shrink_to_fit();
    matrix.values.shrink_to_fit();
    let form = Form::Libsvm { first: first as usize, columns: matrix.columns };
    Ok(Table {
        features: matrix.into(),
        labels,
        schema: Schema { label: "label".into(), form },
        kept: Kept::default(),
        notes: notes.lines(),
    })
}

fn without_comment(line: &[u8]) -> &[u8] {
    let end = memchr::memchr(b'#', line).unwrap_or(line.len());
    // A spreadsheet's `#N/A` in place of a label is a broken row, not a comment.
    let is_broken = end == 0 && number::is_missing(split_token(line).0);
    if is_broken { line } else { line[..end].trim_ascii() }
}

/// The first token, and the text from the second on.
fn split_token(text: &[u8]) -> (&[u8], &[u8]) {
    let end = text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len());
    (&text[..end], text[end..].trim_ascii_start())
}

fn parse_label(text: &[u8]) -> Result<Label> {
    match number::parse(text).or_else(|| signed_number(text)) {
        Some(value) => Ok(Label::number(value)),
        None if text.contains(&b':') => refuse!("the row has no label before {}", quote(text)),
        None if text.contains(&b',') => {
            refuse!("multi-label rows are not supported, and this one has {}", quote(text))
        }
        None => Err(number::not_a_number(text).and(" (the label)")),
    }
}

fn push_row(matrix: &mut SparseRows, mut text: &[u8], max_index: u32) -> Result<()> {
    let (token, rest) = split_token(text);
    if let Some(query) = token.strip_prefix(b"qid:") {
        number::parse(query).ok_or_else(|| number::not_a_number(query).and(" (the qid)"))?;
        text = rest;
    }
    // The shortest entry, with its space, is four bytes.
    let most_entries = text.len() / 4 + 1;
    matrix.indices.try_reserve(most_entries)?;
    matrix.values.try_reserve(most_entries)?;
    matrix.offsets.try_reserve(1)?;

    let start = matrix.indices.len();
    while !text.is_empty() {
        let Some((index, value, rest)) =
            parse_entry(text, max_index).or_else(|| parse_spelled_entry(text, max_index))
        else {
            return Err(bad_entry(split_token(text).0, max_index));
        };
        matrix.indices.push(index);
        matrix.values.push(value);
        text = rest;
    }
    matrix.offsets.push(matrix.indices.len());
    sort_row(&mut matrix.indices[start..], &mut matrix.values[start..])
}

/// The leading `index:value`, and the text from the next entry on. Reading spends its time here.
fn parse_entry(text: &[u8], max_index: u32) -> Option<(u32, f64, &[u8])> {
    let mut index = 0;
    let mut rest = text;
    while let [digit @ b'0'..=b'9', tail @ ..] = rest {
        index = 10 * index + u64::from(digit - b'0');
        if index > max_index.into() {
            return None;
        }
        rest = tail;
    }
    let text = rest.strip_prefix(b":").filter(|_| rest.len() < text.len())?;
    let (value, length) = match text {
        // Indicator features fill most sparse sets.
        [digit @ b'0'..=b'9', b' ', ..] => (f64::from(digit - b'0'), 1),
        _ => fast_float2::parse_partial(text).ok()?,
    };
    let rest = &text[length..];
    let is_whole = rest.first().is_none_or(u8::is_ascii_whitespace);
    (is_whole && value.is_finite()).then(|| (index as u32, value, rest.trim_ascii_start()))
}

/// As `parse_entry`, for a value whose sign has another spelling.
#[cold]
fn parse_spelled_entry(text: &[u8], max_index: u32) -> Option<(u32, f64, &[u8])> {
    let (entry, rest) = split_token(text);
    let (index, value) = str::from_utf8(entry).ok()?.split_once(':')?;
    let index =
        index.parse().ok().filter(|parsed| *parsed <= max_index && !index.starts_with('+'))?;
    Some((index, signed_number(value.as_bytes())?, rest))
}

/// Why [`parse_entry`] failed.
#[cold]
fn bad_entry(entry: &[u8], max_index: u32) -> Refusal {
    let (index, value) = entry.split_at(memchr::memchr(b':', entry).unwrap_or(0));
    if index.is_empty() || !index.iter().all(u8::is_ascii_digit) {
        Refusal::new(format!("{} is not index:value with a whole index from 0", quote(entry)))
    } else if number::parse(&value[1..]).is_none() {
        number::not_a_number(&value[1..]).and(&format!(" (in {})", quote(entry)))
    } else {
        Refusal::new(format!(
            "the feature index {} is over the limit of {max_index}; raise it with --max-features",
            quote(index)
        ))
    }
}

fn sort_row(indices: &mut [u32], values: &mut [f64]) -> Result<()> {
    if indices.is_sorted_by(|a, b| a < b) {
        return Ok(());
    }
    let mut entries: Vec<_> = indices.iter().copied().zip(values.iter().copied()).collect();
    entries.sort_unstable_by_key(|&(index, _)| index);
    if let Some(pair) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        refuse!("the feature index {} is repeated", pair[0].0);
    }
    for (k, entry) in entries.into_iter().enumerate() {
        (indices[k], values[k]) = entry;
    }
    Ok(())
}
