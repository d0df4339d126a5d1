//! The file readers, through their public API.

#![cfg(feature = "zoo")]

mod archives;
mod cells;
mod classes;
mod csv;
mod idx;
mod libsvm;
mod mixed;
mod properties;
mod ratings;
mod reference_data;
mod text;

use argmin::core::Error;
use argmin_abls::data::{DataError, Dataset, Features, Reader, Samples, Source};

fn source(bytes: impl AsRef<[u8]>) -> Source {
    Source::bytes("file", bytes.as_ref().to_vec())
}

fn table(bytes: impl AsRef<[u8]>) -> Result<Dataset, Error> {
    Reader::new().table(source(bytes))
}

fn rows(features: &Features) -> Vec<Vec<f64>> {
    match features {
        Features::Dense(dense) => dense.outer_iter().map(|row| row.to_vec()).collect(),
        Features::Sparse(sparse) => {
            let fill = |(indices, values): (&[u32], &[f64])| {
                let mut row = vec![0.0; sparse.shape().1];
                indices.iter().zip(values).for_each(|(&index, &value)| row[index as usize] = value);
                row
            };
            sparse.rows().map(fill).collect()
        }
        _ => unreachable!(),
    }
}

fn names(samples: &Samples) -> Vec<String> {
    (0..samples.features.shape().1).map(|column| samples.names.get(column)).collect()
}

/// `start` is how the message begins, after the file's name.
#[track_caller]
fn assert_refused<T>(outcome: Result<T, Error>, start: &str) {
    let Err(error) = outcome else { panic!("accepted, but expected {start}") };
    assert!(error.is::<DataError>());
    assert!(error.to_string().starts_with(&format!("file{start}")), "{error}\nexpected {start}");
}
