//! The Wolfe conditions, as conditions and as the drop-in's setting.

use crate::support::common::*;
use crate::support::landscapes::landscape;
use argmin::core::{Error, Executor, LineSearch, Solver};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::quasinewton::{BFGS, LBFGS};
use argmin_abls::prox::NoPenalty;
use argmin_abls::*;
use nalgebra::DMatrix;

fn drop_in() -> AdaptiveLineSearch<V, V, f64> {
    AdaptiveLineSearch::new().with_wolfe()
}

/// Functions 1 to 3 of Moré and Thuente (1994), which all descend from 0.
fn hard_lines() -> [Recorded; 3] {
    use crate::support::dual::differentiated;
    let wave = 39.0 * std::f64::consts::FRAC_PI_2;
    [
        differentiated(|x| -x[0] / (x[0].squared() + 2.0)),
        differentiated(|x| (x[0] + 0.004).powf(5.0) - 2.0 * (x[0] + 0.004).powf(4.0)),
        differentiated(move |x| {
            let off = x[0] - 1.0;
            let vee = if off.0.abs() < 0.01 { off.squared() * 50.0 + 0.005 } else { off.abs() };
            vee + 0.99 / wave * (x[0] * wave).sin()
        }),
    ]
}

/// Searches from 0 along `length`, and checks the step and each point whose gradient was asked for.
fn check<S>(problem: &Recorded, mut search: S, length: f64, [c1, c2]: [f64; 2], is_strong: bool)
where
    S: LineSearch<V, f64> + Solver<Recorded, State>,
{
    let problem = problem.fresh();
    search.search_direction(vec![length]);
    let end = run(&problem, search, &[0.0], 9).unwrap().param.unwrap();
    let (cost, slope) = ((problem.f)(&[0.0]), (problem.g)(&[0.0])[0]);
    let has_decreased = |x: &V| (problem.f)(x) <= cost + c1 * x[0] * slope + 1e-11 * cost.abs();
    assert!(has_decreased(&end) && problem.gradients.borrow().iter().all(has_decreased));
    let left = (problem.g)(&end)[0] / slope;
    assert!(left <= c2 && (left >= -c2 || !is_strong), "{length}, {c2}: {left} at {end:?}");
    assert!(problem.counts().0 < 40);
}

#[test]
fn the_step_meets_them_and_only_a_decrease_costs_a_gradient() -> Result<(), Error> {
    for problem in &hard_lines() {
        for length in [1e-6, 1e-3, 0.1, 10.0, 1e3] {
            for constants @ [c1, c2] in [[1e-4, 0.9], [1e-3, 0.1], [0.4, 0.5]] {
                let weak = AdaptiveBacktracking::new(Wolfe::new(c1, c2)?);
                let strong = AdaptiveBacktracking::new(StrongWolfe::new(c1, c2)?);
                check(problem, weak, length, constants, false);
                check(problem, strong, length, constants, true);
                check(problem, drop_in().with_c(c1, c2)?, length, constants, true);
                let set_last = AdaptiveLineSearch::new().with_c(c1, c2)?.with_wolfe();
                check(problem, set_last, length, constants, true);
            }
        }
    }
    assert_refused(Wolfe::new(0.5, 0.4), "c1 must be in (0, c2)");
    assert_refused(StrongWolfe::new(0.5, 1.0), "c2 must be in (c1, 1)");
    Ok(())
}

#[test]
fn the_slope_makes_the_second_trial_exact_on_a_cubic() -> Result<(), Error> {
    for length in [0.3, 1.6] {
        let cubic = Recorded::scalar(|x| x.powi(3) - 3.0 * x, |x| 3.0 * x * x - 3.0);
        let mut search = AdaptiveBacktracking::new(StrongWolfe::new(1e-4, 0.01)?);
        search.search_direction(vec![length]);
        assert_near(&run(&cubic, search, &[0.0], 9)?, &[1.0], 1e-12, "cubic");
        assert_eq!(cubic.counts().0, 3);
    }
    Ok(())
}

fn huber() -> Recorded {
    let term = |x: &f64| if x.abs() < 1.0 { 0.5 * x * x } else { x.abs() - 0.5 };
    Recorded::new(
        move |x| x.iter().map(term).sum(),
        |x| x.iter().map(|x| x.clamp(-1.0, 1.0)).collect(),
    )
}

