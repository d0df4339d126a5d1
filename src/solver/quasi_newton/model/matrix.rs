//! A whole inverse Hessian H, which BFGS updates after scaling it. It is in f64 whatever the run's floats
//! are, since an update in f32 would lose the flat directions.

use super::Pair;
use crate::base::vector::slice_dot;
use crate::curvature::InverseHessian;
use crate::linalg::{Symmetric, Update};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Matrix {
    /// The row of a variable that is held is 0.
    inverse: Symmetric,
    is_held: Vec<bool>,
    /// gᵀHg where the last direction was taken, or 0 if that was not by this matrix.
    pub(super) last_descent: f64,
}

impl Matrix {
    /// The model that L-BFGS makes of a `diagonal` and these `pairs`, the oldest first.
    pub fn of_pairs(diagonal: &[f64], pairs: &mut dyn Iterator<Item = Pair<f64>>) -> Self {
        let mut inverse = Symmetric::from_diagonal(diagonal);
        for pair in pairs {
            let [image] = inverse.update_and_multiply([&pair.y]);
            inverse.postpone(bfgs(pair, image, 1.0));
        }
        Self { inverse, is_held: vec![false; diagonal.len()], last_descent: 0.0 }
    }

    /// The direction for these `slopes` while some variables are `held`, in one pass over the matrix.
    ///
    /// It first learns from the `last` pair, over which the gradient has predicted the fall that comes with
    /// it. A variable that comes free gets its entry of the `diagonal`.
    pub fn direct(
        &mut self,
        last: Option<(Pair<f64>, f64)>,
        slopes: &[f64],
        held: &[usize],
        diagonal: &[f64],
    ) -> Vec<f64> {
        let mut image = match last {
            Some((pair, expected)) => {
                let [mut image, of_change] = self.inverse.update_and_multiply([slopes, &pair.y]);
                let growth = self.growth(&pair, &of_change, expected);
                self.change(bfgs(pair, of_change, growth), slopes, &mut image);
                image
            }
            None => self.inverse.times(slopes),
        };
        let mut held = held.iter().peekable();
        for at in 0..slopes.len() {
            let is_held = held.next_if_eq(&&at).is_some();
            if is_held && !self.is_held[at] {
                if let Some(update) = elimination(self.inverse.column(at), at) {
                    self.change(update, slopes, &mut image);
                }
                self.inverse.isolate(at, 0.0);
                image[at] = 0.0;
            } else if self.is_held[at] && !is_held {
                self.inverse.isolate(at, diagonal[at]);
                image[at] = diagonal[at] * slopes[at];
            }
            self.is_held[at] = is_held;
        }
        self.last_descent = slice_dot(&image, slopes);
        image.iter_mut().for_each(|entry| *entry = -*entry);
        image
    }

    /// 1/τ = max(1, √(b/h)), with b = sᵀH⁻¹s / sᵀy and h = yᵀHy / sᵀy. `image` is Hy.
    ///
    /// BFGS soon corrects a curvature that it has put too low, but is slow with one that is too high.
    fn growth(&self, Pair { y, sy, .. }: &Pair<f64>, image: &[f64], expected: f64) -> f64 {
        let h = slice_dot(y, image) / sy;
        // Along −Hg, sᵀH⁻¹s = (gᵀs)² / gᵀHg. On a bent path that is too little, but bh ≥ 1 always holds.
        let along = Some(expected / self.last_descent * expected / sy).filter(|b| b.is_finite());
        let growth = (along.unwrap_or(0.0).max(h.recip()) / h).sqrt();
        if growth.is_finite() { growth.max(1.0) } else { 1.0 }
    }

    /// Makes an `update`, and keeps the `image` of the `slopes` true.
    fn change(&mut self, update: Update, slopes: &[f64], image: &mut [f64]) {
        update.correct(slopes, image);
        self.inverse.postpone(update);
    }

    /// Becomes the `measured` matrix, or grows until it holds the measured diagonal if that is all there is.
    pub fn take_over(&mut self, measured: &InverseHessian) {
        self.last_descent = 0.0;
        if let Some(whole) = measured.whole() {
            self.inverse = Symmetric::from_fn(whole.nrows(), |row, at| whole[(at, row)]);
            self.is_held.fill(false);
            return;
        }
        let free = measured.diagonal.iter().enumerate().filter(|(at, _)| !self.is_held[*at]);
        self.inverse.raise_diagonal(free.map(|(at, &least)| (at, least)));
    }

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        self.inverse.times(vector)
    }
}

/// The BFGS update of `growth`·H, where `image` is Hy.
fn bfgs(Pair { s, y, sy }: Pair<f64>, mut image: Vec<f64>, growth: f64) -> Update {
    let along_s = 0.5 * (1.0 + growth * slice_dot(&y, &image) / sy);
    image.iter_mut().zip(&s).for_each(|(entry, s)| *entry = (along_s * s - growth * *entry) / sy);
    Update { factor: growth, one: s, other: image }
}

/// H − HeeᵀH / eᵀHe, which is the inverse Hessian of the other variables. `column` is He, for the variable `at`.
/// It is `None` if that would not change their entries.
fn elimination(column: Vec<f64>, at: usize) -> Option<Update> {
    let is_coupled = column.iter().enumerate().any(|(row, &entry)| row != at && entry != 0.0);
    let other = Vec::from_iter(column.iter().map(|entry| -0.5 * entry / column[at]));
    (is_coupled && column[at] > 0.0).then_some(Update { factor: 1.0, one: column, other })
}
