//! A measured inverse Hessian, in the form that L-BFGS keeps one: a diagonal, and pairs that correct it.

use nalgebra::{DMatrix, DVector};

pub(crate) struct InverseHessian {
    /// The inverse of each variable's curvature.
    pub diagonal: Vec<f64>,
    /// The variables that were free, or none unless the whole Hessian H was measured.
    pub(super) free: Vec<usize>,
    /// U, with UᵀHU = I on those.
    pub(super) root: DMatrix<f64>,
}

impl InverseHessian {
    pub(super) fn of_diagonal(diagonal: Vec<f64>) -> Self {
        Self { diagonal, free: Vec::new(), root: DMatrix::zeros(0, 0) }
    }

    pub(super) fn is_whole(&self) -> bool {
        !self.free.is_empty()
    }

    /// The Newton step for other `slopes`, whatever the bounds, if the whole Hessian was measured.
    pub fn step_for(&self, slopes: &[f64]) -> Option<Vec<f64>> {
        let free = DVector::from_fn(self.free.len(), |at, _| -slopes[self.free[at]]);
        let mut step = self.zeros();
        let entries = &self.root * self.root.tr_mul(&free);
        self.free.iter().zip(&entries).for_each(|(&index, &entry)| step[index] = entry);
        self.is_whole().then_some(step)
    }

    /// The matrix on all variables, if the whole Hessian was measured. Those that were held have their diagonal.
    pub fn whole(&self) -> Option<DMatrix<f64>> {
        let of_free = self.is_whole().then(|| &self.root * self.root.transpose())?;
        let mut whole = DMatrix::from_diagonal(&DVector::from_row_slice(&self.diagonal));
        for (column, &index) in of_free.column_iter().zip(&self.free) {
            self.free.iter().zip(&column).for_each(|(&row, &entry)| whole[(row, index)] = entry);
        }
        Some(whole)
    }

    /// At `most` so many conjugate directions s, each with Hs. They are the flattest, since the
    /// diagonal misses those by most, and come in that order.
    pub fn pairs(&self, most: usize) -> Vec<(Vec<f64>, Vec<f64>)> {
        let size = self.free.len();
        let unit = |row: usize| self.diagonal[self.free[row]].sqrt();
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
                s[index] = self.root[(row, at)];
                y[index] = image[row] / lengths[at] / unit(row);
            }
            s.iter().chain(&y).all(|entry| entry.is_finite()).then_some((s, y))
        };
        order.into_iter().take(most).filter_map(pair).collect()
    }

    fn zeros(&self) -> Vec<f64> {
        vec![0.0; self.diagonal.len()]
    }
}
