//! The eigenvectors of a symmetric matrix. They are checked, since nalgebra's are wrong on some ordinary
//! matrices (its issue 1109). Where they fail the check, Jacobi's rotations correct them. Those
//! are slower, and cannot go wrong in that way.

use nalgebra::{DMatrix, DVector, Dyn, SymmetricEigen};

/// A backstop for each eigenvalue, which takes two or three iterations.
const MAX_ITERATIONS: usize = 100;
/// A factorization passes if it errs by under this many times nε, as a share of the largest entry.
const ROUNDINGS: f64 = 100.0;
/// A backstop; Jacobi's method converges quadratically, in about ten sweeps.
const MAX_SWEEPS: usize = 60;

type Eigen = SymmetricEigen<f64, Dyn>;

fn tolerance(matrix: &DMatrix<f64>) -> f64 {
    ROUNDINGS * f64::EPSILON * matrix.nrows() as f64
}

fn is_orthogonal(vectors: &DMatrix<f64>) -> bool {
    (vectors.transpose() * vectors).is_identity(tolerance(vectors))
}

/// Whether AV = VΛ.
fn holds(matrix: &DMatrix<f64>, Eigen { eigenvalues, eigenvectors }: &Eigen) -> bool {
    let mut miss = matrix * eigenvectors;
    for (at, &value) in eigenvalues.iter().enumerate() {
        miss.column_mut(at).axpy(-value, &eigenvectors.column(at), 1.0);
    }
    miss.amax() <= tolerance(matrix) * matrix.amax()
}

/// The eigenvalues and eigenvectors, or `None` if the matrix is not finite.
pub(crate) fn symmetric_eigen(matrix: &DMatrix<f64>) -> Option<Eigen> {
    if !matrix.iter().all(|entry| entry.is_finite()) {
        return None;
    }
    let fast = matrix.clone().try_symmetric_eigen(f64::EPSILON, MAX_ITERATIONS * matrix.nrows());
    Some(match fast.filter(|eigen| is_orthogonal(&eigen.eigenvectors)) {
        Some(eigen) if holds(matrix, &eigen) => eigen,
        Some(eigen) => by_rotations(matrix, eigen.eigenvectors),
        None => by_rotations(matrix, DMatrix::identity(matrix.nrows(), matrix.nrows())),
    })
}

/// Rotates pairs of columns until all are orthogonal (Hestenes, 1958). That gives the singular
/// vectors, which are the eigenvectors once a shift has made the matrix positive definite. It starts
/// from the orthogonal vectors `right`, and takes few rotations if most of those are right already.
fn by_rotations(matrix: &DMatrix<f64>, mut right: DMatrix<f64>) -> Eigen {
    let size = matrix.ncols();
    let shift = 2.0 * matrix.norm();
    // The rounding of a product of two columns, under which no rotation makes it smaller.
    let orthogonal = f64::EPSILON * (size as f64).sqrt();
    let mut left = matrix * &right + &right * shift;
    for _ in 0..MAX_SWEEPS {
        let mut has_turned = false;
        for (i, j) in (0..size).flat_map(|j| (0..j).map(move |i| (i, j))) {
            let (one, other) = (left.column(i).norm_squared(), left.column(j).norm_squared());
            let product = left.column(i).dot(&left.column(j));
            if product.abs() <= orthogonal * one.sqrt() * other.sqrt() {
                continue;
            }
            let cotangent = (other - one) / (2.0 * product);
            let tangent = cotangent.signum() / (cotangent.abs() + cotangent.hypot(1.0));
            let cosine = tangent.hypot(1.0).recip();
            for factor in [&mut left, &mut right] {
                let (mut one, mut other) = factor.columns_range_pair_mut(i, j);
                for (a, b) in one.iter_mut().zip(other.iter_mut()) {
                    (*a, *b) = (cosine * (*a - tangent * *b), cosine * (*b + tangent * *a));
                }
            }
            has_turned = true;
        }
        if !has_turned {
            break;
        }
    }
    let eigenvalues = DVector::from_fn(size, |at, _| left.column(at).norm() - shift);
    Eigen { eigenvalues, eigenvectors: right }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::Random;

    /// Small whole numbers give the repeated values on which nalgebra fails.
    fn matrices() -> impl Iterator<Item = DMatrix<f64>> {
        (0..4000).map(|seed| {
            let (mut random, size) = (Random::new(seed, 0), 2 + seed as usize % 5);
            DMatrix::from_fn(size + 4, size, |_, _| (3.0 * random.uniform()).floor() - 1.0)
        })
    }

    #[test]
    fn the_factors_give_the_matrix_back() {
        for tall in matrices() {
            let symmetric = (tall.transpose() * &tall).add_scalar(-2.0);
            let axes = DMatrix::identity(tall.ncols(), tall.ncols());
            for eigen in [symmetric_eigen(&symmetric).unwrap(), by_rotations(&symmetric, axes)] {
                assert!((eigen.recompose() - &symmetric).amax() < 1e-11, "{symmetric}");
            }
        }
    }
}
