//! The variables' units, which their columns of the Jacobian set, and the linear model in those.

use super::model::{Free, LinearModel};
use super::path::Origin;
use super::squares::Linearisation;
use crate::base::check::violated;
use crate::base::noise::Precision;
use crate::linalg::least_squares::Gram;
use crate::linalg::{Range, safe_norm};
use crate::prox::Separable;
use argmin::core::Error;

/// A variable is left out of the model if rounding loses its step s, and s² is over this share of the gain.
const LOST_SHARE: f64 = 1e-6;
/// Singular values under this multiple of √ε may be errors of the Jacobian, and bound no gain.
const RANK_MARGIN: f64 = 10.0;

/// The norm of a variable's column of the Jacobian, or 0 where that is not finite.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Scale {
    now: f64,
    largest: f64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Scales(pub Vec<Scale>);

impl Scales {
    /// A variable's unit is the largest norm that its column has had (Moré, 1978).
    fn update(&mut self, norms: &[f64]) {
        self.0.resize(norms.len(), Scale::default());
        for (scale, &norm) in self.0.iter_mut().zip(norms) {
            scale.now = if norm.is_normal() { norm } else { 0.0 };
            scale.largest = scale.largest.max(scale.now);
        }
    }

    /// The inverse of the diagonal of 2JᵀJ, and 0 where that is unknown.
    pub fn inverse_diagonal(&self, precision: Precision) -> Vec<f64> {
        let inverses = self.0.iter().map(|scale| 0.5 / (scale.now * scale.now));
        inverses.map(|inverse| if inverse <= precision.most { inverse } else { 0.0 }).collect()
    }

    /// The linear model at `x`, on the variables that are free, and that its step can move.
    pub fn model<'a>(
        &mut self,
        x: &[f64],
        bounds: &dyn Separable<f64>,
        linearisation: &'a Linearisation,
        gram: &'a Gram,
        precision: Precision,
    ) -> Result<Option<LinearModel<'a>>, Error> {
        self.update(&gram.norms);
        let steepest = self.0.iter().map(|scale| scale.now).fold(0.0, f64::max);
        let size = steepest.max(safe_norm(linearisation.residuals.as_slice()));
        if size * precision.two_thirds() < precision.least.sqrt() && steepest > 0.0 {
            return Err(violated(format!(
                "the residuals' scale is too small: at about {size:.0e} they underflow when \
                 squared; multiply them by a constant"
            )));
        }
        let free = |(index, scale): (usize, &Scale)| {
            let term = bounds.term(index);
            term.slope(x[index], linearisation.slopes[index]).filter(|_| scale.now > 0.0)?;
            let room = |bound: f64| (bound - x[index]) * scale.largest;
            let range = Range { lower: room(term.lower), upper: room(term.upper) };
            Some(Free { index, scale: scale.largest, range })
        };
        let on = |free| LinearModel::new(linearisation, gram, free, precision.epsilon);
        let Some(model) = on(self.0.iter().enumerate().filter_map(free).collect()) else {
            return Ok(None);
        };

        // The steps of the others would make up for a move that rounding undoes.
        let is_lost = |&(free, &step): &(&Free, &f64)| {
            let x = x[free.index];
            step * step > LOST_SHARE * model.gain() && precision.round(x + step / free.scale) == x
        };
        let steps = model.free.iter().zip(model.gauss_newton_step());
        let moving = Vec::from_iter(steps.filter(|entry| !is_lost(entry)).map(|(free, _)| *free));
        let Some(mut part) = (moving.len() < model.free.len()).then(|| on(moving)).flatten() else {
            return Ok(Some(model));
        };
        // Leaving variables out does not make up for the rank that the whole lacks.
        part.conditioning = model.conditioning;
        Ok(Some(part))
    }

    /// Whether the model's gain can be trusted. Along a direction in which the residuals do not change
    /// to first order, the point may be a saddle or a plateau, which the stopping rule must explore.
    pub fn bound_the_gain(&self, &Origin { model, bounds, precision, .. }: &Origin) -> bool {
        let least_share = RANK_MARGIN * precision.epsilon.sqrt();
        let is_fixed = |index| bounds.term(index).lower == bounds.term(index).upper;
        let has_effect = |scale: &Scale| scale.now > least_share * scale.largest;
        model.conditioning > least_share
            && self.0.iter().enumerate().all(|(at, scale)| has_effect(scale) || is_fixed(at))
    }
}
