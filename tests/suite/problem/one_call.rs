//! `minimize` and `least_squares`: what they take, and what their result holds.

use crate::solver::levenberg_marquardt::rosenbrock as valley;
use crate::support::common::*;
use argmin::core::Error;
use argmin::core::observers::{Observe, ObserverMode};
use argmin_abls::prox::BoxConstraint;
use argmin_abls::*;
use argmin_testfunctions::{rosenbrock, rosenbrock_derivative};
use nalgebra::{DMatrix, DVector, Vector2};
use std::cell::RefCell;
use std::sync::{Arc, Mutex};

const START: [f64; 2] = [-1.2, 1.0];

#[track_caller]
fn assert_solved<P: Vector<f64>>(found: Minimum<P, f64>) {
    let x = V::from_iter(found.param.entries().copied());
    assert!(found.converged() && distance(&x, &[1.0; 2]) < 1e-6, "{found}");
}

#[test]
fn closures_may_return_values_results_or_both_cost_and_gradient() -> Result<(), Error> {
    let start = || START.to_vec();
    assert_solved(minimize(|x: &V| rosenbrock(x), start()).run()?);
    assert_solved(minimize(|x| Ok(rosenbrock(x)), start()).run()?);
    assert_solved(
        minimize(|x| rosenbrock(x), start()).gradient(|x| rosenbrock_derivative(x)).run()?,
    );
    let fallible = minimize(|x: &V| Ok(rosenbrock(x)), start());
    assert_solved(fallible.gradient(|x: &V| Ok(rosenbrock_derivative(x))).run()?);

    let mut points = Vec::new();
    let joint = |x: &V| {
        assert!(!points.contains(x));
        points.push(x.clone());
        (rosenbrock(x), rosenbrock_derivative(x))
    };
    assert_solved(minimize(joint, start()).run()?);
    assert!(points.len() < 80);

    let valley = valley();
    assert_solved(least_squares(|x: &V| Ok(valley.residuals(x)), start()).run()?);
    let fit = least_squares(|x: &V| valley.residuals(x), start());
    assert_solved(fit.jacobian(|x: &V| Ok(valley.rows(x))).run()?);
    Ok(())
}

#[test]
fn any_vector_type_serves() -> Result<(), Error> {
    assert_solved(minimize(|x: &[f64; 2]| rosenbrock(x), START).run()?);
    assert_solved(minimize(|x: &Vector2<f64>| rosenbrock(x.as_slice()), START.into()).run()?);
    let residuals = |x: &DVector<f64>| DVector::from_vec(valley().residuals(x.as_slice()));
    let jacobian =
        |x: &DVector<f64>| DMatrix::from_row_slice(2, 2, &[-20.0 * x[0], 10.0, -1.0, 0.0]);
    assert_solved(
        least_squares(residuals, DVector::from_row_slice(&START)).jacobian(jacobian).run()?,
    );

    #[cfg(feature = "zoo")]
    {
        use argmin_abls::ndarray::{Array1, array};
        let residuals = |x: &Array1<f64>| array![10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]];
        let jacobian = |x: &Array1<f64>| array![[-20.0 * x[0], 10.0], [-1.0, 0.0]];
        assert_solved(least_squares(residuals, array![-1.2, 1.0]).jacobian(jacobian).run()?);
        assert_solved(minimize(|x| residuals(x).pow2().sum(), array![-1.2, 1.0]).run()?);
    }
    Ok(())
}

#[test]
fn single_precision_gives_the_fit_and_its_errors() -> Result<(), Error> {
    let points = [(0.0, 5.1), (1e-3, 3.0), (2e-3, 1.9), (3e-3, 1.1), (4e-3, 0.7_f32)];
    let residuals = |x: &Vec<f32>| points.map(|(t, y)| x[0] * (-t / x[1]).exp() - y);
    let wide = |x: &V| points.map(|(t, y)| x[0] * (-f64::from(t) / x[1]).exp() - f64::from(y));
    let reference = least_squares(wide, vec![1.0, 1e-3]).run()?;
    let variance = reference.cost as f32 / 3.0;
    let likelihood =
        |x: &Vec<f32>| residuals(x).iter().map(|r| 0.5 * r * r / variance).sum::<f32>();

    let start = vec![1.0, 1e-3];
    for found in
        [least_squares(residuals, start.clone()).run()?, minimize(likelihood, start).run()?]
    {
        assert!(found.converged(), "{found}");
        for at in 0..2 {
            let (value, error) = (reference.param[at], reference.standard_errors()?[at]);
            assert!((f64::from(found.param[at]) - value).abs() < 0.05 * error, "{found}");
            assert!(
                (f64::from(found.standard_errors()?[at]) / error - 1.0).abs() < 0.05,
                "{found}"
            );
        }
    }
    Ok(())
}

