//! Runs whose last steps mislead: costs of 0, extreme scales, and valleys that are all but flat.

use crate::support::common::*;
use crate::support::dual::{Dual, Squares, differentiated};
use crate::support::fits::{Fit, WholeRun, whole_run};
use crate::support::physical::{self, normal};
use crate::support::rough::{self, Set};
use crate::support::{clusters, dated};
use argmin::core::{Error, Executor};
use argmin::solver::quasinewton::LBFGS;
use argmin_abls::problem::{ErrorsAsOutside, from_joint};
use argmin_abls::prox::*;
use argmin_abls::*;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::cell::Cell;

/// 1, −1, 1 and so on.
fn sign(index: i32) -> f64 {
    (-1f64).powi(index)
}

#[test]
fn a_cost_that_passes_through_0_has_not_converged() -> Result<(), Error> {
    let parabola = Recorded::scalar(|x| 0.5 * x * x + 3.0 * x, |x| x + 3.0);
    let hyperbola = differentiated(|x| (1.0 + (x[0] - 1.0).squared()).powf(0.5) - 2f64.powf(0.5));
    for start in [5.0, 100.0, 1.0, 0.0, 1e6] {
        macro_rules! check {
            ($($solver:ident),*) => {$(
                let run = whole_run(&parabola, $solver::auto(L1::new(1.0)?), &[start]);
                assert!(run.ending.is_converged() && (run.best[0] + 2.0).abs() < 1e-6, "{start}");
                let run = whole_run(&hyperbola, $solver::auto(NonNegative), &[start]);
                assert!(run.ending.is_converged() && (run.best[0] - 1.0).abs() < 1e-3, "{start}");
            )*};
        }
        check!(QuasiNewton, ProximalGradient, Fista);
    }
    Ok(())
}

#[test]
fn squares_that_underflow_are_refused() {
    for scale in [1e-24, 1e-30, 1e-22] {
        let found = least_squares(|x: &Vec<f32>| [scale * (x[0] - 3.0)], vec![1.0]).run();
        assert_refused(found, "scale is too small");
    }
    let found = least_squares(|x: &V| [1e-170 * (x[0] - 3.0)], vec![1.0]).run();
    assert_refused(found, "scale is too small");
}

#[test]
fn a_start_of_0_finds_a_variable_of_any_size() -> Result<(), Error> {
    for size in [1e16, -1e30, 1e100, 1e-16, 1e-40] {
        let residuals = |x: &V| [0.9, 1.0, 1.1].map(|share| x[0] - share * size);
        let cost = |x: &V| residuals(x).iter().map(|r| r * r).sum::<f64>();
        for found in [least_squares(residuals, vec![0.0]).run()?, minimize(cost, vec![0.0]).run()?]
        {
            assert!(
                found.converged() && (found.param[0] / size - 1.0).abs() < 1e-4,
                "{size:e}: {found}"
            );
        }
    }
    Ok(())
}

#[test]
fn a_jacobian_may_be_too_large_to_square() -> Result<(), Error> {
    let points = (0..=10)
        .map(|i| (2000.0 + f64::from(i), 10.0 * (0.2 * f64::from(i)).exp() + 0.5 * sign(i)));
    let points = Vec::from_iter(points);
    let residuals = |p: &V| V::from_iter(points.iter().map(|(t, y)| p[0] * (p[1] * t).exp() - y));
    let row = |p: &V, t: f64| [(p[1] * t).exp(), p[0] * t * (p[1] * t).exp()];
    let rows = |p: &V| Vec::from_iter(points.iter().map(|&(t, _)| row(p, t)));
    let fit = || least_squares(residuals, vec![9.0 * (-400f64).exp(), 0.2]);
    for found in [fit().jacobian(rows).run()?, fit().run()?] {
        assert!(found.converged() && (found.cost - 2.70838).abs() < 1e-5, "{found}");
        assert!((found.param[1] - 0.200372).abs() < 1e-6, "{found}");
    }
    Ok(())
}

