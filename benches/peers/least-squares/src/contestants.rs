//! The three crates with their defaults, each given the Jacobian in the layout that it takes.

use argmin_abls::{JacobianMatrix, least_squares};
use levenberg_marquardt::LeastSquaresProblem;
use nalgebra::{DMatrix, DVector, Dyn, storage::Owned};
use std::convert::Infallible;

/// Lifts basin's default cap, so that it too runs to its own end.
const MAX_ITERATIONS: u64 = 100_000;

pub trait Problem {
    fn residuals(&self, x: &[f64]) -> Vec<f64>;
    fn jacobian(&self, x: &[f64]) -> DMatrix<f64>;
}

/// The point that a run from a start ends at.
pub type Solve = fn(&dyn Problem, &[f64]) -> Vec<f64>;

pub const CONTESTANTS: [(&str, Solve); 3] =
    [("least_squares", ours), ("levenberg-marquardt", minpack), ("basin", basin)];

struct Rows(DMatrix<f64>);

impl JacobianMatrix<f64> for Rows {
    fn row_count(&self) -> usize {
        self.0.nrows()
    }

    fn row_entries(&self, index: usize) -> impl Iterator<Item = f64> {
        (0..self.0.ncols()).map(move |column| self.0[(index, column)])
    }
}

fn ours(problem: &dyn Problem, start: &[f64]) -> Vec<f64> {
    least_squares(|x: &Vec<f64>| problem.residuals(x), start.to_vec())
        .jacobian(|x: &Vec<f64>| Rows(problem.jacobian(x)))
        .run()
        .map_or_else(|_| start.to_vec(), |found| found.param)
}

struct At<'a> {
    problem: &'a dyn Problem,
    x: DVector<f64>,
}

impl LeastSquaresProblem<f64, Dyn, Dyn> for At<'_> {
    type ResidualStorage = Owned<f64, Dyn>;
    type JacobianStorage = Owned<f64, Dyn, Dyn>;
    type ParameterStorage = Owned<f64, Dyn>;

    fn set_params(&mut self, x: &DVector<f64>) {
        self.x.copy_from(x);
    }

    fn params(&self) -> DVector<f64> {
        self.x.clone()
    }

    fn residuals(&self) -> Option<DVector<f64>> {
        Some(self.problem.residuals(self.x.as_slice()).into())
    }

    fn jacobian(&self) -> Option<DMatrix<f64>> {
        Some(self.problem.jacobian(self.x.as_slice()))
    }
}

fn minpack(problem: &dyn Problem, start: &[f64]) -> Vec<f64> {
    let at = At { problem, x: DVector::from_row_slice(start) };
    levenberg_marquardt::LevenbergMarquardt::new().minimize(at).0.x.data.into()
}

struct ForBasin<'a>(&'a dyn Problem);

impl basin::Residual for ForBasin<'_> {
    type Param = DVector<f64>;
    type Output = DVector<f64>;
    type Error = Infallible;

    fn residual(&self, x: &DVector<f64>) -> Result<DVector<f64>, Infallible> {
        Ok(self.0.residuals(x.as_slice()).into())
    }
}

impl basin::Jacobian for ForBasin<'_> {
    type Jacobian = DMatrix<f64>;

    fn jacobian(&self, x: &DVector<f64>) -> Result<DMatrix<f64>, Infallible> {
        Ok(self.0.jacobian(x.as_slice()))
    }
}

fn basin(problem: &dyn Problem, start: &[f64]) -> Vec<f64> {
    let state = basin::PointState::new(DVector::from_row_slice(start));
    let run = basin::Executor::new(ForBasin(problem), basin::LevenbergMarquardt::new(), state);
    let result = run.max_iter(MAX_ITERATIONS).run();
    result.map_or_else(|_| start.to_vec(), |result| result.param().as_slice().to_vec())
}
