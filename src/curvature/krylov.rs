//! The Newton step on many variables, by conjugate gradients.
//!
//! With a residual r, the gain that they have yet to find is at most ½‖r‖²/λ, for the least curvature
//! λ. A very flat direction has a tiny part in r however much it holds, and shows only once the rest
//! of r has fallen under that. So they go on long after the gain has stopped growing.

use super::equilibration::{SAME_SCALE, Sample, equilibrate, unify};
use super::{Direction, InverseHessian, Model, Probe};
use crate::Vector;
use crate::base::check::float;
use crate::base::vector::slice_dot;
use argmin::core::{ArgminFloat, Error};
use std::borrow::Cow;

/// Once the gain is known not to be negligible, the step is good enough when ‖r‖² has fallen by this factor.
const RESIDUAL_REDUCTION: f64 = 1e-6;

/// How far the conjugate gradients go.
pub(crate) struct Effort<F> {
    pub max_steps: u64,
    /// The gain that may be left out.
    pub negligible: F,
}

/// The solver's own diagonal preconditions the steps, if a product with the Hessian bears it out.
/// The result is `None` if no such product is finite.
pub(crate) fn measure<P: Vector<F>, F: ArgminFloat>(
    probe: &mut Probe<P, F>,
    effort: Effort<F>,
) -> Result<Option<Model<F>>, Error> {
    let site = probe.site;
    let mut scales = match site.guess.each {
        [] => Cow::Owned(vec![F::one(); site.x.entries().count()]),
        each => Cow::Borrowed(each),
    };
    let Some(sample) = Sample::take(probe, &scales, 0, 1)? else { return Ok(None) };
    let is_even = !site.has_own_units() || sample.is_even(site);
    let Sample { direction, downward, shares, .. } = sample;
    // Their memory is needed for the steps.
    drop(shares);
    if !is_even {
        equilibrate(probe, scales.to_mut())?;
        unify(scales.to_mut(), SAME_SCALE);
    }

    let mut model = conjugate_gradients(probe, &scales, effort)?;
    model.open_directions.extend(downward);
    model.mixed_direction = Some(direction);
    if let Cow::Owned(scales) = scales {
        model.inverse = Some(InverseHessian::of_diagonal(scales));
    }
    Ok(Some(model))
}

fn conjugate_gradients<P: Vector<F>, F: ArgminFloat>(
    probe: &mut Probe<P, F>,
    scales: &[F],
    Effort { max_steps, negligible }: Effort<F>,
) -> Result<Model<F>, Error> {
    let site = probe.site;
    // A variable on a bound stays out unless its slope leads away from it.
    let takes_part = Vec::from_iter(site.variables().map(|variable| {
        (variable.lower < variable.x || variable.slope < F::zero())
            && (variable.x < variable.upper || variable.slope > F::zero())
    }));
    let masked = |entry: F, &takes_part: &bool| if takes_part { entry } else { F::zero() };
    let slopes = site.variables().zip(&takes_part);
    let mut residual = Vec::from_iter(slopes.map(|(variable, part)| masked(-variable.slope, part)));
    let mut direction = Vec::from_iter(residual.iter().zip(scales).map(|(&r, &scale)| r * scale));
    let mut squared = slice_dot(&residual, &direction);
    let reduced = squared * float(RESIDUAL_REDUCTION);

    let mut model = Model::new(vec![F::zero(); scales.len()], F::zero());
    let mut length = F::one();
    // The inverse of the largest curvature that the steps have met.
    let mut least_length = F::infinity();
    for _ in 0..max_steps {
        // What a direction √ε times as curved as that could still hold.
        let hidden = squared * least_length / F::epsilon().sqrt();
        let is_done = hidden <= negligible || (model.gain > negligible && squared <= reduced);
        if is_done || !squared.is_normal() {
            break;
        }
        let product = probe.hessian_times(&direction, squared / length)?;
        let Some(product) =
            product.filter(|product| product.curvature > F::zero() && !product.is_flat)
        else {
            let slope = site.slope_along(&direction);
            model.open_directions.push(Direction { rates: direction, slope, curvature: F::zero() });
            break;
        };
        length = squared / product.curvature;
        least_length = least_length.min(length);
        model.gain = model.gain + float::<F>(0.5) * length * squared;

        let mut next = F::zero();
        for (at, &change) in product.entries.entries().enumerate() {
            model.newton_step[at] = model.newton_step[at] + length * direction[at];
            residual[at] = masked(residual[at] - length * change, &takes_part[at]);
            next = next + residual[at] * scales[at] * residual[at];
        }
        let kept = next / squared;
        for ((rate, &r), &scale) in direction.iter_mut().zip(&residual).zip(scales) {
            *rate = r * scale + kept * *rate;
        }
        squared = next;
    }
    Ok(model)
}
