//! For each safeguard of the stopping rule that no other test needs, runs that go wrong without it.

use crate::support::common::*;
use crate::support::dual::{Dual, differentiated};
use crate::support::fits::{Fit, WholeRun, whole_run};
use crate::support::landscapes::scatter;
use crate::support::physical::normal;
use argmin::core::Error;
use argmin_abls::prox::*;
use argmin_abls::*;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

const INF: f64 = f64::INFINITY;

fn draws(count: u64) -> impl Iterator<Item = (u64, StdRng)> {
    (0..count).map(|seed| (seed, StdRng::seed_from_u64(seed)))
}

fn power_of_ten(random: &mut StdRng, exponents: std::ops::Range<f64>) -> f64 {
    10f64.powf(random.random_range(exponents))
}

/// The runs of `QuasiNewton`, of `minimize` without a gradient, and of `Fista`.
fn runs(problem: Recorded, start: V, lower: f64) -> Result<[WholeRun; 3], Error> {
    let lower = vec![lower; start.len()];
    let fit = Fit { lower, ..Fit::unbounded(String::new(), problem, start, 0.0) };
    let fista = Fista::auto(fit.bounds()).with_max_evaluations(8000)?;
    let by_fista = whole_run(&fit.problem, fista, &fit.start);
    Ok([fit.by_quasi_newton()?, fit.by_minimize_without_gradient()?, by_fista])
}

#[test]
fn a_saddle_at_a_cost_of_0_is_left() -> Result<(), Error> {
    for (seed, mut random) in draws(12) {
        let depth = power_of_ten(&mut random, -2.0..1.0);
        let saddle = differentiated(move |x| {
            let others = x[1..].iter().map(|x| x.squared() + 0.1 * x.squared().squared());
            x[0].squared() * (x[0].squared() - depth) + others.sum::<Dual>()
        });
        let others = (0..[1, 4, 19][seed as usize % 3]).map(|_| random.random_range(-2.0..2.0));
        for run in runs(saddle, V::from_iter([0.0].into_iter().chain(others)), -INF)? {
            let least = -0.25 * depth * depth;
            assert!(run.ending.is_converged() && run.cost < 0.999 * least, "{seed}: {}", run.cost);
        }
    }
    Ok(())
}

#[test]
fn a_maximum_on_a_bound_is_left() -> Result<(), Error> {
    for slope in [0.0, 1e-12] {
        for start in [vec![0.0], vec![0.0, 1.0], vec![0.0, 2.0, 0.5]] {
            let waves = Recorded::new(
                move |x| x.iter().map(|x| x.cos() + slope * x + 2.0).sum(),
                move |x| x.iter().map(|x| slope - x.sin()).collect(),
            );
            for run in runs(waves, start.clone(), 0.0)? {
                let least = start.len() as f64;
                assert!(
                    run.ending.is_converged() && run.cost < least + 1e-6,
                    "{slope}, {start:?}: {}",
                    run.cost
                );
            }
        }
    }
    Ok(())
}

#[test]
fn a_valley_that_falls_for_ever_has_not_converged() -> Result<(), Error> {
    let mut endings = Vec::new();
    for (seed, mut random) in draws(16) {
        let (ratio, slope) = (random.random_range(0.3..3.0), power_of_ten(&mut random, -2.0..1.0));
        let fall =
            move |x: f64| if seed % 2 == 0 { (x, 1.0) } else { (x.asinh(), 1.0 / x.hypot(1.0)) };
        let across = move |x: &[f64]| x[0] - ratio * x[1];
        let valley = Recorded::new(
            move |x| across(x).powi(2) - slope * fall(x[0]).0,
            move |x| vec![2.0 * across(x) - slope * fall(x[0]).1, -2.0 * ratio * across(x)],
        );
        for run in runs(valley, vec![(seed / 2 % 2) as f64; 2], -INF)? {
            assert!(!run.ending.is_converged(), "{seed}: {:?} at {:?}", run.ending, run.best);
            endings.push(run.ending);
        }
    }
    // The others stall, or `Fista` runs out of calls.
    assert!(endings.iter().filter(|&&own| own == Ending::Unbounded).count() >= 32, "{endings:?}");
    Ok(())
}

