//! The end of a run by the user's tolerance on the gradient.

use super::report::Finding;
use super::{Criterion, Ending};
use crate::site::{Oracle, Site};
use argmin::core::Error;

/// The cost may fall this many times as fast as the gradient says, before that counts against it.
const SLOPE_MARGIN: f64 = 2.0;

/// Ends a run whose slopes at the `site` have a norm within the `tolerance`.
///
/// If the run `has_moved`, a multiple of x, near it, must not have a lower cost than such slopes allow. It has
/// otherwise reached the zero of a wrong gradient. Scaling x keeps its signs and its zeros, and so stays
/// inside most domains.
pub(super) fn confirm(
    oracle: &mut dyn Oracle,
    site: &Site,
    tolerance: f64,
    has_moved: bool,
) -> Result<Finding, Error> {
    // A variable that a bound holds only loosely is free, and still has no slope that it could follow.
    let slopes = site
        .variables()
        .filter(|own| if own.slope > 0.0 { own.lower < own.x } else { own.x < own.upper });
    let norm = slopes.fold(0.0, |norm: f64, own| norm.hypot(own.slope));
    if norm > tolerance {
        return Ok(Finding::Undecided);
    }
    let near = site.precision.near();
    let size = site.x.iter().fold(0.0, |size: f64, &x| size.hypot(x));
    let explained = norm * SLOPE_MARGIN * near * size + site.precision.assumed(site.cost);
    for step in [-near, near].into_iter().filter(|_| has_moved) {
        let scaled = site.visit(oracle, site.x, step)?;
        if scaled.cost < site.cost - explained {
            return Ok(Finding::Lower(scaled));
        }
    }
    Ok(Finding::Ends(Ending::Converged(Criterion::GradientNorm), None))
}
