//! Fits a Lasso to a LIBSVM or CSV file.

mod harness;
mod support;

use argmin::core::Error;
use argmin_abls::data::{Dataset, Trimmed};
use argmin_abls::zoo::LeastSquares;
use clap::Parser;
use harness::Vector;
use harness::fit::{Fit, FitArgs};
use serde_json::json;
use std::process::ExitCode;
use std::time::Instant;
use support::input::{TableArgs, non_negative};

/// Minimises |Ax - y|^2 / 2 + lambda |x|_1, without an intercept. y is the label column, or -1 and
/// +1 for two --classes. The gap is the duality gap over the cost.
#[derive(Parser)]
#[command(name = "lasso", allow_negative_numbers = true)]
struct Args {
    /// The L1 penalty
    #[arg(long, visible_alias = "l1", default_value = "0.01", value_parser = non_negative)]
    lambda: f64,
    #[command(flatten)]
    fit: FitArgs,
    #[command(flatten)]
    table: TableArgs,
}

fn main() -> ExitCode {
    support::main(run)
}

fn run(args: &Args) -> Result<(), Error> {
    args.fit.report.check_outputs(args.table.file().as_slice())?;
    let reading = Instant::now();
    let (mut samples, about) = args.table.read(&args.table.reader(), Dataset::numeric)?;
    let read_seconds = reading.elapsed().as_secs_f64();
    let clock = Instant::now();

    let shape = samples.features.shape();
    let trimmed = Trimmed::new(&mut samples.features);
    let problem = LeastSquares::new(samples.features, &samples.targets)?;
    args.fit.fit(Fit {
        title: format!("Lasso on {about}, lambda = {}", args.lambda),
        objective: &problem,
        l1: args.lambda,
        start: Vector::zeros(problem.shape().1),
        shape,
        trimmed,
        read_seconds,
        clock,
        extra: json!({ "lambda": args.lambda, "classes": samples.classes }),
        weight_name: &|column| samples.names.get(column),
        score: &|weights| problem.score(weights).map(Some),
        list_weights: true,
    })
}
