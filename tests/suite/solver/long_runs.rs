//! Runs that outgrow their pairs, and go over to a matrix.

use crate::support::common::*;
use crate::support::fits::whole_run;
use crate::support::long_runs::{self, LongRun};
use crate::support::second_order;
use argmin::core::{CostFunction, Error, Gradient};
use argmin_abls::prox::{BoxConstraint, L1, NoPenalty};
use argmin_abls::*;

fn named(name: &str) -> LongRun {
    long_runs::with_bounded(0).into_iter().find(|run| run.name == name).unwrap()
}

#[test]
fn long_runs_converge_in_fewer_points_than_by_pairs_alone() -> Result<(), Error> {
    let mut ratios = Vec::new();
    for long in long_runs::with_bounded(0) {
        let auto = || QuasiNewton::auto(long.bounds());
        let [(ours, points), (_, by_pairs)] = [auto(), auto().with_dense_limit(0)].map(|solver| {
            let problem = long.problem.fresh();
            (run(&problem, solver, &long.start, 5000).unwrap(), problem.points())
        });
        println!("{}: {points} points, and {by_pairs} by pairs", long.name);
        assert_eq!(ours.termination_status.to_string(), "Solver converged", "{}", long.name);
        // Nothing is left for a solver of another kind.
        let polished =
            run(&long.problem, Fista::auto(long.bounds()), &ours.best_param.unwrap(), 30)?;
        assert!(
            ours.best_cost - polished.best_cost <= 1e-8 * ours.best_cost.abs(),
            "{}",
            long.name
        );
        ratios.push(points as f64 / by_pairs as f64);
    }
    assert!(
        geometric_mean(&ratios) < 0.95 && ratios.iter().all(|&ratio| ratio < 1.3),
        "{ratios:?}"
    );
    Ok(())
}

#[test]
fn a_network_gets_a_hundred_times_lower() -> Result<(), Error> {
    let LongRun { problem, start, .. } = &long_runs::networks(0)[1];
    let auto = || QuasiNewton::auto(NoPenalty).with_max_evaluations(4000);
    let [ours, by_pairs] =
        [auto()?, auto()?.with_dense_limit(0)].map(|own| whole_run(problem, own, start).cost);
    assert!(ours < 1e-2 * by_pairs, "{ours:e} and {by_pairs:e}");
    Ok(())
}

#[test]
fn short_runs_and_a_given_memory_keep_their_steps() -> Result<(), Error> {
    let LongRun { problem, start, .. } = &named("a beam of 60");
    let auto = || QuasiNewton::auto(NoPenalty);
    let after = |solver, iterations| run(problem, solver, start, iterations).unwrap().param;
    assert_eq!(after(auto(), 25), after(auto().with_dense_limit(0), 25));
    let by_pairs = after(auto().with_dense_limit(0), 40);
    assert_ne!(after(auto(), 40), by_pairs);
    assert_eq!(after(auto().with_dense_limit(60), 40), after(auto(), 40));
    assert_eq!(after(auto().with_dense_limit(59), 40), by_pairs);
    assert_eq!(after(auto().with_memory(25)?.with_dense_limit(1000), 40), by_pairs);
    Ok(())
}

/// Each checks the conditions for a minimum, with the variables that are held exactly on their limits.
#[test]
fn variables_are_held_and_freed_under_the_matrix() -> Result<(), Error> {
    let LongRun { problem, start, .. } = &named("a logistic regression of 250");
    let check =
        |state: State, limits: &dyn Fn(f64) -> (f64, f64), is_held: &dyn Fn(f64) -> bool| {
            let best = state.best_param.unwrap();
            let held = best.iter().filter(|&&x| is_held(x)).count();
            assert!(state.iter > 50 && (10..240).contains(&held), "{} and {held}", state.iter);
            for (&x, slope) in best.iter().zip((problem.g)(&best)) {
                let (lower, upper) = limits(x);
                assert!((lower - 1e-3..upper + 1e-3).contains(&slope), "{slope} at {x}");
            }
        };
    let under_l1 = run(problem, QuasiNewton::auto(L1::new(0.3)?), start, 5000)?;
    let of_l1 =
        |x: f64| if x == 0.0 { (-0.3, 0.3) } else { (-0.3 * x.signum(), -0.3 * x.signum()) };
    check(under_l1, &of_l1, &|x| x == 0.0);
    let bounded =
        run(problem, QuasiNewton::auto(BoxConstraint::uniform(-0.4, f64::INFINITY)?), start, 5000)?;
    check(bounded, &|x| (0.0, if x == -0.4 { f64::INFINITY } else { 0.0 }), &|x| x == -0.4);
    Ok(())
}

#[test]
fn minimize_has_the_matrix_in_f32_too() -> Result<(), Error> {
    let LongRun { problem, start, .. } = &named("a beam of 200");
    let least = whole_run(problem, QuasiNewton::auto(NoPenalty).with_dense_limit(0), start);
    let joint = |x: &Vec<f32>| {
        let x = V::from_iter(x.iter().map(|&x| f64::from(x)));
        ((problem.f)(&x) as f32, Vec::from_iter((problem.g)(&x).iter().map(|&slope| slope as f32)))
    };
    let found = minimize(joint, vec![0f32; start.len()]).run()?;
    assert!(
        found.converged() && (f64::from(found.cost) / least.cost - 1.0).abs() < 1e-5,
        "{found}"
    );
    assert!(
        found.evaluations() < 400 && least.calls > 800,
        "{} and {}",
        found.evaluations(),
        least.calls
    );
    Ok(())
}

#[test]
fn a_matrix_that_cannot_fit_is_refused() {
    let (problem, start) = (Recorded::new(|_| 1.0, |x| x.to_vec()), vec![1.0; 3_000_000]);
    let solver = QuasiNewton::auto(NoPenalty).with_dense_limit(usize::MAX);
    assert_refused(
        run(&problem, solver, &start, 1),
        "a matrix for 3000000 variables needs about 36000.0 GB",
    );
}

/// It gives the exact diagonal, and no inverse.
#[derive(Clone)]
struct Diagonal(Recorded);

impl CostFunction for Diagonal {
    type Param = V;
    type Output = f64;

    fn cost(&self, x: &V) -> Result<f64, Error> {
        self.0.cost(x)
    }
}

impl Gradient for Diagonal {
    type Param = V;
    type Gradient = V;

    fn gradient(&self, x: &V) -> Result<V, Error> {
        self.0.gradient(x)
    }
}

impl Curvature<V, f64> for Diagonal {
    fn diagonal(&self, x: &V) -> Result<V, Error> {
        Ok(second_order::hessian(&self.0, x).iter().enumerate().map(|(at, row)| row[at]).collect())
    }
}

#[test]
fn a_curvature_with_only_a_diagonal_does_not_slow_a_run() -> Result<(), Error> {
    let mut ratios = Vec::new();
    for long in long_runs::with_bounded(0).into_iter().filter(|long| long.start.len() < 200) {
        let solver = QuasiNewton::auto(long.bounds());
        let plain = whole_run(&long.problem, solver.clone(), &long.start).calls;
        let state =
            run(&Diagonal(long.problem.fresh()), solver.preconditioned(), &long.start, 5000)?;
        ratios.push(state.counts.values().sum::<u64>() as f64 / plain as f64);
    }
    assert!(geometric_mean(&ratios) < 0.9 && ratios.iter().all(|&ratio| ratio < 1.3), "{ratios:?}");
    Ok(())
}
