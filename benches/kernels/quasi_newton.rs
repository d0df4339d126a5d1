//! The time of a quasi-Newton iteration, on a cost that is all but free.

use crate::timing::race;
use argmin::core::{Error, Executor};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use argmin_abls::QuasiNewton;
use argmin_abls::problem::from_closures;
use argmin_abls::prox::{BoxConstraint, NoPenalty};
use std::hint::black_box;
use std::time::Instant;

const MEMORY: usize = 10;
const ITERATIONS: u64 = 30;

/// Runs a solver on Σ hᵢ(xᵢ − cᵢ)⁴ from 0.5, which takes more than `ITERATIONS`. Every other cᵢ is
/// under 0. `benches/peers/quasi_newton.py` has the same problem.
macro_rules! iterate {
    ($size:expr, $solver:expr) => {{
        let terms = |x: &[f64], at: usize| {
            (1.0 + (at % 10 * 11) as f64, x[at] - if at.is_multiple_of(2) { 2.0 } else { -1.0 })
        };
        let problem = from_closures(
            |x: &Vec<f64>| {
                Ok((0..x.len()).map(|at| terms(x, at)).map(|(h, r)| h * r.powi(4)).sum::<f64>())
            },
            |x| {
                Ok(Vec::from_iter(
                    (0..x.len()).map(|at| terms(x, at)).map(|(h, r)| 4.0 * h * r.powi(3)),
                ))
            },
        );
        let executor = Executor::new(problem, $solver)
            .configure(|state| state.param(vec![0.5; $size]).max_iters(ITERATIONS));
        assert_eq!(executor.run().expect("a run").state.iter, ITERATIONS);
    }};
}

pub fn run() -> Result<(), Error> {
    println!("\nOne iteration with a memory of {MEMORY}: QuasiNewton / argmin's LBFGS");
    let ours = QuasiNewton::auto(NoPenalty).with_memory(MEMORY)?.with_tolerance(0.0)?;
    let theirs = LBFGS::new(MoreThuenteLineSearch::new(), MEMORY);
    let theirs = theirs.with_tolerance_grad(0.0)?.with_tolerance_cost(0.0)?;
    for size in [10, 1_000_000] {
        let [ours, theirs] =
            race([&mut || iterate!(size, ours.clone()), &mut || iterate!(size, theirs.clone())]);
        println!("  n = {size:7}: {:.2e} s, {:.2}", ours / ITERATIONS as f64, ours / theirs);
    }
    with_matrix();
    Ok(())
}

/// The iterations between two runs of different lengths all have the matrix.
fn with_matrix() {
    const SHORT: u64 = 30;
    const LONG: u64 = 130;
    println!("One iteration with a matrix, over the time to sum the numbers of one half of it");
    for size in [200, 600, 2000] {
        // A clamped string under its weight, which takes an iteration for each variable.
        let stretch = |x: &[f64], at: usize| {
            x.get(at).map_or(0.0, |own| own - at.checked_sub(1).map_or(0.0, |before| x[before]))
        };
        let run = |iterations: u64| {
            let problem = from_closures(
                |x: &Vec<f64>| {
                    Ok((0..size).map(|at| 0.5 * stretch(x, at).powi(2) - x[at]).sum::<f64>())
                },
                |x| {
                    Ok(Vec::from_iter(
                        (0..size).map(|at| stretch(x, at) - stretch(x, at + 1) - 1.0),
                    ))
                },
            );
            let executor =
                Executor::new(problem, QuasiNewton::auto(NoPenalty).with_dense_limit(size))
                    .configure(|state| state.param(vec![0.0; size]).max_iters(iterations));
            assert_eq!(executor.run().expect("a run").state.iter, iterations);
        };
        let half = vec![1.0; size * (size + 1) / 2];
        let mut read = || {
            let add =
                |sums: [f64; 16], run: &[f64; 16]| std::array::from_fn(|at| sums[at] + run[at]);
            black_box(black_box(&half).as_chunks().0.iter().fold([0.0; 16], add));
        };
        let [short, long, read] = race([&mut || run(SHORT), &mut || run(LONG), &mut read]);
        let seconds = (long - short) / (LONG - SHORT) as f64;
        println!("  n = {size:7}: {seconds:.2e} s, {:.2}", seconds / read);
    }
}

/// The seconds of one iteration within [0, 3].
pub fn bounded(size: usize) -> Result<f64, Error> {
    let solver = QuasiNewton::auto(BoxConstraint::uniform(0.0, 3.0)?);
    let solver = solver.with_memory(MEMORY)?.with_tolerance(0.0)?;
    let (clock, runs) = (Instant::now(), 1 + 10_000 / size);
    (0..runs).for_each(|_| iterate!(size, solver.clone()));
    Ok(clock.elapsed().as_secs_f64() / runs as f64 / ITERATIONS as f64)
}