#[test]
fn every_call_is_counted_and_limited_and_the_best_point_is_kept() -> Result<(), Error> {
    let bounds = BoxConstraint::new(&[-1.2, 0.0][..], &[0.8, 1.0][..])?;
    for limit in (1..60).chain([10_000]) {
        for way in 0..4 {
            let (costs, derivatives) = (RefCell::new(V::new()), RefCell::new(0));
            let residuals = |x: &V| {
                assert!((-1.2..=0.8).contains(&x[0]) && (0.0..=1.0).contains(&x[1]));
                costs.borrow_mut().push(rosenbrock(x));
                valley().residuals(x)
            };
            let cost = |x: &V| residuals(x).iter().map(|r| r * r).sum::<f64>();
            let count = || *derivatives.borrow_mut() += 1;
            let squares = least_squares(residuals, START.to_vec())
                .bounds(bounds.clone())
                .max_evaluations(limit);
            let general =
                minimize(cost, START.to_vec()).bounds(bounds.clone()).max_evaluations(limit);
            let found = match way {
                0 => squares.run()?,
                1 => squares.jacobian(|x: &V| (count(), valley().rows(x)).1).run()?,
                2 => general.run()?,
                _ => general.gradient(|x: &V| (count(), rosenbrock_derivative(x)).1).run()?,
            };
            assert_eq!(found.cost_calls, costs.borrow().len() as u64);
            assert_eq!(found.gradient_calls, *derivatives.borrow());
            let least = costs.take().into_iter().fold(f64::INFINITY, f64::min);
            assert!(
                (found.cost - least).abs() < 1e-12
                    && (rosenbrock(&found.param) - least).abs() < 1e-12
            );
            match found.ending {
                Ending::Limit(Limit::Evaluations) => assert_eq!(found.evaluations(), limit),
                _ => assert!(
                    found.converged() && distance(&found.param, &[0.8, 0.64]) < 1e-6,
                    "{found}"
                ),
            }
            assert!(found.evaluations() <= limit && (limit < 10_000 || found.converged()));
        }
    }
    Ok(())
}

#[test]
fn a_wrong_derivative_is_named_and_loses_nothing() -> Result<(), Error> {
    let cost = |x: &V| rosenbrock(x) + 0.1 * x[0] * x[0];
    let found = minimize(cost, START.to_vec()).gradient(|x| rosenbrock_derivative(x)).run()?;
    assert_eq!(found.ending, Ending::WrongGradient);
    assert!(found.cost < 0.11 && found.cost == cost(&found.param));

    assert_refused(
        minimize(cost, START.to_vec()).gradient(|_| vec![f64::NAN; 2]).run(),
        "not finite",
    );

    let points = [(0.0, 5.1), (1.0, 3.0), (2.0, 1.9), (3.0, 1.1), (4.0, 0.7)];
    let residuals = |x: &V| points.map(|(t, y)| x[0] * (-t * x[1]).exp() - y);
    // The second column lacks its factor of t, or is left out.
    let mistakes: [fn(f64) -> f64; 2] = [|_| -1.0, |_| 0.0];
    for factor in mistakes {
        let row = |x: &V, t: f64| [1.0, factor(t) * x[0]].map(|entry| entry * (-t * x[1]).exp());
        let rows = |x: &V| Vec::from(points.map(|(t, _)| row(x, t)));
        let found = least_squares(residuals, vec![1.0, 1.0]).jacobian(rows).run()?;
        assert_eq!(found.ending, Ending::WrongGradient, "{found}");
    }
    Ok(())
}

