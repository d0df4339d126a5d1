//! Seeded properties: the units of the variables and of the cost change neither answer nor verdict.

use crate::support::common::*;
use crate::support::fits::{Fit, whole_run};
use crate::support::physical::{self, normal};
use argmin::core::Error;
use argmin_abls::prox::*;
use argmin_abls::*;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

/// A convex cost of coupled variables, whose minimum of `offset` lies at a known point.
fn coupled(seed: u64, size: usize) -> Fit {
    let random = &mut StdRng::seed_from_u64(seed);
    let centre =
        V::from_iter((0..size).map(|_| random.random_range(0.5..3.0) * normal(random).signum()));
    let partners =
        Vec::from_iter((0..size).map(|_| (random.random_range(0..size), normal(random))));
    let offset = [0.0, 1.0, -50.0][seed as usize % 3];
    let start = centre.iter().map(|x| match seed / 3 % 4 {
        0 => x * random.random_range(0.5..1.5),
        1 => 0.0,
        2 => [0.0, 2.0 * x][random.random_range(0..2)],
        _ => x * 10f64.powf(random.random_range(-6.0..2.0)),
    });
    let start = V::from_iter(start);
    // Σ ½dᵢ² + √(1 + (dᵢ + wᵢdⱼ)²) − 1, for d = x − centre.
    let both = std::rc::Rc::new(move |x: &[f64]| {
        let d = V::from_iter(x.iter().zip(&centre).map(|(x, centre)| x - centre));
        let (mut cost, mut gradient) = (0.0, d.clone());
        for (i, &(j, weight)) in partners.iter().enumerate() {
            let r = d[i] + weight * d[j];
            cost += 0.5 * d[i] * d[i] + r * r / (r.hypot(1.0) + 1.0);
            gradient[i] += r / r.hypot(1.0);
            gradient[j] += weight * r / r.hypot(1.0);
        }
        (cost + offset, gradient)
    });
    let again = both.clone();
    let problem = Recorded::new(move |x| both(x).0, move |x| again(x).1);
    let good_cost = offset + (1e-6 * offset.abs()).max(1e-10);
    Fit::unbounded(format!("seed {seed}, {size} variables"), problem, start, good_cost)
}

const SIZES: [usize; 6] = [1, 3, 10, 30, 60, 1000];

#[test]
fn quasi_newton_does_not_depend_on_units() -> Result<(), Error> {
    for size in SIZES {
        let (mut logarithms, mut worst) = (0.0, 0f64);
        for seed in 0..48 {
            let fit = coupled(seed, size);
            let [own, other] = [fit.clone(), fit.in_other_units(seed)].map(|fit| {
                let run = fit.by_quasi_newton().unwrap();
                assert!(
                    run.ending.is_converged() && run.cost <= fit.good_cost,
                    "{}: {:?} {} {}",
                    fit.name,
                    run.ending,
                    run.cost / fit.good_cost,
                    run.calls
                );
                run.calls as f64
            });
            logarithms += (other / own).ln();
            worst = worst.max(other / own).max(own / other);
        }
        let mean = (logarithms / 48.0).exp();
        println!(
            "{size} variables: {mean:.2} times the calls in other units, and at worst {worst:.1}"
        );
        // Variables that share no unit pay for a measurement, which shows in such short runs.
        assert!(mean < 1.9 && worst < 3.5);
    }
    Ok(())
}

#[test]
fn first_order_solvers_are_never_falsely_converged_in_other_units() -> Result<(), Error> {
    let mut converged = std::collections::BTreeMap::<&str, usize>::new();
    let made = SIZES.into_iter().flat_map(|size| (0..12).map(move |seed| coupled(seed, size)));
    for (fit, seed) in made.chain(physical::fits(9).into_iter().step_by(5)).zip(0..) {
        let fit = fit.in_other_units(seed);
        macro_rules! check {
            ($name:expr, $solver:expr) => {
                let run = whole_run(&fit.problem, $solver.with_max_evaluations(5000)?, &fit.start);
                *converged.entry($name).or_default() += usize::from(run.ending.is_converged());
                assert!(run.ending != Ending::WrongGradient, "{}, {}", $name, fit.name);
                assert!(
                    !run.ending.is_converged() || run.cost <= fit.good_cost,
                    "{}, {} {}",
                    $name,
                    fit.name,
                    run.cost / fit.good_cost
                );
            };
        }
        each_solver!(check);
    }
    // A solver that never converged would pass the checks above.
    println!("{converged:?}");
    assert!(converged.values().all(|&runs| runs >= 10), "{converged:?}");
    Ok(())
}

#[test]
fn nor_under_a_penalty_that_ties_the_variables_together() -> Result<(), Error> {
    let (mut converged, mut runs) = (0, 0);
    for (seed, size) in (0..40).zip([3, 6, 40].into_iter().cycle()) {
        let random = &mut StdRng::seed_from_u64(seed);
        let curvatures =
            V::from_iter((0..size).map(|_| 10f64.powf(random.random_range(-4.0..4.0))));
        let weights = V::from_iter((0..size).map(|_| random.random_range(0.1..1.0)));
        let (total, radius) = (weights.iter().sum(), distance(&weights, &vec![0.0; size]));
        // The centre is placed so that the gradient at `weights` is −1e-7 times the set's normal.
        macro_rules! check {
            ($set:expr, $normal:expr) => {
                let pulls =
                    weights.iter().zip(&curvatures).map(|(&x, h)| x + 1e-7 * $normal(x) / h);
                let Recorded { f, g, .. } = Recorded::quadratic(&curvatures, &V::from_iter(pulls));
                let least = f(&weights);
                let problem = Recorded::new(move |x| f(x), move |x| g(x));
                let start = vec![1.0; size];
                for run in [
                    whole_run(&problem, Fista::auto($set).with_max_evaluations(20_000)?, &start),
                    whole_run(
                        &problem,
                        ProximalGradient::auto($set).with_max_evaluations(20_000)?,
                        &start,
                    ),
                ] {
                    runs += 1;
                    converged += usize::from(run.ending.is_converged());
                    let is_right =
                        run.cost <= least * (1.0 + 1e-6) || distance(&run.best, &weights) < 1e-5;
                    let is_true = is_right || !run.ending.is_converged();
                    assert!(
                        is_true && run.ending != Ending::WrongGradient,
                        "{seed}: {:?}, {}",
                        run.ending,
                        run.cost / least
                    );
                }
            };
        }
        check!(Simplex::new(total)?, |_| 1.0);
        check!(L2Ball::new(radius)?, |x: f64| x);
    }
    println!("{converged} of {runs} have converged");
    assert!(4 * converged > runs);
    Ok(())
}
