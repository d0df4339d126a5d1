//! Names, single bounds, absolute errors, robust losses, intervals, bands and summaries.

use crate::support::common::*;
use crate::support::dual::Squares;
use crate::support::physical::normal;
use argmin::core::{Error, Executor};
use argmin_abls::one_call::{least_squares_after, minimize_after};
use argmin_abls::problem::Robust;
use argmin_abls::prox::*;
use argmin_abls::*;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::cell::Cell;

const INF: f64 = f64::INFINITY;
/// The level at which an interval reaches one standard error of a normal distribution.
const ONE_SIGMA: f64 = 0.682_689_492_137_085_9;

/// Its mean time is 0, the sum of its squared times is 10, and the best line is 2 + 0.97t.
const LINE: [(f64, f64); 5] = [(-2.0, 0.1), (-1.0, 0.9), (0.0, 2.2), (1.0, 2.8), (2.0, 4.0)];
/// The variance about that line, with 3 degrees of freedom.
const VARIANCE: f64 = 0.091 / 3.0;

fn line(x: &V) -> [f64; 5] {
    LINE.map(|(t, y)| x[0] + x[1] * t - y)
}

#[track_caller]
fn assert_close(found: f64, expected: f64, share: f64) {
    assert!((found - expected).abs() <= share * expected.abs(), "{found} is not {expected}");
}

#[test]
fn single_parameters_can_be_bounded_and_fixed() -> Result<(), Error> {
    let fit = || least_squares(line, vec![1.5, 0.0]);
    assert_eq!(fit().bound(1, -INF, 0.5).run()?.param[1], 0.5);
    let found = fit().fix(0).run()?;
    assert_eq!((found.param[0], found.uncertainties()?[0]), (1.5, Uncertainty::OnBound));
    assert_close(found.param[1], 0.97, 1e-7);
    assert_eq!(found.interval(0, 0.9)?, (1.5, 1.5));

    let bowl = |x: &V| x.iter().map(|x| (x + 1.0).powi(2)).sum::<f64>();
    let found =
        minimize(bowl, vec![1.0; 3]).bound(1, -0.5, 2.0).bounds(NonNegative).fix(2).run()?;
    assert_eq!(found.param, [0.0, -0.5, 1.0]);
    Ok(())
}

#[test]
fn options_that_do_not_fit_are_refused() -> Result<(), Error> {
    let fit = || least_squares(line, vec![1.5, 0.0]);
    assert_refused(fit().fix(2).run(), "no parameter 2");
    assert_refused(fit().bound(1, 2.0, 1.0).run(), "entry 1");
    assert_refused(fit().bound(1, f64::NAN, 1.0).run(), "entry 1");
    assert_refused(fit().bounds(BoxConstraint::new([0.0], [1.0])?).fix(0).run(), "1 bounds");
    assert_refused(fit().names(["a"]).run(), "1 names for 2");
    assert_refused(fit().loss(Loss::Huber(0.0)).run(), "scale of the loss");
    assert_refused(fit().tolerance(-1.0).run(), "tolerance");
    let found = fit().run()?;
    assert_refused(found.interval(2, 0.9), "no parameter 2");
    assert_refused(found.interval(0, 95.0), "the level must be in (0, 1)");
    assert_refused(found.propagate(|x: &V| [x[0], f64::NAN]), "value 1");
    Ok(())
}

#[test]
fn a_tolerance_ends_the_run_sooner() -> Result<(), Error> {
    let fit = || minimize(|x: &V| 1.0 + x[0].powi(4), vec![3.0]);
    let (loose, tight) = (fit().tolerance(1e-3).run()?, fit().run()?);
    assert!(
        loose.converged() && loose.cost < 1.001 && loose.evaluations() < tight.evaluations(),
        "{loose}{tight}"
    );
    Ok(())
}

#[test]
fn absolute_errors_do_not_come_from_the_scatter() -> Result<(), Error> {
    let found =
        least_squares(|x: &V| line(x).map(|r| r / 0.5), vec![0.0; 2]).absolute_errors().run()?;
    assert_close(found.standard_errors()?[0], 0.5 / 5f64.sqrt(), 1e-6);
    // The normal distribution's quantile.
    assert_close(found.interval(1, 0.95)?.1 - 0.97, 1.959_964 * 0.5 / 10f64.sqrt(), 1e-4);
    // They need no degree of freedom, and no scatter.
    let exact = least_squares(|x: &V| [(x[0] - 1.0) / 0.1], vec![0.0]).absolute_errors().run()?;
    assert_close(exact.standard_errors()?[0], 0.1, 1e-6);
    Ok(())
}

