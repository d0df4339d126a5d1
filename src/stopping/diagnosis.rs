//! Names the reason why a cost does not change as predicted. It never says that a run has converged.

use super::tolerances::Tolerances;
use super::verdict::SMALL_NOISE;
use super::{Ending, Stall};
use crate::site::scan::{Finding, NEARBY, Sample, Scan};
use crate::site::{Direction, Oracle, Point, Site};
use argmin::core::Error;

/// A gradient is inexact, and not wrong, if its error hides a gain ≤ 1e-4 × the cost's scale.
const SLIGHT_ERROR: f64 = 1e-4;
/// A scan begins at this share of the step over which the curvature shows, so that it sees the noise first.
const BEFORE_CURVATURE: f64 = 0.125;
/// A kink is looked for at this share of the step that showed another slope. There curvature accounts
/// for under a quarter of the difference in slope.
const KINK_STEP: f64 = 0.125;
/// A kink is there if the gradient at `KINK_STEP` explains this share of the difference between the
/// cost's slope and the predicted one.
const KINK_SHARE: f64 = 1.0 / 3.0;
/// The share by which the falls over two short steps may miss being in proportion to them.
const PROPORTIONAL: f64 = 0.1;

#[derive(Debug)]
pub(super) enum Diagnosis {
    /// The cost does fall, at another length of the step.
    Lower(Point),
    /// The cost is smooth, but for this much noise.
    Smooth {
        noise: f64,
    },
    /// The gradient is slightly off, which hides this gain.
    Inexact {
        hidden: f64,
    },
    Failed(Ending),
}

/// Scans a `direction` along which the cost was not as expected.
pub(super) fn diagnose(
    oracle: &mut dyn Oracle,
    site: &Site,
    tolerances: &Tolerances,
    direction: &Direction,
) -> Result<Diagnosis, Error> {
    let Direction { rates, slope, curvature, .. } = direction;
    let (precision, whole) = (site.precision, site.whole_step(rates));
    let (noise, negligible) =
        (precision.at_point(site.cost, site.sensitivity()), tolerances.negligible_gain());
    let first_step = (2.0 * noise.max(negligible) / slope.abs())
        .min((noise / curvature).sqrt() * BEFORE_CURVATURE);
    // Lengths are shares of the variables' sizes.
    let scan = Scan {
        precision,
        first_step: first_step.max(precision.epsilon * whole).min(precision.epsilon.sqrt() * whole),
        longest_step: f64::MAX,
        size: 1.0,
        rate: whole.recip(),
        cost: site.cost,
        noise,
        progress: tolerances.progress,
        negligible,
    };
    let mut lowest = Point { x: Vec::new(), cost: site.cost };
    let finding = scan.run(&mut |step| {
        let point = site.visit(oracle, rates, step)?;
        let (rise, linear) =
            (point.cost - site.cost, direction.linear_change(site, step, &point.x));
        let has_moved = point.x != site.x;
        if point.cost < lowest.cost {
            lowest = point;
        }
        Ok(Sample { step, rise, linear, has_moved })
    })?;
    Ok(match finding {
        Finding::Lower => Diagnosis::Lower(lowest),
        Finding::Level { noise } => Diagnosis::Smooth { noise },
        Finding::OtherSlope(sample) if is_kink(oracle, site, rates, &sample)? => {
            Diagnosis::Failed(Ending::Stalled(Stall::Kink))
        }
        Finding::OtherSlope(sample) if is_slight(site, tolerances, &scan, &sample) => {
            Diagnosis::Inexact { hidden: sample.excess() }
        }
        Finding::OtherSlope(_) => Diagnosis::Failed(Ending::WrongGradient),
        Finding::Edge => Diagnosis::Failed(Ending::Stalled(Stall::DomainEdge)),
        Finding::Overflow => Diagnosis::Failed(Ending::Unbounded),
    })
}

/// Whether the gradient on the way to a `sample` has the other slope that the cost has shown there.
fn is_kink(
    oracle: &mut dyn Oracle,
    site: &Site,
    rates: &[f64],
    sample: &Sample,
) -> Result<bool, Error> {
    let point = site.projected(site.moved(rates, sample.step * KINK_STEP))?;
    let Some(beyond) = oracle.gradient(point.clone())? else { return Ok(true) };
    let change = site.linear_change(&point, &beyond) - site.linear_change(&point, site.gradient);
    Ok(change >= sample.excess() * KINK_STEP * KINK_SHARE)
}

/// Whether the gradient is only as far off at a `sample` as rough differences would be.
fn is_slight(site: &Site, tolerances: &Tolerances, scan: &Scan, sample: &Sample) -> bool {
    // Users' forward differences mostly take a step of √ε, whatever the variables' sizes.
    let unit = (0..site.x.len()).map(|index| site.size(index)).fold(1.0, f64::max).recip();
    let is_nearby = sample.step * scan.rate <= site.precision.near() * NEARBY;
    sample.hidden_gain() <= tolerances.scale() * SLIGHT_ERROR
        || (is_nearby && sample.excess() <= tolerances.cost * SMALL_NOISE)
        || scan.is_harmless(sample, unit)
}

/// Whether the gradient says that a variable has no effect, though the cost slopes down along its
/// `axis`. An entry that was left out looks like that, and no search along the gradient would notice.
pub(super) fn is_left_out(
    oracle: &mut dyn Oracle,
    site: &Site,
    clear: f64,
    axis: &Direction,
) -> Result<bool, Error> {
    let is_unseen = |&index: &usize| site.gradient[index] == 0.0 && axis.curvature == 0.0;
    let Some(index) = axis.axis().filter(is_unseen) else { return Ok(false) };
    let step = site.precision.near() * site.whole_step(&axis.rates);
    let (near, far) =
        (site.visit(oracle, &axis.rates, 0.5 * step)?, site.visit(oracle, &axis.rates, step)?);
    // Noise would not fall in proportion, and beyond a kink the gradient would have a slope.
    let (half, whole) = (site.cost - near.cost, site.cost - far.cost);
    let slopes_down = whole > clear && (2.0 * half / whole - 1.0).abs() <= PROPORTIONAL;
    Ok(slopes_down && oracle.gradient(far.x)?.is_some_and(|gradient| gradient[index] == 0.0))
}
