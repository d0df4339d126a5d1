//! Tables and files.

use argmin::core::Error;
use std::fmt::Debug;
use std::io::{BufWriter, Write};
use std::path::Path;

/// Writes a file whole or not at all.
pub fn write_file(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> Result<(), Error>,
) -> Result<(), Error> {
    let buffered = |file: &std::fs::File| {
        let mut out = BufWriter::new(file);
        write(&mut out)?;
        Ok::<(), Error>(out.flush()?)
    };
    let attempt = || {
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        if target.exists() && !target.is_file() {
            // A pipe or a device must not be replaced.
            return buffered(&std::fs::File::create(path)?);
        }
        let folder =
            target.parent().filter(|folder| folder != &Path::new("")).unwrap_or(Path::new("."));
        let draft =
            tempfile::Builder::new().make_in(folder, |draft| std::fs::File::create_new(draft))?;
        buffered(draft.as_file())?;
        if let Ok(old) = target.metadata() {
            draft.as_file().set_permissions(old.permissions())?;
        }
        draft.as_file().sync_all()?;
        Ok(draft.persist(&target).map(drop)?)
    };
    attempt().map_err(|error| error.context(format!("cannot write {}", path.display())))
}

pub fn write_csv<R: IntoIterator<Item = String>>(
    path: &Path,
    rows: impl IntoIterator<Item = R>,
) -> Result<(), Error> {
    write_file(path, |out| {
        let mut csv = csv::Writer::from_writer(out);
        rows.into_iter().try_for_each(|row| csv.write_record(row))?;
        Ok(csv.flush()?)
    })
}

pub fn write_weights(
    path: &Path,
    weights: impl Iterator<Item = (String, impl Debug)>,
) -> Result<(), Error> {
    let rows = weights.map(|(name, weight)| [spreadsheet_text(name), format!("{weight:?}")]);
    write_csv(path, [["feature", "weight"].map(String::from)].into_iter().chain(rows))
}

/// A name that a spreadsheet would run as a formula gets a leading apostrophe.
pub fn spreadsheet_text(name: String) -> String {
    let formula =
        name.trim_start().starts_with(['=', '+', '-', '@']) || name.starts_with(['\t', '\r']);
    if formula { format!("'{name}") } else { name }
}

/// A name with nothing in it that a terminal or an XML reader would act on.
pub fn printable(name: &str) -> String {
    name.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), "\u{fffd}")
}

/// A Markdown table, aligned to be read as it is. The first row is the header, and the first
/// `text_columns` are aligned left.
pub fn table(rows: &[Vec<String>], text_columns: usize) -> String {
    let Some((header, body)) = rows.split_first() else { return String::new() };
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).fold(3, usize::max);
    let widths: Vec<usize> = (0..header.len()).map(width).collect();
    let rule = |(column, &width): (usize, &usize)| {
        "-".repeat(width - 1) + if column < text_columns { "-" } else { ":" }
    };
    let rule: Vec<String> = widths.iter().enumerate().map(rule).collect();
    let line = |row: &Vec<String>| {
        let cells =
            row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| match column {
                _ if column < text_columns => format!("| {cell:<width$} "),
                _ => format!("| {cell:>width$} "),
            });
        cells.collect::<String>() + "|\n"
    };
    [header, &rule].into_iter().chain(body).map(line).collect()
}

pub fn cells<const N: usize>(cells: [&dyn ToString; N]) -> Vec<String> {
    cells.map(ToString::to_string).to_vec()
}

pub fn print(text: &str) -> Result<(), Error> {
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

pub fn print_json(value: &impl serde::Serialize) -> Result<(), Error> {
    let mut out = BufWriter::new(std::io::stdout().lock());
    serde_json::to_writer(&mut out, value).map_err(std::io::Error::from)?;
    writeln!(out)?;
    Ok(out.flush()?)
}
