//! A dense problem, by the cheapest of three factorizations that is accurate.
//!
//! | the least singular value of the damped problem, over the largest | factorization |
//! |---|---|
//! | over 1e-4 | Cholesky's, of AᵀA + λI |
//! | well over rounding | QR, at about three times the work |
//! | less | QR, and then QR with pivots, which shows the rank |

use super::{Inverse, LinearProblem, Scaled, Solution, Terms, weakest};
use crate::linalg::householder::{absorb, pivot};
use crate::linalg::product::{BLOCK_ROWS, blocks, column, lower_gram, transposed};
use crate::linalg::safe_norm;
use crate::linalg::triangular::Lower;
use nalgebra::{DMatrix, DVector};
use std::cell::OnceCell;

/// AᵀA squares the condition. From this conditioning on, that leaves a step half of its digits.
const WELL_CONDITIONED: f64 = 1e-4;
/// The estimate of the conditioning shows a full rank if it is this factor clear of rounding.
const RANK_MARGIN: f64 = 100.0;
/// The rows of √λ·I that are absorbed at a time. The fewer, the more of their zeros are skipped.
const DAMPING_ROWS: usize = 128;

/// The norms of the columns, and the lower half of their cosines. Those are NaN where squares
/// overflow or underflow, which leaves the problem to QR.
pub(super) fn cosines(matrix: &DMatrix<f64>) -> (Vec<f64>, DMatrix<f64>) {
    let mut gram = lower_gram(matrix);
    let is_exact = |square: f64| (square * f64::EPSILON).is_normal();
    let norm = |at: usize| match gram[(at, at)] {
        square if is_exact(square) => (square.sqrt(), square.sqrt().recip()),
        _ => (safe_norm(column(matrix, at)), f64::NAN),
    };
    let (norms, factors): (Vec<f64>, Vec<f64>) = (0..matrix.ncols()).map(norm).unzip();
    for (j, entries) in gram.as_mut_slice().chunks_mut(factors.len().max(1)).enumerate() {
        let below = entries.iter_mut().zip(&factors).skip(j);
        below.for_each(|(entry, factor)| *entry *= factor * factors[j]);
    }
    (norms, gram)
}

pub(super) struct Dense<'a> {
    terms: Terms<'a>,
    matrix: &'a DMatrix<f64>,
    cosines: &'a DMatrix<f64>,
    /// It is made once Cholesky's factor has not been good enough.
    qr: OnceCell<Qr>,
}

/// AP = QR, for a permutation P.
struct Qr {
    /// R, and then Qᵀr as a last column. The rows from the rank on are 0.
    triangle: DMatrix<f64>,
    /// The column of A that each one of R belongs to.
    order: Vec<usize>,
    conditioning: f64,
    /// It is 0 at full rank.
    least_damping: f64,
}

/// L, with LLᵀ = Pᵀ(AᵀA + λI)P.
struct Factor {
    lower: Lower,
    /// P as in [`Qr`], or empty for none.
    order: Vec<usize>,
    is_exact: bool,
}

impl<'a> Dense<'a> {
    pub fn new(terms: Terms<'a>, matrix: &'a DMatrix<f64>, cosines: &'a DMatrix<f64>) -> Self {
        Self { terms, matrix, cosines, qr: OnceCell::new() }
    }

    /// Singular values under this share of the largest are only rounding.
    fn rounding(&self) -> f64 {
        self.terms.epsilon * self.terms.columns.len() as f64
    }

    fn conditioning(&self, factor: &Factor) -> f64 {
        weakest(factor, self.terms.columns.len()).0.sqrt() / self.terms.longest()
    }

    fn by_cholesky(&self, damping: f64) -> Option<Solution> {
        let Terms { columns, slopes, .. } = &self.terms;
        let needed = WELL_CONDITIONED.max(self.rounding());
        let by_damping = damping.sqrt() / self.terms.longest();
        if by_damping < needed && self.qr.get().is_some() {
            return None;
        }
        let lengths = Vec::from_iter(columns.iter().map(|column| self.terms.length(column)));
        let mut gram = DMatrix::zeros(columns.len(), columns.len());
        for (j, entries) in gram.as_mut_slice().chunks_mut(columns.len()).enumerate() {
            let cosines = column(self.cosines, columns[j].index);
            for ((entry, other), length) in entries.iter_mut().zip(columns).zip(&lengths).skip(j) {
                *entry = cosines[other.index] * length * lengths[j];
            }
            entries[j] += damping;
        }
        let factor = Factor { lower: Lower::cholesky(gram)?, order: Vec::new(), is_exact: true };
        let conditioning =
            if by_damping < needed { self.conditioning(&factor) } else { by_damping };
        let mut projections = self.terms.select(slopes);
        factor.lower.forward(projections.as_mut_slice());
        (conditioning >= needed).then(|| factor.solution(projections, conditioning))
    }

