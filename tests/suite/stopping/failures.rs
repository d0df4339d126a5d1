//! Each kind of failure that users of other line searches report, in every solver.

use crate::support::common::*;
use argmin::core::{LineSearch, State as _, TerminationReason};
use argmin_abls::prox::*;
use argmin_abls::*;
use proptest::prelude::*;
use std::cell::Cell;

#[test]
fn a_trial_outside_the_domain_is_rejected() {
    for outside in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        let cost = move |x: f64| if x > 0.0 { 100.0 * (x - x.ln()) } else { outside };
        for run in run_all(&Recorded::scalar(cost, |x| 100.0 * (1.0 - 1.0 / x)), &[3.0], 2000) {
            assert_near(run.state(), &[1.0], 1e-5, run.name);
        }
    }
}

#[test]
fn an_overflow_does_not_collapse_the_step() {
    let problem = Recorded::scalar(|x| x.exp() + (-x).exp(), |x| x.exp() - (-x).exp());
    for start in [15.0, 9.0, 21.3] {
        for run in run_all(&problem, &[start], 2000) {
            match run.name {
                // Their steps never grow, so they crawl once the curvature has fallen.
                "fista" | "adagrad" => {
                    assert!(run.state().cost < 1e-2 * start.exp(), "{}", run.name)
                }
                name => assert_near(run.state(), &[0.0], 1e-5, name),
            }
        }
        let (step, _) = search_once(&problem, lemma(), &[start]);
        assert!(step > 1e-2 * (-start).exp(), "a step of {step}");
    }
}

#[test]
fn a_start_at_the_optimum_succeeds_at_once() {
    for run in run_all(&Recorded::quadratic(&[1.0, 2.0], &[0.0, 3.0]), &[0.0, 3.0], 3) {
        assert_near(run.state(), &[0.0, 3.0], 0.0, run.name);
        assert!(run.problem.costs.borrow().iter().all(|x| x == &[0.0, 3.0]), "{}", run.name);
        let converged =
            run.state().get_termination_reason() == Some(&TerminationReason::SolverConverged);
        assert!(converged || run.name.starts_with("gd"), "{}", run.name);
    }
}

#[test]
fn a_stretch_without_curvature_is_crossed() {
    let huber = Recorded::scalar(
        |x| if x.abs() < 1.0 { 0.5 * x * x } else { x.abs() - 0.5 },
        |x| x.clamp(-1.0, 1.0),
    );
    for run in run_all(&huber, &[50.0], 5000) {
        assert_near(run.state(), &[0.0], 1e-6, run.name);
        assert!(run.problem.costs.borrow().iter().all(|x| x[0].is_finite()), "{}", run.name);
    }
}

#[test]
fn running_long_past_convergence_is_cheap_and_keeps_the_point() {
    for (offset, scale) in [(0.0, 1.0), (1e3, 1.0), (-7.0, 1e-2), (1.0, 1e6)] {
        // Expanded, so that its terms cancel and the cost is noisy near the optimum.
        let problem = Recorded::new(
            move |x| {
                offset + scale * (x[0] * x[0] - 0.2 * x[0] + 0.01 + 3.0 * (x[1] - 0.7).powi(2))
            },
            move |x| vec![scale * (2.0 * x[0] - 0.2), scale * 6.0 * (x[1] - 0.7)],
        );
        for run in run_all(&problem, &[1.0, 1.0], 20_000) {
            assert_near(run.state(), &[0.1, 0.7], 1e-5, run.name);
            assert!(!run.message().contains("Line search"), "{}: {}", run.name, run.message());
            if run.name.starts_with("gd") {
                assert!(
                    run.problem.counts().0
                        < if run.name == "gd regular" { 50 } else { 20 } * 20_000,
                    "{}",
                    run.name
                );
            } else {
                assert!(run.state().iter < 20_000, "{} does not stop", run.name);
            }
        }
    }
}

#[test]
fn a_start_that_is_not_finite_says_which_part() {
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        for run in run_all(&Recorded::scalar(move |_| bad, |x| x), &[1.0], 10) {
            // L-BFGS takes −∞ for its default target, and stops before any search.
            let reached = bad < 0.0 && run.name.starts_with("lbfgs");
            assert!(
                reached || run.message().contains("the cost at the start"),
                "{}: {}",
                run.name,
                run.message()
            );
        }
        for run in run_all(&Recorded::scalar(|x| x, move |_| bad), &[1.0], 10) {
            run.assert_says("the gradient at the start");
        }
    }
}

