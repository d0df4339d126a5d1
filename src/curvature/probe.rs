//! The Hessian times a direction, from a difference of the gradient over a step of the right length.

use super::FEW_VARIABLES;
use super::site::{Extent, Geometry, Site, gradient_mapping};
use crate::Vector;
use crate::base::check::{float, same_length};
use crate::base::vector::{pairs, sum};
use crate::evaluator::Objective;
use crate::prox::feasible;
use argmin::core::{ArgminFloat, Error};

/// A difference is redone if its rise misses the aim by more than this factor.
const RISE_TOLERANCE: f64 = 1e4;
/// The most that a difference's step grows at once, and what it shrinks by outside the domain.
const MAX_RESCALING: f64 = 1e4;
/// The most attempts at a difference, enough to correct a step that is wrong by 20 orders of magnitude.
const MAX_ATTEMPTS: usize = 6;
/// The largest share of a variable's size that a move may have, and still be local.
pub(crate) const LOCAL_MOVE: f64 = 0.1;

/// The Hessian times a direction u.
pub(crate) struct Product<P, F> {
    pub entries: P,
    /// uᵀHu.
    pub curvature: F,
    /// |sᵀHs| for the step s that the difference took.
    pub rise: F,
    /// Whether even the longest step showed next to no curvature.
    pub is_flat: bool,
}

/// Takes differences of the gradient around a site.
pub(crate) struct Probe<'a, 'b, P, F> {
    pub site: &'a Site<'a, P, F>,
    pub objective: &'a mut Objective<'b, P, F>,
    /// The rise sᵀHs that the step s of a difference aims at.
    pub aim: F,
}

impl<P: Vector<F>, F: ArgminFloat> Probe<'_, '_, P, F> {
    /// The product by a forward difference, or `None` if no step along `direction` has a gradient.
    ///
    /// `guess` is about the curvature along it. If that proves far off, the difference is redone:
    /// too short a step measures noise, and too long a step another point's curvature.
    pub fn hessian_times(
        &mut self,
        direction: &[F],
        guess: F,
    ) -> Result<Option<Product<P, F>>, Error> {
        let target = self.aim;
        let Extent { shortest, whole, mut ahead, mut behind } = self.site.extent(direction);
        let guessed = Some((target / guess).sqrt()).filter(|length| length.is_normal());
        let mut length = guessed.map_or(F::epsilon().sqrt() * whole, |length| length.max(shortest));
        let mut longest = float::<F>(LOCAL_MOVE) * whole;
        if direction.len() > FEW_VARIABLES {
            // Among many variables some size is tiny by chance, and must not hold back the rest.
            longest = longest.max(length);
        }

        let mut product = None;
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
            let Some(entries) = self.difference(direction, side * length)? else {
                *room = length / float(MAX_RESCALING);
                continue;
            };
            let curvature = sum(entries.entries().zip(direction).map(|(&a, &b)| a * b));
            let rise = curvature.abs() * length * length;
            let is_flat = rise * float(RISE_TOLERANCE) < target || rise == F::zero();
            product = Some(Product { entries, curvature, rise, is_flat });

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
    pub fn difference(&mut self, direction: &[F], step: F) -> Result<Option<P>, Error> {
        let Self { site, objective, .. } = self;
        let point = site.moved(direction, step);
        let (slopes, before) = match site.geometry {
            Geometry::Separable(_) => {
                (objective.probe_gradient(&point, site.x, site.penalty)?, site.gradient)
            }
            Geometry::Proximal { step, mapping } => {
                let inside = feasible(point.clone(), site.penalty)?;
                let gradient = objective.probe_gradient(&inside, site.x, site.penalty)?;
                let mapped = |gradient| gradient_mapping(&point, &gradient, site.penalty, *step);
                (gradient.map(mapped).transpose()?, mapping)
            }
        };
        let Some(mut slopes) = slopes else { return Ok(None) };
        same_length(site.x, &slopes)?;

        let per_step = step.recip();
        let mut is_finite = true;
        let moves = pairs(&point, before).zip(site.variables());
        for (entry, ((to, before), variable)) in slopes.entries_mut().zip(moves) {
            let change = *entry - before + variable.l2 * (to - variable.x);
            *entry = if variable.is_free() { change * per_step } else { F::zero() };
            is_finite &= entry.is_finite();
        }
        Ok(is_finite.then_some(slopes))
    }
}
