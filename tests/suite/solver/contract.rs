//! This crate's solvers: their iterates, their stopping, and their thrift.

use crate::support::common::*;
use argmin::core::{Error, Executor, State as _, TerminationReason};
use argmin_abls::prox::*;
use argmin_abls::*;
use std::collections::HashSet;
use std::time::Duration;

fn iterates(log: Vec<(State, argmin::core::KV)>) -> V {
    log.into_iter().map(|(state, _)| state.param.unwrap()[0]).collect()
}

#[test]
fn fixed_step_iterates_match_the_equations() -> Result<(), Error> {
    let problem = Recorded::quadratic(&[1.0], &[0.0]);
    let fixed = armijo(0.5).initial_step(0.25)?.fixed_step();

    // β = (2 − 1)/(2 + 1), so y = 2/3 and then 5/12.
    let constant = AcceleratedGradient::new(fixed.clone()).with_strong_convexity(1.0)?;
    assert!(
        distance(&iterates(observed(&problem, constant, &[1.0], 3)), &[0.75, 0.5, 0.3125]) < 1e-15
    );

    // t = 1, 1.618…, 2.193…
    let third = 0.75 * (0.5625 - 0.1875 * 0.618_033_988_749_895 / 2.193_527_085_331_054);
    let sequence = AcceleratedGradient::new(fixed.clone());
    assert!(
        distance(&iterates(observed(&problem, sequence, &[1.0], 3)), &[0.75, 0.5625, third])
            < 1e-15
    );

    // √s = 1, then √(1 + 0.75²) = 1.25.
    assert!(
        distance(&iterates(observed(&problem, Adagrad::new(fixed), &[1.0], 2)), &[0.75, 0.6])
            < 1e-15
    );
    Ok(())
}

#[test]
fn constrained_and_penalised_optima_match_closed_forms() -> Result<(), Error> {
    let problem = Recorded::quadratic(&[1.0; 3], &[3.0, -4.0, 0.0]);
    macro_rules! check {
        ($penalty:expr, $expected:expr) => {
            let penalty = $penalty;
            for state in [
                run(&problem, Fista::auto(penalty.clone()), &[7.0; 3], u64::MAX)?,
                run(
                    &problem,
                    Fista::new(penalty.clone(), monotone(lemma().initial_step(0.3)?)),
                    &[7.0; 3],
                    u64::MAX,
                )?,
                run(&problem, ProximalGradient::auto(penalty.clone()), &[7.0; 3], u64::MAX)?,
            ] {
                assert_near(&state, &$expected, 1e-6, stringify!($penalty));
                let x = state.param.unwrap();
                assert_eq!(state.cost, (problem.f)(&x) + penalty.value(&x));
            }
        };
    }
    macro_rules! separable {
        ($penalty:expr, $expected:expr) => {
            check!($penalty, $expected);
            let state = run(&problem, QuasiNewton::auto($penalty), &[7.0; 3], u64::MAX)?;
            assert_near(&state, &$expected, 1e-9, stringify!($penalty));
        };
    }
    separable!(L1::new(1.0)?, [2.0, -3.0, 0.0]);
    separable!(WeightedL1::new([0.0, 5.0, 1.0])?, [3.0, 0.0, 0.0]);
    separable!(ElasticNet::new(1.0, 1.0)?, [1.0, -1.5, 0.0]);
    check!(GroupL1::new(2.5, [0..2, 2..3])?, [1.5, -2.0, 0.0]);
    separable!(NonNegative, [3.0, 0.0, 0.0]);
    separable!(BoxConstraint::uniform(-1.0, 2.0)?, [2.0, -1.0, 0.0]);
    check!(L2Ball::new(1.0)?, [0.6, -0.8, 0.0]);
    check!(L1Ball::new(3.0)?, [1.0, -2.0, 0.0]);
    check!(Simplex::new(5.0)?, [4.0, 0.0, 1.0]);
    Ok(())
}

#[test]
fn no_point_is_evaluated_twice_and_counts_are_right() -> Result<(), Error> {
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            let problem = Recorded::quadratic(&[1.0, 7.0, 40.0], &[3.0, -0.5, 0.01]);
            let state = run(&problem, $solver, &[0.2, 0.3, 0.4], 60)?;
            for points in [problem.costs.borrow(), problem.gradients.borrow()] {
                let distinct: HashSet<String> = points.iter().map(|x| format!("{x:?}")).collect();
                assert_eq!(distinct.len(), points.len(), $name);
            }
            let counted =
                (state.counts["cost_count"] as usize, state.counts["gradient_count"] as usize);
            assert_eq!(counted, problem.counts(), $name);
        };
    }
    each_solver!(check);
    check!("L1", Fista::auto(L1::new(1.0)?));
    check!("zero", Fista::auto(L1::new(100.0)?));
    check!("corner", Fista::auto(BoxConstraint::uniform(0.1, 0.5)?));
    check!(
        "corners",
        ProximalGradient::new(
            BoxConstraint::uniform(-1.0, 1.0)?,
            monotone(lemma().initial_step(1e3)?.regular())
        )
    );
    Ok(())
}

