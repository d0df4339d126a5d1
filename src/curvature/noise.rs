//! The noise in a cost at one site.

use super::Site;
use crate::Vector;
use crate::base::check::{float, to_f64};
use crate::base::random::Random;
use crate::evaluator::Objective;
use argmin::core::{ArgminFloat, Error};

/// The noise is sampled at so many points, since one may show far less than its spread.
const SAMPLES: u64 = 3;

/// The cost's noise beyond its own rounding, or 0 if there is no sign of any that `matters`.
///
/// Differences may have shown some. And where large terms cancel, as in a polynomial far from 0,
/// their rounding puts about ε√(cost·ΣHᵢᵢxᵢ²) into a sum of squares. That bound is often far too
/// high, so where it matters the cost is tried at the neighbouring floats.
pub(crate) fn noise_at<P: Vector<F>, F: ArgminFloat>(
    site: &Site<P, F>,
    objective: &mut Objective<P, F>,
    matters: F,
) -> Result<F, Error> {
    let mut noise = float::<F>(objective.source.noise(to_f64(site.cost)));
    let known = site.x.entries().zip(site.guess.each).filter(|(_, inverse)| **inverse > F::zero());
    let terms = known.fold(F::zero(), |sum, (&x, &inverse)| sum + x / inverse * x);
    if F::epsilon() * (site.cost.abs() * terms).sqrt() <= matters.max(noise) {
        return Ok(noise);
    }
    for sample in 1..=SAMPLES {
        let mut random = Random::new(0, sample);
        let rates = site.x.entries().map(|&x| x * float(random.signed_near_one()));
        let beside =
            site.visit(objective, &Vec::from_iter(rates), F::epsilon() * float(sample as f64))?;
        let excess = beside.cost - site.cost - site.linear_change(&beside.point, site.gradient);
        noise = if excess.is_finite() { noise.max(excess.abs()) } else { noise };
    }
    Ok(noise)
}
