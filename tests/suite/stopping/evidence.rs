//! Inputs on which a verdict is easily false. A run must reach the known minimum, or say that it has not.

use crate::support::common::*;
use crate::support::dual::differentiated;
use crate::support::fits::whole_run;
use argmin::core::{ArgminError, Error};
use argmin_abls::prox::*;
use argmin_abls::*;

fn norm(vector: &[f64]) -> f64 {
    vector.iter().map(|entry| entry * entry).sum::<f64>().sqrt()
}

#[test]
fn a_lower_point_does_not_make_a_cost_unbounded() -> Result<(), Error> {
    let quartic = |x: &V| ((x[0] - 1.0) * (x[0] - 2.0)).powi(2) + 1.0 - 0.05 * x[0];
    let found = minimize(quartic, vec![1e-4]).run()?;
    let x = found.param[0];
    let slope = 2.0 * (x - 1.0) * (x - 2.0) * (2.0 * x - 3.0) - 0.05;
    assert!(found.converged() && slope.abs() < 1e-5, "{found}");

    for (size, start) in [(5, 1e-6), (2, 1e-4)] {
        let misses = |x: &V| V::from_iter(x.iter().zip(1..).map(|(x, i)| x - 0.01 * f64::from(i)));
        let found =
            minimize(|x: &V| misses(x).iter().map(|z| z.cosh()).sum::<f64>(), vec![start; size])
                .gradient(|x: &V| V::from_iter(misses(x).iter().map(|z| z.sinh())))
                .bounds(BoxConstraint::new(vec![-0.5; size], vec![0.5; size])?)
                .tolerance(1e-2)
                .run()?;
        assert!(found.converged() && found.cost <= size as f64 + 1e-2, "{found}");
    }
    Ok(())
}

#[test]
fn a_tolerance_on_the_gradient_holds_at_the_point_that_is_returned() -> Result<(), Error> {
    let powell = differentiated(|x| {
        (x[0] + 10.0 * x[1]).squared()
            + 5.0 * (x[2] - x[3]).squared()
            + (x[1] - 2.0 * x[2]).squared().squared()
            + 10.0 * (x[0] - x[3]).squared().squared()
    });
    for tolerance in [1e-1, 1e-2, 1e-3, 1e-4, 1e-6] {
        let start = [3.0, -1.0, 1.0, 1.0];
        for run in [
            whole_run(
                &powell,
                QuasiNewton::auto(NoPenalty).with_tolerance_grad(tolerance)?,
                &start,
            ),
            whole_run(&powell, Fista::auto(NoPenalty).with_tolerance_grad(tolerance)?, &start),
        ] {
            assert_eq!(run.ending, Ending::Converged(Criterion::GradientNorm));
            assert!(norm(&(powell.g)(&run.best)) <= tolerance, "{tolerance:e}");
        }
    }
    Ok(())
}

/// ln Σ(eˣ + e⁻ˣ), whose least value is ln 2n, and its gradient.
fn soft_maximum(x: &[f64]) -> (f64, V) {
    let largest = x.iter().fold(0.0, |most, x| x.abs().max(most));
    let term = |x: f64| (x - largest).exp();
    let sum: f64 = x.iter().map(|&x| term(x) + term(-x)).sum();
    (largest + sum.ln(), x.iter().map(|&x| (term(x) - term(-x)) / sum).collect())
}

#[test]
fn a_flat_direction_with_a_slope_is_followed() -> Result<(), Error> {
    for size in [5, 31, 60] {
        let start = V::from_iter((1..=size).map(|j| 300.0 * f64::from(j).sin()));
        let found =
            minimize(|x: &V| soft_maximum(x).0, start).gradient(|x: &V| soft_maximum(x).1).run()?;
        assert!(
            found.converged() && found.cost < f64::from(2 * size).ln() + 1e-6,
            "{size}: {}",
            found.cost
        );
    }
    Ok(())
}

