//! The Cholesky factor of a matrix with the pattern of JᵀJ, and the diagonal of its inverse.

use super::{Analysis, Pattern};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky, SymbolicCholeskyRaw};
use faer::{Conj, MatMut, Par, Side};
use nalgebra::DVector;
use std::sync::Arc;

/// On one thread, so that no result depends on their number.
const THREADS: Par = Par::Seq;

pub(in crate::linalg) struct Cholesky {
    analysis: Arc<Analysis>,
    /// The matrix's values, and the factor's.
    values: Vec<f64>,
    factor: Vec<f64>,
}

/// The factor's values, or `None` if the matrix is not positive definite.
fn factorize(
    symbolic: &SymbolicCholesky<usize>,
    pattern: &Pattern,
    values: &[f64],
) -> Option<Vec<f64>> {
    let mut factor = vec![0.0; symbolic.len_val()];
    let needed = symbolic.factorize_numeric_llt_scratch::<f64>(THREADS, Default::default());
    let matrix = SparseColMatRef::new(pattern.for_faer(), values);
    let outcome = symbolic.factorize_numeric_llt(
        &mut factor,
        matrix,
        Side::Upper,
        Default::default(),
        THREADS,
        MemStack::new(&mut MemBuffer::try_new(needed).ok()?),
        Default::default(),
    );
    outcome.is_ok().then_some(factor)
}

impl Cholesky {
    /// It is `None` unless the matrix with these `values` in its upper half is positive definite.
    pub fn new(analysis: Arc<Analysis>, values: Vec<f64>) -> Option<Self> {
        let factor = factorize(&analysis.symbolic, &analysis.gram, &values)?;
        Some(Self { analysis, values, factor })
    }

    pub fn size(&self) -> usize {
        self.analysis.symbolic.nrows()
    }

    /// Multiplies by the matrix's inverse.
    pub fn solve(&self, vector: &mut [f64]) {
        let symbolic = &self.analysis.symbolic;
        let mut scratch = MemBuffer::new(symbolic.solve_in_place_scratch::<f64>(1, THREADS));
        let column = MatMut::from_column_major_slice_mut(vector, self.size(), 1);
        let factor = LltRef::new(symbolic, &self.factor);
        factor.solve_in_place_with_conj(Conj::No, column, THREADS, MemStack::new(&mut scratch));
    }

    /// The diagonal of the matrix's inverse, in about the time and the memory of a factorization.
    pub fn inverse_diagonal(&self) -> Option<DVector<f64>> {
        // The recurrence needs the factor column by column, and the solver's may be in blocks.
        let symbolic = self.analysis.gram.symbolic(SupernodalThreshold::FORCE_SIMPLICIAL).ok()?;
        let SymbolicCholeskyRaw::Simplicial(columns) = symbolic.raw() else { return None };
        let factor = factorize(&symbolic, &self.analysis.gram, &self.values)?;
        let inverse = selected_inverse(columns.col_ptr(), columns.row_idx(), factor);
        let (_, places) = symbolic.perm()?.arrays();
        Some(DVector::from_fn(self.size(), |at, _| inverse[columns.col_ptr()[places[at]]]))
    }
}

/// Turns the `values` of L into those of Z = (LLᵀ)⁻¹ at the same places, from the last column back.
/// Since ZL = L⁻ᵀ is upper triangular, a column of Z follows from the later ones, and needs only
/// entries that L has too (Takahashi, Fagan and Chen, 1973). Each column begins with its diagonal.
fn selected_inverse(starts: &[usize], rows: &[usize], mut values: Vec<f64>) -> Vec<f64> {
    let size = starts.len() - 1;
    // Column j of L over its diagonal entry, and Z times that, each spread out by row.
    let mut ratios = vec![0.0; size];
    let mut sums = vec![0.0; size];
    for j in (0..size).rev() {
        let pivot = values[starts[j]];
        let below = starts[j] + 1..starts[j + 1];
        for place in below.clone() {
            ratios[rows[place]] = values[place] / pivot;
            sums[rows[place]] = 0.0;
        }
        for &k in &rows[below.clone()] {
            let mut sum = values[starts[k]] * ratios[k];
            for place in starts[k] + 1..starts[k + 1] {
                sum += values[place] * ratios[rows[place]];
                sums[rows[place]] += values[place] * ratios[k];
            }
            sums[k] += sum;
        }
        values[starts[j]] = (pivot * pivot).recip();
        for place in below {
            values[place] = -sums[rows[place]];
            values[starts[j]] += std::mem::take(&mut ratios[rows[place]]) * sums[rows[place]];
        }
    }
    values
}
