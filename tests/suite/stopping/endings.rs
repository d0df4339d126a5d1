//! Single runs that must end, and end with the right verdict.

use crate::support::common::*;
use argmin::core::{Error, Executor, State as _, TerminationReason};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::quasinewton::{BFGS, DFP, LBFGS};
use argmin_abls::problem::{from_closures, from_joint};
use argmin_abls::prox::*;
use argmin_abls::*;
use argmin_testfunctions::*;

const CONVERGED: Option<&TerminationReason> = Some(&TerminationReason::SolverConverged);

fn ours(problem: &Recorded, start: &[f64], iterations: u64) -> impl Iterator<Item = Run> {
    let is_ours = |run: &Run| !(run.name.starts_with("gd") || run.name.starts_with("lbfgs"));
    run_all(problem, start, iterations).into_iter().filter(is_ours)
}

fn rosenbrock_as(scale: f64, offset: f64) -> Recorded {
    Recorded::new(
        move |x| scale * rosenbrock(x) + offset,
        move |x| rosenbrock_derivative(x).iter().map(|slope| scale * slope).collect(),
    )
}

#[test]
fn rises_within_the_noise_do_not_keep_a_run_going() -> Result<(), Error> {
    let problem = Recorded::new(
        |x| 1e3 + 0.5 * (x[0] - 0.3).powi(2) + 5e3 * (x[1] - 100_000.1).powi(2) + 0.1 * x[0] * x[1],
        |x| vec![x[0] - 0.3 + 0.1 * x[1], 1e4 * (x[1] - 100_000.1) + 0.1 * x[0]],
    );
    let y = (1e4 * 100_000.1 - 0.03) / (1e4 - 0.01);
    macro_rules! check {
        ($solver:expr $(, $inverse:expr)?) => {
            let state = Executor::new(problem.fresh(), $solver)
                .configure(|state| state.param(vec![10.0, -7.0])$(.inv_hessian($inverse))?)
                .run()?
                .state;
            assert!(state.iter < 50 && state.get_termination_reason() == CONVERGED);
            assert!(distance(&state.best_param.unwrap(), &[0.3 - 0.1 * y, y]) < 1e-2);
        };
    }
    let identity = || vec![vec![1.0, 0.0], vec![0.0, 1.0]];
    check!(LBFGS::new(AdaptiveLineSearch::new(), 7));
    check!(BFGS::new(AdaptiveLineSearch::new()), identity());
    // No float meets the default tolerance, which is all that DFP tests. More-Thuente hangs.
    check!(DFP::new(AdaptiveLineSearch::new()).with_tolerance_grad(1e-7)?, identity());
    let strict = Executor::new(problem, DFP::new(AdaptiveLineSearch::new()))
        .configure(|state| state.param(vec![10.0, -7.0]).inv_hessian(identity()).max_iters(200));
    assert_refused(strict.run(), "with_tolerance_grad");
    Ok(())
}

#[test]
fn a_run_that_settles_above_its_best_point_goes_back_to_it() {
    for run in ours(&Recorded::new(rastrigin, rastrigin_derivative), &[-1.3, -4.5], 100_000) {
        let slope = rastrigin_derivative(run.state().best_param.as_ref().unwrap());
        assert_eq!(run.state().get_termination_reason(), CONVERGED, "{}", run.name);
        assert!(distance(&slope, &[0.0; 2]) < 1e-4, "{}: {slope:?}", run.name);
    }
}

#[test]
fn of_two_points_with_one_cost_the_better_is_reported() -> Result<(), Error> {
    for run in ours(&rosenbrock_as(1.0, 1e12), &[-1.2, 1.0], 100_000) {
        if run.name.ends_with("auto") {
            assert_near(run.state(), &[1.0; 2], 1e-4, run.name);
        }
    }
    let single = from_joint(|x: &Vec<f32>| Ok((rosenbrock(x) + 1e4, rosenbrock_derivative(x))));
    let result = Executor::new(single, ProximalGradient::auto(NoPenalty))
        .configure(|state| state.param(vec![-1.2, 1.0]))
        .run()?;
    assert!(result.state.best_param.unwrap().iter().all(|x| (x - 1.0).abs() < 1e-3));
    Ok(())
}

#[test]
fn a_term_left_out_of_the_gradient_is_blamed() {
    let weight = |i: usize| (1 + i * i) as f64;
    let problem = Recorded::new(
        move |x| (0..4).map(|i| weight(i) * (x[i] - 1.0).powi(2) + x[i] * x[i]).sum(),
        move |x| (0..4).map(|i| 2.0 * weight(i) * (x[i] - 1.0)).collect(),
    );
    for start in [[0.0; 4], [5.0, 4.0, 3.0, 2.0], [-1e4, 1e4, 3.0, 1e3]] {
        // The paper's Adagrad would take 1e8 iterations to come in from the far start.
        for run in
            ours(&problem, &start, 100_000).filter(|run| start[0] >= 0.0 || run.name != "adagrad")
        {
            run.assert_says("check the gradient with `argmin_abls::problem::check_gradient`");
        }
    }
}

