//! Logistic regression on rows that are spread over MPI ranks. Every rank runs the same executor.

mod convex;
mod shards;
mod stopping;
mod summed;

use argmin::core::{Error, Executor, State as _, TerminationReason};
use argmin::solver::{linesearch::MoreThuenteLineSearch, quasinewton::LBFGS};
use argmin_abls::{Certified, DualityGap, QuasiNewton, data::Reader, prox::L1, prox::Penalty};
use clap::Parser;
use convex::Convex;
use mpi::traits::*;
use serde_json::json;
use shards::Shards;
use std::io::Write;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;
use stopping::{OnRoot, State, Together};
use summed::{Ranks, Vector};

/// The pairs of the L-BFGS that `--compare` runs, as many as SciPy's.
const LBFGS_MEMORY: usize = 10;

static SIGNALLED: AtomicBool = AtomicBool::new(false);

/// Minimises the mean log loss + (l2/2)|x|^2 + l1 |x|_1 over the rows of all shards, as the example
/// `logistic` does for one file. Start it with mpirun.
#[derive(Parser)]
#[command(name = "distributed", allow_negative_numbers = true)]
struct Args {
    /// LIBSVM or CSV files. Rank r of n reads those at r, r + n and so on, counted from 0
    #[arg(required = true)]
    shards: Vec<PathBuf>,
    /// The L2 penalty [default: the paper's, a tenth of the smoothness bound over the rows]
    #[arg(long, value_parser = non_negative)]
    l2: Option<f64>,
    /// The L1 penalty
    #[arg(long, default_value = "0", value_parser = non_negative)]
    l1: f64,
    /// Stop at this gap; without an L2 penalty, at this fraction of the largest gradient's norm
    #[arg(long, default_value = "1e-9", value_parser = non_negative)]
    tol: f64,
    /// Stop after so many iterations
    #[arg(long, value_name = "N", default_value = "1000000")]
    max_iters: u64,
    /// Stop after solving for so long
    #[arg(long, value_name = "SECONDS", value_parser = non_negative)]
    timeout: Option<f64>,
    /// Save the run in this file on rank 0, and resume from it if it exists
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// The least time between two saves
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = non_negative)]
    checkpoint_every: f64,
    /// Also count the rounds of argmin's L-BFGS with More-Thuente
    #[arg(long, conflicts_with_all = ["l1", "timeout"])]
    compare: bool,
    /// Label column of CSV shards, by name or counted from 1 [default: the last]
    #[arg(long, value_name = "NAME|NUMBER")]
    label: Option<String>,
    /// Print one JSON object and nothing else
    #[arg(long)]
    json: bool,
}

fn non_negative(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|number: &f64| number.is_finite() && *number >= 0.0)
        .ok_or("must be a number in [0, inf)")
}

fn main() -> Result<(), Error> {
    let args = Args::parse();
    // A panic that unwound would wait in MPI's shutdown for ranks that wait for this one.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort()
    }));
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled)
        .ok_or_else(|| Error::msg("MPI does not start"))?;
    let ranks = Rc::new(Ranks::new(universe.world()));
    run(&args, &ranks).unwrap_or_else(|error| ranks.fail(&error));
    Ok(())
}

fn run(args: &Args, ranks: &Rc<Ranks>) -> Result<(), Error> {
    // The ranks of a machine share its cores already.
    let threads = if std::env::var_os("RAYON_NUM_THREADS").is_some() { 0 } else { 1 };
    rayon::ThreadPoolBuilder::new().num_threads(threads).use_current_thread().build_global()?;
    let reading = Instant::now();
    let shards = Rc::new(Shards::read(
        ranks,
        &args.shards,
        &args.label.iter().fold(Reader::new(), |reader, label| reader.label(label)),
    )?);
    let read_seconds = reading.elapsed().as_secs_f64();
    let clock = Instant::now();

    let l1 = args.l1;
    let l2 = args.l2.map_or_else(|| shards.papers_l2(ranks), Ok)?;
    let setup_rounds = ranks.rounds.take();
    ctrlc::set_handler(|| SIGNALLED.store(true, Ordering::Relaxed))?;
    let is_late = || args.timeout.is_some_and(|limit| clock.elapsed().as_secs_f64() >= limit);
    let wants_to_stop = || is_late() || SIGNALLED.load(Ordering::Relaxed);
    let problem = || Convex {
        problem: ranks.summed(|x| shards.evaluate(x, l2), wants_to_stop),
        curvature: l2,
    };
    let start = |state: State| {
        state.param(Vector::zeros(shards.columns)).max_iters(args.max_iters).counting(true)
    };

    let penalty = L1::new(l1)?;
    let solver =
        Certified::new(QuasiNewton::auto(penalty).with_tolerance(0.0)?, penalty, args.tol)?;
    let mut executor =
        Executor::new(problem(), Together(solver, ranks.clone())).configure(start).ctrlc(false);
    if let Some(file) = args.checkpoint.clone() {
        let job = format!(
            "{} x {}, l1 {l1:.6e}, l2 {l2:.6e}, tol {:e}",
            shards.rows, shards.columns, args.tol
        );
        let data = shards.clone();
        let all = ranks.clone();
        let cost = move |x: &Vector| Ok(all.sum(&[data.evaluate(x, l2)?.0])[0] + penalty.value(x));
        executor = executor.checkpointing(OnRoot {
            cost: Box::new(cost),
            ranks: ranks.clone(),
            file,
            job,
            max_iters: args.max_iters,
            seconds_between: args.checkpoint_every,
            last_saved: None.into(),
        });
    }
    let mut result = executor.run()?;
    let state = result.state;
    let weights = state.best_param.as_ref().ok_or_else(|| Error::msg("the run has no point"))?;
    let gap =
        result.problem.take_problem().unwrap_or_else(problem).duality_gap(weights, &penalty)?;
    let count = |name: &str| state.counts.get(name).copied().unwrap_or(0);
    let reason = state.get_termination_reason().cloned().unwrap_or_default();
    let mut report = json!({
        "rows": shards.rows, "features": shards.columns, "cost": state.best_cost, "iterations": state.iter,
        "cost_evals": count("cost_count"), "gradient_evals": count("gradient_count"),
        "converged": reason == TerminationReason::SolverConverged,
        "read_seconds": read_seconds, "solve_seconds": clock.elapsed().as_secs_f64(),
        "l2": l2, "l1": l1, "classes": shards.classes, "gap": gap,
        "rounds": ranks.rounds.take(), "setup_rounds": setup_rounds,
    });

    if args.compare {
        let solver = LBFGS::new(MoreThuenteLineSearch::new(), LBFGS_MEMORY);
        let solver = Certified::new(solver.with_tolerance_grad(0.0)?, penalty, args.tol)?;
        let other = Executor::new(problem(), Together(solver, ranks.clone()))
            .configure(start)
            .ctrlc(false)
            .run()?;
        report["compare"] = json!([{ "solver": "lbfgs", "search": "more-thuente", "cost": other.state.best_cost, "rounds": ranks.rounds.take() }]);
    }
    if ranks.world.rank() != 0 {
        return Ok(());
    }
    if reason != TerminationReason::SolverConverged {
        eprintln!("warning: not converged: {reason}");
    }
    let text = if args.json {
        report["weights"] = json!(weights.to_vec());
        report.to_string()
    } else {
        Vec::from_iter(
            report.as_object().into_iter().flatten().map(|(key, value)| format!("{key}: {value}")),
        )
        .join("\n")
    };
    Ok(writeln!(std::io::stdout(), "{text}")?)
}
