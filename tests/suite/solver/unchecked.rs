//! Runs that end on their own prediction, and loops of similar problems.

use crate::support::common::*;
use crate::support::fits::whole_run;
use crate::support::long_runs::{self, LongRun};
use argmin::core::{Error, Executor};
use argmin_abls::prox::{BoxConstraint, NoPenalty};
use argmin_abls::*;

const PREDICTED: Ending = Ending::Converged(Criterion::Predicted);

#[test]
fn nearly_all_predictions_are_right_and_save_calls() {
    let (mut wrong, mut ratios) = (0, Vec::new());
    for long in long_runs::with_bounded(1) {
        let solver = QuasiNewton::auto(long.bounds());
        let [checked, unchecked] = [solver.clone(), solver.unchecked()]
            .map(|own| whole_run(&long.problem, own, &long.start));
        assert_eq!(unchecked.ending, PREDICTED, "{}", long.name);
        wrong += usize::from(unchecked.cost - checked.cost > 1e-5 * checked.cost.abs());
        ratios.push(unchecked.calls as f64 / checked.calls as f64);
    }
    assert!(wrong <= 1 && geometric_mean(&ratios) < 0.9, "{wrong} and {ratios:?}");
}

#[test]
fn minimize_takes_it_too_and_still_checks_its_errors() -> Result<(), Error> {
    let fit = || minimize(|x: &V| x[0].exp() - 4.0 * x[0] + (x[1] - x[0]).powi(2), vec![0.0, 0.0]);
    let (checked, found) = (fit().run()?, fit().unchecked().run()?);
    assert!(found.ending == PREDICTED && found.evaluations() < checked.evaluations(), "{found}");
    assert!(distance(&found.param, &[4f64.ln(); 2]) < 1e-3, "{found}");
    assert!(distance(&found.standard_errors()?, &[0.5, 0.75f64.sqrt()]) < 1e-3, "{found}");
    Ok(())
}

#[test]
fn a_run_that_predicts_nothing_is_still_tested() {
    let solver = || QuasiNewton::auto(NoPenalty).unchecked();
    let top = Recorded::scalar(f64::cos, |x| -x.sin());
    assert!(whole_run(&top, solver(), &[0.0]).cost < -0.999);
    let uphill = Recorded::scalar(|x| 1.0 + x * x, |x| -2.0 * x);
    assert_eq!(whole_run(&uphill, solver(), &[1.0]).ending, Ending::WrongGradient);
}

/// The mean points of a controller that plans anew at each tick, from its last plan or from rest.
fn control(size: usize, limit: f64, is_checked: bool, is_continued: bool) -> Result<f64, Error> {
    let auto = QuasiNewton::auto(BoxConstraint::uniform(-limit, limit)?);
    let mut solver = if is_checked { auto.clone() } else { auto.clone().unchecked() };
    let (tick, mut plan, mut points) = (8.0 / size as f64, vec![0.0; size], 0);
    let (mut angle, mut speed) = (0.5f64, 0.0);
    for time in (0..40).map(|at| f64::from(at) * tick) {
        let LongRun { problem, start, .. } = long_runs::pendulum(size, 0.7, time, [angle, speed]);
        let (next, start) = if is_continued { (solver.continued(), plan) } else { (solver, start) };
        let result =
            Executor::new(problem.clone(), next).configure(|state| state.param(start)).run()?;
        points += problem.points();
        (solver, plan) = (result.solver, result.state.best_param.unwrap());
        let least = whole_run(&problem, auto.clone(), &plan).cost;
        assert!(
            !is_continued || result.state.best_cost <= least * (1.0 + 1e-5),
            "{size} at {time}"
        );

        speed += tick * (plan[0] - angle.sin()) + 0.02 * (9.0 * time).sin();
        angle += tick * speed;
        plan.copy_within(1.., 0);
    }
    Ok(points as f64 / 40.0)
}

#[test]
fn a_continued_run_beats_a_cold_start() -> Result<(), Error> {
    for (size, limit) in [(10, 0.8), (30, 99.0), (60, 0.8), (60, 99.0), (120, 0.8)] {
        for is_checked in [true, false] {
            let [cold, continued] = [false, true].map(|own| control(size, limit, is_checked, own));
            let (cold, continued) = (cold?, continued?);
            println!(
                "{size} within {limit}, checked {is_checked}: {continued} points, and {cold} cold"
            );
            assert!(continued < cold);
        }
    }
    Ok(())
}
