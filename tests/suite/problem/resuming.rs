//! A fit in one call that is stopped, watched and resumed.

use crate::support::common::*;
use crate::support::landscapes::scatter;
use crate::support::simulations::{Simulation, simulation};
use argmin::core::observers::{Observe, ObserverMode};
use argmin::core::{Error, KV};
use argmin_abls::*;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::Path;
use std::time::Duration;

#[derive(Debug)]
struct Cancelled;

impl std::fmt::Display for Cancelled {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("cancelled")
    }
}

impl std::error::Error for Cancelled {}

/// The point, the ending, the iterations and the calls.
type Outcome = ((V, Ending, u64), u64);

/// Runs one of the two kinds of fit, and passes `before` each call.
fn leg(
    fit: &Simulation,
    is_squares: bool,
    path: &Path,
    limit: u64,
    before: impl Fn() -> Result<(), Error>,
) -> Result<Outcome, Error> {
    let start = fit.start.clone();
    let found = match is_squares {
        true => least_squares(|x: &V| before().map(|()| fit.residuals(x)), start)
            .loss(Loss::SoftL1(0.05))
            .checkpoint(path)
            .max_evaluations(limit)
            .run()?,
        false => minimize(|x: &V| before().map(|()| fit.total(x)), start)
            .checkpoint(path)
            .max_evaluations(limit)
            .run()?,
    };
    Ok(((found.param.clone(), found.ending, found.iterations), found.evaluations()))
}

#[test]
fn short_legs_take_the_steps_of_one_run_and_repeat_no_call() -> Result<(), Error> {
    for (seed, is_squares, limit) in [(6, false, 7), (6, true, 4), (49, false, 50), (49, true, 11)]
    {
        let (fit, folder) = (simulation(seed), tempfile::tempdir()?);
        let (whole, calls) = leg(&fit, is_squares, &folder.path().join("whole"), 9999, || Ok(()))?;
        assert!(whole.1.is_converged() && calls == fit.calls());

        let (path, mut real) = (folder.path().join("legs"), 0);
        for resumes in 0.. {
            let (end, counted) = leg(&fit, is_squares, &path, limit, || Ok(()))?;
            let made = fit.calls();
            real += made;
            assert!(made <= limit && counted == real && counted <= calls + resumes);
            if end.1 != Ending::Limit(Limit::Evaluations) {
                assert_eq!(end, whole);
                break;
            }
        }
        // A finished run is only checked.
        assert_eq!((leg(&fit, is_squares, &path, limit, || Ok(()))?.0, fit.calls()), (whole, 1));
    }
    Ok(())
}

#[test]
fn a_run_resumes_after_an_error_or_a_crash_at_any_call() -> Result<(), Error> {
    for is_squares in [false, true] {
        let (fit, folder) = (simulation(49), tempfile::tempdir()?);
        let (whole, calls) = leg(&fit, is_squares, &folder.path().join("whole"), 9999, || Ok(()))?;
        for stop in (1..calls).step_by(calls as usize / 12) {
            let (path, made) = (folder.path().join(stop.to_string()), Cell::new(0));
            let is_crash = stop % 2 == 0;
            let before = || match made.replace(made.get() + 1) >= stop {
                true if is_crash => resume_unwind(Box::new(())),
                true => Err(Error::new(Cancelled)),
                false => Ok(()),
            };
            match catch_unwind(AssertUnwindSafe(|| leg(&fit, is_squares, &path, 9999, before))) {
                Ok(result) => assert!(result.is_err_and(|error| error.is::<Cancelled>())),
                Err(_) => assert!(is_crash),
            }
            fit.calls();
            assert_eq!(leg(&fit, is_squares, &path, 9999, || Ok(()))?.0, whole);
            assert!(is_crash || fit.calls() <= calls - stop + 1, "{stop}");
        }
    }
    Ok(())
}