#[test]
fn differences_do_not_crawl_where_most_slopes_vanish() -> Result<(), Error> {
    let cost = |x: &V| x.iter().map(|x| x.cosh()).sum::<f64>().ln();
    let found =
        minimize(cost, V::from_iter((1..=50).map(f64::from))).max_evaluations(20_000).run()?;
    assert!(
        found.converged() && found.cost < 50f64.ln() + 1e-6,
        "{:?} at {}",
        found.ending,
        found.cost
    );
    Ok(())
}

#[test]
fn a_measurement_that_was_cut_short_is_no_evidence() -> Result<(), Error> {
    const SIZE: usize = 300;
    let unit = |j: usize| 10f64.powi((j % 7) as i32 - 3);
    let weight = |j: usize| 10f64.powf(-4.0 * j as f64 / SIZE as f64);
    let misses =
        move |x: &[f64]| V::from_iter((0..SIZE).map(|j| x[j] / unit(j) - (j as f64).sin()));
    let chain = Recorded::new(
        move |x| {
            let z = misses(x);
            (0..SIZE)
                .map(|j| weight(j) * z[j] * z[j] + (z[j] - z[j.max(1) - 1]).powi(2))
                .sum::<f64>()
                / 2.0
        },
        move |x| {
            let z = misses(x);
            let pull = |j: usize| 2.0 * z[j] - z[j.max(1) - 1] - z[(j + 1).min(SIZE - 1)];
            (0..SIZE).map(|j| (weight(j) * z[j] + pull(j)) / unit(j)).collect()
        },
    );
    let run =
        whole_run(&chain, Fista::auto(L1::new(1e-4)?).with_max_evaluations(20_000)?, &[0.0; SIZE]);
    assert!(
        run.ending.is_converged() && (run.cost - 1.79616).abs() < 1e-5,
        "{:?} at {}",
        run.ending,
        run.cost
    );
    Ok(())
}

#[test]
fn a_tiny_variable_is_not_flat() -> Result<(), Error> {
    for start in [1e-20, 1e-50, -1e-200] {
        let found = minimize(|x: &V| (x[0] - 0.5).powi(2), vec![start]).run()?;
        assert!(found.converged() && (found.param[0] - 0.5).abs() < 1e-6, "{start:e}: {found}");
    }
    let bell = |y: f64, width: f64| (-0.5 * (y / width).powi(2)).exp() / width;
    let density = |x: &V, y: f64| (1.0 - x[0]) * bell(y, x[1]) + x[0] * bell(y, 10.0);
    let mixture =
        |x: &V| -[-1.0, -0.5, 0.0, 0.5, 1.0, 10.0].map(|y| density(x, y).ln()).iter().sum::<f64>();
    let found =
        minimize(mixture, vec![0.0, 1.0]).bound(0, 0.0, 1.0).bound(1, 0.1, f64::INFINITY).run()?;
    assert!(found.converged() && distance(&found.param, &[0.1908, 0.7035]) < 1e-4, "{found}");
    Ok(())
}

/// The minimum is (√5 − 1)², less about 1e-9 for the wall's give.
#[test]
fn a_run_along_a_wall_reaches_the_minimum_or_stalls() -> Result<(), Error> {
    let wall = |x: &V| {
        (x[0] - 2.0).powi(2)
            + (x[1] - 1.0).powi(2)
            + 1e8 * (x[0] * x[0] + x[1] * x[1] - 1.0).max(0.0).powi(2)
    };
    let mut reached = 0;
    for start in (0..49).map(|at| [at / 7, at % 7].map(|place| f64::from(place - 3) / 4.0)) {
        let found = minimize(wall, start.to_vec()).run()?;
        let is_right = found.cost < (5f64.sqrt() - 1.0).powi(2) + 1e-5;
        assert!(is_right || !found.converged(), "{start:?}: {found}");
        reached += usize::from(is_right);
    }
    assert!(reached >= 25, "{reached}");
    Ok(())
}

#[test]
fn nearly_equal_columns_are_told_apart() -> Result<(), Error> {
    let line =
        |x: &V| V::from_iter((0..5).map(f64::from).map(|i| x[0] + x[1] * (1.7e9 + i) - i / 2.0));
    let found = least_squares(line, vec![0.0; 2]).run()?;
    assert!((found.param[1] - 0.5).abs() < 1e-6, "{found}");
    Ok(())
}

