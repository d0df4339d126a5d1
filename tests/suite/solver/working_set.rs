//! `WorkingSet`, and the stopping rule that a duality gap sharpens.

use crate::support::common::{assert_refused, seeded};
use crate::zoo::problems::{Vector, labels, random, sparse, vector};
use argmin::core::{Error, Executor, IterState, Solver, State as _, TerminationReason};
use argmin::solver::{gradientdescent::SteepestDescent, quasinewton::LBFGS};
use argmin_abls::data::Features;
use argmin_abls::ndarray::{Array1, Array2, array};
use argmin_abls::prox::*;
use argmin_abls::zoo::{LeastSquares, Logistic};
use argmin_abls::*;
use proptest::prelude::*;

type State = IterState<Vector, Vector, (), (), (), f64>;

pub fn solve<O: Clone>(problem: &O, solver: impl Solver<O, State>, start: Vector) -> State {
    let executor = Executor::new(problem.clone(), solver);
    executor.configure(|state: State| state.param(start).max_iters(20_000)).run().unwrap().state
}

pub fn has_converged(state: &State) -> bool {
    state.get_termination_reason() == Some(&TerminationReason::SolverConverged)
}

/// How far a point is from the optimality conditions, by plain products.
pub fn violation(gradient: &Vector, x: &Vector, penalty: &impl Separable<f64>) -> f64 {
    let violations = x.iter().zip(gradient).enumerate().map(|(at, (&x, g))| {
        let Term { lower, l1, l2, .. } = penalty.term(at);
        match g + l2 * x {
            slope if x == lower => -slope - l1,
            slope if x == 0.0 => slope.abs() - l1,
            slope => (slope + l1.copysign(x)).abs(),
        }
    });
    violations.fold(0.0, f64::max)
}

