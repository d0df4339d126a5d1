//! What follows from a Jacobian's pattern alone: that of JᵀJ, and an order that keeps its factor sparse.

use super::pattern::PER_GRAM_ENTRY;
use super::{Pattern, SparseMatrix};
use crate::base::check::violated;
use crate::base::memory;
use crate::linalg::safe_norm;
use argmin::core::Error;
use faer::Side;
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use std::sync::Arc;

/// The factors that are kept at once: the undamped one, a damped one, and the next.
const FACTORS: f64 = 3.0;

#[derive(Debug)]
pub(in crate::linalg) struct Analysis {
    pattern: Arc<Pattern>,
    transposed: Pattern,
    /// The most entries that a row has.
    pub longest_row: usize,
    /// The upper half of JᵀJ, with all of its diagonal.
    pub gram: Pattern,
    pub(super) symbolic: SymbolicCholesky<usize>,
}

impl Pattern {
    pub(super) fn for_faer(&self) -> SymbolicSparseColMatRef<'_, usize> {
        let (rows, columns) = self.shape();
        SymbolicSparseColMatRef::new_checked(rows, columns, &self.starts, None, &self.rows)
    }

    /// The order and the pattern of the factor of a symmetric matrix that has this upper half.
    pub(super) fn symbolic(
        &self,
        threshold: SupernodalThreshold,
    ) -> Result<SymbolicCholesky<usize>, Error> {
        let settings = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: threshold,
            ..Default::default()
        };
        factorize_symbolic_cholesky(self.for_faer(), Side::Upper, SymmetricOrdering::Amd, settings)
            .map_err(|error| violated(format!("the sparse factorization has failed: {error}")))
    }
}

impl Analysis {
    /// # Errors
    ///
    /// If JᵀJ or its factor would not fit in memory.
    pub fn of(matrix: &SparseMatrix) -> Result<Self, Error> {
        let pattern = matrix.pattern.clone();
        let transposed = pattern.transposed();
        let longest_row = pattern.longest_row()?;
        let gram = gram_pattern(&pattern, &transposed)?;
        let symbolic = gram.symbolic(SupernodalThreshold::AUTO)?;
        memory::check(FACTORS * symbolic.len_val() as f64).map_err(|lack| {
            violated(format!(
                "the parameters are so interlinked that the sparse factorization {lack}"
            ))
        })?;
        Ok(Self { pattern, transposed, longest_row, gram, symbolic })
    }

    pub fn suits(&self, matrix: &SparseMatrix) -> bool {
        self.pattern == matrix.pattern
    }

    /// The norms of the columns, and their cosines at the entries of JᵀJ.
    pub fn cosines(&self, matrix: &SparseMatrix) -> (Vec<f64>, Vec<f64>) {
        let Self { pattern, transposed, gram, .. } = self;
        let columns = 0..pattern.shape().1;
        let norms =
            Vec::from_iter(columns.clone().map(|at| safe_norm(&matrix.values[pattern.span(at)])));
        let by_rows =
            pattern.by_rows(&transposed.starts, |place, at| matrix.values[place] / norms[at]);

        // Column j of JᵀJ is the sum of the rows of J that have an entry in it, each times that entry.
        let mut sums = vec![0.0; columns.len()];
        let mut ends = transposed.starts.clone();
        let mut cosines = Vec::with_capacity(gram.rows.len());
        for j in columns {
            for &row in pattern.rows_of(j) {
                let up_to_j = transposed.starts[row]..ends[row] + 1;
                let own = by_rows[ends[row]];
                let entries = transposed.rows[up_to_j.clone()].iter().zip(&by_rows[up_to_j]);
                entries.for_each(|(&i, other)| sums[i] += own * other);
                ends[row] += 1;
            }
            cosines.extend(gram.rows_of(j).iter().map(|&i| std::mem::take(&mut sums[i])));
        }
        (norms, cosines)
    }
}

/// Calls `visit` with the row and the column of each entry in the upper half of JᵀJ, column by column. The diagonal
/// entry closes each column, and the others come in any order.
fn visit_gram(pattern: &Pattern, transposed: &Pattern, mut visit: impl FnMut(usize, usize)) {
    let size = pattern.shape().1;
    let mut last_seen_in = vec![usize::MAX; size];
    for j in 0..size {
        for &row in pattern.rows_of(j) {
            for &i in transposed.rows_of(row).iter().take_while(|&&i| i < j) {
                if std::mem::replace(&mut last_seen_in[i], j) != j {
                    visit(i, j);
                }
            }
        }
        visit(j, j);
    }
}

fn gram_pattern(pattern: &Pattern, transposed: &Pattern) -> Result<Pattern, Error> {
    // Rows that overlap share their entries, so only a count shows whether they fit after all.
    let pairs =
        (0..pattern.shape().0).map(|row| 0.5 * (transposed.rows_of(row).len() as f64).powi(2));
    if memory::check(PER_GRAM_ENTRY * pairs.sum::<f64>()).is_err() {
        let mut entries = 0_usize;
        visit_gram(pattern, transposed, |_, _| entries += 1);
        memory::check(PER_GRAM_ENTRY * entries as f64).map_err(|lack| {
            violated(format!("the residuals link {entries} pairs of parameters, and that {lack}"))
        })?;
    }
    let mut gram = Pattern::with_rows(pattern.shape().1);
    visit_gram(pattern, transposed, |i, j| {
        gram.rows.push(i);
        if i == j {
            gram.rows[gram.starts[j]..].sort_unstable();
            gram.starts.push(gram.rows.len());
        }
    });
    Ok(gram)
}
