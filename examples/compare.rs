//! Runs argmin's own solvers with argmin's line searches and with this crate's, on one problem.

mod support;

use argmin::core::{
    CostFunction, Error, Executor, Gradient, IterState, LineSearch, Solver, State as _,
    TerminationReason,
};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::linesearch::condition::ArmijoCondition;
use argmin::solver::linesearch::{BacktrackingLineSearch, MoreThuenteLineSearch};
use argmin::solver::quasinewton::LBFGS;
use argmin_abls::ndarray::Array1;
use argmin_abls::prox::NoPenalty;
use argmin_abls::zoo::{Logistic, Standardizer};
use argmin_abls::{AdaptiveBacktracking, AdaptiveLineSearch, Armijo, QuasiNewton};
use clap::Parser;
use std::cell::RefCell;
use std::path::PathBuf;
use std::process::ExitCode;
use support::input::{ColumnArgs, TableArgs};
use support::output::{cells, check_outputs, print, printable, table};
use support::plot::{self, Line, Panel, Scale};

/// A run is done once its cost is this near the optimum, as in the paper.
const GAP: f64 = 1e-9;
/// The paper's constants for backtracking. In gradient descent its first trial is in steps of 1/L,
/// where L bounds the curvature.
const ARMIJO_C: f64 = 1e-4;
const RHO: f64 = 0.3;
const FIRST_TRIAL: f64 = 1000.0;
/// The memory of argmin's own examples.
const LBFGS_MEMORY: usize = 7;

const LEGEND: &str = "
AdaptiveLineSearch is this crate's search, and has nothing to tune. Adaptive backtracking is the
method that it builds on, as published. The two backtracking searches have the same constants.
";

type Vector = Array1<f64>;
type State = IterState<Vector, Vector, (), (), (), f64>;

/// Counts the evaluations that each line search needs to fit a logistic regression.
#[derive(Parser)]
#[command(name = "compare")]
struct Args {
    /// Give up on a run after so many costs and gradients
    #[arg(long, value_name = "N", default_value = "20000")]
    max_evaluations: u64,
    /// Draw the runs as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    table: TableArgs,
    #[command(flatten)]
    columns: ColumnArgs,
}

fn main() -> ExitCode {
    support::main(run)
}

fn run(args: &Args) -> Result<(), Error> {
    check_outputs(args.table.file().as_slice(), &[("--plot", args.plot.as_deref())])?;
    let reader = args.columns.mixed(args.table.reader());
    let (samples, about) = args.table.read(&reader, |dataset| dataset.two_classes(None))?;
    let (rows, columns) = samples.features.shape();
    let features = Standardizer::new(&samples.features)?.apply(&samples.features)?;
    let problem = Logistic::new(features, &samples.targets)?.with_l2(1.0 / rows as f64)?;
    let task = Task::new(problem, args.max_evaluations)?;

    let solvers = [("SteepestDescent", in_steepest_descent(&task)?), ("LBFGS", in_lbfgs(&task)?)];
    print(&format!(
        "Logistic regression on {}\n{rows} rows x {columns} features, standardized. \
         Each run stops within {GAP:e} of the optimum.\n\n{}{LEGEND}",
        printable(&about),
        to_table(&solvers),
    ))?;
    let Some(path) = &args.plot else { return Ok(()) };
    plot::save(path, &solvers.map(|(solver, runs)| to_panel(solver, runs)), 2)
}

fn in_steepest_descent(task: &Task) -> Result<Vec<Run>, Error> {
    let first_trial = FIRST_TRIAL / task.problem.smoothness();
    let mut regular = BacktrackingLineSearch::new(ArmijoCondition::new(ARMIJO_C)?).rho(RHO)?;
    regular.initial_step_length(first_trial)?;
    let adaptive = AdaptiveBacktracking::new(Armijo::new(ARMIJO_C)?).rho(RHO)?;
    Ok(vec![
        task.run("argmin's More-Thuente", SteepestDescent::new(MoreThuenteLineSearch::new())),
        task.run("argmin's backtracking", SteepestDescent::new(regular)),
        task.run(
            "adaptive backtracking",
            SteepestDescent::new(adaptive.initial_step(first_trial)?),
        ),
        task.run("AdaptiveLineSearch", SteepestDescent::new(AdaptiveLineSearch::new())),
    ])
}

