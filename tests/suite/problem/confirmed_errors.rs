//! A standard error is right, or the request fails. `--nocapture` prints the tallies.

use crate::stopping::whole_runs::intermediate;
use crate::support::awkward::{self, Awkward, DEVIATION, gauss_newton, with_digits};
use crate::support::common::*;
use crate::support::dual::{Dual, Squares};
use crate::support::landscapes::scatter;
use crate::support::physical::normal;
use crate::support::rough::Set;
use argmin::core::Error;
use argmin_abls::*;
use rand::SeedableRng;
use rand::rngs::StdRng;

fn sign(index: i32) -> f64 {
    (-1f64).powi(index)
}

fn is_close(found: &[f64], expected: &[f64], share: f64) -> bool {
    assert_eq!(found.len(), expected.len());
    found.iter().zip(expected).all(|(found, expected)| (found / expected - 1.0).abs() <= share)
}

#[track_caller]
fn assert_errors(found: &Minimum<V, f64>, expected: &[f64], share: f64) {
    let errors = found.standard_errors().unwrap_or_else(|error| panic!("{error}\n{found}"));
    assert!(is_close(&errors, expected, share), "{errors:?} is not {expected:?}");
}

#[derive(Debug, Default)]
struct Tally {
    right: usize,
    refused: Vec<String>,
    wrong: Vec<String>,
    falsely_converged: Vec<String>,
}

impl Tally {
    /// Right is within 15 %, and at the minimum is within a third of a standard error.
    fn add(&mut self, fit: &Awkward, found: &Minimum<V, f64>, deviation: f64) {
        let squares: f64 = (fit.residuals)(&found.param).iter().map(|r| r * r).sum();
        let exact = V::from_iter(fit.unscaled_errors.iter().map(|error| error * deviation));
        let is_at_minimum = squares < fit.least + 0.1 * deviation * deviation;
        match found.standard_errors() {
            _ if !is_at_minimum && found.converged() => {
                self.falsely_converged.push(fit.name.clone())
            }
            Ok(errors) if is_close(&errors, &exact, 0.15) => self.right += 1,
            Ok(errors) => self.wrong.push(format!("{}: {errors:?} for {exact:?}", fit.name)),
            Err(error) => {
                let is_named =
                    ["noise", "too coarse"].iter().any(|cause| error.to_string().contains(cause));
                assert!(is_at_minimum && is_named, "{}: {error}", fit.name);
                self.refused.push(fit.name.clone());
            }
        }
    }

    /// Only fits of the `hardest` kinds are refused, and at most so many.
    #[track_caller]
    fn assert_right_but(&self, hardest: &[&str], most: usize) {
        let is_hard = |name: &String| hardest.iter().any(|kind| name.starts_with(kind));
        assert!(self.wrong.is_empty(), "{self:?}");
        assert!(self.refused.iter().all(is_hard) && self.refused.len() <= most, "{self:?}");
    }
}

#[test]
fn least_squares_gives_no_wrong_error_on_awkward_fits() -> Result<(), Error> {
    for set in [Set::Tuning, Set::HeldOut] {
        let mut tally = Tally::default();
        for fit in awkward::fits(set) {
            let found = least_squares(|p: &V| (fit.residuals)(p), fit.start.clone()).run()?;
            let degrees = (fit.residuals)(&fit.start).len() - fit.start.len();
            tally.add(&fit, &found, (fit.least / degrees as f64).sqrt());
        }
        println!("least_squares, {set:?}: {tally:?}");
        tally.assert_right_but(&["noise 1e-4", "1.7e12 widths"], 2);
        assert!(tally.falsely_converged.is_empty());
    }
    Ok(())
}

#[test]
fn nor_does_minimize() -> Result<(), Error> {
    for set in [Set::Tuning, Set::HeldOut] {
        let mut tally = Tally::default();
        for fit in awkward::fits(set) {
            let likelihood = |p: &V| {
                (fit.residuals)(p).iter().map(|r| 0.5 * (r / DEVIATION).powi(2)).sum::<f64>()
            };
            let found = minimize(likelihood, fit.start.clone()).max_evaluations(20_000).run()?;
            tally.add(&fit, &found, DEVIATION);
        }
        println!("minimize, {set:?}: {tally:?}");
        tally.assert_right_but(&["noise 1e-4", "1.7e12 widths"], 16);
        // A cost alone only just tells these terms apart. Which fit misses depends on the last bit.
        let is_at_the_limit = |name: &String| name.starts_with("5 terms in 25 years");
        let missed = &tally.falsely_converged;
        assert!(missed.len() <= 1 && missed.iter().all(is_at_the_limit));
    }
    Ok(())
}

