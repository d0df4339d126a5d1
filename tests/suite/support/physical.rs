//! Likelihoods and curves of 1 to 5 parameters in physical units, on generated data.

use crate::support::common::*;
use crate::support::dual::{Dual, differentiated};
use crate::support::fits::Fit;
use nalgebra::{DMatrix, DVector};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::f64::consts::TAU;

const INF: f64 = f64::INFINITY;

pub fn normal(random: &mut StdRng) -> f64 {
    (-2.0 * (1.0 - random.random::<f64>()).ln()).sqrt() * (TAU * random.random::<f64>()).cos()
}

pub fn exponential(random: &mut StdRng) -> f64 {
    -(1.0 - random.random::<f64>()).ln()
}

pub fn poisson(random: &mut StdRng, mean: f64) -> f64 {
    let (mut time, mut count) = (exponential(random), 0.0);
    while time < mean {
        time += exponential(random);
        count += 1.0;
    }
    count
}

/// A cost, the parameters that made its data, and the lower bounds.
pub struct Family {
    pub problem: Recorded,
    pub truth: V,
    pub lower: V,
}

/// The sum of squares of a curve on 60 points up to `end`, with noise of this `deviation`.
fn curve(
    random: &mut StdRng,
    truth: &[f64],
    (begin, end): (f64, f64),
    deviation: f64,
    model: fn(&[Dual], f64) -> Dual,
) -> Family {
    let exact = Vec::from_iter(truth.iter().map(|&value| Dual::from(value)));
    let places = (1..=60).map(|at| begin + (end - begin) * f64::from(at) / 60.0);
    let points =
        Vec::from_iter(places.map(|t| (t, model(&exact, t).0 + deviation * normal(random))));
    let problem =
        differentiated(move |p| points.iter().map(|&(t, y)| (model(p, t) - y).squared()).sum());
    Family { problem, truth: truth.to_vec(), lower: vec![0.0; truth.len()] }
}

/// The negative log-likelihood of 200 samples.
fn likelihood(
    random: &mut StdRng,
    truth: &[f64],
    draw: fn(&mut StdRng, &[f64]) -> f64,
    term: fn(&[Dual], f64) -> Dual,
) -> Family {
    let samples = Vec::from_iter((0..200).map(|_| draw(random, truth)));
    let problem = differentiated(move |p| samples.iter().map(|&y| term(p, y)).sum());
    Family {
        problem,
        truth: truth.to_vec(),
        lower: truth.iter().map(|value| 1e-9 * value).collect(),
    }
}

pub fn garch(random: &mut StdRng) -> Family {
    let truth = vec![2e-6, 0.1, 0.85];
    let mut variance: f64 = 4e-5;
    let returns = Vec::from_iter((0..2000).map(|_| {
        let value = variance.sqrt() * normal(random);
        variance = truth[0] + truth[1] * value * value + truth[2] * variance;
        value
    }));
    let problem = differentiated(move |p| {
        let mut variance = Dual::from(4e-5);
        let terms = returns.iter().map(|value| {
            let term = 0.5 * (variance.ln() + value * value / variance);
            variance = p[0] + p[1] * (value * value) + p[2] * variance;
            term
        });
        terms.sum()
    });
    Family { problem, truth, lower: vec![1e-12, 0.0, 0.0] }
}

pub fn negative_binomial(random: &mut StdRng) -> Family {
    let draw = |random: &mut StdRng, p: &[f64]| {
        let rate = (0..4).map(|_| exponential(random)).sum::<f64>() * p[0] / p[1];
        poisson(random, rate)
    };
    likelihood(random, &[350.0, 4.0], draw, |p, y| {
        let (mean, shape) = (p[0], p[1]);
        shape.ln_gamma() + Dual::from(y + 1.0).ln_gamma()
            - (shape + y).ln_gamma()
            - shape * (shape / (shape + mean)).ln()
            - y * (mean / (shape + mean)).ln()
    })
}

