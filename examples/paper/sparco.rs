//! Problem 3 of the Sparco toolbox (van den Berg et al., 2007): two cosines and some spikes.

use argmin::core::Error;
use argmin_abls::ndarray::Array2;
use argmin_abls::zoo::LeastSquares;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng, seq::index};
use std::f64::consts::{PI, TAU};

const SAMPLES: usize = 1024;
const SPIKES: usize = 120;
/// Each cosine's frequency, from 0, and its amplitude.
const COSINES: [(usize, f64); 2] = [(3, 4.0), (11, 2.0)];

/// An entry of Dᵀ, for the orthonormal DCT-II D.
fn cosine(sample: usize, frequency: usize) -> f64 {
    let norm = (if frequency == 0 { 1.0 } else { 2.0 } / SAMPLES as f64).sqrt();
    norm * (PI * (sample as f64 + 0.5) * frequency as f64 / SAMPLES as f64).cos()
}

fn standard_normal(random: &mut StdRng) -> f64 {
    (-2.0 * (1.0 - random.random::<f64>()).ln()).sqrt() * (TAU * random.random::<f64>()).cos()
}

/// A = [Dᵀ, I], and a signal y without noise whose spikes are drawn from `seed`.
pub fn generate(seed: u64) -> Result<LeastSquares, Error> {
    let dictionary = Array2::from_shape_fn((SAMPLES, 2 * SAMPLES), |(sample, atom)| match atom {
        ..SAMPLES => cosine(sample, atom),
        _ => f64::from(atom - SAMPLES == sample),
    });
    let unit = (SAMPLES as f64 / 2.0).sqrt();
    let smooth = |sample| COSINES.iter().map(|&(k, size)| size * unit * cosine(sample, k)).sum();
    let mut signal: Vec<f64> = (0..SAMPLES).map(smooth).collect();

    let random = &mut StdRng::seed_from_u64(seed);
    for sample in index::sample(random, SAMPLES, SPIKES) {
        signal[sample] += standard_normal(random);
    }
    LeastSquares::new(dictionary, &signal)
}
