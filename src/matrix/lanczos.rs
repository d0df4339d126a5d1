//! The largest eigenvalue of AᵀA, by the Lanczos method.

use super::{Matrix, dot};

const MAX_ITERATIONS: usize = 500;

impl Matrix {
    /// λmax(AᵀA), to about 13 digits. It is not finite if the data overflows when squared.
    pub fn largest_gram_eigenvalue(&self) -> f64 {
        // Positive, which suits non-negative data, and too irregular to miss the eigenvector.
        let irregular = |j: usize| 1.0 + ((j + 1) as f64).sqrt().fract() + 1.0 / (j as f64 + 1.7);
        let mut next: Vec<f64> = (0..self.columns).map(irregular).collect();
        let mut length = dot(&next, &next).sqrt();
        let mut previous = vec![0.0; self.columns];
        let mut image = vec![0.0; self.rows];
        let mut tridiagonal = Vec::new();
        let mut estimate = 0.0;

        for _ in 0..MAX_ITERATIONS {
            let mut current = next;
            current.iter_mut().for_each(|entry| *entry /= length);
            let (diagonal, product) = self.sweep(&current, &mut image, |_, ax| dot(ax, ax), true);
            next = product.unwrap_or_default();
            for ((next, current), previous) in next.iter_mut().zip(&current).zip(&previous) {
                *next -= diagonal * current + length * previous;
            }
            tridiagonal.push((diagonal, if tridiagonal.is_empty() { 0.0 } else { length }));
            length = dot(&next, &next).sqrt();
            if !length.is_finite() {
                return f64::INFINITY;
            }
            previous = current;

            let last = std::mem::replace(&mut estimate, largest_eigenvalue(&tridiagonal));
            if (estimate - last).min(length) <= 1e-13 * estimate {
                break;
            }
        }
        estimate
    }
}

/// Bisection on a positive semidefinite tridiagonal matrix, given as (diagonal, left of it) by row.
fn largest_eigenvalue(rows: &[(f64, f64)]) -> f64 {
    let mut low = rows.iter().map(|row| row.0).fold(0.0, f64::max);
    let mut high = 3.0 * low;
    // A shift is above every eigenvalue if shift·I − T has only positive pivots.
    let above = |shift: f64| {
        let pivot = |last: f64, &(diagonal, left): &(f64, f64)| {
            Some(shift - diagonal - left * left / last).filter(|&pivot| pivot > 0.0)
        };
        rows.iter().try_fold(1.0, pivot).is_some()
    };
    for _ in 0..56 {
        let middle = 0.5 * (low + high);
        *(if above(middle) { &mut high } else { &mut low }) = middle;
    }
    low
}
