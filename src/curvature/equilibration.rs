//! The scales of many variables, from products of the Hessian with random directions.
//!
//! With right scales, each variable has about the same share of sᵀHs for a random step s. Dividing
//! each scale by its share, over and over, is the stochastic equilibration of Bradley and Murray
//! ("Matrix-free approximate equilibration", 2011). A scale is the inverse of a curvature.

use super::Probe;
use super::probe::LOCAL_MOVE;
use crate::base::random::Random;
use crate::base::vector::{quantile, sum};
use crate::site::{Direction, Site, Variable, moving};
use argmin::core::Error;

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
pub(super) struct Sample {
    /// Each variable's share of the curvature, as a root mean square over the directions.
    pub shares: Vec<f64>,
    /// The parts of the last direction that conjugate gradients would miss, since they follow the slopes.
    pub open_directions: Vec<Direction>,
}

impl Sample {
    /// Multiplies the Hessian by so many random directions, whose entries are about the roots of
    /// `scales`. Each `round` has directions of its own.
    pub fn take(
        probe: &mut Probe,
        scales: &[f64],
        round: u64,
        products: u64,
    ) -> Result<Option<Self>, Error> {
        let mut shares = vec![0.0; scales.len()];
        for number in 1..=products {
            let rates = random_direction(probe.site, scales, Random::new(round, number));
            let guess = moving(&rates).count() as f64;
            let Some(product) = probe.hessian_times(&rates, guess, 0.0)? else { break };
            let weight = (products as f64).recip();
            for ((share, &scale), &entry) in
                shares.iter_mut().zip(scales).zip(product.entries.iter())
            {
                let observed = (weight * scale).sqrt() * entry.abs();
                *share = if number == 1 { observed } else { share.hypot(observed) };
            }
            if number == products {
                let parts = [downward_part, unseen_part]
                    .map(|part| part(probe.site, &rates, &product.entries));
                return Ok(Some(Self {
                    shares,
                    open_directions: parts.into_iter().flatten().collect(),
                }));
            }
        }
        Ok(None)
    }

    /// Whether no variable with a slope has a far smaller share than the mean. Its steps would be too
    /// short, and conjugate gradients would overlook its gain. Shares that are all 0 show nothing.
    pub fn is_even(&self, site: &Site) -> bool {
        let mut count = 0.0;
        let mut total = 0.0;
        let mut least = f64::INFINITY;
        for (variable, &share) in site.variables().zip(&self.shares) {
            if variable.slope != 0.0 {
                count += 1.0;
                total += share;
                least = least.min(share);
            }
        }
        count == 0.0 || least > UNEVEN * total / count
    }
}

/// Each variable goes to a random side, unless a limit is near.
pub(super) fn random_direction(site: &Site, scales: &[f64], mut random: Random) -> Vec<f64> {
    let rates = site.variables().zip(scales).map(|(variable, scale)| {
        let rate = scale.sqrt() * random.signed_near_one();
        let below = variable.x - variable.lower;
        let above = variable.upper - variable.x;
        if !variable.is_free() {
            0.0
        } else if below.min(above) > site.size(variable.index) * LOCAL_MOVE {
            rate
        } else {
            rate.abs() * (above - below).signum()
        }
    });
    rates.collect()
}

/// The part of `rates` on the variables that have shown neither a slope nor a curvature.
fn unseen_part(site: &Site, rates: &[f64], product: &[f64]) -> Option<Direction> {
    let part = |at: usize| {
        if product[at] == 0.0 && site.variable(at).slope == 0.0 { rates[at] } else { 0.0 }
    };
    let parts = || (0..rates.len()).map(part);
    parts().any(|rate| rate != 0.0).then(|| Direction::at(site, parts().collect()))
}

/// The part of `rates` on the variables that rest without a slope, and curve down.
fn downward_part(site: &Site, rates: &[f64], product: &[f64]) -> Option<Direction> {
    let part = |(variable, (&rate, &entry)): (Variable, (&f64, &f64))| {
        let rests = variable.slope == 0.0 || (!variable.is_inside() && variable.slope * rate > 0.0);
        if rests && rate * entry < 0.0 { rate } else { 0.0 }
    };
    let parts = || site.variables().zip(rates.iter().zip(product.iter())).map(part);
    let curvature = sum(parts().zip(product.iter()).map(|(rate, &entry)| rate * entry));
    (curvature < 0.0).then(|| Direction { curvature, ..Direction::at(site, parts().collect()) })
}

/// Corrects the `scales`, and says whether they are then even. The variables that are held take part, since
/// they may come free.
pub(super) fn equilibrate(probe: &mut Probe, scales: &mut [f64]) -> Result<bool, Error> {
    let site = &probe.site.with_all_free();
    let probe = &mut Probe { site, oracle: probe.oracle, given: None, ..*probe };
    for round in 1..=MAX_ROUNDS {
        let Some(sample) = Sample::take(probe, scales, round, PRODUCTS_PER_ROUND)? else { break };
        let typical = quantile(&sample.shares, 0.5).unwrap_or(1.0);
        for ((scale, &share), variable) in
            scales.iter_mut().zip(&sample.shares).zip(site.variables())
        {
            let is_informed = share > 0.0 || variable.slope != 0.0;
            let corrected = *scale / share.max(typical / MAX_CORRECTION);
            *scale =
                if is_informed && corrected.is_normal() { corrected } else { *scale / typical };
        }
        if sample.is_even(site) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Gives the scales that are within a `factor` of their median just that.
pub(super) fn unify(scales: &mut [f64], factor: f64) {
    let median = quantile(scales, 0.5).unwrap_or(1.0);
    let is_alike = |scale: f64| (scale / median).max(median / scale) < factor;
    scales.iter_mut().filter(|scale| is_alike(**scale)).for_each(|scale| *scale = median);
}
