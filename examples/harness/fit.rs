//! The flags and the steps that `logistic`, `lasso` and `factorization` share.

use super::Vector;
use super::compare::{self, Entry};
use super::method::{Method, SearchName, SolverName};
use super::objective::Objective;
use super::run::Outcome;
use super::task::Task;
use crate::support::input::non_negative;
use crate::support::output::{cells, printable, shortened, table};
use crate::support::report::{Report, ReportArgs};
use crate::support::{SEPARABLE, note};
use argmin::core::Error;
use argmin_abls::{data::Trimmed, prox::L1, zoo::Logistic, zoo::Score};
use serde_json::{Value, json};
use std::{iter::once, time::Instant};

/// The default caps on iterations. In a comparison the slowest method sets the wait.
const MAX_ITERS: u64 = 1_000_000;
const MAX_ITERS_COMPARED: u64 = 10_000;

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
    /// Stop at this gap; without a penalty, also at this fraction of the largest gradient's norm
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

/// A problem that has been read, and what to say about it.
pub struct Fit<'a> {
    pub title: String,
    pub objective: &'a dyn Objective,
    pub l1: f64,
    pub start: Vector,
    pub shape: (usize, usize),
    pub trimmed: Trimmed,
    pub read_seconds: f64,
    /// Started when reading ended.
    pub clock: Instant,
    /// The problem's own settings, for `--json`.
    pub extra: Value,
    pub weight_name: &'a dyn Fn(usize) -> String,
    pub score: &'a dyn Fn(&Vector) -> Result<Option<Score>, Error>,
    /// Whether to print the weights that are not zero.
    pub list_weights: bool,
}

impl FitArgs {
    pub fn fit(&self, fit: Fit) -> Result<(), Error> {
        let task = Task {
            l1: fit.l1,
            tolerance: Some(self.tol),
            target_cost: self.target_cost.unwrap_or(f64::NEG_INFINITY),
            log: self.report.log,
            trace: self.report.plot.is_some(),
            ..Task::new(fit.objective, fit.start.clone(), self.max_iters.unwrap_or(MAX_ITERS))
        };
        let method = self.method(fit.l1);
        let outcome = method.run(&task)?;
        let solve_seconds = fit.clock.elapsed().as_secs_f64();
        let gap = fit.objective.duality_gap(&outcome.weights, &L1::new(fit.l1)?)?;
        self.warn(&task, &outcome, gap)?;

        let score = (fit.score)(&outcome.weights)?;
        let mut report = Report {
            rows: fit.shape.0,
            features: fit.shape.1,
            cost: outcome.cost,
            iterations: outcome.iterations,
            cost_evals: outcome.costs,
            gradient_evals: outcome.gradients,
            converged: outcome.shortfall.is_none(),
            read_seconds: fit.read_seconds,
            solve_seconds,
            extra: fit.extra.clone(),
            weights: &fit.trimmed.restore(&outcome.weights),
        };
        report.extra["gap"] = json!(gap);

        let mut entries = vec![Entry { method, run: Ok(outcome) }];
        let mut comparison = String::new();
        if self.report.compare {
            let max_iters = self.max_iters.unwrap_or(MAX_ITERS_COMPARED);
            let others = compare::run(&Task { max_iters, log: false, ..task }, self.solver)?;
            report.extra["compare"] = others.iter().map(Entry::to_json).collect();
            entries.extend(others);
            comparison = compare::to_text(&entries);
        }
        let text = || summary(&fit, &report, gap, score) + &comparison + &weights(&fit, &report);
        report.publish(&self.report, text, fit.weight_name, || compare::panels(&entries))
    }

    /// Says on standard error what makes the `outcome` less than a certified optimum.
    fn warn(&self, task: &Task, outcome: &Outcome, gap: Option<f64>) -> Result<(), Error> {
        if let Some(shortfall) = &outcome.shortfall {
            note(&format!("warning: not converged: {shortfall}"));
        } else if self.target_cost.is_some() {
            // The run was not asked for a certificate.
        } else if gap > Some(self.tol) {
            note("note: rounding limits the certificate, not the fit; a Newton step gains nothing");
        } else if let (None, Some(problem)) = (gap, task.problem::<Logistic>())
            && problem.is_separable(&outcome.weights)?
        {
            note(SEPARABLE);
        }
        Ok(())
    }

    fn method(&self, l1: f64) -> Method {
        let is_ours = !matches!(self.search, SearchName::Backtracking | SearchName::MoreThuente);
        let usual = if is_ours && l1 > 0.0 { SolverName::Fista } else { SolverName::Lbfgs };
        let usual = if self.search == SearchName::Auto { SolverName::Auto } else { usual };
        let solver = self.solver.unwrap_or(usual);
        Method { step: self.step, rho: self.rho, ..Method::new(solver, self.search) }
    }
}

fn summary(fit: &Fit, report: &Report<f64>, gap: Option<f64>, score: Option<Score>) -> String {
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
    if let Some(score) = score {
        let advice = "; that is no better, so try the example `fit`, which scales the columns and has an intercept";
        text += &format!("{score}{}\n", if score.value > score.baseline { "" } else { advice });
    }
    text
}

/// The weights that are not zero, if they are to be listed.
fn weights(fit: &Fit, report: &Report<f64>) -> String {
    if !fit.list_weights {
        return String::new();
    }
    let used = report.weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0);
    let row = |(at, weight): (usize, &f64)| {
        cells([&shortened(&(fit.weight_name)(at)), &format!("{weight:.6e}")])
    };
    let rows: Vec<_> = once(cells([&"feature", &"weight"])).chain(used.map(row)).collect();
    format!("\n{} non-zero weights:\n{}", rows.len() - 1, table(&rows, 1))
}