#[test]
fn a_polynomial_in_years_is_fitted_or_not_called_converged() -> Result<(), Error> {
    let points = (0..=20).map(|i| (f64::from(i), (f64::from(i) / 5.0).sin() + 0.05 * sign(i)));
    let points = Vec::from_iter(points);
    let fit = |origin: f64, terms: usize| {
        let points = &points;
        let curve = move |p: &V, t: f64| p.iter().rev().fold(0.0, |sum, p| sum * (origin + t) + p);
        let residuals = move |p: &V| V::from_iter(points.iter().map(|&(t, y)| curve(p, t) - y));
        least_squares(residuals, vec![0.0; terms]).run()
    };
    assert!((fit(-10.0, 5)?.cost - 0.05054).abs() < 1e-5);
    let mut converged = 0;
    for (origin, terms) in
        [(2000.0, 3), (2000.0, 4), (2000.0, 5), (1900.0, 5), (300.0, 5), (6e4, 4)]
    {
        let (found, centred) = (fit(origin, terms)?, fit(-10.0, terms)?);
        println!("{origin}, {terms}: {:?} {} for {}", found.ending, found.cost, centred.cost);
        assert!(
            found.cost < centred.cost * 1.0005 || !found.converged(),
            "{origin}, {terms}: {found}"
        );
        converged += u32::from(found.converged());
    }
    assert!(converged >= 5, "{converged}");
    Ok(())
}

#[test]
fn a_line_in_unix_time_is_fitted_or_not_called_converged() -> Result<(), Error> {
    let (mut right, mut faults) = (0, Vec::new());
    for seed in 0..200 {
        let random = &mut StdRng::seed_from_u64(seed);
        let slope = random.random_range(-0.05..0.05);
        let points = Vec::from_iter(
            (-30..=30).map(f64::from).map(|t| (t, 3.0 + slope * t + 0.3 * normal(random))),
        );
        let sum =
            |term: &dyn Fn(f64, f64) -> f64| points.iter().map(|&(t, y)| term(t, y)).sum::<f64>();
        let (mean, fitted) = (sum(&|_, y| y) / 61.0, sum(&|t, y| t * y) / sum(&|t, _| t * t));
        let chi = |line: &dyn Fn(f64) -> f64| sum(&|t, y| 0.5 * ((line(t) - y) / 0.3).powi(2));
        let found = minimize(|p: &V| chi(&|t| p[0] + p[1] * (1.7e9 + t)), vec![0.0; 2]).run()?;
        let is_right = found.cost < chi(&|t| mean + fitted * t) + rough::TENTH_OF_AN_ERROR;
        right += usize::from(is_right);
        faults.extend((!is_right && found.converged()).then_some(seed));
    }
    println!("{right} of 200 are right");
    assert!(faults.is_empty() && right >= 190, "{faults:?}");
    Ok(())
}

#[test]
fn a_run_that_has_converged_gains_nothing_from_a_second_one() -> Result<(), Error> {
    // With two equal terms at the start, the amplitudes can run off in opposite directions.
    let equal_terms = |fit: &Fit| Fit { start: fit.start[..2].repeat(2), ..fit.clone() };
    let decays = rough::free_decays(Set::Tuning);
    let mut fits = Vec::from_iter(decays.iter().map(equal_terms));
    for family in [rough::lines, rough::yields, rough::decays, clusters::fits, dated::fits] {
        fits.extend(family(Set::Tuning).into_iter().step_by(7));
    }
    fits.extend(physical::fits(4).into_iter().step_by(3));

    let (mut converged, mut faults) = (0, Vec::new());
    for fit in fits {
        type Method = fn(&Fit) -> Result<WholeRun, Error>;
        let methods: [Method; 4] = [
            Fit::by_quasi_newton,
            Fit::by_minimize_without_gradient,
            Fit::by_least_squares,
            Fit::by_least_squares_without_jacobian,
        ];
        let count = if fit.squares.is_some() {
            4
        } else if fit.start.len() < 10 {
            2
        } else {
            1
        };
        for (way, method) in methods[..count].iter().enumerate() {
            let first = method(&fit)?;
            if first.ending.is_converged() {
                converged += 1;
                let second = method(&Fit { start: first.best, ..fit.clone() })?;
                if second.cost < first.cost - 1e-6 * first.cost.abs() {
                    faults.push(format!(
                        "{}, way {way}: {:?} {} to {}",
                        fit.name, first.ending, first.cost, second.cost
                    ));
                }
            }
        }
    }
    assert!(converged > 500 && faults.is_empty(), "{converged}: {faults:#?}");
    Ok(())
}

