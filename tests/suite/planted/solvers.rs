//! A planted problem in the hands of the solver that was drawn for it.

use super::smooth::{Planted, Shape, Solver};
use super::{BUDGET, Run};
use crate::support::common::V;
use argmin::core::{ArgminFloat, Error, Executor};
use argmin_abls::problem::from_closures;
use argmin_abls::prox::{BoxConstraint, WeightedL1};
use argmin_abls::*;

pub fn narrow<F: ArgminFloat>(x: &[f64]) -> Vec<F> {
    x.iter().map(|&x| F::from_f64(x).unwrap()).collect()
}

pub fn widen<F: ArgminFloat>(x: &[F]) -> V {
    x.iter().map(|x| x.to_f64().unwrap()).collect()
}

/// The ending, the best point and the calls of a solver in an `Executor`.
macro_rules! execute {
    ($problem:expr, $solver:expr, $start:expr) => {{
        let executor = Executor::new($problem, $solver.with_max_evaluations(BUDGET)?);
        let result = executor.configure(|state| state.param($start)).run()?;
        let calls = result.problem.counts.values().sum();
        (Ending::of(&result), result.state.best_param.unwrap(), calls)
    }};
}
pub(super) use execute;

fn solve<F: ArgminFloat>(planted: &Planted) -> Result<(Ending, Vec<F>, u64), Error> {
    let (choices, start) = (planted.choices, narrow::<F>(&planted.start));
    let float = |value: f64| F::from_f64(value).unwrap();
    let cost = |x: &Vec<F>| float(planted.cost(&widen(x)));
    let gradient = |x: &Vec<F>| narrow::<F>(&planted.gradient(&widen(x)));
    let tolerance = choices.tolerance.map(|tolerance| float(tolerance * choices.gain));

    macro_rules! in_one_call {
        ($fit:expr) => {{
            let bounds =
                BoxConstraint::new(narrow::<F>(&planted.lower), narrow::<F>(&planted.upper))?;
            let fit = $fit.bounds(bounds).max_evaluations(BUDGET);
            let found = if let Some(gain) = tolerance { fit.tolerance(gain) } else { fit }.run()?;
            (found.ending, found.param.clone(), found.evaluations())
        }};
    }
    macro_rules! under_l1 {
        ($solver:ident) => {{
            let mut solver = $solver::auto(WeightedL1::new(narrow::<F>(&planted.weights))?);
            if let Some(gain) = tolerance {
                solver = solver.with_tolerance_cost(gain)?;
            }
            execute!(from_closures(|x| Ok(cost(x)), |x| Ok(gradient(x))), solver, start)
        }};
    }
    Ok(match choices.solver {
        Solver::Minimize => {
            let fit = minimize(cost, start);
            let fit = if choices.has_derivatives { fit.gradient(gradient) } else { fit };
            let hessian = |x: &Vec<F>| {
                Vec::from_iter(planted.hessian(&widen(x)).iter().map(|row| narrow::<F>(row)))
            };
            in_one_call!(if choices.has_hessian { fit.hessian(hessian) } else { fit })
        }
        Solver::LeastSquares | Solver::Robust(_) => {
            let residuals = |x: &Vec<F>| narrow::<F>(&planted.residuals(&widen(x), false).0);
            let rows = |x: &Vec<F>| {
                Vec::from_iter(
                    planted.residuals(&widen(x), true).1.iter().map(|row| narrow::<F>(row)),
                )
            };
            let fit = least_squares(residuals, start);
            let fit = match (choices.solver, choices.shape, float(choices.gain.sqrt())) {
                (Solver::LeastSquares, ..) => fit,
                (_, Shape::Huber, scale) => fit.loss(Loss::Huber(scale)),
                (.., scale) => fit.loss(Loss::SoftL1(scale)),
            };
            in_one_call!(if choices.has_derivatives { fit.jacobian(rows) } else { fit })
        }
        Solver::QuasiNewton => under_l1!(QuasiNewton),
        Solver::Fista => under_l1!(Fista),
        Solver::ProximalGradient => under_l1!(ProximalGradient),
    })
}

pub fn run<F: ArgminFloat>(planted: Planted) -> Run {
    let solved = solve::<F>(&planted).map_err(|error| error.to_string());
    let gap = solved.as_ref().map_or(f64::NAN, |(_, best, _)| planted.gap(&widen(best)));
    Run {
        description: format!("{:?}", planted.choices),
        excess: gap / planted.margin,
        calls: solved.as_ref().map_or(0, |solved| solved.2),
        ending: solved.map(|solved| solved.0),
        is_first_order: matches!(planted.choices.solver, Solver::Fista | Solver::ProximalGradient),
    }
}
