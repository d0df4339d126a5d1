//! Fits the rates of a system of differential equations on all cores, and resumes after Ctrl-C.
//!
//! `cargo run --release --features parallel --example calibrate -- [--checkpoint FILE] [--steps N] [--timeout SECONDS]`

use argmin::core::observers::{Observe, ObserverMode};
use argmin::core::{Error, IterState, KV};
use argmin_abls::parallel::least_squares;
use argmin_abls::prox::NonNegative;
use clap::Parser;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rand::{Rng, SeedableRng, rngs::StdRng};
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

/// The rates that the measurements are generated with, and their names.
const RATES: [f64; 8] = [1.2, 0.5, 0.3, 0.15, 0.05, 0.8, 0.4, 0.2];
const NAMES: [&str; 8] = [
    "uptake",
    "to tissue",
    "from tissue",
    "to fat",
    "from fat",
    "breakdown",
    "saturation",
    "excretion",
];
const HOURS: usize = 24;
/// The largest error of a measurement.
const SCATTER: f64 = 0.002;
/// The run's limit, and the length of the progress bar.
const MOST_CALLS: u64 = 300;

/// The amounts in the gut, the blood, the tissue and the fat, and that of the drug's product.
type Amounts = [f64; 5];

/// Fits the eight rates of a drug's way through the body to generated measurements.
#[derive(Parser)]
struct Flags {
    /// Save the run here, and resume from it. It is removed once the run has converged.
    #[arg(long, value_name = "FILE", default_value = "calibrate.checkpoint")]
    checkpoint: PathBuf,
    /// The integrator's steps in each hour. The default makes a call as slow as a small simulation.
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(10..))]
    steps: u32,
    /// Stop after so many seconds.
    #[arg(long, value_name = "SECONDS")]
    timeout: Option<f64>,
}

fn flows(k: &[f64], [gut, blood, tissue, fat, product]: Amounts) -> Amounts {
    let (uptake, breakdown) = (k[0] * gut, k[5] * blood / (1.0 + k[6] * blood));
    let (to_tissue, to_fat) = (k[1] * blood - k[2] * tissue, k[3] * blood - k[4] * fat);
    [
        -uptake,
        uptake - to_tissue - to_fat - breakdown,
        to_tissue,
        to_fat,
        breakdown - k[7] * product,
    ]
}

/// The amounts after each hour, by the midpoint rule.
fn simulate(rates: &[f64], steps: u32) -> Vec<f64> {
    let advanced = |from: Amounts, at: Amounts, time: f64| -> Amounts {
        let flows = flows(rates, at);
        std::array::from_fn(|index| from[index] + time * flows[index])
    };
    let (mut amounts, step) = ([4.0, 0.0, 0.0, 0.0, 0.0], f64::from(steps).recip());
    let mut course = Vec::new();
    for _ in 0..HOURS {
        for _ in 0..steps {
            amounts = advanced(amounts, advanced(amounts, amounts, 0.5 * step), step);
        }
        course.extend(amounts);
    }
    course
}

struct Progress(ProgressBar);

type State = IterState<Vec<f64>, Vec<f64>, (), (), (), f64>;

impl Observe<State> for Progress {
    fn observe_init(&mut self, _: &str, state: &State, kv: &KV) -> Result<(), Error> {
        if state.iter > 0 {
            self.0.suspend(|| {
                writeln!(std::io::stderr(), "resumed after iteration {}", state.iter)
            })?;
        }
        self.observe_iter(state, kv)
    }

    fn observe_iter(&mut self, state: &State, _: &KV) -> Result<(), Error> {
        self.0.set_position(state.counts["operator_count"]);
        self.0.set_message(format!("cost {:.3e}", state.best_cost));
        Ok(())
    }
}

fn main() -> Result<(), Error> {
    let flags = Flags::parse();
    let mut random = StdRng::seed_from_u64(0);
    let mut measured = simulate(&RATES, 1000);
    measured.iter_mut().for_each(|amount| *amount += random.random_range(-SCATTER..SCATTER));
    let residuals = |rates: &Vec<f64>| -> Vec<f64> {
        simulate(rates, flags.steps).iter().zip(&measured).map(|(own, seen)| own - seen).collect()
    };

    let style = ProgressStyle::with_template("{bar:30} {pos} of at most {len} calls, {msg}")?;
    let bar = ProgressBar::new(MOST_CALLS).with_style(style).with_finish(ProgressFinish::AndClear);
    let timeout = flags.timeout.map_or(Ok(Duration::MAX), Duration::try_from_secs_f64)?;
    let found = least_squares(residuals, vec![0.3; RATES.len()])
        .names(NAMES)
        .bounds(NonNegative)
        .max_evaluations(MOST_CALLS)
        .timeout(timeout)
        .checkpoint(&flags.checkpoint)
        .add_observer(Progress(bar), ObserverMode::Always)
        .run()?;

    let mut out = std::io::stdout();
    writeln!(out, "{found}")?;
    if found.converged() {
        writeln!(out, "\nThe true rates are {RATES:?}.")?;
        std::fs::remove_file(&flags.checkpoint)?;
    } else {
        writeln!(out, "\nRun it again to resume from {}.", flags.checkpoint.display())?;
    }
    Ok(())
}