#[test]
fn nor_has_one_that_curves_towards_an_asymptote() -> Result<(), Error> {
    for (seed, mut random) in draws(10) {
        // The cost tends to 1 along xy = 2, as x tends to 0.
        let steepness = power_of_ten(&mut random, -1.0..1.0);
        let valley = differentiated(move |p| {
            1.0 + steepness * (p[0] * p[1] - 2.0).squared()
                + 1e-3 / (1.0 + p[1].squared()).powf(0.5)
        });
        let start = vec![random.random_range(1.0..3.0), random.random_range(1.0..3.0)];
        let run = Fit::unbounded(String::new(), valley, start, 0.0).by_quasi_newton()?;
        // It must have followed the valley, along which the cost starts at over 1 + 3e-4.
        assert!(
            !run.ending.is_converged() && run.cost < 1.0 + 3e-5,
            "{seed}: {:?} at {:?}",
            run.ending,
            run.best
        );
    }
    Ok(())
}

#[test]
fn a_cost_that_levels_off_at_infinity_ends_on_its_asymptote() -> Result<(), Error> {
    for (seed, mut random) in draws(10) {
        let height = power_of_ten(&mut random, -1.0..1.0);
        let slope = differentiated(move |p| 1.0 + height / p[0] + (p[1] - 2.0).squared());
        let [run, ..] = runs(slope, vec![random.random_range(1.0..3.0), 1.0], 0.1)?;
        assert_eq!(run.ending, Ending::Stalled(Stall::Asymptote), "{seed}");
    }
    Ok(())
}

#[test]
fn terms_that_cancel_to_0_converge() -> Result<(), Error> {
    for (seed, mut random) in draws(20) {
        let centre: f64 = random.random_range(0.5..2.0);
        let expanded = Recorded::scalar(
            move |x| x * x - 2.0 * centre * x + centre * centre,
            move |x| 2.0 * (x - centre),
        );
        for run in runs(expanded, vec![random.random_range(3.0..5.0)], -INF)? {
            let is_right = (run.best[0] - centre).abs() < 1e-6;
            assert!(run.ending.is_converged() && is_right, "{seed}: {:?}", run.ending);
        }
    }
    Ok(())
}

#[test]
fn a_minimum_between_two_floats_converges() -> Result<(), Error> {
    for (seed, mut random) in draws(20) {
        let (origin, centre) =
            (power_of_ten(&mut random, 12.0..13.0), random.random_range(0.5..2.0));
        let bowl = differentiated(move |x| 1.0 + (x[0] - origin - centre).squared());
        let [run, ..] = runs(bowl, vec![origin], -INF)?;
        let is_right = (run.best[0] - origin - centre).abs() <= f64::EPSILON * origin;
        assert!(run.ending.is_converged() && is_right, "{seed}: {:?}", run.ending);
    }
    Ok(())
}

#[test]
fn slight_noise_converges() -> Result<(), Error> {
    for (seed, mut random) in draws(20) {
        let Recorded { f, g, .. } = Recorded::quadratic(&[1.0, 7.0], &[0.3, -0.8]);
        let noisy = Recorded::new(move |x| 1.0 + f(x) + 2e-8 * scatter(x), move |x| g(x));
        for run in runs(noisy, vec![random.random_range(1.0..3.0); 2], -INF)? {
            assert!(run.ending.is_converged() && run.cost < 1.0 + 1e-6, "{seed}: {:?}", run.ending);
        }
    }
    Ok(())
}

#[test]
fn a_rate_that_starts_far_too_large_comes_back() -> Result<(), Error> {
    for rate in [300.0, 2e3, 1e4, 5e4] {
        let decay = differentiated(|p| {
            let residual = |t: f64| p[0] * (-p[1] * t).exp() + p[2] - 2.0 * (-0.5 * t).exp() - 1.0;
            (0..12).map(|t| residual(t.into()).squared()).sum()
        });
        let [with_gradient, without, _] = runs(decay, vec![1.0, rate, 0.5], -INF)?;
        assert!(
            [with_gradient, without]
                .iter()
                .all(|run| run.ending.is_converged() && run.cost < 1e-10),
            "{rate}"
        );
    }
    Ok(())
}

