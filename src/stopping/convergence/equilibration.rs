//! The scales of many variables, from products of the Hessian with random directions.
//!
//! With right scales, each variable has about the same share of sᵀHs for a random step s. Dividing
//! each scale by its share, over and over, is the stochastic equilibration of Bradley and Murray
//! ("Matrix-free approximate equilibration", 2011). A scale is the inverse of a curvature.

use super::curvature::{Direction, LOCAL_MOVE};
use super::neighbourhood::{Geometry, Neighbourhood, Variable};
use crate::Vector;
use crate::base::check::{float, to_f64};
use crate::base::random::Random;
use crate::base::vector::{quantile, sum};
use crate::stopping::budget::Objective;
use argmin::core::{ArgminFloat, Error};

/// A share under this part of the mean is too small, unless chance explains it.
const UNEVEN: f64 = 1e-3;
/// How often a check of right scales may find fault with them by chance.
const FALSE_ALARMS: f64 = 0.01;
/// Each round takes the square root of a scale's error, or better.
const MAX_ROUNDS: u64 = 8;
/// The products in a round. With fewer, one that cancels by chance would spoil a scale.
const PRODUCTS_PER_ROUND: u64 = 3;
/// The most that a round enlarges a scale, as when a variable's step was lost in its rounding.
const MAX_CORRECTION: f64 = 1e8;
/// A scale within this factor of the median is taken to be the median. Variables often share a unit,
/// and chance would otherwise set them apart.
const SAME_SCALE: f64 = 10.0;

/// What some products have shown.
pub(super) struct Sample<F> {
    /// Each variable's share of the curvature, as a root mean square over the directions.
    pub shares: Vec<F>,
    products: u64,
    /// The last direction.
    pub direction: Direction<F>,
    /// The part of it on the variables that rest without a slope, and curve down.
    pub downward: Option<Direction<F>>,
}

impl<P: Vector<F>, F: ArgminFloat> Neighbourhood<'_, P, F> {
    /// Multiplies the Hessian by so many random directions, whose entries are about the roots of
    /// `scales`. Each `round` has directions of its own.
    pub(super) fn sample(
        &self,
        objective: &mut Objective<P, F>,
        scales: &[F],
        round: u64,
        products: u64,
    ) -> Result<Option<Sample<F>>, Error> {
        let mut shares = vec![F::zero(); scales.len()];
        for number in 1..=products {
            let rates = self.random_direction(scales, Random::new(round, number));
            let moving = rates.iter().filter(|rate| **rate != F::zero()).count();
            let Some(product) = self.hessian_times(objective, &rates, float(moving as f64))? else {
                break;
            };
            let weight = float::<F>(products as f64).recip();
            for ((share, &scale), &entry) in
                shares.iter_mut().zip(scales).zip(product.entries.entries())
            {
                let observed = (weight * scale).sqrt() * entry.abs();
                *share = if number == 1 { observed } else { share.hypot(observed) };
            }
            if number == products {
                let downward = self.downward_part(&rates, &product.entries);
                let direction = Direction { rates, curvature: product.curvature };
                return Ok(Some(Sample { shares, products, direction, downward }));
            }
        }
        Ok(None)
    }

    /// Each variable goes to a random side, unless a limit is near.
    fn random_direction(&self, scales: &[F], mut random: Random) -> Vec<F> {
        let rates = self.variables().zip(scales).map(|(variable, scale)| {
            let rate = scale.sqrt() * float(random.signed_near_one());
            let below = variable.x - variable.lower;
            let above = variable.upper - variable.x;
            if !variable.is_free() {
                F::zero()
            } else if below.min(above) > self.size(&variable) * float(LOCAL_MOVE) {
                rate
            } else {
                rate.abs() * (above - below).signum()
            }
        });
        rates.collect()
    }

    /// Conjugate gradients follow the slopes, and so never see a maximum in a variable that has none.
    fn downward_part(&self, rates: &[F], product: &P) -> Option<Direction<F>> {
        let part = |(variable, (&rate, &entry)): (Variable<F>, (&F, &F))| {
            let rests = variable.slope == F::zero()
                || (!variable.is_inside() && variable.slope * rate > F::zero());
            if rests && rate * entry < F::zero() { rate } else { F::zero() }
        };
        let parts = || self.variables().zip(rates.iter().zip(product.entries())).map(part);
        let curvature = sum(parts().zip(product.entries()).map(|(rate, &entry)| rate * entry));
        (curvature < F::zero()).then(|| Direction { rates: parts().collect(), curvature })
    }

    /// A penalty that is not separable ties the variables to one unit.
    pub(super) fn has_own_units(&self) -> bool {
        matches!(self.geometry, Geometry::Separable(_))
    }

    /// Whether no variable with a slope has a far smaller share than the mean. Its steps would be too
    /// short, and conjugate gradients would overlook its gain.
    pub(super) fn is_even(&self, sample: &Sample<F>) -> bool {
        if !self.has_own_units() {
            return true;
        }
        let mut count = 0.0;
        let mut total = 0.0;
        let mut least = f64::INFINITY;
        for (variable, &share) in self.variables().zip(&sample.shares) {
            if variable.slope != F::zero() {
                count += 1.0;
                total += to_f64(share);
                least = least.min(to_f64(share));
            }
        }
        let by_chance = (FALSE_ALARMS / count).powf((sample.products as f64).recip());
        count == 0.0 || least >= by_chance.min(UNEVEN) * total / count
    }

    /// Corrects the `scales`. The variables that are held take part, since they may come free.
    pub(super) fn equilibrate(
        &self,
        objective: &mut Objective<P, F>,
        scales: &mut [F],
    ) -> Result<(), Error> {
        let all = Self { frees_all: true, ..*self };
        for round in 1..=MAX_ROUNDS {
            let Some(sample) = all.sample(objective, scales, round, PRODUCTS_PER_ROUND)? else {
                break;
            };
            let typical = quantile(&sample.shares, 0.5).unwrap_or(F::one());
            for ((scale, &share), variable) in
                scales.iter_mut().zip(&sample.shares).zip(all.variables())
            {
                let is_informed = share > F::zero() || variable.slope != F::zero();
                let corrected = *scale / share.max(typical / float(MAX_CORRECTION));
                *scale =
                    if is_informed && corrected.is_normal() { corrected } else { *scale / typical };
            }
            if all.is_even(&sample) {
                break;
            }
        }

        let median = quantile(scales, 0.5).unwrap_or(F::one());
        let is_alike = |scale: F| (scale / median).max(median / scale) < float(SAME_SCALE);
        scales.iter_mut().filter(|scale| is_alike(**scale)).for_each(|scale| *scale = median);
        Ok(())
    }
}
