//! Fits whose standard errors are hard to measure: noisy, rounded or far from 0.
//!
//! The exact errors are from the Jacobian of the clean, centred model, at the end of Gauss–Newton steps
//! that owe nothing to the crate.

use crate::support::common::*;
use crate::support::dual::{Dual, Squares};
use crate::support::landscapes::scatter;
use crate::support::physical::normal;
use crate::support::rough::Set;
use nalgebra::{DMatrix, DVector};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::rc::Rc;

/// The standard deviation of the data.
pub const DEVIATION: f64 = 0.03;

pub struct Awkward {
    pub name: String,
    pub residuals: Rc<dyn Fn(&V) -> V>,
    pub start: V,
    /// The least sum of squares, and the roots of the diagonal of (JᵀJ)⁻¹.
    pub least: f64,
    pub unscaled_errors: V,
}

type Curve = fn(&[Dual], f64) -> Dual;

/// The least sum of squares near `x`, and a root of (JᵀJ)⁻¹ there.
pub fn gauss_newton(squares: &Squares, mut x: V) -> (f64, DMatrix<f64>) {
    let mut root = DMatrix::zeros(0, 0);
    for _ in 0..20 {
        let (rows, residuals) = (squares.rows(&x), DVector::from_vec(squares.residuals(&x)));
        let (q, r) = DMatrix::from_fn(rows.len(), x.len(), |i, j| rows[i][j]).qr().unpack();
        root = r.solve_upper_triangular(&DMatrix::identity(x.len(), x.len())).unwrap();
        x.iter_mut().zip(&(&root * q.tr_mul(&residuals))).for_each(|(x, step)| *x -= step);
    }
    (squares.residuals(&x).iter().map(|r| r * r).sum(), root)
}

fn row_norms(root: &DMatrix<f64>) -> V {
    root.row_iter().map(|row| row.norm()).collect()
}

/// A curve on −5 to 5 whose second parameter is its place, with the truth.
fn curve(set: Set, kind: u64) -> (Curve, V) {
    let curve: Curve = match (set, kind % 3) {
        (Set::Tuning, 0) => |p, t| p[0] * (-0.5 * ((t - p[1]) / p[2]).squared()).exp() + p[3],
        (Set::Tuning, 1) => |p, t| p[0] / (1.0 + ((p[1] - t) / p[2]).exp()) + p[3],
        (Set::Tuning, _) => |p, t| p[0] / (1.0 + ((t - p[1]) / p[2]).squared()) + p[3],
        (Set::HeldOut, 0) => |p, t| p[0] * ((t - p[1]) / p[2]).sin() + p[3],
        (Set::HeldOut, 1) => |p, t| p[0] * ((t - p[1]) / p[2]).atan() + p[3],
        (Set::HeldOut, _) => |p, t| p[0] * (-((p[1] - t) / p[2]).exp()).exp() + p[3],
    };
    (curve, vec![2.0, 0.3, 1.1, 0.5])
}

/// The curve on an axis that starts at `origin` and has this `unit`, with its values `spoilt`.
fn curved(
    set: Set,
    seed: u64,
    name: String,
    (origin, unit): (f64, f64),
    spoilt: impl Fn(f64, &[f64]) -> f64 + 'static,
) -> Awkward {
    let random = &mut StdRng::seed_from_u64(set.seed(seed));
    let (curve, truth) = curve(set, seed);
    let duals = |p: &[f64]| Vec::from_iter(p.iter().map(|&value| Dual::from(value)));
    let mut point = |at: i32| {
        // The place as the floats hold it.
        let t = (origin + unit * 0.25 * f64::from(at) - origin) / unit;
        (t, curve(&duals(&truth), t).0 + DEVIATION * normal(random))
    };
    let points = Vec::from_iter((-20..=20).map(&mut point));
    let again = points.clone();
    let squares = Squares::new(move |p| again.iter().map(|&(t, y)| curve(p, t) - y).collect());
    let (least, root) = gauss_newton(&squares, truth.clone());

    let units = [1.0, unit, unit, 1.0];
    let mut start = V::from_iter(
        truth.iter().zip(units).map(|(x, unit)| x * unit * random.random_range(0.9..1.1)),
    );
    start[1] += origin;
    let residuals = move |p: &V| {
        let centred = duals(&[p[0], (p[1] - origin) / unit, p[2] / unit, p[3]]);
        points
            .iter()
            .map(|&(t, y)| spoilt(curve(&centred, t).0, &[p[0], p[1], p[2], p[3], t]) - y)
            .collect()
    };
    let unscaled_errors =
        row_norms(&root).iter().zip(units).map(|(error, unit)| error * unit).collect();
    Awkward {
        name: format!("{name} {seed}"),
        residuals: Rc::new(residuals),
        start,
        least,
        unscaled_errors,
    }
}

