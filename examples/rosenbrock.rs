//! The paper's Rosenbrock experiment, through argmin's own gradient descent.

use argmin::core::{Error, Executor, Solver};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin_abls::ndarray::{Array1, array};
use argmin_abls::zoo::Rosenbrock;
use argmin_abls::{AdaptiveBacktracking, Armijo};
use std::io::Write;

type State = argmin::core::IterState<Array1<f64>, Array1<f64>, (), (), (), f64>;

fn main() -> Result<(), Error> {
    let adaptive = AdaptiveBacktracking::new(Armijo::new(1e-4)?).rho(0.3)?.initial_step(0.1)?;
    report("regular", SteepestDescent::new(adaptive.clone().regular()))?;
    report("adaptive", SteepestDescent::new(adaptive))?;
    report("auto", SteepestDescent::new(AdaptiveBacktracking::auto()))
}

fn report(name: &str, solver: impl Solver<Rosenbrock, State>) -> Result<(), Error> {
    let result = Executor::new(Rosenbrock, solver)
        .configure(|state| state.param(array![0.0, 0.0]).max_iters(1000).target_cost(1e-20))
        .run()?;
    let costs = result.problem.counts["cost_count"];
    let State { iter, best_cost, .. } = result.state;
    let _ = writeln!(
        std::io::stdout(),
        "{name:>8}: loss {best_cost:.2e} after {iter} iterations and {costs} costs"
    );
    Ok(())
}