#[test]
fn a_file_from_another_problem_is_refused_and_kept() -> Result<(), Error> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("fit");
    let fit = |centre: f64, start: f64| {
        minimize(move |x: &V| (x[0] - centre).cosh(), vec![start]).checkpoint(&path)
    };
    fit(1.0, 3.0).max_evaluations(8).run()?;
    let stored = std::fs::read(&path)?;
    assert_refused(fit(1.0, 2.0).run(), "its start");
    assert_refused(fit(1.001, 3.0).run(), "its cost");
    assert_refused(fit(1.0, 3.0).bound(0, 0.0, 9.0).run(), "its bounds");
    assert_refused(fit(1.0, 3.0).tolerance(0.1).run(), "its tolerance");
    assert_refused(fit(1.0, 3.0).gradient(|x: &V| vec![(x[0] - 1.0).sinh()]).run(), "derivatives");
    assert_refused(
        least_squares(|x: &V| x.clone(), vec![3.0]).checkpoint(&path).run(),
        "kind of fit",
    );
    assert_refused(
        minimize(|x: &Vec<f32>| x[0].cosh(), vec![3.0]).checkpoint(&path).run(),
        "float type",
    );
    assert_eq!(std::fs::read(&path)?, stored);

    let mut flipped = stored.clone();
    flipped[stored.len() / 2] ^= 1;
    for damaged in [&flipped[..], &stored[..stored.len() - 1], b"x,y\n1,2\n", b""] {
        std::fs::write(&path, damaged)?;
        assert_refused(fit(1.0, 3.0).run(), "damaged, or no checkpoint");
        assert_eq!(std::fs::read(&path)?, damaged);
    }
    Ok(())
}

#[test]
fn a_cost_with_fresh_noise_resumes_and_legs_that_cannot_finish_are_told() -> Result<(), Error> {
    let (folder, calls) = (tempfile::tempdir()?, Cell::new(0.0));
    let noisy = |x: &V| x[0].cosh() + 1e-6 * scatter(&[calls.replace(calls.get() + 1.0)]);
    let leg = || minimize(noisy, vec![3.0]).checkpoint(folder.path().join("noisy"));
    leg().max_evaluations(2).run()?;
    assert!(leg().run()?.cost < 1.001);

    // The check of the cost and the Jacobian, which is not stored, leave no call for a step.
    let leg = || {
        let fit =
            least_squares(|x: &V| [x[0].sinh()], vec![3.0]).jacobian(|x: &V| vec![[x[0].cosh()]]);
        fit.checkpoint(folder.path().join("short")).max_evaluations(2).run()
    };
    leg()?;
    assert_refused(leg(), "`max_evaluations` is too low");
    Ok(())
}

#[test]
fn stored_fits_resume() -> Result<(), Error> {
    let folder = tempfile::tempdir()?;
    let residuals = |x: &V| vec![10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0], 0.5];
    let cost = |x: &V| residuals(x).iter().map(|r| r * r).sum::<f64>();
    for name in ["minimize", "least-squares"] {
        let path = folder.path().join(name);
        let run = |limit| match name {
            "minimize" => {
                minimize(cost, vec![-1.2, 1.0]).checkpoint(&path).max_evaluations(limit).run()
            }
            _ => least_squares(residuals, vec![-1.2, 1.0])
                .checkpoint(&path)
                .max_evaluations(limit)
                .run(),
        };
        run(20)?;
        let fixture = crate::solver::checkpoints::fixtures_of("v5").join(format!("{name}.fit"));
        crate::solver::checkpoints::add_fixture(&path, &fixture)?;
        std::fs::copy(fixture, &path)?;
        let found = run(9999)?;
        assert!(found.converged() && distance(&found.param, &[1.0, 1.0]) < 1e-5, "{found}");
    }
    Ok(())
}