#[test]
fn a_phase_with_few_digits_left_ends_the_run() -> Result<(), Error> {
    for seed in 0..40 {
        let random = &mut StdRng::seed_from_u64(seed);
        let origin = [1e12, 1e10, 3e13, 1.7e12][seed as usize % 4];
        let wave = |p: &[f64], t: f64| p[0] * ((t - p[1]) / p[2]).sin() + p[3];
        let truth = [1.5, origin + 0.3, 2.0, 0.5];
        let times = (0..40).map(|at| origin + 0.5 * f64::from(at - 20));
        let points = Vec::from_iter(times.map(|t| (t, wave(&truth, t) + 0.05 * normal(random))));
        let residuals = |p: &V| V::from_iter(points.iter().map(|&(t, y)| wave(p, t) - y));
        let found =
            least_squares(residuals, vec![1.0, origin, 2.1, 0.0]).max_evaluations(3000).run()?;
        let at_truth: f64 = residuals(&truth.to_vec()).iter().map(|r| r * r).sum();
        assert!(found.converged() && found.cost < at_truth, "{seed}: {found}");
    }
    Ok(())
}

#[test]
fn a_singular_root_has_no_long_tail() -> Result<(), Error> {
    let cubic = Squares::new(|p| {
        let (x, y) = (p[0], p[1]);
        vec![2.0 * x * x * x * y - y * y * y, 6.0 * x - y * y + y]
    });
    let mut fits = vec![Fit::of_squares("cubic".into(), cubic, vec![1.0, 5.0], 1e-20)];
    for (size, centre) in [(2, 0.0), (2, 1.0), (5, 0.0), (10, 1.0)] {
        let squares = Squares::new(move |x| {
            let mixed = |at: usize| x[at] - centre + 0.5 * (x[(at + 1) % size] - centre);
            (0..size).map(|at| mixed(at).squared()).collect()
        });
        let start = (0..size).map(|at| 3.0 + (at as f64).sin()).collect();
        fits.push(Fit::of_squares(format!("{size} fourth powers"), squares, start, 1e-20));
    }
    let mut faults = Vec::new();
    for fit in fits {
        for run in [
            fit.by_least_squares()?,
            fit.by_least_squares_without_jacobian()?,
            fit.by_quasi_newton()?,
        ] {
            println!("{}: {:?} at {:e}, {} calls", fit.name, run.ending, run.cost, run.calls);
            if !(run.ending.is_converged() && run.cost < fit.good_cost && run.calls < 300) {
                faults.push(fit.name.clone())
            }
        }
    }
    assert!(faults.is_empty(), "{faults:?}");
    Ok(())
}

