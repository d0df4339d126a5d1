//! Rows that sum up other rows, as spreadsheets have them. Fitted as data, they would ruin the model.

use super::cells::Cells;

/// The share by which a total may miss the sum, since the numbers shown are rounded. A row without a
/// name must come closer.
const NAMED_TOLERANCE: f64 = 5e-3;
const UNNAMED_TOLERANCE: f64 = 1e-3;
/// A row without a name must sum up so many rows in so many columns, or it may be chance.
const FEWEST_ROWS: usize = 5;
const FEWEST_COLUMNS: usize = 2;
/// So many rows nearly always show that an ordinary row is too small to be a total.
const SAMPLED_ROWS: usize = 64;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Sums,
    Means,
}

/// What some rows hold in one column.
#[derive(Clone, Copy, Default)]
struct Sum {
    total: f64,
    largest: f64,
    count: usize,
}

#[derive(Clone)]
struct Sums(Vec<Sum>);

impl Sums {
    fn new(width: usize) -> Self {
        Self(vec![Sum::default(); width])
    }

    fn add(&mut self, row: &[f64]) {
        for (sum, value) in self.0.iter_mut().zip(row).filter(|(_, value)| !value.is_nan()) {
            sum.total += value;
            sum.largest = sum.largest.max(value.abs());
            sum.count += 1;
        }
    }

    /// The numbers of a `row`, each with the sum of its column.
    fn beside<'a>(&'a self, row: &'a [f64]) -> impl Iterator<Item = (f64, &'a Sum)> {
        row.iter().copied().zip(&self.0).filter(|(value, sum)| !value.is_nan() && sum.count > 1)
    }

    /// How a named `row` sums these up, if it does. Half of its numbers must be sums, or else all must be
    /// sums or means, since an ordinary row is often near the mean in some column.
    fn explain_named(&self, row: &[f64]) -> Option<Kind> {
        let is_near =
            |value: f64, to: f64| to != 0.0 && (value - to).abs() <= NAMED_TOLERANCE * to.abs();
        let is_sum = |(value, sum): &(f64, &Sum)| is_near(*value, sum.total);
        let is_mean = |(value, sum): &(f64, &Sum)| is_near(*value, sum.total / sum.count as f64);
        let count = Some(self.beside(row).count()).filter(|&count| count > 0)?;
        if 2 * self.beside(row).filter(is_sum).count() >= count {
            return Some(Kind::Sums);
        }
        self.beside(row).all(|own| is_sum(&own) || is_mean(&own)).then_some(Kind::Means)
    }

    /// Whether at least half of the numbers of a `row` are sums that no single row comes near.
    fn explain_unnamed(&self, row: &[f64]) -> bool {
        let is_total = |(value, sum): &(f64, &Sum)| {
            (value - sum.total).abs() <= UNNAMED_TOLERANCE * sum.total.abs()
                && sum.count >= FEWEST_ROWS
                && value.abs() > sum.largest
        };
        let totals = self.beside(row).filter(is_total).count();
        totals >= FEWEST_COLUMNS && 2 * totals >= self.beside(row).count()
    }
}

/// Whether the first or the last row exceeds a sample of the others in enough columns to be their total.
fn has_large_end(cells: &Cells) -> bool {
    let mut rows = cells.numbers.chunks(cells.width());
    let ends = [rows.next(), rows.next_back()];
    let mut sample = Sums::new(cells.width());
    rows.take(SAMPLED_ROWS).for_each(|row| sample.add(row));
    ends.into_iter().flatten().any(|row| {
        let larger = row.iter().zip(&sample.0).filter(|(value, sum)| value.abs() > sum.largest);
        2 * larger.count() >= sample.beside(row).count()
    })
}

/// The rows, in rising order, that sum up all the others or those since the last subtotal.
pub(crate) fn find(cells: &Cells) -> Vec<usize> {
    if cells.named_totals.is_empty() && !has_large_end(cells) {
        return Vec::new();
    }
    let none = Sums::new(cells.width());
    let mut rows = cells.numbers.chunks(cells.width()).enumerate();
    let Some((_, first)) = rows.next() else { return Vec::new() };
    let is_named = |row: usize| cells.named_totals.binary_search(&row).is_ok();

    // The first row is kept apart, since it may be the total of those below.
    let mut below_first = none.clone();
    let mut since_subtotal = none.clone();
    since_subtotal.add(first);
    let mut found = Vec::new();
    for (index, row) in rows {
        if is_named(index) || index + 1 == cells.rows() {
            let mut above = below_first.clone();
            above.add(first);
            let by_name = || above.explain_named(row).or_else(|| since_subtotal.explain_named(row));
            let kind = above.explain_unnamed(row).then_some(Kind::Sums);
            if let Some(kind) = kind.or_else(|| is_named(index).then(by_name)?) {
                found.push((index, kind));
                since_subtotal = none.clone();
                continue;
            }
        }
        below_first.add(row);
        if !cells.named_totals.is_empty() {
            since_subtotal.add(row);
        }
    }
    let kind = below_first.explain_unnamed(first).then_some(Kind::Sums);
    if let Some(kind) = kind.or_else(|| below_first.explain_named(first).filter(|_| is_named(0))) {
        found.insert(0, (0, kind));
    }
    // Where a word such as `average` mostly names ordinary rows, some meet the mean by chance.
    let is_a_value = 2 * found.len() < cells.named_totals.len();
    found.retain(|&(_, kind)| kind == Kind::Sums || !is_a_value);
    found.into_iter().map(|(row, _)| row).collect()
}
