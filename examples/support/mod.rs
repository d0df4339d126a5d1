//! What the examples share: the flags for reading a file, and output as tables, files and plots.

// Each example uses only a part.
#![allow(dead_code)]

pub mod bundled;
pub mod input;
pub mod output;
pub mod plot;
pub mod report;

use argmin::core::Error;
use std::io::{ErrorKind, Write};
use std::process::ExitCode;

pub const SEPARABLE: &str = "warning: the classes are separable, wholly or in part, so no finite \
    optimum exists and the size of the weights means nothing; add a penalty with --l2";

/// Runs an example. It ends with a message and status 1 on an error, and quietly on a closed pipe.
pub fn main<A: clap::Parser>(run: fn(&A) -> Result<(), Error>) -> ExitCode {
    let args = A::parse();
    // As one of the pool, this thread takes back any task that the others are slow to wake for.
    let pool = rayon::ThreadPoolBuilder::new().use_current_thread().build_global();
    let result = pool.map_err(Error::from).and_then(|()| run(&args));
    let closed = |error: &std::io::Error| error.kind() == ErrorKind::BrokenPipe;
    match result {
        Err(error) if !error.downcast_ref().is_some_and(closed) => {
            note(&format!("error: {error:#}"));
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

/// A line on standard error, which may be closed too.
pub fn note(line: &str) {
    let _ = writeln!(std::io::stderr(), "{line}");
}

/// A progress bar, drawn only on a terminal.
pub fn progress_bar(length: u64) -> Result<indicatif::ProgressBar, Error> {
    let style = indicatif::ProgressStyle::with_template("{bar:30} {pos}/{len} {elapsed} {msg}")?;
    let bar = indicatif::ProgressBar::new(length).with_style(style);
    Ok(bar.with_finish(indicatif::ProgressFinish::AndClear))
}
