//! `--predictions`.

use crate::support::output::{spreadsheet_text, write_csv};
use argmin::core::Error;
use argmin_abls::data::{Features, Kept};
use argmin_abls::fit::Model;
use std::{iter::once, path::Path};

/// Writes each row's `kept` cells, its prediction, and the probability of each of the `classes`.
pub fn write(
    path: &Path,
    model: &Model,
    features: &Features,
    kept: &Kept,
    classes: &[String],
) -> Result<(), Error> {
    let header = (kept.names().iter().cloned())
        .chain(once("prediction".to_owned()))
        .chain(classes.iter().map(|class| format!("p({class})")));
    let header = Vec::from_iter(header.map(spreadsheet_text));
    let copied = |row: usize| kept.row(row).iter().map(|text| cell(text));
    let number = |number: &f64| format!("{number:?}");

    if classes.is_empty() {
        let values = model.predict(features)?.into_iter().enumerate();
        let rows = values.map(|(row, value)| copied(row).chain(once(number(&value))).collect());
        return write_csv(path, once(header).chain(rows));
    }
    let probabilities = model.probabilities(features)?;
    let rows = probabilities.rows().into_iter().enumerate().map(|(row, shares)| {
        let likeliest =
            (1..shares.len()).fold(0, |best, at| if shares[at] > shares[best] { at } else { best });
        copied(row)
            .chain(once(cell(&classes[likeliest])))
            .chain(shares.iter().map(number))
            .collect()
    });
    write_csv(path, once(header).chain(rows))
}

/// A text such as -1 is a number to a spreadsheet too, and so stays as it is.
fn cell(text: &str) -> String {
    if text.parse().is_ok_and(f64::is_finite) {
        text.to_owned()
    } else {
        spreadsheet_text(text.to_owned())
    }
}
