//! The paper's worked examples and theorems, and the classical rates.

use crate::support::common::*;
use argmin::core::Error;
use argmin::solver::gradientdescent::SteepestDescent;
use argmin_abls::prox::L1;
use argmin_abls::*;
use proptest::prelude::*;
use std::f64::consts::PI;

fn regular(c: f64, rho: f64, first: f64) -> Search<Armijo<f64>> {
    adaptive(c, rho, first).regular()
}

fn adaptive(c: f64, rho: f64, first: f64) -> Search<Armijo<f64>> {
    armijo(c).rho(rho).unwrap().initial_step(first).unwrap()
}

#[track_caller]
fn assert_search((step, trials): (f64, usize), expected: (f64, usize)) {
    assert!(
        (step - expected.0).abs() < 1e-12 && trials == expected.1,
        "{step} after {trials} trials"
    );
}

#[test]
fn example_1_regular_backtracking_can_be_optimal() -> Result<(), Error> {
    let problem = Recorded::quadratic(&[1.0], &[0.0]);
    assert_search(search_once(&problem, regular(0.5, 0.5, 2.0), &[-1.0]), (1.0, 2));
    let from_four = lemma().rho(0.25)?.initial_step(4.0)?;
    assert_search(search_once(&problem, from_four.clone().regular(), &[-1.0]), (1.0, 2));
    assert_search(search_once(&problem, from_four, &[-1.0]), (0.25, 2));
    Ok(())
}

#[test]
fn example_2_a_larger_rho_can_give_a_shorter_step() {
    let problem = Recorded::quadratic(&[2.0], &[0.0]);
    assert_search(search_once(&problem, regular(0.25, 0.75, 1.0), &[-1.0]), (0.75, 2));
    assert_search(search_once(&problem, regular(0.25, 0.8, 1.0), &[-1.0]), (0.64, 3));
}

#[test]
fn example_3_a_smaller_rho_can_take_more_trials() {
    let a = 1.0 / (5.0 * PI);
    let problem = Recorded::scalar(move |x| x.cos() - a * x, move |x| -x.sin() - a);
    let search =
        |rho| search_once(&problem, regular(0.5 / PI, rho, 3.5 * PI / (1.0 + a)), &[PI / 2.0]);
    assert_search(search(5.0 / 7.0), (2.5 * PI / (1.0 + a), 2));
    assert_search(search(3.0 / 7.0), (9.0 * PI / 14.0 / (1.0 + a), 3));
}

/// Σ ½mxᵢ² + hᵢ(√(1 + xᵢ²) − 1): m-strongly convex and (m + max h)-smooth, with F(0) = 0 its least.
fn convex(m: f64, h: &[f64]) -> (Recorded, f64) {
    let (weights, again) = (h.to_vec(), h.to_vec());
    let problem = Recorded::new(
        move |x| {
            x.iter().zip(&weights).map(|(x, h)| x * x * (0.5 * m + h / (x.hypot(1.0) + 1.0))).sum()
        },
        move |x| x.iter().zip(&again).map(|(x, h)| m * x + h * x / x.hypot(1.0)).collect(),
    );
    (problem, m + h.iter().copied().fold(0.0, f64::max))
}

/// Σ hᵢ(1 − cos xᵢ): not convex, and (max h)-smooth.
fn wavy(h: &[f64]) -> (Recorded, f64) {
    let (weights, again) = (h.to_vec(), h.to_vec());
    let problem = Recorded::new(
        move |x| x.iter().zip(&weights).map(|(x, h)| 2.0 * h * (x / 2.0).sin().powi(2)).sum(),
        move |x| x.iter().zip(&again).map(|(x, h)| h * x.sin()).collect(),
    );
    (problem, h.iter().copied().fold(0.0, f64::max))
}

fn weights() -> impl Strategy<Value = [f64; 4]> {
    prop::array::uniform4(0.1..100.0)
}

fn point() -> impl Strategy<Value = [f64; 4]> {
    prop::array::uniform4(-5.0..5.0)
}

fn step() -> impl Strategy<Value = f64> {
    (-2.0..4.0).prop_map(|power| 10f64.powf(power))
}

/// ⌊log_ρ(ᾱ/α₀)⌋ + 1.
fn most_backtracks(rho: f64, safe: f64, first: f64) -> usize {
    ((safe / first).log(rho).floor() + 1.0).max(0.0) as usize
}