#[test]
fn momentum_that_overshoots_a_pole_is_not_the_gradients_fault() -> Result<(), Error> {
    let problem = Recorded::scalar(|x| x + 4.0 / x, |x| 1.0 - 4.0 / (x * x));
    let positive = BoxConstraint::uniform(1e-12, f64::INFINITY)?;
    for start in (0..200).map(|power| 1e3 * 1.1f64.powi(power)) {
        for state in [
            run(&problem, QuasiNewton::auto(positive.clone()), &[start], 100_000)?,
            run(&problem, Fista::auto(positive.clone()), &[start], 100_000)?,
            run(&problem, ProximalGradient::auto(positive.clone()), &[start], 100_000)?,
        ] {
            assert_near(&state, &[2.0], 1e-6, &format!("from {start}"));
            assert_eq!(state.get_termination_reason(), CONVERGED);
        }
    }
    Ok(())
}

#[test]
fn a_tiny_cost_is_solved_or_refused_for_its_scale() -> Result<(), Error> {
    for start in [[-1.2, 1.0], [0.0, 0.0]] {
        for scale in [1e-20, 1e-30, 1e-100] {
            let solver = ProximalGradient::new(NoPenalty, armijo(1e-4));
            let state = run(&rosenbrock_as(scale, 0.0), solver, &start, 200_000)?;
            assert_near(&state, &[1.0; 2], 1e-4, &format!("{scale:e}"));
        }
        for run in ours(&rosenbrock_as(1e-170, 0.0), &start, 100_000) {
            run.assert_says("scale is too small");
        }
        let stochastic = run(&rosenbrock_as(1e-170, 0.0), StochasticLineSearch::sls(), &start, 99);
        assert_refused(stochastic, "scale is too small");
    }
    for run in ours(&Recorded::quadratic(&[1.0], &[0.0]), &[1e-170], 100) {
        assert_eq!(run.state().get_termination_reason(), CONVERGED, "{}", run.name);
    }
    Ok(())
}

#[test]
fn a_wall_of_huge_costs_is_not_an_optimum() {
    let walled = Recorded::scalar(|x| if x < 1.0 { 1e30 } else { x * x }, |x| 2.0 * x);
    for run in ours(&walled, &[3.0], 100_000) {
        run.assert_says("edge of the cost's domain");
    }
}

#[test]
fn a_search_that_has_served_one_run_starts_the_next_afresh() -> Result<(), Error> {
    let problem = Recorded::new(
        |x| x[0].powi(4) + x[0] * x[0] + 50.0 * x[1] * x[1],
        |x| vec![4.0 * x[0].powi(3) + 2.0 * x[0], 100.0 * x[1]],
    );
    macro_rules! check {
        ($($search:expr),*) => {$(
            let executor = Executor::new(problem.clone(), SteepestDescent::new($search));
            let used = executor.configure(|state| state.param(vec![30.0, 0.0]).max_iters(15)).run()?;
            assert_eq!(
                run(&problem, used.solver, &[0.1, 1.0], 5)?.param,
                run(&problem, SteepestDescent::new($search), &[0.1, 1.0], 5)?.param
            );
        )*};
    }
    check!(
        AdaptiveLineSearch::new(),
        monotone(armijo(1e-4)),
        AdaptiveBacktracking::new(ZhangHager::new(0.1, 0.85)?)
    );
    Ok(())
}

#[test]
fn a_gradient_by_forward_differences_is_not_blamed_at_the_end() {
    for width in [1e-8, 1e-6] {
        let slope = move |x: &[f64], i: usize| {
            let mut moved = x.to_vec();
            moved[i] += width;
            (rosenbrock(&moved) - rosenbrock(x)) / width
        };
        let problem = Recorded::new(rosenbrock, move |x| vec![slope(x, 0), slope(x, 1)]);
        for run in run_all(&problem, &[-1.2, 1.0], 20_000) {
            assert!(!run.message().contains("gradient"), "{}: {}", run.name, run.message());
        }
    }
}

#[cfg(feature = "zoo")]
#[test]
fn the_layout_of_the_gradient_does_not_change_the_search() -> Result<(), Error> {
    use ndarray::{Array1, s};
    let curvatures = Array1::from_iter((0..100).map(|i| 1.0 + 0.37 * f64::from(i * i)));
    let costs = |stride: usize| -> Result<f64, Error> {
        let problem = from_closures(
            |x: &Array1<f64>| Ok(0.5 * (&curvatures * x).dot(x)),
            |x| {
                let spread = |at: usize| curvatures[at / stride] * x[at / stride];
                Ok(Array1::from_shape_fn(100 * stride, spread).slice_move(s![..;stride]))
            },
        );
        let result = Executor::new(problem, SteepestDescent::new(AdaptiveLineSearch::new()))
            .configure(|state| state.param(Array1::ones(100)).target_cost(1e-12).max_iters(9999))
            .run()?;
        Ok(result.problem.counts["cost_count"] as f64)
    };
    assert!((costs(2)? / costs(1)? - 1.0).abs() < 0.25);
    Ok(())
}
