//! A file for each format, of which `libsvm` is the one to read first. `new_rows` reads CSV or LIBSVM
//! as an earlier file was read. They may use every other folder of `data`.

pub(super) mod csv;
pub(super) mod idx;
pub(super) mod libsvm;
pub(super) mod new_rows;
pub(super) mod ratings;