#[test]
fn a_flipped_gradient_is_an_error_after_few_trials() {
    for (offset, start) in [(0.0, 3.0), (-1.0, 0.0), (1e6, 2.0), (0.0, 1e9)] {
        let problem = Recorded::scalar(
            move |x| offset + (x - start - 1.0).powi(2),
            move |x| -2.0 * (x - start - 1.0),
        );
        for run in run_all(&problem, &[start], 1000) {
            run.assert_says("check the gradient");
            assert!(run.problem.counts().0 < 150, "{}: {:?}", run.name, run.problem.counts());
        }
    }
}

#[test]
fn a_cost_that_is_finite_only_at_the_start_is_an_error() {
    let problem = Recorded::scalar(|x| if x == 1.0 { 1.0 } else { f64::NAN }, |_| 1.0);
    for run in run_all(&problem, &[1.0], 10) {
        run.assert_says("not finite at any step");
    }
}

#[test]
fn an_unbounded_cost_is_never_a_success() {
    for problem in [Recorded::scalar(|x| -x, |_| -1.0), Recorded::scalar(|x| -x * x, |x| -2.0 * x)]
    {
        for run in run_all(&problem, &[1.0], 10_000) {
            let message = run.message();
            let expected = ["Maximum number", "unbounded", "too large"]
                .iter()
                .any(|part| message.contains(part));
            assert!(expected, "{}: {message}", run.name);
            assert!(run.result.iter().all(|state| state.best_cost.is_finite()), "{}", run.name);
        }
    }
}

#[test]
fn the_reported_step_is_the_one_taken_and_meets_the_condition() {
    let (problem, start) = (Recorded::rosenbrock(), [-1.2, 1.0]);
    let gradient = (problem.g)(&start);
    macro_rules! check {
        ($($search:expr),*) => {$(
            let mut search = $search;
            search.search_direction(gradient.iter().map(|g| -g).collect());
            let (state, kv) = observed(&problem, search, &start, 10).remove(0);
            let step = number(&kv, "step");
            let taken = vec![start[0] - step * gradient[0], start[1] - step * gradient[1]];
            assert_eq!(state.cost, (problem.f)(&taken));
            assert_eq!(state.param, Some(taken));
            assert!(state.cost <= (problem.f)(&start) - 1e-4 * step * distance(&gradient, &[0.0; 2]).powi(2));
        )*};
    }
    check!(
        armijo(1e-4),
        lemma(),
        AdaptiveBacktracking::auto(),
        AdaptiveBacktracking::auto().initial_step(1e-9).unwrap()
    );
}

#[test]
fn a_direction_that_only_seems_to_descend_gives_way_to_the_gradient() {
    let problem = Recorded::new(|x| x[0] * x[0] + x[1].abs(), |x| vec![2.0 * x[0], 0.0]);
    let mut search = armijo(1e-4);
    search.search_direction(vec![-1.0, 3.0]);
    let (state, kv) = observed(&problem, search, &[1.0, 0.0], 10).remove(0);
    assert!(state.cost < 0.5 && state.param.unwrap()[1] == 0.0);
    assert_eq!(kv.get("restarts").and_then(|restarts| restarts.get_uint()), Some(1));
    // All costs but the one at the start.
    assert_eq!(
        kv.get("trials").and_then(|trials| trials.get_uint()),
        Some(problem.counts().0 as u64 - 1)
    );
}

#[test]
fn the_prox_is_recomputed_for_the_reported_step() {
    let (problem, penalty) =
        (Recorded::quadratic(&[30.0, 70.0], &[1.0, 0.01]), L1::new(2.0).unwrap());
    let mut x = vec![5.0, 5.0];
    for (state, kv) in observed(&problem, ProximalGradient::new(penalty, lemma()), &x.clone(), 8) {
        let (step, gradient) = (number(&kv, "step"), (problem.g)(&x));
        let soft = |(x, g): (&f64, &f64)| {
            ((x - step * g).abs() - 2.0 * step).max(0.0).copysign(x - step * g)
        };
        let p: V = x.iter().zip(&gradient).map(soft).collect();
        assert!(step < 1.0 && distance(state.param.as_ref().unwrap(), &p) < 1e-14);
        let linear: f64 = (0..2).map(|i| gradient[i] * (p[i] - x[i])).sum();
        assert!(
            (problem.f)(&p)
                <= (problem.f)(&x) + linear + distance(&p, &x).powi(2) / (2.0 * step) + 1e-12
        );
        x = p;
    }
}

