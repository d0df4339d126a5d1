//! What `QuasiNewton` promises beyond the tests that run over all solvers.

use crate::support::common::*;
use crate::support::landscapes::landscape;
use argmin::core::{CostFunction, Error, Executor, Gradient, State as _, TerminationReason};
use argmin_abls::problem::from_joint;
use argmin_abls::prox::*;
use argmin_abls::*;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::sync::Arc;

fn exact(seed: u64) -> (Recorded, V) {
    let landscape = landscape(seed, f64::EPSILON);
    (
        Recorded::new(move |x| (landscape.exact)(x), move |x| (landscape.gradient)(x)),
        landscape.start,
    )
}

#[test]
fn it_stays_inside_the_bounds_and_ends_exactly_on_those_that_hold() -> Result<(), Error> {
    let mut held = 0;
    for seed in 0..400 {
        let (problem, start) = exact(seed);
        let mut random = StdRng::seed_from_u64(seed);
        let lower: V = start.iter().map(|_| random.random_range(-3.0..1.5)).collect();
        let widths = [0.0, 0.3, 2.0, f64::INFINITY];
        let upper: V =
            lower.iter().map(|lower| lower + widths[random.random_range(0..4)]).collect();
        let bounds = BoxConstraint::new(lower.clone(), upper.clone())?;
        let state = run(&problem, QuasiNewton::auto(bounds.clone()), &start, 2000)?;
        assert_eq!(state.get_termination_reason(), Some(&TerminationReason::SolverConverged));
        let (costs, gradients) = (problem.costs.take(), problem.gradients.take());
        assert!(costs.iter().chain(&gradients).all(|x| bounds.value(x) == 0.0), "{seed}");

        let best = state.best_param.unwrap();
        let small = 1e-6 * distance(&(problem.g)(&start), &vec![0.0; start.len()]);
        for (at, slope) in (problem.g)(&best).into_iter().enumerate() {
            if slope.abs() > small {
                assert_eq!(best[at], if slope > 0.0 { lower[at] } else { upper[at] }, "{seed}");
                held += 1;
            }
        }
    }
    assert!(held > 400);
    Ok(())
}

#[test]
fn its_zeros_are_exact_and_a_weight_of_zero_leaves_an_entry_free() -> Result<(), Error> {
    let mut zeros = 0;
    for seed in 0..400 {
        let (problem, start) = exact(seed);
        let scale = distance(&(problem.g)(&start), &vec![0.0; start.len()]);
        let weights = Vec::from_iter((0..start.len()).map(|at| 0.1 * scale * at as f64));
        let solver = QuasiNewton::auto(WeightedL1::new(weights.clone())?);
        let best = run(&problem, solver, &start, 2000)?.best_param.unwrap();
        for ((x, slope), weight) in best.iter().zip((problem.g)(&best)).zip(weights) {
            let miss =
                if *x == 0.0 { slope.abs() - weight } else { (slope + weight.copysign(*x)).abs() };
            assert!(miss < 1e-6 * scale, "{seed}: {best:?}");
            zeros += usize::from(*x == 0.0);
        }
    }
    assert!(zeros > 200);
    Ok(())
}

#[test]
fn it_takes_any_search() -> Result<(), Error> {
    let problem = Recorded::rosenbrock();
    macro_rules! costs {
        ($search:expr) => {{
            let state =
                run(&problem, QuasiNewton::new(NonNegative, $search), &[3.0, 0.5, 2.0], 500)?;
            assert_near(&state, &[1.0; 3], 1e-8, stringify!($search));
            state.counts["cost_count"]
        }};
    }
    assert!(costs!(armijo(1e-4).rho(0.9)?) < costs!(armijo(1e-4).rho(0.9)?.regular()));
    costs!(lemma());
    costs!(AdaptiveLineSearch::new().with_c(1e-4, 0.1)?);
    costs!(AdaptiveBacktracking::auto());
    costs!(AdaptiveBacktracking::new(Goldstein::new(0.1)?));
    costs!(AdaptiveBacktracking::new(Grippo::new(1e-4, 5)?));
    Ok(())
}

#[test]
fn a_loose_tolerance_ends_it_sooner() -> Result<(), Error> {
    let iterations = |solver| run(&Recorded::rosenbrock(), solver, &[-1.2, 1.0], 999).unwrap().iter;
    let solver = QuasiNewton::auto(NoPenalty);
    assert!(iterations(solver.clone().with_tolerance(1e-2)?) < iterations(solver));
    Ok(())
}

#[test]
fn variables_of_very_different_scales_cost_little() -> Result<(), Error> {
    let curvatures = Vec::from_iter((0..40).map(|i| 10f64.powf(f64::from(i) / 4.0)));
    let state = run(
        &Recorded::quadratic(&curvatures, &[1.0; 40]),
        QuasiNewton::auto(NoPenalty),
        &[0.0; 40],
        600,
    )?;
    assert_near(&state, &[1.0; 40], 1e-6, "scaled");
    Ok(())
}

#[test]
fn it_keeps_twice_its_memory_and_a_dozen_vectors() -> Result<(), Error> {
    const SIZE: usize = 20_000;
    let curvature = |at: usize| 1.0 + (at % 97) as f64;
    let problem = problem::from_closures(
        |x: &V| {
            Ok((0..SIZE).map(|at| curvature(at) * (x[at] - (at as f64).sin()).cosh()).sum::<f64>())
        },
        |x| {
            Ok(Vec::from_iter(
                (0..SIZE).map(|at| curvature(at) * (x[at] - (at as f64).sin()).sinh()),
            ))
        },
    );
    for memory in [1, 7] {
        let solver = QuasiNewton::auto(NonNegative).with_memory(memory)?;
        let used =
            allocation_counter::measure(|| drop(run(&problem, solver, &[3.0; SIZE], 999).unwrap()));
        assert!(
            used.bytes_max as usize <= (2 * memory + 12) * 8 * SIZE,
            "{}",
            used.bytes_max / 8 / SIZE as u64
        );
    }
    Ok(())
}

