//! A picture to try a restoration on.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::f64::consts::TAU;

/// A square of this `side`, with a ring, a triangle, ever finer bars and a row of dots on a shaded ground.
pub fn shapes(side: usize) -> Vec<f64> {
    let shade = |down: f64, across: f64| {
        let dot = |at: f64| (down - 0.88).hypot(across - 0.12 * at) < 0.006 * at;
        match (down - 0.27).hypot(across - 0.27) {
            ..0.08 => 0.1,
            ..0.19 => 0.9,
            _ if (0.1..0.46).contains(&down) && (across - 0.74).abs() < 0.55 * (down - 0.1) => 0.65,
            _ if (0.56..0.76).contains(&down) && (0.08..0.92).contains(&across) => {
                if (11.0 * across * (0.4 + across)).fract() < 0.5 { 0.85 } else { 0.1 }
            }
            _ if (1..8).map(f64::from).any(dot) => 0.95,
            _ => 0.25 + 0.2 * across,
        }
    };
    let place = |index: usize| (index as f64 + 0.5) / side as f64;
    (0..side * side).map(|at| shade(place(at / side), place(at % side))).collect()
}

/// The `picture` with normal noise of this `deviation`.
pub fn with_noise(picture: &[f64], deviation: f64, seed: u64) -> Vec<f64> {
    let mut random = StdRng::seed_from_u64(seed);
    let mut normal = || {
        (-2.0 * (1.0 - random.random::<f64>()).ln()).sqrt() * (TAU * random.random::<f64>()).cos()
    };
    picture.iter().map(|pixel| pixel + deviation * normal()).collect()
}
