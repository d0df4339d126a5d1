//! The data sets that come with the crate; `data/README.md` credits them.

use argmin::core::Error;
use argmin_abls::data::{Features, Reader, Samples, Source};
use argmin_abls::ndarray::Array2;

pub fn wine() -> Source {
    Source::bytes("wine", include_bytes!("../../data/wine.csv"))
}

pub fn digits_file() -> Source {
    Source::bytes("digits", include_bytes!("../../data/digits.csv.gz"))
}

/// The 1,797 images of 64 pixels from 0 to 16, and the digit that each shows.
pub fn digits() -> Result<(Array2<f64>, Vec<f64>), Error> {
    match Reader::new().table(digits_file())?.numeric()? {
        Samples { features: Features::Dense(pixels), targets, .. } => Ok((pixels, targets)),
        _ => Err(Error::msg("the bundled digits are not a dense table")),
    }
}
