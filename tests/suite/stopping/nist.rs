//! Whole runs on the 27 nonlinear regressions of NIST's Statistical Reference Datasets.

use crate::support::common::*;
use crate::support::dual::Squares;
use crate::support::fits::{BUDGET, Fit, WholeRun, tally};
use crate::support::nist_data::{Regression, regressions};
use argmin::core::Error;
use argmin::core::TerminationReason::SolverConverged;
use argmin::core::TerminationStatus::Terminated;
use argmin::core::{CostFunction, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use argmin_abls::problem::from_closures;
use argmin_abls::prox::NoPenalty;
use argmin_abls::{
    AdaptiveBacktracking, AdaptiveLineSearch, Criterion, Ending, LevenbergMarquardt,
};

fn as_fit(regression: Regression) -> Fit {
    let Regression { name, start, good_cost, .. } = regression.clone();
    Fit::of_squares(
        name,
        Squares::new(move |b| regression.residuals(b).collect()),
        start,
        good_cost,
    )
}

fn fits() -> Vec<Fit> {
    regressions(&data_file("nist")).into_iter().map(as_fit).collect()
}

fn in_other_units(draw: u64) -> impl Iterator<Item = Fit> {
    fits().into_iter().zip(100 * draw..).map(|(fit, seed)| fit.in_other_units(seed))
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn quasi_newton_finds_the_certified_sums() -> Result<(), Error> {
    let tally = tally("NIST", fits(), Fit::by_quasi_newton)?;
    tally.assert_right_but(&["MGH09 1"], 140.0);
    Ok(())
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn it_does_so_in_other_units() -> Result<(), Error> {
    // From its first start, MGH17 can stall in a curved valley to infinity, or converge where its two rates are equal.
    for draw in 0..5 {
        let mut tally = tally("NIST in other units", in_other_units(draw), Fit::by_quasi_newton)?;
        if tally.wrong.iter().any(|name| name.starts_with("MGH17 1")) {
            tally.falsely_converged = tally.falsely_converged.saturating_sub(1);
        }
        tally.assert_right_but(&["MGH09 1", "MGH17 1"], 140.0);
    }
    Ok(())
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn a_hessian_saves_a_quarter_of_the_calls() -> Result<(), Error> {
    let tally = tally("with a Hessian", fits(), Fit::by_newton)?;
    assert!(tally.right >= 53 && tally.calls <= 75.0, "{tally:?}");
    Ok(())
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn least_squares_finds_them_in_any_units() -> Result<(), Error> {
    let own = tally("least_squares", fits(), Fit::by_least_squares)?;
    assert!(own.right == 54 && own.calls <= 29.0);
    for draw in 0..5 {
        let other = tally("in other units", in_other_units(draw), Fit::by_least_squares)?;
        other.assert_right_but(&[], 31.0);
    }
    Ok(())
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn least_squares_finds_them_without_a_jacobian() -> Result<(), Error> {
    for fits in [fits(), in_other_units(0).collect(), in_other_units(1).collect()] {
        let tally = tally("no Jacobian", fits, Fit::by_least_squares_without_jacobian)?;
        tally.assert_right_but(&[], 72.0);
    }
    Ok(())
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn minimize_finds_them_without_a_gradient() -> Result<(), Error> {
    for fits in [fits(), in_other_units(0).collect(), in_other_units(1).collect()] {
        let tally = tally("no gradient", fits, Fit::by_minimize_without_gradient)?;
        tally.assert_right_but(&["Bennett5 1", "MGH09 1", "MGH10 1"], 320.0);
    }
    Ok(())
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn the_standard_errors_are_the_certified_ones() -> Result<(), Error> {
    for has_jacobian in [true, false] {
        let mut right = 0;
        for regression in regressions(&data_file("nist")) {
            let certified = regression.standard_errors.clone();
            let fit = as_fit(regression);
            let errors = fit.least_squares(has_jacobian)?.standard_errors()?;
            let is_near =
                |(error, certified): (&f64, &f64)| (error / certified - 1.0).abs() <= 1e-3;
            match errors.iter().zip(&certified).all(is_near) {
                true => right += 1,
                // Its residuals are rounding.
                false => assert!(fit.name.starts_with("Lanczos1"), "{}: {errors:?}", fit.name),
            }
        }
        println!("Jacobian {has_jacobian}: {right} within 0.1 %");
    }
    Ok(())
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn the_adaptive_factor_serves_levenberg_marquardt_as_well_as_a_constant_one() -> Result<(), Error> {
    let calls = |title: &str, solver: LevenbergMarquardt<V, _, _, f64>| {
        let method = |fit: &Fit| {
            let result = Executor::new(fit.squares.clone().unwrap(), solver.clone())
                .configure(|state| state.param(fit.start.clone()).counting(true))
                .run()?;
            let (ending, state) = (Ending::of(&result), result.state);
            let calls = state.counts.values().sum::<u64>() as usize;
            Ok(WholeRun { ending, best: state.best_param.unwrap(), cost: state.best_cost, calls })
        };
        tally(title, fits(), method)
    };
    let adaptive = calls("adaptive", LevenbergMarquardt::auto(NoPenalty))?;
    for rho in [0.5, 0.25, 0.1] {
        let search = AdaptiveBacktracking::auto().rho(rho)?.regular();
        let constant =
            calls(&format!("constant {rho}"), LevenbergMarquardt::new(NoPenalty, search))?;
        assert!(adaptive.right >= constant.right && adaptive.calls <= 1.05 * constant.calls);
    }
    Ok(())
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn the_swap_in_lbfgs_finds_more_of_them_than_more_thuente() -> Result<(), Error> {
    macro_rules! right {
        ($title:expr, $search:expr) => {{
            let method = |fit: &Fit| {
                let problem = fit.problem.fresh();
                let calls = || problem.counts().0 + problem.counts().1;
                // More–Thuente may never end.
                let cost = |x: &V| match calls() as u64 {
                    ..BUDGET => problem.cost(x),
                    _ => Err(Error::msg("the budget is spent")),
                };
                let limited = from_closures(cost, |x| problem.gradient(x));
                let state = run(&limited, LBFGS::new($search, 7), &fit.start, u64::MAX)?;
                let ending = match state.termination_status {
                    Terminated(SolverConverged) => Ending::Converged(Criterion::GradientNorm),
                    _ => Ending::Other,
                };
                Ok(WholeRun { ending, best: Vec::new(), cost: state.best_cost, calls: calls() })
            };
            tally($title, fits(), method)?.right
        }};
    }
    let theirs = right!("More-Thuente", MoreThuenteLineSearch::new());
    let ours = right!("AdaptiveLineSearch", AdaptiveLineSearch::new());
    let wolfe = right!("with_wolfe", AdaptiveLineSearch::new().with_wolfe());
    assert!(ours.min(wolfe) >= 2 * theirs);
    Ok(())
}
