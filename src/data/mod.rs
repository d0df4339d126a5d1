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

mod cell;
mod cells;
mod columns;
mod csv;
mod dataset;
mod date;
mod delimited;
mod error;
mod idx;
mod interpret;
mod kept;
mod labels;
mod libsvm;
mod line_numbers;
mod lines;
mod mixed;
mod names;
mod new_rows;
mod number;
mod quotes;
mod ratings;
mod reader;
mod schema;
mod source;
mod text;
mod totals;
mod unpack;
mod values;

pub use crate::matrix::{Features, SparseRows};
pub use columns::Trimmed;
pub use dataset::{Dataset, LabelKind, Samples};
pub use date::DateOrder;
pub use error::DataError;
pub use kept::Kept;
pub use names::Names;
pub use new_rows::NewRows;
pub use number::DecimalMark;
pub use reader::Reader;
pub use schema::Schema;
pub use source::Source;
