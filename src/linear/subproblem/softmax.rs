//! The second derivatives of a softmax: W = diag(p) − ppᵀ in each row.
//!
//! With u the change in the scores, an image holds pₖuₖ for each class k, and then their sum ū. So a
//! move of one weight touches two vectors, however many classes there are.

use crate::linear::matrix::{Column, Gram, Matrix, combination, run_tasks, thinned};
use ndarray::Array2;
use std::collections::BTreeSet;

/// What a row's probabilities fall short of 1. Where one class has nearly all, W is a difference of
/// nearly equal terms, and this keeps it above their rounding.
const SHORTFALL: f64 = 1e-13;
/// The least probability, whose products are still normal numbers.
const LEAST: f64 = 1e-100;

/// A class, and a column of the data.
type Entry<'a> = (usize, Column<'a>);

pub(crate) struct Softmax {
    pub(super) classes: usize,
    rows: usize,
    /// Class after class.
    probabilities: Vec<f64>,
}

impl Softmax {
    /// From about the probabilities, row after row.
    pub fn new(shares: &[f64], classes: usize) -> Self {
        let rows = shares.len() / classes;
        let mut probabilities = vec![0.0; shares.len()];
        for (row, shares) in shares.chunks(classes).enumerate() {
            let scale = (1.0 - SHORTFALL) / shares.iter().sum::<f64>();
            for (class, share) in shares.iter().enumerate() {
                probabilities[class * rows + row] = (share * scale).max(LEAST);
            }
        }
        Self { classes, rows, probabilities }
    }

    fn of(&self, class: usize) -> &[f64] {
        &self.probabilities[class * self.rows..][..self.rows]
    }

    pub(super) fn diagonal(&self, (class, column): Entry) -> f64 {
        let p = self.of(class);
        column.sum(|row, a| p[row] * (1.0 - p[row]) * a * a)
    }

    pub(super) fn product(&self, (class, column): Entry, image: &[f64]) -> f64 {
        let [of_class, mean] =
            [class, self.classes].map(|at| &image[at * self.rows..][..self.rows]);
        let p = self.of(class);
        column.sum(|row, a| a * (of_class[row] - p[row] * mean[row]))
    }

    pub(super) fn add(&self, (class, column): Entry, change: f64, image: &mut [f64]) {
        for at in [class, self.classes] {
            column.add_to(&mut image[at * self.rows..][..self.rows], change, Some(self.of(class)));
        }
    }

    pub(super) fn image(&self, indices: &[usize], columns: &[Column], moves: &[f64]) -> Vec<f64> {
        let mut by_class = vec![(Vec::new(), Vec::new()); self.classes];
        for ((index, &column), &change) in indices.iter().zip(columns).zip(moves) {
            by_class[index % self.classes].extend([(column, change)]);
        }
        let mut image = Vec::new();
        let mut mean = vec![0.0; self.rows];
        for (class, (columns, moves)) in by_class.iter().enumerate() {
            let of_class = combination(columns, moves, self.rows, Some(self.of(class)));
            mean.iter_mut().zip(&of_class).for_each(|(mean, of_class)| *mean += of_class);
            image.extend(of_class);
        }
        image.extend(mean);
        image
    }

    /// Wu, class after class.
    pub(super) fn changes(&self, image: &[f64]) -> Vec<f64> {
        let (weighted, mean) = image.split_at(self.probabilities.len());
        let terms = weighted.iter().zip(&self.probabilities).zip(mean.iter().cycle());
        terms.map(|((of_class, p), mean)| of_class - p * mean).collect()
    }

    /// uᵀWu, as a sum of squares.
    pub(super) fn square(&self, image: &[f64]) -> f64 {
        let changes = self.changes(image).into_iter().zip(&self.probabilities);
        let means = image[self.probabilities.len()..].iter();
        changes.map(|(change, p)| change * (change / p)).sum::<f64>()
            + SHORTFALL * means.map(|mean| mean * mean).sum::<f64>()
    }

    /// W is the sum of pₖpₗ(eₖ − eₗ)(eₖ − eₗ)ᵀ over the pairs of classes, so each pair adds a plain Gram
    /// matrix. Few rows matter to a pair, and with an `accuracy` above 0 the others are sampled.
    pub(super) fn gram(&self, matrix: &Matrix, indices: &[usize], accuracy: f64) -> Gram {
        let mut by_class = vec![Vec::new(); self.classes];
        for (place, index) in indices.iter().enumerate() {
            by_class[index % self.classes].push((place, index / self.classes));
        }
        let mut entries = Array2::zeros((indices.len(), indices.len()));
        for first in 0..self.classes {
            let mut pairs = Vec::from_iter((0..first).map(|second| (second, Gram::default())));
            run_tasks(&mut pairs, |(second, gram)| {
                let both = by_class[first].iter().chain(&by_class[*second]);
                let features = both.map(|&(_, feature)| feature).collect();
                *gram = self.pair_gram(matrix, (first, *second), features, accuracy);
            });
            for (second, gram) in pairs {
                let row = |feature: usize| gram.indices.partition_point(|&other| other < feature);
                let signed = |class: usize, sign: f64| {
                    by_class[class].iter().map(move |&(place, feature)| (place, row(feature), sign))
                };
                let both = Vec::from_iter(signed(first, 1.0).chain(signed(second, -1.0)));
                for &(place, row, sign) in &both {
                    for &(other, column, other_sign) in &both {
                        entries[(place, other)] += sign * other_sign * gram.entries[(row, column)];
                    }
                }
            }
        }
        Gram { indices: indices.to_vec(), entries }
    }

    fn pair_gram(
        &self,
        matrix: &Matrix,
        (first, second): (usize, usize),
        features: BTreeSet<usize>,
        accuracy: f64,
    ) -> Gram {
        let weights =
            Vec::from_iter(self.of(first).iter().zip(self.of(second)).map(|(p, q)| p * q));
        let weights = if accuracy > 0.0 {
            thinned(&weights, features.len() as f64 / accuracy)
        } else {
            weights
        };
        Gram::default().moved_to(&Vec::from_iter(features), matrix, Some(&weights))
    }
}
