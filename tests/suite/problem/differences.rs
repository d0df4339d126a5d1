//! Derivatives by differences, at any scale and under noise.

use crate::stopping::whole_runs::{exact_decay, intermediate};
use crate::support::common::*;
use crate::support::dual::{Dual, Squares, differentiated};
use crate::support::fits::{Fit, tally};
use crate::support::physical::{self, Family, least_cost, normal};
use argmin::core::{Error, Gradient, Jacobian};
use argmin_abls::problem::*;
use argmin_abls::prox::{BoxConstraint, NoPenalty};
use argmin_abls::*;
use rand::SeedableRng;
use rand::rngs::StdRng;

#[test]
fn minimize_needs_no_gradient_in_physical_units() -> Result<(), Error> {
    for seed in 0..3 {
        let tally = tally("minimize", physical::fits(seed), Fit::by_minimize_without_gradient)?;
        tally.assert_right_but(&[], 75.0);
    }
    Ok(())
}

#[test]
fn nor_does_an_executor_with_finite_diff() -> Result<(), Error> {
    for seed in 0..3 {
        let tally = tally("FiniteDiff", physical::fits(seed), Fit::by_finite_diff)?;
        tally.assert_right_but(&[], 130.0);
    }
    Ok(())
}

#[test]
fn nanoseconds_and_thousands_are_fitted_together() -> Result<(), Error> {
    for factor in [1.0, 1e-8] {
        let fit = Fit::unbounded("decay".into(), exact_decay(factor), vec![5e3, 1.5e-9], 0.0);
        for run in [fit.by_finite_diff()?, fit.by_minimize_without_gradient()?] {
            println!("{:?}, {} calls", run.ending, run.calls);
            assert!(run.ending.is_converged() && run.calls < 400);
            assert!(distance(&[run.best[0] / 1e4, run.best[1] / 1e-9], &[1.0; 2]) < 1e-7);
        }
    }
    Ok(())
}

#[test]
fn the_gradient_is_right_at_any_scale() -> Result<(), Error> {
    for fit in physical::fits(7).iter().zip(0..).map(|(fit, seed)| fit.in_other_units(seed)) {
        let exact = (fit.problem.g)(&fit.start);
        let estimate = FiniteDiff(fit.problem.clone()).gradient(&fit.start)?;
        // Each entry is weighed by its variable, which takes the units out.
        let weighed = |slopes: &V| V::from_iter(slopes.iter().zip(&fit.start).map(|(g, x)| g * x));
        let size = distance(&weighed(&exact), &vec![0.0; exact.len()]);
        assert!(distance(&weighed(&estimate), &weighed(&exact)) < 1e-6 * size, "{}", fit.name);
    }
    Ok(())
}

#[test]
fn a_variable_at_0_or_far_from_it_gets_the_step_of_its_own_scale() -> Result<(), Error> {
    for (centre, width) in [(0.0, 1e-12), (0.0, 1.0), (0.0, 1e4), (1e6, 1.0), (2.4e9, 1e4)] {
        let wave = from_cost(|x: &V| Ok(2.0 + ((x[0] - centre) / width + 0.5).sin()));
        let slope = FiniteDiff(wave).gradient(&vec![centre])?[0];
        assert!((slope * width / 0.5f64.cos() - 1.0).abs() < 1e-5, "{centre}, {width}: {slope}");
    }
    Ok(())
}

#[test]
fn finite_diff_gives_a_jacobian() -> Result<(), Error> {
    let decay =
        Squares::new(|p| (0..9).map(|t| p[0] * (-1e-9 * f64::from(t) / p[1]).exp()).collect());
    let x = vec![3e4, 2e-9];
    let bounded = FiniteDiff(decay.clone()).within(BoxConstraint::new(&x, [f64::INFINITY; 2])?);
    for rows in [FiniteDiff(decay.clone()).jacobian(&x)?, bounded.jacobian(&x)?] {
        assert_eq!(rows.len(), 9);
        for (row, exact) in rows.iter().zip(decay.rows(&x)) {
            assert!(row.iter().zip(exact).all(|(a, b)| (a - b).abs() <= 1e-7 * b.abs()), "{row:?}");
        }
    }
    Ok(())
}

