//! Data sets, and readers for the files that hold them.
//!
//! A [`Reader`] turns a [`Source`] into a [`Dataset`], whose labels then become the targets of
//! [`Samples`]. What is wrong or ambiguous in a file is refused with a [`DataError`].
//!
//! ```
//! use argmin_abls::data::{Reader, Source};
//!
//! let file = Source::bytes("pets.csv", b"kg;pet\n4,5;cat\n30;dog\n");
//! let samples = Reader::new().table(file)?.two_classes(None)?;
//! assert_eq!(samples.targets, [-1.0, 1.0]);
//! assert_eq!(samples.names.get(0), "kg");
//! # Ok::<(), argmin::core::Error>(())
//! ```
//!
//! In the source, start at `reader`. Each folder uses only those before it: `cell` decides what one cell
//! is, `text` turns bytes into lines, `delimited` cuts lines into fields, `table` turns cells into
//! features, and `format` has a file for each format. Of the rest of the crate they use only the matrix.

mod cell;
mod delimited;
mod error;
mod format;
mod options;
mod reader;
mod strings;
mod table;
mod text;

pub use crate::features::{Features, SparseRows};
pub use cell::date::DateOrder;
pub use cell::number::DecimalMark;
pub use error::DataError;
pub use format::new_rows::NewRows;
pub use options::Reader;
pub use table::columns::Trimmed;
pub use table::dataset::{Dataset, LabelKind, Samples};
pub use table::kept::Kept;
pub use table::names::Names;
pub use table::schema::Schema;
pub use text::source::Source;
