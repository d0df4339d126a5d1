//! The last error that `ErrorsAsOutside` has turned into a cost, for the message of a run that fails.
//!
//! It is kept for each thread. It has no other way to reach a search, since `LBFGS` hides the problem
//! inside a private type.

use argmin::core::Error;
use std::cell::Cell;

const SEPARATOR: &str = "; the last error at a trial point was: ";

thread_local! {
    static ERROR: Cell<Option<Error>> = const { Cell::new(None) };
    static IS_LATEST: Cell<bool> = const { Cell::new(false) };
}

pub(crate) fn keep(error: Error) {
    IS_LATEST.set(true);
    ERROR.set(Some(error));
}

/// Drops an earlier run's error.
pub(crate) fn forget() {
    IS_LATEST.set(false);
    ERROR.set(None);
}

/// Notes that a cost has come without an error since.
pub(crate) fn note_success() {
    IS_LATEST.set(false);
}

/// Whether the error came from the wrapper's latest call.
pub(crate) fn is_latest() -> bool {
    IS_LATEST.get()
}

/// `text`, and the error if there is one.
pub(crate) fn appended_to(text: &str) -> String {
    match ERROR.take() {
        Some(error) => format!("{text}{SEPARATOR}{error:#}"),
        None => text.to_owned(),
    }
}

/// The text that an error was [appended to](appended_to).
pub(crate) fn removed_from(text: &str) -> &str {
    text.split_once(SEPARATOR).map_or(text, |(own, _)| own)
}