#[test]
fn a_step_that_rounding_undoes_meets_no_tolerance() -> Result<(), Error> {
    for (seed, mut random) in draws(20) {
        let (steep, far) =
            (power_of_ten(&mut random, 6.0..9.0), power_of_ten(&mut random, 8.0..11.0));
        let bowl = Recorded::quadratic(&[steep, 1.0], &[0.0, far]);
        let solver = ProximalGradient::auto(NoPenalty).with_tolerance_grad(1e-6)?;
        let run = whole_run(&bowl, solver.with_max_evaluations(5000)?, &[1.0, far + 0.1]);
        assert!((run.best[1] - far).abs() < 1e-4 && run.ending.is_converged(), "{seed}");
    }
    Ok(())
}

#[test]
fn the_zero_of_a_wrong_gradient_meets_no_tolerance() -> Result<(), Error> {
    // The gradient is 0 at 1, on the way down to the minimum at 0.5.
    let problem = Recorded::scalar(|x| (x - 1.0).powi(2) + x * x, |x| 2.0 * (x - 1.0));
    let solver = ProximalGradient::auto(NoPenalty).with_tolerance_grad(1e-6)?;
    assert_eq!(whole_run(&problem, solver, &[5.0]).ending, Ending::WrongGradient);
    Ok(())
}

#[test]
fn a_quartic_in_years_is_fitted_from_its_cost_alone() -> Result<(), Error> {
    let mut converged = 0;
    for (seed, mut random) in draws(30) {
        let (first, period) = (random.random_range(1950..2010), random.random_range(4.0..9.0));
        let measured = |t: f64| (t, (t / period).sin() + 0.05 * normal(&mut random));
        let points = Vec::from_iter((0..30).map(f64::from).map(measured));
        let residuals = |p: &V, origin: f64| {
            let curve = |t: f64| p.iter().rev().fold(0.0, |sum, p| sum * (origin + t) + p);
            V::from_iter(points.iter().map(|&(t, y)| (curve(t) - y) / 0.05))
        };
        let centred = least_squares(|p: &V| residuals(p, -15.0), vec![0.0; 5]).run()?;
        let cost = |p: &V| residuals(p, first.into()).iter().map(|r| 0.5 * r * r).sum::<f64>();
        let found = minimize(cost, vec![0.0; 5]).run()?;
        assert!(found.cost < 0.5 * centred.cost + 0.05 || !found.converged(), "{seed}");
        converged += u32::from(found.converged());
    }
    assert!(converged >= 18, "{converged}");
    Ok(())
}

/// This is Auchmuty's variational eigenvalue problem, VAREIGVL of CUTEst. The last variable is the
/// eigenvalue, which has no effect at the minimum.
#[test]
fn a_singular_minimum_takes_few_tests() -> Result<(), Error> {
    const SIZE: usize = 19;
    let entry = |i: usize, j: usize| {
        let (i, j) = (i as f64 + 1.0, j as f64 + 1.0);
        (i * j).sin() * (-((i - j) / SIZE as f64).powi(2)).exp()
    };
    let cost = differentiated(move |x| {
        let band = |i: usize| i.saturating_sub(6)..SIZE.min(i + 7);
        let residual = |i| band(i).map(|j| entry(i, j) * x[j]).sum::<Dual>() - x[SIZE] * x[i];
        let squares = (0..SIZE).map(|i| 0.5 * residual(i).squared()).sum::<Dual>();
        squares + x[..SIZE].iter().map(|x| x.squared()).sum::<Dual>().powf(1.5) / 1.5
    });
    let start = [vec![1.0; SIZE], vec![0.0]].concat();
    let run = Fit::unbounded(String::new(), cost, start, 0.0).by_quasi_newton()?;
    println!("{} calls", run.calls);
    assert!(run.ending.is_converged() && run.cost < 1e-15 && run.calls < 300);
    Ok(())
}