#[test]
fn a_noisy_model_is_fitted_to_its_noise() -> Result<(), Error> {
    for seed in 0..20 {
        let random = &mut StdRng::seed_from_u64(seed);
        let exact =
            |k: &[Dual], t: f64| k[0] / (k[1] - k[0]) * ((-k[0] * t).exp() - (-k[1] * t).exp());
        let measured = |t: f64| (t, exact(&[0.9.into(), 0.3.into()], t).0 + 0.01 * normal(random));
        let points = Vec::from_iter((1..=20).map(|at| 0.5 * f64::from(at)).map(measured));
        let (again, tolerance) = (points.clone(), [1e-3, 1e-5][seed as usize % 2]);
        let smooth =
            differentiated(move |k| again.iter().map(|&(t, y)| (exact(k, t) - y).squared()).sum());
        let least =
            least_cost(&Family { problem: smooth.clone(), truth: vec![0.9, 0.3], lower: vec![] });

        let noisy = Squares::new(move |k| {
            points.iter().map(|&(t, y)| intermediate(k, t, tolerance) - y).collect()
        });
        let fit =
            Fit { lower: vec![0.0; 2], ..Fit::of_squares("ODE".into(), noisy, vec![0.5; 2], 0.0) };
        for run in [fit.by_minimize_without_gradient()?, fit.by_least_squares_without_jacobian()?] {
            println!("{seed}: {:?}, {} calls", run.ending, run.calls);
            assert!(run.calls < 150 && (smooth.f)(&run.best) < 1.05 * least, "{seed}");
        }
    }
    Ok(())
}

#[test]
fn a_cost_with_few_digits_is_minimised_to_those() -> Result<(), Error> {
    for digits in [4, 6, 9] {
        let grid = 10f64.powi(-digits);
        let bowl = |x: &V| 1.0 + (x[0] - 3.0).powi(2) + (x[0] - 1e3 * x[1]).powi(2);
        let rounded = |x: &V| (bowl(x) / grid).round() * grid;
        let found = minimize(rounded, vec![1.3, 4.1e-3]).run()?;
        println!("{found}");
        assert!(bowl(&found.param) < 1.0 + 10.0 * grid && found.evaluations() < 400);

        let problem = FiniteDiff(from_cost(|x: &V| Ok(rounded(x))));
        let state = run(&problem, QuasiNewton::auto(NoPenalty), &[1.3, 4.1e-3], 1000)?;
        assert!(bowl(&state.best_param.unwrap()) < 1.0 + 10.0 * grid);
    }
    Ok(())
}

#[cfg(feature = "finitediff")]
#[test]
fn the_check_tells_right_from_wrong_at_any_scale() -> Result<(), Error> {
    check_gradient(&exact_decay(1.0), &vec![5e3, 1.5e-9])?;
    for fit in physical::fits(8).iter().zip(0..).map(|(fit, seed)| fit.in_other_units(seed)) {
        check_gradient(&fit.problem, &fit.start)?;
        let Recorded { f, g, .. } = fit.problem.clone();
        let wrong = Recorded::new(move |x| f(x), move |x| g(x).iter().map(|g| 1.01 * g).collect());
        assert_refused(check_gradient(&wrong, &fit.start), "the gradient is wrong");
    }
    Ok(())
}

#[cfg(feature = "finitediff")]
#[test]
fn the_check_stays_within_bounds() -> Result<(), Error> {
    let bounds = BoxConstraint::new([0.0, 0.0], [1.0, 1.0])?;
    let problem = |factor: f64| {
        from_joint(move |x: &V| {
            assert!(x.iter().all(|x| (0.0..=1.0).contains(x)), "{x:?}");
            Ok((x[0].exp() + x[1].sqrt(), vec![factor * x[0].exp(), 0.5 / x[1].sqrt()]))
        })
    };
    for x in [vec![0.0, 1e-9], vec![1.0, 1.0], vec![1.0 - 1e-9, 0.5]] {
        check_gradient_within(&problem(1.0), &x, &bounds)?;
        assert_refused(check_gradient_within(&problem(1.01), &x, &bounds), "entry 0");
    }
    assert_refused(check_gradient_within(&problem(1.0), &vec![2.0, 0.5], &bounds), "outside");
    Ok(())
}
