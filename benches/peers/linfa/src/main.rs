//! Times linfa-logistic: `linfa-peer FILE COLUMNS ALPHA TOLERANCE`.
//!
//! FILE holds little-endian f64 rows, each with its label last. Prints the seconds, then the weights.

use linfa::prelude::*;
use linfa_logistic::LogisticRegression;
use ndarray::{Array2, s};
use std::error::Error;
use std::time::Instant;

fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = std::env::args().collect();
    let [_, file, columns, alpha, tolerance] = &args[..] else {
        return Err("usage: linfa-peer FILE COLUMNS ALPHA TOLERANCE".into());
    };
    let bytes = std::fs::read(file)?;
    let values: Vec<f64> =
        bytes.as_chunks().0.iter().map(|&value| f64::from_le_bytes(value)).collect();
    let width = columns.parse::<usize>()? + 1;
    let table = Array2::from_shape_vec((values.len() / width, width), values)?;
    let data = Dataset::new(
        table.slice(s![.., ..-1]).to_owned(),
        table.slice(s![.., -1]).mapv(|label| label > 0.0),
    );

    let clock = Instant::now();
    let model = LogisticRegression::default()
        .with_intercept(false)
        .alpha(alpha.parse()?)
        .gradient_tolerance(tolerance.parse()?)
        .max_iterations(100_000)
        .fit(&data)?;
    println!("{}", clock.elapsed().as_secs_f64());
    let sign = if model.labels().pos.class { 1.0 } else { -1.0 };
    model.params().iter().for_each(|weight| println!("{}", sign * weight));
    Ok(())
}
