//! The seconds of whole fits whose cost is slow, on one thread and on several.
//!
//! `cargo bench --features parallel --bench slow_costs`

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/suite/support/simulations.rs"]
mod simulations;

use argmin::core::{Error, Executor};
use argmin_abls::problem::{FiniteDiff, from_cost};
use argmin_abls::{QuasiNewton, minimize, parallel, prox::NoPenalty};
use simulations::{Simulation, simulation};
use std::hint::black_box;
use std::time::{Duration, Instant};

/// It has 24 parameters.
const SEED: u64 = 12;
const ROUNDS: usize = 3;

type Delay<'a> = &'a (dyn Fn() + Sync);
type Contestant<'a> = &'a (dyn Fn(&Simulation, Delay) -> Result<(), Error> + Sync);

fn compute(steps: u64) {
    black_box((0..steps).fold(1.0, |x: f64, _| black_box(x + 1.0).sqrt()));
}

fn slow(fit: &Simulation, delay: Delay, x: &[f64]) -> f64 {
    delay();
    fit.total(x)
}

fn main() -> Result<(), Error> {
    let clock = Instant::now();
    compute(10_000_000);
    let steps = (1e4 / clock.elapsed().as_secs_f64()) as u64;
    let delays: [(&str, usize, Delay); 2] = [
        ("sleeps 4 ms", 8, &|| std::thread::sleep(Duration::from_millis(4))),
        ("computes for 1 ms", 2, &|| compute(steps)),
    ];
    let contestants: [(&str, Contestant, Contestant); 3] = [
        (
            "minimize",
            &|fit, delay| {
                minimize(|x: &Vec<f64>| slow(fit, delay, x), fit.start.clone()).run().map(drop)
            },
            &|fit, delay| {
                parallel::minimize(|x: &Vec<f64>| slow(fit, delay, x), fit.start.clone())
                    .run()
                    .map(drop)
            },
        ),
        (
            "with its standard errors",
            &|fit, delay| {
                minimize(|x: &Vec<f64>| slow(fit, delay, x), fit.start.clone())
                    .run()?
                    .standard_errors()
                    .map(drop)
            },
            &|fit, delay| {
                let run = parallel::minimize(|x: &Vec<f64>| slow(fit, delay, x), fit.start.clone());
                run.run()?.standard_errors().map(drop)
            },
        ),
        (
            "an Executor",
            &|fit, delay| {
                let problem = FiniteDiff(from_cost(|x: &Vec<f64>| Ok(slow(fit, delay, x))));
                let run = Executor::new(problem, QuasiNewton::auto(NoPenalty));
                run.configure(|state| state.param(fit.start.clone())).run().map(drop)
            },
            &|fit, delay| {
                let problem = FiniteDiff(from_cost(|x: &Vec<f64>| Ok(slow(fit, delay, x))));
                let run = Executor::new(problem.parallel(), QuasiNewton::auto(NoPenalty));
                run.configure(|state| state.param(fit.start.clone())).run().map(drop)
            },
        ),
    ];

    let fit = simulation(SEED);
    for (cost, threads, delay) in delays {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
        let seconds = |contestant: Contestant| {
            let clock = Instant::now();
            pool.install(|| contestant(&fit, delay)).map(|()| clock.elapsed().as_secs_f64())
        };
        for (name, serial, parallel) in contestants {
            let round = |_| Ok(seconds(serial)? / seconds(parallel)?);
            let mut ratios = (0..ROUNDS).map(round).collect::<Result<Vec<f64>, Error>>()?;
            ratios.sort_by(f64::total_cmp);
            let calls = fit.calls() / (2 * ROUNDS as u64);
            println!(
                "a cost that {cost}, {name}, {calls} calls: {:.2} times as fast on {threads} threads",
                ratios[ROUNDS / 2]
            );
        }
    }
    Ok(())
}