#[test]
fn the_inverse_hessian_of_bfgs_stays_positive_definite() -> Result<(), Error> {
    let mut cases =
        vec![(huber(), vec![50.0, -300.0, 7.0]), (Recorded::rosenbrock(), vec![-1.2, 1.0])];
    for seed in 0..60 {
        let crate::support::landscapes::Landscape { exact, gradient, start, .. } =
            landscape(seed, f64::EPSILON);
        cases.push((Recorded::new(move |x| exact(x), move |x| gradient(x)), start));
    }
    for (case, (problem, start)) in cases.iter().enumerate() {
        let size = start.len();
        let unit = |i| Vec::from_iter((0..size).map(|j| f64::from(u8::from(i == j))));
        macro_rules! check {
            ($search:expr) => {
                let state = Executor::new(problem.clone(), BFGS::new($search))
                    .configure(|state| state.param(start.clone()).max_iters(2000))
                    .configure(|state| state.inv_hessian(Vec::from_iter((0..size).map(unit))))
                    .run()?
                    .state;
                let inverse = DMatrix::from_vec(size, size, state.inv_hessian.unwrap().concat());
                assert!(
                    inverse.cholesky().is_some() && state.iter < 2000,
                    "{case}, after {}",
                    state.iter
                );
            };
        }
        check!(drop_in());
        check!(AdaptiveBacktracking::new(Wolfe::new(1e-4, 0.9)?));
    }
    Ok(())
}

#[test]
fn a_gradient_that_is_not_finite_shortens_the_step() -> Result<(), Error> {
    let slope = |x: f64| if x < 2.5 { 2.0 * (x - 2.0) } else { f64::NAN };
    let mut search = drop_in();
    search.search_direction(vec![2.6]);
    let end =
        run(&Recorded::scalar(|x| (x - 2.0).powi(2), slope), search, &[0.0], 9)?.param.unwrap();
    assert!(slope(end[0]).abs() <= 0.9 * 4.0);
    Ok(())
}

#[test]
fn they_serve_in_every_solver() -> Result<(), Error> {
    let bowl = Recorded::quadratic(&[1.0, 4.0, 10.0], &[1.0; 3]);
    let strong = || AdaptiveBacktracking::new(StrongWolfe::new(1e-4, 0.9).unwrap());
    macro_rules! check {
        ($($solver:expr),*) => {$(
            assert_near(&run(&bowl, $solver, &[0.0; 3], 1000)?, &[1.0; 3], 1e-6, stringify!($solver));
        )*};
    }
    check!(SteepestDescent::new(strong()), LBFGS::new(strong(), 7), Adagrad::new(strong()));
    check!(QuasiNewton::new(NoPenalty, strong()), QuasiNewton::new(NoPenalty, drop_in()));
    Ok(())
}

#[test]
fn quasi_newtons_steps_meet_the_conditions_and_take_no_gradient_twice() -> Result<(), Error> {
    let starts = hard_lines().map(|line| (line, vec![0.0]));
    for (problem, start) in starts.into_iter().chain([(Recorded::rosenbrock(), vec![-1.2, 1.0])]) {
        let search = AdaptiveBacktracking::new(StrongWolfe::new(1e-4, 0.1)?);
        let log = observed(&problem, QuasiNewton::new(NoPenalty, search), &start, 2);
        let mut from = start;
        for (state, _) in log.into_iter().filter(|(state, _)| state.cost < state.prev_cost - 1e-9) {
            let to = state.param.unwrap();
            let slope = |at: &V| {
                (problem.g)(at)
                    .iter()
                    .zip(&to)
                    .zip(&from)
                    .map(|((g, to), from)| g * (to - from))
                    .sum::<f64>()
            };
            assert!(slope(&to).abs() <= 0.1 * slope(&from).abs(), "{from:?} to {to:?}");
            from = to;
        }
    }
    let valley = Recorded::rosenbrock();
    run(&valley, QuasiNewton::from_search(NoPenalty, drop_in()), &[-1.2, 1.0], 20)?;
    assert!(valley.gradients.borrow().windows(2).all(|pair| pair[0] != pair[1]));
    Ok(())
}
