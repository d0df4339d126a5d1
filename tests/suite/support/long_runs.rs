//! Problems of 60 to 600 variables, on which a quasi-Newton method takes far more iterations than it keeps pairs.

use crate::support::clusters;
use crate::support::common::{Recorded, V};
use argmin_abls::prox::BoxConstraint;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::rc::Rc;

pub struct LongRun {
    pub name: String,
    pub problem: Recorded,
    pub start: V,
    /// No variable may be further from 0.
    pub limit: f64,
}

impl LongRun {
    pub fn bounds(&self) -> BoxConstraint<f64> {
        BoxConstraint::uniform(-self.limit, self.limit).unwrap()
    }
}

/// `joint` returns the cost, and adds the gradient to a vector of zeros.
fn long_run(name: &str, start: V, joint: impl Fn(&[f64], &mut [f64]) -> f64 + 'static) -> LongRun {
    let joint = Rc::new(joint);
    let again = joint.clone();
    let gradient = move |x: &[f64]| {
        let mut gradient = vec![0.0; x.len()];
        again(x, &mut gradient);
        gradient
    };
    let problem = Recorded::new(move |x| joint(x, &mut vec![0.0; x.len()]), gradient);
    LongRun { name: format!("{name} of {}", start.len()), problem, start, limit: f64::INFINITY }
}

fn uniform(random: &mut StdRng, count: usize) -> V {
    (0..count).map(|_| random.random_range(-1.0..1.0)).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn add(to: &mut [f64], factor: f64, from: &[f64]) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to += factor * from);
}

/// Adds `weight`·‖x‖²/2.
fn ridge(weight: f64, x: &[f64], gradient: &mut [f64]) -> f64 {
    add(gradient, weight, x);
    0.5 * weight * dot(x, x)
}

/// A loss and its slope, from the prediction, the true one and a number in [−1, 1) for the noise.
type Loss = fn(f64, f64, f64) -> (f64, f64);

fn logistic(z: f64, truth: f64, noise: f64) -> (f64, f64) {
    let label = (truth + 2.0 * noise.atanh()).signum();
    let margin = -label * z;
    (margin.max(0.0) + (-margin.abs()).exp().ln_1p(), -label / (1.0 + (-margin).exp()))
}

fn poisson(z: f64, truth: f64, noise: f64) -> (f64, f64) {
    let count = (truth.exp() * (1.0 + 0.5 * noise)).round();
    (z.exp() - count * z, z.exp() - count)
}

fn robust(z: f64, truth: f64, noise: f64) -> (f64, f64) {
    let residual = z - truth - 0.3 * (1.5 * noise).tan();
    (residual.hypot(0.3), residual / residual.hypot(0.3))
}

/// Neighbouring columns are correlated, and their scales differ tenfold.
fn regression(random: &mut StdRng, name: &str, size: usize, loss: Loss) -> LongRun {
    let scales = V::from_iter(uniform(random, size).iter().map(|power| 10f64.powf(0.5 * power)));
    let truth = V::from_iter(uniform(random, size).iter().map(|w| w / (size as f64).sqrt()));
    let sample = |_| {
        let mut row = uniform(random, size);
        (1..size).for_each(|at| row[at] = 0.9 * row[at - 1] + 0.6 * row[at]);
        row.iter_mut().zip(&scales).for_each(|(entry, scale)| *entry *= scale);
        (dot(&row, &truth), random.random_range(-1.0..1.0), row)
    };
    let samples = Vec::from_iter((0..4 * size).map(sample));
    long_run(name, vec![0.0; size], move |x, gradient| {
        let mut cost = ridge(0.1, x, gradient);
        for (truth, noise, row) in &samples {
            let (term, slope) = loss(dot(row, x), *truth, *noise);
            cost += term;
            add(gradient, slope, row);
        }
        cost
    })
}

/// The angles along a clamped beam of uneven stiffness, which bends far under its weight.
fn beam(random: &mut StdRng, size: usize) -> LongRun {
    let stiffness = V::from_iter(uniform(random, size).iter().map(|power| 2f64.powf(*power)));
    let (load, width) = (random.random_range(5.0..20.0), 1.0 / size as f64);
    long_run("a beam", vec![0.0; size], move |angles, gradient| {
        let mut energy = 0.0;
        for at in 0..size {
            let bend = angles[at] - at.checked_sub(1).map_or(0.0, |before| angles[before]);
            let weight = load * width * (1.0 - at as f64 * width);
            let moment = stiffness[at] * bend / width;
            energy += 0.5 * moment * bend + weight * angles[at].sin();
            gradient[at] += moment + weight * angles[at].cos();
            if at > 0 {
                gradient[at - 1] -= moment;
            }
        }
        energy
    })
}

fn control(random: &mut StdRng, size: usize) -> LongRun {
    pendulum(size, random.random_range(0.5..2.0), 0.0, [0.5, 0.0])
}

