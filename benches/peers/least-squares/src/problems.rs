//! NIST's regressions with Jacobians by dual numbers, and a peak with one that is written out.

use crate::contestants::Problem;
use crate::dual_number::seeded;
use crate::nist_data::Regression;
use crate::stopwatch::Stopwatch;
use nalgebra::DMatrix;

/// A problem whose own time is kept apart.
pub struct Watched<'a> {
    pub problem: &'a dyn Problem,
    pub watch: &'a Stopwatch,
}

impl Problem for Watched<'_> {
    fn residuals(&self, x: &[f64]) -> Vec<f64> {
        self.watch.in_model(|| self.problem.residuals(x))
    }

    fn jacobian(&self, x: &[f64]) -> DMatrix<f64> {
        self.watch.in_model(|| self.problem.jacobian(x))
    }
}

impl Problem for Regression {
    fn residuals(&self, x: &[f64]) -> Vec<f64> {
        self.residuals(&seeded(x, None)).map(|residual| residual.0).collect()
    }

    fn jacobian(&self, x: &[f64]) -> DMatrix<f64> {
        let mut entries = Vec::new();
        for variable in 0..x.len() {
            entries.extend(self.residuals(&seeded(x, Some(variable))).map(|residual| residual.1));
        }
        DMatrix::from_vec(entries.len() / x.len(), x.len(), entries)
    }
}

/// A Gaussian peak on a sloping background.
pub struct Peak {
    points: Vec<(f64, f64)>,
}

impl Peak {
    pub const START: [f64; 5] = [2.0, 0.45, 0.15, 0.0, 0.0];
    const TRUTH: [f64; 5] = [3.0, 0.5, 0.1, 1.0, -0.5];

    pub fn new(count: usize) -> Self {
        let point = |index: usize| {
            let t = index as f64 / count as f64;
            let noise = 0.1 * (index as f64).powi(2).sin();
            (t, Self::model(&Self::TRUTH, t) + noise)
        };
        Self { points: (0..count).map(point).collect() }
    }

    fn model(x: &[f64], t: f64) -> f64 {
        x[0] * (-0.5 * ((t - x[1]) / x[2]).powi(2)).exp() + x[3] + x[4] * t
    }
}

impl Problem for Peak {
    fn residuals(&self, x: &[f64]) -> Vec<f64> {
        self.points.iter().map(|&(t, y)| Self::model(x, t) - y).collect()
    }

    fn jacobian(&self, x: &[f64]) -> DMatrix<f64> {
        let mut jacobian = DMatrix::zeros(self.points.len(), x.len());
        for (row, &(t, _)) in self.points.iter().enumerate() {
            let z = (t - x[1]) / x[2];
            let bell = (-0.5 * z * z).exp();
            let by_centre = x[0] * bell * z / x[2];
            for (column, entry) in [bell, by_centre, by_centre * z, 1.0, t].into_iter().enumerate()
            {
                jacobian[(row, column)] = entry;
            }
        }
        jacobian
    }
}
