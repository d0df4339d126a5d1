//! The curvature that the multinomial problem lends to a quasi-Newton method.

use super::Multinomial;
use crate::matrix::run_tasks;
use crate::zoo::curvature::{MAX_FEATURES, inverse, softened};
use crate::{Curvature, Inverse};
use argmin::core::Error;
use ndarray::Array1;
use std::sync::Arc;

/// A row whose curvature is under this share of its class's mean is left out of the preconditioner.
const SLIGHT: f64 = 0.1;
/// The blocks cost about so many whole Hessians, as a row counts in few classes, over an evaluation
/// that serves all classes.
const HESSIANS: f64 = 1.5;

impl Multinomial {
    /// For each class, p(1 − p)/n in each row.
    fn curvatures(&self, param: &Array1<f64>) -> Result<Vec<Vec<f64>>, Error> {
        let curvature =
            |residual: &f64| residual.abs() * (1.0 - residual.abs()) / self.matrix.rows as f64;
        self.at(param, |at| {
            let of_class = |class: usize| {
                at.residuals[class..].iter().step_by(self.classes).map(curvature).collect()
            };
            (0..self.classes).map(of_class).collect()
        })
    }
}

/// The Hessian without the terms that join two classes.
impl Curvature<Array1<f64>, f64> for Multinomial {
    fn diagonal(&self, param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        let by_class = Vec::from_iter(
            self.curvatures(param)?.iter().map(|weights| self.matrix.gram_diagonal(weights)),
        );
        Ok(softened(Array1::from_shape_fn(param.len(), |at| {
            by_class[at % self.classes][at / self.classes]
        })))
    }

    fn inverse_price(&self, entries: usize) -> f64 {
        let (_, columns, classes) = self.shape();
        // With entries held, the blocks would mislead along the shifts that `inverse` sets apart.
        if entries < columns * classes || classes * columns * columns > MAX_FEATURES * MAX_FEATURES
        {
            return f64::INFINITY;
        }
        HESSIANS * self.matrix.hessian_price(entries / classes)
    }

    fn inverse(
        &self,
        param: &Array1<f64>,
        entries: &[(usize, f64)],
    ) -> Result<Option<Inverse<f64>>, Error> {
        let mut blocks = Vec::new();
        for (class, mut weights) in self.curvatures(param)?.into_iter().enumerate() {
            let slight = SLIGHT * weights.iter().sum::<f64>() / weights.len() as f64;
            weights.iter_mut().filter(|weight| **weight < slight).for_each(|weight| *weight = 0.0);
            let places = Vec::from_iter(
                (0..entries.len()).filter(|&at| entries[at].0 % self.classes == class),
            );
            let own = Vec::from_iter(
                places.iter().map(|&at| (entries[at].0 / self.classes, entries[at].1)),
            );
            let Some(inverse) = inverse(&self.matrix.gram(&weights)?, &own)? else {
                return Ok(None);
            };
            blocks.push((places, inverse));
        }
        // Adding one number to a feature's weights in all classes changes no probability. The blocks
        // do not know that, so where no entry is held such shifts are solved apart.
        let (size, classes) = (entries.len(), self.classes);
        let shifts =
            entries.iter().step_by(classes).map(|entry| entry.1).filter(|_| size == param.len());
        let shifts = Vec::from_iter(shifts.map(|l2| if l2 > 0.0 { l2.recip() } else { 0.0 }));
        let mean = move |row: &[f64]| row.iter().sum::<f64>() / classes as f64;
        Ok(Some(Arc::new(move |vector: &mut [f64]| {
            if vector.len() != size {
                return;
            }
            let means = Vec::from_iter(vector.chunks(classes).map(mean).take(shifts.len()));
            for (row, mean) in vector.chunks_mut(classes).zip(&means) {
                row.iter_mut().for_each(|entry| *entry -= mean);
            }
            let mut parts = Vec::from_iter(
                blocks
                    .iter()
                    .map(|(places, _)| Vec::from_iter(places.iter().map(|&at| vector[at]))),
            );
            run_tasks(blocks.iter().zip(&mut parts), |((_, inverse), part)| inverse(part));
            for ((places, _), part) in blocks.iter().zip(parts) {
                places.iter().zip(part).for_each(|(&at, entry)| vector[at] = entry);
            }
            for ((row, before), shift) in vector.chunks_mut(classes).zip(means).zip(&shifts) {
                let change = before * shift - mean(row);
                row.iter_mut().for_each(|entry| *entry += change);
            }
        })))
    }
}
