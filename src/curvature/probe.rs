//! The Hessian times a direction, from a difference of the gradient over a step of the right length.

use super::FEW_VARIABLES;
use super::given::Checked;
use crate::base::step_search::StepSearch;
use crate::base::vector::slice_dot;
use crate::site::{self, Geometry, Oracle, Site, gradient_mapping};
use argmin::core::Error;

/// A difference is redone if its rise misses the aim by more than this factor. The step is then off by
/// the root of that.
const RISE_TOLERANCE: f64 = 1e4;
/// The largest share of a variable's size that a move may have, and still be local.
pub(super) const LOCAL_MOVE: f64 = 0.1;
/// A direction is flat only if it shows no curvature before its slope has gained this many times what is
/// negligible.
pub(super) const FLAT_GAIN: f64 = 1e3;

/// The Hessian times a direction u.
pub(super) struct Product {
    pub entries: Vec<f64>,
    /// uᵀHu.
    pub curvature: f64,
    /// Whether even the longest step showed next to no curvature.
    pub is_flat: bool,
    /// The step along u, which is negative if only that side has room.
    pub step: f64,
}

/// Takes differences of the gradient around a site.
pub(crate) struct Probe<'a> {
    pub site: &'a Site<'a>,
    pub oracle: &'a mut dyn Oracle,
    /// The rise sᵀHs that the step s of a difference aims at.
    pub(super) aim: f64,
    /// The share of its value by which that step moves some variable at least.
    pub(super) least_move: f64,
    /// The gain that is of no interest.
    pub(super) negligible: f64,
    /// The user's Hessian, for as long as it takes the place of differences.
    pub(super) given: Option<Checked>,
}

impl<'a> Probe<'a> {
    pub fn new(oracle: &'a mut dyn Oracle, site: &'a Site<'a>, aim: f64, negligible: f64) -> Self {
        Self { site, oracle, aim, least_move: site.precision.two_thirds(), negligible, given: None }
    }

    /// Whether the whole Hessian is measured by second differences of the cost. A projection would bend their steps.
    pub(super) fn goes_by_costs(&mut self) -> bool {
        self.oracle.is_by_differences() && self.site.has_own_units()
    }

    /// The longest step along `rates` that is worth a difference. That is a local one, or else one over
    /// which the slope clearly gains, up to `furthest`. So a variable that is tiny by chance is not flat.
    pub(super) fn longest(&self, rates: &[f64], furthest: f64) -> f64 {
        let by_slope = FLAT_GAIN * self.negligible / self.site.slope_along(rates).abs();
        let by_slope = if by_slope.is_finite() { by_slope.min(furthest) } else { 0.0 };
        by_slope.max(LOCAL_MOVE * self.site.whole_step(rates))
    }

    /// The product by a forward difference, or `None` if no step along `rates` has a gradient.
    ///
    /// `guess` is about the curvature along it. If that proves far off, the difference is redone:
    /// too short a step measures noise, and too long a step another point's curvature.
    pub(super) fn hessian_times(
        &mut self,
        rates: &[f64],
        guess: f64,
        furthest: f64,
    ) -> Result<Option<Product>, Error> {
        let Self { site, aim, .. } = *self;
        let shortest = self.least_move * site.step_by_value(rates);
        let mut length = match (aim / guess).sqrt() {
            // Among many variables some size is tiny by chance, and must not hold back the rest.
            length if length.is_normal() && rates.len() > FEW_VARIABLES => length,
            length if length.is_normal() => length.min(LOCAL_MOVE * site.whole_step(rates)),
            _ => site.precision.epsilon.sqrt() * site.whole_step(rates),
        };
        let [mut ahead, mut behind] = site.room(rates);
        let mut search = StepSearch::new(shortest, ahead.max(behind), RISE_TOLERANCE.sqrt());
        length = search.allowed(length);

        let mut product = None;
        while length.is_normal() {
            let is_ahead = ahead >= length.min(behind);
            let step = if is_ahead { length } else { -length };
            let Some(entries) = self.difference(rates, step)? else {
                // The other side may lie inside the domain.
                *(if is_ahead { &mut ahead } else { &mut behind }) = length / RISE_TOLERANCE;
                search.longest = ahead.max(behind);
                length = if search.longest < shortest { 0.0 } else { length.min(search.longest) };
                continue;
            };
            let curvature = slice_dot(&entries, rates);
            let share = curvature.abs() * length * length / aim.max(f64::MIN_POSITIVE);
            let is_flat = share * RISE_TOLERANCE < 1.0;
            if is_flat {
                search.longest = search.longest.min(self.longest(rates, furthest));
            }
            let next =
                search.towards(length, share, RISE_TOLERANCE).filter(|_| aim > 0.0 || is_flat);
            product = Some(Product { entries, curvature, is_flat, step });
            length = next.unwrap_or(0.0);
        }
        Ok(product)
    }

    /// The change in the slopes over `step`·`rates`, divided by `step`. It is `None` outside the
    /// problem's domain.
    pub(super) fn difference(
        &mut self,
        rates: &[f64],
        step: f64,
    ) -> Result<Option<Vec<f64>>, Error> {
        let Self { site, oracle, given, .. } = self;
        if let Some(given) = given {
            return Ok(Some(given.times(site, rates)));
        }
        let point = site.moved(rates, step);
        // The step of a single variable is known exactly, as rounding has left it.
        let step = site::axis(rates).map_or(step, |at| (point[at] - site.x[at]) / rates[at]);
        let slopes = match site.geometry {
            Geometry::Separable(_) => oracle.gradient(point)?,
            Geometry::Proximal { penalty, step, .. } => {
                let mapped =
                    |own: Vec<f64>| gradient_mapping(&point, &own, penalty, step, site.precision);
                oracle.gradient(site.projected(point.clone())?)?.map(mapped).transpose()?
            }
        };
        let Some(mut slopes) = slopes else { return Ok(None) };

        let per_step = step.recip();
        let mut is_finite = true;
        for (at, (entry, before)) in slopes.iter_mut().zip(site.smooth_slopes()).enumerate() {
            let change = |after: f64| (after - before) * per_step + site.l2(at) * rates[at];
            *entry = if site.is_free(at) { change(*entry) } else { 0.0 };
            is_finite &= entry.is_finite();
        }
        Ok(is_finite.then_some(slopes))
    }
}
