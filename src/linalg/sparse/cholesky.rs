//! The Cholesky factor of a matrix with the pattern of JᵀJ, and the diagonal of its inverse.

use super::{Analysis, Pattern, selected_inverse};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::supernodal::SupernodalLltRef;
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky, SymbolicCholeskyRaw};
use faer::{Conj, MatMut, Par, Side};
use nalgebra::DVector;
use std::sync::Arc;

/// On one thread, so that no result depends on their number.
pub(super) const THREADS: Par = Par::Seq;
/// faer's `FORCE_SUPERNODAL` is 0, which a diagonal matrix does not exceed.
const ALWAYS_IN_BLOCKS: SupernodalThreshold = SupernodalThreshold(-1.0);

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

    /// The diagonal of the matrix's inverse, in about the memory and twice the time of a factorization.
    pub fn inverse_diagonal(&self) -> Option<DVector<f64>> {
        let Analysis { gram, symbolic, .. } = &*self.analysis;
        let of = |symbolic: &SymbolicCholesky<usize>, factor: &[f64]| {
            let SymbolicCholeskyRaw::Supernodal(blocks) = symbolic.raw() else { return None };
            let diagonal = selected_inverse::diagonal(SupernodalLltRef::new(blocks, factor));
            let (_, places) = symbolic.perm()?.arrays();
            Some(DVector::from_fn(self.size(), |at, _| diagonal[places[at]]))
        };
        // The solver's factor may be kept column by column.
        of(symbolic, &self.factor).or_else(|| {
            let symbolic = gram.symbolic(ALWAYS_IN_BLOCKS).ok()?;
            of(&symbolic, &factorize(&symbolic, gram, &self.values)?)
        })
    }
}
