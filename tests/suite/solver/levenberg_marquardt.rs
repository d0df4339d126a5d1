//! `LevenbergMarquardt` in an `Executor`, on the problems that trouble least-squares solvers.

use crate::support::common::*;
use crate::support::dual::{Dual, Squares};
use argmin::core::{Error, Executor, TerminationReason};
use argmin_abls::prox::*;
use argmin_abls::*;
use proptest::prelude::*;
use std::cell::Cell;
use std::rc::Rc;

pub fn rosenbrock() -> Squares {
    Squares::new(|x| vec![10.0 * (x[1] - x[0].squared()), 1.0 - x[0]])
}

/// The state of a run that has converged.
#[track_caller]
fn solved<R>(problem: &Squares, bounds: R, start: &[f64]) -> State
where
    R: Penalty<V, f64> + Separable<f64>,
{
    let state = run(problem, LevenbergMarquardt::auto(bounds), start, u64::MAX).unwrap();
    println!("{:?} at {:e}, {:?}", state.best_param, state.best_cost, state.counts);
    let converged = argmin::core::TerminationStatus::Terminated(TerminationReason::SolverConverged);
    assert_eq!(state.termination_status, converged);
    state
}

/// Problems 1, 2, 3, 4, 6, 13 and 16 of Moré, Garbow and Hillstrom (1981), with their least sums.
#[test]
fn it_solves_the_classic_problems() {
    let times = || (1..=20).map(f64::from);
    let cases: [(Squares, &[f64], f64); 7] = [
        (rosenbrock(), &[-1.2, 1.0], 0.0),
        (
            Squares::new(|x| {
                let (first, second) = ((5.0 - x[1]) * x[1] - 2.0, (x[1] + 1.0) * x[1] - 14.0);
                vec![x[0] - 13.0 + first * x[1], x[0] - 29.0 + second * x[1]]
            }),
            &[0.5, -2.0],
            48.9843,
        ),
        (
            Squares::new(|x| vec![1e4 * x[0] * x[1] - 1.0, (-x[0]).exp() + (-x[1]).exp() - 1.0001]),
            &[0.0, 1.0],
            0.0,
        ),
        (Squares::new(|x| vec![x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2.0]), &[1.0, 1.0], 0.0),
        (
            Squares::new(move |x| {
                times()
                    .take(10)
                    .map(|i| 2.0 + 2.0 * i - (i * x[0]).exp() - (i * x[1]).exp())
                    .collect()
            }),
            &[0.3, 0.4],
            124.3622,
        ),
        (
            Squares::new(|x| {
                let (third, fourth) = ((x[1] - 2.0 * x[2]).squared(), (x[0] - x[3]).squared());
                vec![x[0] + 10.0 * x[1], 5f64.sqrt() * (x[2] - x[3]), third, 10f64.sqrt() * fourth]
            }),
            &[3.0, -1.0, 0.0, 1.0],
            0.0,
        ),
        (
            Squares::new(move |x| {
                let residual = |t: f64| {
                    (x[0] + t * x[1] - t.exp()).squared()
                        + (x[2] + x[3] * t.sin() - t.cos()).squared()
                };
                times().map(|i| residual(i / 5.0)).collect()
            }),
            &[25.0, 5.0, -5.0, -1.0],
            85822.21,
        ),
    ];
    for (problem, start, least) in cases {
        let state = solved(&problem, NoPenalty, start);
        assert!(state.best_cost <= least + 1e-18 && state.counts.values().sum::<u64>() < 600);
    }
}

#[test]
fn the_jacobian_may_lack_rank_or_rows() {
    let sum = Squares::new(|x| [1.0, 2.0, 6.0].map(|y| x[0] + x[1] - y).to_vec());
    let state = solved(&sum, NoPenalty, &[0.0, 0.0, 5.0]);
    assert_near(&state, &[1.5, 1.5, 5.0], 1e-9, "the shortest step");

    let sphere = Squares::new(|x| vec![x.iter().map(|x| x.squared()).sum::<Dual>() - 4.0]);
    assert!(solved(&sphere, NoPenalty, &[1.0, 2.0, 3.0]).best_cost < 1e-20);
}

#[test]
fn a_start_at_which_the_jacobian_vanishes_is_no_minimum() {
    let product = Squares::new(|x| vec![x[0] * x[1] - 3.0, x[0] * x[1] - 5.0]);
    assert!((solved(&product, NoPenalty, &[0.0, 0.0]).best_cost - 2.0).abs() < 1e-9);
    let decay = Squares::new(|x| {
        (0..9).map(f64::from).map(|t| x[0] * (-x[1] * t).exp() - 3.0 * (-0.4 * t).exp()).collect()
    });
    assert_near(&solved(&decay, NoPenalty, &[0.0, 0.0]), &[3.0, 0.4], 1e-9, "decay");
}

