//! Factorizations that are checked, since nalgebra's are wrong on some ordinary matrices (its issues
//! 1072, 1109 and 1172). Where one fails its check, Jacobi's rotations take over. They are slower, and
//! cannot go wrong in that way.

use nalgebra::{DMatrix, DVector, Dyn, SymmetricEigen};

/// A backstop for each eigenvalue or singular value, which takes two or three iterations.
const MAX_ITERATIONS: usize = 100;
/// A factorization passes if it errs by under this many times nε, as a share of the largest entry.
const ROUNDINGS: f64 = 100.0;
/// A backstop; Jacobi's method converges quadratically, in about ten sweeps.
const MAX_SWEEPS: usize = 60;

/// A = UΣVᵀ, with the singular values in no order.
pub(crate) struct Svd {
    pub left: DMatrix<f64>,
    pub values: DVector<f64>,
    pub right: DMatrix<f64>,
}

/// Whether `matrix`·`right` = `left`·diag(`values`), and `right` is orthogonal.
fn holds(
    matrix: &DMatrix<f64>,
    left: &DMatrix<f64>,
    values: &DVector<f64>,
    right: &DMatrix<f64>,
) -> bool {
    let tolerance = ROUNDINGS * f64::EPSILON * matrix.nrows() as f64;
    let mut miss = matrix * right;
    for (at, &value) in values.iter().enumerate() {
        miss.column_mut(at).axpy(-value, &left.column(at), 1.0);
    }
    miss.amax() <= tolerance * matrix.amax() && (right.transpose() * right).is_identity(tolerance)
}

/// That of a square matrix, or `None` if it is not finite.
pub(crate) fn svd(matrix: &DMatrix<f64>) -> Option<Svd> {
    if !matrix.iter().all(|entry| entry.is_finite()) {
        return None;
    }
    let iterations = MAX_ITERATIONS * matrix.nrows();
    let fast = matrix.clone().try_svd_unordered(true, true, f64::EPSILON, iterations);
    let fast = fast.and_then(|svd| {
        Some(Svd { left: svd.u?, values: svd.singular_values, right: svd.v_t?.transpose() })
    });
    Some(
        fast.filter(|svd| holds(matrix, &svd.left, &svd.values, &svd.right))
            .unwrap_or_else(|| by_rotations(matrix)),
    )
}

/// The eigenvalues and eigenvectors, or `None` if the matrix is not finite.
pub(crate) fn symmetric_eigen(matrix: &DMatrix<f64>) -> Option<SymmetricEigen<f64, Dyn>> {
    if !matrix.iter().all(|entry| entry.is_finite()) {
        return None;
    }
    let size = matrix.nrows();
    let fast = matrix.clone().try_symmetric_eigen(f64::EPSILON, MAX_ITERATIONS * size);
    let passes = |eigen: &SymmetricEigen<f64, Dyn>| {
        holds(matrix, &eigen.eigenvectors, &eigen.eigenvalues, &eigen.eigenvectors)
    };
    fast.filter(passes).or_else(|| {
        // The singular vectors of a matrix that is positive definite are its eigenvectors.
        let shift = 2.0 * matrix.norm();
        let Svd { values, right, .. } =
            by_rotations(&(matrix + DMatrix::identity(size, size) * shift));
        Some(SymmetricEigen { eigenvalues: values.add_scalar(-shift), eigenvectors: right })
    })
}

/// Rotates pairs of columns until all are orthogonal (Hestenes, 1958). A column of `left` is 0 where
/// its singular value is.
fn by_rotations(matrix: &DMatrix<f64>) -> Svd {
    let size = matrix.ncols();
    let mut left = matrix.clone();
    let mut right = DMatrix::identity(size, size);
    for _ in 0..MAX_SWEEPS {
        let mut has_turned = false;
        for (i, j) in (0..size).flat_map(|j| (0..j).map(move |i| (i, j))) {
            let (one, other) = (left.column(i).norm_squared(), left.column(j).norm_squared());
            let product = left.column(i).dot(&left.column(j));
            if product.abs() <= f64::EPSILON * one.sqrt() * other.sqrt() {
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
    let values =
        DVector::from_fn(size, |at, _| left.column_mut(at).try_normalize_mut(0.0).unwrap_or(0.0));
    Svd { left, values, right }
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
            let square = tall.clone().qr().unpack_r();
            for Svd { left, values, right } in [svd(&square).unwrap(), by_rotations(&square)] {
                let product = left * DMatrix::from_diagonal(&values) * right.transpose();
                assert!((product - &square).amax() < 1e-11, "{square}");
            }
            let symmetric = (tall.transpose() * &tall).add_scalar(-2.0);
            let eigen = symmetric_eigen(&symmetric).unwrap();
            assert!((eigen.recompose() - &symmetric).amax() < 1e-11, "{symmetric}");
        }
    }
}
