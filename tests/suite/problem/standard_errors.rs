//! Standard errors and covariances, beside their closed forms.

use crate::support::common::*;
use crate::support::dual::{Dual, Squares, differentiated};
use crate::support::physical::normal;
use argmin::core::Error;
use argmin_abls::prox::BoxConstraint;
use argmin_abls::*;
use rand::SeedableRng;
use rand::rngs::StdRng;

const INF: f64 = f64::INFINITY;

fn samples(count: usize, mean: f64, deviation: f64) -> V {
    let random = &mut StdRng::seed_from_u64(1);
    (0..count).map(|_| mean + deviation * normal(random)).collect()
}

/// The run with the gradient, and the run without.
fn both<'a>(
    problem: &'a Recorded,
    start: &[f64],
    lower: &[f64],
) -> Result<[Minimum<'a, V, f64>; 2], Error> {
    let bounds = BoxConstraint::new(lower, vec![INF; lower.len()])?;
    let fit = || minimize(|x: &V| (problem.f)(x), start.to_vec()).bounds(bounds.clone());
    Ok([fit().gradient(|x: &V| (problem.g)(x)).run()?, fit().run()?])
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], share: f64) {
    let is_close = |(a, b): (&f64, &f64)| (a - b).abs() <= share * b.abs();
    assert!(found.iter().zip(expected).all(is_close), "{found:?} is not {expected:?}");
}

#[test]
fn a_normal_sample_has_its_textbook_errors_in_any_units() -> Result<(), Error> {
    for (count, mean, spread) in
        [(50, 5.0, 2.0), (1000, 2e-9, 3e-10), (20_000, 0.0, 4e6), (30, 1e6, 1.0)]
    {
        let data = samples(count, mean, spread);
        let count = count as f64;
        let centre = data.iter().sum::<f64>() / count;
        let deviation = (data.iter().map(|y| (y - centre).powi(2)).sum::<f64>() / count).sqrt();
        let problem = differentiated(move |p| {
            data.iter().map(|&y| p[1].ln() + 0.5 * ((y - p[0]) / p[1]).squared()).sum()
        });
        for found in both(&problem, &[mean + spread, 1.5 * spread], &[-INF, 0.0])? {
            let expected = [deviation / count.sqrt(), deviation / (2.0 * count).sqrt()];
            assert_close(&found.standard_errors()?, &expected, 1e-3);
            assert!(found.covariance()?[0][1].abs() < 1e-3 * expected[0] * expected[1]);
        }
    }
    Ok(())
}

#[test]
fn a_binomial_share_has_its_textbook_error_even_beside_a_bound() -> Result<(), Error> {
    for (hits, trials) in [(30.0, 100.0), (1.0, 1e6), (999.0, 1000.0)] {
        let likelihood = |p: &V| -hits * p[0].ln() - (trials - hits) * (-p[0]).ln_1p();
        let found =
            minimize(likelihood, vec![0.5]).bounds(BoxConstraint::uniform(0.0, 1.0)?).run()?;
        let share: f64 = hits / trials;
        assert_close(&found.standard_errors()?, &[(share * (1.0 - share) / trials).sqrt()], 1e-3);
    }
    Ok(())
}

#[test]
fn a_line_over_years_has_the_covariance_of_linear_regression() -> Result<(), Error> {
    // The two estimates have a correlation of −0.99999.
    let years = V::from_iter((2000..2020).map(f64::from));
    let points = Vec::from_iter(years.iter().copied().zip(samples(20, 14.0, 0.3)));
    let spread: f64 = years.iter().map(|t| (t - 2009.5).powi(2)).sum();
    let inverse =
        [0.05 + 2009.5f64.powi(2) / spread, -2009.5 / spread, -2009.5 / spread, 1.0 / spread];

    let residuals = |p: &V| V::from_iter(points.iter().map(|(t, y)| p[0] + p[1] * t - y));
    let found = least_squares(residuals, vec![0.0, 0.0]).run()?;
    let variance = found.cost / 18.0;
    assert_close(&found.covariance()?.concat(), &inverse.map(|entry| variance * entry), 1e-6);

    let again = points.clone();
    let problem = differentiated(move |p| {
        again.iter().map(|&(t, y)| 0.5 * ((p[0] + p[1] * t - y) / 0.3).squared()).sum::<Dual>()
    });
    for found in both(&problem, &[0.0, 0.0], &[-INF; 2])? {
        assert_close(&found.covariance()?.concat(), &inverse.map(|entry| 0.09 * entry), 1e-4);
    }
    Ok(())
}

