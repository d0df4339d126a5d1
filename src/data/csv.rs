//! CSV: a column of labels among columns of features.

use ndarray::Array2;

use super::dataset::Table;
use super::delimited::{Delimited, Layout};
use super::error::{Refusal, Result, refuse};
use super::labels::{Label, Labels};
use super::lines::Lines;
use super::number::{is_missing, parse_either};
use super::schema::{DROPPED, Form, Input, Notes, Schema, Style};
use super::text::{list, quote};
use super::{Reader, mixed};

pub(super) const SEPARATORS: &[u8] = b"\t;, ";

pub(super) fn read(lines: Lines, options: &Reader) -> Result<Table> {
    let file = Delimited::new(lines, SEPARATORS, options)?;
    let layout = &file.layout;
    let label = options
        .label
        .as_ref()
        .map_or(Ok(layout.width - 1), |name| find(layout, "--label", name))?;
    let input = |position: usize| {
        let name = layout.header.get(position).filter(|name| !name.is_empty());
        Input::new(name.cloned().unwrap_or_else(|| (position + 1).to_string()), position)
    };
    let (mut columns, mut notes) = (
        Vec::from_iter((layout.index_columns..layout.width).filter(|&c| c != label)),
        Notes::default(),
    );
    if columns.is_empty() {
        refuse!(
            "there is no feature column; separate columns by commas, semicolons, tabs or spaces"
        );
    }
    for name in &options.dropped {
        let dropped = find(layout, "--drop", name)?;
        if dropped == label || columns == [dropped] {
            refuse!("--drop {name} would leave no label or no feature");
        }
        columns.retain(|&column| column != dropped);
        notes.mention(DROPPED, quote(input(dropped).name));
    }
    let (mut inputs, named) = (Vec::from_iter(columns.iter().copied().map(input)), input(label));
    if options.mixed {
        for name in &options.categorical {
            let Ok(at) = columns.binary_search(&find(layout, "--categorical", name)?) else {
                refuse!("--categorical {name} is no feature: it is the label, an index or dropped");
            };
            inputs[at].is_categorical = true;
        }
        return mixed::read(file, inputs, named, options, notes);
    }
    let form = Form::Csv { style: Style::of(&file), label, inputs };
    let schema = Schema { label: named.name, form };

    let (mut values, mut labels) = (Vec::new(), Labels::default());
    file.for_each(|row| {
        values.try_reserve(columns.len())?;
        for &column in &columns {
            values.push(row.number(column).map_err(|refusal| {
                let text = row.text(column);
                let is_word = !is_missing(text) && parse_either(text).is_none();
                if !(labels.rows.is_empty() && is_word) || row.has_no_number() {
                    return refusal;
                }
                // Labels that do not come last nearly always come first.
                let may_be_label = options.label.is_none()
                    && column == columns[0]
                    && parse_either(row.text(label)).is_some();
                refusal.and(if may_be_label {
                    "; if that column holds the labels, choose it with --label, and if not, \
                     remove it or code it as numbers"
                } else {
                    "; features must be numbers, so remove that column or code it as numbers"
                })
            })?);
        }
        match row.try_number(label)? {
            Some(value) => labels.push(Label::number(value)),
            None => labels.push_word(row.line, row.text(label)).map_err(|r| row.blame(label, r)),
        }
    })?;
    values.shrink_to_fit();
    let features = Array2::from_shape_vec((labels.rows.len(), columns.len()), values)
        .map_err(|error| Refusal::new(error.to_string()))?;
    Ok(Table { features: features.into(), labels, schema, notes: notes.lines() })
}

/// The column that a `flag` chooses, by name or by number.
fn find(Layout { header, width, .. }: &Layout, flag: &str, choice: &str) -> Result<usize> {
    let mut named: Vec<_> = (0..header.len()).filter(|&c| header[c] == choice).collect();
    if named.is_empty() {
        let lowercase = choice.to_lowercase();
        named.extend((0..header.len()).filter(|&c| header[c].to_lowercase() == lowercase));
    }
    match (&named[..], choice.parse::<usize>()) {
        (&[column], _) => Ok(column),
        ([_, ..], _) => {
            refuse!("several columns are called {}; give {flag} a number", quote(choice))
        }
        ([], Ok(number)) if (1..=*width).contains(&number) => Ok(number - 1),
        _ if header.is_empty() => {
            refuse!("{flag} {choice} must be a number from 1 to {width}, as there is no header")
        }
        _ => refuse!(
            "{flag} {choice} is neither a number from 1 to {width} nor one of {}",
            list(header.iter().map(quote))
        ),
    }
}
