//! The scales of many variables, from products of the Hessian with random directions.
//!
//! With right scales, each variable has about the same share of sᵀHs for a random step s. Dividing
//! each scale by its share, over and over, is the stochastic equilibration of Bradley and Murray
//! ("Matrix-free approximate equilibration", 2011). A scale is the inverse of a curvature.

use super::{Direction, LOCAL_MOVE, Probe, Site, Variable};
use crate::Vector;
use crate::base::check::{float, to_f64};
use crate::base::random::Random;
use crate::base::vector::{quantile, sum};
use argmin::core::{ArgminFloat, Error};

/// A variable's share of the curvature is too small under this part of the mean.
const UNEVEN: f64 = 1e-3;
/// The most rounds that correct the scales. Each takes the square root of a scale's error, or better.
const MAX_ROUNDS: u64 = 8;
/// The products with the Hessian in a round. With fewer, one that cancels by chance would spoil a scale.
const PRODUCTS_PER_ROUND: u64 = 3;
/// The most that a round enlarges a scale, as when a variable's step was lost in its rounding.
const MAX_CORRECTION: f64 = 1e8;
/// A scale within this factor of the median is taken to be the median. Variables often share a unit,
/// and chance would otherwise set them apart.
pub(super) const SAME_SCALE: f64 = 10.0;

/// What some products have shown.
pub(super) struct Sample<F> {
    /// Each variable's share of the curvature, as a root mean square over the directions.
    pub shares: Vec<F>,
    /// The last direction.
    pub direction: Direction<F>,
    /// The part of `direction` on the variables that rest without a slope, and curve down.
    pub downward: Option<Direction<F>>,
}

impl<F: ArgminFloat> Sample<F> {
    /// Multiplies the Hessian by so many random directions, whose entries are about the roots of
    /// `scales`. Each `round` has directions of its own.
    pub fn take<P: Vector<F>>(
        probe: &mut Probe<P, F>,
        scales: &[F],
        round: u64,
        products: u64,
    ) -> Result<Option<Self>, Error> {
        let mut shares = vec![F::zero(); scales.len()];
        for number in 1..=products {
            let rates = random_direction(probe.site, scales, Random::new(round, number));
            let moving = rates.iter().filter(|rate| **rate != F::zero()).count();
            let Some(product) = probe.hessian_times(&rates, float(moving as f64))? else { break };
            let weight = float::<F>(products as f64).recip();
            for ((share, &scale), &entry) in
                shares.iter_mut().zip(scales).zip(product.entries.entries())
            {
                let observed = (weight * scale).sqrt() * entry.abs();
                *share = if number == 1 { observed } else { share.hypot(observed) };
            }
            if number == products {
                let downward = downward_part(probe.site, &rates, &product.entries);
                let direction = Direction {
                    slope: probe.site.slope_along(&rates),
                    rates,
                    curvature: product.curvature,
                };
                return Ok(Some(Self { shares, direction, downward }));
            }
        }
        Ok(None)
    }

    /// Whether no variable with a slope has a far smaller share than the mean. Its steps would be too
    /// short, and conjugate gradients would overlook its gain.
    pub fn is_even<P: Vector<F>>(&self, site: &Site<P, F>) -> bool {
        let mut count = 0.0;
        let mut total = 0.0;
        let mut least = f64::INFINITY;
        for (variable, &share) in site.variables().zip(&self.shares) {
            if variable.slope != F::zero() {
                count += 1.0;
                total += to_f64(share);
                least = least.min(to_f64(share));
            }
        }
        count == 0.0 || least >= UNEVEN * total / count
    }
}

/// Each variable goes to a random side, unless a limit is near.
pub(super) fn random_direction<P: Vector<F>, F: ArgminFloat>(
    site: &Site<P, F>,
    scales: &[F],
    mut random: Random,
) -> Vec<F> {
    let rates = site.variables().zip(scales).map(|(variable, scale)| {
        let rate = scale.sqrt() * float(random.signed_near_one());
        let below = variable.x - variable.lower;
        let above = variable.upper - variable.x;
        if !variable.is_free() {
            F::zero()
        } else if below.min(above) > site.size(&variable) * float(LOCAL_MOVE) {
            rate
        } else {
            rate.abs() * (above - below).signum()
        }
    });
    rates.collect()
}

/// Conjugate gradients follow the slopes, and so never see a maximum in a variable that has none.
fn downward_part<P: Vector<F>, F: ArgminFloat>(
    site: &Site<P, F>,
    rates: &[F],
    product: &P,
) -> Option<Direction<F>> {
    let part = |(variable, (&rate, &entry)): (Variable<F>, (&F, &F))| {
        let rests = variable.slope == F::zero()
            || (!variable.is_inside() && variable.slope * rate > F::zero());
        if rests && rate * entry < F::zero() { rate } else { F::zero() }
    };
    let parts = || site.variables().zip(rates.iter().zip(product.entries())).map(part);
    let curvature = sum(parts().zip(product.entries()).map(|(rate, &entry)| rate * entry));
    (curvature < F::zero()).then(|| {
        let rates = Vec::from_iter(parts());
        Direction { slope: site.slope_along(&rates), rates, curvature }
    })
}

/// Corrects the `scales`. The variables that are held take part, since they may come free.
pub(crate) fn equilibrate<P: Vector<F>, F: ArgminFloat>(
    probe: &mut Probe<P, F>,
    scales: &mut [F],
) -> Result<(), Error> {
    let site = &Site { frees_all: true, ..*probe.site };
    let probe = &mut Probe { site, objective: probe.objective, aim: probe.aim };
    for round in 1..=MAX_ROUNDS {
        let Some(sample) = Sample::take(probe, scales, round, PRODUCTS_PER_ROUND)? else { break };
        let typical = quantile(&sample.shares, 0.5).unwrap_or(F::one());
        for ((scale, &share), variable) in
            scales.iter_mut().zip(&sample.shares).zip(site.variables())
        {
            let is_informed = share > F::zero() || variable.slope != F::zero();
            let corrected = *scale / share.max(typical / float(MAX_CORRECTION));
            *scale =
                if is_informed && corrected.is_normal() { corrected } else { *scale / typical };
        }
        if sample.is_even(site) {
            break;
        }
    }

    Ok(())
}

/// Gives the scales that are within a `factor` of their median just that.
pub(super) fn unify<F: ArgminFloat>(scales: &mut [F], factor: f64) {
    let median = quantile(scales, 0.5).unwrap_or(F::one());
    let is_alike = |scale: F| (scale / median).max(median / scale) < float(factor);
    scales.iter_mut().filter(|scale| is_alike(**scale)).for_each(|scale| *scale = median);
}
