//! The errors of quantities that follow from the parameters.

use crate::support::common::*;
use argmin::core::Error;
use argmin_abls::prox::BoxConstraint;
use argmin_abls::*;
use std::cell::Cell;

const INF: f64 = f64::INFINITY;
/// The slope's standard error in `line`, by the textbook's formula.
const SLOPE_ERROR: f64 = 0.059_722;

fn line() -> Result<Minimum<'static, V, f64>, Error> {
    let points = [(0.0, 0.1), (1.0, 0.9), (2.0, 2.2), (3.0, 2.8), (4.0, 4.1)];
    least_squares(move |x: &V| points.map(|(t, y)| x[0] + x[1] * t - y), vec![0.0; 2]).run()
}

#[test]
fn beside_a_large_constant_an_error_is_right_or_refused() -> Result<(), Error> {
    let found = line()?;
    for constant in [0.0, 1e3, 1e7, 1e9, 1e11, 1.7e12, 1e13, 1e14] {
        for function in [|c: f64, slope: f64| c + slope, |c: f64, slope: f64| (c + slope) - c] {
            match found.propagate(|x: &V| [function(constant, x[1])]) {
                Ok(band) => {
                    assert!((band[0].1 / SLOPE_ERROR - 1.0).abs() < 0.03, "{constant:e}: {band:?}")
                }
                refused if constant > 1e11 => assert_refused(refused, "large constant"),
                Err(error) => panic!("{constant:e}: {error}"),
            }
        }
    }
    Ok(())
}

#[test]
fn a_value_without_a_slope_has_no_error_to_first_order() -> Result<(), Error> {
    let found = line()?;
    let off = |x: &V| x[1] - found.param[1];
    let band = found.propagate(|x: &V| {
        [7.0, off(x).powi(2), 1.0 + off(x).powi(2), off(x).powi(3), off(x).cos()]
    })?;
    assert!(band.iter().all(|&(_, error)| error < 1e-8), "{band:?}");
    assert_refused(found.propagate(|x: &V| [off(x).cbrt()]), "may not be smooth");
    Ok(())
}

#[test]
fn a_function_may_fail_a_standard_error_away() -> Result<(), Error> {
    let found = line()?;
    let guarded = |x: &V| if x[1] > 1.0 { Err(Error::msg("too steep")) } else { Ok([2.0 * x[1]]) };
    assert!((found.propagate(guarded)?[0].1 / (2.0 * SLOPE_ERROR) - 1.0).abs() < 1e-4);
    Ok(())
}

#[test]
fn whatever_depends_on_a_parameter_without_effect_is_undetermined() -> Result<(), Error> {
    let residuals = |x: &V| [x[0] - 1.0, x[2] - 2.0, x[0] + x[2] - 4.0, x[0] - x[2]];
    let likelihood = |x: &V| residuals(x).iter().map(|r| 0.5 * r * r).sum::<f64>();
    for start in [0.0, 1e-12, 5.0] {
        let start = vec![0.0, start, 0.0];
        for found in
            [least_squares(residuals, start.clone()).run()?, minimize(likelihood, start).run()?]
        {
            let band = found.propagate(|x: &V| [x[0] + x[1], x[0] + 1e-6 * x[1], x[0] + x[2]])?;
            assert!(band[0].1 == INF && band[1].1 == INF && band[2].1 < 1.0, "{band:?} of {found}");
        }
    }
    Ok(())
}

#[test]
fn bounds_do_not_determine_a_flat_direction() -> Result<(), Error> {
    let residuals = |x: &V| [x[0] - x[1] - 0.5, x[1] - x[0] + 0.1, x[0] - x[1] - 0.3];
    let likelihood = |x: &V| residuals(x).iter().map(|r| 0.5 * r * r).sum::<f64>();
    for start in [[0.5, 0.0], [0.3, 0.0], [0.0, 0.0], [1.0, 0.7], [0.301, 0.001], [0.5, 0.5]] {
        let bounds = || BoxConstraint::uniform(0.0, 1.0);
        let squares =
            least_squares(residuals, start.to_vec()).absolute_errors().bounds(bounds()?).run()?;
        for found in [squares, minimize(likelihood, start.to_vec()).bounds(bounds()?).run()?] {
            assert_eq!(found.standard_errors()?, [INF; 2], "{start:?}");
            let band = found.propagate(|x: &V| [x[0], x[1], x[0] - x[1]])?;
            assert!(band[0].1 == INF && band[1].1 == INF, "{start:?}: {band:?}");
            assert!((band[2].1 * 3f64.sqrt() - 1.0).abs() < 1e-3, "{start:?}: {band:?}");
        }
    }
    Ok(())
}

#[test]
fn a_value_of_few_parameters_takes_few_calls() -> Result<(), Error> {
    let residuals =
        |x: &V| V::from_iter(x.iter().zip(1..).map(|(x, at)| (x - 1.0) / f64::from(at)));
    let found = least_squares(residuals, vec![0.0; 500]).absolute_errors().run()?;
    let calls = Cell::new(0);
    let band = found.propagate(|x: &V| {
        calls.set(calls.get() + 1);
        [x[299] - x[399]]
    })?;
    assert!((band[0].1 - 500.0).abs() < 1e-3 && calls.get() < 300, "{band:?} in {}", calls.get());
    Ok(())
}
