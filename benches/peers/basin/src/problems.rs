//! Bounded problems whose costs are cheap, so that the solver's own time shows.

use std::cell::Cell;

pub struct Problem {
    pub name: String,
    pub start: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    shape: Shape,
    /// Costs + gradients.
    pub calls: Cell<u64>,
}

#[derive(Clone, Copy)]
enum Shape {
    /// Rosenbrock's function on each pair of variables.
    Valleys,
    /// The same on each variable and the next.
    Chain,
    /// A string with fixed ends, under a load, on an elastic bed of this stiffness.
    String { load: f64, bed: f64 },
}

impl Problem {
    fn new(name: &str, shape: Shape, start: Vec<f64>, lower: Vec<f64>, upper: Vec<f64>) -> Self {
        let name = format!("{name}, {}", start.len());
        Self { name, start, lower, upper, shape, calls: Cell::new(0) }
    }

    /// The starts differ from pair to pair, and every third pair ends on a bound.
    pub fn valleys(size: usize) -> Self {
        let start = (0..size).map(|at| [-1.2, 1.0][at % 2] + 0.1 * (at as f64).sin()).collect();
        let upper = (0..size).map(|at| if at % 6 == 2 { 0.8 } else { 2.0 }).collect();
        Self::new("valleys", Shape::Valleys, start, vec![-2.0; size], upper)
    }

    /// From the usual start, or from a level one.
    pub fn chain(size: usize, is_level: bool) -> Self {
        let (name, pair) = match is_level {
            true => ("chained valley from -0.5", [-0.5, -0.5]),
            false => ("chained valley", [-1.2, 1.0]),
        };
        Self::new(name, Shape::Chain, pair.repeat(size / 2), vec![-2.0; size], vec![2.0; size])
    }

    /// A string pressed onto a wavy obstacle. Without a `bed`, its condition grows as its size².
    pub fn string(size: usize, bed: f64) -> Self {
        let (name, load, waves) = match bed > 0.0 {
            true => ("string on a bed", bed, size as f64 / 100.0),
            false => ("free string", 20.0 / (size * size) as f64, 3.0),
        };
        let phase = |at: usize| std::f64::consts::TAU * waves * (at + 1) as f64 / (size + 1) as f64;
        let lower = (0..size).map(|at| 0.3 * phase(at).sin() - 0.9).collect();
        let (start, upper) = (vec![0.0; size], vec![f64::INFINITY; size]);
        Self::new(name, Shape::String { load, bed }, start, lower, upper)
    }

    pub fn cost_at(&self, x: &[f64]) -> f64 {
        self.calls.set(self.calls.get() + 1);
        let valley = |x: &[f64]| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2);
        match self.shape {
            Shape::Valleys => x.chunks_exact(2).map(valley).sum(),
            Shape::Chain => x.windows(2).map(valley).sum(),
            Shape::String { load, bed } => {
                let stretch: f64 = x.windows(2).map(|x| (x[1] - x[0]).powi(2)).sum();
                let ends = x[0].powi(2) + x[x.len() - 1].powi(2);
                0.5 * (stretch + ends) + x.iter().map(|x| x * (load + 0.5 * bed * x)).sum::<f64>()
            }
        }
    }

    pub fn gradient_at(&self, x: &[f64]) -> Vec<f64> {
        self.calls.set(self.calls.get() + 1);
        let stride = match self.shape {
            Shape::Valleys => 2,
            Shape::Chain => 1,
            Shape::String { load, bed } => {
                let height = |at: usize| x.get(at).copied().unwrap_or(0.0);
                let pull = |at: usize| 2.0 * x[at] - height(at.wrapping_sub(1)) - height(at + 1);
                return (0..x.len()).map(|at| pull(at) + load + bed * x[at]).collect();
            }
        };
        let mut gradient = vec![0.0; x.len()];
        for at in (0..x.len() - 1).step_by(stride) {
            let across = 200.0 * (x[at + 1] - x[at] * x[at]);
            gradient[at] -= 2.0 * x[at] * across + 2.0 * (1.0 - x[at]);
            gradient[at + 1] += across;
        }
        gradient
    }
}
