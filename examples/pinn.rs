//! Solves a differential equation with a small network, by argmin's `LBFGS` and `BFGS` and by `QuasiNewton`.

mod support;

use argmin::core::{CostFunction, Error, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::{BFGS, LBFGS};
use argmin_abls::QuasiNewton;
use argmin_abls::ndarray::{Array1, Array2};
use argmin_abls::prox::NoPenalty;
use clap::Parser;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::cell::{Cell, RefCell};
use std::path::PathBuf;
use std::process::ExitCode;
use support::output::{cells, check_outputs, print, table};
use support::plot::{self, Line, Panel, Scale};

/// The oscillator u″ + 2δu′ + ω²u = 0 on [0, 1], with u(0) = 1 and u′(0) = 0.
const DAMPING: f64 = 1.5;
const FREQUENCY: f64 = 15.0;
/// The network is u(t) = Σ v·tanh(wt + b), over so many units.
const UNITS: usize = 32;
/// The equation is imposed at so many times.
const TIMES: usize = 100;
/// As many pairs as `QuasiNewton` starts with.
const LBFGS_MEMORY: usize = 25;

/// Solves the equation of a damped oscillator with a network, and compares three solvers on it.
#[derive(Parser)]
#[command(name = "pinn")]
struct Args {
    /// End a run after so many costs and gradients
    #[arg(long, value_name = "N", default_value = "4000")]
    max_evaluations: u64,
    /// Seed of the first weights
    #[arg(long, default_value = "0")]
    seed: u64,
    /// Draw the loss over the calls as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
}

fn main() -> ExitCode {
    support::main(run)
}

fn run(args: &Args) -> Result<(), Error> {
    check_outputs(&[], &[("--plot", args.plot.as_deref())])?;
    let start = first_weights(args.seed);
    let [ours, bfgs, lbfgs] = &[(); 3].map(|()| Training::new(args.max_evaluations));

    let solver = QuasiNewton::auto(NoPenalty);
    ours.close(Executor::new(ours, solver).configure(|state| state.param(start.clone())).run())?;

    // With their default tolerances, argmin's solvers would stop sooner.
    let solver = BFGS::new(MoreThuenteLineSearch::new());
    let executor = Executor::new(bfgs, solver.with_tolerance_grad(0.0)?.with_tolerance_cost(0.0)?);
    let identity = Array2::eye(start.len());
    bfgs.close(executor.configure(|state| state.param(start.clone()).inv_hessian(identity)).run())?;

    let solver = LBFGS::new(MoreThuenteLineSearch::new(), LBFGS_MEMORY);
    let executor = Executor::new(lbfgs, solver.with_tolerance_grad(0.0)?.with_tolerance_cost(0.0)?);
    lbfgs.close(executor.configure(|state| state.param(start.clone())).run())?;

    let runs = [("QuasiNewton", ours), ("argmin's BFGS", bfgs), ("argmin's LBFGS", lbfgs)];
    let mut rows = vec![cells([&"solver", &"calls", &"loss", &"largest error in u"])];
    for (name, run) in runs {
        let (loss, weights) = run.best.take().unwrap_or((f64::NAN, start.clone()));
        let [loss, error] = [loss, largest_error(&weights)].map(|value| format!("{value:.1e}"));
        rows.push(cells([&name, &run.calls.get(), &loss, &error]));
    }
    print(&format!("A damped oscillator, by {} weights\n\n{}", start.len(), table(&rows, 1)))?;

    let Some(path) = &args.plot else { return Ok(()) };
    let lines = runs.map(|(name, run)| (name.to_owned(), run.losses.take())).into();
    let (x, y) = (Scale::Linear("costs + gradients"), Scale::Log("best loss"));
    plot::save(path, &[Panel::new("A network solves an equation", x, y, lines)], 1)
}

/// The v, w and b of each unit. Each bends somewhere within [0, 1].
fn first_weights(seed: u64) -> Array1<f64> {
    let mut random = StdRng::seed_from_u64(seed);
    let unit = |_| {
        let (rate, centre) = (random.random_range(-5.0..5.0), random.random_range(0.0..1.0));
        [random.random_range(-0.1..0.1), rate, -rate * centre]
    };
    (0..UNITS).flat_map(unit).collect()
}

/// c₀u + c₁u′ + c₂u″ at the time `t`, and its gradient in the `weights`.
fn operator(weights: &Array1<f64>, t: f64, [c0, c1, c2]: [f64; 3]) -> (f64, Array1<f64>) {
    let (mut sum, mut gradient) = (0.0, Vec::with_capacity(weights.len()));
    for unit in weights.exact_chunks(3) {
        let (v, w, b) = (unit[0], unit[1], unit[2]);
        // tanh and its first three derivatives.
        let d0 = (w * t + b).tanh();
        let d1 = 1.0 - d0 * d0;
        let (d2, d3) = (-2.0 * d0 * d1, (6.0 * d0 * d0 - 2.0) * d1);
        let by_v = c0 * d0 + w * (c1 * d1 + w * c2 * d2);
        let by_b = v * (c0 * d1 + w * (c1 * d2 + w * c2 * d3));
        sum += v * by_v;
        gradient.extend([by_v, by_b * t + v * (c1 * d1 + 2.0 * w * c2 * d2), by_b]);
    }
    (sum, gradient.into())
}

fn times() -> impl Iterator<Item = f64> {
    (0..TIMES).map(|at| at as f64 / (TIMES - 1) as f64)
}

/// The equation's mean square and the squares of the two conditions, all in the units of u, and the gradient.
fn loss(weights: &Array1<f64>) -> (f64, Array1<f64>) {
    let share = (TIMES as f64).sqrt().recip() / FREQUENCY.powi(2);
    let equation = [FREQUENCY.powi(2), 2.0 * DAMPING, 1.0].map(|factor| share * factor);
    let conditions = [(0.0, [1.0, 0.0, 0.0], 1.0), (0.0, [0.0, FREQUENCY.recip(), 0.0], 0.0)];
    let (mut loss, mut gradient) = (0.0, Array1::zeros(weights.len()));
    for (t, factors, wanted) in times().map(|t| (t, equation, 0.0)).chain(conditions) {
        let (value, slopes) = operator(weights, t, factors);
        loss += (value - wanted).powi(2);
        gradient.scaled_add(2.0 * (value - wanted), &slopes);
    }
    (loss, gradient)
}

/// How far the network is from the exact solution.
fn largest_error(weights: &Array1<f64>) -> f64 {
    let rate = (FREQUENCY.powi(2) - DAMPING.powi(2)).sqrt();
    let exact =
        |t: f64| (-DAMPING * t).exp() * ((rate * t).cos() + DAMPING / rate * (rate * t).sin());
    let error = |t| (operator(weights, t, [1.0, 0.0, 0.0]).0 - exact(t)).abs();
    times().map(error).fold(0.0, f64::max)
}

/// The loss as a problem, which records a run and ends it at the limit on evaluations.
#[derive(Default)]
struct Training {
    limit: u64,
    calls: Cell<u64>,
    /// The calls so far and the loss, each time that has fallen.
    losses: RefCell<Line>,
    best: RefCell<Option<(f64, Array1<f64>)>>,
}

impl Training {
    fn new(limit: u64) -> Self {
        Self { limit, ..Self::default() }
    }

    fn evaluate(&self, weights: &Array1<f64>) -> Result<(f64, Array1<f64>), Error> {
        if self.calls.get() == self.limit {
            return Err(Error::msg("the evaluations are used up"));
        }
        self.calls.set(self.calls.get() + 1);
        let (loss, gradient) = loss(weights);
        if self.best.borrow().as_ref().is_none_or(|(least, _)| loss < *least) {
            self.losses.borrow_mut().push((self.calls.get() as f64, loss));
            self.best.replace(Some((loss, weights.clone())));
        }
        Ok((loss, gradient))
    }

    /// Passes on the error of a run, unless the limit has ended that.
    fn close<T>(&self, result: Result<T, Error>) -> Result<(), Error> {
        if self.calls.get() == self.limit { Ok(()) } else { result.map(drop) }
    }
}

impl CostFunction for &Training {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, weights: &Array1<f64>) -> Result<f64, Error> {
        Ok(self.evaluate(weights)?.0)
    }
}

impl Gradient for &Training {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(&self, weights: &Array1<f64>) -> Result<Array1<f64>, Error> {
        Ok(self.evaluate(weights)?.1)
    }
}
