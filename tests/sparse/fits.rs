//! Whole fits in one call, beside other implementations and the dense solver.

use crate::large::{Curves, PoseGraph, scattered};
use crate::{V, assert_close};
use argmin::core::Error;
use argmin_abls::prox::NonNegative;
use argmin_abls::{Loss, least_squares};

/// The least costs are those of SciPy 1.17's `trf`.
#[test]
fn many_curves_take_as_few_calls_as_some() -> Result<(), Error> {
    for (count, least) in [(500, 15.234_158), (5000, 154.296_98)] {
        let curves = Curves::new(count);
        let fit = least_squares(|x: &V| curves.residuals(x), curves.start());
        let found = fit.sparsity(curves.pattern()).run()?;
        assert!(found.converged() && found.evaluations() <= 72, "{found:?}");
        assert_close(&[found.cost], &[least], 1e-6);
    }
    Ok(())
}

#[test]
fn bounds_losses_and_errors_are_those_of_a_dense_fit() -> Result<(), Error> {
    let mut curves = Curves::new(12);
    curves.measured.iter_mut().step_by(17).for_each(|y| *y += 1.0);
    for (is_bounded, loss) in [(false, None), (true, None), (true, Some(Loss::SoftL1(0.05)))] {
        let fit = || {
            let fit = least_squares(|x: &V| curves.residuals(x), curves.start());
            let fit = if is_bounded { fit.bounds(NonNegative).fix(3) } else { fit };
            if let Some(loss) = loss { fit.loss(loss) } else { fit }
        };
        let dense = fit().run()?;
        let errors = dense.standard_errors()?;
        assert_eq!(errors.iter().filter(|error| error.is_nan()).count() > 3, is_bounded);
        let by_pattern = fit().sparsity(curves.pattern()).run()?;
        let by_triplets = fit().sparse_jacobian(|x: &V| curves.triplets(x)).run()?;
        for sparse in [by_pattern, by_triplets] {
            assert!(sparse.converged());
            assert_close(&sparse.param, &dense.param, 1e-3);
            assert_close(&sparse.standard_errors()?, &errors, 1e-3);
            assert_close(&sparse.covariance()?[0], &dense.covariance()?[0], 1e-3);
            let area = |x: &V| [x[0] * x[2]];
            assert_close(&[sparse.propagate(area)?[0].1], &[dense.propagate(area)?[0].1], 1e-3);
            assert_close(&[sparse.interval(0, 0.95)?.1], &[dense.interval(0, 0.95)?.1], 1e-4);
        }
    }
    Ok(())
}

/// Each point of a chain adds one measurement's variance to that of the point before it.
#[test]
fn the_errors_of_a_long_chain_are_those_of_a_random_walk() -> Result<(), Error> {
    let count = 50_000;
    let before = |x: &V, at: usize| at.checked_sub(1).map_or(0.0, |at| x[at]);
    let residuals =
        |x: &V| V::from_iter((0..count).map(|at| x[at] - before(x, at) - scattered(at)));
    let pattern = (0..count).flat_map(|at| [(at, at), (at, at.saturating_sub(1))]);
    let found =
        least_squares(residuals, vec![0.0; count]).sparsity(pattern).absolute_errors().run()?;
    assert!(found.converged(), "{}", found.ending);
    let roots = V::from_iter((1..=count).map(|steps| (steps as f64).sqrt()));
    assert_close(&found.standard_errors()?, &roots, 1e-3);
    Ok(())
}

#[test]
fn a_pose_graph_converges_with_no_pose_fixed() -> Result<(), Error> {
    let [anchored, free] = [true, false].map(|is_anchored| PoseGraph::spiral(1000, is_anchored));
    for graph in [&anchored, &free] {
        let fit = || least_squares(|x: &V| graph.residuals(x), graph.start.clone());
        let pattern = graph.triplets(&graph.start).into_iter().map(|entry| (entry.0, entry.1));
        let by_triplets = fit().sparse_jacobian(|x: &V| graph.triplets(x)).run()?;
        for found in [by_triplets, fit().sparsity(pattern).run()?] {
            println!("{} {} {}", found.iterations, found.evaluations(), found.cost);
            assert!(found.converged() && found.iterations < 20, "{}", found.ending);
            // That of GTSAM 4.3.
            assert_close(&[found.cost], &[0.394_290_714_5], 1e-7);
            let errors = found.standard_errors()?;
            assert!(errors.iter().all(|error| error.is_finite() == graph.is_anchored));
        }
    }
    Ok(())
}

