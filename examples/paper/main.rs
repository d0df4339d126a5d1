//! Reruns the paper's experiments, and sets the results beside its figures.

mod factorization;
#[path = "../mlp/folder.rs"]
mod folder;
#[path = "../harness/mod.rs"]
mod harness;
mod lasso;
mod logistic;
mod rosenbrock;
mod row;
mod sparco;
mod study;
#[path = "../support/mod.rs"]
mod support;
mod worked_examples;

use argmin::core::Error;
use clap::Parser;
use harness::method::{SearchName, SolverName};
use std::path::PathBuf;
use std::process::ExitCode;
use study::Study;
use support::input::LimitArgs;
use support::output::name;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Experiment {
    All,
    Rosenbrock,
    Logistic,
    Lasso,
    Factorization,
    /// The three worked examples of the appendix
    Examples,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum FirstTrial {
    Memoryless,
    Monotone,
}

/// Reruns "Adaptive Backtracking Line Search" (Cavalcanti, Lessard and Wilson, ICLR 2025). Without
/// --data it runs what needs no download, in about a minute; with every data set it takes hours.
#[derive(Parser)]
#[command(name = "paper")]
pub struct Args {
    #[arg(default_value = "all")]
    experiment: Experiment,
    /// A folder with any of the paper's data sets
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// The folder for the Markdown, CSV and SVG files
    #[arg(long, value_name = "DIR", default_value = "paper-results")]
    out: PathBuf,
    /// Only these data sets, such as w1a,iris,movielens-10
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    only: Vec<String>,
    /// Only this solver: gd, agd, adagrad or fista
    #[arg(long, hide_possible_values = true)]
    solver: Option<SolverName>,
    /// For logistic regression, only the main table (memoryless) or only the appendix (monotone)
    #[arg(long)]
    first_trial: Option<FirstTrial>,
    /// Only the rows of this search: auto, adaptive, regular or fixed
    #[arg(long, hide_possible_values = true)]
    search: Option<SearchName>,
    /// Only the rows of regular backtracking with this factor
    #[arg(long)]
    rho: Option<f64>,
    /// The seed of Sparco 3 and of the factorization's start
    #[arg(long, default_value = "0")]
    seed: u64,
    /// The iteration cap [default: 100000 for logistic, 2000000 for lasso, 50000 for factorization]
    #[arg(long, value_name = "N")]
    max_iters: Option<u64>,
    #[command(flatten)]
    limits: LimitArgs,
}

type Runner = fn(&mut Study) -> Result<(), Error>;

fn main() -> ExitCode {
    support::main(run)
}

fn run(args: &Args) -> Result<(), Error> {
    if let Some(folder) = args.data.as_ref().filter(|folder| !folder.is_dir()) {
        return Err(Error::msg(format!("{}: not a folder", folder.display())));
    }
    let experiments: [(Experiment, Runner); 5] = [
        (Experiment::Rosenbrock, rosenbrock::run),
        (Experiment::Logistic, logistic::run),
        (Experiment::Lasso, lasso::run),
        (Experiment::Factorization, factorization::run),
        (Experiment::Examples, worked_examples::run),
    ];
    let mut found = false;
    for (experiment, run) in experiments {
        if [Experiment::All, experiment].contains(&args.experiment) {
            let mut study = Study::new(args, name(experiment))?;
            run(&mut study)?;
            found |= study.finish()?;
        }
    }
    if !found {
        return Err(Error::msg("--only and --solver leave nothing to run"));
    }
    support::output::print(&format!("Tables and plots are in {}\n", args.out.display()))
}
