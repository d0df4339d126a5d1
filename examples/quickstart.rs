//! Your own problem, a gradient from finite differences, and the one line that changes.

use argmin::core::{CostFunction, Error, Executor};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use argmin_abls::AdaptiveLineSearch;
use argmin_abls::problem::FiniteDiff;
use std::io::Write;

/// Fits y = a·exp(bt) to five measurements.
struct Decay;

impl CostFunction for Decay {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        let measured = [(0.0, 5.1), (1.0, 3.0), (2.0, 1.9), (3.0, 1.1), (4.0, 0.7)];
        Ok(measured.iter().map(|(t, y)| (x[0] * (x[1] * t).exp() - y).powi(2)).sum())
    }
}

fn main() -> Result<(), Error> {
    let before = LBFGS::new(MoreThuenteLineSearch::new(), 7);
    let after = LBFGS::new(AdaptiveLineSearch::new(), 7);

    let start = vec![1.0, 0.0];
    let before = Executor::new(FiniteDiff(Decay), before)
        .configure(|s| s.param(start.clone()).max_iters(100))
        .run()?;
    let after = Executor::new(FiniteDiff(Decay), after)
        .configure(|s| s.param(start).max_iters(100))
        .run()?;

    for (name, problem, state) in
        [("More-Thuente", before.problem, before.state), ("auto", after.problem, after.state)]
    {
        let evaluations: u64 = problem.counts.values().sum();
        let fit = state.best_param.unwrap_or_default();
        let cost = state.best_cost;
        let _ = writeln!(
            std::io::stdout(),
            "{name:>12}: {fit:.5?}, cost {cost:.6}, {evaluations} evaluations"
        );
    }
    Ok(())
}
