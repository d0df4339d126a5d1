//! The flags and the report that `logistic`, `lasso` and `factorization` share.

use super::method::{Method, SearchName, SolverName, name};
use super::objective::Objective;
use super::output::{cells, print, print_json, printable, spreadsheet_text, table, write_csv};
use super::plot::{self, Panel};
use super::run::{Outcome, Task};
use super::table_file::Columns;
use super::{Vector, note, progress_bar};
use argmin::core::Error;
use serde_json::{Value, json};
use std::path::PathBuf;
use std::time::Instant;

/// Flags for every example that fits something.
#[derive(clap::Args)]
pub struct ReportArgs {
    /// Run other methods too, and print a table
    #[arg(long)]
    pub compare: bool,
    /// Print one JSON object and nothing else
    #[arg(long)]
    pub json: bool,
    /// Log every iteration to standard error
    #[arg(long)]
    pub log: bool,
    /// Draw the convergence as SVG
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
    /// Write the weights as CSV
    #[arg(long, value_name = "FILE")]
    pub weights: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct FitArgs {
    /// The solver [default: auto, or with another search lbfgs, or fista for an L1 penalty]
    #[arg(long)]
    solver: Option<SolverName>,
    /// The line search
    #[arg(long, default_value = "auto")]
    search: SearchName,
    /// The first trial step, or the fixed one [default: 1]
    #[arg(long)]
    step: Option<f64>,
    /// The factor that shrinks a rejected step [default: the paper's]
    #[arg(long)]
    rho: Option<f64>,
    /// Stop at this gap; without a penalty, at this fraction of the largest gradient's norm
    #[arg(long, default_value = "1e-9", value_parser = non_negative)]
    tol: f64,
    /// Stop at this cost
    #[arg(long, value_name = "COST", value_parser = non_negative)]
    target_cost: Option<f64>,
    /// Stop after so many iterations [default: 1000000, and 10000 in a comparison]
    #[arg(long, value_name = "N")]
    max_iters: Option<u64>,
    #[command(flatten)]
    pub report: ReportArgs,
}

pub fn non_negative(text: &str) -> Result<f64, String> {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0);
    number.ok_or_else(|| "must be a number in [0, inf)".into())
}

/// The keys of `--json`.
#[derive(serde::Serialize)]
pub struct Report<'a, F> {
    pub rows: usize,
    pub features: usize,
    pub cost: F,
    pub iterations: u64,
    pub cost_evals: u64,
    pub gradient_evals: u64,
    pub converged: bool,
    pub read_seconds: f64,
    pub solve_seconds: f64,
    #[serde(flatten)]
    pub extra: Value,
    pub weights: &'a [F],
}

impl<F: serde::Serialize + std::fmt::Debug> Report<'_, F> {
    /// Writes the weights and the plot, and prints. A failure in one does not lose the others.
    pub fn publish(
        &self,
        args: &ReportArgs,
        text: impl FnOnce() -> String,
        weight_name: impl Fn(usize) -> String,
        panels: impl FnOnce() -> Vec<Panel>,
    ) -> Result<(), Error> {
        let weights = args.weights.as_deref().map(|path| {
            let row = |(at, weight): (usize, &F)| {
                [spreadsheet_text(weight_name(at)), format!("{weight:?}")]
            };
            let header = ["feature", "weight"].map(String::from);
            write_csv(path, [header].into_iter().chain(self.weights.iter().enumerate().map(row)))
        });
        let plot = args.plot.as_deref().map(|path| plot::save(path, &panels(), 2));
        let printed = if args.json { print_json(self) } else { print(&text()) };
        weights.into_iter().chain(plot).chain([printed]).collect()
    }
}

/// A problem that has been read, and what to say about it.
pub struct Fit<'a> {
    pub title: String,
    pub objective: &'a dyn Objective,
    pub l1: f64,
    pub start: Vector,
    pub rows: usize,
    pub columns: Columns,
    pub read_seconds: f64,
    /// Started when reading ended.
    pub clock: Instant,
    /// The problem's own settings, for `--json`.
    pub extra: Value,
    pub weight_name: &'a dyn Fn(usize) -> String,
    /// Whether to print the weights that are not zero.
    pub list_weights: bool,
}

impl FitArgs {
    pub fn fit(&self, mut fit: Fit) -> Result<(), Error> {
        let start = std::mem::take(&mut fit.start);
        let task = Task {
            l1: fit.l1,
            tolerance: Some(self.tol),
            target_cost: self.target_cost.unwrap_or(f64::NEG_INFINITY),
            log: self.report.log,
            trace: self.report.plot.is_some(),
            ..Task::new(fit.objective, start, self.max_iters.unwrap_or(1_000_000))
        };
        let outcome = task.run(self.method(fit.l1))?;
        let solve_seconds = fit.clock.elapsed().as_secs_f64();
        if let Some(shortfall) = &outcome.shortfall {
            note(&format!("warning: not converged: {shortfall}"));
        }
        let gap = fit.objective.gap(&outcome.weights, fit.l1)?;
        let others = if self.report.compare { self.compare(task)? } else { Vec::new() };

        let mut extra = fit.extra.clone();
        extra["gap"] = json!(gap);
        if self.report.compare {
            extra["compare"] = others.iter().map(comparison_json).collect();
        }
        let report = Report {
            rows: fit.rows,
            features: fit.columns.count,
            cost: outcome.cost,
            iterations: outcome.iterations,
            cost_evals: outcome.costs,
            gradient_evals: outcome.gradients,
            converged: outcome.shortfall.is_none(),
            read_seconds: fit.read_seconds,
            solve_seconds,
            extra,
            weights: &fit.columns.restore(&outcome.weights),
        };
        let text = || summary(&fit, &report, gap) + &comparison_table(&outcome, &others);
        report.publish(&self.report, text, fit.weight_name, || panels(&outcome, &others))
    }