#[test]
fn a_timeout_ends_a_gradient_with_the_best_point() -> Result<(), Error> {
    let (fit, lowest, calls) = (simulation(0), Cell::new(f64::INFINITY), Cell::new(0));
    let slow = |x: &V| {
        if calls.replace(calls.get() + 1) == 9 {
            std::thread::sleep(Duration::from_millis(300));
        }
        let cost = fit.total(x);
        lowest.set(lowest.get().min(cost));
        cost
    };
    let found = minimize(slow, fit.start.clone()).timeout(Duration::from_millis(299)).run()?;
    assert_eq!(found.ending, Ending::Limit(Limit::Time));
    assert!(found.evaluations() == calls.get() && calls.get() <= 10 && found.cost == lowest.get());

    let at_once =
        least_squares(|x: &V| fit.residuals(x), fit.start.clone()).timeout(Duration::ZERO).run()?;
    assert_eq!((at_once.ending, at_once.evaluations()), (Ending::Limit(Limit::Time), 1));
    assert!(minimize(|x: &V| x[0].cosh(), vec![1.0]).timeout(Duration::MAX).run()?.converged());
    Ok(())
}

/// Fails once a run has made so many calls.
struct Impatient(u64);

impl Observe<State> for Impatient {
    fn observe_iter(&mut self, state: &State, _: &KV) -> Result<(), Error> {
        if state.counts["cost_count"] >= self.0 { Err(Error::new(Cancelled)) } else { Ok(()) }
    }
}

#[test]
fn an_error_keeps_its_type_and_has_the_best_point() {
    let fit = simulation(12);
    // The later one lies in the test for convergence.
    for (stop, is_observers) in [(200, true), (850, true), (200, false), (850, false)] {
        let lowest = Cell::new(f64::INFINITY);
        let calls = Cell::new(0);
        let cost = |x: &V| {
            if calls.replace(calls.get() + 1) >= stop && !is_observers {
                return Err(Error::new(Cancelled));
            }
            lowest.set(lowest.get().min(fit.total(x)));
            Ok(fit.total(x))
        };
        let observer = Impatient(if is_observers { stop } else { u64::MAX });
        let run = minimize(cost, fit.start.clone()).add_observer(observer, ObserverMode::Always);
        let error = run.run().unwrap_err();
        assert!(error.is::<Cancelled>() && error.to_string() == "cancelled");
        let best = BestPoint::of_error(&error).unwrap();
        assert_eq!([best.cost, fit.total(&best.param)], [lowest.get(); 2]);
        assert!(calls.get() <= stop + 100);
    }
}

#[test]
fn observers_get_the_counts_and_are_never_left_waiting() -> Result<(), Error> {
    let (fit, log) = (simulation(0), Log::default());
    let run = minimize(|x: &V| fit.total(x), fit.start.clone());
    let found = run.add_observer(log.clone(), ObserverMode::Always).run()?;
    let log = log.0.lock().unwrap();
    let counts = Vec::from_iter(log.iter().map(|(state, _)| state.counts["cost_count"]));
    assert!(counts[0] <= 101 && counts.windows(2).all(|pair| pair[1] - pair[0] <= 100));
    assert_eq!(counts.last(), Some(&fit.calls()));
    let finished = log.iter().filter(|(_, kv)| kv.get("under_way").is_none());
    assert!(finished.map(|(state, _)| state.iter).eq(0..found.iterations));
    Ok(())
}

#[test]
fn printing_spends_only_what_is_left() -> Result<(), Error> {
    let fit = simulation(6);
    let run =
        |limit| minimize(|x: &V| fit.total(x), fit.start.clone()).max_evaluations(limit).run();
    let found = run(99_999)?;
    assert!(found.to_string().contains("standard error\n"));
    let needed = fit.calls();
    for limit in [found.evaluations(), found.evaluations() + 30, needed - 1, needed] {
        let found = run(limit)?;
        let texts = [found.to_string(), found.to_string()];
        assert!(fit.calls() <= limit);
        assert!(texts.iter().all(|text| text.contains("too few calls") == (limit < needed)));
        assert!(found.standard_errors().is_ok() && found.to_string().contains("standard error\n"));
        fit.calls();
    }
    Ok(())
}