/// The data is the model's own, plus residuals of ±1, so the minimum is under half of their number.
#[test]
fn a_narrow_line_far_out_is_fitted_or_the_run_stalls() -> Result<(), Error> {
    let (centre, width) = (1.7e9, 1e-3);
    let model = |x: &[f64], t: f64| {
        x[0] * (-0.5 * ((t - x[1]) / x[2]).powi(2)).exp() + x[3] + x[4] * (t - centre) / width
    };
    let truth = [100.0, centre, width, 10.0, 0.5];
    let cost = |x: &V| {
        let miss = |at: i32| {
            let t = centre + f64::from(at) * width / 5.0;
            model(x, t) - model(&truth, t) + if at % 2 == 0 { 1.0 } else { -1.0 }
        };
        0.5 * (-30..30).map(|at| miss(at).powi(2)).sum::<f64>()
    };
    let mut reached = 0;
    for shift in (0..12).map(|at| f64::from(at) / 11.0 - 0.5) {
        let found =
            minimize(cost, vec![80.0, centre + shift * width, 1.3 * width, 8.0, 0.0]).run()?;
        assert!(
            found.cost < 30.01 || !found.converged(),
            "{shift}: {} at {:?}",
            found.cost,
            found.param
        );
        reached += usize::from(found.cost < 30.01);
    }
    assert!(reached >= 8, "{reached}");
    Ok(())
}

#[test]
fn a_far_outlier_does_not_set_the_scale() -> Result<(), Error> {
    for outlier in [1e3, 1e6, 1e9, 1e12, 1e15, 1e30] {
        let residuals = |x: &V| [9.8, 10.1, 10.0, 9.9, 10.2, outlier].map(|y| x[0] - y).to_vec();
        let found = least_squares(residuals, vec![0.0]).loss(Loss::Huber(0.5)).run()?;
        let is_right = (found.param[0] - 10.1).abs() < 1e-6;
        // From 1e16 on, neither the cost nor the outlier's own residual changes with the parameter.
        assert!(
            if outlier < 1e16 {
                is_right && found.converged()
            } else {
                is_right || !found.converged()
            },
            "{found}"
        );
    }
    Ok(())
}

#[test]
fn a_robust_line_far_from_zero_is_found() -> Result<(), Error> {
    let data = [-0.1, 1.4, 2.4, 3.1, 3.8, 5.1, 6.8, 7.1];
    let line = |x: &V| {
        V::from_iter(data.iter().zip(0..).map(|(y, t)| x[0] + x[1] * f64::from(t) - (1e8 + y)))
    };
    let found = least_squares(line, vec![0.0; 2]).loss(Loss::SoftL1(0.2)).run()?;
    assert!(found.converged() && (found.param[1] - 1.0046).abs() < 1e-4, "{found}");
    Ok(())
}

#[test]
fn a_gap_is_filled_or_the_run_has_not_converged() -> Result<(), Error> {
    let with_gap = |data: V, gap: usize| {
        let misses = move |x: &[f64]| {
            V::from_iter((0..x.len()).map(|at| f64::from(at != gap) * (x[at] - data[at])))
        };
        let slopes = misses.clone();
        Recorded::new(move |x| 0.5 * norm(&misses(x)).powi(2), slopes)
    };
    // Under a weight that is not tiny it must converge, with the ends moved in by that weight.
    let run = whole_run(
        &with_gap(vec![1.0, 0.0, 2.0], 1),
        Fista::auto(TotalVariation::signal(0.1)?),
        &[0.0; 3],
    );
    assert!(run.ending.is_converged() && (run.cost - 0.09).abs() < 1e-6, "{}", run.cost);

    let signal = Fista::auto(TotalVariation::signal(1e-6)?).with_max_evaluations(20_000)?;
    let matrix = Fista::auto(NuclearNorm::new(1e-5, 2, 2)?).with_max_evaluations(20_000)?;
    for (run, least) in [
        (whole_run(&with_gap(vec![1000.0, 0.0, 1001.0], 1), signal, &[0.0; 3]), 1e-6),
        (whole_run(&with_gap(vec![100.0; 4], 3), matrix, &[0.0; 4]), 2e-3),
    ] {
        assert!(
            run.cost < least * 1.001 || !run.ending.is_converged(),
            "{:?} at {}",
            run.ending,
            run.cost
        );
    }
    Ok(())
}