#[test]
fn a_misfit_is_refused() -> Result<(), Error> {
    assert_refused(WeightedL1::new([1.0, -2.0]), "weight 1 must be in [0, inf), but is -2.0");
    let problem = Recorded::rosenbrock();
    assert_refused(
        run(&problem, QuasiNewton::auto(WeightedL1::new([1.0])?), &[0.0; 2], 9),
        "1 weights",
    );
    let short = BoxConstraint::new([0.0], [1.0])?;
    assert_refused(run(&problem, QuasiNewton::auto(short), &[0.0; 2], 9), "1 bounds");
    assert_refused(QuasiNewton::new(NoPenalty, lemma()).with_memory(0), "at least 1");
    let result = Executor::new(from_joint(|_: &V| Ok((1.0, vec![]))), QuasiNewton::auto(NoPenalty))
        .configure(|state| state.param(vec![]))
        .run()?;
    assert_eq!(result.state.best_cost, 1.0);
    Ok(())
}

/// Σ cosh(hᵢ(xᵢ − 1)), which lends its Hessian for the price of two evaluations.
#[derive(Clone)]
pub struct Lender(pub [f64; 3]);

impl CostFunction for Lender {
    type Param = V;
    type Output = f64;

    fn cost(&self, x: &V) -> Result<f64, Error> {
        Ok(x.iter().zip(self.0).map(|(x, h)| (h * (x - 1.0)).cosh()).sum())
    }
}

impl Gradient for Lender {
    type Param = V;
    type Gradient = V;

    fn gradient(&self, x: &V) -> Result<V, Error> {
        Ok(x.iter().zip(self.0).map(|(x, h)| h * (h * (x - 1.0)).sinh()).collect())
    }
}

impl Curvature<V, f64> for Lender {
    fn diagonal(&self, x: &V) -> Result<V, Error> {
        Ok(x.iter().zip(self.0).map(|(x, h)| h * h * (h * (x - 1.0)).cosh()).collect())
    }

    fn inverse_price(&self, _: usize) -> f64 {
        2.0
    }

    fn inverse(&self, x: &V, entries: &[(usize, f64)]) -> Result<Option<Inverse<f64>>, Error> {
        let all = self.diagonal(x)?;
        let own = Vec::from_iter(entries.iter().map(|&(at, more)| all[at] + more));
        Ok(Some(Arc::new(move |v| v.iter_mut().zip(&own).for_each(|(v, d)| *v /= d))))
    }
}

#[test]
fn a_problem_of_ones_own_can_lend_its_curvature() -> Result<(), Error> {
    let (problem, bounds) =
        (Lender([1e-3, 0.1, 2.0]), BoxConstraint::new([-9e9; 3], [9e9, 0.5, 9e9])?);
    let plain = run(&problem, QuasiNewton::auto(bounds.clone()), &[-900.0, -9.0, 0.0], 999)?;
    let lent =
        run(&problem, QuasiNewton::auto(bounds).preconditioned(), &[-900.0, -9.0, 0.0], 999)?;
    assert_near(&lent, &[1.0, 0.5, 1.0], 1e-4, "lent");
    let calls = |state: &State| state.counts.values().sum::<u64>();
    assert!(calls(&lent) < calls(&plain), "{} and {}", calls(&lent), calls(&plain));
    Ok(())
}

#[test]
fn the_final_state_has_the_gradient_at_its_point() -> Result<(), Error> {
    let problem = Recorded::rosenbrock();
    for iterations in [3, 1000] {
        let state = run(&problem, QuasiNewton::auto(NoPenalty), &[-1.2, 1.0], iterations)?;
        assert_eq!(state.grad, state.param.map(|x| (problem.g)(&x)));
    }
    Ok(())
}

#[test]
fn argmins_names_for_the_tolerances_end_the_run_sooner() -> Result<(), Error> {
    let quartic = Recorded::scalar(|x| 1.0 + x.powi(4), |x| 4.0 * x.powi(3));
    let auto = || QuasiNewton::auto(NoPenalty);
    let by_gradient = run(&quartic, auto().with_tolerance_grad(1e-2)?, &[3.3], 1000)?;
    assert!((1e-4..=1e-2).contains(&by_gradient.grad.unwrap()[0].abs()));
    let by_cost = run(&quartic, auto().with_tolerance_cost(1e-3)?, &[3.3], 1000)?;
    assert!((1e-7..=1e-3).contains(&(by_cost.best_cost - 1.0)));
    Ok(())
}

#[test]
fn a_continued_run_keeps_its_memory() -> Result<(), Error> {
    let problem = Recorded::new(
        |x| 1.0 + argmin_testfunctions::rosenbrock(x),
        argmin_testfunctions::rosenbrock_derivative,
    );
    let first = Executor::new(problem.clone(), QuasiNewton::auto(NoPenalty))
        .configure(|state| state.param(vec![0.0; 8]).max_iters(45))
        .run()?;
    let start = first.state.best_param.unwrap();
    let continued = run(&problem, first.solver.clone().continued(), &start, 6)?;
    let afresh = run(&problem, first.solver, &start, 6)?;
    assert!(continued.best_cost - 1.0 < 0.5 * (afresh.best_cost - 1.0));
    Ok(())
}
