//! A path of Lasso penalties, each run started from the last.

use argmin::core::{Error, Executor, Gradient};
use argmin_abls::data::{Reader, Source};
use argmin_abls::{WorkingSet, ndarray::Array1, prox::L1, zoo::LeastSquares};
use serde_json::{Value, json};
use std::time::Instant;

/// 100 penalties, from the largest that leaves a weight down to a hundredth of it.
pub fn run(file: &str, gap: f64) -> Result<Value, Error> {
    let samples = Reader::new().table(Source::path(file))?.numeric()?;
    let clock = Instant::now();
    let mut problem = LeastSquares::new(samples.features, &samples.targets)?;
    let (mut weights, mut costs) = (Array1::zeros(problem.shape().1), Vec::new());
    let largest = problem.gradient(&weights)?.fold(0.0, |most: f64, slope| most.max(slope.abs()));
    for at in 0..100 {
        let penalty = L1::new(largest * 0.01_f64.powf(f64::from(at) / 99.0))?;
        let solver = WorkingSet::auto(penalty).with_tolerance(gap)?;
        let mut result =
            Executor::new(problem, solver).configure(|state| state.param(weights)).run()?;
        let missing = || Error::msg("the run kept nothing");
        problem = result.problem.take_problem().ok_or_else(missing)?;
        weights = result.state.best_param.ok_or_else(missing)?;
        costs.push(result.state.best_cost);
    }
    Ok(json!({ "seconds": clock.elapsed().as_secs_f64(), "costs": costs }))
}
