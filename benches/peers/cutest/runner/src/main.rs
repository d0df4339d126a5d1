//! Runs one solver on a problem that lives in the parent process, over standard input and output.
//!
//! Everything is little-endian f64. It reads the start and the two bounds. For each evaluation it
//! writes 0 for a cost or 1 for a gradient, then the point, and reads the answer. A run that ends by
//! itself writes 2 if it has converged and 3 if not, then its best point. The parent can end the run
//! by closing the pipe.

use argmin::core::{Error, Executor, State, TerminationReason};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use argmin_abls::problem::from_closures;
use argmin_abls::prox::BoxConstraint;
use argmin_abls::{AdaptiveLineSearch, QuasiNewton};
use std::io::{Read, Write};

/// SciPy's default.
const LBFGS_MEMORY: usize = 10;

fn read(count: usize) -> Result<Vec<f64>, Error> {
    let mut bytes = vec![0; 8 * count];
    std::io::stdin().read_exact(&mut bytes)?;
    Ok(bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect())
}

fn ask(kind: f64, point: &[f64], count: usize) -> Result<Vec<f64>, Error> {
    let bytes = Vec::from_iter([kind].iter().chain(point).flat_map(|value| value.to_le_bytes()));
    let mut output = std::io::stdout();
    output.write_all(&bytes).and_then(|()| output.flush())?;
    read(count)
}

fn main() -> Result<(), Error> {
    let [_, solver, size] = &Vec::from_iter(std::env::args())[..] else {
        return Err(Error::msg("usage: cutest-runner SOLVER SIZE"));
    };
    let size = size.parse()?;
    let (start, lower, upper) = (read(size)?, read(size)?, read(size)?);
    let problem = from_closures(|x: &Vec<f64>| Ok(ask(0.0, x, 1)?[0]), |x| ask(1.0, x, size));

    macro_rules! run {
        ($solver:expr) => {
            Executor::new(problem, $solver).configure(|state| state.param(start)).run()?.state
        };
    }
    macro_rules! lbfgs {
        ($search:expr) => {
            run!(
                LBFGS::new($search, LBFGS_MEMORY)
                    .with_tolerance_grad(0.0)?
                    .with_tolerance_cost(0.0)?
            )
        };
    }
    let state = match solver.as_str() {
        "QuasiNewton, defaults" => run!(QuasiNewton::auto(BoxConstraint::new(lower, upper)?)),
        "QuasiNewton" => {
            run!(QuasiNewton::auto(BoxConstraint::new(lower, upper)?).with_tolerance(0.0)?)
        }
        "LBFGS, AdaptiveLineSearch" => lbfgs!(AdaptiveLineSearch::new()),
        "LBFGS, with_wolfe" => lbfgs!(AdaptiveLineSearch::new().with_wolfe()),
        "LBFGS, More-Thuente" => lbfgs!(MoreThuenteLineSearch::new()),
        other => return Err(Error::msg(format!("no solver is called {other}"))),
    };
    eprintln!("{}", state.termination_status);
    let converged = state.get_termination_reason() == Some(&TerminationReason::SolverConverged);
    ask(if converged { 2.0 } else { 3.0 }, &state.best_param.unwrap_or_default(), 0)?;
    Ok(())
}