#[test]
fn a_line_has_students_intervals_and_the_textbook_band() -> Result<(), Error> {
    let found = least_squares(line, vec![0.0; 2]).run()?;
    // Student's quantile for 3 degrees of freedom.
    let half_width = 3.182_446 * (VARIANCE / 10.0).sqrt();
    let (lower, upper) = found.interval(1, 0.95)?;
    assert_close(0.97 - lower, half_width, 1e-4);
    assert_close(upper - 0.97, half_width, 1e-4);

    let times = [0.0, 1.5, -30.0];
    let band = found.propagate(|x: &V| times.map(|t| x[0] + x[1] * t))?;
    for (t, (value, error)) in times.into_iter().zip(band) {
        assert_close(value, 2.0 + 0.97 * t, 1e-9);
        assert_close(error, (VARIANCE * (0.2 + t * t / 10.0)).sqrt(), 1e-5);
    }
    Ok(())
}

/// Where a `function` that rises from `low` to `high` meets `target`.
fn bisect(function: impl Fn(f64) -> f64, mut low: f64, mut high: f64, target: f64) -> f64 {
    for _ in 0..100 {
        let middle = 0.5 * (low + high);
        *(if function(middle) < target { &mut low } else { &mut high }) = middle;
    }
    low
}

#[test]
fn the_interval_of_a_normal_sample_follows_its_profile() -> Result<(), Error> {
    let data = [4.1, 5.3, 4.8, 6.9, 3.2, 5.5];
    let mean = data.iter().sum::<f64>() / 6.0;
    let variance = data.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / 6.0;
    let likelihood =
        |p: &V| data.iter().map(|y| p[1].ln() + 0.5 * ((y - p[0]) / p[1]).powi(2)).sum::<f64>();
    let found = minimize(likelihood, vec![4.0, 2.0]).bound(1, 0.0, INF).run()?;
    for (level, rise) in [(ONE_SIGMA, 0.5), (0.95, 1.920_729), (0.999, 5.413_783)] {
        // With the deviation fitted again, the cost rises by 3·ln(1 + d²/variance) at a distance d.
        let reach = (variance * f64::exp_m1(rise / 3.0)).sqrt();
        let (lower, upper) = found.interval(0, level)?;
        assert_close(mean - lower, reach, 2e-3);
        assert_close(upper - mean, reach, 2e-3);

        let best = variance.sqrt();
        let profile = |s: f64| 6.0 * (s / best).ln() + 3.0 * (variance / (s * s) - 1.0);
        let (lower, upper) = found.interval(1, level)?;
        assert_close(lower - best, bisect(profile, best, 1e-3, rise) - best, 2e-3);
        assert_close(upper - best, bisect(profile, best, 1e3, rise) - best, 2e-3);
    }
    Ok(())
}

/// MINOS of iminuit 2.33 takes 170 calls for these ends.
#[test]
fn intervals_are_those_of_minos_in_under_twice_its_calls() -> Result<(), Error> {
    let calls = std::cell::Cell::new(0);
    let likelihood = |p: &V| {
        calls.set(calls.get() + 1);
        let residual =
            |t: f64| p[0] * (-t / p[1]).exp() + p[2] - 5.0 * (-t / 2.0).exp() - 0.3 * (t * t).sin();
        (0..12).map(|t| 0.5 * (residual(t.into()) / 0.3).powi(2)).sum::<f64>()
    };
    let found = minimize(likelihood, vec![4.0, 1.5, 0.5]).run()?;
    found.standard_errors()?;
    calls.set(0);
    for (index, (below, above)) in
        [(0.29551, 0.29593), (0.23603, 0.27491), (0.14827, 0.13939)].into_iter().enumerate()
    {
        let (lower, upper) = found.interval(index, ONE_SIGMA)?;
        assert_close(found.param[index] - lower, below, 5e-3);
        assert_close(upper - found.param[index], above, 5e-3);
    }
    assert!(calls.get() <= 2 * 170, "{}", calls.get());
    Ok(())
}

#[test]
fn an_interval_stops_at_a_bound_and_is_infinite_where_the_cost_levels_off() -> Result<(), Error> {
    let bowl = |x: &V| 0.5 * (x[0] - 0.3).powi(2) + 0.5 * (x[1] + 1.0).powi(2);
    let found = minimize(bowl, vec![1.0; 2]).bounds(NonNegative).run()?;
    assert_eq!(found.interval(0, ONE_SIGMA)?.0, 0.0);
    // The second is on its bound, and the cost rises by ½ at √2 − 1.
    let (lower, upper) = found.interval(1, ONE_SIGMA)?;
    assert_eq!(lower, 0.0);
    assert_close(upper, 2f64.sqrt() - 1.0, 2e-3);

    // This rises by 1 at the most as x grows.
    let found = minimize(|x: &V| (1.0 - (2.0 - x[0]).exp()).powi(2), vec![1.0]).run()?;
    let (lower, upper) = found.interval(0, 0.95)?;
    assert_close(2.0 - lower, (1.0 + 1.920_729f64.sqrt()).ln(), 2e-3);
    assert_eq!(upper, INF);

    // So does the edge of the domain.
    let found =
        minimize(|x: &V| if x[0] < 0.0 { f64::NAN } else { 0.5 * (x[0] - 0.3).powi(2) }, vec![1.0])
            .run()?;
    assert!(found.interval(0, 0.95)?.0.abs() < 1e-3);
    Ok(())
}

