//! A Hessian that the user gives: its Newton step, and its check against the gradient.

use super::Probe;
use super::equilibration::random_direction;
use super::hessian::Free;
use crate::base::random::Random;
use crate::linalg::{inverse_root, symmetric_eigen};
use crate::site::{Site, moving};
use argmin::core::Error;
use nalgebra::{DMatrix, DVector};
use std::rc::Rc;

/// With a unit diagonal, an eigenvalue under this is lost in the rounding of the entries.
const LEAST_EIGENVALUE: f64 = 1e-13;
/// With a unit diagonal, a product that misses the gradient's difference by more than this is not used.
const MOST_ERROR: f64 = 1e-2;
/// The Hessian is blamed only if its misses are this many times their spread.
const NEARER: f64 = 10.0;
/// The second difference is this share of the first, so that neither noise nor higher terms are the same in both.
const SHORTER: f64 = 0.25;
/// A curvature that gives under this share of the rise that a difference aims at is too slight to judge.
const LEAST_RISE: f64 = 1e-4;

/// A Hessian that the gradient has borne out, and about the error of its entries at a unit diagonal.
pub(super) struct Checked {
    matrix: Rc<DMatrix<f64>>,
    pub error: f64,
}

pub(super) enum Check {
    Passed(Checked),
    /// There is no Hessian, or noise or a kink keeps the differences from showing whether it is right.
    Unknown,
    Failed,
}

impl Checked {
    /// The product with `rates` on the free variables, with the penalty's curvature.
    pub fn times(&self, site: &Site, rates: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; rates.len()];
        for (at, rate) in moving(rates) {
            product
                .iter_mut()
                .zip(&self.matrix.column(at))
                .for_each(|(sum, own)| *sum += own * rate);
            product[at] += site.l2(at) * rate;
        }
        (0..rates.len()).filter(|&at| !site.is_free(at)).for_each(|at| product[at] = 0.0);
        product
    }

    /// How far a `difference` of the gradient, over a `step` along `rates`, is from the product. That goes by the move
    /// which the rounding of x has left.
    fn misses(&self, site: &Site, rates: &[f64], step: f64, difference: &[f64]) -> Vec<f64> {
        let moves =
            site.moved(rates, step).into_iter().zip(site.x).map(|(to, from)| (to - from) / step);
        let product = self.times(site, &Vec::from_iter(moves));
        product.iter().zip(difference).map(|(own, other)| own - other).collect()
    }
}

/// The inverse of each variable's curvature by the `matrix`, or else by the solver's guess.
fn scales(site: &Site, matrix: &DMatrix<f64>) -> Vec<f64> {
    let scale = |at: usize| {
        let own =
            Some((matrix[(at, at)] + site.l2(at)).abs().recip()).filter(|own| own.is_normal());
        own.or(site.guess.each.get(at).copied()).unwrap_or(1.0)
    };
    (0..site.x.len()).map(scale).collect()
}

/// Compares the Hessian's product with a difference of the gradient, along a direction that moves all free variables.
pub(super) fn check(probe: &mut Probe) -> Result<Check, Error> {
    let site = probe.site;
    // A gradient by differences is too rough to judge by.
    let given =
        if probe.oracle.is_by_differences() { None } else { probe.oracle.hessian(site.x)? };
    let Some(matrix) = given else { return Ok(Check::Unknown) };
    let scales = scales(site, &matrix);
    let rates = random_direction(site, &scales, Random::new(0, 0));
    let Some(product) = probe.hessian_times(&rates, moving(&rates).count() as f64, 0.0)? else {
        return Ok(Check::Unknown);
    };
    let mut given = Checked { matrix, error: 0.0 };
    let misses = given.misses(site, &rates, product.step, &product.entries);
    let in_units = misses
        .iter()
        .zip(&scales)
        .map(|(miss, scale)| (miss.abs() * scale.sqrt()).min(f64::INFINITY));
    given.error = in_units.fold(0.0, f64::max);
    Ok(if given.error <= MOST_ERROR {
        Check::Passed(given)
    } else if is_contradicted(probe, &given, &rates, product.step, &product.entries)? {
        Check::Failed
    } else {
        Check::Unknown
    })
}

