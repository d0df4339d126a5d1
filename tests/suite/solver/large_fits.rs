//! Dense least squares at sizes that take the blocked factorizations, in each range of the condition.

use crate::support::common::*;
use crate::support::large::{Bent, scattered};
use argmin::core::Error;
use argmin_abls::least_squares;
use argmin_abls::prox::NonNegative;
use nalgebra::{DMatrix, DVector};

const SIZE: usize = 150;

/// The reference is nalgebra's QR of the Jacobian at the answer.
#[test]
fn the_point_and_its_errors_are_right_at_any_condition() -> Result<(), Error> {
    for share in [0.0, 1e2, 1e4] {
        let problem = Bent::new(SIZE, share);
        let fit = least_squares(|x: &V| problem.residuals(x), vec![0.0; SIZE]);
        let found = fit.jacobian(|x: &V| problem.jacobian(x)).run()?;
        assert!(found.converged() && found.evaluations() <= 15, "{share}: {found:?}");

        let rows = problem.jacobian(&found.param);
        let (q, r) = DMatrix::from_fn(3 * SIZE, SIZE, |row, at| rows[row][at]).qr().unpack();
        let gain = q.tr_mul(&DVector::from_vec(problem.residuals(&found.param))).norm_squared();
        assert!(gain < 1e-9 * found.cost, "{share}: {gain}");
        let root = r.try_inverse().unwrap() * (found.cost / (2 * SIZE) as f64).sqrt();
        for (error, row) in found.standard_errors()?.into_iter().zip(root.row_iter()) {
            assert!((error / row.norm() - 1.0).abs() < 1e-5, "{share}");
        }
    }
    Ok(())
}

#[test]
fn a_repeated_column_shares_its_step_and_spoils_no_other_error() -> Result<(), Error> {
    let problem = Bent::new(SIZE, 0.0);
    let plain = least_squares(|x: &V| problem.residuals(x), vec![0.0; SIZE]).run()?;
    let joined = |x: &V| V::from_iter([x[0] + x[SIZE]].into_iter().chain(x[1..SIZE].to_vec()));
    let repeated = |row: V| [&row[..], &row[..1]].concat();
    let found = least_squares(|x: &V| problem.residuals(&joined(x)), vec![0.0; SIZE + 1])
        .jacobian(|x: &V| Vec::from_iter(problem.jacobian(&joined(x)).into_iter().map(repeated)))
        .run()?;
    assert!(found.converged() && distance(&joined(&found.param), &plain.param) < 1e-6);
    assert!((found.param[0] - found.param[SIZE]).abs() < 1e-6);
    let (errors, expected) = (found.standard_errors()?, plain.standard_errors()?);
    assert!(errors[0].is_infinite() && errors[SIZE].is_infinite());
    assert!(distance(&errors[1..SIZE], &expected[1..]) < 1e-6);
    Ok(())
}

#[test]
fn half_of_the_parameters_may_end_on_a_bound() -> Result<(), Error> {
    let problem = Bent::new(SIZE, 0.0);
    let start = V::from_iter((0..SIZE).map(|at| 1.0 + scattered(at)));
    let fit = least_squares(|x: &V| problem.residuals(x), start).bounds(NonNegative);
    let found = fit.jacobian(|x: &V| problem.jacobian(x)).run()?;
    assert!(found.converged() && found.iterations < 60, "{found:?}");
    let (rows, residuals) = (problem.jacobian(&found.param), problem.residuals(&found.param));
    for (at, &x) in found.param.iter().enumerate() {
        let slope: f64 = rows.iter().zip(&residuals).map(|(row, r)| row[at] * r).sum();
        assert!(slope > -1e-2 && (slope < 1e-2 || x == 0.0), "{at}: {slope} at {x}");
    }
    assert!(found.param.iter().filter(|&&x| x == 0.0).count() > SIZE / 3);
    Ok(())
}

#[test]
fn a_problem_that_cannot_fit_in_memory_is_refused_after_one_call() {
    let mut calls = 0;
    let residuals = |x: &V| {
        calls += 1;
        x.clone()
    };
    let refusal = least_squares(residuals, vec![1.0; 1_000_000]).run().unwrap_err().to_string();
    assert!(refusal.contains("56000.0 GB") && refusal.contains("`sparsity`"), "{refusal}");
    assert_eq!(calls, 1);
}
