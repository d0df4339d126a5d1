//! First trials, conditions and parameter ranges.

use crate::support::common::*;
use argmin::core::{Error, Executor, LineSearch};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin_abls::prox::*;
use argmin_abls::*;

/// The steps of gradient descent on x²/2 from x = 1, read off its iterates.
fn steps<C: Condition<f64> + Clone>(search: Search<C>, iterations: u64) -> (V, usize) {
    let problem = Recorded::quadratic(&[1.0], &[0.0]);
    let log = observed(&problem, SteepestDescent::new(search), &[1.0], iterations);
    let step = |(state, _): &(State, _)| {
        1.0 - state.param.as_ref().unwrap()[0] / state.prev_param.as_ref().unwrap()[0]
    };
    (log.iter().map(step).collect(), problem.counts().0 - log.len())
}

#[test]
fn first_trials_survive_cloning() -> Result<(), Error> {
    let halving = || armijo(0.5).regular().rho(0.5).unwrap().initial_step(3.0).unwrap();
    let short = || armijo(0.5).initial_step(0.125).unwrap();
    assert_eq!(steps(halving(), 3), (vec![0.75; 3], 9));
    assert_eq!(steps(monotone(halving()), 3), (vec![0.75; 3], 5));
    assert_eq!(steps(short().first_trial(FirstTrial::Grown(2.0))?, 3), (vec![0.125, 0.25, 0.5], 3));
    assert_eq!(steps(short().first_trial(FirstTrial::Spectral)?, 2), (vec![0.125, 1.0], 2));
    assert_eq!(steps(halving().fixed_step(), 3), (vec![3.0; 3], 3));
    Ok(())
}

#[test]
fn the_first_trial_is_one_or_what_was_set_last() {
    let problem = Recorded::quadratic(&[0.01], &[0.0]);
    assert_eq!(search_once(&problem, armijo(1e-4), &[1.0]), (1.0, 1));

    let mut search = armijo(1e-4);
    for step in [2.0, 5.0] {
        search.initial_step_length(step).unwrap();
        search.search_direction(vec![-0.01]);
        assert_eq!(number(&observed(&problem, search.clone(), &[1.0], 1)[0].1, "step"), step);
    }
}

#[test]
fn clones_of_a_used_solver_are_independent() -> Result<(), Error> {
    let problem = Recorded::rosenbrock();
    let executor =
        Executor::new(problem.clone(), SteepestDescent::new(AdaptiveBacktracking::auto()));
    let used = executor.configure(|state| state.param(vec![-1.2, 1.0]).max_iters(5)).run()?;
    let x = used.state.param.unwrap();
    let first = run(&problem, used.solver.clone(), &x, 10)?;
    let other =
        run(&Recorded::quadratic(&[1.0; 3], &[2.0; 3]), used.solver.clone(), &[0.0; 3], 50)?;
    assert_near(&other, &[2.0; 3], 1e-8, "another problem");
    assert_eq!(run(&problem, used.solver, &x, 10)?.param, first.param);
    Ok(())
}

#[test]
fn goldstein_meets_both_sides() -> Result<(), Error> {
    // On x²/2 they say 2c ≤ α ≤ 2(1 − c).
    for first in [1e-6, 0.7, 1.3, 1e6] {
        let search = AdaptiveBacktracking::new(Goldstein::new(0.45)?).initial_step(first)?;
        let (step, _) = search_once(&Recorded::quadratic(&[1.0], &[0.0]), search, &[1.0]);
        assert!((0.9..=1.1).contains(&step), "{step}");
    }
    Ok(())
}

#[test]
fn nonmonotone_costs_rise_but_stay_under_their_reference() -> Result<(), Error> {
    fn costs<C: Condition<f64> + Clone>(condition: C) -> V {
        let search =
            AdaptiveBacktracking::new(condition).first_trial(FirstTrial::Spectral).unwrap();
        let log = observed(&Recorded::rosenbrock(), SteepestDescent::new(search), &[-1.2, 1.0], 50);
        let costs =
            Vec::from_iter([24.2].into_iter().chain(log.iter().map(|(state, _)| state.cost)));
        assert!(costs.windows(2).any(|pair| pair[1] > pair[0]));
        costs
    }
    assert!(costs(Grippo::new(1e-4, 3)?).windows(4).all(|w| w[3] <= w[0].max(w[1]).max(w[2])));

    let (mut weight, mut average) = (0.0, 0.0);
    for pair in costs(ZhangHager::new(1e-4, 0.85)?).windows(2) {
        average = (0.85 * weight * average + pair[0]) / (0.85 * weight + 1.0);
        weight = 0.85 * weight + 1.0;
        assert!(pair[1] <= average);
    }
    Ok(())
}

