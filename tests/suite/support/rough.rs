//! Curves and likelihoods from rough starts, where a long step throws a term out of the data.
//!
//! The least cost of each is that of Newton's method from the truth; see `physical::least_cost`.

use crate::support::common::*;
use crate::support::dual::{Dual, Squares, differentiated};
use crate::support::fits::Fit;
use crate::support::physical::{Family, exponential, least_cost, normal, poisson};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::f64::consts::{PI, TAU};

/// What a likelihood rises by, a tenth of a standard error from its minimum.
pub const TENTH_OF_AN_ERROR: f64 = 0.005;
const INF: f64 = f64::INFINITY;

/// The two sets differ in their formulas and seeds. Choose constants by the first alone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Set {
    Tuning,
    HeldOut,
}

impl Set {
    pub fn seed(self, index: u64) -> u64 {
        index + 1_000_000 * self as u64
    }
}

type Curve = fn(&[Dual], f64) -> Dual;

fn constants(values: &[f64]) -> Vec<Dual> {
    values.iter().map(|&value| value.into()).collect()
}

/// `value`, too large or too small by up to this `factor`.
fn within(random: &mut StdRng, factor: f64, value: f64) -> f64 {
    value * factor.powf(random.random_range(-1.0..1.0))
}

fn good_cost(problem: &Recorded, truth: &[f64]) -> f64 {
    let family = Family { problem: problem.clone(), truth: truth.to_vec(), lower: Vec::new() };
    least_cost(&family) + TENTH_OF_AN_ERROR
}

/// Residuals whose squares add up to ½χ², for data from the `truth` with noise of this `deviation`.
fn measured(random: &mut StdRng, curve: Curve, truth: &[f64], at: V, deviation: f64) -> Squares {
    let exact = constants(truth);
    let point = |t: f64| (t, curve(&exact, t).0 + deviation * normal(random));
    let points = Vec::from_iter(at.into_iter().map(point));
    let weight = 0.5f64.sqrt() / deviation;
    Squares::new(move |p| points.iter().map(|&(t, y)| (curve(p, t) - y) * weight).collect())
}

/// A spectral line with a height, a place, a width and a background, on an axis far from 0.
pub fn line(set: Set, seed: u64) -> Fit {
    let random = &mut StdRng::seed_from_u64(set.seed(seed));
    let curve: Curve = match (set, seed % 2) {
        (Set::Tuning, 0) => |p, t| p[0] * (-0.5 * ((t - p[1]) / p[2]).squared()).exp() + p[3],
        (Set::Tuning, _) => |p, t| p[0] / (1.0 + ((t - p[1]) / p[2]).squared()) + p[3],
        (Set::HeldOut, 0) => {
            |p, t| p[0] / (1.0 + ((t - p[1]) / p[2]).squared() / 3.0).squared() + p[3]
        }
        (Set::HeldOut, _) => |p, t| {
            let decay = (-((t - p[1]) / p[2]).abs() * 2.0).exp();
            4.0 * p[0] * decay / (1.0 + decay).squared() + p[3]
        },
    };
    let ranges = [1.0..3.0, 4.4..5.6, 0.6..1.4, -1.0..1.0];
    let truth = ranges.map(|range| random.random_range(range));
    let axis = (0..=40).map(|at| 0.25 * f64::from(at)).collect();
    let squares = measured(random, curve, &truth, axis, 0.1);
    let start = vec![2.0, truth[1] + truth[2] * random.random_range(-0.8..0.8), 1.0, 0.0];
    let good_cost = good_cost(&squares.sum(), &truth);
    let origin = [50.0, 545.0, 6563.0, 1e5][seed as usize / 2 % 4];
    let fit = Fit::of_squares(format!("line {seed}"), squares, start, good_cost);
    fit.transformed(&format!("at {origin}"), vec![1.0; 4], vec![0.0, -origin, 0.0, 0.0], 1.0)
}

pub fn lines(set: Set) -> Vec<Fit> {
    (0..160).map(|seed| line(set, seed)).collect()
}

/// So many lines, fitted at once.
pub fn spectrum(set: Set, seed: u64, lines: u64) -> Fit {
    let parts = (0..lines).map(|at| line(set, 1000 * (seed + 1) + at)).collect();
    Fit::joined(format!("{lines} lines {seed}"), parts)
}

/// The extended likelihood of a normal peak on an exponential, event by event, from 0 to 10.
fn events(random: &mut StdRng, truth: &[f64]) -> Recorded {
    let mut events =
        V::from_iter((0..truth[0] as usize).map(|_| truth[2] + truth[3] * normal(random)));
    let background = std::iter::repeat_with(|| truth[4] * exponential(random));
    events.extend(background.filter(|&t| t < 10.0).take(truth[1] as usize));
    differentiated(move |p| {
        let peak = p[0] / (p[3] * TAU.sqrt());
        let slope = p[1] / (p[4] * (1.0 - (-10.0 / p[4]).exp()));
        let density = |t: f64| {
            peak * (-0.5 * ((t - p[2]) / p[3]).squared()).exp() + slope * (-t / p[4]).exp()
        };
        p[0] + p[1] - events.iter().map(|&t| density(t).ln()).sum::<Dual>()
    })
}

