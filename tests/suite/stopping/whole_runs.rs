//! Runs to the solver's own end with its defaults: the point, the verdict and the calls.

use crate::support::common::*;
use crate::support::dual::{Dual, differentiated};
use crate::support::fits::{Fit, WholeRun, tally, whole_run};
use crate::support::physical::{self, Family, least_cost, normal};
use argmin::core::{Error, Executor};
use argmin_abls::prox::*;
use argmin_abls::*;
use rand::SeedableRng;
use rand::rngs::StdRng;

/// Each `auto()` solver that takes a penalty.
fn each_auto<R>(problem: &Recorded, penalty: R, start: &[f64]) -> [(&'static str, WholeRun); 3]
where
    R: Penalty<V, f64> + Separable<f64> + Clone,
{
    [
        ("quasi-newton", whole_run(problem, QuasiNewton::auto(penalty.clone()), start)),
        ("proximal", whole_run(problem, ProximalGradient::auto(penalty.clone()), start)),
        ("fista", whole_run(problem, Fista::auto(penalty), start)),
    ]
}

/// Each `auto()` solver.
fn each_free(problem: &Recorded, start: &[f64]) -> Vec<(&'static str, WholeRun)> {
    let mut runs = Vec::from(each_auto(problem, NoPenalty, start));
    runs.push(("adagrad", whole_run(problem, Adagrad::auto(), start)));
    runs
}

#[track_caller]
fn assert_converged_at(name: &str, run: &WholeRun, expected: &[f64], share: f64) {
    let WholeRun { ending, best, calls, .. } = run;
    println!("{name}: {ending:?}, {calls} calls");
    let is_near = best.iter().zip(expected).all(|(x, to)| (x - to).abs() <= share * to.abs());
    assert!(ending.is_converged() && is_near, "{name}: {ending:?} at {best:?}");
}

#[test]
fn fits_in_physical_units_take_few_calls() -> Result<(), Error> {
    for seed in 0..3 {
        let tally = tally("physical units", physical::fits(seed), Fit::by_quasi_newton)?;
        tally.assert_right_but(&[], 40.0);
    }
    Ok(())
}

pub fn exact_decay(factor: f64) -> Recorded {
    differentiated(move |p| {
        let residual = |t: f64| p[0] * (-t / p[1]).exp() - 1e4 * (-t / 1e-9).exp();
        factor * (0..50).map(|at| residual(f64::from(at) * 1e-10).squared()).sum::<Dual>()
    })
}

#[test]
fn nanoseconds_and_thousands_are_fitted_together() {
    for factor in [1.0, 1e-8] {
        let runs = each_free(&exact_decay(factor), &[5e3, 1.5e-9]);
        assert!(runs[0].1.calls < 80);
        for (name, run) in runs {
            assert_converged_at(name, &run, &[1e4, 1e-9], 1e-8);
        }
    }
}

#[test]
fn a_start_of_the_wrong_magnitude_is_recovered_from() {
    for (amplitude, lifetime) in [(1e-4, 1.0), (1e4, 1.0), (1.0, 1e-5), (1.0, 1e-2), (1.0, 1e4)] {
        let start = [0.7e4 * amplitude, 1.3e-9 * lifetime];
        let run = whole_run(&exact_decay(1.0), QuasiNewton::auto(NonNegative), &start);
        assert_converged_at(&format!("from {start:?}"), &run, &[1e4, 1e-9], 1e-8);
    }
}

#[test]
fn a_maximum_on_a_bound_is_left() {
    let problem = differentiated(|p| {
        let v = 1.0 + 6.0 * p[0].squared();
        12.0 * v.ln() + 72.0 * (60.0 + 20.82 / v).ln()
    });
    // The slope in v is 0 where 12(60v + 20.82) = 72 × 20.82.
    let least = ((5.0 * 20.82 / 60.0 - 1.0) / 6.0f64).sqrt();
    for start in [0.0, 1.0, 2.0, 30.0] {
        for (name, run) in each_auto(&problem, NonNegative, &[start]) {
            assert_converged_at(name, &run, &[least], 1e-6);
        }
    }
}

#[test]
fn a_saddle_is_left_among_few_variables_or_many() {
    for size in [2, 200] {
        // Every other variable starts on the maximum of a double well.
        let problem = differentiated(|x| {
            x.chunks(2).map(|x| (x[0] - 2.0).squared() + (x[1].squared() - 1.0).squared()).sum()
        });
        let start = [1.0, 0.0].repeat(size / 2);
        let bounded = each_auto(&problem, NonNegative, &start);
        for (name, run) in each_free(&problem, &start).into_iter().chain(bounded) {
            assert!(run.ending.is_converged() && run.cost < 1e-12, "{name}, {size}: {}", run.cost);
        }
    }
}

#[test]
fn an_infinite_slope_on_a_bound_does_no_harm() -> Result<(), Error> {
    let roots = differentiated(|x| x[0] - x[0].powf(0.5) + x[1] - 2.0 * x[1].powf(0.5));
    for start in [[5.0, 5.0], [100.0, 0.1], [1e-3, 40.0]] {
        for (name, run) in each_auto(&roots, NonNegative, &start) {
            assert_converged_at(name, &run, &[0.25, 1.0], 1e-6);
        }
    }
    let root = Recorded::scalar(f64::sqrt, |x| 0.5 / x.sqrt());
    for (name, run) in each_auto(&root, BoxConstraint::uniform(0.0, 4.0)?, &[2.0]) {
        assert_converged_at(name, &run, &[0.0], 0.0);
    }
    let beside = differentiated(|x| 1.0 + x[0].powf(0.5) + (x[1] - 3.0).squared());
    for (name, run) in each_auto(&beside, NonNegative, &[2.0, 1.0]) {
        assert_converged_at(name, &run, &[0.0, 3.0], 1e-6);
    }
    Ok(())
}

#[test]
fn a_small_term_left_out_of_the_gradient_ends_the_run() -> Result<(), Error> {
    let Recorded { f, g, .. } = Recorded::rosenbrock();
    let problem = Recorded::new(move |x| f(x) + 1e-3 * (x[0] * x[0] + x[1] * x[1]), move |x| g(x));
    for (name, run) in each_auto(&problem, BoxConstraint::uniform(-10.0, 10.0)?, &[-1.2, 1.0]) {
        println!("{name}: {} calls", run.calls);
        assert_eq!(run.ending, Ending::WrongGradient, "{name}");
        assert!(run.calls < 1000, "{name}");
    }
    Ok(())
}

#[test]
fn an_entry_left_out_of_the_gradient_is_no_convergence() {
    let Recorded { f, g, .. } = exact_decay(1.0);
    let problem = Recorded::new(move |x| f(x), move |x| vec![g(x)[0], 0.0]);
    for (name, run) in each_free(&problem, &[5e3, 1.1e-9]) {
        assert_eq!(run.ending, Ending::WrongGradient, "{name}");
    }
}

#[test]
fn a_cost_that_is_unbounded_below_says_so() {
    let valley = differentiated(|x| (x[0] - 2.0 * x[1]).squared() - x[0]);
    let line = differentiated(|x| 3.0 * x[0] - x[1]);
    let saddle = differentiated(|x| x[0].squared() - x[1].squared());
    let logarithm = differentiated(|x| (x[0] - 2.0).squared() - x[1].ln());
    for (kind, problem) in [valley, line, saddle, logarithm].iter().enumerate() {
        for (name, run) in each_free(problem, &[1.0, 1.0]) {
            println!("{name}, {kind}: {:?} at {:e}, {} calls", run.ending, run.cost, run.calls);
            // A logarithm takes hundreds of doublings to show it.
            let most = if kind == 3 { 4000 } else { 2000 };
            assert!(run.ending == Ending::Unbounded && run.calls < most, "{name}, {kind}");
        }
    }
    // A deep minimum is not that.
    let deep = differentiated(|x| 1e-20 * x[0].squared() - x[0]);
    for (name, run) in each_free(&deep, &[1.0]) {
        assert_converged_at(name, &run, &[5e19], 1e-6);
    }
}

fn quasi_newton_on(family: &Family, start: &[f64]) -> Result<WholeRun, Error> {
    let bounds = BoxConstraint::new(family.lower.clone(), vec![f64::INFINITY; start.len()])?;
    let run = whole_run(&family.problem, QuasiNewton::auto(bounds), start);
    println!("{:?}, {} calls", run.ending, run.calls);
    let least = least_cost(family);
    assert!(
        run.ending.is_converged() && run.cost <= least + 1e-10 * least.abs(),
        "{:?}",
        run.ending
    );
    Ok(run)
}

#[test]
fn likelihoods_end_soon_after_they_arrive() -> Result<(), Error> {
    for seed in 0..10 {
        let random = &mut StdRng::seed_from_u64(seed);
        assert!(quasi_newton_on(&physical::garch(random), &[1e-6, 0.05, 0.9])?.calls < 100);
        assert!(quasi_newton_on(&physical::negative_binomial(random), &[100.0, 1.0])?.calls < 100);
    }
    Ok(())
}

#[test]
fn a_likelihood_by_differences_ends_soon() -> Result<(), Error> {
    for seed in 0..10 {
        let random = &mut StdRng::seed_from_u64(seed);
        let samples = V::from_iter((0..1000).map(|_| 5.0 + 2.0 * normal(random)));
        let mean = samples.iter().sum::<f64>() / 1e3;
        let deviation = (samples.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / 1e3).sqrt();
        let likelihood = differentiated(move |p| {
            samples.iter().map(|&y| p[1].ln() + 0.5 * ((y - p[0]) / p[1]).squared()).sum()
        });
        let bounds = BoxConstraint::new([f64::NEG_INFINITY, 1e-6], [f64::INFINITY; 2])?;
        let problem = problem::FiniteDiff(likelihood.clone());
        let state = run(&problem, QuasiNewton::auto(bounds), &[4.0, 1.0], u64::MAX)?;
        println!("{}, {} calls", state.termination_status, likelihood.counts().0);
        assert_near(&state, &[mean, deviation], 1e-6, "normal");
        assert!(likelihood.counts().0 < 100);
    }
    Ok(())
}

/// B(t) of A → B → C by Heun's method, whose steps adapt to `tolerance`. Their number jumps with the
/// rates, which makes the result noisy.
pub fn intermediate(rates: &[Dual], until: f64, tolerance: f64) -> Dual {
    let slopes = |[a, b]: [Dual; 2]| [-rates[0] * a, rates[0] * a - rates[1] * b];
    let (mut amounts, mut time, mut step) = ([Dual::from(1.0), Dual::from(0.0)], 0.0, 0.1f64);
    while time < until && step > 1e-4 {
        let length = step.min(until - time);
        let first = slopes(amounts);
        let second = slopes([0, 1].map(|at| amounts[at] + length * first[at]));
        let error = length * (second[0] - first[0]).0.hypot((second[1] - first[1]).0);
        if error <= tolerance {
            amounts = [0, 1].map(|at| amounts[at] + 0.5 * length * (first[at] + second[at]));
            time += length;
        }
        step *= (0.9 * (tolerance / error).sqrt()).clamp(0.2, 2.0);
    }
    amounts[1]
}

#[test]
fn a_noisy_cost_stops_at_its_noise() {
    for seed in 0..20 {
        let random = &mut StdRng::seed_from_u64(seed);
        let exact =
            |k: &[Dual], t: f64| k[0] / (k[1] - k[0]) * ((-k[0] * t).exp() - (-k[1] * t).exp());
        let times = (1..=20).map(|at| 0.5 * f64::from(at));
        let points = Vec::from_iter(
            times.map(|t| (t, exact(&[0.9.into(), 0.3.into()], t).0 + 0.01 * normal(random))),
        );
        let (again, tolerance) = (points.clone(), [1e-2, 1e-3][seed as usize % 2]);
        let smooth =
            differentiated(move |k| again.iter().map(|&(t, y)| (exact(k, t) - y).squared()).sum());
        let noisy = differentiated(move |k| {
            points.iter().map(|&(t, y)| (intermediate(k, t, tolerance) - y).squared()).sum()
        });
        let run = whole_run(&noisy, QuasiNewton::auto(NonNegative), &[0.5, 0.5]);
        println!("{:?}, {} calls", run.ending, run.calls);
        assert!(run.calls < 150 && run.ending != Ending::WrongGradient, "{seed}");
        let least =
            least_cost(&Family { problem: smooth.clone(), truth: vec![0.9, 0.3], lower: vec![] });
        assert!((smooth.f)(&run.best) < 1.05 * least, "{seed}");
    }
}

#[test]
fn a_kink_keeps_the_point_and_is_named() {
    let mut taken_for_noise = Vec::new();
    for seed in 0..30 {
        let random = &mut StdRng::seed_from_u64(seed);
        let quantile = [0.5, 0.9][seed as usize % 2];
        let points =
            Vec::from_iter((0..40).map(f64::from).map(|t| (t, 3.0 + 0.5 * t + normal(random))));
        let through = |(a, b): (&(f64, f64), &(f64, f64))| {
            let slope = (b.1 - a.1) / (b.0 - a.0);
            [a.1 - slope * a.0, slope]
        };
        let pairs =
            points.iter().flat_map(|a| points.iter().filter(|b| b.0 > a.0).map(move |b| (a, b)));
        let lines = Vec::from_iter(pairs.map(through));
        let problem = differentiated(move |p| {
            let residuals = points.iter().map(|&(t, y)| y - p[0] - p[1] * t);
            residuals.map(|r| 0.5 * r.abs() + (quantile - 0.5) * r).sum()
        });
        // A best line goes through two of the points.
        let least = lines.iter().map(|line| (problem.f)(line)).fold(f64::INFINITY, f64::min);
        for (name, run) in each_free(&problem, &[1.0, 1.0]) {
            println!("{name}: {:?} {:e}, {} calls", run.ending, run.cost / least - 1.0, run.calls);
            let is_least = run.cost <= least * (1.0 + 1e-6);
            if run.ending == Ending::Stalled(Stall::Noise) {
                taken_for_noise.push((name, seed));
            }
            let is_true = matches!(run.ending, Ending::Stalled(Stall::Kink | Stall::Noise))
                || (run.ending.is_converged() && is_least);
            assert!(
                is_true && (run.cost <= least * 1.001 || name != "quasi-newton"),
                "{name}, {seed}"
            );
        }
    }
    // The other runs name the kink, or converge.
    assert!(taken_for_noise.len() <= 6, "{taken_for_noise:?}");
}

#[test]
fn the_limit_on_evaluations_is_never_exceeded_and_keeps_the_best_point() -> Result<(), Error> {
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            for limit in 1..130 {
                let problem = Recorded::rosenbrock();
                let result = Executor::new(problem.clone(), $solver.with_max_evaluations(limit)?)
                    .configure(|state| state.param(vec![-1.2, 1.0]))
                    .run()?;
                let (calls, ending) =
                    (problem.counts().0 + problem.counts().1, Ending::of(&result));
                let is_spent =
                    calls == limit as usize && ending == Ending::Limit(Limit::Evaluations);
                assert!(is_spent || (calls <= limit as usize && ending.is_converged()), $name);
                let costs = problem.costs.borrow();
                let least = costs.iter().map(|x| (problem.f)(x)).fold(f64::INFINITY, f64::min);
                let State { best_cost, best_param, .. } = result.state;
                assert_eq!((problem.f)(&best_param.unwrap()), best_cost);
                // With momentum an extrapolated point can be lower, and is no iterate.
                let has_momentum = $name.starts_with("agd") || $name.starts_with("fista");
                assert!(best_cost == least || has_momentum, "{} {limit}", $name);
            }
            assert_refused(
                $solver
                    .with_max_evaluations(0)
                    .and_then(|solver| run(&Recorded::rosenbrock(), solver, &[0.0; 2], 1)),
                "at least 1",
            );
        };
    }
    each_solver!(check);
    Ok(())
}