#[test]
fn a_condition_of_ones_own_plugs_in() {
    #[derive(Clone)]
    struct AtMost(f64);
    impl Condition<f64> for AtMost {
        fn violation(&self, trial: &Trial<f64>) -> f64 {
            self.0 / trial.step
        }
    }
    let problem = Recorded::quadratic(&[1.0], &[0.0]);
    assert_eq!(search_once(&problem, AdaptiveBacktracking::new(AtMost(0.1)), &[1.0]), (0.09, 3));
}

#[test]
fn an_ascent_direction_gives_way_to_the_gradient() {
    for direction in [1.0, 0.0, f64::NAN] {
        let mut search = armijo(1e-4);
        search.search_direction(vec![direction]);
        let (state, kv) =
            observed(&Recorded::quadratic(&[1.0], &[0.0]), search, &[1.0], 1).remove(0);
        assert_eq!((state.param, number(&kv, "restarts")), (Some(vec![0.0]), 1.0));
    }
}

#[test]
fn a_bad_parameter_is_named_with_its_value_and_range() {
    assert_refused(Armijo::new(1.0), "c must be in (0, 1), but is 1.0");
    assert_refused(Armijo::new(f64::NAN), "but is NaN");
    assert_refused(Goldstein::new(0.5), "c must be in (0, 0.5), but is 0.5");
    assert_refused(Grippo::new(0.1, 0), "window must be at least 1");
    assert_refused(ZhangHager::new(0.1, 1.5), "decay must be in [0, 1], but is 1.5");
    assert_refused(armijo(0.1).rho(0.0), "rho must be in (0, 1), but is 0.0");
    assert_refused(armijo(0.1).epsilon(-1.0), "epsilon must be in [0, 1), but is -1.0");
    assert_refused(armijo(0.1).initial_step_length(f64::INFINITY), "(0, inf), but is inf");
    assert_refused(armijo(0.1).first_trial(FirstTrial::Grown(0.5)), "[1, inf), but is 0.5");
    assert_refused(
        AcceleratedGradient::new(lemma()).with_strong_convexity(0.0),
        "(0, inf), but is 0.0",
    );
    assert_refused(Adagrad::new(lemma()).with_tolerance(-1.0), "tolerance must be in [0, inf)");
    assert_refused(L1::new(-0.1), "lambda must be in [0, inf), but is -0.1");
    assert_refused(L2Ball::new(0.0), "radius must be in (0, inf)");
    assert_refused(BoxConstraint::new([0.0, 2.0], [1.0, 1.0]), "entry 1 has [2.0, 1.0]");
    assert_refused(GroupL1::new(1.0, [0..2, 1..3]), "index 1 repeats");
}

#[test]
fn a_misuse_is_an_error() -> Result<(), Error> {
    let problem = Recorded::quadratic(&[1.0; 2], &[0.0; 2]);
    assert_refused(run(&problem, armijo(0.1), &[1.0; 2], 1), "search_direction");
    assert_refused(Executor::new(problem.clone(), Adagrad::auto()).run(), "no initial parameter");
    assert_refused(run(&problem, Adagrad::auto(), &[1.0; 3], 1), "the gradient has 2 entries");
    assert_refused(
        run(&problem, Adagrad::auto(), &[1.0, f64::NAN], 1),
        "entry 1 of the starting point",
    );
    assert_refused(
        run(&problem, Fista::auto(BoxConstraint::new([0.0], [1.0])?), &[1.0; 2], 1),
        "1 bounds",
    );
    assert_refused(
        run(&problem, Fista::auto(GroupL1::new(1.0, [0..1, 1..3])?), &[1.0; 2], 1),
        "index 2",
    );
    Ok(())
}
