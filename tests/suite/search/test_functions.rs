//! L-BFGS with `auto()` against More–Thuente, on argmin's test functions.

use crate::support::common::*;
use crate::support::dual::differentiated;
use argmin::core::{Error, LineSearch};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use argmin_abls::{AdaptiveBacktracking, AdaptiveLineSearch};
use argmin_testfunctions::*;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

macro_rules! plane {
    ($f:ident, $g:ident) => {
        (2, Recorded::new(|x| $f(&[x[0], x[1]]), |x| $g(&[x[0], x[1]]).to_vec()))
    };
}

#[test]
fn auto_solves_as_many_starts_in_fewer_evaluations() {
    let functions = [
        (10, Recorded::rosenbrock()),
        (10, Recorded::new(sphere, sphere_derivative)),
        (5, Recorded::new(styblinski_tang, styblinski_tang_derivative)),
        (5, Recorded::new(levy, levy_derivative)),
        plane!(beale, beale_derivative),
        plane!(booth, booth_derivative),
        plane!(goldsteinprice, goldsteinprice_derivative),
        plane!(himmelblau, himmelblau_derivative),
        plane!(matyas, matyas_derivative),
        plane!(threehumpcamel, threehumpcamel_derivative),
    ];
    let mut random = StdRng::seed_from_u64(7);
    let (mut solved, mut evaluations) = ([0; 2], [Vec::new(), Vec::new()]);
    for (n, function) in functions.iter().cycle().take(1000) {
        let start: V = (0..*n).map(|_| random.random_range(-2.0..2.0)).collect();
        let problems = [function.fresh(), function.fresh()];
        let results = [
            run(&problems[0], LBFGS::new(AdaptiveBacktracking::auto(), 7), &start, 1000),
            run(&problems[1], LBFGS::new(MoreThuenteLineSearch::new(), 7), &start, 1000),
        ];
        for (at, result) in results.into_iter().enumerate() {
            let best = result.ok().and_then(|state| state.best_param);
            solved[at] +=
                u32::from(best.is_some_and(|x| distance(&(function.g)(&x), &vec![0.0; *n]) < 1e-4));
            evaluations[at].push(problems[at].counts().0 + problems[at].counts().1);
        }
    }
    let medians = evaluations.map(|mut counts| *counts.select_nth_unstable(500).1 as f64);
    println!("auto, More-Thuente: solved {solved:?} of 1000, median evaluations {medians:?}");
    // Nearly all the others follow a valley of Beale's function that has no minimum.
    assert!(solved[0] >= solved[1].max(970) && medians[0] <= 0.85 * medians[1]);
}

/// `docs/migrating.md` has the counts, and advises a first step of 1.
#[test]
fn a_first_step_of_1_ends_in_the_lowest_minimum_more_often() -> Result<(), Error> {
    let camel = differentiated(|p| {
        let (xx, yy) = (p[0].squared(), p[1].squared());
        (4.0 - 2.1 * xx + xx * xx / 3.0) * xx + p[0] * p[1] + 4.0 * (yy - 1.0) * yy
    });
    let tang = Recorded::new(styblinski_tang, styblinski_tang_derivative);
    // Each with its least cost, and the half-widths of its usual box.
    let functions = [
        ("six-hump camel", camel, -1.031_628, [3.0, 2.0]),
        ("three-hump camel", plane!(threehumpcamel, threehumpcamel_derivative).1, 0.0, [5.0; 2]),
        ("Goldstein-Price", plane!(goldsteinprice, goldsteinprice_derivative).1, 3.0, [2.0; 2]),
        ("Styblinski-Tang", tang, -78.332_331, [5.0; 2]),
        ("Levy", Recorded::new(levy, levy_derivative), 0.0, [10.0; 2]),
        ("Rastrigin", Recorded::new(rastrigin, rastrigin_derivative), 0.0, [5.12; 2]),
    ];
    let mut from_one = AdaptiveLineSearch::new();
    from_one.initial_step_length(1.0)?;
    let (mut random, mut totals) = (StdRng::seed_from_u64(0), [0; 3]);
    for (name, function, least, widths) in functions {
        let mut lowest = [0; 3];
        for _ in 0..1000 {
            let start = widths.map(|width: f64| random.random_range(-width..width));
            let results = [
                run(&function.limited(), LBFGS::new(MoreThuenteLineSearch::new(), 7), &start, 1000),
                run(&function.limited(), LBFGS::new(AdaptiveLineSearch::new(), 7), &start, 1000),
                run(&function.limited(), LBFGS::new(from_one.clone(), 7), &start, 1000),
            ];
            for (at, result) in results.into_iter().enumerate() {
                let is_lowest = result.is_ok_and(|state| state.best_cost < least + 1e-4);
                lowest[at] += u32::from(is_lowest);
                totals[at] += u32::from(is_lowest);
            }
        }
        println!("{name}: More-Thuente, the swap, and the swap from a step of 1: {lowest:?}");
    }
    assert!(totals[2] > totals[1] && 3 * totals[1] > 2 * totals[0], "{totals:?}");
    Ok(())
}
