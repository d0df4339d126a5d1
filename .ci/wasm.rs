//! What the README says to work on `wasm32-unknown-unknown`.

use argmin::core::{Error, Executor};
use argmin_abls::problem::{FiniteDiff, from_cost};
use argmin_abls::{QuasiNewton, least_squares, prox::NonNegative};

fn main() -> Result<(), Error> {
    let problem = FiniteDiff(from_cost(|x: &Vec<f64>| Ok(x[0].cosh())));
    Executor::new(problem, QuasiNewton::auto(NonNegative))
        .configure(|state| state.param(vec![1.0]))
        .run()?;
    least_squares(|x: &Vec<f64>| [x[0] - 1.0, x[0] - 2.0], vec![0.0]).run()?.standard_errors()?;
    Ok(())
}