#[test]
fn what_the_data_does_not_determine_has_no_interval_and_no_band() -> Result<(), Error> {
    let found = least_squares(|x: &V| line(&vec![x[0] + x[2], x[1]]), vec![1.0; 3]).run()?;
    assert_eq!(found.interval(0, 0.95)?, (-INF, INF));
    assert_close(found.interval(1, 0.95)?.1 - 0.97, 3.182_446 * (VARIANCE / 10.0).sqrt(), 1e-3);
    let band = found.propagate(|x: &V| [x[0] + x[2], x[0] - x[2]])?;
    assert_close(band[0].1, (VARIANCE / 5.0).sqrt(), 1e-4);
    assert_eq!(band[1].1, INF);
    Ok(())
}

#[test]
fn an_interval_that_finds_a_lower_minimum_fails() -> Result<(), Error> {
    let wells = |x: &V| (x[0] * x[0] - 1.0).powi(2) * 0.2 + 0.1 * x[0];
    let found = minimize(wells, vec![1.1]).run()?;
    assert!(found.param[0] > 0.0);
    assert_refused(found.interval(0, 0.95), "lower minimum");
    Ok(())
}

#[test]
fn a_closure_can_cancel_the_errors_and_the_intervals() -> Result<(), Error> {
    let calls_left = Cell::new(u32::MAX);
    let residuals = |x: &V| match calls_left.replace(calls_left.get().saturating_sub(1)) {
        0 => Err(Error::msg("cancelled")),
        _ => Ok(line(x)),
    };
    let found = least_squares(residuals, vec![0.0; 2]).run()?;
    for calls in 0..12 {
        calls_left.set(calls);
        assert_refused(found.summary(), "cancelled");
    }
    calls_left.set(u32::MAX);
    found.standard_errors()?;
    calls_left.set(3);
    assert_refused(found.interval(0, 0.9), "cancelled");
    Ok(())
}

/// A decay with three outliers.
fn with_outliers() -> Squares {
    let measured = |i: i32| {
        let t = 0.5 * f64::from(i);
        let outlier = if i % 7 == 3 { 2.0 } else { 0.0 };
        (t, 3.0 * (-0.4 * t).exp() + 0.5 + 0.1 * (2.0 * f64::from(i * i)).sin() + outlier)
    };
    let points = Vec::from_iter((0..20).map(measured));
    Squares::new(move |p| {
        points.iter().map(|&(t, y)| p[0] * (-p[1] * t).exp() + p[2] - y).collect()
    })
}

/// The estimates and twice the cost of SciPy's `least_squares` with `f_scale=0.15`.
#[test]
fn the_robust_estimates_are_scipys() -> Result<(), Error> {
    let expected = [
        (Loss::Huber(0.15), [3.085401, 0.392922, 0.490207], 1.734401104),
        (Loss::SoftL1(0.15), [3.082079, 0.391449, 0.494328], 1.666204249),
        (Loss::Cauchy(0.15), [3.103017, 0.393873, 0.462297], 0.400896645),
    ];
    let (problem, start) = (with_outliers(), vec![2.0, 0.3, 0.0]);
    for (loss, best, cost) in expected {
        let fit = || least_squares(|p: &V| problem.residuals(p), start.clone()).loss(loss);
        for found in [fit().run()?, fit().jacobian(|p: &V| problem.rows(p)).run()?] {
            assert!(found.converged() && distance(&found.param, &best) < 1e-4, "{loss:?}: {found}");
            assert_close(found.cost, cost, 1e-7);
        }
        let state = run(
            &Robust::new(problem.clone(), loss)?,
            LevenbergMarquardt::auto(NoPenalty),
            &start,
            999,
        )?;
        assert_near(&state, &best, 1e-4, "in an executor");
    }
    Ok(())
}