/// The Poisson likelihood of a Cauchy peak on a power law, in 50 bins from 0 to 10.
fn histogram(random: &mut StdRng, truth: &[f64]) -> Recorded {
    let expected: Curve = |p, t| {
        let peak = p[0] / (PI * p[3] * (1.0 + ((t - p[2]) / p[3]).squared()));
        0.2 * (peak + 2.0 * p[1] / p[4] / (1.0 + t / p[4]).squared())
    };
    let exact = constants(truth);
    let centres = (0..50).map(|bin| 0.1 + 0.2 * f64::from(bin));
    let bins = Vec::from_iter(centres.map(|t| (t, poisson(random, expected(&exact, t).0))));
    differentiated(move |p| {
        let terms = bins.iter().map(|&(t, count)| (expected(p, t), count));
        terms.map(|(mean, count)| mean - count * mean.ln()).sum()
    })
}

/// A peak on a background. The two yields start within a factor of 10, and the widths of 5.
pub fn yields(set: Set) -> Vec<Fit> {
    let fit = |seed: u64| {
        let random = &mut StdRng::seed_from_u64(set.seed(seed));
        let ranges = [80.0..150.0, 250.0..400.0, 4.0..6.0, 0.25..0.45, 3.0..5.0];
        let truth = ranges.map(|range| random.random_range(range));
        let problem = match set {
            Set::Tuning => events(random, &truth),
            Set::HeldOut => histogram(random, &truth),
        };
        let factors = truth.iter().zip([10.0, 10.0, 1.08, 5.0, 5.0]);
        let start = factors.map(|(&value, factor)| within(random, factor, value)).collect();
        let good_cost = good_cost(&problem, &truth);
        Fit {
            lower: vec![0.0, 0.0, 0.0, 0.02, 0.1],
            upper: vec![INF, INF, 10.0, INF, INF],
            ..Fit::unbounded(format!("yields {seed}"), problem, start, good_cost)
        }
    };
    (0..100).map(fit).collect()
}

/// Sums of two or three terms, each with an amplitude and a time, which start within a factor of 5.
/// The bounds are 0 for an amplitude and 0.01 for a time.
pub fn decays(set: Set) -> Vec<Fit> {
    let fit = |seed: u64| {
        let random = &mut StdRng::seed_from_u64(set.seed(seed));
        let curve: Curve = match set {
            Set::Tuning => |p, t| p.chunks(2).map(|p| p[0] * (-t / p[1]).exp()).sum(),
            Set::HeldOut => {
                |p, t| p.chunks(2).map(|p| p[0] * (1.0 + t / p[1]) * (-t / p[1]).exp()).sum()
            }
        };
        let times = &[1.0, 3.5, 14.0][..2 + seed as usize % 2];
        let term = |&time: &f64| [within(random, 1.7, 2.0), within(random, 1.3, time)];
        let truth = V::from_iter(times.iter().flat_map(term));
        let axis = (0..5 * times[times.len() - 1] as u32).map(f64::from).collect();
        let squares = measured(random, curve, &truth, axis, 0.002);
        let start = truth.iter().map(|&value| within(random, 5.0, value)).collect();
        let good_cost = good_cost(&squares.sum(), &truth);
        let fit = Fit::of_squares(format!("decays {seed}"), squares, start, good_cost);
        Fit { lower: [0.0, 0.01].repeat(times.len()), ..fit }
    };
    (0..100).map(fit).collect()
}

/// The two-term sums with no bounds, where a time can collapse towards 0. They start within a
/// factor of 3.
pub fn free_decays(set: Set) -> Vec<Fit> {
    let fit = |seed: u64| {
        let random = &mut StdRng::seed_from_u64(set.seed(seed));
        let curve: Curve = match set {
            Set::Tuning => |p, t| p[0] * (-t / p[1]).exp() + p[2] * (-t / p[3]).exp(),
            Set::HeldOut => {
                |p, t| p.chunks(2).map(|p| p[0] / (1.0 + t / p[1]).squared().squared()).sum()
            }
        };
        let stretch = if set == Set::Tuning { 1.0 } else { 3.0 };
        let truth = [3.0, stretch, 2.0, 3.0 * stretch].map(|value| within(random, 1.2, value));
        let squares = measured(
            random,
            curve,
            &truth,
            (0..16).map(f64::from).collect(),
            0.005 / stretch.powi(3),
        );
        let start = truth.iter().map(|&value| within(random, 3.0, value)).collect();
        let good_cost = good_cost(&squares.sum(), &truth);
        Fit::of_squares(format!("free decays {seed}"), squares, start, good_cost)
    };
    (0..100).map(fit).collect()
}