#[test]
fn every_way_of_stopping_is_honoured() -> Result<(), Error> {
    use TerminationReason::*;
    let problem = Recorded::quadratic(&[1.0, 7.0, 40.0], &[3.0, -0.5, 0.01]);
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            let executor = |solver| Executor::new(problem.clone(), solver).configure(|state: State| state.param(vec![0.0; 3]));
            let tight = executor($solver).run()?.state;
            assert_near(&tight, &[3.0, -0.5, 0.01], 1e-9, $name);
            let loose = executor($solver.with_tolerance(1e-2)?).run()?.state;
            // A quasi-Newton method ends a small quadratic in one step, whatever the tolerance.
            assert!(loose.iter < tight.iter || $name.starts_with("quasi"), $name);
            for (state, reason) in [
                (tight, SolverConverged),
                (loose, SolverConverged),
                (executor($solver).configure(|state| state.target_cost(1.0)).run()?.state, TargetCostReached),
                (executor($solver).configure(|state| state.max_iters(2)).run()?.state, MaxItersReached),
                (executor($solver).timeout(Duration::ZERO).run()?.state, Timeout),
            ] {
                assert_eq!(state.get_termination_reason(), Some(&reason), $name);
            }
        };
    }
    each_solver!(check);
    Ok(())
}

#[test]
fn auto_does_not_mind_the_scale_of_the_cost() {
    for scale in [1e-30, 1e-8, 1e8, 1e30] {
        let problem = Recorded::quadratic(&[scale, 20.0 * scale], &[3.0, -0.5]);
        for run in run_all(&problem, &[0.0; 2], 300) {
            // L-BFGS's own tolerances are absolute.
            if run.name.ends_with("auto") && run.name != "lbfgs auto" {
                assert_near(run.state(), &[3.0, -0.5], 1e-7, run.name);
            }
        }
    }
}

#[test]
fn a_fixed_step_that_cycles_is_stopped() -> Result<(), Error> {
    let cycling = ProximalGradient::new(
        BoxConstraint::uniform(-1.0, 2.0)?,
        lemma().initial_step(9.0)?.fixed_step(),
    );
    let state = run(&Recorded::quadratic(&[1.0], &[0.0]), cycling, &[2.0], u64::MAX)?;
    assert!(state.termination_status.to_string().contains("no progress"));
    let level = ProximalGradient::new(NoPenalty, lemma().fixed_step());
    let state = run(&Recorded::quadratic(&[2.0], &[0.0]), level, &[1.0], u64::MAX)?;
    assert!(state.termination_status.to_string().contains("no progress"));
    Ok(())
}

#[test]
fn a_used_solver_starts_afresh() -> Result<(), Error> {
    let problem = Recorded::rosenbrock();
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            let executor = Executor::new(problem.clone(), $solver);
            let used =
                executor.configure(|state| state.param(vec![30.0; 3]).max_iters(9)).run()?.solver;
            assert_eq!(
                run(&problem, used, &[0.0; 2], 30)?.param,
                run(&problem, $solver, &[0.0; 2], 30)?.param,
                $name
            );
        };
    }
    each_solver!(check);
    Ok(())
}

#[test]
fn every_solver_takes_the_same_tolerances() -> Result<(), Error> {
    let bowl = Recorded::quadratic(&[1.0, 30.0, 900.0], &[1.0; 3]);
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            let end = |solver| run(&bowl, solver, &[0.0; 3], 100_000).unwrap();
            let by_cost = end($solver.with_tolerance_cost(1e-2)?);
            assert!(by_cost.best_cost <= 1e-2 && by_cost.iter <= end($solver).iter, $name);
            let by_gradient = end($solver.with_tolerance_grad(1e-3)?);
            assert_near(&by_gradient, &[1.0; 3], 2e-3, $name);
            assert_eq!(by_gradient.iter, end($solver.with_tolerance(1e-3)?).iter, $name);
        };
    }
    each_solver!(check);
    Ok(())
}
