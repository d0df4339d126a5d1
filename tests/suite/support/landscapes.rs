//! Seeded problems over shapes, scales, offsets and kinds of noise, for `verdicts`.

use crate::support::common::*;
use argmin_testfunctions::*;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;

type Function<T> = Rc<dyn Fn(&[f64]) -> T>;

#[derive(Clone)]
pub struct Landscape {
    pub name: String,
    pub start: V,
    /// Without noise or offset.
    pub exact: Function<f64>,
    pub gradient: Function<V>,
    pub cost: Function<f64>,
    /// The size of the cost's error at a point.
    pub noise: Function<f64>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// In [−1, 1], and always the same for one point.
pub fn scatter(x: &[f64]) -> f64 {
    let mut hasher = DefaultHasher::new();
    x.iter().for_each(|x| x.to_bits().hash(&mut hasher));
    hasher.finish() as f64 / 2f64.powi(63) - 1.0
}

/// Σ loss(⟨aᵢ, x⟩ − bᵢ) over 30 rows, as terms, and its gradient.
fn regression(
    random: &mut StdRng,
    centre: f64,
    loss: fn(f64) -> (f64, f64),
) -> (Function<V>, Function<V>) {
    let mut row = || Vec::from_iter((0..5).map(|_| centre + random.random_range(-1.0..1.0)));
    let rows = Rc::new(Vec::from_iter((0..30).map(|_| row())));
    let residual = |row: &V, x: &[f64]| dot(&row[..4], x) - 3.0 * row[4];
    let again = rows.clone();
    (
        Rc::new(move |x| rows.iter().map(|row| loss(residual(row, x)).0).collect()),
        Rc::new(move |x| {
            let slope = |j| again.iter().map(|row: &V| loss(residual(row, x)).1 * row[j]).sum();
            (0..4).map(slope).collect()
        }),
    )
}

/// `epsilon` is that of the float that the solver will use.
pub fn landscape(seed: u64, epsilon: f64) -> Landscape {
    let random = &mut StdRng::seed_from_u64(seed);
    let square = |r: f64| (0.5 * r * r, r);
    let single = |f: fn(&[f64]) -> f64, g: fn(&[f64]) -> V| -> (Function<V>, Function<V>) {
        (Rc::new(move |x| vec![f(x)]), Rc::new(g))
    };
    let (shape, size, (terms, slope)) = match random.random_range(0..6) {
        0 => ("least squares", 4, regression(random, 0.0, square)),
        1 => ("correlated", 4, regression(random, 5.0, square)),
        2 => ("robust", 4, regression(random, 0.0, |r| (r.hypot(1.0), r / r.hypot(1.0)))),
        3 => ("rosenbrock", 2, single(rosenbrock, rosenbrock_derivative)),
        4 => ("rastrigin", 2, single(rastrigin, rastrigin_derivative)),
        _ => ("quartic", 3, single(styblinski_tang, styblinski_tang_derivative)),
    };
    let scale = [1.0, 1.0, 1e-6, 1e-2, 1e3, 1e8][random.random_range(0..6)];
    let offset = [0.0, 0.0, 10.0, -1e3, 1e-4 / epsilon][random.random_range(0..5)];
    let kind =
        ["rounding", "cancelling", "f32 sum", "scatter", "ripple"][random.random_range(0..5)];

    let (summed, sized) = (terms.clone(), terms.clone());
    let cost = move |x: &[f64]| {
        let total: f64 = summed(x).iter().sum();
        let noisy = match kind {
            "cancelling" => (total + 1e5) - 1e5,
            "f32 sum" => summed(x).iter().map(|&term| term as f32).sum::<f32>().into(),
            "scatter" => total + 1e-9 * scatter(x),
            "ripple" => total + 1e-9 * (1e9 * x.iter().sum::<f64>()).sin(),
            _ => total,
        };
        scale * (noisy + offset)
    };
    let noise = move |x: &[f64]| {
        // No shape has terms much over 30 that cancel.
        let size = 30.0 + sized(x).iter().sum::<f64>().abs();
        let added = match kind {
            "cancelling" => 1e5 * f64::EPSILON,
            "f32 sum" => size * f64::from(f32::EPSILON),
            "scatter" | "ripple" => 1e-9,
            _ => 0.0,
        };
        scale * (added + epsilon * (size + offset.abs()))
    };
    Landscape {
        name: format!("seed {seed}: {scale:e} * ({shape} + {offset:e}) with {kind}"),
        start: (0..size).map(|_| random.random_range(-4.0..4.0)).collect(),
        exact: Rc::new(move |x| scale * terms(x).iter().sum::<f64>()),
        gradient: Rc::new(move |x| slope(x).iter().map(|slope| scale * slope).collect()),
        cost: Rc::new(cost),
        noise: Rc::new(noise),
    }
}

impl Landscape {
    /// How far the exact cost falls along −∇F before it first rises, in units of the noise.
    pub fn descent_left(&self, x: &[f64]) -> f64 {
        let gradient = (self.gradient)(x);
        let norm = dot(&gradient, &gradient).sqrt().max(f64::MIN_POSITIVE);
        let at = |length: f64| {
            (self.exact)(&Vec::from_iter(
                x.iter().zip(&gradient).map(|(x, g)| x - length * g / norm),
            ))
        };
        let costs = (-45..0).map(|power| at(2f64.powi(power)));
        let start = (self.exact)(x);
        let lowest =
            costs.take_while(|&cost| cost <= start + (self.noise)(x)).fold(start, f64::min);
        (start - lowest) / (self.noise)(x)
    }

    /// The same with a mistake in the gradient, which moves its zero or reverses it.
    pub fn mistaken(&self, kind: u64) -> Self {
        let right = self.gradient.clone();
        let size = distance(&right(&self.start), &vec![0.0; self.start.len()]);
        let wrong = move |x: &[f64]| match kind % 3 {
            0 => right(x).iter().map(|g| -g).collect(),
            1 => right(&Vec::from_iter(x.iter().map(|x| x + 0.2))),
            _ => right(x).iter().zip(x).map(|(g, x)| g + 0.1 * size * (x - 0.5)).collect(),
        };
        let name = format!("{}, mistake {}", self.name, kind % 3);
        Self { name, gradient: Rc::new(wrong), ..self.clone() }
    }
}