#[test]
fn heavy_noise_gives_the_right_errors_or_is_named() -> Result<(), Error> {
    let (mut right, mut refused) = (0, 0);
    for (seed, noise) in (0..120).zip([1e-4, 1e-3, 1e-2].into_iter().cycle()) {
        let random = &mut StdRng::seed_from_u64(seed);
        let peak = |p: &[Dual], t: f64| p[0] * (-0.5 * ((t - p[1]) / p[2]).squared()).exp() + p[3];
        let truth = [2.0, 0.0, 1.13, -0.85];
        let times = (-20..=20).map(|at| 0.25 * f64::from(at));
        let points = Vec::from_iter(
            times.map(|t| (t, peak(&truth.map(Dual::from), t).0 + 0.05 * normal(random))),
        );
        let clean = Squares::new(move |p| points.iter().map(|&(t, y)| peak(p, t) - y).collect());
        let (least, root) = gauss_newton(&clean, truth.to_vec());
        let exact = V::from_iter(root.row_iter().map(|row| row.norm() * (least / 37.0).sqrt()));

        let noisy =
            |p: &V| V::from_iter(clean.residuals(p).iter().map(|r| r + noise * scatter(&[*r])));
        match least_squares(noisy, vec![1.8, 0.2, 1.0, -0.7]).run()?.standard_errors() {
            Ok(errors) => {
                assert!(is_close(&errors, &exact, 0.15), "{seed}: {errors:?} for {exact:?}");
                right += 1;
            }
            Err(error) => {
                assert!(noise > 1e-4 && error.to_string().contains("noise"), "{seed}: {error}");
                refused += 1;
            }
        }
    }
    println!("{right} right, {refused} refused");
    assert!(right >= 76);
    Ok(())
}

#[test]
fn a_cost_that_is_mostly_noise_has_the_right_errors_or_is_refused_by_that_name() -> Result<(), Error>
{
    let noisy = |x: &V| 0.5 * (x[0] - 1.0).powi(2) + 0.5 * (x[1] - 2.0).powi(2) + 0.3 * scatter(x);
    let mut refused = 0;
    for start in (0..20).map(f64::from) {
        let found = minimize(noisy, vec![3.0 + start, 5.0]).run()?;
        // Steps of many standard errors can see through the noise.
        if found.standard_errors().is_ok() {
            assert_errors(&found, &[1.0, 1.0], 0.15);
        } else if found.summary()?.to_string().contains("noise") {
            assert_refused(found.standard_errors(), "noise");
            refused += 1;
        } else {
            assert_refused(found.standard_errors(), "no minimum");
        }
    }
    assert!(refused > 0);
    Ok(())
}

#[test]
fn a_model_with_few_digits_has_its_errors() -> Result<(), Error> {
    let curve = |p: &[f64], t: f64| p[0] / (1.0 + (-p[1] - p[2] * t).exp());
    let residual = |p: &V, i: i32| {
        with_digits(curve(p, i.into()), 6) - curve(&[1.2, -7.0, 0.4], i.into()) - 0.02 * sign(i)
    };
    let found =
        least_squares(|p: &V| V::from_iter((0..30).map(|i| residual(p, i))), vec![1.0, -5.0, 0.3])
            .run()?;
    assert_errors(&found, &[0.0112, 0.204, 0.0125], 0.02);
    Ok(())
}

#[test]
fn so_does_one_in_single_precision() -> Result<(), Error> {
    let wave = |p: &[f32], t: f32| p[0] * (p[1] * t + p[2]).sin() + p[3];
    let residual = |p: &[f32], i: i32| {
        wave(p, 0.5 * i as f32)
            - wave(&[2.0, 2.0, 0.5, 1.0], 0.5 * i as f32)
            - 0.05 * sign(i) as f32
    };
    let residuals = |p: &Vec<f32>| Vec::from_iter((0..20).map(|i| residual(p, i)));
    let errors = least_squares(residuals, vec![1.5, 1.9, 0.0, 0.0]).run()?.standard_errors()?;
    let errors = V::from_iter(errors.into_iter().map(f64::from));
    assert!(is_close(&errors, &[0.0178, 0.00297, 0.0168, 0.0125], 0.02), "{errors:?}");
    Ok(())
}

