//! `AdaptiveLineSearch` under More–Thuente's name, and what its settings do.

use crate::support::common::*;
use argmin::core::{Error, Executor, LineSearch};
use argmin::solver::conjugategradient::{NonlinearConjugateGradient, beta::FletcherReeves};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::quasinewton::{BFGS, LBFGS};
use argmin_abls::AdaptiveLineSearch as MoreThuenteLineSearch;
use argmin_abls::problem::from_closures;
use argmin_abls::{QuasiNewton, prox::NoPenalty};
use argmin_math::{ArgminAdd, ArgminDot, ArgminMul};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

type DropIn = MoreThuenteLineSearch<V, V, f64>;

/// The step from x = 1 along −`length` on x²/2, whose minimum is at 1/`length`, and all trials.
fn search(mut search: DropIn, length: f64) -> Result<(f64, V), Error> {
    let problem = Recorded::quadratic(&[1.0], &[0.0]);
    search.search_direction(vec![-length]);
    let end = run(&problem, search, &[1.0], 10)?.param.unwrap();
    let step = |x: &V| (1.0 - x[0]) / length;
    Ok((step(&end), problem.costs.borrow()[1..].iter().map(step).collect()))
}

#[test]
fn it_runs_on_its_own_without_annotations() -> Result<(), Error> {
    let mut solver = MoreThuenteLineSearch::default();
    solver.search_direction(vec![-2.0, 0.0]);
    solver.initial_step_length(0.5)?;
    let problem = Recorded::quadratic(&[1.0; 2], &[0.0; 2]);
    let result = Executor::new(problem.clone(), solver)
        .configure(|state| state.param(vec![1.0, 0.0]))
        .run()?;
    assert_eq!((result.state.best_param, problem.counts().0), (Some(vec![0.0; 2]), 2));
    Ok(())
}

#[test]
fn a_parameter_needs_no_more_traits_than_for_more_thuente() -> Result<(), Error> {
    #[derive(Clone)]
    struct Length(f64);
    impl ArgminAdd<Self, Self> for Length {
        fn add(&self, other: &Self) -> Self {
            Self(self.0 + other.0)
        }
    }
    impl ArgminMul<f64, Self> for Length {
        fn mul(&self, factor: &f64) -> Self {
            Self(self.0 * factor)
        }
    }
    impl ArgminMul<Length, Length> for f64 {
        fn mul(&self, length: &Length) -> Length {
            Length(self * length.0)
        }
    }
    impl ArgminDot<Self, f64> for Length {
        fn dot(&self, other: &Self) -> f64 {
            self.0 * other.0
        }
    }
    let problem = from_closures(|x: &Length| Ok(x.0.cosh()), |x| Ok(Length(x.0.sinh())));
    let result = Executor::new(problem, SteepestDescent::new(MoreThuenteLineSearch::new()))
        .configure(|state| state.param(Length(3.0)).max_iters(20))
        .run()?;
    assert!(result.state.best_param.unwrap().0.abs() < 1e-7);
    Ok(())
}

#[test]
fn the_wolfe_conditions_hold_on_a_parabola_when_asked_for() -> Result<(), Error> {
    for (c1, c2) in [(1e-4, 0.01), (1e-4, 0.1), (1e-3, 0.9), (0.45, 0.5), (0.8, 0.99)] {
        for length in [1e-7, 0.03, 0.6, 0.85, 1.0, 1.2, 1.99, 7.0, 1e7] {
            let (step, _) = search(DropIn::new().with_c(c1, c2)?, length)?;
            let x = 1.0 - step * length;
            assert!(0.5 * x * x <= 0.5 - c1 * step * length + 1e-15, "{c1} {length}");
            assert!(x.abs() <= c2, "{c2} {length}: {x}");
        }
    }
    Ok(())
}

#[test]
fn a_small_c2_halves_the_iterations_of_conjugate_gradients() -> Result<(), Error> {
    let problem = Recorded::quadratic(&Vec::from_iter((0..30).map(|i| 1.3f64.powi(i))), &[1.0; 30]);
    let iterations = |search: DropIn| -> Result<u64, Error> {
        let solver = NonlinearConjugateGradient::new(search, FletcherReeves::new());
        let executor = Executor::new(problem.clone(), solver)
            .configure(|state| state.param(vec![0.0; 30]).target_cost(1e-10).max_iters(9999));
        Ok(executor.run()?.state.iter)
    };
    assert!(2 * iterations(DropIn::new().with_c(1e-4, 0.01)?)? < iterations(DropIn::new())?);
    Ok(())
}