/// A polynomial with so many `terms` in `times`, from 0.
pub fn polynomial(name: String, terms: usize, times: V, data: V) -> Awkward {
    let (middle, half) =
        (0.5 * (times[times.len() - 1] + times[0]), 0.5 * (times[times.len() - 1] - times[0]));
    let points = Vec::from_iter(times.into_iter().zip(data));
    let again = points.clone();
    let centred = Squares::new(move |p| {
        let curve = |u: f64| p.iter().rev().fold(Dual::from(0.0), |sum, &p| sum * u + p);
        again.iter().map(|&(t, y)| curve((t - middle) / half) - y).collect()
    });
    let (least, root) = gauss_newton(&centred, vec![0.0; terms]);
    // The coefficient of tⁱ in ((t − middle)/half)ʲ.
    let expanded = DMatrix::from_fn(terms, terms, |i, j| {
        let binomial: f64 = (0..i).map(|k| (j as f64 - k as f64) / (k + 1) as f64).product();
        binomial * (-middle).powi(j as i32 - i as i32) / half.powi(j as i32)
    });
    let residuals = move |p: &V| {
        points.iter().map(|&(t, y)| p.iter().rev().fold(0.0, |sum, p| sum * t + p) - y).collect()
    };
    let unscaled_errors = row_norms(&(expanded * root));
    Awkward { name, residuals: Rc::new(residuals), start: vec![0.0; terms], least, unscaled_errors }
}

pub fn with_digits(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap()
}

/// 36 fits of each kind: with noise up to 1e-4, with 5 to 7 digits, with a place up to 1.7e12 widths
/// from 0, and polynomials in calendar years.
pub fn fits(set: Set) -> Vec<Awkward> {
    let fit = |seed: u64| {
        let level = seed as usize / 3 % 3;
        match seed / 36 {
            0 => {
                let noise = [1e-8, 1e-6, 1e-4][level];
                curved(set, seed, format!("noise {noise:e}"), (0.0, 1.0), move |y, at| {
                    y + noise * scatter(at)
                })
            }
            1 => curved(set, seed, format!("{} digits", 5 + level), (0.0, 1.0), move |y, _| {
                with_digits(y, 5 + level)
            }),
            2 => {
                let axis = [(2.46e6, 1.0), (1.7e9, 1.0), (1.7e9, 1e-3)][level];
                curved(set, seed, format!("{:e} widths", axis.0 / axis.1), axis, |y, _| y)
            }
            _ => {
                let random = &mut StdRng::seed_from_u64(set.seed(seed));
                let (terms, years) = (2 + seed as usize % 4, [25, 40, 70][level]);
                let first = if set == Set::Tuning { 1950 } else { 1880 };
                let data = (0..years).map(|year| {
                    (3.0 * f64::from(year) / f64::from(years)).sin() + DEVIATION * normal(random)
                });
                let times = (first..first + years).map(f64::from).collect();
                polynomial(
                    format!("{terms} terms in {years} years {seed}"),
                    terms,
                    times,
                    data.collect(),
                )
            }
        }
    };
    (0..144).map(fit).collect()
}
