//! Differences on several threads.

use crate::support::common::*;
use crate::support::simulations::simulation;
use argmin::core::{Error, Executor};
use argmin_abls::problem::{FiniteDiff, from_cost};
use argmin_abls::prox::NonNegative;
use argmin_abls::*;
use rayon::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

fn on_threads<T: Send>(threads: usize, job: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(job)
}

/// All that a fit gives, as text, so that NaN equals NaN.
fn all_of(found: Result<Minimum<V, f64>, Error>) -> String {
    let found = found.unwrap();
    format!("{found:?} {found} {:?}", found.covariance().ok())
}

#[test]
fn threads_change_neither_the_result_nor_the_calls() {
    for (seed, limit) in [(6, 9999), (49, 9999), (6, 20), (6, 333), (6, 500), (49, 45)] {
        let fit = simulation(seed);
        // Long steps leave the domain.
        let is_inside =
            |x: &V| x.iter().zip(&fit.truth).all(|(x, truth)| (0.6..1.5).contains(&(x / truth)));
        let cost = |x: &V| Some(fit.total(x)).filter(|_| is_inside(x)).unwrap_or(f64::NAN);
        let residuals = |x: &V| fit.residuals(x);
        let start = || fit.start.clone();
        let serial = (
            all_of(minimize(cost, start()).max_evaluations(limit).run()),
            all_of(
                least_squares(residuals, start()).bounds(NonNegative).max_evaluations(limit).run(),
            ),
            fit.calls(),
        );
        for threads in [1, 2, 7] {
            let parallel = on_threads(threads, || {
                let squares = parallel::least_squares(residuals, start()).bounds(NonNegative);
                (
                    all_of(parallel::minimize(cost, start()).max_evaluations(limit).run()),
                    all_of(squares.max_evaluations(limit).run()),
                    fit.calls(),
                )
            });
            assert_eq!(parallel, serial);
        }
    }
}

#[test]
fn an_executor_takes_the_same_steps_on_threads() -> Result<(), Error> {
    let fit = simulation(6);
    let start = |state: State| state.param(fit.start.clone()).counting(true);
    macro_rules! check {
        ($solver:expr) => {
            for limit in [30, 333, 9999] {
                let solver = $solver.with_max_evaluations(limit)?;
                let problem = FiniteDiff(fit.clone()).within(NonNegative);
                let serial =
                    Executor::new(problem.clone(), solver.clone()).configure(start).run()?.state;
                let calls = fit.calls();
                let parallel =
                    Executor::new(problem.parallel(), solver).configure(start).run()?.state;
                assert_eq!(
                    (parallel.best_param, parallel.counts, fit.calls()),
                    (serial.best_param, serial.counts, calls)
                );
            }
        };
    }
    check!(QuasiNewton::auto(NonNegative));
    check!(LevenbergMarquardt::auto(NonNegative));
    Ok(())
}

/// The share of a `job`'s calls that start while no other is under way.
fn share_alone(job: impl FnOnce(&(dyn Fn() + Sync)) + Send) -> f64 {
    let [busy, alone, calls] = [0, 0, 0].map(AtomicU64::new);
    let call = || {
        calls.fetch_add(1, SeqCst);
        alone.fetch_add(u64::from(busy.fetch_add(1, SeqCst) == 0), SeqCst);
        std::thread::sleep(Duration::from_millis(2));
        busy.fetch_sub(1, SeqCst);
    };
    on_threads(8, || job(&call));
    alone.into_inner() as f64 / calls.into_inner() as f64
}

#[test]
fn the_test_for_convergence_and_the_errors_are_shared_too() {
    let fit = &simulation(12);
    let answer = minimize(|x: &V| fit.total(x), fit.start.clone()).run().unwrap().param;
    let one_call = share_alone(|call| {
        let found = parallel::minimize(|x: &V| (call(), fit.total(x)).1, answer.clone()).run();
        found.unwrap().standard_errors().unwrap();
    });
    let executor = share_alone(|call| {
        let problem = FiniteDiff(from_cost(|x: &V| Ok((call(), fit.total(x)).1))).parallel();
        let run = Executor::new(problem, QuasiNewton::auto(NonNegative));
        assert!(
            Ending::of(&run.configure(|state| state.param(answer.clone())).run().unwrap())
                .is_converged()
        );
    });
    // Over half of the calls are for those Hessians.
    assert!(one_call < 0.4 && executor < 0.4, "{one_call} {executor}");
}