#[test]
fn a_trial_leaves_the_bounds_only_if_the_shortest_step_is_too_long() -> Result<(), Error> {
    for (bounds, length, expected) in
        [((0.0, 0.25), 0.5, 0.25), ((0.0, 30.0), 1e-3, 30.0), ((3.0, f64::INFINITY), 0.4, 3.0)]
    {
        let (step, trials) = search(DropIn::new().with_bounds(bounds.0, bounds.1)?, length)?;
        assert!((step - expected).abs() < 1e-9, "{step}");
        assert!(trials.iter().all(|step| bounds.0 - 1e-9 < *step && *step < bounds.1 + 1e-9));
    }
    let (step, trials) = search(DropIn::new().with_bounds(3.0, 4.0)?, 2.0)?;
    assert!((step - 0.5).abs() < 1e-3 && trials[0] == 3.0, "{trials:?}");

    let steep = Recorded::scalar(f64::cosh, f64::sinh);
    let solver = SteepestDescent::new(DropIn::new().with_bounds(1.5e-8, f64::INFINITY)?);
    assert_near(&run(&steep, solver, &[24.7], 99)?, &[0.0], 1e-6, "cosh");
    let solver = QuasiNewton::new(NoPenalty, DropIn::new().with_bounds(0.0, 1.0)?);
    assert_refused(run(&Recorded::quadratic(&[1e-20], &[5.0]), solver, &[1.0], 9), "`step_max`");
    Ok(())
}

#[test]
fn a_wide_tolerance_spares_the_last_refinement() -> Result<(), Error> {
    let exact = DropIn::new().with_c(1e-4, 0.01)?;
    assert_eq!(search(exact.clone(), 0.9)?.1.len(), 2);
    assert_eq!(search(exact.with_width_tolerance(0.2)?, 0.9)?.1.len(), 1);
    Ok(())
}

#[test]
fn the_ranges_are_more_thuentes() {
    let theirs = argmin::solver::linesearch::MoreThuenteLineSearch::<V, V, f64>::new;
    let values = [-1.0, 0.0, 1e-4, 0.5, 0.9, 1.0, 2.0, f64::INFINITY];
    for a in values {
        let ours = DropIn::new;
        assert_eq!(
            ours().with_width_tolerance(a).is_ok(),
            theirs().with_width_tolerance(a).is_ok()
        );
        for b in values {
            assert_eq!(ours().with_c(a, b).is_ok(), theirs().with_c(a, b).is_ok());
            assert_eq!(ours().with_bounds(a, b).is_ok(), theirs().with_bounds(a, b).is_ok());
        }
    }
    assert_refused(DropIn::new().with_c(f64::NAN, 0.5), "c1 must be in (0, c2), but is NaN");
}

#[test]
fn bfgs_takes_at_most_a_third_more_iterations_than_with_more_thuente() {
    let mut random = StdRng::seed_from_u64(3);
    let starts: Vec<V> =
        (0..401).map(|_| (0..8).map(|_| random.random_range(-10.0..10.0)).collect()).collect();
    let row = |i| Vec::from_iter((0..8).map(|j| f64::from(u8::from(i == j))));
    macro_rules! medians {
        ($search:expr) => {{
            let runs = starts.iter().map(|start| {
                let problem = Recorded::rosenbrock();
                let iterations = Executor::new(problem.clone(), BFGS::new($search))
                    .configure(|state| state.param(start.clone()).max_iters(1000))
                    .configure(|state| state.inv_hessian(Vec::from_iter((0..8).map(row))))
                    .run()
                    .map_or(1000, |result| result.state.iter);
                (iterations, problem.counts().0)
            });
            let (mut iterations, mut points): (Vec<_>, Vec<_>) = runs.unzip();
            (*iterations.select_nth_unstable(200).1, *points.select_nth_unstable(200).1)
        }};
    }
    let ours = medians!(MoreThuenteLineSearch::new());
    let theirs = medians!(argmin::solver::linesearch::MoreThuenteLineSearch::new());
    println!("median iterations and points: {ours:?}, and {theirs:?} with More-Thuente");
    assert!(3 * ours.0 <= 4 * theirs.0);
}

#[test]
fn constants_that_are_set_after_a_run_hold() -> Result<(), Error> {
    // From 1 along −1.9, a step of 1 lowers x² by a twentieth of what the slope predicts.
    let search_with = |search: &mut argmin_abls::AdaptiveLineSearch<V, V, f64>| {
        argmin::core::LineSearch::search_direction(search, vec![-1.9]);
        run(&Recorded::quadratic(&[2.0], &[0.0]), search.clone(), &[1.0], 1).map(|state| state.cost)
    };
    let mut search = argmin_abls::AdaptiveLineSearch::new().with_bounds(0.9, 1.0)?;
    assert!(search_with(&mut search)? > 0.5);
    // Only a step under the lower bound gains 0.4 of that.
    assert!(search_with(&mut search.with_c(0.4, 0.9)?)? < 0.1);
    Ok(())
}

#[test]
fn the_first_step_does_not_land_on_the_maximum_of_a_symmetric_cost() -> Result<(), Error> {
    let problem = crate::support::dual::differentiated(|p| {
        let v = 1.0 + 6.0 * p[0].squared();
        12.0 * v.ln() + 72.0 * (60.0 + 20.82 / v).ln()
    });
    for start in [0.5, 0.9, 1.0, -1.0, 2.0, 4.0] {
        for search in [DropIn::new(), DropIn::new().with_wolfe()] {
            let found = run(&problem, LBFGS::new(search, 7), &[start], 100)?.best_param.unwrap();
            assert!((found[0].abs() - 0.35).abs() < 1e-5, "from {start}: {found:?}");
        }
    }
    Ok(())
}
