//! Runs that have no minimum to reach. Rounding or a negligible gain stops them in the end, and that
//! must not pass for convergence.

use super::report::Finding;
use super::tolerances::Tolerances;
use super::{Ending, Stall};
use crate::base::check::to_f64;
use crate::site::{Direction, Oracle, Point, Site, Variable, follow};
use argmin::core::{ArgminFloat, Error};

/// A variable is suspected of going to infinity once it has grown by this factor, and of going to 0 with
/// that one once it has shrunk by it.
const GROWN: f64 = 1e3;
/// A cost that is level as they double must also be level as they grow by this factor, or it has merely
/// a flat bottom.
const FURTHER: f64 = 30.0;
/// A cost that has fallen far under 0 is taken for unbounded if it stalls once x has grown by this factor.
const RUNAWAY: f64 = 1e12;
/// A cost that still falls is taken for unbounded once x passes this power of the largest float, and 1/ε²
/// times the start.
const HUGE_POWER: f64 = 0.25;

/// How large the variables were at the start.
#[derive(Clone, Debug)]
pub(super) struct Start<F> {
    pub largest: F,
    /// Each absolute value, or nothing where there are too many variables to spare the memory.
    pub each: Vec<F>,
}

/// The largest of the variables that no bound keeps from growing.
fn largest_unbounded(site: &Site) -> f64 {
    site.variables().filter(may_grow).map(|variable| variable.x.abs()).fold(0.0, f64::max)
}

fn may_grow(&Variable { x, lower, upper, .. }: &Variable) -> bool {
    if x > 0.0 { upper } else { lower }.is_infinite()
}

impl<F: ArgminFloat> Start<F> {
    /// Whether most variables of `x`, or else the largest, still have their first size within this `share`.
    pub fn is_within<'a>(&self, share: f64, x: impl Iterator<Item = &'a F>) -> bool {
        let is_near = |now: F, first: F| to_f64((now - first).abs()) <= share * to_f64(first);
        if self.each.is_empty() {
            return is_near(x.fold(F::zero(), |most, x| x.abs().max(most)), self.largest);
        }
        2 * x.zip(&self.each).filter(|&(x, &first)| is_near(x.abs(), first)).count()
            > self.each.len()
    }
}

impl Start<f64> {
    /// A start near 0 says nothing of how large x should be.
    fn size(&self) -> f64 {
        self.largest.max(1.0)
    }

    pub fn is_about_to_overflow(&self, site: &Site) -> bool {
        let by_start = self.size() / site.precision.epsilon.powi(2);
        largest_unbounded(site) > by_start.max(site.precision.most.powf(HUGE_POWER))
    }

    /// Whether most of the run's fall lies under 0, and has led x far away.
    pub fn has_run_away(&self, site: &Site, tolerances: &Tolerances) -> bool {
        site.cost < -0.5 * tolerances.progress && largest_unbounded(site) > self.size() * RUNAWAY
    }

    /// 1 for a variable that has grown far and may grow on, −1 for one that has shrunk far, and else 0.
    fn trend(&self, variable: &Variable) -> i32 {
        let own = self.each.get(variable.index).copied().filter(|start| *start > 0.0);
        if variable.x.abs() > own.unwrap_or(self.size()) * GROWN && may_grow(variable) {
            1
        } else {
            -i32::from(own.is_some_and(|start| variable.x.abs() * GROWN < start))
        }
    }

    fn has_trend(&self, site: &Site, trend: i32) -> bool {
        site.variables().any(|variable| self.trend(&variable) == trend)
    }

    /// Whether some variables have grown far while others have shrunk far without reaching 0, as along a hyperbola.
    pub fn may_follow_a_curve(&self, site: &Site, tolerances: &Tolerances) -> bool {
        !tolerances.has_vanished()
            && self.has_trend(site, 1)
            && site.variables().any(|own| own.x != 0.0 && self.trend(&own) < 0)
    }

    /// What doubling the variables shows that have grown far. Differences that far out can lose the slope
    /// along a valley in the rounding of its walls.
    pub fn outwards(
        &self,
        oracle: &mut dyn Oracle,
        site: &Site,
        tolerances: &Tolerances,
    ) -> Result<Option<Finding>, Error> {
        if tolerances.has_vanished() || !self.has_trend(site, 1) {
            return Ok(None);
        }
        // The point misses the valley's floor by its rounding, and doubling doubles that miss.
        let clear = tolerances.clear_gain().max(site.precision.assumed(site.sensitivity()));
        // The noise that far out comes from the variables' size, and falls away on the way back.
        let clear_back = Tolerances { noise: 0.0, ..*tolerances }.clear_gain();
        // A straight valley keeps the ratios of those variables. A curved one may keep their products
        // with those that have shrunk.
        for least_trend in [0, -1].into_iter().take(1 + usize::from(self.has_trend(site, -1))) {
            let moves = |factor: f64| {
                let change =
                    |own: Variable| own.x * (factor.powi(self.trend(&own).max(least_trend)) - 1.0);
                Vec::from_iter(site.variables().map(change))
            };
            let doubled = site.visit(oracle, &moves(2.0), 1.0)?;
            if doubled.cost < site.cost - clear {
                if self.is_about_to_overflow(site) {
                    return Ok(Some(Finding::Ends(Ending::Unbounded, None)));
                }
                let onwards = Direction::at(site, moves(2.0));
                return follow(oracle, site, &onwards, (1.0, Some(doubled)), clear)
                    .map(Finding::of);
            }
            // A constraint set has led the point back, or the cost has risen.
            let mut rise = |factor| {
                site.visit(oracle, &moves(factor), 1.0).map(|Point { cost, .. }| cost - site.cost)
            };
            let is_level =
                doubled.x == site.moved(&moves(2.0), 1.0) && doubled.cost <= site.cost + clear;
            // A variable that has only grown from next to nothing can also go back at no cost.
            if is_level
                && rise(GROWN.recip())? > clear_back
                && rise(FURTHER)? <= clear * FURTHER * FURTHER
            {
                return Ok(Some(Finding::Ends(Ending::Stalled(Stall::Asymptote), None)));
            }
        }
        Ok(None)
    }
}