    /// R and Qᵀr, with no pivots.
    fn triangle(&self) -> DMatrix<f64> {
        let Terms { columns, residuals, .. } = &self.terms;
        let mut triangle = DMatrix::zeros(columns.len(), columns.len() + 1);
        for rows in blocks(0..residuals.len(), BLOCK_ROWS) {
            let mut block = Vec::with_capacity(rows.len() * triangle.ncols());
            for &Scaled { index, scale } in columns {
                let (entries, factor) = (&column(self.matrix, index)[rows.clone()], scale.recip());
                block.extend(entries.iter().map(|entry| entry * factor));
            }
            block.extend(&residuals.as_slice()[rows.clone()]);
            absorb(&mut triangle, DMatrix::from_vec(rows.len(), columns.len() + 1, block), 0);
        }
        triangle
    }

    fn factorize(&self) -> Qr {
        let mut triangle = self.triangle();
        let conditioning = self.conditioning(&Factor::of(&triangle, Vec::new(), true));
        let (rows, size) = (self.terms.residuals.len(), triangle.nrows());
        if conditioning > RANK_MARGIN * self.rounding() && rows >= size {
            return Qr { triangle, order: Vec::new(), conditioning, least_damping: 0.0 };
        }

        let order = pivot(&mut triangle);
        let largest = triangle[(0, 0)].abs();
        let shares = (0..size.min(rows)).map(|at| triangle[(at, at)].abs() / largest);
        let kept = Vec::from_iter(shares.take_while(|&share| share > self.rounding()));
        triangle.rows_range_mut(kept.len()..).fill(0.0);
        let least = kept.last().copied().unwrap_or(1.0);
        // The equations that are left can be met, so a slight damping gives their shortest solution.
        // This one is as far under the least square as it is over what rounding would magnify.
        let slight = (least * largest).powi(2) * (f64::EPSILON / least).sqrt();
        Qr {
            triangle,
            order,
            conditioning: if kept.len() == size.min(rows) { least } else { 0.0 },
            least_damping: if kept.len() == size { 0.0 } else { slight },
        }
    }

    fn by_qr(&self, damping: f64) -> Solution {
        let qr = self.qr.get_or_init(|| self.factorize());
        let size = qr.triangle.nrows();
        let mut triangle = qr.triangle.clone();
        let used = if damping > 0.0 { damping } else { qr.least_damping };
        for columns in blocks(0..size, DAMPING_ROWS).filter(|_| used > 0.0) {
            let mut rows = DMatrix::zeros(columns.len(), size + 1);
            rows.columns_range_mut(columns.clone()).fill_diagonal(used.sqrt());
            absorb(&mut triangle, rows, columns.start);
        }
        let factor = Factor::of(&triangle, qr.order.clone(), used == damping);
        factor.solution(triangle.column(size).into(), qr.conditioning)
    }
}

impl LinearProblem for Dense<'_> {
    fn solve(&self, damping: f64) -> Option<Solution> {
        let solution = self.by_cholesky(damping).unwrap_or_else(|| self.by_qr(damping));
        solution.step.iter().all(|entry| entry.is_finite()).then_some(solution)
    }
}

impl Factor {
    fn of(triangle: &DMatrix<f64>, order: Vec<usize>, is_exact: bool) -> Self {
        Self { lower: Lower(transposed(triangle.columns(0, triangle.nrows()))), order, is_exact }
    }

    /// From L⁻¹PᵀAᵀr.
    fn solution(self, mut projections: DVector<f64>, conditioning: f64) -> Solution {
        let gain = projections.norm_squared();
        self.lower.backward(projections.as_mut_slice());
        Solution {
            step: -self.unpermuted(projections),
            gain,
            conditioning,
            inverse: Box::new(self),
        }
    }

    fn unpermuted(&self, mut vector: DVector<f64>) -> DVector<f64> {
        let entries = Vec::from_iter(self.order.iter().copied().zip(vector.iter().copied()));
        entries.into_iter().for_each(|(at, entry)| vector[at] = entry);
        vector
    }
}

impl Inverse for Factor {
    fn times(&self, vector: DVector<f64>) -> DVector<f64> {
        let mut vector =
            if self.order.is_empty() { vector } else { vector.select_rows(&self.order) };
        self.lower.forward(vector.as_mut_slice());
        self.lower.backward(vector.as_mut_slice());
        self.unpermuted(vector)
    }

    fn diagonal(&self) -> Option<DVector<f64>> {
        self.is_exact.then(|| self.unpermuted(self.lower.inverse_diagonal()))
    }
}