fn in_lbfgs(task: &Task) -> Result<Vec<Run>, Error> {
    let regular = BacktrackingLineSearch::new(ArmijoCondition::new(ARMIJO_C)?).rho(RHO)?;
    let adaptive = AdaptiveBacktracking::new(Armijo::new(ARMIJO_C)?).rho(RHO)?;
    Ok(vec![
        task.run("argmin's More-Thuente", LBFGS::new(MoreThuenteLineSearch::new(), LBFGS_MEMORY)),
        task.run("argmin's backtracking", LBFGS::new(regular, LBFGS_MEMORY)),
        task.run("adaptive backtracking", LBFGS::new(adaptive, LBFGS_MEMORY)),
        task.run("AdaptiveLineSearch", LBFGS::new(AdaptiveLineSearch::new(), LBFGS_MEMORY)),
    ])
}

/// The problem, and when a run on it stops.
struct Task {
    problem: Logistic,
    optimum: f64,
    max_evaluations: u64,
}

#[derive(Default)]
struct Run {
    search: &'static str,
    costs: u64,
    gradients: u64,
    /// The evaluations so far and the cost above the optimum, each time that has fallen.
    gaps: Line,
    /// Why the run did not get there, if so.
    shortfall: Option<String>,
}

impl Task {
    fn new(problem: Logistic, max_evaluations: u64) -> Result<Self, Error> {
        let solver = QuasiNewton::auto(NoPenalty).with_tolerance(0.0)?;
        let result = Executor::new(problem.clone(), solver)
            .configure(|state| state.param(Vector::zeros(problem.shape().1)))
            .run()?;
        Ok(Self { problem, optimum: result.state.best_cost, max_evaluations })
    }

    fn run(&self, search: &'static str, solver: impl for<'a> Solver<Counted<'a>, State>) -> Run {
        let run = RefCell::new(Run { search, ..Run::default() });
        let start = Vector::zeros(self.problem.shape().1);
        let result = Executor::new(Counted { task: self, run: &run }, solver)
            .configure(|state| state.param(start).target_cost(self.optimum + GAP))
            .run();
        let shortfall = match result.map(|result| result.state.get_termination_reason().cloned()) {
            Ok(Some(TerminationReason::TargetCostReached)) => None,
            _ if self.is_spent(&run.borrow()) => Some("too slow for --max-evaluations".into()),
            Ok(reason) => Some(format!("stopped short: {}", reason.unwrap_or_default())),
            Err(error) => Some(format!("failed: {error}")),
        };
        Run { shortfall, ..run.take() }
    }

    fn is_spent(&self, run: &Run) -> bool {
        run.costs + run.gradients >= self.max_evaluations
    }
}

/// The task's problem, which records a run and ends it at the limit on evaluations.
struct Counted<'a> {
    task: &'a Task,
    run: &'a RefCell<Run>,
}

impl Counted<'_> {
    fn check_limit(&self) -> Result<(), Error> {
        if self.task.is_spent(&self.run.borrow()) {
            return Err(Error::msg("the evaluations are used up"));
        }
        Ok(())
    }
}

impl CostFunction for Counted<'_> {
    type Param = Vector;
    type Output = f64;

    fn cost(&self, x: &Vector) -> Result<f64, Error> {
        self.check_limit()?;
        let cost = self.task.problem.cost(x)?;
        let mut run = self.run.borrow_mut();
        run.costs += 1;
        let evaluations = (run.costs + run.gradients) as f64;
        let gap = (cost - self.task.optimum).max(GAP);
        if run.gaps.last().is_none_or(|&(_, least)| gap < least) {
            run.gaps.push((evaluations, gap));
        }
        Ok(cost)
    }
}

impl Gradient for Counted<'_> {
    type Param = Vector;
    type Gradient = Vector;

    fn gradient(&self, x: &Vector) -> Result<Vector, Error> {
        self.check_limit()?;
        self.run.borrow_mut().gradients += 1;
        self.task.problem.gradient(x)
    }
}

fn to_table(solvers: &[(&str, Vec<Run>)]) -> String {
    let mut rows = vec![cells([
        &"argmin's solver",
        &"line search",
        &"result",
        &"costs",
        &"gradients",
        &"total",
    ])];
    for (solver, runs) in solvers {
        for Run { search, costs, gradients, shortfall, .. } in runs {
            let result = shortfall.as_deref().unwrap_or("solved");
            rows.push(cells([solver, search, &result, costs, gradients, &(costs + gradients)]));
        }
    }
    table(&rows, 3)
}

fn to_panel(solver: &str, runs: Vec<Run>) -> Panel {
    // This crate's search is the last run, and gets the first and boldest line.
    let lines = runs.into_iter().rev().map(|run| (run.search.to_owned(), run.gaps)).collect();
    let x = Scale::Linear("costs + gradients");
    Panel::new(&format!("argmin's {solver}"), x, Scale::Log("best cost − optimum"), lines)
}
