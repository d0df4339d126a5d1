//! What observers are told.

use crate::solver::stochastic::Equations;
use crate::support::common::*;
use argmin::core::observers::ObserverMode;
use argmin::core::{Error, Executor, LineSearch};
use argmin_abls::prox::NoPenalty;
use argmin_abls::*;
use argmin_observer_slog::SlogLogger;

#[test]
fn trials_and_restarts_are_reported() {
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            let problem = Recorded::rosenbrock();
            let log = observed(&problem, $solver, &[-1.2, 1.0], 300);
            assert!(log.iter().all(|(_, kv)| number(kv, "step") > 0.0), $name);
            let trials = log.iter().map(|(_, kv)| number(kv, "trials")).sum::<f64>() as usize;
            // Beside the trials there is the start, and with momentum each extrapolated point.
            let momentum = $name.starts_with("agd") || $name.starts_with("fista");
            let others = if momentum { log.len() } else { 1 };
            assert!((trials..=trials + others).contains(&problem.counts().0), $name);
            let restarts = number(&log.last().unwrap().1, "restarts");
            assert_eq!(restarts > 0.0, momentum && $name.ends_with("auto"), $name);
        };
    }
    each_solver!(check);
}

#[test]
fn slog_shows_them() -> Result<(), Error> {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("log").display().to_string();
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            check!($name, $solver, Recorded::rosenbrock())
        };
        ($name:expr, $solver:expr, $problem:expr) => {
            Executor::new($problem, $solver)
                .configure(|state: State| state.param(vec![-1.2, 1.0]).max_iters(2))
                .add_observer(SlogLogger::file(&file, true)?, ObserverMode::Always)
                .run()?;
            let log = std::fs::read_to_string(&file)?;
            assert!(
                ["\"step\":", "\"trials\":", "\"restarts\":"].iter().all(|key| log.contains(key)),
                "{}: {log}",
                $name
            );
        };
    }
    each_solver!(check);
    check!("stochastic", StochasticLineSearch::auto(), Equations::new(1, 2, 1.0));
    let mut search = armijo(1e-4);
    search.search_direction(vec![1.0, 0.0]);
    check!("search", search);
    Ok(())
}