#[test]
fn each_ending_can_be_read_from_the_result() -> Result<(), Error> {
    let bowl =
        differentiated(|x| 1.0 + (x[0] - 1.0).powf(4.0) + (x[0] - x[1]).squared() + x[1].squared());
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            let ending = |problem: &Recorded, solver, configure: fn(State) -> State| {
                let executor = Executor::new(problem.clone(), solver).configure(configure);
                let result = executor.configure(|state| state.param(vec![3.0, -2.0])).run();
                result.map_or_else(
                    |error| Ending::of_error(&error),
                    |result| Some(Ending::of(&result)),
                )
            };
            let wrong = Recorded { g: Recorded::rosenbrock().g, ..bowl.fresh() };
            let undefined = Recorded::new(|_| f64::NAN, |x| x.to_vec());
            let endings = [
                ending(&bowl, $solver, |state| state),
                ending(&bowl, $solver.with_tolerance(1e-3)?, |state| state),
                ending(&bowl, $solver, |state| state.max_iters(1)),
                ending(&bowl, $solver, |state| state.target_cost(3.0)),
                ending(&wrong, $solver, |state| state),
                ending(&undefined, $solver, |state| state),
            ];
            let expected = [
                Some(Ending::Converged(Criterion::Gain)),
                Some(Ending::Converged(Criterion::GradientNorm)),
                Some(Ending::Limit(Limit::Iterations)),
                Some(Ending::TargetCost),
                Some(Ending::WrongGradient),
                None,
            ];
            assert_eq!(endings, expected, $name);
        };
    }
    each_solver!(check);
    Ok(())
}

