//! Least squares on a simplex or a ball, beside the PANOC of optimization_engine.
//!
//! Each solver is charged its calls up to the first cost within 1e-8 of the least, relative.

use argmin::core::Executor;
use argmin_abls::problem::from_closures;
use argmin_abls::prox::{L1Ball, L2Ball, Penalty, Simplex};
use argmin_abls::{Fista, ProximalGradient};
use optimization_engine::Problem;
use optimization_engine::constraints::{self, Constraint};
use optimization_engine::panoc::{PANOCCache, PANOCOptimizer};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::cell::RefCell;

type V = Vec<f64>;

const ACCURACY: f64 = 1e-8;
/// PANOC has no default tolerance. This one reaches the accuracy on every problem.
const PANOC_TOLERANCE: f64 = 1e-8;
const PANOC_MEMORY: usize = 10;

struct Squares {
    rows: Vec<V>,
    targets: V,
    /// Each call's point.
    calls: RefCell<Vec<V>>,
}

impl Squares {
    /// Neighbouring columns have this `correlation`.
    fn new(size: usize, correlation: f64) -> Self {
        let mut random = StdRng::seed_from_u64(size as u64);
        let mut row = |_| {
            let next = |last: &mut f64, _| {
                *last = correlation * *last + random.random_range(-1.0..1.0);
                Some(*last)
            };
            V::from_iter((0..size).scan(0.0, next))
        };
        let rows = Vec::from_iter((0..2 * size).map(&mut row));
        let target = |row: &V| {
            row.iter().step_by(7).sum::<f64>() * 10.0 / size as f64 + random.random_range(-0.5..0.5)
        };
        Self { targets: rows.iter().map(target).collect(), rows, calls: RefCell::default() }
    }

    fn residuals(&self, x: &[f64]) -> impl Iterator<Item = f64> {
        let product = |row: &V| row.iter().zip(x.iter()).map(|(a, x)| a * x).sum::<f64>();
        self.rows.iter().map(product).zip(&self.targets).map(|(product, y)| product - y)
    }

    fn value(&self, x: &[f64]) -> f64 {
        0.5 * self.residuals(x).map(|r| r * r).sum::<f64>()
    }

    fn cost(&self, x: &[f64]) -> f64 {
        self.calls.borrow_mut().push(x.to_vec());
        self.value(x)
    }

    fn gradient(&self, x: &[f64]) -> V {
        self.calls.borrow_mut().push(x.to_vec());
        let mut gradient = vec![0.0; x.len()];
        for (row, r) in self.rows.iter().zip(self.residuals(x)) {
            gradient.iter_mut().zip(row).for_each(|(slope, a)| *slope += a * r);
        }
        gradient
    }

    /// The cost at each call's point so far, after its projection onto the `set`.
    fn history(&self, set: &impl Penalty<V, f64>) -> V {
        let projected = |mut x: V| set.prox(&mut x, 1.0).map(|()| self.value(&x)).unwrap();
        self.calls.take().into_iter().map(projected).collect()
    }
}

/// The calls of `ProximalGradient::auto` and `Fista::auto`, over those of PANOC: to one accuracy,
/// and in their whole runs.
fn compare(
    squares: &Squares,
    ours: impl Penalty<V, f64> + Clone,
    theirs: &impl Constraint,
) -> [f64; 4] {
    let size = squares.rows[0].len();
    let start = vec![1.0 / size as f64; size];
    let problem = || from_closures(|x: &V| Ok(squares.cost(x)), |x: &V| Ok(squares.gradient(x)));
    let executor = Executor::new(problem(), ProximalGradient::auto(ours.clone()));
    executor.configure(|state| state.param(start.clone())).run().unwrap();
    let spectral = squares.history(&ours);
    let executor = Executor::new(problem(), Fista::auto(ours.clone()));
    executor.configure(|state| state.param(start.clone())).run().unwrap();
    let fista = squares.history(&ours);

    let gradient = |x: &[f64], gradient: &mut [f64]| {
        gradient.copy_from_slice(&squares.gradient(x));
        Ok(())
    };
    let cost = |x: &[f64], cost: &mut f64| {
        *cost = squares.cost(x);
        Ok(())
    };
    let mut cache = PANOCCache::new(size, PANOC_TOLERANCE, PANOC_MEMORY);
    let panoc = PANOCOptimizer::new(Problem::new(theirs, gradient, cost), &mut cache);
    panoc.with_max_iter(2000).solve(&mut start.clone()).unwrap();
    let histories = [spectral, fista, squares.history(&ours)];

    let least = histories.iter().flatten().copied().fold(f64::INFINITY, f64::min);
    let calls = |history: V| history.iter().position(|&cost| cost <= least * (1.0 + ACCURACY));
    let whole = histories.each_ref().map(|history| history.len() as f64);
    let [spectral, fista, panoc] =
        histories.map(|history| calls(history).map_or(f64::INFINITY, |at| at as f64 + 1.0));
    [spectral / panoc, fista / panoc, whole[0] / whole[2], whole[1] / whole[2]]
}

pub fn beside_panoc() {
    println!(
        "| variables | correlation | set | ProximalGradient's calls over PANOC's | Fista's | the same two in whole runs |"
    );
    let mut all = Vec::new();
    for (size, correlation) in [(50, 0.0), (50, 0.9), (300, 0.0), (300, 0.9)] {
        let squares = &Squares::new(size, correlation);
        let radius = (size as f64).sqrt().recip();
        for (name, ratios) in [
            (
                "simplex",
                compare(squares, Simplex::new(1.0).unwrap(), &constraints::Simplex::new(1.0)),
            ),
            (
                "L1 ball",
                compare(squares, L1Ball::new(1.0).unwrap(), &constraints::Ball1::new(None, 1.0)),
            ),
            (
                "L2 ball",
                compare(
                    squares,
                    L2Ball::new(radius).unwrap(),
                    &constraints::Ball2::new(None, radius),
                ),
            ),
        ] {
            println!("| {size} | {correlation} | {name} | {ratios:.2?} |");
            all.push(ratios);
        }
    }
    let mean = |at: usize| {
        (all.iter().map(|ratios| ratios[at].ln()).sum::<f64>() / all.len() as f64).exp()
    };
    println!("| geometric mean | | | {:.2?} |", [0, 1, 2, 3].map(mean));
}
