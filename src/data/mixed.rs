//! Tables with words and gaps: what each column is, and what is done with it.

use std::collections::BTreeSet;

use super::Reader;
use super::cells::Cells;
use super::dataset::Table;
use super::delimited::Delimited;
use super::error::{Result, refuse};
use super::labels::{Label, Labels};
use super::schema::{Form, Input, Notes, Schema, Style, encode};
use super::text::quote;

/// Among numbers, so many words are typos, and so are fewer than one in so many cells.
const TYPOS: usize = 2;
const TYPO_SHARE: usize = 20;
/// More distinct values than this are a measurement or free text, and no set of categories.
const FEW_VALUES: usize = 10;

/// How many cells of a column are of each kind.
struct Census {
    filled: usize,
    words: usize,
    values: BTreeSet<Option<Label>>,
}

impl Census {
    fn of(column: &[Option<Label>]) -> Self {
        let filled = column.iter().flatten().count();
        let words = column.iter().flatten().filter(|value| value.is_word()).count();
        Self { filled, words, values: column.iter().cloned().collect() }
    }

    fn distinct(&self) -> usize {
        self.values.iter().flatten().count()
    }

    /// Whether the words are too few, or too few kinds beside the numbers, to be meant as values.
    fn has_strays(&self) -> bool {
        let kinds = self.values.iter().flatten().filter(|value| value.is_word()).count();
        let are_few = self.words <= TYPOS.max(self.filled / TYPO_SHARE)
            || kinds * FEW_VALUES < self.distinct();
        self.words > 0 && 2 * self.words < self.filled && are_few
    }

    fn is_free_text(&self) -> bool {
        let distinct = self.distinct();
        distinct == self.filled || (2 * distinct > self.filled && distinct > FEW_VALUES)
    }
}

pub(super) fn read(
    file: Delimited,
    inputs: Vec<Input>,
    label: Input,
    options: &Reader,
    mut notes: Notes,
) -> Result<Table> {
    let style = Style::of(&file);
    let wanted = Vec::from_iter(inputs.iter().chain([&label]).cloned());
    let cells = Cells::read(file, &wanted, Some(label.position))?;
    let rows = cells.lines.len();
    if rows == 0 {
        refuse!("the label column {} is empty; choose another with --label", quote(&label.name));
    }
    notes.add("rows left out, as they have no label", &label.name, cells.skipped);
    let census = |(at, input): (usize, &Input)| {
        (cells.has_words(at) || input.is_categorical).then(|| Census::of(&cells.column(at)))
    };
    let mut censuses = Vec::from_iter(wanted.iter().enumerate().map(census));
    if !style.has_header && options.header.is_none() && may_start_with_names(&cells, &censuses) {
        refuse!(cells.lines[0] => "ambiguous first row: it has numbers, but none of its words comes again; \
            pass --header yes or --header no");
    }
    let labels = read_labels(&cells, inputs.len(), censuses.pop().flatten(), &label.name)?;

    let (mut kept, mut indicators) = (Vec::new(), 0);
    for (at, (mut input, gaps)) in inputs.into_iter().zip(cells.non_numbers()).enumerate() {
        if let Some(census) = censuses[at].take() {
            let is_judged = !input.is_categorical;
            let stray = cells.stray_word(at, &input.name);
            if let Some(stray) = stray.filter(|_| is_judged && census.has_strays()) {
                return Err(stray.and(
                    "; correct it, take each value as a word with --categorical, or leave the \
                     column out with --drop",
                ));
            } else if is_judged && census.is_free_text() {
                notes.add(
                    "left out as free text, with so many distinct values",
                    &input.name,
                    census.distinct(),
                );
                continue;
            }
            indicators += census.values.len();
            if indicators > options.max_indicators {
                refuse!(
                    "with the {} words of the column {}, the indicators pass the limit of {}; leave \
                     it out with --drop, or raise --max-indicators",
                    census.values.len(),
                    quote(&input.name),
                    options.max_indicators
                );
            }
            notes.add("words became indicators", &input.name, census.values.len());
            notes.add(
                "missing words became a level of their own",
                &input.name,
                rows - census.filled,
            );
            input.levels = Some(census.values.into_iter().collect());
        } else if gaps == rows {
            notes.add("left out as empty, in so many rows", &input.name, rows);
            continue;
        }
        kept.push((at, input));
    }
    if kept.is_empty() {
        refuse!("no feature column is left: {}", notes.lines().join("; "));
    }

    let (places, inputs): (Vec<usize>, Vec<Input>) = kept.into_iter().unzip();
    let features = encode(cells, &places, &inputs, &mut notes)?;
    let schema =
        Schema { label: label.name, form: Form::Csv { style, label: label.position, inputs } };
    Ok(Table { features, labels, schema, notes: notes.lines() })
}

/// Whether the first row may be a header such as `city,2019,2020`.
fn may_start_with_names(cells: &Cells, censuses: &[Option<Census>]) -> bool {
    let repeats = |&at: &usize| censuses[at].as_ref().is_some_and(|census| !census.is_free_text());
    let lone = Vec::from_iter(
        (0..cells.width()).filter(repeats).filter_map(|at| cells.starts_with_lone_word(at)),
    );
    !lone.is_empty() && !lone.contains(&false)
}

fn read_labels(cells: &Cells, at: usize, census: Option<Census>, name: &str) -> Result<Labels> {
    let (column, mut labels) = (cells.column(at), Labels::default());
    // Two values are two classes, whatever they are.
    if census.is_some_and(|census| census.has_strays() && census.distinct() > 2) {
        cells.stray_word(at, name).map_or(Ok(()), Err)?;
    }
    for (value, &line) in column.into_iter().flatten().zip(&cells.lines) {
        match value {
            Label::Word(word) => labels.push_word(line, word.as_bytes()),
            number => labels.push(number),
        }
        .map_err(|refusal| refusal.at(line))?;
    }
    Ok(labels)
}