#[test]
fn a_huge_weight_gives_a_constant_picture() -> Result<(), Error> {
    use argmin::core::Executor;
    macro_rules! check {
        ($float:ty, $weight:expr) => {
            let data = Vec::from_iter((0..64).map(|at| <$float>::from(at % 8 < 4)));
            let misses = |x: &Vec<$float>| Vec::from_iter(x.iter().zip(&data).map(|(x, y)| x - y));
            let cost = |x: &Vec<$float>| {
                Ok(misses(x).iter().map(|miss| 0.5 * miss * miss).sum::<$float>())
            };
            let problem = problem::from_closures(cost, |x| Ok(misses(x)));
            let result = Executor::new(problem, Fista::auto(TotalVariation::image($weight, 8, 8)?))
                .configure(|state| state.param(data.clone()))
                .run()?;
            assert!((result.state.best_cost - 8.0).abs() < 1e-3, "{:e}: {result}", $weight);
        };
    }
    for weight in [1e3, 1e6, 1e12, 1e100] {
        check!(f64, weight);
    }
    for weight in [1e3f32, 1e6, 1e20] {
        check!(f32, weight);
    }
    Ok(())
}

/// Under a shape of 1, the likelihood of a shifted Weibull law grows without end at the least datum.
#[test]
fn a_run_ends_at_a_singular_edge() -> Result<(), Error> {
    let cost = |x: &V| {
        let term = |z: f64| z.powf(x[0]) - (x[0] / x[2]).ln() - (x[0] - 1.0) * z.ln();
        [52.0, 55.0, 61.0, 70.0, 88.0].map(|y| term((y - x[1]) / x[2])).iter().sum::<f64>()
    };
    for scale in [60.0, 70.0, 80.0, 90.0] {
        let found = minimize(cost, vec![1.0, 0.0, scale]).max_evaluations(20_000).run()?;
        assert_eq!(found.ending, Ending::Stalled(Stall::DomainEdge), "{scale}: {:?}", found.param);
    }
    Ok(())
}

#[test]
fn an_ending_is_not_read_from_the_prose_of_an_error() {
    let own = ArgminError::ConditionViolated { text: "stalled pump".into() };
    assert_eq!(Ending::of_error(&own.into()), None);
}

#[test]
fn a_gradient_that_is_not_finite_is_named_as_that() {
    let misses = |x: &V| V::from_iter(x.iter().map(|x| x - 1.0));
    let result = minimize(|x: &V| norm(x) + norm(&misses(x)).powi(2), vec![0.0; 2])
        .gradient(|x: &V| V::from_iter(x.iter().map(|own| own / norm(x) + 2.0 * (own - 1.0))))
        .run();
    assert_refused(result, "finite");
}

#[test]
fn a_linear_fit_of_rank_one_converges() -> Result<(), Error> {
    for (rows, columns) in [(10, 2), (10, 5), (50, 5)] {
        let entry = |i: i32, j: i32| f64::from(i * j);
        let sum = |x: &V, i| x.iter().zip(1..).map(|(x, j)| entry(i, j) * x).sum::<f64>();
        let found = least_squares(
            |x: &V| V::from_iter((1..=rows).map(|i| sum(x, i) - 1.0)),
            vec![1.0; columns as usize],
        )
        .jacobian(|_: &V| {
            Vec::from_iter((1..=rows).map(|i| V::from_iter((1..=columns).map(|j| entry(i, j)))))
        })
        .run()?;
        // Moré, Garbow and Hillstrom's function 33.
        let least = f64::from(rows * (rows - 1)) / f64::from(4 * rows + 2);
        assert!(found.evaluations() <= 20 * columns as u64, "{found}");
        assert!(found.converged() && (found.cost / least - 1.0).abs() < 1e-9, "{found}");
    }
    Ok(())
}
