//! The problem adaptors, in argmin's solvers and in ours.

use crate::support::common::*;
use argmin::core::{Error, Executor};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use argmin_abls::problem::*;
use argmin_abls::prox::NoPenalty;
use argmin_abls::*;
use argmin_testfunctions::{rosenbrock, rosenbrock_derivative};
use std::cell::RefCell;
use std::collections::HashSet;

macro_rules! each_kind {
    ($check:ident) => {
        each_solver!($check);
        $check!("gd", SteepestDescent::new(AdaptiveLineSearch::new()));
        $check!("lbfgs", LBFGS::new(AdaptiveLineSearch::new(), 7));
    };
}

#[test]
fn a_joint_closure_is_called_once_for_each_point() -> Result<(), Error> {
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            let points = RefCell::new(HashSet::new());
            let problem = from_joint(|x: &V| {
                assert!(points.borrow_mut().insert(format!("{x:?}")), $name);
                Ok((rosenbrock(x), rosenbrock_derivative(x)))
            });
            assert!(run(&problem, $solver, &[-1.2, 1.0, 0.5], 30)?.best_cost < 10.0, $name);
        };
    }
    each_kind!(check);
    check!("more-thuente", LBFGS::new(MoreThuenteLineSearch::new(), 7));
    Ok(())
}

fn logarithm(x: &V) -> Result<f64, Error> {
    if x[0] > 0.0 { Ok(x[0].ln()) } else { Err(Error::msg("no logarithm")) }
}

#[test]
fn an_error_ends_a_run_unless_it_counts_as_outside() -> Result<(), Error> {
    let barrier = from_joint(|x: &V| {
        Ok((100.0 * (x[0] - logarithm(x)? / 1e3), vec![100.0 * (1.0 - 1e-3 / x[0])]))
    });
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            let plain = run(&barrier, $solver, &[0.5], 5000);
            let message =
                plain.map_or_else(|e| e.to_string(), |s| s.termination_status.to_string());
            assert!(message.contains("no logarithm"), "{}: {message}", $name);
            let wrapped = ErrorsAsOutside::new(barrier.clone());
            assert_near(&run(&wrapped, $solver, &[0.5], 5000)?, &[1e-3], 1e-7, $name);
            assert_refused(run(&wrapped, $solver, &[-1.0], 5), "no logarithm");
        };
    }
    each_kind!(check);
    Ok(())
}

#[test]
fn a_run_that_fails_under_the_wrapper_reports_the_last_error_and_no_other_run_does() {
    let cost = |x: &V| if x[0] >= 1.0 { Ok(x[0]) } else { Err(Error::msg("under the floor")) };
    let edge = ErrorsAsOutside::new(from_closures(cost, |_| Ok(vec![1.0])));
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            let result = run(&edge, $solver, &[1.0], 100);
            let message =
                result.map_or_else(|e| e.to_string(), |s| s.termination_status.to_string());
            assert!(message.contains("last error at a trial point was: under the floor"), $name);
        };
    }
    each_kind!(check);

    run(&edge, Adagrad::auto(), &[1.5], 1).unwrap();
    let reversed = Recorded::scalar(|x| x * x, |x| -x);
    let error = run(&reversed, Adagrad::auto(), &[1.0], 9).unwrap_err();
    assert!(!error.to_string().contains("floor"));
}

#[test]
fn finite_differences_serve_as_the_gradient() -> Result<(), Error> {
    use argmin::core::Gradient;
    let bowl = FiniteDiff(from_cost(|x: &V| Ok((x[0] - 3.0).cosh() + 2.0 * (x[1] + x[0]).powi(2))));
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            let state = run(&bowl, $solver, &[0.0; 2], 5000)?;
            assert_near(&state, &[3.0, -3.0], 1e-5, $name);
            run(&bowl, $solver, &state.best_param.unwrap(), 100)?;
        };
    }
    each_kind!(check);

    let edge = FiniteDiff(from_cost(|x: &V| Ok((x[0] - 1.0).powf(1.5) - x[0])));
    let solver = QuasiNewton::auto(prox::BoxConstraint::uniform(1.0, 5.0)?);
    assert_near(&run(&edge, solver, &[1.0], 100)?, &[13.0 / 9.0], 1e-6, "from the edge");

    let logarithm = FiniteDiff(from_cost(|x: &V| Ok(x[0].ln())));
    for (x, within) in [(1e12, 1e-8), (0.3, 1e-8), (1e-7, 1e-2)] {
        assert!((logarithm.gradient(&vec![x])?[0] * x - 1.0).abs() < within, "{x}");
    }
    let result =
        Executor::new(FiniteDiff(from_cost(|x: &Vec<f32>| Ok(x[0].cosh()))), Adagrad::auto())
            .configure(|state| state.param(vec![2.0]))
            .run()?;
    assert!(result.state.best_param.unwrap()[0].abs() < 1e-3);
    Ok(())
}

#[test]
fn finite_differences_stay_within_the_bounds_that_they_are_given() -> Result<(), Error> {
    use argmin::core::Gradient;
    use argmin_abls::prox::{BoxConstraint, Penalty};
    let bounds = BoxConstraint::new([0.0, -1.0, 2.0, 0.0], [1.0, 4.0, 2.0, 9.0])?;
    let bowl = from_cost(|x: &V| {
        assert_eq!(bounds.value(x), 0.0, "{x:?}");
        Ok(x.iter().zip([3.0, -2.0, 0.0, 1.5]).map(|(x, centre)| (x - centre).cosh()).sum::<f64>())
    });
    let problem = FiniteDiff(bowl).within(bounds.clone());
    let state = run(&problem, QuasiNewton::auto(bounds.clone()), &[0.0, 4.0, 0.0, 0.0], 100)?;
    assert_near(&state, &[1.0, -1.0, 2.0, 1.5], 1e-7, "within");

    // These bounds are nearer to each other than the usual step.
    let narrow = BoxConstraint::new([0.0_f32], [1e-4])?;
    let line = FiniteDiff(from_cost(|x: &Vec<f32>| Ok(3.0 * x[0]))).within(narrow);
    for x in [0.0, 9e-5, 1e-4] {
        assert!((line.gradient(&vec![x])?[0] - 3.0).abs() < 1e-4, "{x}");
    }
    Ok(())
}

#[cfg(feature = "finitediff")]
#[test]
fn the_check_passes_right_gradients_and_names_the_worst_entry_of_a_wrong_one() {
    for seed in 0..300 {
        let landscape = crate::support::landscapes::landscape(seed, f64::EPSILON);
        let problem = |factor: f64| {
            let landscape = &landscape;
            from_joint(move |x: &V| {
                let mut gradient = (landscape.gradient)(x);
                gradient[1] *= factor;
                Ok(((landscape.exact)(x), gradient))
            })
        };
        check_gradient(&problem(1.0), &landscape.start).unwrap();
        for factor in [1.01, -1.0, f64::NAN] {
            assert_refused(check_gradient(&problem(factor), &landscape.start), "entry 1 of");
        }
    }
    let short = from_closures(|x: &V| Ok(x[0] + x[1]), |_| Ok(vec![1.0]));
    assert_refused(check_gradient(&short, &vec![1.0; 2]), "the gradient has 1 entries");
}
