//! The linear model r + Js of the residuals, and its minimum within a trust region and bounds.

use super::jacobian::{ScaledColumn, column_of, triangular_factor};
use crate::linalg::{Range, Svd, minimise_in_box, svd};
use nalgebra::{DMatrix, DVector};

/// The share by which a step may miss the radius (Moré, 1978).
const RADIUS_TOLERANCE: f64 = 0.1;
/// A backstop; Newton's method finds the damping in two or three iterations.
const MAX_DAMPING_ITERATIONS: usize = 50;

/// A variable that no bound holds.
#[derive(Clone, Copy)]
pub(super) struct Free {
    pub index: usize,
    /// Its unit in the trust region: a move is measured by its size times this.
    pub scale: f64,
    /// How far it may move, in that unit.
    pub range: Range,
}

/// A = JD⁻¹ on the free variables, as UΣVᵀ. Steps are in the same scaled units.
pub(super) struct Model {
    pub free: Vec<Free>,
    /// Σ, with 0 for the values that are only rounding.
    singular_values: DVector<f64>,
    right_vectors: DMatrix<f64>,
    /// Uᵀr.
    projections: DVector<f64>,
}

pub(super) struct DampedStep {
    pub step: DVector<f64>,
    /// The λ of (AᵀA + λI)s = −Aᵀr.
    pub damping: f64,
    /// Whether a bound has cut the step short.
    pub is_blocked: bool,
}

impl Model {
    /// It is `None` if no variable is free, or the factorization fails. `epsilon` is the Jacobian's.
    pub fn new(
        jacobian: &DMatrix<f64>,
        residuals: &DVector<f64>,
        free: Vec<Free>,
        epsilon: f64,
    ) -> Option<Self> {
        let count = Some(free.len()).filter(|&count| count > 0)?;
        let scaled = |variable: &Free| ScaledColumn {
            entries: column_of(jacobian, variable.index),
            scale: variable.scale,
        };
        let mut columns = Vec::from_iter(free.iter().map(scaled));
        // With r as a last column, the last column of R is Qᵀr.
        columns.push(ScaledColumn { entries: residuals.as_slice(), scale: 1.0 });
        let factor = triangular_factor(&columns);
        let Svd { left, values, right } = svd(&factor.view((0, 0), (count, count)).into())?;
        let projections = left.tr_mul(&factor.view((0, count), (count, 1)).column(0));
        let rounding = values.max() * epsilon * count as f64;
        projections.iter().all(|entry| entry.is_finite()).then(|| Self {
            free,
            singular_values: values.map(|value| value * f64::from(value > rounding)),
            right_vectors: right,
            projections,
        })
    }

    /// The number of singular values over this `share` of the largest.
    pub fn rank(&self, share: f64) -> usize {
        let least = self.singular_values.max() * share;
        self.singular_values.iter().filter(|&&value| value > least).count()
    }

    /// The fall in the sum of squares that the Gauss–Newton step predicts.
    pub fn gain(&self) -> f64 {
        let terms = self.singular_values.iter().zip(&self.projections);
        terms.filter(|(value, _)| **value > 0.0).map(|(_, projection)| projection.powi(2)).sum()
    }

    /// The step with this damping, in the basis V.
    fn coefficients(&self, damping: f64) -> DVector<f64> {
        self.singular_values.zip_map(&self.projections, |value, projection| {
            if value > 0.0 { -projection / (value + damping / value) } else { 0.0 }
        })
    }

    /// The shortest step to the model's minimum, whatever the bounds.
    pub fn gauss_newton_step(&self) -> DVector<f64> {
        &self.right_vectors * self.coefficients(0.0)
    }

    /// The best step of about this length or less, within this `share` of the way to each bound.
    pub fn step_within(&self, radius: f64, share: f64) -> DampedStep {
        let mut damping = 0.0;
        let mut coefficients = self.coefficients(damping);
        for _ in 0..MAX_DAMPING_ITERATIONS {
            let length = coefficients.norm();
            if length <= radius * (1.0 + RADIUS_TOLERANCE) {
                break;
            }
            // Newton's method on 1/‖s(λ)‖, which is nearly linear and is approached from below.
            let terms = coefficients.iter().zip(&self.singular_values);
            let rate: f64 = terms
                .filter(|(_, value)| **value > 0.0)
                .map(|(entry, value)| (entry / length).powi(2) / (value * value + damping))
                .sum();
            damping += (length / radius - 1.0) / rate;
            coefficients = self.coefficients(damping);
        }

        let step = &self.right_vectors * coefficients;
        let mut ranges = self.free.iter().map(|variable| variable.range.scaled(share)).zip(&step);
        let is_inside = ranges.all(|(range, &entry)| range.lower <= entry && entry <= range.upper);
        let step = if is_inside { step } else { self.step_in_box(damping, share) };
        DampedStep { step, damping, is_blocked: !is_inside }
    }

    /// Stops each variable at its bound, and lets the others make up for that.
    fn step_in_box(&self, damping: f64, share: f64) -> DVector<f64> {
        let mut root = self.right_vectors.clone();
        let mut slopes = self.singular_values.component_mul(&self.projections);
        for (at, value) in self.singular_values.iter().enumerate() {
            // A direction that changes nothing still serves to make up for a variable that is stopped.
            let length = (value * value + damping).sqrt().recip();
            let length = if length.is_finite() { length } else { f64::EPSILON.sqrt().recip() };
            root.column_mut(at).scale_mut(length);
            slopes[at] *= length;
        }
        let ranges = Vec::from_iter(self.free.iter().map(|variable| variable.range.scaled(share)));
        minimise_in_box(root, &slopes, &ranges).step
    }

    /// The damped step that undoes an `error` e in the residuals: −(AᵀA + λI)⁻¹Aᵀe.
    pub fn correction(
        &self,
        jacobian: &DMatrix<f64>,
        error: &DVector<f64>,
        damping: f64,
    ) -> DVector<f64> {
        let slopes = self
            .free
            .iter()
            .map(|variable| jacobian.column(variable.index).dot(error) / variable.scale);
        let slopes = self.right_vectors.tr_mul(&DVector::from_iterator(self.free.len(), slopes));
        let coefficients = slopes.zip_map(&self.singular_values, |slope, value| {
            if value > 0.0 { -slope / (value * value + damping) } else { 0.0 }
        });
        &self.right_vectors * coefficients
    }
}
