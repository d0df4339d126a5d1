//! The Newton step on many variables, by conjugate gradients.
//!
//! With a residual r, the gain that they have yet to find is at most ½‖r‖²/λ, for the least curvature
//! λ. A very flat direction has a tiny part in r however much it holds, and shows only once the rest
//! of r has fallen under that. So they go on long after the gain has stopped growing.

use super::equilibration::{SAME_SCALE, Sample, equilibrate, unify};
use super::{InverseHessian, Probe, Quadratic};
use crate::base::vector::slice_dot;
use crate::site::{Direction, Site};
use argmin::core::Error;
use std::borrow::Cow;

/// Once the gain is known not to be negligible, the step is good enough when ‖r‖² has fallen by this factor.
const RESIDUAL_REDUCTION: f64 = 1e-6;
/// They may take this many steps after the shortest run, and one more for each of its gradients.
const LEAST_STEPS: usize = 20;
/// They may take this many times as long while the gain is negligible, since only their end can show that.
const TO_FINISH: usize = 4;
/// This share of the scales is added to a solver's model, which may remember a wall that the run has left.
const BY_SCALES: f64 = 1e-2;
/// They look for directions down to √ε of the largest curvature. A solver's model has already evened out those
/// that the run has met, so this share is enough there.
const FLATTEST_UNDER_MODEL: f64 = 1e-6;

/// The solver's own model preconditions the steps, with its diagonal if a product with the Hessian bears that out.
/// The result is `None` if no such product is finite.
pub(super) fn measure(
    probe: &mut Probe,
    gradients: Option<usize>,
) -> Result<Option<Quadratic>, Error> {
    let site = probe.site;
    let mut scales = match site.guess.each {
        [] => Cow::Owned(vec![1.0; site.x.len()]),
        each => Cow::Borrowed(each),
    };
    let Some(sample) = Sample::take(probe, &scales, 0, 1)? else { return Ok(None) };
    let mut is_even = !site.has_own_units() || sample.is_even(site);
    // The memory of the rest is needed for the steps.
    let open_directions = { sample }.open_directions;
    if !is_even {
        is_even = equilibrate(probe, scales.to_mut())?;
        unify(scales.to_mut(), SAME_SCALE);
    }

    let steps =
        gradients.map_or([1; 2], |own| [1, TO_FINISH].map(|times| times * (LEAST_STEPS + own)));
    let mut model = conjugate_gradients(probe, &scales, steps)?;
    model.is_complete &= is_even;
    model.open_directions.extend(open_directions);
    if let Cow::Owned(scales) = scales {
        model.inverse = Some(InverseHessian::of_diagonal(scales));
    }
    Ok(Some(model))
}

/// The solver's model, or else the `scales`, times a `residual`. The result may take the place of `spare`.
fn precondition(site: &Site, scales: &[f64], residual: &[f64], mut spare: Vec<f64>) -> Vec<f64> {
    let by_scales = residual.iter().zip(scales).map(|(entry, scale)| entry * scale);
    let Some(model) = site.guess.preconditioner else {
        spare.clear();
        spare.extend(by_scales);
        return spare;
    };
    let mut product = model.times(residual, spare);
    for (at, (entry, own)) in product.iter_mut().zip(by_scales).enumerate() {
        *entry = if site.may_descend(at) { *entry + BY_SCALES * own } else { 0.0 };
    }
    product
}

/// It takes at most the `usual` steps once it has found a gain, and the `most` before.
fn conjugate_gradients(
    probe: &mut Probe,
    scales: &[f64],
    [usual, most]: [usize; 2],
) -> Result<Quadratic, Error> {
    let Probe { site, negligible, .. } = *probe;
    let mut residual = Vec::from_iter(
        site.variables().map(|own| if site.may_descend(own.index) { -own.slope } else { 0.0 }),
    );
    let mut direction = precondition(site, scales, &residual, Vec::new());
    let mut squared = slice_dot(&residual, &direction);
    let reduced = squared * RESIDUAL_REDUCTION;

    let mut model = Quadratic::new(vec![0.0; scales.len()], 0.0, false);
    let mut length = 1.0;
    // The inverse of the largest curvature that the steps have met.
    let mut least_length = f64::INFINITY;
    let flattest = site.precision.epsilon.sqrt();
    let flattest =
        site.guess.preconditioner.map_or(flattest, |_| flattest.max(FLATTEST_UNDER_MODEL));
    for step in 0.. {
        // What the flattest direction that is looked for could still hold.
        let hidden = squared * least_length / flattest;
        if squared < 0.0 || squared.is_nan() {
            // Rounding has left the solver's model indefinite, so it bounds nothing.
            break;
        }
        let has_gain = model.gain > negligible;
        model.is_complete =
            hidden <= negligible || squared < f64::MIN_POSITIVE || (has_gain && squared <= reduced);
        if model.is_complete || step >= if has_gain { usual } else { most } {
            break;
        }
        let product = probe.hessian_times(&direction, squared / length, f64::INFINITY)?;
        let Some(product) = product.filter(|product| product.curvature > 0.0 && !product.is_flat)
        else {
            model.open_directions.push(Direction::at(site, direction));
            break;
        };
        length = squared / product.curvature;
        least_length = least_length.min(length);
        model.gain += 0.5 * length * squared;

        for (at, entry) in product.entries.iter().enumerate() {
            residual[at] -= if site.may_descend(at) { length * entry } else { 0.0 };
        }
        let preconditioned = precondition(site, scales, &residual, product.entries);
        let next = slice_dot(&residual, &preconditioned);
        let kept = next / squared;
        for ((rate, step), own) in
            direction.iter_mut().zip(&mut model.newton_step).zip(preconditioned)
        {
            *step += length * *rate;
            *rate = own + kept * *rate;
        }
        squared = next;
    }
    Ok(model)
}
