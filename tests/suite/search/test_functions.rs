//! L-BFGS with `auto()` against More–Thuente, on ten of argmin's test functions.

use crate::support::common::*;
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use argmin_abls::AdaptiveBacktracking;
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
    assert!(solved[0] >= solved[1].max(980) && medians[0] <= 0.85 * medians[1]);
}
