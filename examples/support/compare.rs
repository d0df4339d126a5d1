//! `--compare`: other methods on the same task.

use super::method::{Method, SearchName, SolverName, name};
use super::output::{cells, table};
use super::plot::Panel;
use super::run::{Outcome, Task};
use super::{progress_bar, traced};
use argmin::core::Error;
use argmin_abls::zoo::{LeastSquares, Logistic};
use serde_json::{Value, json};

/// The paper's first trial, in steps of 1/L, and its factor for regular backtracking.
const FIRST_TRIAL: f64 = 1000.0;
const PAPERS_RHO: f64 = 0.3;

/// A method in a comparison, which may have failed.
pub type Rival = (Method, Result<Outcome, Error>);

/// Runs the searches that suit the chosen solver, or a few solvers if none was chosen.
pub fn run(task: &Task, solver: Option<SolverName>) -> Result<Vec<Rival>, Error> {
    use {SearchName as By, SearchName::MoreThuente, SolverName as Named};
    let solvers = match solver {
        Some(solver) if solver != Named::Auto => vec![solver],
        _ if task.l1 > 0.0 => vec![Named::Fista, Named::Proximal, Named::Lbfgs],
        _ => vec![Named::Gd, Named::Lbfgs],
    };
    let smoothness = task.problem().map(Logistic::smoothness);
    let smoothness = smoothness.or_else(|| task.problem().map(LeastSquares::smoothness));
    let step = smoothness.map(|bound| FIRST_TRIAL / bound).filter(|step| step.is_normal());
    let methods = Vec::from_iter(solvers.into_iter().flat_map(|solver| {
        let searches: &[By] = match solver {
            Named::Gd | Named::Lbfgs => &[By::Auto, By::Adaptive, By::Backtracking, MoreThuente],
            _ => &[By::Auto, By::Adaptive, By::Regular],
        };
        searches.iter().map(move |&search| {
            let from_afar = solver != Named::Lbfgs && !matches!(search, By::Auto | MoreThuente);
            let rho = (from_afar && search == By::Backtracking).then_some(PAPERS_RHO);
            Method { step: step.filter(|_| from_afar), rho, ..Method::new(solver, search) }
        })
    }));
    let bar = progress_bar(methods.len() as u64)?;
    Ok(bar.wrap_iter(methods.into_iter()).map(|method| (method, method.run(task))).collect())
}

pub fn to_table(chosen: &Outcome, others: &[Rival]) -> String {
    let mut rows =
        vec![cells([&"solver", &"search", &"result", &"costs", &"gradients", &"seconds", &"cost"])];
    let others = others.iter().map(|(method, result)| (*method, result.as_ref()));
    for (method, result) in [(chosen.method, Ok(chosen))].into_iter().chain(others) {
        let (solver, search) = (name(method.solver), name(method.search));
        rows.push(match result {
            Ok(run) => {
                let result = run.verdict();
                let (seconds, cost) = (format!("{:.4}", run.seconds), format!("{:.12}", run.cost));
                cells([&solver, &search, &result, &run.costs, &run.gradients, &seconds, &cost])
            }
            Err(_) => cells([&solver, &search, &"failed", &"", &"", &"", &""]),
        });
    }
    format!("\n{}", table(&rows, 3))
}

pub fn to_json((method, result): &Rival) -> Value {
    let (solver, search) = (name(method.solver), name(method.search));
    match result {
        Ok(run) => json!({
            "solver": solver, "search": search, "converged": run.shortfall.is_none(), "cost": run.cost,
            "cost_evals": run.costs, "gradient_evals": run.gradients, "solve_seconds": run.seconds,
        }),
        Err(error) => json!({
            "solver": solver, "search": search, "converged": false, "error": error.to_string(),
        }),
    }
}

/// A row of panels for each solver. The lowest cost of any run stands in for the optimum.
pub fn panels(chosen: &Outcome, others: &[Rival]) -> Vec<Panel> {
    let others = others.iter().filter_map(|(_, result)| result.as_ref().ok());
    let runs = Vec::from_iter([chosen].into_iter().chain(others));
    let optimum = runs.iter().map(|run| run.cost).fold(f64::INFINITY, f64::min);
    Vec::from_iter(runs.chunk_by(|a, b| a.method.solver == b.method.solver).flat_map(|runs| {
        let named = Vec::from_iter(runs.iter().map(|&run| (name(run.method.search), run)));
        traced::gaps(&format!("solver: {}", name(runs[0].method.solver)), &named, optimum)
    }))
}