fn squared(x: &[f64]) -> f64 {
    x.iter().map(|x| x * x).sum()
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn on_convex_costs_adaptive_takes_no_more_trials_than_regular(
        h in weights(), x in point(), first in step(), c in 1e-4..0.9, rho in 0.02..0.9,
    ) {
        let (problem, _) = convex(0.0, &h);
        let (step, trials) = search_once(&problem, regular(c, rho, first), &x);
        prop_assert!(search_once(&problem, adaptive(c, rho, first), &x).1 <= trials);
        // Trials do not fall as ρ grows, since every step under a feasible one is feasible.
        prop_assert!(search_once(&problem, regular(c, rho + 0.05, first), &x).1 >= trials);
        prop_assert_eq!(search_once(&problem, regular(c, rho, step * rho), &x).1, 1);
    }

    #[test]
    fn on_smooth_costs_steps_and_trials_are_bounded(
        h in weights(), x in point(), first in step(), c in 1e-4..0.9, rho in 0.02..0.95,
    ) {
        for (problem, smoothness) in [convex(0.5, &h), wavy(&h)] {
            let descent = lemma().rho(rho).unwrap().initial_step(first).unwrap();
            let safe = 2.0 * (1.0 - c) / smoothness;
            for ((step, trials), safe) in [
                (search_once(&problem, adaptive(c, rho, first), &x), safe),
                (search_once(&problem, regular(c, rho, first), &x), safe),
                (search_once(&problem, descent.clone(), &x), 1.0 / smoothness),
                (search_once(&problem, descent.regular(), &x), 1.0 / smoothness),
            ] {
                prop_assert!(step >= first.min(rho * safe) * (1.0 - 1e-9));
                prop_assert!(trials - 1 <= most_backtracks(rho, safe, first));
            }
        }
    }

    #[test]
    fn a_monotone_search_backtracks_boundedly_often_in_all(h in weights(), x in point(), first in step(), rho in 0.1..0.9) {
        let (problem, smoothness) = convex(0.5, &h);
        run(&problem, SteepestDescent::new(monotone(adaptive(0.5, rho, first))), &x, 20).unwrap();
        prop_assert!(problem.counts().0 <= 2 * 20 + most_backtracks(rho, 1.0 / smoothness, first));
    }

    #[test]
    fn gradients_are_square_summable_without_convexity(h in weights(), x in point(), first in step(), c in 0.01..0.9) {
        let (problem, smoothness) = wavy(&h);
        run(&problem, SteepestDescent::new(adaptive(c, 0.3, first)), &x, 100).unwrap();
        let sum: f64 = problem.gradients.borrow().iter().map(|x| squared(&(problem.g)(x))).sum();
        prop_assert!(c * first.min(0.6 * (1.0 - c) / smoothness) * sum <= (problem.f)(&x));
    }

    #[test]
    fn gradient_descent_has_the_papers_rates(
        h in weights(), x in point(), first in 0.01..1.99f64, c in 0.5..0.9, rho in 0.1..0.9,
    ) {
        let (problem, smoothness) = convex(0.5, &h);
        let least = first.min(rho * 2.0 * (1.0 - c) / smoothness);
        for (k, (state, _)) in (1..).zip(observed(&problem, SteepestDescent::new(adaptive(c, rho, first)), &x, 60)) {
            prop_assert!(state.cost <= squared(&x) / (2.0 * least * f64::from(k)));
            prop_assert!(state.cost <= (1.0 - 0.5 * least).powi(k) * (smoothness + 0.5) / 2.0 * squared(&x));
        }
    }

    #[test]
    fn accelerated_descent_has_the_papers_rate(h in weights(), x in point(), first in 1.0..1.99, c in 0.5..0.7) {
        let (problem, smoothness) = convex(0.5, &h);
        let solver = AcceleratedGradient::new(monotone(adaptive(c, 0.9, first))).with_strong_convexity(0.5).unwrap();
        let ratio = (smoothness / 0.5 / (1.8 * (1.0 - c))).max(2.0 / first);
        for (k, (state, _)) in (0..).zip(observed(&problem, solver, &x, 500)) {
            let bound = (1.0 - ratio.sqrt().recip()).powi(k) * ratio.powi(2) * (smoothness + 0.5) / 2.0;
            prop_assert!(state.cost <= bound * squared(&x));
        }
    }

    #[test]
    fn proximal_methods_have_beck_and_teboulles_rates(h in weights(), centre in point(), x in point(), first in step()) {
        let (problem, penalty) = (Recorded::quadratic(&h, &centre), L1::new(1.0).unwrap());
        let optimum: V = (0..4).map(|i| (centre[i].abs() - 1.0 / h[i]).max(0.0).copysign(centre[i])).collect();
        let least = (problem.f)(&optimum) + optimum.iter().map(|x| x.abs()).sum::<f64>();
        let smoothness = (1.1 * h.into_iter().fold(0.0, f64::max)).max(1.0 / first);
        let scale = smoothness * distance(&x, &optimum).powi(2);
        let search = monotone(lemma().initial_step(first).unwrap());
        for (k, (state, _)) in (1..).zip(observed(&problem, Fista::new(penalty, search.clone()), &x, 200)) {
            prop_assert!(state.cost - least <= 2.0 * scale / f64::from(k + 1).powi(2) + 1e-12);
        }
        for (k, (state, _)) in (1..).zip(observed(&problem, ProximalGradient::new(penalty, search), &x, 200)) {
            prop_assert!(state.cost - least <= scale / f64::from(2 * k) + 1e-12);
        }
    }
}
