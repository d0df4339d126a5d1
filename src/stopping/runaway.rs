//! Runs that have no minimum to reach. Rounding or a negligible gain stops them in the end, and that
//! must not pass for convergence.

use super::Stall;
use super::diagnosis::Failure;
use super::tolerances::Tolerances;
use crate::Vector;
use crate::base::check::float;
use crate::base::vector::largest_entry;
use crate::curvature::{MOST_DENSE_VARIABLES, Site, Variable};
use crate::evaluator::Objective;
use crate::search::noise;
use argmin::core::{ArgminFloat, Error};

/// A variable is suspected of going to infinity once it has grown by this factor, and of going to 0 with
/// that one once it has shrunk by it.
const GROWN: f64 = 1e3;
/// A negative cost is suspected of having no bound once x has grown by this factor.
const RUNAWAY: f64 = 1e12;
/// A cost of either sign is suspected of having no bound once x passes this power of the largest float,
/// and 1/ε² times the start.
const HUGE_POWER: f64 = 0.25;

/// How large the variables were at the start.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Start<F> {
    pub largest: F,
    /// Each absolute value, or nothing where there are too many variables to spare the memory.
    pub each: Vec<F>,
}

impl<F: ArgminFloat> Start<F> {
    pub fn at(x: &impl Vector<F>) -> Self {
        let is_small = x.entries().count() <= MOST_DENSE_VARIABLES;
        let each = x.entries().filter(|_| is_small).map(|x| x.abs()).collect();
        Self { largest: largest_entry(x), each }
    }

    /// Whether x is so large that even a run that still gains is given up.
    pub fn is_about_to_overflow<P: Vector<F>>(
        &self,
        site: &Site<P, F>,
        tolerances: &Tolerances<F>,
    ) -> bool {
        let huge = (self.size() / F::epsilon().powi(2)).max(F::max_value().powf(float(HUGE_POWER)));
        largest_entry(site.x) > huge && !tolerances.has_vanished(tolerances.cost)
    }

    /// Whether a negative cost has led x far away.
    pub fn has_run_away<P: Vector<F>>(&self, site: &Site<P, F>) -> bool {
        site.cost < F::zero() && largest_entry(site.x) > self.size() * float(RUNAWAY)
    }

    /// A start near 0 says nothing of how large x should be.
    fn size(&self) -> F {
        self.largest.max(F::one())
    }

    /// 1 for a variable that has grown far and may grow on, −1 for one that has shrunk far, and else 0.
    fn trend(&self, &Variable { index, x, lower, upper, .. }: &Variable<F>) -> i32 {
        let own = self.each.get(index).copied().filter(|start| *start > F::zero());
        let has_room = lower < x + x && x + x < upper;
        if has_room && x.abs() > own.unwrap_or(self.size()) * float(GROWN) {
            1
        } else {
            -i32::from(own.is_some_and(|start| x.abs() * float(GROWN) < start))
        }
    }

    /// The failure of a run that seems to have converged, if the variables that have grown far can
    /// be doubled at no cost. Differences that far out can lose the slope along a valley in the
    /// rounding of its walls.
    pub fn refute<P: Vector<F>>(
        &self,
        site: &Site<P, F>,
        objective: &mut Objective<P, F>,
        tolerances: &Tolerances<F>,
    ) -> Result<Option<Failure>, Error> {
        let has = |trend| site.variables().any(|variable| self.trend(&variable) == trend);
        if tolerances.has_vanished(tolerances.cost) || !has(1) {
            return Ok(None);
        }
        // The point misses the valley's floor by its rounding, and doubling doubles that miss.
        let clear_outwards = tolerances.clear_gain().max(noise::assumed(site.sensitivity()));
        // The noise that far out comes from the variables' size, and falls away on the way back.
        let clear_back = Tolerances { noise: F::zero(), ..*tolerances }.clear_gain();
        // A straight valley keeps the ratios of those variables. A curved one may keep their products
        // with those that have shrunk.
        for least_trend in [0, -1].into_iter().take(1 + usize::from(has(-1))) {
            let mut rise = |factor: f64| {
                let moves = site.variables().map(|variable| {
                    variable.x * float(factor.powi(self.trend(&variable).max(least_trend)) - 1.0)
                });
                let scaled = site.visit(objective, &Vec::from_iter(moves), F::one())?;
                Ok::<_, Error>(scaled.cost - site.cost)
            };
            let outwards = rise(2.0)?;
            if outwards < -noise::near::<F>() * tolerances.cost {
                return Ok(Some(Failure::Unbounded));
            }
            // A variable that has only grown from next to nothing can also go back at no cost.
            if outwards <= clear_outwards && rise(GROWN.recip())? > clear_back {
                return Ok(Some(Failure::Stalled(Stall::Asymptote)));
            }
        }
        Ok(None)
    }
}