/// Whether the `difference` over a `step` along `rates` clearly misses the Hessian in some row. Noise would change in a
/// shorter difference, and across a kink the Hessian itself would.
fn is_contradicted(
    probe: &mut Probe,
    given: &Checked,
    rates: &[f64],
    step: f64,
    difference: &[f64],
) -> Result<bool, Error> {
    let (site, short) = (probe.site, SHORTER * step);
    let (shorter, at_end) =
        (probe.difference(rates, short)?, probe.oracle.hessian(&site.moved(rates, step))?);
    let Some((shorter, matrix)) = shorter.zip(at_end) else { return Ok(false) };
    let misses = [
        given.misses(site, rates, step, difference),
        given.misses(site, rates, short, &shorter),
        Checked { matrix, error: 0.0 }.misses(site, rates, step, difference),
    ];
    // Each row counts by its part in the curvature along the `rates`.
    let typical = moving(rates).map(|(at, rate)| (difference[at] * rate).abs()).fold(0.0, f64::max);
    let least = MOST_ERROR * typical.max(LEAST_RISE * probe.aim / step / step);
    let is_wrong = |(at, rate): (usize, f64)| {
        let [miss, others @ ..] = misses.each_ref().map(|own| own[at]);
        let spread = others.iter().map(|other| (other - miss).abs()).fold(0.0, f64::max);
        let rounding = site.precision.assumed(site.gradient[at] / short);
        // An entry that is NaN is wrong too.
        miss.abs().min(f64::INFINITY) > (NEARER * spread).max(rounding).max(least / rate.abs())
    };
    Ok(moving(rates).any(is_wrong))
}

/// The `matrix` on the `free` variables, with the penalty's curvature, and in these `units`.
fn scaled(free: &Free, matrix: &DMatrix<f64>, units: &DVector<f64>) -> DMatrix<f64> {
    DMatrix::from_fn(units.len(), units.len(), |row, at| {
        let (one, other) = (free.variables[row].index, free.variables[at].index);
        let entry = matrix[(one, other)] + if row == at { free.site.l2(one) } else { 0.0 };
        units[row] * entry * units[at]
    })
}

/// The step within the variables' ranges, for the inverse Hessian RRᵀ, where R is the `root` in these `units`.
fn step_of(free: &Free, mut root: DMatrix<f64>, units: &DVector<f64>) -> Option<Vec<f64>> {
    root.column_iter_mut().for_each(|mut column| column.component_mul_assign(units));
    let slopes = root.tr_mul(&free.slopes());
    free.newton(root, &slopes).map(|(step, _)| step)
}

/// The Newton step and the inverse of each variable's curvature, if the `matrix` is positive definite on the
/// variables that are free.
pub(crate) fn newton_step(site: &Site, matrix: &DMatrix<f64>) -> Option<[Vec<f64>; 2]> {
    let (free, scales) = (&Free::at(site, 0.0), scales(site, matrix));
    let units = &free.gather(&scales).map(f64::sqrt);
    let root = inverse_root(&scaled(free, matrix, units), LEAST_EIGENVALUE)?;
    Some([step_of(free, root, units)?, scales])
}

/// A step for a `matrix` that is not positive definite. Each eigenvalue counts by its absolute value, and all are
/// raised until the step is within the `radius`. Lengths are in the units of the solver's own diagonal.
pub(crate) fn damped_step(site: &Site, matrix: &DMatrix<f64>, radius: f64) -> Option<Vec<f64>> {
    let free = &Free::at(site, 0.0);
    let units = &free.gather(site.guess.each).map(f64::sqrt);
    let mut eigen = symmetric_eigen(&scaled(free, matrix, units))?;
    let slopes = eigen.eigenvectors.tr_mul(&free.slopes().component_mul(units));
    let curvatures = eigen.eigenvalues.abs();
    let length = |damping: f64| slopes.component_div(&curvatures.add_scalar(damping)).norm();
    let mut damping = Some(slopes.norm() / radius).filter(|own| own.is_normal())?;
    while damping > LEAST_EIGENVALUE * curvatures.max() && length(0.5 * damping) <= radius {
        damping *= 0.5;
    }
    for (mut column, curvature) in eigen.eigenvectors.column_iter_mut().zip(&curvatures) {
        column /= (curvature + damping).sqrt();
    }
    step_of(free, eigen.eigenvectors, units)
}