#[test]
fn an_error_or_a_panic_ends_the_run() {
    let fit = simulation(12);
    for (stop, is_panic) in [(30, false), (30, true), (850, false), (850, true)] {
        let calls = AtomicU64::new(0);
        let cost = |x: &V| match calls.fetch_add(1, SeqCst) >= stop {
            true if is_panic => resume_unwind(Box::new("the cost's own")),
            true => Err(Error::msg("the cost's own")),
            false => Ok(fit.total(x)),
        };
        let run = || on_threads(4, || parallel::minimize(cost, fit.start.clone()).run().map(drop));
        match catch_unwind(AssertUnwindSafe(run)) {
            Err(panic) => {
                assert_eq!(panic.downcast_ref(), Some(&"the cost's own").filter(|_| is_panic))
            }
            Ok(result) => {
                assert!(!is_panic && BestPoint::of_error(result.as_ref().unwrap_err()).is_some());
                assert_refused(result, "the cost's own");
            }
        }
        // Each thread may have begun one more, and one tells the error from the edge of the domain.
        assert!(calls.into_inner() <= stop + 5);
    }
}

#[test]
fn a_timeout_counts_the_calls_that_were_under_way() {
    let fit = simulation(0);
    let slow = |x: &V| (std::thread::sleep(Duration::from_millis(20)), fit.total(x)).1;
    let (ending, counted) = on_threads(3, || {
        let found = parallel::minimize(slow, fit.start.clone())
            .timeout(Duration::from_millis(100))
            .run()
            .unwrap();
        (found.ending, found.evaluations())
    });
    assert_eq!((ending, counted), (Ending::Limit(Limit::Time), fit.calls()));
    // No thread can start over five calls in that time, and the gradient has 76.
    assert!(counted <= 16);
}

#[test]
fn fits_may_share_a_pool_and_nest() {
    // The inner minimum is at the outer point, and has its cost.
    let inner = |y: &V| {
        let cost =
            |x: &V| x.iter().zip(y).map(|(x, y)| (x - y).powi(2) + (y - 2.0).cosh()).sum::<f64>();
        parallel::minimize(cost, y.clone()).run().map(|found| found.cost)
    };
    let outer = |start: f64| parallel::minimize(inner, vec![start, 1.0, 0.5]).run().unwrap().param;
    let starts = [0.0, 1.0, 3.0, 4.0];
    let together: Vec<V> = on_threads(3, || starts.into_par_iter().map(outer).collect());
    assert_eq!(together, on_threads(1, || starts.map(outer)));
    assert!(together.iter().all(|found| distance(found, &[2.0; 3]) < 1e-5));

    // An inner fit does not take the batch of a serial outer one for its own.
    let calls = AtomicU64::new(0);
    let limited = |y: &V| {
        let cost = |x: &V| (calls.fetch_add(1, SeqCst), x[0].cosh() + x[1].cosh()).1;
        parallel::minimize(cost, y.clone()).max_evaluations(1).run().map(|found| found.cost)
    };
    assert_eq!(minimize(limited, vec![1.0, 2.0]).run().unwrap().evaluations(), calls.load(SeqCst));
}

#[cfg(feature = "serde1")]
#[test]
fn a_checkpoint_resumes_on_any_number_of_threads() -> Result<(), Error> {
    let (fit, folder) = (simulation(49), tempfile::tempdir()?);
    let whole = minimize(|x: &V| fit.total(x), fit.start.clone()).run()?;
    fit.calls();
    let leg = |threads| {
        on_threads(threads, || {
            let run = parallel::minimize(|x: &V| fit.total(x), fit.start.clone());
            let found =
                run.checkpoint(folder.path().join("fit")).max_evaluations(40).run().unwrap();
            found.converged().then(|| (found.param.clone(), found.evaluations()))
        })
    };
    assert_eq!((1..20).find_map(leg), Some((whole.param, fit.calls())));
    Ok(())
}
