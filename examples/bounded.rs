//! A maximum-likelihood fit with bounds, on a problem of your own.

use argmin::core::{Error, Executor};
use argmin_abls::QuasiNewton;
use argmin_abls::problem::{check_gradient, from_joint};
use argmin_abls::prox::BoxConstraint;
use std::io::Write;

/// Made-up lifetimes in hours: a few early failures, and then wear.
const HOURS: [f64; 12] = [0.4, 0.9, 1.3, 2.1, 2.8, 35.0, 48.0, 77.0, 90.0, 140.0, 210.0, 330.0];

fn main() -> Result<(), Error> {
    // A share of the parts fails at a fast rate, and the rest at a slow one.
    let likelihood = from_joint(|x: &Vec<f64>| {
        let share = x[0];
        let fast = x[1];
        let slow = x[2];
        let mut cost = 0.0;
        let mut gradient = vec![0.0; 3];
        for hours in HOURS {
            let early = (-fast * hours).exp();
            let late = (-slow * hours).exp();
            let density = share * fast * early + (1.0 - share) * slow * late;
            cost -= density.ln();
            gradient[0] -= (fast * early - slow * late) / density;
            gradient[1] -= share * early * (1.0 - fast * hours) / density;
            gradient[2] -= (1.0 - share) * late * (1.0 - slow * hours) / density;
        }
        Ok((cost, gradient))
    });
    let start = vec![0.1, 1.0, 0.1];
    check_gradient(&likelihood, &start)?;

    // Say that at most a quarter can be early failures. Rates are positive.
    let bounds = BoxConstraint::new([0.0, 1e-9, 1e-9], [0.25, f64::INFINITY, f64::INFINITY])?;
    let result = Executor::new(likelihood, QuasiNewton::auto(bounds))
        .configure(|state| state.param(start))
        .run()?;

    let status = result.state.termination_status;
    let best = result.state.best_param.unwrap_or_default();
    let _ = writeln!(std::io::stdout(), "{status}: share and rates {best:.5?}");
    Ok(())
}