    fn method(&self, l1: f64) -> Method {
        let solver = self.solver.unwrap_or(match self.search {
            SearchName::Auto => SolverName::Auto,
            SearchName::Adaptive | SearchName::Regular | SearchName::Fixed if l1 > 0.0 => {
                SolverName::Fista
            }
            _ => SolverName::Lbfgs,
        });
        Method { step: self.step, rho: self.rho, ..Method::new(solver, self.search) }
    }

    fn compare(&self, task: Task) -> Result<Vec<Rival>, Error> {
        use {SearchName as By, SolverName as Named};
        let solvers = match self.solver {
            Some(solver) if solver != Named::Auto => vec![solver],
            _ if task.l1 > 0.0 => vec![Named::Fista, Named::Proximal, Named::Lbfgs],
            _ => vec![Named::Gd, Named::Lbfgs],
        };
        let methods = Vec::from_iter(solvers.into_iter().flat_map(|solver| {
            let searches: &[By] = match solver {
                Named::Gd | Named::Lbfgs => {
                    &[By::Auto, By::Adaptive, By::Backtracking, By::MoreThuente]
                }
                _ => &[By::Auto, By::Adaptive, By::Regular],
            };
            searches.iter().map(move |&search| Method::new(solver, search))
        }));
        let task = Task { max_iters: self.max_iters.unwrap_or(10_000), log: false, ..task };
        let bar = progress_bar(methods.len() as u64)?;
        Ok(bar.wrap_iter(methods.into_iter()).map(|method| (method, task.run(method))).collect())
    }
}

/// A method in a comparison, which may have failed.
type Rival = (Method, Result<Outcome, Error>);

fn summary(fit: &Fit, report: &Report<f64>, gap: Option<f64>) -> String {
    let Report { rows, features, cost, iterations, cost_evals, gradient_evals, .. } = report;
    let gap = gap.map(|gap| format!(", gap {gap:.1e}")).unwrap_or_default();
    let state = if report.converged { "converged" } else { "not converged" };
    let mut text = format!(
        "{}\n{rows} rows x {features} features, read in {:.4} s\n\
         {state} after {iterations} iterations, {cost_evals} costs and {gradient_evals} gradients, \
         in {:.4} s\ncost {cost}{gap}\n",
        printable(&fit.title),
        report.read_seconds,
        report.solve_seconds,
    );
    if fit.list_weights {
        let used = report.weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0);
        let row = |(at, weight): (usize, &f64)| {
            cells([&printable(&(fit.weight_name)(at)), &format!("{weight:.6e}")])
        };
        let rows =
            Vec::from_iter([cells([&"feature", &"weight"])].into_iter().chain(used.map(row)));
        text += &format!("{} non-zero weights\n\n{}", rows.len() - 1, table(&rows, 1));
    }
    text
}

fn comparison_table(chosen: &Outcome, others: &[Rival]) -> String {
    if others.is_empty() {
        return String::new();
    }
    let mut rows =
        vec![cells([&"solver", &"search", &"result", &"costs", &"gradients", &"seconds", &"cost"])];
    let others = others.iter().map(|(method, result)| (*method, result.as_ref()));
    for (method, result) in [(chosen.method, Ok(chosen))].into_iter().chain(others) {
        let (solver, search) = (name(method.solver), name(method.search));
        rows.push(match result {
            Ok(run) => {
                let result = run.shortfall.as_deref().map_or("converged", brief);
                let (seconds, cost) = (format!("{:.4}", run.seconds), format!("{:.12}", run.cost));
                cells([&solver, &search, &result, &run.costs, &run.gradients, &seconds, &cost])
            }
            Err(_) => cells([&solver, &search, &"failed", &"", &"", &"", &""]),
        });
    }
    format!("\n{}", table(&rows, 3))
}

pub fn brief(shortfall: &str) -> &str {
    if shortfall.len() > 20 { "failed" } else { shortfall }
}

fn comparison_json((method, result): &Rival) -> Value {
    let (solver, search) = (name(method.solver), name(method.search));
    match result {
        Ok(run) => json!({
            "solver": solver, "search": search, "converged": run.shortfall.is_none(), "cost": run.cost,
            "cost_evals": run.costs, "gradient_evals": run.gradients, "solve_seconds": run.seconds,
        }),
        Err(error) => {
            json!({ "solver": solver, "search": search, "converged": false, "error": error.to_string() })
        }
    }
}

/// A row of panels for each solver. The lowest cost of any run stands in for the optimum.
fn panels(chosen: &Outcome, others: &[Rival]) -> Vec<Panel> {
    let others = others.iter().filter_map(|(_, result)| result.as_ref().ok());
    let runs = Vec::from_iter([chosen].into_iter().chain(others));
    let optimum = runs.iter().map(|run| run.cost).fold(f64::INFINITY, f64::min);
    let by_solver = runs.chunk_by(|a, b| a.method.solver == b.method.solver).flat_map(|runs| {
        let named = Vec::from_iter(runs.iter().map(|&run| (name(run.method.search), run)));
        Panel::gaps(&format!("solver: {}", name(runs[0].method.solver)), &named, optimum)
    });
    by_solver.collect()
}