#[test]
fn a_parameter_on_a_bound_has_no_error_and_the_others_take_it_as_fixed() -> Result<(), Error> {
    let problem =
        differentiated(|p| 2.0 * (p[0] + 1.0).squared() + 8.0 * (p[1] - p[0] - 2.0).squared());
    for found in both(&problem, &[1.0, 1.0], &[0.0; 2])? {
        assert_eq!(found.uncertainties()?[0], Uncertainty::OnBound);
        let errors = found.standard_errors()?;
        assert!(errors[0].is_nan() && (errors[1] - 0.25).abs() < 1e-6);
        assert!(found.to_string().contains("on a bound"));
    }

    let residuals = |p: &V| [1.0, 2.0, 6.0].map(|y| p[0] + p[1] - y);
    let fixed = BoxConstraint::new([1.0, -INF], [1.0, INF])?;
    let errors = least_squares(residuals, vec![0.0; 2]).bounds(fixed).run()?.standard_errors()?;
    assert!(errors[0].is_nan() && (errors[1] - (7.0f64 / 3.0).sqrt()).abs() < 1e-8);
    Ok(())
}

#[test]
fn parameters_that_the_data_does_not_determine_are_named() -> Result<(), Error> {
    let points = Vec::from_iter((0..30).map(f64::from).zip(samples(30, 0.0, 0.1)));
    // Only a sum or a product of the first two counts, and the last has no effect.
    let combinations: [fn(Dual, Dual) -> Dual; 2] = [|a, b| a + 1e3 * b, |a, b| a * b];
    for combine in combinations {
        let points = points.clone();
        let squares = Squares::new(move |p| {
            let model = |t: f64| combine(p[0], p[1]) * (-p[2] * t).exp();
            points
                .iter()
                .map(|&(t, noise)| (model(t) - 5.0 * (-0.1 * t).exp() - noise) / 0.1)
                .collect()
        });
        let (start, likelihood) = ([1.0, 2e-3, 0.2, 7.0], squares.sum());
        let fit = || least_squares(|p: &V| squares.residuals(p), start.to_vec());
        let fits = [fit().jacobian(|p: &V| squares.rows(p)).run()?, fit().run()?];
        for found in fits.into_iter().chain(both(&likelihood, &start, &[-INF; 4])?) {
            let errors = found.standard_errors()?;
            println!("{found}");
            assert_eq!([errors[0], errors[1], errors[3]], [INF; 3]);
            assert!(1e-3 < errors[2] && errors[2] < 3e-3);
            assert!(found.to_string().contains("not determined"));
        }
    }
    Ok(())
}

#[test]
fn a_fit_with_no_degree_of_freedom_has_no_errors() -> Result<(), Error> {
    let found = least_squares(|p: &V| [p[0] - 1.0, p[0] * p[1] - 6.0], vec![2.0, 2.0]).run()?;
    assert_eq!(found.uncertainties()?, [Uncertainty::Undetermined; 2]);
    Ok(())
}

#[test]
fn a_run_that_has_not_arrived_has_no_errors() -> Result<(), Error> {
    let found = minimize(|x: &V| x[0].cosh(), vec![9.0]).max_evaluations(6).run()?;
    assert_refused(found.standard_errors(), "the limit on evaluations");
    Ok(())
}

#[test]
fn a_narrow_line_far_from_0_has_the_same_errors_without_derivatives() -> Result<(), Error> {
    const CENTRE: f64 = 9_192_631_770.0;
    for width in [4500.0, 450.0, 45.0, 4.5] {
        let line = |p: &[Dual], hertz: f64| p[0] / (1.0 + ((hertz - p[1]) / p[2]).squared());
        let truth = [3e-12, CENTRE, width].map(Dual::from);
        let places = (-40..40).map(|at| CENTRE + 0.1 * width * f64::from(at));
        let points = places.zip(samples(80, 0.0, 5e-14));
        let points =
            Vec::from_iter(points.map(|(hertz, noise)| (hertz, line(&truth, hertz).0 + noise)));
        let squares = Squares::new(move |p| points.iter().map(|&(f, y)| line(p, f) - y).collect());

        let start = vec![2e-12, CENTRE + 0.3 * width, 1.4 * width];
        let fit = || least_squares(|p: &V| squares.residuals(p), start.clone());
        let exact = fit().jacobian(|p: &V| squares.rows(p)).run()?;
        assert_close(&fit().run()?.standard_errors()?, &exact.standard_errors()?, 1e-3);
        let (sum, variance) = (squares.sum(), exact.cost / 77.0);
        let found = minimize(|p: &V| 0.5 * (sum.f)(p) / variance, start.clone()).run()?;
        assert_close(&found.standard_errors()?, &exact.standard_errors()?, 2e-2);
    }
    Ok(())
}

#[test]
fn a_derivative_that_lacks_a_factor_does_not_scale_the_errors() -> Result<(), Error> {
    let fit = least_squares(|p: &V| [1.0, 2.0, 6.0].map(|y| p[0] - y), vec![3.0]);
    let found = fit.jacobian(|_| vec![[0.5]; 3]).run()?;
    assert_close(&found.standard_errors()?, &[(7.0f64 / 3.0).sqrt()], 1e-6);

    let fit = minimize(|p: &V| 1.0 + 2.0 * (p[0] - 3.0).powi(2), vec![3.0]);
    let found = fit.gradient(|p| vec![8.0 * (p[0] - 3.0)]).run()?;
    assert_close(&found.standard_errors()?, &[0.5], 1e-6);
    Ok(())
}
