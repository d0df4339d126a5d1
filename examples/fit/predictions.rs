//! `--predictions`.

use crate::support::output::{spreadsheet_text, write_csv};
use argmin::core::Error;
use argmin_abls::{data::Features, fit::Model};
use std::{iter::once, path::Path};

/// Writes each row's prediction, and the probability of each of the `classes`.
pub fn write(
    path: &Path,
    model: &Model,
    features: &Features,
    classes: &[String],
) -> Result<(), Error> {
    let header = classes.iter().map(|class| format!("p({class})"));
    let header = Vec::from_iter(once("prediction".to_owned()).chain(header));
    let number = |number: &f64| format!("{number:?}");
    if classes.is_empty() {
        let rows = model.predict(features)?.into_iter().map(|value| vec![number(&value)]);
        return write_csv(path, once(header).chain(rows));
    }
    // A class such as -1 is a number to a spreadsheet too.
    let cell = |class: &String| match class.parse().is_ok_and(f64::is_finite) {
        true => class.clone(),
        false => spreadsheet_text(class.clone()),
    };
    let probabilities = model.probabilities(features)?;
    let rows = probabilities.rows().into_iter().map(|row| {
        let likeliest =
            (1..row.len()).fold(0, |best, at| if row[at] > row[best] { at } else { best });
        once(cell(&classes[likeliest])).chain(row.iter().map(number)).collect()
    });
    write_csv(path, once(header).chain(rows))
}
