//! Tables with words and gaps: what each column is, and what is done with it.

use std::collections::BTreeSet;

use super::cells::Cells;
use super::input::Input;
use super::interpret::are_typos;
use super::labels::Label;
use super::notes::Notes;
use super::schema::Style;
use crate::data::error::{Result, refuse};
use crate::data::options::Reader;
use crate::data::strings::quote;

/// More distinct values than this are a measurement or free text, and no set of categories.
const FEW_VALUES: usize = 10;

/// How many cells of a column are of each kind.
struct ColumnCounts {
    filled: usize,
    words: usize,
    values: BTreeSet<Option<Label>>,
}

impl ColumnCounts {
    fn of(column: impl Iterator<Item = Option<Label>>) -> Self {
        let mut counts = Self { filled: 0, words: 0, values: BTreeSet::new() };
        for value in column {
            counts.filled += usize::from(value.is_some());
            counts.words += usize::from(value.as_ref().is_some_and(Label::is_word));
            counts.values.insert(value);
        }
        counts
    }

    fn distinct(&self) -> usize {
        self.values.iter().flatten().count()
    }

    /// Whether the words are too few, or too few kinds beside the numbers, to be meant as values.
    fn has_strays(&self) -> bool {
        let kinds = self.values.iter().flatten().filter(|value| value.is_word()).count();
        let are_few = are_typos(self.words, self.filled) || kinds * FEW_VALUES < self.distinct();
        self.words > 0 && 2 * self.words < self.filled && are_few
    }

    fn is_free_text(&self) -> bool {
        let distinct = self.distinct();
        distinct == self.filled || (2 * distinct > self.filled && distinct > FEW_VALUES)
    }
}

/// Decides which `inputs` become features. It returns their places in `cells`, and them with the values
/// of their indicators.
pub(crate) fn choose_features(
    cells: &Cells,
    inputs: Vec<Input>,
    label: &Input,
    style: Style,
    usual_width: usize,
    options: &Reader,
    notes: &mut Notes,
) -> Result<(Vec<usize>, Vec<Input>)> {
    let rows = cells.rows();
    let counts = |(at, input): (usize, &Input)| {
        (cells.has_words(at) || input.is_categorical).then(|| ColumnCounts::of(cells.column(at)))
    };
    let mut all_counts = Vec::from_iter(inputs.iter().chain([label]).enumerate().map(counts));
    if !style.has_header && options.header.is_none() && may_start_with_names(cells, &all_counts) {
        refuse!(cells.lines.of(0) => "ambiguous first row: it has numbers, but none of its words comes again; \
            pass --header yes or --header no");
    }
    // Two values are two classes, whatever they are.
    if all_counts.pop().flatten().is_some_and(|counts| counts.has_strays() && counts.distinct() > 2)
        && let Some(stray) = cells.stray_word(inputs.len(), &label.name)
    {
        return Err(stray.and("; correct it, or name it as a gap with --missing"));
    }

    let mut kept = Vec::new();
    let mut indicators = 0;
    for (at, (mut input, gaps)) in inputs.into_iter().zip(cells.non_numbers()).enumerate() {
        if let Some(counts) = all_counts[at].take() {
            let is_judged = !input.is_categorical;
            let stray = cells.stray_word(at, &input.name);
            if let Some(stray) = stray.filter(|_| is_judged && counts.has_strays()) {
                return Err(stray.and(
                    "; correct it, name it as a gap with --missing, take each value as a word with \
                     --categorical, or leave the column out with --drop",
                ));
            } else if is_judged && counts.is_free_text() {
                notes.add(
                    "left out as free text, with so many distinct values",
                    &input.name,
                    counts.distinct(),
                );
                continue;
            }
            indicators += counts.values.len();
            if indicators > options.max_indicators {
                refuse!(
                    "with the {} words of the column {}, the indicators pass the limit of {}; leave \
                     it out with --drop, or raise --max-indicators",
                    counts.values.len(),
                    quote(&input.name),
                    options.max_indicators
                );
            }
            notes.add("words became indicators", &input.name, counts.values.len());
            notes.add(
                "missing words became a level of their own",
                &input.name,
                rows - counts.filled,
            );
            input.levels = Some(counts.values.into_iter().collect());
        } else if gaps == rows {
            // Those that only pad the rows are not worth a note.
            if input.position < usual_width {
                notes.add("left out as empty, in so many rows", &input.name, rows);
            }
            continue;
        }
        kept.push((at, input));
    }
    if kept.is_empty() {
        refuse!("no feature column is left: {}", notes.lines().join("; "));
    }
    Ok(kept.into_iter().unzip())
}

/// Whether the first row may be a header such as `city,2019,2020`.
fn may_start_with_names(cells: &Cells, all_counts: &[Option<ColumnCounts>]) -> bool {
    let repeats =
        |&at: &usize| all_counts[at].as_ref().is_some_and(|counts| !counts.is_free_text());
    let lone = Vec::from_iter(
        (0..cells.width()).filter(repeats).filter_map(|at| cells.starts_with_lone_word(at)),
    );
    !lone.is_empty() && !lone.contains(&false)
}