#[test]
fn residuals_that_are_not_finite_reject_a_step() {
    let logarithm = Squares::new(|x| vec![x[0].ln() + 9.0, x[1].powf(0.5) - 1e-3]);
    assert_near(&solved(&logarithm, NoPenalty, &[50.0, 4.0]), &[(-9f64).exp(), 1e-6], 1e-12, "ln");
    let at_start = run(&logarithm, LevenbergMarquardt::auto(NoPenalty), &[-1.0, 1.0], 9);
    assert_refused(at_start, "NaN");
}

proptest! {
    #![proptest_config(seeded(200))]

    /// A convex problem is solved exactly where the gradient points into each bound that is met.
    #[test]
    fn bounded_linear_problems_meet_the_conditions_of_optimality(
        rows in prop::collection::vec(prop::array::uniform5(-1.0..1.0f64), 2..9),
        lower in prop::array::uniform4(-1.0..1.0f64),
        widths in prop::array::uniform4(prop_oneof![Just(0.0), 0.0..2.0, Just(f64::INFINITY)]),
    ) {
        let upper = [0, 1, 2, 3].map(|at| lower[at] + widths[at]);
        let problem = Squares::new(move |x| {
            assert!((0..4).all(|at| lower[at] <= x[at].0 && x[at].0 <= upper[at]));
            rows.iter().map(|row| x.iter().zip(row).map(|(&x, &a)| x * a).sum::<Dual>() - row[4]).collect()
        });
        let x = solved(&problem, BoxConstraint::new(lower, upper).unwrap(), &[0.0; 4]).best_param.unwrap();
        for (at, slope) in (problem.sum().g)(&x).into_iter().enumerate() {
            prop_assert!((slope < 1e-6 || x[at] == lower[at]) && (slope > -1e-6 || x[at] == upper[at]));
        }
    }
}

#[test]
fn its_limit_is_never_exceeded() -> Result<(), Error> {
    for limit in 1..15 {
        let calls = Rc::new(Cell::new(0));
        let (Squares(residuals), counted) = (rosenbrock(), calls.clone());
        let problem = Squares::new(move |x| {
            counted.set(counted.get() + 1);
            residuals(x)
        });
        let solver = LevenbergMarquardt::auto(NoPenalty).with_max_evaluations(limit)?;
        let result = Executor::new(problem, solver)
            .configure(|state| state.param(vec![-12.0, 10.0]).counting(true))
            .run()?;
        let counts = &result.state.counts;
        // This Jacobian takes a pass for each variable.
        let jacobians = counts.get("jacobian_count").copied().unwrap_or(0);
        assert_eq!(calls.get(), counts["operator_count"] + 2 * jacobians);
        assert!(counts.values().sum::<u64>() <= limit);
        assert!(
            Ending::of(&result) == Ending::Limit(Limit::Evaluations)
                || result.state.best_cost < 1e-20
        );
    }
    Ok(())
}

#[test]
fn observers_see_a_falling_cost_and_the_trials() {
    let log = observed(&rosenbrock(), LevenbergMarquardt::auto(NoPenalty), &[-1.2, 1.0], 100);
    assert!(log.windows(2).all(|pair| pair[1].0.cost <= pair[0].0.cost));
    assert!(number(&log[0].1, "trials") >= 1.0 && number(&log[0].1, "step") <= 1.0);
}

#[test]
fn a_tolerance_ends_the_run_where_it_says() -> Result<(), Error> {
    let quartic = Squares::new(|x| vec![x[0].squared(), 100.0.into()]);
    let end = |solver: LevenbergMarquardt<V, _, _, f64>| {
        run(&quartic, solver, &[3.0], 1000).map(|state| state.best_param.unwrap()[0].abs())
    };
    let auto = || LevenbergMarquardt::auto(NoPenalty);
    assert!((0.01..0.07).contains(&end(auto().with_tolerance(1e-3)?)?));
    assert!((0.01..0.32).contains(&end(auto().with_tolerance_cost(1e-2)?)?));
    Ok(())
}

#[test]
fn bad_problems_are_refused_by_name() -> Result<(), Error> {
    let auto = || LevenbergMarquardt::auto(NoPenalty);
    assert_refused(run(&Squares::new(|_| vec![]), auto(), &[1.0], 9), "no residuals");
    let changing = Squares::new(|x| vec![x[0] - 3.0; if x[0].0 == 1.0 { 2 } else { 3 }]);
    assert_refused(
        run(&changing, auto(), &[1.0], 9),
        "there were 2 residuals, and now there are 3",
    );
    let penalised = LevenbergMarquardt::auto(L1::new(1.0)?);
    assert_refused(run(&rosenbrock(), penalised, &[1.0; 2], 9), "no penalty");
    Ok(())
}
