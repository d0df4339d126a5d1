//! The noise in a cost at one site.

use super::{Oracle, Site};
use crate::base::random::Random;
use argmin::core::Error;

/// The noise is sampled at so many points, since one may show far less than its spread.
const SAMPLES: u64 = 3;

/// The cost's noise beyond its own rounding, or 0 if there is no sign of any that `matters`.
///
/// Differences may have shown some. And where large terms cancel, as in a polynomial far from 0,
/// their rounding puts about ε√(cost·ΣHᵢᵢxᵢ²) into a sum of squares. That bound is often far too
/// high, so where it matters the cost is tried at the neighbouring floats.
pub(crate) fn noise_at(oracle: &mut dyn Oracle, site: &Site, matters: f64) -> Result<f64, Error> {
    let (mut noise, epsilon) = (oracle.noise(site.cost), site.precision.epsilon);
    let known = site.x.iter().zip(site.guess.each).filter(|(_, inverse)| **inverse > 0.0);
    let terms: f64 = known.map(|(x, inverse)| x / inverse * x).sum();
    if epsilon * (site.cost.abs() * terms).sqrt() <= matters.max(noise) {
        return Ok(noise);
    }
    for sample in 1..=SAMPLES {
        let mut random = Random::new(0, sample);
        let rates = Vec::from_iter(site.x.iter().map(|x| x * random.signed_near_one()));
        let beside = site.visit(oracle, &rates, epsilon * sample as f64)?;
        let excess = beside.cost - site.cost - site.linear_change(&beside.x, site.gradient);
        noise = if excess.is_finite() { noise.max(excess.abs()) } else { noise };
    }
    Ok(noise)
}