/// The torques that make a pendulum follow a wave of this `rate` for 8 s, from a `time` at which it has an `angle`
/// and a `speed`. The gradient is by the adjoint.
pub fn pendulum(size: usize, rate: f64, time: f64, [angle, speed]: [f64; 2]) -> LongRun {
    let tick = 8.0 / size as f64;
    let wanted = move |at: usize| (rate * tick * at as f64 + rate * time).sin();
    long_run("a control", vec![0.0; size], move |torques, gradient| {
        let (mut angles, mut speed) = (vec![angle], speed);
        for (at, torque) in torques.iter().enumerate() {
            speed += tick * (torque - angles[at].sin());
            angles.push(angles[at] + tick * speed);
        }
        let mut cost = ridge(1e-3 * tick, torques, gradient);
        let (mut by_angle, mut by_speed) = (0.0, 0.0);
        for at in (0..size).rev() {
            let miss = angles[at + 1] - wanted(at);
            cost += 0.5 * tick * miss * miss;
            by_angle += tick * miss;
            by_speed += tick * by_angle;
            gradient[at] += tick * by_speed;
            by_angle -= tick * by_speed * angles[at].cos();
        }
        cost
    })
}

/// The height, place and width of each of a row of overlapping peaks.
fn spectrum(random: &mut StdRng, peaks: usize) -> LongRun {
    let peak = |p: &[f64], t: f64| {
        let offset = (t - p[1]) / p[2];
        let shape = 1.0 / (1.0 + offset * offset);
        let by_place = 2.0 * p[0] * shape * shape * offset / p[2];
        (p[0] * shape, [shape, by_place, by_place * offset])
    };
    let start = V::from_iter((0..peaks).flat_map(|at| [2.0, at as f64, 0.4]));
    let changes = uniform(random, 3 * peaks).into_iter().zip([1.5, 0.2, 0.15].iter().cycle());
    let truth = V::from_iter(start.iter().zip(changes).map(|(x, (by, most))| x + by * most));
    let point = |at: usize| {
        let t = 0.1 * at as f64 - 0.5;
        (t, truth.chunks(3).map(|p| peak(p, t).0).sum::<f64>() + random.random_range(-0.02..0.02))
    };
    let points = Vec::from_iter((0..10 * peaks).map(point));
    long_run("a spectrum", start, move |x, gradient| {
        let mut cost = 0.0;
        for &(t, y) in &points {
            let miss = x.chunks(3).map(|p| peak(p, t).0).sum::<f64>() - y;
            cost += 0.5 * miss * miss;
            gradient.chunks_mut(3).zip(x.chunks(3)).for_each(|(g, p)| add(g, miss, &peak(p, t).1));
        }
        cost
    })
}

/// The means of overlapping normal distributions.
fn mixture(random: &mut StdRng, components: usize, dimensions: usize) -> LongRun {
    let means = uniform(random, components * dimensions);
    let sample = |at: usize| {
        let mut point = means[at % components * dimensions..][..dimensions].to_vec();
        (0..3).for_each(|_| add(&mut point, 1.0, &uniform(random, dimensions)));
        point
    };
    let points = Vec::from_iter((0..40 * components).map(sample));
    long_run("a mixture", means, move |x, gradient| {
        let mut cost = 0.0;
        for point in &points {
            let density = |mean: &[f64]| (dot(mean, point) - 0.5 * dot(mean, mean)).exp();
            let densities = V::from_iter(x.chunks(dimensions).map(density));
            let total: f64 = densities.iter().sum();
            cost += 0.5 * dot(point, point) - total.ln();
            let parts = gradient.chunks_mut(dimensions).zip(x.chunks(dimensions));
            for ((slopes, mean), density) in parts.zip(densities) {
                add(slopes, density / total, mean);
                add(slopes, -density / total, point);
            }
        }
        cost
    })
}

/// A matrix of rank 4, from half of its entries.
fn factorization(random: &mut StdRng, side: usize) -> LongRun {
    let of = |at: usize| 4 * at..4 * at + 4;
    let truth = uniform(random, 8 * side);
    let mut entries = Vec::new();
    for (row, column) in (0..side * side).map(|at| (at / side, side + at % side)) {
        let value = dot(&truth[of(row)], &truth[of(column)]) + random.random_range(-0.1..0.1);
        entries.extend(random.random_bool(0.5).then_some((row, column, value)));
    }
    long_run("a factorization", uniform(random, 8 * side), move |x, gradient| {
        let mut cost = ridge(0.02, x, gradient);
        for &(row, column, value) in &entries {
            let miss = dot(&x[of(row)], &x[of(column)]) - value;
            cost += 0.5 * miss * miss;
            add(&mut gradient[of(row)], miss, &x[of(column)]);
            add(&mut gradient[of(column)], miss, &x[of(row)]);
        }
        cost
    })
}

