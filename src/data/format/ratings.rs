//! Ratings as MovieLens writes them: user, item, rating and an optional timestamp.

use crate::data::delimited::{Delimited, Layout, Row};
use crate::data::error::{Refusal, Result, refuse};
use crate::data::options::Reader;
use crate::data::strings::quote;
use crate::data::text::lines::Lines;
use crate::features::SparseRows;

struct Rating {
    user: u32,
    item: u32,
    line: u64,
    value: f64,
}

pub(crate) fn read(lines: Lines, options: &Reader) -> Result<SparseRows> {
    let file = Delimited::new(lines, b"\t;, :", options)?;
    let [user, item, value] = columns(&file.layout)?;
    let mut ratings = Vec::new();
    file.for_each(|row| {
        let user = id(row, user)?;
        let item = id(row, item)?;
        ratings.try_reserve(1)?;
        ratings.push(Rating { user, item, line: row.line, value: row.number(value)? });
        Ok(())
    })?;

    ratings.sort_unstable_by_key(|rating| (rating.user, rating.item, rating.line));
    let repeats = ratings.windows(2).filter(|r| (r[0].user, r[0].item) == (r[1].user, r[1].item));
    if let Some([Rating { user, item, line, .. }, repeat]) = repeats.min_by_key(|r| r[1].line) {
        refuse!(repeat.line => "the rating of item {item} by user {user} is repeated from line {line}");
    }

    let mut items = Vec::new();
    let mut indices = Vec::new();
    let mut values = Vec::new();
    items.try_reserve_exact(ratings.len())?;
    indices.try_reserve_exact(ratings.len())?;
    values.try_reserve_exact(ratings.len())?;
    items.extend(ratings.iter().map(|rating| rating.item));
    items.sort_unstable();
    items.dedup();
    let mut offsets = vec![0];
    for row in ratings.chunk_by(|a, b| a.user == b.user) {
        indices.extend(row.iter().map(|r| items.partition_point(|&item| item < r.item) as u32));
        values.extend(row.iter().map(|rating| rating.value));
        offsets.push(values.len());
    }
    Ok(SparseRows { columns: items.len(), offsets, indices, values })
}

/// The columns of user, item and rating: by name if there is a header, else by position.
fn columns(layout: &Layout) -> Result<[usize; 3]> {
    let Layout { header, width, .. } = layout;
    let user = named(header, &["user"], &["", "id"])?;
    let item = named(header, &["item", "movie"], &["", "id"])?;
    match (user, item, named(header, &["rating"], &[""])?) {
        (Some(user), Some(item), Some(rating)) => Ok([user, item, rating]),
        _ if !header.is_empty() => refuse!(
            "the header must name a user, an item or movie, and a rating column; if they come \
             first and in that order, pass --skip-lines {}",
            layout.first_row - 1
        ),
        _ if (3..=4).contains(width) => Ok([0, 1, 2]),
        _ => refuse!(layout.first_row =>
            "expected user, item, rating and an optional timestamp, but found {width} fields"),
    }
}

/// The column called one of `words` with one of `endings`, case and punctuation aside; failing
/// that, the one whose name only begins so.
fn named(header: &[String], words: &[&str], endings: &[&str]) -> Result<Option<usize>> {
    /// Endings that make a column about the thing, and not the thing.
    const ABOUT: [&str; 7] = ["id", "time", "timestamp", "date", "count", "age", "year"];
    let matching = |accepts: &dyn Fn(&str) -> bool| {
        Vec::from_iter((0..header.len()).filter(|&column| {
            let name = header[column].to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
            words.iter().filter_map(|word| name.strip_prefix(word)).any(accepts)
        }))
    };
    let mut columns = matching(&|ending| endings.contains(&ending));
    if columns.is_empty() {
        columns = matching(&|ending| !ABOUT.contains(&ending));
    }
    if let [first, second, ..] = columns[..] {
        let first = quote(&header[first]);
        let second = quote(&header[second]);
        refuse!("both {first} and {second} could be the {} column; rename one", words[0]);
    }
    Ok(columns.first().copied())
}

fn id(row: &mut Row, column: usize) -> Result<u32> {
    let number = row.number(column)?;
    if number != f64::from(number as u32) {
        let cause = format!("{} is not an id from 0 to {}", quote(row.text(column)), u32::MAX);
        return Err(row.blame(column, Refusal::new(cause)));
    }
    Ok(number as u32)
}
