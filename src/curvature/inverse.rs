//! A measured inverse Hessian, in the form that L-BFGS keeps one: a diagonal, and pairs that correct it.

use crate::base::check::{float, to_f64};
use argmin::core::ArgminFloat;
use nalgebra::{DMatrix, DVector};

pub(crate) struct InverseHessian<F> {
    /// The inverse of each variable's curvature.
    pub diagonal: Vec<F>,
    /// The variables that were free, or none unless the whole Hessian H was measured.
    pub(super) free: Vec<usize>,
    /// U, with UᵀHU = I on those.
    pub(super) root: DMatrix<f64>,
}

impl<F: ArgminFloat> InverseHessian<F> {
    pub(super) fn of_diagonal(diagonal: Vec<F>) -> Self {
        Self { diagonal, free: Vec::new(), root: DMatrix::zeros(0, 0) }
    }

    /// At `most` so many conjugate directions s, each with Hs. They are the flattest, since the
    /// diagonal misses those by most, and come in that order.
    pub fn pairs(&self, most: usize) -> Vec<(Vec<F>, Vec<F>)> {
        let size = self.free.len();
        let unit = |row: usize| to_f64(self.diagonal[self.free[row]]).sqrt();
        // In these units, and at equal lengths, the directions are far from dependent.
        let root = DMatrix::from_fn(size, size, |row, at| self.root[(row, at)] / unit(row));
        let lengths = Vec::from_iter(root.column_iter().map(|direction| direction.norm()));
        let mut order = Vec::from_iter(0..size);
        order.sort_by(|&a, &b| lengths[b].total_cmp(&lengths[a]));

        // HU = U⁻ᵀ.
        let factors = DMatrix::from_fn(size, size, |at, row| root[(row, at)] / lengths[at]).lu();
        let pair = |at: usize| {
            let image = factors.solve(&DVector::from_fn(size, |i, _| f64::from(i == at)))?;
            let (mut s, mut y) = (self.zeros(), self.zeros());
            for (row, &index) in self.free.iter().enumerate() {
                s[index] = float(self.root[(row, at)]);
                y[index] = float(image[row] / lengths[at] / unit(row));
            }
            s.iter().chain(&y).all(|entry| entry.is_finite()).then_some((s, y))
        };
        order.into_iter().take(most).filter_map(pair).collect()
    }

    fn zeros(&self) -> Vec<F> {
        vec![F::zero(); self.diagonal.len()]
    }
}
