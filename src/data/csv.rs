//! CSV: a column of labels among columns of features.

use ndarray::Array2;

use super::dataset::Table;
use super::delimited::{Delimited, Layout};
use super::error::{Refusal, Result, refuse};
use super::labels::{Label, Labels};
use super::lines::Lines;
use super::number::{is_missing, parse_either};
use super::text::{list, quote};
use super::{Names, Reader};

pub(super) fn read(lines: Lines, options: &Reader) -> Result<Table> {
    let file = Delimited::new(lines, b"\t;, ", options)?;
    let layout = &file.layout;
    let label = label_column(layout, options.label.as_deref())?;
    let columns: Vec<_> = (layout.index_columns..layout.width).filter(|&c| c != label).collect();
    if columns.is_empty() {
        refuse!(
            "there is no feature column; separate columns by commas, semicolons, tabs or spaces"
        );
    }
    let name = |&column: &usize| match layout.header.get(column) {
        Some(name) if !name.is_empty() => name.clone(),
        _ => (column + 1).to_string(),
    };
    let names = Names { listed: columns.iter().map(name).collect(), first: 1 };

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
    Ok(Table { features: features.into(), labels, names })
}

fn label_column(layout: &Layout, choice: Option<&str>) -> Result<usize> {
    let Layout { header, width, .. } = layout;
    let Some(choice) = choice else { return Ok(width - 1) };
    let mut named: Vec<_> = (0..header.len()).filter(|&c| header[c] == choice).collect();
    if named.is_empty() {
        let lowercase = choice.to_lowercase();
        named.extend((0..header.len()).filter(|&c| header[c].to_lowercase() == lowercase));
    }
    match (&named[..], choice.parse::<usize>()) {
        (&[column], _) => Ok(column),
        ([_, ..], _) => {
            refuse!("several columns are called {}; give --label a number", quote(choice))
        }
        ([], Ok(number)) if (1..=*width).contains(&number) => Ok(number - 1),
        _ if header.is_empty() => {
            refuse!("--label {choice} must be a number from 1 to {width}, as there is no header")
        }
        _ => refuse!(
            "--label {choice} is neither a number from 1 to {width} nor one of {}",
            list(header.iter().map(quote))
        ),
    }
}
