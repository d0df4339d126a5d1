//! Tables and files.

use argmin::core::Error;
use same_file::Handle;
use std::fmt::Debug;
use std::fs::File;
use std::io::{BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

/// The characters of a name that the screen shows.
const LONGEST_NAME: usize = 60;
/// Linux follows no more links than this, so more are a loop.
const MAX_LINKS: usize = 40;
/// The code of a failed write on Unix.
const EIO: i32 = 5;

/// Refuses an output that is one of the `inputs`, under any name, or that another output is too. Each
/// output comes with its flag.
pub fn check_outputs(inputs: &[&Path], outputs: &[(&str, Option<&Path>)]) -> Result<(), Error> {
    // Opening a pipe could block, and writing to one loses nothing.
    let file = |path: &Path| path.is_file().then(|| Handle::from_path(path).ok())?;
    let input =
        |&path: &&Path| if path == Path::new("-") { Handle::stdin().ok() } else { file(path) };
    let inputs = Vec::from_iter(inputs.iter().filter_map(input));

    let mut places = Vec::new();
    for (flag, path) in outputs.iter().filter_map(|&(flag, path)| Some((flag, path?))) {
        let refuse = |cause: &str| Err(Error::msg(format!("{flag} {}: {cause}", path.display())));
        let place = place_of(path);
        if file(path).is_some_and(|output| inputs.contains(&output)) {
            return refuse("that is an input, and would be overwritten; choose another file");
        } else if places.contains(&place) && (path.is_file() || !path.exists()) {
            return refuse("another output goes there too; choose another file");
        }
        places.push(place);
    }
    Ok(())
}

/// A path without links or dots, to a file that may not exist yet.
fn place_of(path: &Path) -> PathBuf {
    let follow = |link: &PathBuf| Some(folder_of(link).join(link.read_link().ok()?));
    let links = std::iter::successors(Some(path.to_owned()), follow).take(MAX_LINKS);
    let path = links.last().unwrap_or_default();
    let through_folder = || Some(folder_of(&path).canonicalize().ok()?.join(path.file_name()?));
    through_folder().unwrap_or(path)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."))
}

/// Whether a `path` leads to this open `stream`. It is not opened for that, which a pipe or a socket may not allow.
#[cfg(unix)]
fn leads_to(path: &Path, stream: &Handle) -> bool {
    use std::os::unix::fs::MetadataExt;
    path.metadata().is_ok_and(|own| (own.dev(), own.ino()) == (stream.dev(), stream.ino()))
}

#[cfg(not(unix))]
fn leads_to(path: &Path, stream: &Handle) -> bool {
    path.is_file() && Handle::from_path(path).is_ok_and(|own| own == *stream)
}

pub fn is_standard_output(path: &Path) -> bool {
    Handle::stdout().is_ok_and(|stream| leads_to(path, &stream))
}

/// What a `path` leads to if that must not be replaced: a pipe, a socket, a device, or a file that the shell has
/// opened for this program.
fn stream_at(path: &Path) -> std::io::Result<Option<File>> {
    let mut own = [Handle::stdout(), Handle::stderr()].into_iter().flatten();
    if let Some(stream) = own.find(|stream| leads_to(path, stream)) {
        std::io::stdout().flush()?;
        return stream.as_file().try_clone().map(Some);
    }
    #[cfg(unix)]
    if path.metadata().is_ok_and(|own| std::os::unix::fs::FileTypeExt::is_socket(&own.file_type()))
    {
        let socket = std::os::unix::net::UnixStream::connect(path)?;
        return Ok(Some(std::os::fd::OwnedFd::from(socket).into()));
    }
    let is_descriptor = path.starts_with("/dev/fd") || path.starts_with("/proc");
    let is_stream = is_descriptor || (path.exists() && !path.is_file());
    is_stream.then(|| File::options().append(true).open(path)).transpose()
}

/// Writes a file whole or not at all, and adds to a stream.
pub fn write_file(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> Result<(), Error>,
) -> Result<(), Error> {
    let buffered = |file: &File| {
        let mut out = BufWriter::new(file);
        write(&mut out)?;
        Ok::<(), Error>(out.flush()?)
    };
    let attempt = || {
        let target = place_of(path);
        if let Some(stream) = stream_at(path)? {
            return buffered(&stream);
        }
        let folder = folder_of(&target);
        if target.is_symlink() {
            return Err(Error::msg("its links form a loop"));
        }
        let draft = tempfile::Builder::new().make_in(folder, |draft| File::create_new(draft));
        let draft = draft.map_err(|error| {
            Error::new(error)
                .context(format!("it is first written to a new file in {}", folder.display()))
        })?;
        buffered(draft.as_file())?;
        if let Ok(old) = target.metadata() {
            draft.as_file().set_permissions(old.permissions())?;
        }
        // Some shares cannot sync at all, and say so in many ways. These are the faults that matter.
        let is_lost = |error: &std::io::Error| {
            matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
                || error.raw_os_error() == Some(EIO)
        };
        draft.as_file().sync_all().err().filter(is_lost).map_or(Ok(()), Err)?;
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

/// Text of which no spreadsheet runs any part as a formula, even one that splits at semicolons. Such a
/// part gets a leading apostrophe.
pub fn spreadsheet_text(text: String) -> String {
    let inert = |part: &str| {
        let start = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let is_formula = start.starts_with(['=', '+', '-', '@']);
        if is_formula { format!("'{part}") } else { part.to_owned() }
    };
    Vec::from_iter(printable(&text).split(';').map(inert)).join(";")
}

/// A name that is printable, and short enough for a table.
pub fn shortened(name: &str) -> String {
    match name.char_indices().nth(LONGEST_NAME) {
        Some((end, _)) => printable(&name[..end]) + "…",
        None => printable(name),
    }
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

/// What a flag calls this `value`.
pub fn name(value: impl clap::ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

/// A line that gives the name of a flag's `value` and its help.
pub fn explained(value: impl clap::ValueEnum) -> String {
    let help = value.to_possible_value().and_then(|value| Some(value.get_help()?.to_string()));
    format!("  {:14}{}\n", name(value), help.unwrap_or_default())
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
