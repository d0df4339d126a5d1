//! Patterns and triplets that are wrong, or untidy.

use crate::large::Curves;
use crate::{V, assert_close, assert_refused};
use argmin::core::Error;
use argmin_abls::least_squares;

#[test]
fn an_index_out_of_range_is_named() {
    let fit = || least_squares(|x: &V| [x[0] - 1.0, x[1] - 2.0, x[1]], vec![0.0; 2]);
    assert_refused(fit().sparsity([(0, 0), (3, 1)]).run(), "row 3, column 1");
    assert_refused(fit().sparse_jacobian(|_: &V| [(1, 2, 1.0)]).run(), "row 1, column 2");
}

#[test]
fn a_missing_entry_is_named() {
    let curves = &Curves::new(30);
    let fit = || least_squares(|x: &V| curves.residuals(x), curves.start());
    // Of each kind of parameter, near the top of a peak.
    for missing in [(16, 0), (423, 1), (820, 62), (1176, 90), (19, 4)] {
        let named = format!("misses the entry at row {}, column {}", missing.0, missing.1);
        let pattern = curves.pattern().filter(|&entry| entry != missing);
        assert_refused(fit().sparsity(pattern).run(), &named);
        let triplets =
            move |x: &V| curves.triplets(x).into_iter().filter(move |e| (e.0, e.1) != missing);
        assert_refused(fit().sparse_jacobian(triplets).run(), &named);
    }
    assert_refused(fit().sparsity(curves.pattern().filter(|e| e.1 != 1)).run(), "column 1:");
    assert_refused(fit().sparsity([]).run(), "misses the entry");
}

#[test]
fn repeated_triplets_are_summed_and_zeros_may_come_and_go() -> Result<(), Error> {
    let curves = Curves::new(5);
    let fit = || least_squares(|x: &V| curves.residuals(x), curves.start());
    let untidy = |x: &V| {
        let halves = curves.triplets(x).into_iter().map(|(row, at, value)| (row, at, 0.5 * value));
        let halves = halves.filter(|entry| entry.2.abs() > 1e-7);
        halves.clone().chain(halves.rev())
    };
    let found = fit().sparse_jacobian(untidy).run()?;
    assert!(found.converged());
    assert_close(&found.standard_errors()?, &fit().run()?.standard_errors()?, 1e-3);
    Ok(())
}

#[test]
fn a_hinge_at_its_corner_needs_no_entry() -> Result<(), Error> {
    let residuals = |x: &V| [x[0] - 1.0, x[0] - 3.0, x[1], x[1].max(0.0)];
    let triplets = |_: &V| [(0, 0, 1.0), (1, 0, 1.0), (2, 1, 1.0)];
    let found = least_squares(residuals, vec![0.0; 2]).sparse_jacobian(triplets).run()?;
    assert_close(&found.param, &[2.0, 0.0], 1e-9);
    Ok(())
}

#[test]
fn the_error_of_a_closure_is_passed_on() {
    let failing = |_: &V| Err::<Vec<(usize, usize, f64)>, _>(Error::msg("no slopes today"));
    let fit = least_squares(|x: &V| [x[0] - 1.0], vec![0.0]).sparse_jacobian(failing);
    assert_refused(fit.run(), "no slopes today");
}

#[test]
fn a_residual_that_has_a_million_parameters_is_refused() {
    let count = 1_000_000;
    let fit = least_squares(|x: &V| [x.iter().sum::<f64>() - 1.0], vec![0.0; count]);
    let named = "residual 0 depends on 1000000 parameters";
    assert_refused(fit.sparse_jacobian(|_: &V| (0..count).map(|at| (0, at, 1.0))).run(), named);
    let fit = least_squares(|x: &V| [x.iter().sum::<f64>() - 1.0], vec![0.0; count]);
    assert_refused(fit.sparsity((0..count).map(|at| (0, at))).run(), named);
}

#[test]
fn an_error_that_begins_during_the_check_is_passed_on() -> Result<(), Error> {
    let (curves, calls) = (Curves::new(5), std::cell::Cell::new(0));
    let fit = |last: u64| {
        calls.set(0);
        let residuals = |x: &V| {
            calls.set(calls.get() + 1);
            if calls.get() > last {
                Err(Error::msg("the disk is gone"))
            } else {
                Ok(curves.residuals(x))
            }
        };
        least_squares(residuals, curves.start())
            .sparsity(curves.pattern())
            .run()
            .map(|found| found.cost_calls)
    };
    let all = fit(u64::MAX)?;
    assert_refused(fit(all - 1), "the disk is gone");
    assert_refused(fit(all - 2), "the disk is gone");
    Ok(())
}

#[test]
fn an_outlier_does_not_hide_a_missing_entry() {
    let fit =
        least_squares(|x: &V| [1.0, 1.00001, 0.99999, 1.00002, 4.0].map(|y| x[0] - y), vec![0.0]);
    let fit = fit.loss(argmin_abls::Loss::Huber(2e-5)).sparsity((1..5).map(|row| (row, 0)));
    assert_refused(fit.run(), "row 0, column 0");
}
