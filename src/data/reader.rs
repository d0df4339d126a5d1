//! The way into each format.

use argmin::core::Error;
use ndarray::ArrayD;

use super::error::Result;
use super::format::new_rows::NewRows;
use super::format::{csv, idx, libsvm, new_rows, ratings};
use super::options::Reader;
use super::table::dataset::Dataset;
use super::table::schema::Schema;
use super::text::lines::Lines;
use super::text::source::Source;
use super::text::source::Stream;
use super::text::unpack::unpack;
use crate::features::SparseRows;

impl Reader {
    /// Reads a labelled table: LIBSVM into sparse features, or CSV into dense ones.
    ///
    /// # Errors
    ///
    /// If the file is unreadable, malformed, ambiguous, over a limit, or has no feature.
    pub fn table(&self, source: Source) -> Result<Dataset, Error> {
        let file = source.name.clone();
        let table = self.read(source, |stream| {
            let lines = Lines::new(stream, self)?;
            let read = if libsvm::recognises(&lines.head) { libsvm::read } else { csv::read };
            read(lines, self)
        })?;
        Ok(Dataset { file, table })
    }

    /// Reads rows to apply a model to, given the `schema` and the [`classes`](super::Samples::classes)
    /// of the rows that it was fitted to. Columns are matched by name, and the label may be absent.
    ///
    /// # Errors
    ///
    /// As [`table`](Self::table); and if a column is missing, or has a word in place of a number.
    pub fn new_rows(
        &self,
        source: Source,
        schema: &Schema,
        classes: &[String],
    ) -> Result<NewRows, Error> {
        self.read(source, |stream| new_rows::read(Lines::new(stream, self)?, schema, classes, self))
    }

    /// Reads rows of user, item, rating and an optional timestamp, as MovieLens writes them, into
    /// a matrix of users by items. Each stands for the ids that occur, in rising order.
    ///
    /// # Errors
    ///
    /// If the file is unreadable, malformed, ambiguous or over a limit, or a user rates an item
    /// twice.
    pub fn ratings(&self, source: Source) -> Result<SparseRows, Error> {
        self.read(source, |stream| ratings::read(Lines::new(stream, self)?, self))
    }

    /// Reads an IDX file of unsigned bytes, such as the images or labels of MNIST.
    ///
    /// # Errors
    ///
    /// If the file is unreadable, over a limit, or not what its header says.
    pub fn idx(&self, source: Source) -> Result<ArrayD<u8>, Error> {
        self.read(source, idx::read)
    }

    fn read<T>(&self, source: Source, parse: impl FnOnce(Stream) -> Result<T>) -> Result<T, Error> {
        let file = source.name.clone();
        let read = || parse(unpack(source.open()?, self.max_unpacked_bytes)?);
        read().map_err(|refusal| refusal.in_file(&file))
    }
}