#[test]
fn a_likelihood_from_an_ode_solver_has_the_right_errors_or_none() -> Result<(), Error> {
    for (seed, tolerance) in (0..24).zip([3e-4, 1e-4, 1e-5, 1e-6].into_iter().cycle()) {
        let random = &mut StdRng::seed_from_u64(seed);
        let exact =
            |k: &[Dual], t: f64| k[0] / (k[1] - k[0]) * ((-k[0] * t).exp() - (-k[1] * t).exp());
        let measured = |t: f64| (t, exact(&[0.9.into(), 0.3.into()], t).0 + 0.02 * normal(random));
        let points = Vec::from_iter((1..=20).map(|at| 0.5 * f64::from(at)).map(measured));
        let again = points.clone();
        let clean =
            Squares::new(move |k| again.iter().map(|&(t, y)| (exact(k, t) - y) / 0.02).collect());
        let expected =
            V::from_iter(gauss_newton(&clean, vec![0.9, 0.3]).1.row_iter().map(|row| row.norm()));

        let likelihood = |k: &V| {
            let solved = |t: f64| intermediate(&[k[0].into(), k[1].into()], t, tolerance).0;
            points.iter().map(|&(t, y)| 0.5 * ((solved(t) - y) / 0.02).powi(2)).sum::<f64>()
        };
        match minimize(likelihood, vec![0.6, 0.4])
            .bounds(prox::NonNegative)
            .run()?
            .standard_errors()
        {
            Ok(errors) => {
                assert!(is_close(&errors, &expected, 0.15), "{seed}: {errors:?} for {expected:?}")
            }
            Err(error) => {
                assert!(tolerance > 1e-4 && error.to_string().contains("noise"), "{seed}: {error}")
            }
        }
    }
    Ok(())
}

#[test]
fn a_parameter_far_from_0_does_not_shrink_the_error_of_another() -> Result<(), Error> {
    let cost = |x: &V| {
        let (u, v) = ((x[0] - 1.7e9) / 1e-3, x[1] - 2.0);
        100.0 + 0.5 * (u * u - 2.0 * 0.99 * u * v + v * v) / (1.0 - 0.99 * 0.99)
    };
    assert_errors(&minimize(cost, vec![1.7e9 + 1e-3, 2.5]).run()?, &[1e-3, 1.0], 0.01);
    Ok(())
}

#[test]
fn a_narrow_peak_far_out_has_the_error_of_its_place() -> Result<(), Error> {
    let residual = |p: &V, i: i32| {
        let u = f64::from(i - 16) / 2.0;
        p[0] / (1.0 + ((1.7e9 + 0.001 * u - p[1]) / p[2]).powi(2))
            - 1.0 / (1.0 + u * u)
            - 0.02 * sign(i)
    };
    let residuals = |p: &V| V::from_iter((0..33).map(|i| residual(p, i)));
    let errors =
        least_squares(residuals, vec![0.8, 1.7e9 + 2e-4, 1.3e-3]).run()?.standard_errors()?;
    assert!(is_close(&errors[1..2], &[1.67e-5], 0.02), "{errors:?}");
    Ok(())
}

#[test]
fn a_polynomial_far_from_0_has_all_its_errors() -> Result<(), Error> {
    let times = (0..51).map(|i| 380.0 + 2.0 * f64::from(i)).collect();
    let data = (0..51).map(|i| (0.08 * f64::from(i)).sin() + 0.02 * sign(i)).collect();
    let fit = awkward::polynomial("degree 6".into(), 7, times, data);
    let expected =
        V::from_iter(fit.unscaled_errors.iter().map(|error| error * (fit.least / 44.0).sqrt()));
    assert!(is_close(&[expected[0], expected[6]], &[56_093.0, 9.0e-12], 0.01));
    assert_errors(
        &least_squares(|p: &V| (fit.residuals)(p), fit.start.clone()).run()?,
        &expected,
        0.02,
    );
    Ok(())
}

#[test]
fn an_estimate_near_0_has_its_error() -> Result<(), Error> {
    let cost = |x: &V| [-1.0, 0.5, 0.5].iter().map(|y| 0.5 * (x[0] - y).powi(2)).sum::<f64>();
    for start in [1e-30, 0.0, 1e-200, 4.0] {
        let fit = || minimize(cost, vec![start]);
        for found in [fit().gradient(|x: &V| vec![3.0 * x[0]]).run()?, fit().run()?] {
            assert_errors(&found, &[3f64.sqrt().recip()], 1e-3);
        }
    }
    Ok(())
}

