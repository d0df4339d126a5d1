//! Fits a logistic regression to a LIBSVM or CSV file.

mod harness;
mod support;

use argmin::core::Error;
use argmin_abls::data::Trimmed;
use argmin_abls::zoo::Logistic;
use clap::Parser;
use harness::Vector;
use harness::fit::{Fit, FitArgs};
use serde_json::json;
use std::process::ExitCode;
use std::time::Instant;
use support::input::{TableArgs, non_negative};

/// So many weights fit on a screen. With an L1 penalty, all that are not zero are listed.
const MOST_WEIGHTS_LISTED: usize = 20;

/// Minimises the mean log loss + (l2/2)|x|^2 + l1 |x|_1, without an intercept.
#[derive(Parser)]
#[command(name = "logistic", allow_negative_numbers = true)]
struct Args {
    /// The L2 penalty [default: the paper's, a tenth of the smoothness bound over the rows]
    #[arg(long, value_parser = non_negative)]
    l2: Option<f64>,
    /// The L1 penalty
    #[arg(long, default_value = "0", value_parser = non_negative)]
    l1: f64,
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
    let (mut samples, about) =
        args.table.read(&args.table.reader(), |dataset| dataset.two_classes(None))?;
    let read_seconds = reading.elapsed().as_secs_f64();
    let clock = Instant::now();

    let shape = samples.features.shape();
    let trimmed = Trimmed::new(&mut samples.features);
    let problem = Logistic::new(samples.features, &samples.targets)?;
    drop(samples.targets);
    let problem = match args.l2 {
        Some(l2) => problem.with_l2(l2)?,
        None => problem.with_papers_l2()?,
    };
    args.fit.fit(Fit {
        title: format!("Logistic regression on {about}, l2 = {:.3e}", problem.l2()),
        objective: &problem,
        l1: args.l1,
        start: Vector::zeros(problem.shape().1),
        shape,
        trimmed,
        read_seconds,
        clock,
        extra: json!({ "l2": problem.l2(), "l1": args.l1, "classes": samples.classes }),
        weight_name: &|column| samples.names.get(column),
        score: &|weights| problem.score(weights).map(Some),
        list_weights: args.l1 > 0.0 || problem.shape().1 <= MOST_WEIGHTS_LISTED,
    })
}
