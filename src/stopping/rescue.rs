//! Searches for a lower point where the solver's own steps find none. They never end a run.

use super::tolerances::Tolerances;
use crate::base::check::float;
use crate::base::vector::sum;
use crate::curvature::{Direction, Extent, Model, Site};
use crate::evaluator::{Evaluated, Objective};
use crate::search::{Backtracking, Exactness, Outcome, Path, TrialPoint, noise};
use crate::{Auto, FirstTrial, Vector};
use argmin::core::{ArgminFloat, Error};

/// A Newton step is lengthened if it leaves more than this share of the slope.
const SLOPE_LEFT: f64 = 0.5;
/// A Newton step grows by at most this factor at once, and a variable that has no effect shrinks by it.
const GROWTH: f64 = 10.0;
/// The search along a Newton step gives up once it expects less than this share of the gain.
const LEAST_SHARE_SOUGHT: f64 = 1e-3;
/// A step grows by this factor while the cost stays level.
const GROWTH_WHILE_LEVEL: f64 = 100.0;
/// A variable that has no effect is tried up to this factor from its size, either way.
const FURTHEST: f64 = 1e6;
/// The end of a plateau is sought until the steps around it are in this ratio.
const CLOSED: f64 = 1.01;

/// A lower point along the model's Newton step. A gain that the cost's rounding hides is taken on
/// trust, unless the test `is_final`.
pub(super) fn follow<P: Vector<F>, F: ArgminFloat>(
    site: &Site<P, F>,
    objective: &mut Objective<P, F>,
    tolerances: &Tolerances<F>,
    Model { newton_step, gain, .. }: &Model<F>,
    is_final: bool,
) -> Result<Option<Evaluated<P, F>>, Error> {
    let negligible = tolerances.negligible_gain();
    let mut line = site.line(objective, newton_step);
    let rounding = noise::at_point(site.cost, line.norms());
    let mut search = Backtracking::untuned(Auto::new(), FirstTrial::Fixed);
    search.begin(site.cost);
    let sought = negligible.max(*gain * float(LEAST_SHARE_SOUGHT));
    let found =
        search.search_for(sought, F::one(), Exactness::under(SLOPE_LEFT, GROWTH), &mut line)?;
    let Outcome::Moved(TrialPoint { point, trial }) = found.outcome else { return Ok(None) };
    let is_clear = -trial.rise() > negligible.max(rounding);
    let is_trusted = !is_final && *gain <= rounding;
    Ok((is_clear || is_trusted).then_some(Evaluated { point, cost: trial.cost }))
}

/// A clearly lower point along a direction that is flat or curves down, where only costs can tell.
pub(super) fn explore<P: Vector<F>, F: ArgminFloat>(
    site: &Site<P, F>,
    objective: &mut Objective<P, F>,
    tolerances: &Tolerances<F>,
    direction: &Direction<F>,
) -> Result<Option<Evaluated<P, F>>, Error> {
    let &Direction { ref rates, slope, curvature } = direction;
    let Extent { whole, ahead, behind, .. } = site.extent(rates);
    let clear = tolerances.clear_gain();
    let aim = clear * float(GROWTH_WHILE_LEVEL);
    let by_slope = aim / slope.abs();
    let by_model = by_slope.min(((aim + aim) / curvature.abs()).sqrt());
    let first = by_model.min(whole * float(0.5)).max(whole * noise::epsilon_two_thirds());

    // Variables that cancel each other bring their rounding into the cost as they grow.
    let rounding_rate =
        if direction.is_axis() { F::zero() } else { noise::assumed(site.cost) / whole };
    let moving = site.x.entries().zip(rates).filter(|(_, rate)| **rate != F::zero());
    let to_zero = -sum(moving.map(|(&x, &rate)| x / rate));
    let furthest = match direction.is_axis() {
        // A variable at 0 has shown no magnitude at all.
        true if to_zero == F::zero() => whole * F::max_value().sqrt(),
        _ if slope.abs() > rounding_rate => by_slope.max(whole * float(FURTHEST)),
        true => whole * float(FURTHEST),
        false => whole,
    };

    let mut walk = Walk { site, objective, rates, whole, clear, rounding_rate };
    let mut sides = [(F::one(), ahead), (-F::one(), behind)];
    if slope > F::zero() {
        sides.reverse();
    }
    for (side, room) in sides {
        if let Some(lower) = walk.outwards(side, first, furthest.min(room))? {
            return Ok(Some(lower));
        }
    }
    if direction.is_axis() { walk.towards_zero(to_zero) } else { Ok(None) }
}

/// The costs along one direction.
struct Walk<'a, 'b, P, F> {
    site: &'a Site<'a, P, F>,
    objective: &'a mut Objective<'b, P, F>,
    rates: &'a [F],
    /// The step that moves a variable by its size.
    whole: F,
    /// A change in cost counts if it is over this, and over the step times `rounding_rate`.
    clear: F,
    rounding_rate: F,
}

enum Height<P, F> {
    Lower(Evaluated<P, F>),
    Level,
    Higher,
}

impl<P: Vector<F>, F: ArgminFloat> Walk<'_, '_, P, F> {
    fn height(&mut self, step: F) -> Result<Height<P, F>, Error> {
        let trial = self.site.visit(self.objective, self.rates, step)?;
        let clear = self.clear.max(self.rounding_rate * step.abs());
        Ok(match trial.cost - self.site.cost {
            rise if rise < -clear => Height::Lower(trial),
            rise if rise <= clear => Height::Level,
            _ => Height::Higher,
        })
    }

    /// Ever longer steps to one `side`, from `step` on. A saddle shows within the first. A plateau, such
    /// as the tail of an exponential, ends between a level step and a higher one.
    fn outwards(
        &mut self,
        side: F,
        mut step: F,
        furthest: F,
    ) -> Result<Option<Evaluated<P, F>>, Error> {
        let half = self.whole * float(0.5);
        let mut level = F::zero();
        let mut higher = None;
        while step.is_normal() && level < furthest {
            step = step.min(furthest);
            match self.height(side * step)? {
                Height::Lower(lower) => return Ok(Some(lower)),
                Height::Level => level = step,
                Height::Higher => higher = Some(step),
            }
            step = match higher {
                None if step < half => (step * float(GROWTH_WHILE_LEVEL)).min(half),
                // The exponent doubles, so that a few steps span all magnitudes.
                None => step * (step / self.whole).max(float(GROWTH_WHILE_LEVEL)),
                Some(higher) if level >= half && higher > level * float(CLOSED) => {
                    level.sqrt() * higher.sqrt()
                }
                Some(_) => break,
            };
        }
        Ok(None)
    }

    /// Divides one variable by powers of ten. If it is far too large, its effect on the cost can
    /// underflow, and come back only very near 0.
    fn towards_zero(&mut self, to_zero: F) -> Result<Option<Evaluated<P, F>>, Error> {
        let mut divisor = GROWTH;
        while divisor <= FURTHEST {
            match self.height(to_zero * float(1.0 - divisor.recip()))? {
                Height::Level => divisor *= GROWTH,
                Height::Lower(lower) => return Ok(Some(lower)),
                Height::Higher => break,
            }
        }
        Ok(None)
    }
}