#[test]
fn a_design_on_which_nalgebras_svd_fails_is_fitted_right() -> Result<(), Error> {
    let signs = ["++++-", "+--++", "+-++-", "++--+", "+-+-+", "+++-+", "++-+-", "+----", "+++++"];
    let level = |sign: char| if sign == '+' { 1.0 } else { -1.0 };
    let rows = Vec::from(signs.map(|row| V::from_iter(row.chars().map(level))));
    let data = [6.0, 5.0, 3.0, 7.0, 5.0, 7.0, 0.0, 3.0, 9.0];
    let fitted = |x: &V, row: &V| row.iter().zip(x).map(|(level, x)| level * x).sum::<f64>();
    let residuals = |x: &V| V::from_iter(rows.iter().zip(data).map(|(row, y)| fitted(x, row) - y));
    let found = least_squares(residuals, vec![0.0; 5]).jacobian(|_| rows.clone()).run()?;
    assert_errors(&found, &[0.715, 0.715, 0.715, 0.764, 0.764], 1e-3);
    assert!(found.iterations <= 3);
    Ok(())
}

#[test]
fn a_point_that_is_no_minimum_is_named() -> Result<(), Error> {
    // So loose a tolerance ends the runs far from their minima.
    let bowl =
        minimize(|x: &V| (x[0] - 3.0).powi(4) + x[0] * x[0], vec![900.0]).tolerance(1e16).run()?;
    assert_refused(bowl.standard_errors(), "no minimum");
    let saddle = |x: &V| 1.0 + x[0] * x[0] + (x[1] * x[1] - 4.0).powi(2);
    assert_refused(
        minimize(saddle, vec![1e3, 0.0]).tolerance(1e6).run()?.standard_errors(),
        "no minimum",
    );
    Ok(())
}

#[test]
fn a_minimum_that_is_no_parabola_has_no_errors() -> Result<(), Error> {
    let found = minimize(|x: &V| 5.0 + (x[0] - 1.0).powi(4) + x[1] * x[1], vec![3.0, 1.0]).run()?;
    assert_refused(found.standard_errors(), "parabola");
    Ok(())
}

#[test]
fn confounded_parameters_leave_the_others_their_errors() -> Result<(), Error> {
    let combinations: [fn(Dual, Dual) -> Dual; 4] =
        [|a, b| a - b, |a, b| a * b, |a, b| a / b, |a, b| a * b.exp()];
    let mut refused = Vec::new();
    for (seed, combine) in (0..16).zip(combinations.into_iter().cycle()) {
        let random = &mut StdRng::seed_from_u64(seed);
        let curve = |amplitude: Dual, p: &[Dual], t: f64| amplitude * (-p[0] * t).exp() + p[1];
        let points = Vec::from_iter(
            (0..30)
                .map(f64::from)
                .map(|t| (t, 5.0 * (-0.2 * t).exp() + 1.0 + 0.05 * normal(random))),
        );
        let again = points.clone();
        let plain = Squares::new(move |p| {
            again.iter().map(|&(t, y)| (curve(p[2], p, t) - y) / 0.05).collect()
        });
        let (least, root) = gauss_newton(&plain, vec![0.2, 1.0, 5.0]);
        let squares = Squares::new(move |p| {
            points.iter().map(|&(t, y)| (curve(combine(p[2], p[3]), p, t) - y) / 0.05).collect()
        });

        let digits = [17, 17, 9, 7][seed as usize / 4];
        let residuals = |p: &V| {
            V::from_iter(
                squares.residuals(p).iter().map(|r| with_digits(r + 100.0, digits) - 100.0),
            )
        };
        let likelihood = |p: &V| residuals(p).iter().map(|r| 0.5 * r * r).sum::<f64>();
        let start = vec![0.3, 0.5, 3.0, 0.7];
        let fits = [
            (least_squares(residuals, start.clone()).run()?, least / 27.0),
            (minimize(likelihood, start).run()?, 1.0),
        ];
        for (found, variance) in fits {
            // Seven digits are too few to show that every valley is level.
            let Ok(errors) = found.standard_errors() else {
                refused.push(seed);
                continue;
            };
            let expected = [0, 1].map(|at| root.row(at).norm() * variance.sqrt());
            assert!(
                is_close(&errors[..2], &expected, 0.04) && errors[2..] == [f64::INFINITY; 2],
                "{seed}: {errors:?} {expected:?}"
            );
        }
    }
    assert!(refused.len() <= 2 && refused.iter().all(|&seed| seed >= 12), "{refused:?}");
    Ok(())
}