#[test]
fn a_linear_fit_takes_two_or_three_iterations() -> Result<(), Error> {
    let without_rank = Squares::new(|x| {
        (1..=6).map(|k| f64::from(k) * (x[0] + 2.0 * x[1] + 3.0 * x[2]) - 1.0).collect()
    });
    let factorial = Squares::new(|x| {
        let row = |run: i32| (0..3).map(move |factor| sign(run >> factor)).chain([1.0]);
        let fitted = |run: i32| row(run).zip(x).map(|(level, &x)| level * x).sum::<Dual>();
        (0..8).map(|run| fitted(run) - f64::from(50 + run * run % 7)).collect()
    });
    let years = Squares::new(|x| {
        (0..20).map(f64::from).map(|t| x[0] + x[1] * (2000.0 + t) - t - t.sin()).collect()
    });
    for (squares, start) in
        [(without_rank, vec![1.0; 3]), (factorial, vec![0.0; 4]), (years, vec![0.0; 2])]
    {
        let fit = Fit::of_squares("linear".into(), squares, start, 0.0);
        let found = fit.least_squares(true)?;
        println!("{found}");
        let slopes = (fit.problem.g)(&found.param);
        assert!(
            found.converged() && found.iterations <= 3 && slopes.iter().all(|g| g.abs() < 1e-6),
            "{found}"
        );
    }
    Ok(())
}

#[test]
fn the_error_for_a_wrong_gradient_has_the_best_point() {
    // The gradient leaves out the prior.
    let Recorded { f, g, .. } = Recorded::quadratic(&[1.0, 30.0], &[3.0, -2.0]);
    let problem = Recorded::new(move |x| f(x) + 0.05 * (x[0] * x[0] + x[1] * x[1]), move |x| g(x));
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            let error = run(&problem, $solver, &[-5.0, 5.0], u64::MAX).unwrap_err();
            assert_eq!(Ending::of_error(&error), Some(Ending::WrongGradient), $name);
            let best = BestPoint::of_error(&error).unwrap();
            assert!(best.cost == (problem.f)(&best.param) && best.cost < 0.66, $name);
        };
    }
    each_solver!(check);
}

#[test]
fn a_limit_within_the_test_for_convergence_keeps_its_lowest_point() -> Result<(), Error> {
    // The Jacobian is 0 at the start, so only that test finds lower points.
    for limit in 1..40 {
        let least = std::rc::Rc::new(Cell::new(f64::INFINITY));
        let seen = least.clone();
        let product = Squares::new(move |x| {
            let residuals = vec![x[0] * x[1] - 3.0, x[0] * x[1] - 5.0];
            if x.iter().all(|x| x.1 == 0.0) {
                seen.set(seen.get().min(residuals.iter().map(|r| r.0 * r.0).sum()));
            }
            residuals
        });
        let solver = LevenbergMarquardt::auto(NoPenalty).with_max_evaluations(limit)?;
        let state = run(&product, solver, &[0.0; 2], u64::MAX)?;
        assert!(state.best_cost <= least.get() * (1.0 + 1e-12), "{limit}");
    }
    Ok(())
}

#[test]
fn an_error_does_not_quote_an_earlier_run() -> Result<(), Error> {
    for start_cost in [f64::NAN, f64::INFINITY] {
        let barrier = from_joint(|x: &V| match x[0] {
            x if x > 0.0 => Ok((x - x.ln(), vec![1.0 - 1.0 / x])),
            _ => Err(Error::msg("no logarithm")),
        });
        let lbfgs = || LBFGS::new(AdaptiveLineSearch::new(), 7);
        let first = Executor::new(ErrorsAsOutside::new(barrier), lbfgs());
        assert!(first.configure(|state| state.param(vec![30.0])).run()?.state.best_cost < 1.001);

        let second = run(&Recorded::scalar(move |_| start_cost, |x| x), lbfgs(), &[1.0], 9)?;
        let message = second.termination_status.to_string();
        assert!(message.contains("not finite") && !message.contains("logarithm"), "{message}");
    }
    Ok(())
}

#[test]
fn a_residual_that_is_not_finite_at_the_start_is_named() {
    let found = least_squares(|x: &V| [1.0, 2.0, f64::NAN, 4.0].map(|y| x[0] - y), vec![0.0]).run();
    assert_refused(found, "residual 2 is NaN");
}
