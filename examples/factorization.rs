//! Factors a matrix of MovieLens ratings.

mod harness;
mod support;

use argmin::core::Error;
use argmin_abls::data::{Source, SparseRows};
use argmin_abls::zoo::Factorization;
use clap::Parser;
use harness::fit::{Fit, FitArgs};
use serde_json::json;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;
use support::input::LimitArgs;

/// From a small start U and V grow alike, which conditions the problem far better.
const START_SCALE: f64 = 0.1;

/// Minimises |UV' - A|^2 / 2, where missing ratings count as zeros. The weights are the rows of U,
/// one for each user in order of id, and then those of V, one for each item.
#[derive(Parser)]
#[command(name = "factorization", allow_negative_numbers = true)]
struct Args {
    /// u.data, ratings.csv or ratings.dat; - is standard input [default: the bundled digits]
    file: Option<PathBuf>,
    /// The columns of U and V
    #[arg(long, default_value = "10")]
    rank: usize,
    /// The seed of the random start
    #[arg(long, default_value = "0")]
    seed: u64,
    #[command(flatten)]
    fit: FitArgs,
    #[command(flatten)]
    limits: LimitArgs,
}

fn main() -> ExitCode {
    support::main(run)
}

fn run(args: &Args) -> Result<(), Error> {
    args.fit.report.check_outputs(args.file.as_deref().as_slice())?;
    let reading = Instant::now();
    let (ratings, about) = match &args.file {
        Some(file) => {
            (args.limits.reader().ratings(Source::path(file))?, file.display().to_string())
        }
        None => {
            let (pixels, _) = support::bundled::digits()?;
            (
                SparseRows::from_dense(&pixels)?,
                "the bundled digits (Alpaydin and Kaynak, UCI)".into(),
            )
        }
    };
    let read_seconds = reading.elapsed().as_secs_f64();
    let clock = Instant::now();

    let shape = ratings.shape();
    let rank = args.rank;
    let problem = Factorization::new(ratings, rank)?;
    args.fit.fit(Fit {
        title: format!("Factorization of {about}, rank {rank}"),
        objective: &problem,
        l1: 0.0,
        start: problem.random_start(args.seed) * START_SCALE,
        shape,
        trimmed: Default::default(),
        read_seconds,
        clock,
        extra: json!({ "rank": rank, "seed": args.seed }),
        weight_name: &|at| match (at / rank).checked_sub(shape.0) {
            None => format!("U[{}][{}]", at / rank, at % rank),
            Some(item) => format!("V[{item}][{}]", at % rank),
        },
        score: &|_| Ok(None),
        list_weights: false,
    })
}
