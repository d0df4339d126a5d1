//! The multinomial problem and its curvature and duality gap, against plain products.

use crate::solver::working_set::{has_converged, solve, violation};
use crate::support::common::seeded;
use crate::zoo::problems::{Vector, check_gradient, random, sparse, vector};
use argmin::core::{CostFunction, Error, Gradient};
use argmin_abls::ndarray::{Array2, Axis};
use argmin_abls::prox::{ElasticNet, NoPenalty, Penalty, WeightedL1};
use argmin_abls::{DualityGap, QuasiNewton, WorkingSet, zoo::Multinomial};
use proptest::prelude::*;

fn labels(rows: usize, classes: usize) -> Vec<usize> {
    (0..rows).map(|row| row % classes).collect()
}

fn cost_and_gradient(a: &Array2<f64>, x: &Vector) -> (f64, Vector) {
    let (rows, classes) = (a.nrows() as f64, x.len() / a.ncols());
    let scores = a.dot(&x.to_shape((a.ncols(), classes)).unwrap());
    let own = Array2::from_shape_fn(scores.dim(), |(row, class)| f64::from(row % classes == class));
    let totals = scores.exp().sum_axis(Axis(1)).insert_axis(Axis(1));
    let cost = (totals.ln().sum() - (&scores * &own).sum()) / rows;
    (cost, (a.t().dot(&(scores.exp() / &totals - own)) / rows).into_flat())
}

fn dense_and_sparse(a: &Array2<f64>, classes: usize) -> [Multinomial; 2] {
    let labels = labels(a.nrows(), classes);
    [Multinomial::new(a.clone(), &labels), Multinomial::new(sparse(a), &labels)].map(Result::unwrap)
}

#[test]
fn the_loss_matches_a_plain_one() -> Result<(), Error> {
    for (shape, density, classes) in
        [((30, 4), 1.0, 2), ((700, 9), 0.3, 3), ((600, 5), 0.4, 17), ((20, 66_000), 1e-3, 5)]
    {
        let (a, x) = (random(shape, density, 1), vector(shape.1 * classes, 2));
        let (cost, gradient) = cost_and_gradient(&a, &x);
        for problem in dense_and_sparse(&a, classes) {
            assert!((problem.cost(&x)? - cost).abs() < 1e-13);
            assert!((problem.gradient(&x)? - &gradient).iter().all(|error| error.abs() < 1e-13));
            if shape.1 < 10 {
                check_gradient(&problem, &x);
            }
        }
    }
    Ok(())
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn newton_steps_meet_the_optimality_conditions(
        shape in (8..400usize, 1..60usize), classes in 1..8usize, density in 0.05..1.0, l1 in -4.0..-1.0, l2 in 0..2, seed: u64,
    ) {
        let a = random(shape, density, seed);
        let penalty = ElasticNet::new(10f64.powf(l1), 1e-3 * f64::from(l2)).unwrap();
        for problem in dense_and_sparse(&a, classes) {
            let state = solve(&problem, WorkingSet::auto(penalty), Vector::zeros(shape.1 * classes));
            let x = state.best_param.as_ref().unwrap();
            prop_assert!(has_converged(&state) && state.iter < 40, "{}", state.iter);
            prop_assert!(violation(&cost_and_gradient(&a, x).1, x, &penalty) < 1e-5);
        }
    }

    #[test]
    fn the_gap_bounds_the_distance_and_the_estimate_is_near_it(distance in -5.0..0.5, classes in 2..6usize, seed: u64) {
        let mut a = random((200, 5), 0.7, seed);
        a.column_mut(4).fill(1.0);
        let weight = |at: usize| if at < 4 * classes { 0.01 } else { 0.0 };
        let penalty = WeightedL1::new((0..5 * classes).map(weight)).unwrap();
        let (start, offset) = (Vector::zeros(5 * classes), vector(5 * classes, seed));
        for problem in dense_and_sparse(&a, classes) {
            let best = solve(&problem, QuasiNewton::auto(penalty.clone()), start.clone());
            let best_param = best.best_param.unwrap();
            let x = &best_param + &offset * 10f64.powf(distance);
            let above = cost_and_gradient(&a, &x).0 + penalty.value(&x) - best.best_cost;
            prop_assert!(problem.duality_gap(&x, &penalty).unwrap() >= Some(above - 1e-13));
            prop_assert!(problem.duality_gap(&best_param, &penalty).unwrap().unwrap() < 1e-8);

            let free = solve(&problem, QuasiNewton::auto(NoPenalty), start.clone());
            let x = free.best_param.unwrap() + &offset * 1e-3;
            let above = cost_and_gradient(&a, &x).0 - free.best_cost;
            let estimate = problem.estimated_gap(&x, &NoPenalty).unwrap().unwrap();
            prop_assert!((estimate / above - 1.0).abs() < 0.01, "{estimate} {above}");
        }
    }
}
