//! Why a file is refused.

use std::collections::TryReserveError;
use std::{fmt, io};

use argmin::core::Error;

/// A refused file, displayed as `FILE:LINE: cause` or `FILE: cause`.
///
/// A cause names an option as the examples spell it: `--max-features` is
/// [`Reader::max_features`](super::Reader::max_features).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DataError {
    /// The name of the [`Source`](super::Source).
    pub file: String,
    /// The line at fault, counted from 1, if there is one.
    pub line: Option<u64>,
    /// What is wrong.
    pub cause: String,
}

impl fmt::Display for DataError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.file, self.cause),
            None => write!(f, "{}: {}", self.file, self.cause),
        }
    }
}

impl std::error::Error for DataError {}

/// A [`DataError`] on its way up to the code that knows the file's name.
pub(crate) struct Refusal {
    line: Option<u64>,
    cause: String,
}

pub(super) type Result<T, E = Refusal> = std::result::Result<T, E>;

/// Returns a [`Refusal`] with a formatted cause, at a line if given `line => "cause"`.
macro_rules! refuse {
    ($line:expr => $($cause:tt)+) => {
        return Err($crate::data::error::Refusal::new(format!($($cause)+)).at($line))
    };
    ($($cause:tt)+) => {
        return Err($crate::data::error::Refusal::new(format!($($cause)+)))
    };
}
pub(super) use refuse;

impl Refusal {
    pub fn new(cause: String) -> Self {
        Self { line: None, cause }
    }

    pub fn at(self, line: u64) -> Self {
        Self { line: Some(line), ..self }
    }

    /// The same, unless the refusal names a line already.
    pub fn or_at(self, line: u64) -> Self {
        Self { line: self.line.or(Some(line)), ..self }
    }

    /// Appends to the cause.
    pub fn and(self, more: &str) -> Self {
        Self { cause: self.cause + more, ..self }
    }

    pub fn in_file(self, file: &str) -> Error {
        DataError { file: file.to_owned(), line: self.line, cause: self.cause }.into()
    }
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        Self::new(error.to_string())
    }
}

impl From<TryReserveError> for Refusal {
    fn from(_: TryReserveError) -> Self {
        Self::new("the data does not fit in memory".to_owned())
    }
}
