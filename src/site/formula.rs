//! A site on a function of a few lines, for the tests of `follow`, `measure` and `examine`.

use super::{Geometry, Guess, Oracle, Site, Sizes};
use crate::base::noise::Precision;
use crate::prox::NoPenalty;
use argmin::core::Error;

pub(crate) struct Formula {
    cost: fn(&[f64]) -> f64,
    gradient: fn(&[f64]) -> Vec<f64>,
    pub is_by_differences: bool,
    pub calls: usize,
}

impl Formula {
    pub fn new(cost: fn(&[f64]) -> f64, gradient: fn(&[f64]) -> Vec<f64>) -> Self {
        Self { cost, gradient, is_by_differences: false, calls: 0 }
    }

    /// What a `job` gives at `x`, without bounds or a guess of the curvature.
    pub fn at<T>(
        &mut self,
        x: &[f64],
        job: impl FnOnce(&mut Self, &Site) -> Result<T, Error>,
    ) -> T {
        let (cost, gradient, sizes) = ((self.cost)(x), (self.gradient)(x), Sizes::default());
        let known = Guess { sizes: &sizes, each: &[], common: 1.0, preconditioner: None };
        let geometry = Geometry::Separable(&NoPenalty);
        job(self, &Site::new(x, cost, &gradient, geometry, known, Precision::of::<f64>())).unwrap()
    }
}

impl Oracle for Formula {
    fn cost(&mut self, x: &[f64]) -> Result<f64, Error> {
        self.calls += 1;
        Ok(Some((self.cost)(x)).filter(|cost| cost.is_finite()).unwrap_or(f64::INFINITY))
    }

    fn gradient(&mut self, x: Vec<f64>) -> Result<Option<Vec<f64>>, Error> {
        self.calls += 1;
        Ok(Some((self.gradient)(&x)))
    }

    fn is_by_differences(&mut self) -> bool {
        self.is_by_differences
    }

    fn noise(&mut self, _: f64) -> f64 {
        0.0
    }
}
