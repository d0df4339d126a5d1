//! A sparse problem, by Cholesky's factorization of AᵀA + λI.
//!
//! A slight shift of the diagonal lets that succeed where A lacks rank. It also hides singular values
//! under about 1e-7, so where there are any, conjugate gradients on A itself finish the undamped step.

use super::{Inverse, LinearProblem, Solution, Terms, weakest};
use crate::linalg::sparse::{Analysis, Cholesky};
use nalgebra::DVector;
use std::sync::Arc;

/// The shifts that are tried in turn, as shares of each diagonal entry. The first is the rounding in
/// such an entry, and long sums can have more.
const SHIFTS: [f64; 4] = [1e-15, 1e-13, 1e-11, 1e-9];
/// The shift is harmless if no eigenvalue is under this multiple of it.
const OVER_SHIFT: f64 = 1e3;
/// Each step of the conjugate gradients finds about one singular value that the shift has hidden.
const MAX_REFINEMENTS: usize = 30;

pub(super) struct Sparse<'a> {
    pub terms: Terms<'a>,
    pub analysis: &'a Arc<Analysis>,
    pub cosines: &'a [f64],
}

/// It has a row for each column of J, so that the pattern stays the same. Those that A lacks are the
/// identity's.
struct Factor {
    cholesky: Cholesky,
    indices: Vec<usize>,
    is_exact: bool,
}

impl Sparse<'_> {
    fn factorize(&self, damping: f64, shift: f64) -> Option<Factor> {
        let Terms { gram, columns, .. } = &self.terms;
        let mut lengths = vec![None; gram.norms.len()];
        columns.iter().for_each(|column| lengths[column.index] = Some(self.terms.length(column)));
        let entry = |((i, j), cosine): ((usize, usize), &f64)| match (lengths[i], lengths[j]) {
            (Some(length), _) if i == j => length * length * (1.0 + shift) + damping,
            (Some(one), Some(other)) => cosine * one * other,
            _ => f64::from(i == j),
        };
        let values = self.analysis.gram.entries().zip(self.cosines).map(entry).collect();
        Some(Factor {
            cholesky: Cholesky::new(self.analysis.clone(), values)?,
            indices: columns.iter().map(|column| column.index).collect(),
            is_exact: true,
        })
    }

    /// As.
    fn times(&self, step: &DVector<f64>) -> DVector<f64> {
        let Terms { gram, columns, .. } = &self.terms;
        let mut moves = DVector::zeros(gram.norms.len());
        columns
            .iter()
            .zip(step)
            .for_each(|(column, step)| moves[column.index] = step / column.scale);
        gram.jacobian.times(&moves)
    }

    /// The undamped step and its gain by CGLS, with the `factor` as its preconditioner (Björck,
    /// "Numerical Methods for Least Squares Problems", section 7.4).
    fn refine(&self, factor: &Factor, shift: f64) -> (DVector<f64>, f64) {
        let Terms { gram, residuals, slopes, epsilon, .. } = self.terms;
        // Along a direction that A lacks, Aᵀr is rounding, which the factor divides by the shift.
        // Once no more than that is left, a further step would follow it.
        let rounding =
            (epsilon * self.analysis.longest_row as f64 * residuals.norm()).powi(2) / shift;
        let mut left = residuals.clone();
        let mut slopes = self.terms.select(slopes);
        let mut step = DVector::zeros(slopes.len());
        let mut direction = step.clone();
        let (mut gain, mut last_squared) = (0.0, f64::INFINITY);
        for _ in 0..MAX_REFINEMENTS {
            let preconditioned = factor.times(slopes.clone());
            let squared = slopes.dot(&preconditioned);
            if squared <= rounding && gain > 0.0 {
                break;
            }
            direction = direction * (squared / last_squared) - preconditioned;
            let change = self.times(&direction);
            let length = squared / change.norm_squared();
            if !length.is_normal() {
                break;
            }
            step.axpy(length, &direction, 1.0);
            left.axpy(length, &change, 1.0);
            gain += length * squared;
            slopes = self.terms.select(&gram.jacobian.transposed_times(&left));
            last_squared = squared;
        }
        (step, gain)
    }
}

impl LinearProblem for Sparse<'_> {
    fn solve(&self, damping: f64) -> Option<Solution> {
        let attempt = |shift| Some((shift, self.factorize(damping, shift)?));
        let (shift, mut factor) = SHIFTS.into_iter().find_map(attempt)?;
        let slopes = self.terms.select(self.terms.slopes);
        let least = if damping > 0.0 { damping } else { weakest(&factor, slopes.len()).0 };
        let conditioning = least.sqrt() / self.terms.longest();
        factor.is_exact = conditioning * conditioning >= OVER_SHIFT * shift;

        let (step, gain) = if factor.is_exact || damping > 0.0 {
            let step = -factor.times(slopes.clone());
            let gain = -slopes.dot(&step);
            (step, gain)
        } else {
            self.refine(&factor, shift)
        };
        let conditioning = if factor.is_exact { conditioning } else { 0.0 };
        let is_finite = step.iter().all(|entry| entry.is_finite());
        is_finite.then(|| Solution { step, gain, conditioning, inverse: Box::new(factor) })
    }
}

impl Inverse for Factor {
    fn times(&self, vector: DVector<f64>) -> DVector<f64> {
        let mut whole = DVector::zeros(self.cholesky.size());
        self.indices.iter().zip(&vector).for_each(|(&at, &entry)| whole[at] = entry);
        self.cholesky.solve(whole.as_mut_slice());
        whole.select_rows(&self.indices)
    }

    fn diagonal(&self) -> Option<DVector<f64>> {
        let whole = self.is_exact.then(|| self.cholesky.inverse_diagonal())??;
        Some(whole.select_rows(&self.indices))
    }
}
