//! Rows to apply a model to, read as the rows that it was fitted to were.

use std::sync::Arc;

use super::csv::SEPARATORS;
use super::libsvm;
use crate::data::delimited::{Delimited, Layout};
use crate::data::error::{Result, refuse};
use crate::data::options::Reader;
use crate::data::strings::{is_same_name, list, quote};
use crate::data::table::cells::{Cells, Request};
use crate::data::table::dataset::class_targets;
use crate::data::table::encode::encode;
use crate::data::table::gap_marks::GapMarks;
use crate::data::table::input::Input;
use crate::data::table::interpret::Column;
use crate::data::table::kept::Kept;
use crate::data::table::labels::Label;
use crate::data::table::notes::Notes;
use crate::data::table::schema::{Form, Schema, Style};
use crate::data::table::totals;
use crate::data::text::lines::Lines;
use crate::features::{Features, SparseRows};

/// What [`Reader::new_rows`] found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NewRows {
    /// One row for each of the file's, with the features of the schema.
    pub features: Features,
    /// The target of each row, or NaN if it has no label or one of an unseen class.
    pub targets: Vec<f64>,
    /// The columns that the fitted file's reader [kept](Reader::keep) as text.
    pub kept: Kept,
    /// What was missing or unseen.
    pub notes: Vec<String>,
}

/// The rows of a file, before their labels become targets.
struct Rows {
    features: Features,
    labels: Vec<Option<Label>>,
    kept: Kept,
}

pub(crate) fn read(
    lines: Lines,
    schema: &Schema,
    classes: &[String],
    options: &Reader,
) -> Result<NewRows> {
    let mut notes = Notes::default();
    let classes = Vec::from_iter(classes.iter().map(|class| Label::named(class)));
    let Rows { features, labels, kept } = match &schema.form {
        &Form::Libsvm { first, columns } if libsvm::recognises(&lines.head) => {
            let (rows, labels) = libsvm::rows(lines, options)?;
            let features = renumbered(rows, first, columns, &mut notes).into();
            Rows {
                features,
                labels: labels.rows.into_iter().map(Some).collect(),
                kept: Kept::default(),
            }
        }
        Form::Libsvm { .. } => refuse!("the model was fitted to a LIBSVM file, and this is none"),
        Form::Csv { style, label, inputs, kept } => {
            let fitted = Fitted { style: *style, label, inputs, kept, classes: &classes };
            fitted.read(lines, options, &mut notes)?
        }
    };

    let known = Vec::from_iter(classes.iter().zip(class_targets(classes.len())));
    let target = |label: &Option<Label>| match label {
        Some(Label::Number(number)) if classes.is_empty() => *number,
        label => known
            .iter()
            .find(|(class, _)| Some(*class) == label.as_ref())
            .map_or(f64::NAN, |(_, target)| *target),
    };
    let targets = Vec::from_iter(labels.iter().map(target));
    let unscored = labels.iter().zip(&targets).filter(|(_, target)| target.is_nan());
    let unseen = unscored.filter_map(|(label, _)| label.as_ref());
    if let Some(first) = unseen.clone().next() {
        let name = quote(&schema.label);
        let first = quote(first.to_string());
        let known = list(classes.iter().map(|class| quote(class.to_string())));
        let item = format!("{name} ({}, first {first}; the classes are {known})", unseen.count());
        notes.mention("rows of an unseen class are not scored", item);
    }
    Ok(NewRows { features, targets, kept, notes: notes.lines() })
}

/// The CSV file that the model was fitted to.
struct Fitted<'a> {
    style: Style,
    label: &'a Input,
    inputs: &'a [Input],
    kept: &'a [Input],
    classes: &'a [Label],
}

