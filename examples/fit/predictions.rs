//! `--predictions`.

use crate::support::output::{spreadsheet_text, write_csv};
use argmin::core::Error;
use argmin_abls::{data::Features, fit::Model};
use std::path::Path;

/// Writes each row's prediction, and the probability of each of the `classes`.
pub fn write(
    path: &Path,
    model: &Model,
    features: &Features,
    classes: &[String],
) -> Result<(), Error> {
    let header = ["prediction".to_owned()]
        .into_iter()
        .chain(classes.iter().map(|class| format!("p({class})")));
    let (predicted, probabilities) = (model.predict(features)?, model.probabilities(features)?);
    let rows = predicted.into_iter().enumerate().map(|(row, prediction)| {
        let first = match model
            .classes
            .iter()
            .position(|&class| class == prediction)
            .map(|at| &classes[at])
        {
            // A class such as -1 is a number to a spreadsheet too.
            Some(class) if class.parse().is_ok_and(f64::is_finite) => class.clone(),
            Some(class) => spreadsheet_text(class.clone()),
            None => format!("{prediction:?}"),
        };
        Vec::from_iter(
            [first].into_iter().chain(probabilities.row(row).iter().map(|p| format!("{p:?}"))),
        )
    });
    write_csv(path, [header.collect()].into_iter().chain(rows))
}