#[test]
fn the_advice_on_a_wrong_gradient_names_only_what_is_built() {
    let advice = Ending::WrongGradient.to_string();
    assert_eq!(advice.contains("check_gradient"), cfg!(feature = "finitediff"));
}

#[test]
fn an_error_that_cancels_a_run_is_passed_on_at_any_call() {
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            let bowl = differentiated(|x| x[0].exp() - x[0] + (x[0] - x[1]).squared());
            let all = whole_run(&bowl, $solver, &[2.0, 1.0]).calls;
            for allowed in all.saturating_sub(12)..all {
                let calls = std::cell::Cell::new(0);
                let count = || match calls.replace(calls.get() + 1) < allowed {
                    true => Ok(()),
                    false => Err(Error::msg("cancelled")),
                };
                let problem = problem::from_closures(
                    |x: &V| count().map(|()| (bowl.f)(x)),
                    |x| count().map(|()| (bowl.g)(x)),
                );
                assert_refused(run(&problem, $solver, &[2.0, 1.0], u64::MAX), "cancelled");
            }
        };
    }
    each_solver!(check);
}

#[test]
fn variables_that_the_cost_does_not_determine_do_not_drift_far() {
    for seed in 0..50 {
        let random = &mut StdRng::seed_from_u64(seed);
        let targets = V::from_iter((0..20).map(|_| 3.0 + normal(random)));
        // Only x₀ + x₁ and x₂·x₃ matter.
        let problem = differentiated(move |x| {
            let rows = targets.iter().zip(0..).map(|(&y, t)| (y, f64::from(t) / 10.0));
            rows.map(|(y, t)| ((x[0] + x[1] + x[2] * x[3] * t.exp() - y).squared() + 1.0).ln())
                .sum()
        });
        let run = whole_run(&problem, QuasiNewton::auto(NoPenalty), &[1.0, 0.5, 0.3, -1.0]);
        assert!(
            run.ending.is_converged() && distance(&run.best, &[0.0; 4]) < 10.0,
            "{seed}: {:?} {:?}",
            run.ending,
            run.best
        );
    }
}