fn family(kind: usize, random: &mut StdRng) -> (&'static str, Family) {
    match kind {
        0 => (
            "lifetime",
            likelihood(
                random,
                &[2.2e-6],
                |r, p| p[0] * exponential(r),
                |p, t| p[0].ln() + t / p[0],
            ),
        ),
        1 => (
            "normal",
            likelihood(
                random,
                &[1.0e5, 2.5e4],
                |r, p| p[0] + p[1] * normal(r),
                |p, y| p[1].ln() + 0.5 * ((y - p[0]) / p[1]).squared(),
            ),
        ),
        2 => (
            "weibull",
            likelihood(
                random,
                &[4.0e7, 1.7],
                |r, p| p[0] * exponential(r).powf(1.0 / p[1]),
                |p, t| (t / p[0]).pow(p[1]) - (p[1] / p[0]).ln() - (p[1] - 1.0) * (t / p[0]).ln(),
            ),
        ),
        3 => (
            "gamma",
            likelihood(
                random,
                &[3.0, 2e-4],
                |r, p| p[1] * (0..3).map(|_| exponential(r)).sum::<f64>(),
                |p, y| p[0].ln_gamma() + p[0] * p[1].ln() - (p[0] - 1.0) * y.ln() + y / p[1],
            ),
        ),
        4 => (
            "gumbel",
            likelihood(
                random,
                &[3200.0, 900.0],
                |r, p| p[0] - p[1] * exponential(r).ln(),
                |p, y| p[1].ln() + (y - p[0]) / p[1] + ((p[0] - y) / p[1]).exp(),
            ),
        ),
        5 => (
            "cauchy",
            likelihood(
                random,
                &[1.5e-19, 4e-20],
                |r, p| p[0] + p[1] * normal(r) / normal(r),
                |p, y| p[1].ln() + (1.0 + ((y - p[0]) / p[1]).squared()).ln(),
            ),
        ),
        6 => ("negative binomial", negative_binomial(random)),
        7 => ("garch", garch(random)),
        8 => (
            "decay",
            curve(random, &[1e4, 1e-9], (0.0, 5e-9), 50.0, |p, t| p[0] * (-t / p[1]).exp()),
        ),
        9 => (
            "decay on a background",
            curve(random, &[3e-12, 450.0, 4e-13], (0.0, 2500.0), 3e-14, |p, t| {
                p[0] * (-t / p[1]).exp() + p[2]
            }),
        ),
        10 => (
            "michaelis-menten",
            curve(random, &[2.4e-7, 3e-5], (0.0, 3e-4), 5e-9, |p, s| p[0] * s / (p[1] + s)),
        ),
        11 => (
            "dose and response",
            curve(random, &[900.0, 4e-8, 1.6, 120.0], (0.0, 3e-7), 10.0, |p, c| {
                p[3] + p[0] / (1.0 + (p[1] / c).pow(p[2]))
            }),
        ),
        12 => (
            "peak",
            curve(random, &[2e5, 5e-7, 1.5e-7, 1e4], (0.0, 1.2e-6), 3e3, |p, x| {
                p[0] * (-0.5 * ((x - p[1]) / p[2]).squared()).exp() + p[3]
            }),
        ),
        13 => (
            "resonance on a slope",
            curve(random, &[0.02, 2.4e9, 6e8, 3e-3, 1e-12], (0.0, 6e9), 3e-4, |p, f| {
                p[0] / (1.0 + ((f - p[1]) / p[2]).squared()) + p[3] + p[4] * f
            }),
        ),
        14 => (
            "growth",
            curve(random, &[8e8, 2e-4, 3e4], (0.0, 7e4), 1e7, |p, t| {
                p[0] / (1.0 + (p[1] * (p[2] - t)).exp())
            }),
        ),
        _ => (
            "power law",
            curve(random, &[3e-4, 0.75], (0.0, 500.0), 5e-4, |p, m| p[0] * Dual::from(m).pow(p[1])),
        ),
    }
}

/// The minimum beside the truth, by damped Newton steps that owe nothing to the crate.
pub fn least_cost(Family { problem, truth, .. }: &Family) -> f64 {
    let size = truth.len();
    let absolute = |u: &DVector<f64>| V::from_iter(u.iter().zip(truth).map(|(u, unit)| u * unit));
    let cost = |u: &DVector<f64>| (problem.f)(&absolute(u));
    let gradient =
        |u: &DVector<f64>| DVector::from_vec(absolute(&(problem.g)(&absolute(u)).into()));
    let mut u = DVector::repeat(size, 1.0);
    for _ in 0..30 {
        let column = |at: usize| {
            let step = DVector::from_fn(size, |i, _| if i == at { 1e-6 } else { 0.0 });
            (gradient(&(&u + &step)) - gradient(&(&u - &step))) / 2e-6
        };
        let hessian = DMatrix::from_columns(&Vec::from_iter((0..size).map(column)));
        let newton = hessian.lu().solve(&gradient(&u)).unwrap();
        let trials = (0..20).map(|halvings| &u - &newton / 2f64.powi(halvings));
        u = trials.into_iter().find(|trial| cost(trial) <= cost(&u)).unwrap_or(u.clone());
    }
    cost(&u)
}

/// Five fits of each of 16 families, started within 40 % of the truth. Four of five have bounds.
pub fn fits(seed: u64) -> Vec<Fit> {
    let fit = |index: usize| {
        let random = &mut StdRng::seed_from_u64(1000 * seed + index as u64);
        let (name, family) = family(index / 5, random);
        let least = least_cost(&family);
        let mut start =
            V::from_iter(family.truth.iter().map(|value| value * random.random_range(0.6..1.4)));
        let mut upper = vec![INF; start.len()];
        if name == "garch" {
            start[2] = start[2].min(0.95);
            upper = vec![INF, 1.0, 1.0];
        }
        let fit = Fit::unbounded(
            format!("{name} {index}"),
            family.problem,
            start,
            least + 1e-6 * least.abs(),
        );
        if index.is_multiple_of(5) { fit } else { Fit { lower: family.lower, upper, ..fit } }
    };
    (0..80).map(fit).collect()
}
