//! The largest eigenvalue of AᵀA, by the Lanczos method.

use super::{Matrix, dot};
use crate::base::check::invalid;
use argmin::core::Error;
use std::convert::Infallible;

/// A backstop; some dozens are usual.
const MAX_ITERATIONS: usize = 500;
/// The relative change at which the estimate has settled, a little above its rounding.
const TOLERANCE: f64 = 1e-13;
/// Enough to narrow the first bracket to the last bit.
const BISECTIONS: usize = 56;

/// A row of a symmetric tridiagonal matrix.
struct Row {
    diagonal: f64,
    left: f64,
}

impl Matrix {
    /// λmax(AᵀA), to about 13 digits. It is not finite if the data overflows when squared.
    pub fn largest_gram_eigenvalue(&self) -> f64 {
        let Ok(largest) =
            lanczos(self.columns, |vector| Ok::<_, Infallible>(self.gram_times(vector)));
        largest
    }

    /// ‖Av‖² and AᵀAv.
    pub fn gram_times(&self, vector: &[f64]) -> (f64, Vec<f64>) {
        let (square, product) =
            self.sweep(vector, &mut vec![0.0; self.rows], |_, ax| dot(ax, ax), true);
        (square, product.unwrap_or_default())
    }
}

/// The largest eigenvalue of a positive semidefinite matrix with `size` rows, to about 13 digits,
/// given its product with a vector. It is not finite if the products overflow.
///
/// With [`Logistic::gram_times`](crate::zoo::Logistic::gram_times) it gives the smoothness of data
/// that comes in parts.
///
/// # Errors
///
/// Those of `times`, and if a product has another length.
pub fn largest_eigenvalue(
    size: usize,
    mut times: impl FnMut(&[f64]) -> Result<Vec<f64>, Error>,
) -> Result<f64, Error> {
    lanczos(size, |vector| match times(vector)? {
        product if product.len() == size => Ok((dot(vector, &product), product)),
        product => Err(invalid(format!("a product has {} entries, not {size}", product.len()))),
    })
}

/// `times` gives vᵀMv and Mv.
fn lanczos<E>(
    size: usize,
    mut times: impl FnMut(&[f64]) -> Result<(f64, Vec<f64>), E>,
) -> Result<f64, E> {
    // Positive, which suits non-negative data, and too irregular to miss the eigenvector.
    let irregular = |j: usize| 1.0 + ((j + 1) as f64).sqrt().fract() + 1.0 / (j as f64 + 1.7);
    let mut next: Vec<f64> = (0..size).map(irregular).collect();
    let mut length = dot(&next, &next).sqrt();
    let mut previous = vec![0.0; size];
    let mut tridiagonal = Vec::new();
    let mut estimate = 0.0;

    for _ in 0..MAX_ITERATIONS {
        let mut current = next;
        current.iter_mut().for_each(|entry| *entry /= length);
        let (diagonal, product) = times(&current)?;
        next = product;
        for ((next, current), previous) in next.iter_mut().zip(&current).zip(&previous) {
            *next -= diagonal * current + length * previous;
        }
        let left = if tridiagonal.is_empty() { 0.0 } else { length };
        tridiagonal.push(Row { diagonal, left });
        length = dot(&next, &next).sqrt();
        if !length.is_finite() {
            return Ok(f64::INFINITY);
        }
        previous = current;

        let last = std::mem::replace(&mut estimate, bisect(&tridiagonal));
        if (estimate - last).min(length) <= TOLERANCE * estimate {
            break;
        }
    }
    Ok(estimate)
}

/// The largest eigenvalue of a positive semidefinite tridiagonal matrix.
fn bisect(rows: &[Row]) -> f64 {
    let mut low = rows.iter().map(|row| row.diagonal).fold(0.0, f64::max);
    // By Gershgorin's theorem, as no entry exceeds the largest on the diagonal.
    let mut high = 3.0 * low;
    // A shift is above every eigenvalue if shift·I − T has only positive pivots.
    let above = |shift: f64| {
        let pivot = |last: f64, &Row { diagonal, left }: &Row| {
            Some(shift - diagonal - left * left / last).filter(|&pivot| pivot > 0.0)
        };
        rows.iter().try_fold(1.0, pivot).is_some()
    };
    for _ in 0..BISECTIONS {
        let middle = 0.5 * (low + high);
        if above(middle) {
            high = middle;
        } else {
            low = middle;
        }
    }
    low
}