/// The surface of least area within a wavy frame.
fn surface(random: &mut StdRng, side: usize) -> LongRun {
    let (waves, width) = (random.random_range(3.0..8.0), 1.0 / (side + 1) as f64);
    let place = move |i: usize, j: usize| {
        ((1..=side).contains(&i) && (1..=side).contains(&j)).then(|| (i - 1) * side + j - 1)
    };
    long_run("a surface", vec![0.0; side * side], move |x, gradient| {
        let frame = |i: usize, j: usize| 0.5 * (waves * width * (i + 2 * j) as f64).sin();
        let height = |i, j| place(i, j).map_or_else(|| frame(i, j), |at| x[at]);
        let mut area = 0.0;
        for (i, j) in (0..=side).flat_map(|i| (0..=side).map(move |j| (i, j))) {
            let (down, across) = (height(i + 1, j) - height(i, j), height(i, j + 1) - height(i, j));
            let piece = width.hypot(down).hypot(across);
            area += piece;
            for (i, j, slope) in [(i + 1, j, down), (i, j + 1, across), (i, j, -down - across)] {
                place(i, j).into_iter().for_each(|at| gradient[at] += slope / piece);
            }
        }
        area
    })
}

fn cluster(seed: u64, atoms: usize) -> LongRun {
    let fit = clusters::shaken(crate::support::rough::Set::Tuning, 3 * seed, atoms);
    LongRun {
        name: format!("a cluster of {}", 3 * atoms),
        problem: fit.problem,
        start: fit.start,
        limit: f64::INFINITY,
    }
}

/// A network with two hidden layers of tanh units, which fits a smooth curve without noise.
fn network(random: &mut StdRng, width: usize) -> LongRun {
    let (rate, bend) = (random.random_range(3.0..6.0), random.random_range(-1.0..1.0));
    let curve = move |t: f64| (t, (rate * t).sin() + bend * t * t);
    let points = Vec::from_iter((0..50).map(|at| curve(f64::from(at) / 24.5 - 1.0)));
    let layers = [(1, width), (width, width), (width, 1)];
    let count = layers.iter().map(|(from, to)| (from + 1) * to).sum();
    long_run("a network", uniform(random, count), move |weights, gradient| {
        let mut cost = 0.0;
        for &(t, y) in &points {
            let (mut values, mut first) = (vec![vec![t]], 0);
            for (from, to) in layers {
                let rows = weights[first..].chunks(from + 1).take(to);
                let sums = rows.map(|row| dot(row, values.last().unwrap()) + row[from]);
                values.push(sums.map(|sum| if to == 1 { sum } else { sum.tanh() }).collect());
                first += (from + 1) * to;
            }
            let miss = values.pop().unwrap()[0] - y;
            cost += miss * miss / 50.0;
            let mut slopes = vec![miss / 25.0];
            for ((from, to), inputs) in layers.into_iter().zip(values).rev() {
                first -= (from + 1) * to;
                let mut before = vec![0.0; from];
                for (row, slope) in (first..).step_by(from + 1).zip(slopes) {
                    add(&mut gradient[row..], slope, &inputs);
                    gradient[row + from] += slope;
                    add(&mut before, slope, &weights[row..]);
                }
                slopes = before.iter().zip(inputs).map(|(own, a)| own * (1.0 - a * a)).collect();
            }
        }
        cost
    })
}

/// Four costs that fall on for thousands of iterations.
pub fn networks(seed: u64) -> Vec<LongRun> {
    let random = &mut StdRng::seed_from_u64(seed);
    [7, 10, 14, 20].map(|width| network(random, width)).into()
}

/// The `problems`, and two controls whose torques are limited.
pub fn with_bounded(seed: u64) -> Vec<LongRun> {
    let random = &mut StdRng::seed_from_u64(seed);
    let bounded = [(120, 1.0), (300, 0.6)].map(|(size, limit)| LongRun {
        name: format!("a bounded control of {size}"),
        limit,
        ..control(random, size)
    });
    problems(seed).into_iter().chain(bounded).collect()
}

/// Eighteen problems that have a minimum.
pub fn problems(seed: u64) -> Vec<LongRun> {
    let random = &mut StdRng::seed_from_u64(seed);
    vec![
        regression(random, "a logistic regression", 60, logistic),
        regression(random, "a logistic regression", 250, logistic),
        regression(random, "a Poisson regression", 120, poisson),
        regression(random, "a robust regression", 100, robust),
        beam(random, 60),
        beam(random, 200),
        control(random, 80),
        control(random, 400),
        spectrum(random, 20),
        spectrum(random, 40),
        mixture(random, 12, 5),
        mixture(random, 20, 10),
        factorization(random, 20),
        factorization(random, 70),
        surface(random, 10),
        surface(random, 24),
        cluster(seed, 20),
        cluster(seed, 55),
    ]
}