#[test]
fn a_parameter_that_no_residual_has_is_undetermined() -> Result<(), Error> {
    let residuals = |x: &V| [x[0] - 1.0, x[0] - 3.0, x[2] - 5.0];
    let fit = least_squares(residuals, vec![0.0, 7.0, 0.0]).absolute_errors();
    let found = fit.sparsity([(0, 0), (1, 0), (2, 2)]).run()?;
    assert!(found.converged());
    assert_close(&found.param, &[2.0, 7.0, 5.0], 1e-9);
    assert_close(&found.standard_errors()?, &[0.5f64.sqrt(), f64::INFINITY, 1.0], 1e-4);
    Ok(())
}

#[test]
fn ten_times_the_curves_take_ten_times_the_memory() {
    let peak = |count| {
        let curves = Curves::new(count);
        let fit = || {
            let fit = least_squares(|x: &V| curves.residuals(x), curves.start());
            let found = fit.sparsity(curves.pattern()).run().unwrap();
            assert!(found.standard_errors().unwrap().iter().all(|error| error.is_finite()));
        };
        allocation_counter::measure(fit).bytes_max
    };
    assert!(peak(2000) < 11 * peak(200));
}

#[test]
fn single_precision_works_too() -> Result<(), Error> {
    let curves = Curves::new(50);
    let narrowed = |values: V| Vec::from_iter(values.into_iter().map(|value| value as f32));
    let widened = |values: &[f32]| V::from_iter(values.iter().map(|&value| f64::from(value)));
    let residuals = |x: &Vec<f32>| narrowed(curves.residuals(&widened(x)));
    let found =
        least_squares(residuals, narrowed(curves.start())).sparsity(curves.pattern()).run()?;
    let exact = least_squares(|x: &V| curves.residuals(x), curves.start()).run()?;
    assert!(found.converged(), "{}", found.ending);
    assert_close(&widened(&found.param), &exact.param, 1e-2);
    assert_close(&widened(&found.standard_errors()?), &exact.standard_errors()?, 3e-2);
    Ok(())
}

/// x[a] − x[b] − y for each link, and x[0] itself.
fn linked(links: &[(usize, usize)], x: &[f64]) -> V {
    let misses = links.iter().zip(0..).map(|(&(a, b), at)| x[a] - x[b] - f64::from(at).sin());
    misses.chain([x[0]]).collect()
}

#[test]
fn the_errors_on_a_cube_and_on_random_links_are_those_of_a_dense_inverse() -> Result<(), Error> {
    const SIDE: usize = 7;
    let count = SIDE.pow(3);
    let neighbours = |at: usize| {
        [1, SIDE, SIDE * SIDE]
            .into_iter()
            .filter(move |step| !(at / step).is_multiple_of(SIDE))
            .map(move |step| (at, at - step))
    };
    let cube = Vec::from_iter((0..count).flat_map(neighbours));
    let far = |at: usize| {
        [at - 1, at * 7919 % 1009 % at, at * 104_729 % 997 % at].map(|other| (at, other))
    };
    for links in [cube, Vec::from_iter((1..count).flat_map(far))] {
        let entries =
            links.iter().enumerate().flat_map(|(row, &(a, b))| [(row, a, 1.0), (row, b, -1.0)]);
        let entries = Vec::from_iter(entries.chain([(links.len(), 0, 1.0)]));
        let mut dense = nalgebra::DMatrix::<f64>::zeros(links.len() + 1, count);
        entries.iter().for_each(|&(row, column, value)| dense[(row, column)] += value);
        let variances = (dense.transpose() * dense).try_inverse().unwrap().diagonal();

        let fit = least_squares(|x: &V| linked(&links, x), vec![0.0; count]);
        let found = fit.sparse_jacobian(|_: &V| entries.clone()).absolute_errors().run()?;
        assert_close(&found.standard_errors()?, variances.map(f64::sqrt).as_slice(), 1e-6);
    }
    Ok(())
}
