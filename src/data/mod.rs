//! Data sets, and readers for the files that hold them.

mod features;

pub use features::{Features, SparseRows};
