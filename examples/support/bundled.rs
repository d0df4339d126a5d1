//! The data sets that come with the crate; `data/README.md` credits them.

use argmin::core::Error;
use argmin_abls::data::{Features, Reader, Samples, Source};
use argmin_abls::ndarray::Array2;

pub fn source(name: &str) -> Option<Source> {
    let bytes: &'static [u8] = match name {
        "iris" => include_bytes!("../../data/iris.csv"),
        "wine" => include_bytes!("../../data/wine.csv"),
        "digits" => include_bytes!("../../data/digits.csv.gz"),
        _ => return None,
    };
    Some(Source::bytes(name, bytes))
}

/// The 1,797 images of 64 pixels from 0 to 16, and the digit that each shows.
pub fn digits() -> Result<(Array2<f64>, Vec<f64>), Error> {
    match source("digits").map(|digits| Reader::new().table(digits)?.numeric()).transpose()? {
        Some(Samples { features: Features::Dense(pixels), targets, .. }) => Ok((pixels, targets)),
        _ => Err(Error::msg("the bundled digits are not a dense table")),
    }
}
