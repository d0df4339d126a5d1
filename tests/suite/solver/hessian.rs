//! Runs with the user's Hessian.

use crate::support::common::*;
use crate::support::fits::{Fit, tally, whole_run};
use crate::support::long_runs::{self, LongRun};
use crate::support::rough::{self, Set};
use crate::support::{physical, second_order};
use argmin::core::{Error, Executor};
use argmin_abls::prox::{ElasticNet, NoPenalty};
use argmin_abls::*;
use nalgebra::DMatrix;
use std::cell::Cell;

fn of_kinds(kinds: &[&str]) -> impl Iterator<Item = LongRun> {
    let is_chosen = |long: &LongRun| kinds.iter().any(|kind| long.name.contains(kind));
    long_runs::with_bounded(0).into_iter().filter(is_chosen).filter(|long| long.start.len() <= 120)
}

#[test]
fn regressions_beams_and_mixtures_take_a_few_dozen_calls() {
    let mut calls = Vec::new();
    for long in of_kinds(&["regression", "beam", "mixture", "bounded"]) {
        let solver = QuasiNewton::auto(long.bounds());
        let plain = whole_run(&long.problem, solver.clone(), &long.start);
        let ours = whole_run(&long.problem, solver.with_hessian(), &long.start);
        println!("{}: {} calls, and {} without the Hessian", long.name, ours.calls, plain.calls);
        assert!(ours.ending.is_converged() && ours.calls < plain.calls, "{}", long.name);
        assert!(ours.cost <= plain.cost + 1e-8 * plain.cost.abs(), "{}", long.name);
        calls.push(ours.calls as f64);
    }
    assert!(geometric_mean(&calls) <= 30.0);
}

#[test]
fn everyday_fits_and_rough_starts_are_no_less_safe() -> Result<(), Error> {
    tally("everyday fits", physical::fits(0), Fit::by_newton)?.assert_right_but(&[], 26.0);
    for (title, fits, calls) in [
        ("lines", rough::lines(Set::HeldOut), 30.0),
        ("yields", rough::yields(Set::HeldOut), 46.0),
        ("decays", rough::decays(Set::HeldOut), 57.0),
    ] {
        tally(title, fits, Fit::by_newton)?.assert_right_but(&[], calls);
    }
    Ok(())
}

#[test]
fn a_penalty_adds_its_own_curvature() -> Result<(), Error> {
    let bowl = Recorded::quadratic(&[1.0, 4.0, 10.0], &[0.2, 1.0, -1.0]);
    let solver = QuasiNewton::auto(ElasticNet::new(0.4, 1.0)?).with_hessian();
    let state = run(&bowl, solver, &[0.1, 3.0, -0.1], 99)?;
    assert_near(&state, &[0.0, 0.72, -9.6 / 11.0], 1e-8, "elastic net");
    assert!(state.best_param.unwrap()[0] == 0.0 && state.counts["hessian_count"] <= 3);
    Ok(())
}

#[test]
fn a_saddle_is_left() {
    let saddle = Recorded::new(|x| x[0] * x[0] + x[1].cos(), |x| vec![2.0 * x[0], -x[1].sin()]);
    let found = whole_run(&saddle, QuasiNewton::auto(NoPenalty).with_hessian(), &[1.0, 0.0]);
    assert!(found.ending.is_converged() && found.cost < -1.0 + 1e-9, "{:?}", found.ending);
}

type Fault = fn(&mut Vec<V>);

#[test]
fn a_wrong_hessian_is_named() -> Result<(), Error> {
    let faults: [(&str, Fault); 7] = [
        ("half of it", |rows| rows.iter_mut().flatten().for_each(|entry| *entry *= 0.5)),
        ("far too large", |rows| rows.iter_mut().flatten().for_each(|entry| *entry *= 1e9)),
        ("its negative", |rows| rows.iter_mut().flatten().for_each(|entry| *entry *= -1.0)),
        ("all 0", |rows| rows.iter_mut().for_each(|row| row.fill(0.0))),
        ("one half alone", |rows| {
            rows.iter_mut().zip(1..).for_each(|(row, at)| row[at..].fill(0.0))
        }),
        ("one sign", |rows| (rows[3][4], rows[4][3]) = (-rows[3][4], -rows[4][3])),
        ("a NaN", |rows| rows[2][2] = f64::NAN),
    ];
    for LongRun { problem, start, name, .. } in of_kinds(&["beam", "logistic"]) {
        let least = whole_run(&problem, QuasiNewton::auto(NoPenalty), &start).cost;
        for (fault, spoil) in faults {
            let hessian = |x: &V| {
                let mut rows = second_order::hessian(&problem, x);
                spoil(&mut rows);
                rows
            };
            let fit = minimize(|x: &V| ((problem.f)(x), (problem.g)(x)), start.clone());
            let found = fit.hessian(hessian).run()?;
            println!("{name}, {fault}: {} calls", found.evaluations());
            assert_eq!(found.ending, Ending::WrongHessian, "{name}, {fault}");
            assert!(found.cost <= least + 1e-6 * least.abs() && found.standard_errors().is_err());
        }
    }
    Ok(())
}