fn check<R: Penalty<Vector, f64> + Separable<f64> + Clone>(
    a: &Array2<f64>,
    penalty: impl Fn(f64) -> R,
    logistic: bool,
) {
    let (y, rows) = (Array1::from(labels(a.nrows())), a.nrows() as f64);
    let gradient = |x: &Vector| match logistic {
        true => a.t().dot(&(-&y / (1.0 + (&y * &a.dot(x)).exp()))) / rows,
        false => a.t().dot(&(a.dot(x) - &y)),
    };
    let start = Vector::zeros(a.ncols());
    let largest = gradient(&start).fold(1e-3, |most: f64, slope| most.max(slope.abs()));
    let penalty = penalty(largest);
    for features in [Features::from(a.clone()), sparse(a).into()] {
        let (solver, y) =
            (WorkingSet::auto(penalty.clone()).with_tolerance(1e-12).unwrap(), y.to_vec());
        let state = match logistic {
            true => solve(&Logistic::new(features, &y).unwrap(), solver, start.clone()),
            false => solve(&LeastSquares::new(features, &y).unwrap(), solver, start.clone()),
        };
        let x = state.best_param.as_ref().unwrap();
        assert!(
            has_converged(&state) && state.iter < 60,
            "{} after {}",
            state.termination_status,
            state.iter
        );
        assert!(violation(&gradient(x), x, &penalty) < 1e-4 * largest);
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn it_meets_the_optimality_conditions(
        shape in (1..300usize, 1..400usize), density in 0.02..1.0, share in -3.0..0.1, seed: u64, logistic: bool, kind in 0..5,
    ) {
        let (mut a, share) = (random(shape, density, seed), 10f64.powf(share));
        if seed % 3 == 0 {
            let first = a.column(0).to_owned();
            a.column_mut(shape.1 - 1).assign(&first);
        }
        match kind {
            0 => check(&a, |largest| ElasticNet::new(share * largest, share).unwrap(), logistic),
            1 => check(&a, |largest| WeightedL1::new((0..shape.1).map(|at| (at % 1000).min(2) as f64 * share * largest)).unwrap(), false),
            2 => check(&a, |_| NonNegative, false),
            _ => check(&a, |largest| L1::new(share * largest).unwrap(), logistic),
        }
    }

    #[test]
    fn a_gap_with_an_intercept_bounds_the_distance(distance in -6.0..1.0, seed: u64) {
        let mut a = random((40, 6), 0.7, seed);
        a.column_mut(5).fill(1.0);
        let penalty = WeightedL1::new([0.02, 0.02, 0.02, 0.02, 0.02, 0.0]).unwrap();
        macro_rules! check {
            ($problem:expr, $is_relative:expr) => {
                let problem = $problem.unwrap();
                let best = solve(&problem, QuasiNewton::auto(penalty.clone()), Vector::zeros(6));
                let best_param = best.best_param.unwrap();
                let x = &best_param + vector(6, seed) * 10f64.powf(distance);
                let cost = argmin::core::CostFunction::cost(&problem, &x).unwrap() + penalty.value(&x);
                let gap = problem.duality_gap(&x, &penalty).unwrap().unwrap();
                let unit = if $is_relative { cost } else { 1.0 };
                prop_assert!(gap * unit >= cost - best.best_cost - 1e-13);
                prop_assert!(problem.duality_gap(&best_param, &penalty).unwrap() < Some(1e-6));
            };
        }
        check!(LeastSquares::new(a.clone(), &labels(40)), true);
        check!(Logistic::new(a, &labels(40)), false);
    }
}

#[test]
fn large_problems_do_not_depend_on_the_threads() -> Result<(), Error> {
    let shapes =
        [((150, 3000), 1.0), ((4000, 120), 1.0), ((3000, 900), 0.05), ((60, 70_000), 0.02)];
    for (a, y) in shapes.map(|(shape, density)| (random(shape, density, 5), labels(shape.0))) {
        check(&a, |largest| L1::new(largest / 10.0).unwrap(), a.nrows() > a.ncols());
        let fit = || {
            let (l1, start) = (L1::new(0.5)?, Vector::zeros(a.ncols()));
            let lasso =
                solve(&LeastSquares::new(sparse(&a), &y)?, WorkingSet::auto(l1), start.clone());
            let logistic =
                solve(&Logistic::new(sparse(&a), &y)?, WorkingSet::auto(L1::new(1e-3)?), start);
            Ok::<_, Error>([lasso.best_param, logistic.best_param])
        };
        let on =
            |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build()?.install(fit);
        assert!(on(1)? == on(3)?);
    }
    Ok(())
}

#[test]
fn a_warm_start_saves_iterations_and_what_a_problem_keeps_changes_nothing() -> Result<(), Error> {
    let (a, y) = (random((100, 2000), 1.0, 1), labels(100));
    let (used, solver) =
        (LeastSquares::new(a.clone(), &y)?, |l1| WorkingSet::auto(L1::new(l1).unwrap()));
    let near = solve(&used, solver(1.05), Vector::zeros(2000)).best_param.unwrap();
    let (warm, cold) =
        (solve(&used, solver(1.0), near.clone()), solve(&used, solver(1.0), Vector::zeros(2000)));
    assert!(
        warm.iter <= 2 && cold.iter > 3 && (warm.best_cost / cold.best_cost - 1.0).abs() < 1e-9
    );
    assert_eq!(warm.best_param, solve(&LeastSquares::new(a, &y)?, solver(1.0), near).best_param);
    assert_eq!(solve(&used, solver(1.0), warm.best_param.unwrap()).iter, 0);
    Ok(())
}

#[test]
fn a_start_far_on_the_wrong_side_does_no_harm() -> Result<(), Error> {
    let problem = Logistic::new(random((200, 30), 0.5, 1), &labels(200))?;
    let from = |start: Vector| solve(&problem, WorkingSet::auto(L1::new(1e-3).unwrap()), start);
    let least = from(Vector::zeros(30)).best_cost;
    for state in [1e1, 1e3, 1e6].map(|distance| from(vector(30, 3) * distance)) {
        assert!(has_converged(&state) && (state.best_cost - least).abs() < 1e-9, "{}", state.iter);
    }
    Ok(())
}

/// A column of ones and one of times, with the least cost from the closed form on centred times.
fn timestamps(first: f64, spacing: f64) -> (LeastSquares, f64) {
    let offsets = Array1::from_shape_fn(200, |row| spacing * (row as f64 - 99.5));
    let y = &offsets / (50.0 * spacing) + vector(200, 4);
    let centred = &y - y.mean().unwrap();
    let least =
        0.5 * (centred.dot(&centred) - centred.dot(&offsets).powi(2) / offsets.dot(&offsets));
    let a = Array2::from_shape_fn((200, 2), |(row, column)| [1.0, first + offsets[row]][column]);
    (LeastSquares::new(a, &y.to_vec()).unwrap(), least)
}

#[test]
fn nearly_dependent_columns_are_ordinary_data() {
    for (first, spacing) in [(2000.0, 0.125), (1.7e9, 4320.0), (1.7e9, 1.0), (1.7e12, 16.0)] {
        let (problem, least) = timestamps(first, spacing);
        let state = solve(&problem, WorkingSet::auto(NoPenalty), Vector::zeros(2));
        assert!(
            has_converged(&state) && (state.best_cost / least - 1.0).abs() < 1e-7,
            "{first} {spacing}"
        );
    }
}

#[test]
fn no_solver_is_certified_where_only_the_gradient_is_small() -> Result<(), Error> {
    let (problem, least) = timestamps(1.7e9, 4320.0);
    macro_rules! check {
        ($($solver:expr),+) => {$(
            let state = solve(&problem, Certified::new($solver, NoPenalty, 1e-9)?, Vector::zeros(2));
            assert_eq!(has_converged(&state), state.best_cost < least * (1.0 + 1e-9), stringify!($solver));
        )+};
    }
    let search = AdaptiveLineSearch::new;
    check!(
        Fista::auto(NoPenalty),
        QuasiNewton::auto(NoPenalty),
        LBFGS::new(search(), 7),
        SteepestDescent::new(search())
    );
    Ok(())
}

#[test]
fn a_gap_stops_a_solver_that_has_no_rule() -> Result<(), Error> {
    let problem = Logistic::new(random((50, 8), 1.0, 1), &labels(50))?.with_l2(0.01)?;
    let least = solve(&problem, QuasiNewton::auto(NoPenalty), Vector::zeros(8)).best_cost;
    let [loose, tight] = [1e-4, 1e-10].map(|tolerance| {
        let solver =
            Certified::new(SteepestDescent::new(AdaptiveLineSearch::new()), NoPenalty, tolerance);
        let state = solve(&problem, solver.unwrap(), Vector::zeros(8));
        assert!(has_converged(&state) && state.best_cost - least <= tolerance);
        state.iter
    });
    assert!(loose < tight && tight < 100);
    Ok(())
}

#[test]
fn separable_classes_are_told_from_overlapping_ones() -> Result<(), Error> {
    // The second column singles out one row; the first, or the first alone, separates or does not.
    for (a, y, separable) in [
        (array![[1.0], [2.0], [-1.0]], vec![1.0, 1.0, -1.0], true),
        (array![[1.0, 0.0], [1.0, 0.0], [1.0, 0.0], [1.0, 3.0]], vec![1.0, 1.0, -1.0, 1.0], true),
        (array![[1.0], [1.0], [1.0], [40.0]], vec![1.0, 1.0, -1.0, 1.0], false),
    ] {
        let (start, problem) = (Vector::zeros(a.ncols()), Logistic::new(a, &y)?);
        let fitted = solve(&problem, WorkingSet::auto(NoPenalty), start).best_param.unwrap();
        assert_eq!(problem.is_separable(&fitted)?, separable, "{y:?}");
    }
    Ok(())
}

#[test]
fn bad_input_is_refused() -> Result<(), Error> {
    let run = |a: Array2<f64>, start: Vector| {
        let executor = Executor::new(LeastSquares::new(a, &[1e-100])?, WorkingSet::auto(NoPenalty));
        executor.configure(|state| state.param(start)).run().map(drop)
    };
    assert_refused(run(array![[1.0, 2.0]], array![0.0]), "2 parameters, but got 1");
    assert_refused(run(array![[1e200, 2.0]], array![0.0, 0.0]), "overflows when squared");
    assert_refused(WorkingSet::auto(NoPenalty).with_tolerance(-1.0), "tolerance");
    let problem = LeastSquares::new(array![[1.0, 2.0]], &[1.0])?;
    assert_refused(
        problem.minimise_model(&array![0.0, 0.0], &[2], &NoPenalty, 0.0),
        "stay under 2",
    );
    Ok(())
}

#[cfg(feature = "serde1")]
#[test]
fn it_resumes_bit_for_bit_and_reports_to_observers() -> Result<(), Error> {
    use argmin::core::checkpointing::CheckpointingFrequency;
    use argmin::core::observers::{Observe, ObserverMode};
    use argmin_checkpointing_file::FileCheckpoint;

    struct Crash;
    impl Observe<State> for Crash {
        fn observe_iter(&mut self, state: &State, kv: &argmin::core::KV) -> Result<(), Error> {
            assert!(
                ["step", "trials", "working_set", "gap"].iter().all(|key| kv.get(key).is_some())
            );
            if state.iter == 2 { Err(Error::msg("crash")) } else { Ok(()) }
        }
    }

    let (a, y, folder) = (random((100, 2000), 1.0, 1), labels(100), tempfile::tempdir()?);
    let checkpoint = FileCheckpoint::new(
        folder.path().to_str().unwrap(),
        "lasso",
        CheckpointingFrequency::Always,
    );
    let executor =
        |start: f64| {
            let executor =
                Executor::new(LeastSquares::new(a.clone(), &y)?, WorkingSet::auto(L1::new(0.3)?));
            Ok::<_, Error>(executor.configure(|state: State| {
                state.param(Vector::from_elem(2000, start)).counting(true)
            }))
        };
    assert_refused(
        executor(0.0)?
            .checkpointing(checkpoint.clone())
            .add_observer(Crash, ObserverMode::Always)
            .run(),
        "crash",
    );
    let (resumed, unbroken) =
        (executor(f64::NAN)?.checkpointing(checkpoint).run()?.state, executor(0.0)?.run()?.state);
    assert_eq!(
        (resumed.param, resumed.iter, resumed.counts),
        (unbroken.param, unbroken.iter, unbroken.counts)
    );
    Ok(())
}
