//! Whether a start that has nothing to gain is a minimum.
//!
//! The Hessian is JᵀJ + S, where S has the curvature of the residuals. Gauss–Newton steps multiply an error by
//! (JᵀJ)⁻¹S, so they come to rest only where that shrinks it. A run that starts at rest has not shown this. So it
//! makes a random error, and follows that for a few Jacobians, which is far cheaper than the whole Hessian.

use super::path::Origin;
use crate::base::random::Random;
use crate::differences::Values;
use crate::site::Oracle;
use argmin::core::Error;
use nalgebra::DVector;

/// The error changes the residuals by this share of their norm, which is clear of a rough Jacobian's noise.
const ERROR: f64 = 0.01;
/// It must shrink to this share of what a random one has in each direction. About one in fifty has less than that in any given direction.
const SHRUNK: f64 = 0.025;
/// An error that shrinks less than this in a step may be about to grow.
const LEAST_SHRINKING: f64 = 0.7;

impl Origin<'_> {
    /// If this is false, the point may still be a minimum.
    pub fn is_no_saddle(&self, oracle: &mut dyn Oracle) -> Result<bool, Error> {
        let Self { model, jacobian, residuals, .. } = *self;
        let length = |step: &DVector<f64>| jacobian.times(&model.unscaled(step)).norm();
        let mut random = Random::new(0, 0);
        let noise = Values::from_fn(residuals.len(), |_, _| random.signed_near_one());
        let mut error = model.step_for_slopes(&jacobian.transposed_times(&noise));
        let (size, mut left) = (ERROR * residuals.norm(), (model.free.len() as f64).sqrt());
        while left > SHRUNK {
            let point = self.moved(&(&error * (size / length(&error))));
            let made =
                model.scaled(&Vec::from_iter(point.iter().zip(self.x).map(|(to, x)| to - x)));
            let is_finite = point.iter().all(|entry| entry.is_finite());
            let Some(gradient) = is_finite.then(|| oracle.gradient(point)).transpose()?.flatten()
            else {
                return Ok(false);
            };
            let step = model.step_for_slopes(&(DVector::from_vec(gradient) * 0.5));
            error = &made + step - model.gauss_newton_step();
            let shrinking = length(&error) / length(&made);
            if !(0.0..=LEAST_SHRINKING).contains(&shrinking) {
                return Ok(false);
            }
            left *= shrinking;
        }
        Ok(true)
    }
}