#[test]
fn in_an_executor_that_is_an_error_with_the_best_point() {
    /// 1 + x², with three times its curvature.
    struct Wrong;
    impl argmin::core::CostFunction for Wrong {
        type Param = V;
        type Output = f64;
        fn cost(&self, x: &V) -> Result<f64, Error> {
            Ok(1.0 + x[0] * x[0])
        }
    }
    impl argmin::core::Gradient for Wrong {
        type Param = V;
        type Gradient = V;
        fn gradient(&self, x: &V) -> Result<V, Error> {
            Ok(vec![2.0 * x[0]])
        }
    }
    impl argmin::core::Hessian for Wrong {
        type Param = V;
        type Hessian = DMatrix<f64>;
        fn hessian(&self, _: &V) -> Result<DMatrix<f64>, Error> {
            Ok(DMatrix::repeat(1, 1, 6.0))
        }
    }
    let executor = Executor::new(Wrong, QuasiNewton::auto(NoPenalty).with_hessian());
    let error = executor.configure(|state| state.param(vec![3.0])).run().err().unwrap();
    assert_eq!(Ending::of_error(&error), Some(Ending::WrongHessian));
    assert!(BestPoint::of_error(&error).unwrap().cost < 1.001);
}

#[test]
fn a_hessian_of_the_wrong_shape_or_with_an_error_is_refused() {
    let fit = || minimize(|x: &V| x[0].cosh() + x[1].cosh(), vec![1.0, 2.0]);
    assert_refused(
        fit().hessian(|_: &V| vec![vec![1.0; 2]; 3]).run(),
        "the Hessian has 3 rows, but there are 2",
    );
    assert_refused(
        fit().hessian(|_: &V| vec![vec![1.0; 2], vec![1.0]]).run(),
        "row 1 of the Hessian has 1 entries",
    );
    assert_refused(
        fit().hessian(|_: &V| Err::<Vec<V>, _>(Error::msg("no licence"))).run(),
        "no licence",
    );
}

#[test]
fn each_hessian_counts_against_the_limit() -> Result<(), Error> {
    let (valley, calls) = (Recorded::rosenbrock(), Cell::new(0));
    let counted = || calls.set(calls.get() + 1);
    for limit in 1..12 {
        calls.set(0);
        let found = minimize(|x: &V| (counted(), (valley.f)(x)).1, vec![-1.2, 1.0])
            .gradient(|x: &V| (counted(), (valley.g)(x)).1)
            .hessian(|x: &V| (counted(), second_order::hessian(&valley, x)).1)
            .max_evaluations(limit)
            .run()?;
        assert_eq!((calls.get(), found.evaluations()), (limit, limit));
    }
    Ok(())
}

#[test]
fn the_standard_errors_use_it_if_it_is_right() -> Result<(), Error> {
    let LongRun { problem, start, .. } = of_kinds(&["logistic"]).next().unwrap();
    for factor in [1.0, 1.2] {
        let gradients = Cell::new(0);
        let gradient = |x: &V| {
            gradients.set(gradients.get() + 1);
            (problem.g)(x)
        };
        let exact =
            |x: &V| DMatrix::from_row_iterator(60, 60, second_order::hessian(&problem, x).concat());
        let fit = minimize(|x: &V| (problem.f)(x), start.clone()).gradient(gradient);
        // The test for convergence would name the wrong one.
        let found = fit.hessian(|x: &V| exact(x) * factor).unchecked().run()?;
        gradients.set(0);
        let variances = exact(&found.param).try_inverse().unwrap().diagonal();
        for (error, variance) in found.standard_errors()?.iter().zip(&variances) {
            assert!((error / variance.sqrt() - 1.0).abs() < 1e-4, "{factor}: {error}");
        }
        assert_eq!(gradients.get() <= 5, factor == 1.0, "{}", gradients.get());
    }
    Ok(())
}
