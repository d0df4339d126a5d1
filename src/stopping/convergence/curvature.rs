//! What a measurement of the curvature yields, and the difference along one direction.

use super::neighbourhood::{Geometry, Neighbourhood, gradient_mapping};
use crate::Vector;
use crate::base::check::{float, same_length};
use crate::base::vector::{pairs, sum};
use crate::prox::feasible;
use crate::stopping::budget::Objective;
use crate::stopping::thresholds::{FEW_VARIABLES, epsilon_two_thirds};
use argmin::core::{ArgminFloat, Error};

/// A difference is redone if its rise misses the aim by more than this factor.
pub(super) const RISE_TOLERANCE: f64 = 1e4;
/// The most that a difference's step grows at once, and what it shrinks by outside the domain.
const MAX_RESCALING: f64 = 1e4;
/// Enough to correct a step that is wrong by 20 orders of magnitude.
const MAX_ATTEMPTS: usize = 6;
/// A curvature that grows by this factor as the step shrinks may be a jump in the slope.
const JUMP: f64 = 10.0;
/// The largest share of a variable's size that a move may have, and still be local.
pub(super) const LOCAL_MOVE: f64 = 0.1;

pub(super) struct Measurement<F> {
    /// The step to the minimum of the measured model, and the fall in cost that it predicts.
    pub newton_step: Vec<F>,
    pub gain: F,
    /// That gain, and what a measurement that was cut short may have missed.
    pub gain_left: F,
    /// Directions that are flat or curve down, along which the model cannot bound the gain.
    pub open_directions: Vec<Direction<F>>,
    /// A direction that mixes all variables, and does not follow the gradient.
    pub mixed_direction: Option<Direction<F>>,
    pub differences: Differences<F>,
    /// The inverse of each variable's curvature, if it should replace the solver's own.
    pub inverse_diagonal: Option<Vec<F>>,
}

impl<F: ArgminFloat> Measurement<F> {
    pub fn new(newton_step: Vec<F>, gain: F) -> Self {
        Self {
            newton_step,
            gain,
            gain_left: gain,
            open_directions: Vec::new(),
            mixed_direction: None,
            differences: Differences::none(),
            inverse_diagonal: None,
        }
    }
}

/// What the differences along the axes have shown besides the curvature.
#[derive(Clone, Copy)]
pub(super) struct Differences<F> {
    /// The largest sᵀHs over their steps s.
    pub largest_rise: F,
    pub has_jump: bool,
}

impl<F: ArgminFloat> Differences<F> {
    pub fn none() -> Self {
        Self { largest_rise: F::zero(), has_jump: false }
    }
}

pub(super) struct Direction<F> {
    pub rates: Vec<F>,
    /// uᵀHu for the direction u.
    pub curvature: F,
}

/// The Hessian times a direction u.
pub(super) struct Product<P, F> {
    pub entries: P,
    /// uᵀHu.
    pub curvature: F,
    /// |sᵀHs| for the step s that the difference took.
    pub rise: F,
    /// Whether even the longest step showed next to no curvature.
    pub is_flat: bool,
    /// Whether a shorter step showed far more curvature, as it does across a jump in the slope.
    pub is_jump: bool,
}

/// The steps that matter along a direction.
pub(super) struct Extent<F> {
    /// The step that first moves some variable well beyond its rounding.
    pub shortest: F,
    /// The step that first moves some variable by its size.
    pub whole: F,
    /// The longest steps forward and backward that keep every variable in its range.
    pub ahead: F,
    pub behind: F,
}

