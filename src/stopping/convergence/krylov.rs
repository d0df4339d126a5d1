//! The Newton step on many variables, by a few steps of conjugate gradients.

use super::curvature::{Direction, Measurement};
use super::equilibration::Sample;
use super::neighbourhood::{Neighbourhood, TestContext};
use crate::Vector;
use crate::base::check::float;
use crate::base::vector::slice_dot;
use crate::stopping::budget::Objective;
use argmin::core::{ArgminFloat, Error};
use std::borrow::Cow;

/// Conjugate gradients take one step for so many evaluations of the run, since a long run shows a hard problem.
const EVALUATIONS_PER_STEP: u64 = 16;
/// They take this many more where the solver has no model, and so no evidence of its own.
const STEPS_WITHOUT_MODEL: u64 = 20;
/// They have converged once the squared residual has fallen by this factor.
const RESIDUAL_REDUCTION: f64 = 1e-6;

impl<P: Vector<F>, F: ArgminFloat> Neighbourhood<'_, P, F> {
    /// The solver's own diagonal preconditions the steps, if a product with the Hessian bears it out.
    /// The result is `None` if no such product is finite.
    pub(super) fn measure_products(
        &self,
        objective: &mut Objective<P, F>,
        TestContext { has_moved, is_routine, .. }: TestContext,
    ) -> Result<Option<Measurement<F>>, Error> {
        let has_model = !self.inverse_diagonal.is_empty();
        let fewest_steps = if has_model { 1 } else { STEPS_WITHOUT_MODEL };
        // At the start the solver's scales are only a guess, and a common unit is tried first.
        let mut scales = if has_model && has_moved {
            Cow::Borrowed(self.inverse_diagonal)
        } else {
            Cow::Owned(vec![F::one(); self.x.entries().count()])
        };
        let earned = if is_routine { 0 } else { objective.budget.spent / EVALUATIONS_PER_STEP };
        let steps = fewest_steps + earned;

        let Some(sample) = self.sample(objective, &scales, 0, 1)? else { return Ok(None) };
        let is_even = self.is_even(&sample);
        let Sample { direction, downward, shares, .. } = sample;
        // Their memory is needed for the steps.
        drop(shares);
        if !is_even {
            if has_model {
                scales.to_mut().copy_from_slice(self.inverse_diagonal);
            }
            self.equilibrate(objective, scales.to_mut())?;
        }

        let mut measurement = self.conjugate_gradients(objective, &scales, steps)?;
        measurement.open_directions.extend(downward);
        measurement.mixed_direction = Some(direction);
        if let Cow::Owned(scales) = scales {
            measurement.inverse_diagonal = Some(scales);
        }
        Ok(Some(measurement))
    }

    fn conjugate_gradients(
        &self,
        objective: &mut Objective<P, F>,
        scales: &[F],
        steps: u64,
    ) -> Result<Measurement<F>, Error> {
        // A variable on a bound stays out unless its slope leads away from it.
        let takes_part = Vec::from_iter(self.variables().map(|variable| {
            (variable.lower < variable.x || variable.slope < F::zero())
                && (variable.x < variable.upper || variable.slope > F::zero())
        }));
        let masked = |entry: F, &takes_part: &bool| if takes_part { entry } else { F::zero() };
        let slopes = self.variables().zip(&takes_part);
        let mut residual =
            Vec::from_iter(slopes.map(|(variable, part)| masked(-variable.slope, part)));
        let mut direction =
            Vec::from_iter(residual.iter().zip(scales).map(|(&r, &scale)| r * scale));
        let mut squared = slice_dot(&residual, &direction);
        let target_squared = squared * float(RESIDUAL_REDUCTION);

        let mut found = Measurement::new(vec![F::zero(); scales.len()], F::zero());
        let mut length = F::one();
        let mut late_gain = F::zero();
        for step in 1..=steps {
            if !(squared > target_squared && squared.is_normal()) {
                break;
            }
            let product = self.hessian_times(objective, &direction, squared / length)?;
            let Some(product) =
                product.filter(|product| product.curvature > F::zero() && !product.is_flat)
            else {
                found.open_directions.push(Direction { rates: direction, curvature: F::zero() });
                break;
            };
            length = squared / product.curvature;
            let gain = float::<F>(0.5) * length * squared;
            found.gain = found.gain + gain;
            late_gain = late_gain + if 2 * step > steps { gain } else { F::zero() };

            let mut next = F::zero();
            for (at, &change) in product.entries.entries().enumerate() {
                found.newton_step[at] = found.newton_step[at] + length * direction[at];
                residual[at] = masked(residual[at] - length * change, &takes_part[at]);
                next = next + residual[at] * scales[at] * residual[at];
            }
            let kept = next / squared;
            for ((rate, &r), &scale) in direction.iter_mut().zip(&residual).zip(scales) {
                *rate = r * scale + kept * *rate;
            }
            squared = next;
        }
        // Steps that still gain in their second half may go on doing so for far longer.
        let missed =
            if squared > target_squared { late_gain * float(steps as f64) } else { F::zero() };
        Ok(Measurement { gain_left: found.gain + missed, ..found })
    }
}
