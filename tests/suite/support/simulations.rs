//! Generated fits of 8 to 45 parameters that have no gradient, as a simulation has none.

use argmin::core::{CostFunction, Error, Operator};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

type V = Vec<f64>;
type Model = Arc<dyn Fn(&[f64]) -> V + Send + Sync>;

#[derive(Clone)]
pub struct Simulation {
    pub name: String,
    model: Model,
    data: V,
    /// A constant in the cost, as a likelihood has.
    offset: f64,
    pub truth: V,
    pub start: V,
    calls: Arc<AtomicU64>,
}

impl Simulation {
    pub fn residuals(&self, x: &[f64]) -> V {
        self.calls.fetch_add(1, Relaxed);
        (self.model)(x).iter().zip(&self.data).map(|(value, datum)| value - datum).collect()
    }

    pub fn total(&self, x: &[f64]) -> f64 {
        self.offset + 0.5 * self.residuals(x).iter().map(|r| r * r).sum::<f64>()
    }

    /// The calls since this was last asked.
    pub fn calls(&self) -> u64 {
        self.calls.swap(0, Relaxed)
    }
}

impl CostFunction for Simulation {
    type Param = V;
    type Output = f64;

    fn cost(&self, x: &V) -> Result<f64, Error> {
        Ok(self.total(x))
    }
}

impl Operator for Simulation {
    type Param = V;
    type Output = V;

    fn apply(&self, x: &V) -> Result<V, Error> {
        Ok(self.residuals(x))
    }
}

/// A chain of compartments, each of which drains into the next at its own rate, by the midpoint rule.
fn chain(rates: &[f64]) -> V {
    let flow = |y: &[f64]| {
        let inflow = |i: usize| if i == 0 { 0.0 } else { rates[i - 1] * y[i - 1] };
        V::from_iter((0..y.len()).map(|i| inflow(i) - rates[i] * y[i]))
    };
    let (mut y, mut seen) = (vec![1.0; rates.len()], V::new());
    for _ in 0..6 {
        let middle = V::from_iter(y.iter().zip(flow(&y)).map(|(y, own)| y + 0.15 * own));
        y.iter_mut().zip(flow(&middle)).for_each(|(y, own)| *y += 0.3 * own);
        seen.extend(&y);
    }
    seen
}

/// Lines of a spectrum, each with a height, a place and a width.
fn spectrum(x: &[f64]) -> V {
    let at = |t: f64| {
        let line =
            |(k, p): (usize, &[f64])| p[0] / (1.0 + ((t - 3.0 * k as f64 - p[1]) / p[2]).powi(2));
        x.chunks_exact(3).enumerate().map(line).sum::<f64>()
    };
    (0..3 * x.len()).map(|i| at(i as f64 / 3.0)).collect()
}

/// A response that saturates, to a random mix of the parameters.
fn responses(count: usize, random: &mut StdRng) -> Model {
    let weight = |random: &mut StdRng| random.random_range(-1.0..1.0) / (count as f64).sqrt();
    let rows =
        Vec::from_iter((0..3 * count).map(|_| V::from_iter((0..count).map(|_| weight(random)))));
    Arc::new(move |x| {
        let mix = |row: &V| row.iter().zip(x).map(|(weight, x)| weight * x).sum::<f64>();
        rows.iter().map(|row| 1.0 / (1.0 + (-2.0 * mix(row)).exp())).collect()
    })
}

/// Every second one has its parameters in units that differ by up to 1e6. One in four has exact data, and
/// one in four a constant in its cost.
pub fn simulation(seed: u64) -> Simulation {
    let mut random = StdRng::seed_from_u64(seed);
    let count = random.random_range(8..=45);
    let (kind, count, model): (_, usize, Model) = match seed % 3 {
        0 => ("chain", count, Arc::new(chain)),
        1 => ("spectrum", count.div_ceil(3) * 3, Arc::new(spectrum)),
        _ => ("responses", count, responses(count, &mut random)),
    };
    let spread = if random.random_bool(0.5) { 3.0 } else { 0.0 };
    let units =
        V::from_iter((0..count).map(|_| 10f64.powf(spread * random.random_range(-1.0..1.0))));
    let truth = V::from_iter(units.iter().map(|unit| unit * random.random_range(0.5..1.5)));
    let start = V::from_iter(truth.iter().map(|x| x * random.random_range(0.7..1.4)));
    let model: Model =
        Arc::new(move |x| model(&V::from_iter(x.iter().zip(&units).map(|(x, unit)| x / unit))));
    let (scatter, offset) =
        [(0.0, 0.0), (0.02, 300.0), (0.02, 0.0), (0.001, 0.0)][random.random_range(0..4)];
    let data = model(&truth).iter().map(|y| y + scatter * random.random_range(-1.0..1.0)).collect();
    let name =
        format!("{seed}: {kind} of {count}, scatter {scatter}, offset {offset}, units {spread}");
    Simulation { name, model, data, offset, truth, start, calls: Arc::default() }
}
