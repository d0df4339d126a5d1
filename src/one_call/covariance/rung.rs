//! One measurement of the covariance, over steps of one size.

use super::InverseCurvature;
use crate::curvature::legs::{Aim, Leg, Legs};
use crate::linalg::{safe_norm, symmetric_eigen};
use argmin::core::Error;
use nalgebra::{DMatrix, DVector};

/// Each turn resolves four orders of magnitude of curvature or more, and a float can hold about thirty.
const MAX_TURNS: usize = 8;
/// With a unit diagonal, directions are conjugate enough if no eigenvalue is under this. An error in
/// one entry then grows by no more than its inverse.
const LEAST_EIGENVALUE: f64 = 0.1;
/// A turn stretches a direction as if its eigenvalue were at least this, since less is only error.
const RESOLVED: f64 = 1e-8;
/// A step is redone if its effect misses the aim by more than this factor. That is under the ratio
/// of two rungs, so that their steps differ.
const TOLERANCE: f64 = 2.0;
/// An axis whose shortest step still has this many times the effect cannot be mixed with the others.
const COARSE: f64 = 10.0;

/// Steps S and weights W for which SW(SW)ᵀ is the inverse of the curvature.
pub(super) struct Rung {
    pub steps: DMatrix<f64>,
    weights: DMatrix<f64>,
    /// SW.
    pub root: DMatrix<f64>,
    /// The slope of the cost along each step.
    slopes: DVector<f64>,
}

pub(super) enum Measured {
    Curved(Rung),
    /// This direction is flat or curves down, or its curvature could not be told from the others'.
    Suspect(DVector<f64>),
    /// Some steps have no values.
    Outside,
    /// The floats are too coarse for steps this short.
    TooShort,
}

/// The directions that the next measurement starts from.
pub(super) struct Basis {
    /// Each has a curvature of about 1.
    pub directions: Vec<DVector<f64>>,
    /// For each parameter alone, the move that has a curvature of about 1, once that is measured.
    pub units: Option<DVector<f64>>,
    /// No direction moves the parameters by over so many of their `units`, where rounding takes over.
    pub furthest: f64,
}

impl Rung {
    /// The rung of no parameters.
    pub fn empty() -> Self {
        let none = || DMatrix::zeros(0, 0);
        Self { steps: none(), weights: none(), root: none(), slopes: DVector::zeros(0) }
    }

    /// From `matrix` = SᵀHS, if that is positive definite.
    pub fn new(steps: DMatrix<f64>, matrix: DMatrix<f64>, slopes: DVector<f64>) -> Option<Self> {
        let identity = DMatrix::identity(matrix.nrows(), matrix.ncols());
        let weights = matrix.cholesky()?.l_dirty().tr_solve_lower_triangular(&identity)?;
        Some(Self { root: &steps * &weights, steps, weights, slopes })
    }
}

impl InverseCurvature for Rung {
    fn errors(&self) -> DVector<f64> {
        DVector::from_fn(self.root.nrows(), |at, _| {
            safe_norm(self.root.row(at).transpose().as_slice())
        })
    }

    fn correlations(&self, place: usize) -> DVector<f64> {
        let errors = self.errors();
        (&self.root * (self.root.row(place) / errors[place]).transpose()).component_div(&errors)
    }

    fn newton_step_length(&self) -> f64 {
        self.weights.tr_mul(&self.slopes).norm()
    }

    fn steps(&self, weights: &[(usize, f64)]) -> DVector<f64> {
        let zeros = DVector::zeros(self.steps.nrows());
        weights.iter().fold(zeros, |sum, &(place, weight)| sum + self.steps.column(place) * weight)
    }

    fn step_length(&self) -> f64 {
        self.weights.get(0).map_or(1.0, |weight| weight.recip())
    }

    fn error_of(&self, changes: DVector<f64>) -> f64 {
        safe_norm(self.weights.tr_mul(&changes).as_slice())
    }
}

impl Basis {
    /// Goes back to the axes, so that what misled one measurement does not mislead the next.
    pub fn restart(&mut self) {
        if let Some(units) = self.units.take() {
            self.directions =
                DMatrix::from_diagonal(&units).column_iter().map(DVector::from).collect();
        }
    }

    /// Measures over steps whose curvature is `effect`, and turns the basis until they are conjugate.
    /// `slope` gives the cost's slope along a leg.
    pub fn measure(
        &mut self,
        function: &mut Legs,
        effect: f64,
        margin: f64,
        slope: &dyn Fn(&Leg) -> f64,
    ) -> Result<Measured, Error> {
        let mut suspect = None;
        for _ in 0..MAX_TURNS {
            let Some(legs) = self.legs(function, effect, margin)? else {
                return Ok(Measured::Outside);
            };
            if self.units.is_none() && legs.iter().any(|leg| leg.effect > effect * COARSE) {
                return Ok(Measured::TooShort);
            }
            // A direction with no curvature at all can be given no length.
            if let Some(flat) = legs.iter().find(|leg| !leg.curvature.is_normal()) {
                return Ok(Measured::Suspect(flat.step.clone()));
            }
            let matrix = function.matrix(&legs)?;
            let scales =
                DVector::from_fn(legs.len(), |at, _| legs[at].curvature.abs().sqrt().recip());
            let scaled = DMatrix::from_fn(legs.len(), legs.len(), |i, j| {
                scales[i] * matrix[(i, j)] * scales[j]
            });
            let Some(eigen) = symmetric_eigen(&scaled) else { return Ok(Measured::Outside) };

            let steps = DMatrix::from_fn(legs.len(), legs.len(), |row, at| legs[at].step[row]);
            let scaled_steps =
                DMatrix::from_fn(legs.len(), legs.len(), |row, at| steps[(row, at)] * scales[at]);
            self.units.get_or_insert_with(|| scaled_steps.diagonal().abs());
            let turned = scaled_steps * &eigen.eigenvectors;
            let stretched = turned.column_iter().zip(&eigen.eigenvalues);
            self.directions = stretched
                .map(|(vector, value)| vector / value.abs().max(RESOLVED).sqrt())
                .collect();

            let (weakest, least) = eigen.eigenvalues.argmin();
            if least >= LEAST_EIGENVALUE {
                let slopes = DVector::from_fn(legs.len(), |at, _| slope(&legs[at]));
                return Ok(
                    Rung::new(steps, matrix, slopes).map_or(Measured::Outside, Measured::Curved)
                );
            }
            suspect = Some(self.directions[weakest].clone());
        }
        Ok(suspect.map_or(Measured::Outside, Measured::Suspect))
    }

    fn legs(
        &self,
        function: &mut Legs,
        effect: f64,
        margin: f64,
    ) -> Result<Option<Vec<Leg>>, Error> {
        let aim = |direction: &DVector<f64>| {
            let length_in_units =
                self.units.as_ref().map(|units| direction.component_div(units).norm());
            let longest =
                length_in_units.map_or(f64::MAX, |length| self.furthest / margin / length);
            Aim { effect, tolerance: TOLERANCE, longest, margin }
        };
        let wanted = self.directions.iter().map(|own| ((own, effect.sqrt()), aim(own)));
        Ok(function.fit(&Vec::from_iter(wanted))?.into_iter().collect())
    }
}