impl<P: Vector<F>, F: ArgminFloat> Neighbourhood<'_, P, F> {
    pub(super) fn extent(&self, direction: &[F]) -> Extent<F> {
        let far = F::infinity();
        let mut extent = Extent { shortest: far, whole: far, ahead: far, behind: far };
        for (variable, &rate) in
            self.variables().zip(direction).filter(|(_, rate)| **rate != F::zero())
        {
            let per_move = rate.abs().recip();
            let up = (variable.upper - variable.x) * per_move;
            let down = (variable.x - variable.lower) * per_move;
            let (ahead, behind) = if rate > F::zero() { (up, down) } else { (down, up) };
            extent.ahead = extent.ahead.min(ahead);
            extent.behind = extent.behind.min(behind);
            extent.whole = extent.whole.min(self.size(&variable) * per_move);
            if variable.x != F::zero() {
                extent.shortest = extent.shortest.min(variable.x.abs() * per_move);
            }
        }
        let shortest = if extent.shortest < far {
            epsilon_two_thirds::<F>() * extent.shortest
        } else {
            F::zero()
        };
        Extent { shortest, ..extent }
    }

    /// The product by a forward difference, or `None` if no step along `direction` has a gradient.
    ///
    /// `guess` is about the curvature along it. If that proves far off, the difference is redone:
    /// too short a step measures noise, and too long a step another point's curvature.
    pub(super) fn hessian_times(
        &self,
        objective: &mut Objective<P, F>,
        direction: &[F],
        guess: F,
    ) -> Result<Option<Product<P, F>>, Error> {
        let target = self.thresholds.probe_rise();
        let Extent { shortest, whole, mut ahead, mut behind } = self.extent(direction);
        let guessed = Some((target / guess).sqrt()).filter(|length| length.is_normal());
        let mut length = guessed.map_or(F::epsilon().sqrt() * whole, |length| length.max(shortest));
        let mut longest = float::<F>(LOCAL_MOVE) * whole;
        if direction.len() > FEW_VARIABLES {
            // Among many variables some size is tiny by chance, and must not hold back the rest.
            longest = longest.max(length);
        }

        let mut product = None::<Product<P, F>>;
        for _ in 0..MAX_ATTEMPTS {
            length = length.min(longest);
            let (side, room) = if ahead >= length.min(behind) {
                (F::one(), &mut ahead)
            } else {
                (-F::one(), &mut behind)
            };
            length = length.min(*room);
            if !length.is_normal() {
                break;
            }
            let Some(entries) = self.difference(objective, direction, side * length)? else {
                *room = length / float(MAX_RESCALING);
                continue;
            };
            let curvature = sum(entries.entries().zip(direction).map(|(&a, &b)| a * b));
            let rise = curvature.abs() * length * length;
            let is_flat = rise * float(RISE_TOLERANCE) < target || rise == F::zero();
            let is_jump = product.is_some_and(|last| {
                last.rise > rise && curvature > last.curvature.abs() * float(JUMP)
            });
            product = Some(Product { entries, curvature, rise, is_flat, is_jump });

            let rescaling = (target / rise).sqrt();
            let is_steep = rise > target * float(RISE_TOLERANCE) && target > F::zero();
            if is_steep && length > shortest + shortest {
                length = (length * rescaling).max(shortest);
                longest = length;
            } else if is_flat && length < longest.min(ahead.max(behind)) {
                length = length * rescaling.min(float(MAX_RESCALING));
            } else {
                break;
            }
        }
        Ok(product)
    }

    /// The change in the slopes over `step`·`direction`, divided by `step`. It is `None` outside the
    /// problem's domain.
    fn difference(
        &self,
        objective: &mut Objective<P, F>,
        direction: &[F],
        step: F,
    ) -> Result<Option<P>, Error> {
        let point = self.moved(direction, step);
        let (slopes, before) = match self.geometry {
            Geometry::Separable(_) => {
                (objective.probe_gradient(&point, self.x, self.penalty)?, self.gradient)
            }
            Geometry::Proximal { step, mapping } => {
                let inside = feasible(point.clone(), self.penalty)?;
                let gradient = objective.probe_gradient(&inside, self.x, self.penalty)?;
                let mapped = |gradient| gradient_mapping(&point, &gradient, self.penalty, *step);
                (gradient.map(mapped).transpose()?, mapping)
            }
        };
        let Some(mut slopes) = slopes else { return Ok(None) };
        same_length(self.x, &slopes)?;

        let per_step = step.recip();
        let mut is_finite = true;
        let moves = pairs(&point, before).zip(self.variables());
        for (entry, ((to, before), variable)) in slopes.entries_mut().zip(moves) {
            let change = *entry - before + variable.l2 * (to - variable.x);
            *entry = if variable.is_free() { change * per_step } else { F::zero() };
            is_finite &= entry.is_finite();
        }
        Ok(is_finite.then_some(slopes))
    }
}