#[test]
fn robust_errors_and_intervals_cover_the_truth_as_often_as_they_say() -> Result<(), Error> {
    const FITS: u64 = 1000;
    let truth = [3.0, 0.4, 0.5];
    let curve = |p: &[f64], t: f64| p[0] * (-p[1] * t).exp() + p[2];
    for loss in [Loss::Huber(0.15), Loss::SoftL1(0.15), Loss::Cauchy(0.15)] {
        for outliers in [0.0, 0.1] {
            let mut covered = [0; 4];
            for seed in 0..FITS {
                let random = &mut StdRng::seed_from_u64(seed);
                let point = |t: f64| {
                    let deviation = if random.random_bool(outliers) { 1.0 } else { 0.1 };
                    (t, curve(&truth, t) + deviation * normal(random))
                };
                let points = Vec::from_iter((0..60).map(|i| f64::from(i) / 6.0).map(point));
                let residuals = |p: &V| V::from_iter(points.iter().map(|&(t, y)| curve(p, t) - y));
                let found = least_squares(residuals, vec![2.5, 0.5, 0.3]).loss(loss).run()?;
                for (at, error) in found.standard_errors()?.into_iter().enumerate() {
                    covered[at] += u32::from((found.param[at] - truth[at]).abs() <= error);
                }
                let (lower, upper) = found.interval(1, ONE_SIGMA)?;
                covered[3] += u32::from((lower..upper).contains(&truth[1]));
            }
            let shares = covered.map(|count| f64::from(count) / FITS as f64);
            println!("{loss:?}, {outliers} outliers: {shares:?}");
            assert!(shares.iter().all(|share| (0.63..=0.73).contains(share)));
        }
    }
    Ok(())
}

#[test]
fn a_summary_is_a_report_that_can_be_kept() -> Result<(), Error> {
    let shifted = |x: &V| LINE.map(|(t, y)| x[0] + x[1] * (t + 1.0) + x[2] - y);
    let fit = least_squares(shifted, vec![0.0; 3]).names(["level", "slope", "extra"]).fix(2);
    let found = fit.run()?;
    assert!(found.to_string().contains("slope") && found.to_string().contains("standard error"));
    let summary = std::thread::spawn({
        let summary = found.summary()?;
        move || summary.clone()
    })
    .join()
    .unwrap();
    assert_eq!(summary.degrees_of_freedom, Some(3));
    assert_close(summary.reduced_chi_squared.unwrap(), VARIANCE, 1e-9);
    assert_close(summary.correlations[0][1].unwrap(), -(1.0f64 / 3.0).sqrt(), 1e-6);

    let report = summary.to_string();
    let expected = "\
degrees of freedom 3, reduced χ² 0.0303333

parameter     value  standard error
level         1.030           0.095  (9.3 %)
slope         0.970           0.055  (5.7 %)
extra      0.000000      on a bound

correlations
level  slope  -0.577";
    assert!(report.starts_with("converged") && report.ends_with(expected), "{report}");
    #[cfg(feature = "serde1")]
    assert_eq!(serde_json::from_str::<Summary>(&serde_json::to_string(&summary)?)?, summary);
    Ok(())
}

#[test]
fn a_fit_whose_errors_fail_has_a_summary_that_says_why() -> Result<(), Error> {
    let summary = least_squares(line, vec![0.0; 2]).max_evaluations(2).run()?.summary()?;
    assert!(summary.errors.as_ref().unwrap_err().contains("limit on evaluations"));
    assert_eq!((summary.names.join(" "), summary.degrees_of_freedom), ("x0 x1".into(), Some(3)));
    assert!(summary.to_string().contains("standard errors need"));
    Ok(())
}

#[test]
fn an_executors_result_leads_to_standard_errors() -> Result<(), Error> {
    let problem = Squares::new(|x| LINE.map(|(t, y)| x[0] + x[1] * t - y).to_vec());
    let bounds = BoxConstraint::new([-INF; 2], [1.5, INF])?;
    let executor = Executor::new(problem.clone(), LevenbergMarquardt::auto(bounds));
    let result = executor.configure(|state| state.param(vec![0.0; 2])).run()?;
    let errors = least_squares_after(result)?.absolute_errors().run()?.standard_errors()?;
    assert!(errors[0].is_nan());
    assert_close(errors[1], 0.1f64.sqrt(), 1e-6);

    let result = Executor::new(problem.sum(), QuasiNewton::auto(L1::new(0.1)?))
        .configure(|state| state.param(vec![0.0; 2]))
        .run()?;
    assert_refused(minimize_after(result), "no penalty");
    Ok(())
}

#[cfg(feature = "nalgebra_v0_34")]
#[test]
fn a_jacobian_may_be_a_matrix_of_the_newer_nalgebra() -> Result<(), Error> {
    let jacobian = |_: &V| nalgebra_0_34::DMatrix::from_fn(5, 2, |i, j| LINE[i].0.powi(j as i32));
    assert_close(least_squares(line, vec![0.0; 2]).jacobian(jacobian).run()?.param[1], 0.97, 1e-9);
    Ok(())
}
