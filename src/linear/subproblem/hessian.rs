//! The Hessian AᵀWA of a linear model on some of its parameters.
//!
//! An *image* stands for WAd, where d is a move of those parameters. It is linear in d.

use super::Softmax;
use crate::base::noise;
use crate::linear::matrix::{
    Column, ColumnCount, Gram, Matrix, combination, dot, map_columns, thinned,
};
use std::borrow::Cow;

/// The work of weighing a row for a pair of classes, in entries of a sweep.
const PAIR_WORK: f64 = 8.0;

/// W, the second derivatives of the loss in the scores.
pub(crate) enum Weights {
    Ones,
    /// One above 0 for each row.
    Rows(Vec<f64>),
    Classes(Softmax),
}

pub(crate) struct Hessian<'a> {
    pub(super) matrix: &'a Matrix,
    weights: &'a Weights,
    /// The parameters, in rising order, and the data's column of each.
    indices: Vec<usize>,
    pub(super) columns: Vec<Column<'a>>,
}

impl<'a> Hessian<'a> {
    pub fn new(matrix: &'a Matrix, weights: &'a Weights, indices: &[usize]) -> Self {
        let features = Vec::from_iter(indices.iter().map(|index| index / weights.outputs()));
        Self { matrix, weights, indices: indices.to_vec(), columns: matrix.select(&features) }
    }

    /// The Hessian on the parameters at these places.
    pub(super) fn part(&self, places: &[usize]) -> Self {
        let (indices, columns) =
            places.iter().map(|&at| (self.indices[at], self.columns[at])).unzip();
        Self { indices, columns, ..*self }
    }

    pub fn indices(&self) -> &[usize] {
        &self.indices
    }

    /// Whether it is the same at every point, so that its Gram matrix is worth keeping.
    pub fn is_constant(&self) -> bool {
        matches!(self.weights, Weights::Ones)
    }

    /// The classes' weights, with the class and the column at a place.
    #[inline]
    fn softmax(&self, at: usize) -> Option<(&Softmax, (usize, Column<'a>))> {
        let Weights::Classes(softmax) = self.weights else { return None };
        Some((softmax, (self.indices[at] % softmax.classes, self.columns[at])))
    }

    pub(super) fn diagonal(&self) -> Vec<f64> {
        map_columns(&self.columns, |at| match self.softmax(at) {
            Some((softmax, entry)) => softmax.diagonal(entry),
            None => self.columns[at].square(self.weights.of_rows()),
        })
    }

    /// The entry of AᵀWAd at a place.
    #[inline]
    pub(super) fn product(&self, at: usize, image: &[f64]) -> f64 {
        match self.softmax(at) {
            Some((softmax, entry)) => softmax.product(entry, image),
            None => self.columns[at].dot(image),
        }
    }

    pub(super) fn products(&self, image: &[f64]) -> Vec<f64> {
        let changes = self.changes(image);
        let rows = self.matrix.rows;
        map_columns(&self.columns, |at| {
            let output = self.softmax(at).map_or(0, |(_, (class, _))| class);
            self.columns[at].dot(&changes[output * rows..][..rows])
        })
    }

    /// WAd, output after output.
    pub(super) fn changes<'b>(&self, image: &'b [f64]) -> Cow<'b, [f64]> {
        match self.weights {
            Weights::Classes(softmax) => softmax.changes(image).into(),
            _ => image.into(),
        }
    }

    /// Adds the image of a `change` at one place.
    #[inline]
    pub(super) fn add(&self, at: usize, change: f64, image: &mut [f64]) {
        match self.softmax(at) {
            Some((softmax, entry)) => softmax.add(entry, change, image),
            None => self.columns[at].add_to(image, change, self.weights.of_rows()),
        }
    }

    pub(super) fn image(&self, moves: &[f64]) -> Vec<f64> {
        match self.weights {
            Weights::Classes(softmax) => softmax.image(&self.indices, &self.columns, moves),
            _ => combination(&self.columns, moves, self.matrix.rows, self.weights.of_rows()),
        }
    }

    /// dᵀAᵀWAd.
    pub(super) fn square(&self, image: &[f64]) -> f64 {
        match self.weights {
            Weights::Ones => dot(image, image),
            Weights::Rows(weights) => image.iter().zip(weights).map(|(u, w)| u * (u / w)).sum(),
            Weights::Classes(softmax) => softmax.square(image),
        }
    }

    /// The rounding error of each entry of Aᵀr, where r is the `residuals`, row after row.
    pub fn slope_errors(&self, residuals: &[f64]) -> Vec<f64> {
        let outputs = self.weights.outputs();
        map_columns(&self.columns, |at| {
            let of_output = &residuals[self.indices[at] % outputs..];
            noise::rounding(self.columns[at].sum(|row, a| (a * of_output[row * outputs]).abs()))
        })
    }

    /// All its entries. With an `accuracy` above 0 they may come from a sample of the rows, and the
    /// flag says so. `known` holds products that a constant Hessian had on other parameters.
    pub(super) fn gram(&self, known: &Gram, accuracy: f64) -> (Gram, bool) {
        let Self { matrix, indices, .. } = self;
        let size = self.indices.len();
        match self.weights {
            Weights::Ones => (known.moved_to(indices, matrix, None), false),
            Weights::Rows(weights) => {
                let is_sampled = self.sampled_share(size, accuracy) < 1.0;
                let sample = is_sampled.then(|| thinned(weights, size as f64 / accuracy));
                let weights = Some(sample.as_deref().unwrap_or(weights));
                (known.moved_to(indices, matrix, weights), is_sampled)
            }
            Weights::Classes(softmax) => (softmax.gram(matrix, indices, accuracy), accuracy > 0.0),
        }
    }

    /// The work of `gram` on some of the parameters, in entries of a sweep. The products of `kept` of
    /// them are known.
    pub(super) fn gram_price(
        &self,
        ColumnCount { columns: size, stored }: ColumnCount,
        kept: usize,
        accuracy: f64,
    ) -> f64 {
        let outputs = self.weights.outputs();
        // Each pair of classes has a Gram matrix of the columns that either uses.
        let used = (2 * size).div_ceil(outputs.max(2)).min(self.matrix.columns);
        let count = ColumnCount { columns: used, stored: stored * used / size.max(1) };
        let each = Gram::price(self.matrix, count, kept);
        let each = each * self.sampled_share(used, accuracy);
        match outputs * (outputs - 1) / 2 {
            0 => each,
            pairs => pairs as f64 * (each + PAIR_WORK * self.matrix.rows as f64),
        }
    }

    /// The share of the rows that a Gram matrix of this `size` and `accuracy` takes.
    fn sampled_share(&self, size: usize, accuracy: f64) -> f64 {
        let share = size as f64 / accuracy / self.matrix.rows as f64;
        if self.is_constant() { 1.0 } else { share.min(1.0) }
    }
}

impl Weights {
    fn outputs(&self) -> usize {
        if let Self::Classes(softmax) = self { softmax.classes } else { 1 }
    }

    #[inline]
    fn of_rows(&self) -> Option<&[f64]> {
        if let Self::Rows(weights) = self { Some(weights) } else { None }
    }
}
