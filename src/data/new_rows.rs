//! Rows to apply a model to, read as the rows that it was fitted to were.

use super::cells::Cells;
use super::csv::SEPARATORS;
use super::dataset::class_targets;
use super::delimited::{Delimited, Layout};
use super::error::{Result, refuse};
use super::labels::Label;
use super::lines::Lines;
use super::schema::{Form, Input, Notes, Schema, Style, encode};
use super::text::{list, quote};
use super::{Features, Reader, SparseRows, libsvm};

/// What [`Reader::new_rows`] found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NewRows {
    /// One row for each of the file's, with the features of the schema.
    pub features: Features,
    /// The target of each row, or NaN if it has no label or one of an unseen class.
    pub targets: Vec<f64>,
    /// What was missing or unseen.
    pub notes: Vec<String>,
}

pub(super) fn read(
    lines: Lines,
    schema: &Schema,
    classes: &[String],
    options: &Reader,
) -> Result<NewRows> {
    let mut notes = Notes::default();
    let (features, labels) = match &schema.form {
        &Form::Libsvm { first, columns } if libsvm::recognises(&lines.head) => {
            let (rows, labels) = libsvm::rows(lines, options)?;
            (
                renumbered(rows, first, columns, &mut notes).into(),
                labels.rows.into_iter().map(Some).collect(),
            )
        }
        Form::Libsvm { .. } => refuse!("the model was fitted to a LIBSVM file, and this is none"),
        Form::Csv { style: Style { separator, mark, has_header, width }, label, inputs } => {
            // A single column shows no separator, and its spaces or commas must not pass for one.
            let separators =
                if inputs.len() == 1 { std::slice::from_ref(separator) } else { SEPARATORS };
            let mut file = Delimited::new(lines, separators, options)?;
            // A few rows may not show what `1,234` means.
            file.mark = file.mark.or(mark.filter(|_| file.separator == *separator));
            let label = Input::new(schema.label.clone(), *label);
            let find = |input: &Input| {
                let found = match has_header {
                    true => by_name(&file.layout, input),
                    false => by_position(&file.layout, input, (*width, label.position)),
                };
                found.map(|found| found.map(|position| Input { position, ..input.clone() }))
            };
            let (mut wanted, mut absent) = (Vec::new(), Vec::new());
            for input in inputs {
                find(input)?
                    .map_or_else(|| absent.push(quote(&input.name)), |found| wanted.push(found));
            }
            if !absent.is_empty() {
                refuse!("the model needs columns that are missing: {}", list(absent.into_iter()));
            }
            wanted.extend(find(&label)?);
            let cells = Cells::read(file, &wanted, None)?;
            let mut labels = vec![None; cells.lines.len()];
            if wanted.len() > inputs.len() {
                cells
                    .stray_word(inputs.len(), &label.name)
                    .filter(|_| classes.is_empty())
                    .map_or(Ok(()), Err)?;
                labels = cells.column(inputs.len());
            }
            (encode(cells, &Vec::from_iter(0..inputs.len()), inputs, &mut notes)?, labels)
        }
    };

    let known = Vec::from_iter(
        classes.iter().map(|class| Label::named(class)).zip(class_targets(classes.len())),
    );
    let target = |label: &Option<Label>| match label {
        Some(Label::Number(number)) if classes.is_empty() => *number,
        label => known
            .iter()
            .find(|class| Some(&class.0) == label.as_ref())
            .map_or(f64::NAN, |class| class.1),
    };
    let targets = Vec::from_iter(labels.iter().map(target));
    let unseen =
        labels.iter().zip(&targets).filter(|(label, target)| label.is_some() && target.is_nan());
    notes.add("rows of an unseen class are not scored", &schema.label, unseen.count());
    Ok(NewRows { features, targets, notes: notes.lines() })
}

fn by_name(Layout { header, .. }: &Layout, input: &Input) -> Result<Option<usize>> {
    // A column without a name goes by its number.
    let is_called = |at: &usize| match &*header[*at] {
        "" => input.name == (at + 1).to_string(),
        name => name == input.name,
    };
    if input.position < header.len() && is_called(&input.position) {
        return Ok(Some(input.position));
    }
    match Vec::from_iter((0..header.len()).filter(is_called))[..] {
        [_, _, ..] => refuse!("several columns are called {}", quote(&input.name)),
        ref found => Ok(found.first().copied()),
    }
}

/// Without names, the file must have the same columns, or all but the label.
fn by_position(
    layout: &Layout,
    input: &Input,
    (width, label): (usize, usize),
) -> Result<Option<usize>> {
    match width.checked_sub(layout.width) {
        Some(0) => Ok(Some(input.position)),
        Some(1) => {
            Ok((input.position != label)
                .then(|| input.position - usize::from(input.position > label)))
        }
        _ => refuse!(
            "there are {} columns, but the model needs {width}, or all but the label",
            layout.width
        ),
    }
}

/// The entries with `columns` indices from `first` on, counted from 0.
fn renumbered(rows: SparseRows, first: usize, columns: usize, notes: &mut Notes) -> SparseRows {
    let mut kept = SparseRows::empty(columns);
    for (indices, values) in rows.rows() {
        for (&index, &value) in indices.iter().zip(values) {
            if (first..first + columns).contains(&(index as usize)) {
                kept.push(index as usize - first, value);
            }
        }
        kept.end_row();
    }
    if kept.values.len() < rows.values.len() {
        notes.mention(
            "entries of unseen features are ignored",
            (rows.values.len() - kept.values.len()).to_string(),
        );
    }
    kept
}
