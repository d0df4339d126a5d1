//! How the columns of a file became features, so that other rows can go the same way.

use super::input::Input;
use super::labels::Label;
use super::names::Names;
use crate::data::cell::number::DecimalMark;
use crate::data::delimited::Delimited;

/// The columns of a [`Dataset`](crate::data::Dataset), for [`Reader::new_rows`](crate::data::Reader::new_rows).
#[derive(Clone, Debug)]
pub struct Schema {
    pub(crate) label: String,
    pub(crate) form: Form,
}

#[derive(Clone, Debug)]
pub(crate) enum Form {
    Libsvm { first: usize, columns: usize },
    Csv { style: Style, label: Input, inputs: Vec<Input>, kept: Vec<Input> },
}

/// How a CSV file was written.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Style {
    pub separator: u8,
    pub mark: Option<DecimalMark>,
    pub has_header: bool,
    pub width: usize,
}

impl Style {
    pub fn of(&Delimited { ref layout, separator, mark, .. }: &Delimited) -> Self {
        Self { separator, mark, has_header: !layout.header.is_empty(), width: layout.width }
    }
}

impl Schema {
    /// The label column's name, or else its number from 1. A LIBSVM file's is `label`.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// What the features are called.
    pub fn names(&self) -> Names {
        let inputs = match &self.form {
            &Form::Libsvm { first, .. } => return Names { listed: Vec::new(), first },
            Form::Csv { inputs, .. } => inputs,
        };
        let names = inputs.iter().flat_map(|Input { name, levels, .. }| {
            let indicator = |level: &Option<Label>| match level {
                Some(level) => format!("{name}={level}"),
                None => format!("{name}=(missing)"),
            };
            levels
                .as_ref()
                .map_or_else(|| vec![name.clone()], |levels| levels.iter().map(indicator).collect())
        });
        Names { listed: names.collect(), first: 1 }
    }
}
