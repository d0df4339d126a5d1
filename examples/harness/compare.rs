//! `--compare`: other methods on the same task.

use super::method::{Method, SearchName, SolverName};
use super::run::{CAPPED, Outcome, STALLED, gap_panels};
use super::task::Task;
use crate::support::output::{cells, explained, name, table};
use crate::support::plot::Panel;
use crate::support::progress_bar;
use argmin::core::Error;
use argmin_abls::zoo::{LeastSquares, Logistic};
use clap::ValueEnum;
use serde_json::{Value, json};

/// The paper's first trial, in steps of 1/L, and its factor for regular backtracking.
const FIRST_TRIAL: f64 = 1000.0;
const PAPERS_RHO: f64 = 0.3;

/// A method in a comparison, and its run, which may have failed.
pub struct Entry {
    pub method: Method,
    pub run: Result<Outcome, Error>,
}

/// Runs the searches that suit the chosen solver, or a few solvers if none was chosen.
pub fn run(task: &Task, solver: Option<SolverName>) -> Result<Vec<Entry>, Error> {
    use {SearchName as By, SearchName::MoreThuente, SolverName as Named};
    let solvers = match solver {
        Some(solver) if solver != Named::Auto => vec![solver],
        _ if task.l1 > 0.0 => vec![Named::Fista, Named::Proximal, Named::Lbfgs],
        _ => vec![Named::Gd, Named::Lbfgs],
    };
    let smoothness = task.problem().map(Logistic::smoothness);
    let smoothness = smoothness.or_else(|| task.problem().map(LeastSquares::smoothness));
    let step = smoothness.map(|bound| FIRST_TRIAL / bound).filter(|step| step.is_normal());

    let mut methods = Vec::new();
    for solver in solvers {
        let searches: &[By] = match solver {
            Named::Gd | Named::Lbfgs => &[By::Auto, By::Adaptive, By::Backtracking, MoreThuente],
            _ => &[By::Auto, By::Adaptive, By::Regular],
        };
        for &search in searches {
            let mut method = Method::new(solver, search);
            if solver != Named::Lbfgs && !matches!(search, By::Auto | MoreThuente) {
                method.step = step;
                method.rho = (search == By::Backtracking).then_some(PAPERS_RHO);
            }
            methods.push(method);
        }
    }
    let bar = progress_bar(methods.len() as u64)?;
    let entry = |method: Method| Entry { method, run: method.run(task) };
    Ok(bar.wrap_iter(methods.into_iter()).map(entry).collect())
}

/// The table, what its names stand for, and why any row fell short.
pub fn to_text(entries: &[Entry]) -> String {
    let mut rows =
        vec![cells([&"solver", &"search", &"result", &"costs", &"gradients", &"seconds", &"cost"])];
    rows.extend(entries.iter().map(Entry::to_row));
    let solvers = legend(|solver| entries.iter().any(|entry| entry.method.solver == solver));
    let searches = legend(|search| entries.iter().any(|entry| entry.method.search == search));
    let mut text = format!("\n{}\nSolvers:\n{solvers}Searches:\n{searches}", table(&rows, 3));

    let shortfalls = String::from_iter(entries.iter().filter_map(Entry::shortfall));
    if !shortfalls.is_empty() {
        text += &format!("Rows that did not converge:\n{shortfalls}");
    }
    text
}

fn legend<V: ValueEnum + Copy>(is_used: impl Fn(V) -> bool) -> String {
    V::value_variants().iter().copied().filter(|&value| is_used(value)).map(explained).collect()
}

impl Entry {
    fn to_row(&self) -> Vec<String> {
        let solver = name(self.method.solver);
        let search = name(self.method.search);
        let Ok(run) = &self.run else {
            return cells([&solver, &search, &"failed", &"", &"", &"", &""]);
        };
        let seconds = format!("{:.4}", run.seconds);
        let cost = format!("{:.12}", run.cost);
        cells([&solver, &search, &run.verdict(), &run.costs, &run.gradients, &seconds, &cost])
    }

    /// A line that says why the run did not converge.
    fn shortfall(&self) -> Option<String> {
        let cause = match &self.run {
            Err(error) => error.to_string(),
            Ok(run) => match run.shortfall.as_deref()? {
                CAPPED => format!(
                    "too slow to finish in {} iterations; --max-iters allows more",
                    run.iterations
                ),
                STALLED => "its steps stopped lowering the cost before --tol was met".to_owned(),
                other => other.to_owned(),
            },
        };
        Some(format!("  {} with {}: {cause}\n", name(self.method.solver), name(self.method.search)))
    }

    pub fn to_json(&self) -> Value {
        let solver = name(self.method.solver);
        let search = name(self.method.search);
        match &self.run {
            Ok(run) => json!({
                "solver": solver, "search": search, "converged": run.shortfall.is_none(), "cost": run.cost,
                "cost_evals": run.costs, "gradient_evals": run.gradients, "solve_seconds": run.seconds,
            }),
            Err(error) => json!({
                "solver": solver, "search": search, "converged": false, "error": error.to_string(),
            }),
        }
    }
}

/// A row of panels for each solver. The lowest cost of any run stands in for the optimum.
pub fn panels(entries: &[Entry]) -> Vec<Panel> {
    let costs = entries.iter().filter_map(|entry| Some(entry.run.as_ref().ok()?.cost));
    let optimum = costs.fold(f64::INFINITY, f64::min);

    let mut panels = Vec::new();
    for group in entries.chunk_by(|a, b| a.method.solver == b.method.solver) {
        let named = group
            .iter()
            .filter_map(|entry| Some((name(entry.method.search), entry.run.as_ref().ok()?)));
        let title = format!("solver: {}", name(group[0].method.solver));
        panels.extend(gap_panels(&title, &Vec::from_iter(named), optimum));
    }
    panels
}