#[test]
fn the_other_endings_come_with_their_point() -> Result<(), Error> {
    let found = minimize(|x: &V| (x[0] - 2.0 * x[1]).powi(2) - x[0], vec![1.0; 2]).run()?;
    assert!(found.ending == Ending::Unbounded && found.cost < -1e3, "{found}");
    let found = minimize(|x: &V| 1.0 + (x[0] - 0.3).abs(), vec![2.0]).run()?;
    assert!((found.param[0] - 0.3).abs() < 1e-5, "{found}");
    let found = minimize(|x: &V| 1.0 + (x[0] - 1.0).sqrt(), vec![2.0]).run()?;
    assert!(found.param[0] < 1.0 + 1e-6 && found.evaluations() < 2000, "{found}");
    Ok(())
}

#[test]
fn bad_arguments_and_the_closures_errors_are_errors() -> Result<(), Error> {
    let bowl = |x: &V| x.iter().map(|x| x * x).sum::<f64>();
    let fit = || minimize(bowl, vec![1.0; 2]);
    assert_refused(fit().max_evaluations(0).run(), "at least 1");
    assert_refused(fit().bounds(BoxConstraint::new([0.0], [1.0])?).run(), "entries");
    assert_refused(fit().gradient(|_| vec![1.0]).run(), "the gradient has 1 entries");
    assert_refused(minimize(bowl, vec![]).run(), "no entries");
    assert_refused(minimize(bowl, vec![f64::NAN]).run(), "entry 0");
    assert_refused(minimize(|x: &V| x[0].ln(), vec![-1.0]).run(), "NaN");

    let fit = || least_squares(|x: &V| vec![x[0], x[1], 1.0], vec![1.0; 2]);
    assert_refused(fit().jacobian(|_| vec![vec![1.0; 3]; 2]).run(), "a row for each residual");
    assert_refused(fit().jacobian(|_| vec![vec![1.0; 2]; 2]).run(), "has 2 rows");

    for failing_call in 1..12 {
        let calls = RefCell::new(0);
        let residuals = |x: &V| {
            *calls.borrow_mut() += 1;
            if *calls.borrow() < failing_call {
                Ok(valley().residuals(x))
            } else {
                Err(Error::msg("cancelled"))
            }
        };
        assert_refused(least_squares(residuals, START.to_vec()).run(), "cancelled");
        calls.replace(0);
        let cost = |x: &V| residuals(x).map(|_| rosenbrock(x));
        assert_refused(minimize(cost, START.to_vec()).run(), "cancelled");
    }
    Ok(())
}

#[test]
fn observers_see_each_iteration() -> Result<(), Error> {
    let log = Log::default();
    let fit = minimize(|x: &V| rosenbrock(x), START.to_vec());
    let found = fit.add_observer(log.clone(), ObserverMode::Always).run()?;
    assert_eq!(log.0.lock().unwrap().len() as u64, found.iterations);
    Ok(())
}

#[test]
fn the_result_prints_as_a_table() -> Result<(), Error> {
    let found = least_squares(|x: &V| [1.0, 2.0, 6.0].map(|y| x[0] - y), vec![0.0]).run()?;
    found.standard_errors()?;
    let table = found.to_string();
    assert!(table.starts_with("converged") && table.contains("cost 1.40000000000e1"), "{table}");
    assert!(table.ends_with("0      3.00000000000e0        1.5275e0"), "{table}");
    Ok(())
}

#[test]
fn observers_are_told_of_every_end() {
    struct Ends(Arc<Mutex<Vec<bool>>>);

    impl Observe<State> for Ends {
        fn observe_final(&mut self, state: &State) -> Result<(), Error> {
            self.0.lock().unwrap().push(state.termination_status.terminated());
            Ok(())
        }
    }

    for (calls, is_failure) in [(0, true), (12, true), (usize::MAX, false)] {
        let (ends, mut left) = (Arc::default(), 0..calls);
        let cost =
            |x: &V| left.next().map(|_| rosenbrock(x)).ok_or_else(|| Error::msg("cancelled"));
        let fit = minimize(cost, START.to_vec())
            .add_observer(Ends(Arc::clone(&ends)), ObserverMode::Always);
        assert_eq!(fit.run().is_err_and(|error| error.to_string() == "cancelled"), is_failure);
        assert_eq!(*ends.lock().unwrap(), [true]);
    }
}