impl Fitted<'_> {
    fn read(&self, lines: Lines, options: &Reader, notes: &mut Notes) -> Result<Rows> {
        let Style { separator, mark, .. } = self.style;
        // A single column shows no separator, and its spaces or commas must not pass for one.
        let is_single = self.inputs.len() + self.kept.len() == 1;
        let separators = if is_single { std::slice::from_ref(&separator) } else { SEPARATORS };
        let mut file = Delimited::new(lines, separators, options)?;
        // A few rows may not show what `1,234` means.
        file.mark = file.mark.or(mark.filter(|_| file.separator == separator));

        let mut wanted = self.find_all(&file.layout, self.inputs, "the model")?;
        wanted.extend(self.find(&file.layout, self.label)?);
        let request = Request {
            wanted: &wanted,
            kept: &self.find_all(&file.layout, self.kept, "--keep")?,
            required: None,
            keeps_empty_rows: true,
            gap_marks: &GapMarks::new(&options.gap_marks),
            check: &|_, _, _| Ok(()),
        };
        let mut cells = Cells::read(file, &request, notes)?;
        for (at, input) in self.inputs.iter().enumerate() {
            match &input.levels {
                None => Column { cells: &mut cells, at, name: &input.name, notes }
                    .interpret_like(input, options.date_order)?,
                Some(_) if input.is_categorical => {}
                Some(levels) => _ = cells.unify_case(at, &words(levels.iter().flatten())),
            }
        }
        let labels = if wanted.len() > self.inputs.len() {
            self.labels(&mut cells, options, notes)?
        } else {
            vec![None; cells.rows()]
        };
        let kept = std::mem::take(&mut cells.kept);
        let features = encode(cells, &Vec::from_iter(0..self.inputs.len()), self.inputs, notes)?;
        Ok(Rows { features, labels, kept })
    }

    /// Those in the last column of `cells`. A row of totals gets none, so that it is not scored.
    fn labels(
        &self,
        cells: &mut Cells,
        options: &Reader,
        notes: &mut Notes,
    ) -> Result<Vec<Option<Label>>> {
        let at = self.inputs.len();
        let name = &self.label.name;
        if self.classes.iter().any(Label::is_word) {
            cells.unify_case(at, &words(self.classes));
        } else {
            Column { cells, at, name, notes }.interpret_like(self.label, None)?;
        }
        if let Some(stray) = cells.stray_word(at, name).filter(|_| self.classes.is_empty()) {
            return Err(stray);
        }
        let mut labels = Vec::from_iter(cells.column(at));
        for row in totals::find(cells).into_iter().filter(|_| !options.keeps_totals) {
            labels[row] = None;
            notes.mention(
                "not scored, as totals of the other rows",
                format!("line {}", cells.lines.of(row)),
            );
        }
        Ok(labels)
    }

    /// The `input` at its position in the new file, if that has it.
    fn find(&self, layout: &Layout, input: &Input) -> Result<Option<Input>> {
        let position = if self.style.has_header {
            by_name(layout, input)?
        } else {
            by_position(layout, input, self.style.width, self.label.position)?
        };
        Ok(position.map(|position| Input { position, ..input.clone() }))
    }

    /// Finds all `inputs`, which a `user` cannot do without.
    fn find_all(&self, layout: &Layout, inputs: &[Input], user: &str) -> Result<Vec<Input>> {
        let mut found = Vec::new();
        let mut absent = Vec::new();
        for input in inputs {
            match self.find(layout, input)? {
                Some(input) => found.push(input),
                None => absent.push(quote(&input.name)),
            }
        }
        if !absent.is_empty() {
            refuse!("{user} needs columns that are missing: {}", list(absent.into_iter()));
        }
        Ok(found)
    }
}

fn words<'a>(values: impl IntoIterator<Item = &'a Label>) -> Vec<Arc<str>> {
    let word = |value: &Label| match value {
        Label::Word(word) => Some(word.clone()),
        Label::Number(_) => None,
    };
    values.into_iter().filter_map(word).collect()
}

fn by_name(Layout { header, .. }: &Layout, input: &Input) -> Result<Option<usize>> {
    // A column without a name goes by its number.
    let is_called = |at: &usize| match &*header[*at] {
        "" => input.name == (at + 1).to_string(),
        name => is_same_name(name, &input.name),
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
    width: usize,
    label: usize,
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