#[test]
fn fista_reports_the_prox_output() {
    let problem = Recorded::quadratic(&[1.0, 50.0], &[-1.0, 2.0]);
    for log in [
        observed(&problem, Fista::auto(NonNegative), &[9.0, 9.0], 500),
        observed(&problem, Fista::new(NonNegative, monotone(lemma())), &[9.0, 9.0], 500),
    ] {
        assert!(log.iter().all(|(state, _)| state.param.as_ref().unwrap()[0] >= 0.0));
        assert_eq!(log.last().unwrap().0.param.as_ref().unwrap()[0], 0.0);
    }
    assert!(problem.gradients.borrow().iter().any(|y| y[0] < 0.0), "no extrapolation left the set");
}

#[test]
fn rounding_does_not_shrink_a_monotone_step() {
    let Recorded { f, g, .. } = Recorded::quadratic(&[1.0, 1e3], &[0.3, 0.7]);
    let problem = Recorded::new(move |x| 10.0 + f(x), move |x| g(x));
    let solver = Fista::new(L1::new(0.01).unwrap(), monotone(lemma())).with_tolerance(0.0).unwrap();
    let log = observed(&problem, solver, &[0.0, 0.0], 100_000);
    assert!(log.iter().all(|(_, kv)| number(kv, "step") >= 1e-3 / 1.1 * 0.999));
    assert!(distance(log.last().unwrap().0.best_param.as_ref().unwrap(), &[0.29, 0.69999]) < 1e-7);
}

#[test]
fn a_long_step_cut_short_by_a_bound_is_not_convergence() {
    let solver = ProximalGradient::auto(BoxConstraint::uniform(-10.0, 20.0).unwrap());
    let state = run(&Recorded::scalar(|x| x.cosh().ln(), f64::tanh), solver, &[16.0], 1000);
    assert_near(&state.unwrap(), &[0.0], 1e-6, "ln cosh");
}

#[test]
fn a_step_too_short_to_move_x_is_not_convergence() {
    let problem = Recorded::quadratic(&[1e10, 1.0], &[0.0, 1e7 + 1.0]);
    let solver = ProximalGradient::auto(NoPenalty).with_tolerance(0.0).unwrap();
    assert_near(
        &run(&problem, solver, &[1.0, 1e7], 1000).unwrap(),
        &[0.0, 1e7 + 1.0],
        1e-6,
        "stiff",
    );
}

#[test]
fn a_start_where_the_cost_has_rounded_to_zero_is_no_error() {
    for run in run_all(&Recorded::scalar(|x| 1.0 - x.cos(), f64::sin), &[1e-9], 100) {
        assert_near(run.state(), &[0.0], 1e-7, run.name);
        assert!(!run.message().contains("gradient"), "{}", run.name);
    }
}

fn wild() -> impl Strategy<Value = f64> {
    let extremes = vec![
        f64::NAN,
        f64::INFINITY,
        f64::NEG_INFINITY,
        f64::MAX,
        -f64::MAX,
        1e150,
        -1e150,
        1e-300,
        0.0,
    ];
    prop_oneof![2 => -10.0..10.0, 1 => prop::sample::select(extremes)]
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn any_values_end_in_a_finite_point_or_an_error(
        costs in prop::collection::vec(wild(), 1..12),
        slopes in prop::collection::vec(wild(), 1..12),
    ) {
        let cycle = |values: V| {
            let at = Cell::new(0);
            move |_| values[at.replace(at.get() + 1) % values.len()]
        };
        for run in run_all(&Recorded::scalar(cycle(costs), cycle(slopes)), &[1.0], 20) {
            prop_assert!(run.problem.counts().0 < 250_000, "{}", run.name);
            if let Ok(State { param: Some(x), cost, iter: 1.., .. }) = &run.result {
                prop_assert!(x[0].is_finite() && cost.is_finite(), "{}: {x:?} {cost}", run.name);
            }
        }
    }
}
