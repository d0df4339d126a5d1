//! The search inside each of argmin's solvers, and on each kind of vector.

use crate::support::common::*;
use argmin::core::{CostFunction, Error, Executor, Gradient, IterState, Jacobian, Operator};
use argmin::solver::conjugategradient::{NonlinearConjugateGradient, beta::PolakRibiere};
use argmin::solver::gaussnewton::GaussNewtonLS;
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::newton::NewtonCG;
use argmin::solver::quasinewton::{BFGS, DFP, LBFGS, SR1};
use argmin_abls::prox::{BoxConstraint, L1, NoPenalty};
use argmin_abls::*;
use nalgebra::{DMatrix, DVector, dmatrix, dvector};

/// A test that `$solver`, around both forms of the search, finds Rosenbrock's minimum.
macro_rules! solves_rosenbrock {
    ($name:ident, |$search:ident| $solver:expr, $configure:expr) => {
        #[test]
        fn $name() -> Result<(), Error> {
            macro_rules! with {
                ($form:expr) => {
                    let $search = $form;
                    let executor = Executor::new(Recorded::rosenbrock(), $solver);
                    let executor = executor.configure(|state| {
                        state.param(vec![-1.2, 1.0]).max_iters(50_000).target_cost(1e-14)
                    });
                    let best = executor.configure($configure).run()?.state.best_param.unwrap();
                    assert!(distance(&best, &[1.0, 1.0]) < 1e-5, "{best:?}");
                };
            }
            with!(AdaptiveBacktracking::new(Armijo::new(1e-4)?).rho(0.3)?);
            with!(AdaptiveBacktracking::auto());
            with!(AdaptiveLineSearch::new().with_c(1e-3, 0.1)?);
            Ok(())
        }
    };
}

fn identity() -> Vec<V> {
    vec![vec![1.0, 0.0], vec![0.0, 1.0]]
}

solves_rosenbrock!(steepest_descent, |search| SteepestDescent::new(search), |state| state);
solves_rosenbrock!(lbfgs, |search| LBFGS::new(search, 7), |state| state);
solves_rosenbrock!(bfgs, |search| BFGS::new(search), |state| state.inv_hessian(identity()));
solves_rosenbrock!(dfp, |search| DFP::new(search), |state| state.inv_hessian(identity()));
solves_rosenbrock!(newton_cg, |search| NewtonCG::new(search), |state| state);
solves_rosenbrock!(
    conjugate_gradient,
    |search| NonlinearConjugateGradient::new(search, PolakRibiere::new()),
    |state| state
);

/// Not Rosenbrock: argmin 0.11's SR1 updates the inverse Hessian as if it were the Hessian.
#[test]
fn sr1() -> Result<(), Error> {
    macro_rules! check {
        ($search:expr) => {
            let executor =
                Executor::new(Recorded::quadratic(&[1.0, 7.0], &[2.0, -1.0]), SR1::new($search));
            let result = executor
                .configure(|state| {
                    state.param(vec![0.0; 2]).inv_hessian(identity()).max_iters(5000)
                })
                .run()?;
            assert!(distance(&result.state.best_param.unwrap(), &[2.0, -1.0]) < 1e-5);
        };
    }
    check!(armijo(1e-4));
    check!(AdaptiveBacktracking::auto());
    Ok(())
}

#[test]
fn lbfgs_with_l1() -> Result<(), Error> {
    let problem = Recorded::quadratic(&[1.0, 4.0, 9.0], &[2.0, 0.1, -1.0]);
    for state in [
        run(&problem, LBFGS::new(armijo(1e-4), 7).with_l1_regularization(1.0)?, &[1.0; 3], 200)?,
        run(
            &problem,
            LBFGS::new(AdaptiveBacktracking::auto(), 7).with_l1_regularization(1.0)?,
            &[1.0; 3],
            200,
        )?,
    ] {
        assert_near(&state, &[1.0, 0.0, -8.0 / 9.0], 1e-6, "L1");
    }
    Ok(())
}

/// Rosenbrock's function as residuals, times a scale.
struct Residuals(f64);

impl Operator for Residuals {
    type Param = DVector<f64>;
    type Output = DVector<f64>;

    fn apply(&self, x: &DVector<f64>) -> Result<DVector<f64>, Error> {
        Ok(dvector![10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]] * self.0)
    }
}

impl Jacobian for Residuals {
    type Param = DVector<f64>;
    type Jacobian = DMatrix<f64>;

    fn jacobian(&self, x: &DVector<f64>) -> Result<DMatrix<f64>, Error> {
        Ok(dmatrix![-20.0 * x[0], 10.0; -1.0, 0.0] * self.0)
    }
}

#[test]
fn gauss_newton() -> Result<(), Error> {
    macro_rules! check {
        ($search:expr, $scale:expr) => {
            let executor = Executor::new(Residuals($scale), GaussNewtonLS::new($search));
            let result = executor
                .configure(|state| state.param(dvector![-1.2, 1.0]).max_iters(200))
                .run()?;
            assert!((result.state.best_param.unwrap() - dvector![1.0, 1.0]).norm() < 1e-6);
        };
    }
    for scale in [1e-3, 1.0, 1e6] {
        check!(AdaptiveLineSearch::new(), scale);
        check!(AdaptiveLineSearch::new().with_c(1e-4, 0.9)?, scale);
    }
    Ok(())
}

/// A line through points that it misses by far, so that the slope is overstated to the end.
struct Line(DMatrix<f64>, DVector<f64>);

impl Operator for Line {
    type Param = DVector<f64>;
    type Output = DVector<f64>;

    fn apply(&self, x: &DVector<f64>) -> Result<DVector<f64>, Error> {
        Ok(&self.0 * x - &self.1)
    }
}

impl Jacobian for Line {
    type Param = DVector<f64>;
    type Jacobian = DMatrix<f64>;

    fn jacobian(&self, _: &DVector<f64>) -> Result<DMatrix<f64>, Error> {
        Ok(self.0.clone())
    }
}

#[test]
fn gauss_newton_with_large_residuals_ends_well_from_a_cold_or_a_warm_start() -> Result<(), Error> {
    for seed in 0..200 {
        let scale = 10f64.powi(seed % 10 - 3);
        let wobble = |at: usize| (f64::from(seed) + (at * at) as f64).sin();
        let matrix = DMatrix::from_fn(40, 3, |i, j| wobble(3 * i + j) + 2.0);
        let targets =
            DVector::from_fn(40, |i, _| scale * (wobble(i + 500) + 100.0 * matrix[(i, 0)]));
        let exact = matrix.clone().svd(true, true).solve(&targets, 0.0).map_err(Error::msg)?;
        let mut start = DVector::zeros(3);
        for _ in 0..3 {
            let solver = GaussNewtonLS::new(AdaptiveLineSearch::new()).with_tolerance(1e-30)?;
            let result = Executor::new(Line(matrix.clone(), targets.clone()), solver)
                .configure(|state| state.param(start).max_iters(200))
                .run()?;
            assert!(result.state.iter < 200, "{seed}");
            start = result.state.best_param.unwrap();
            assert!((&start - &exact).norm() < 1e-6 * exact.norm(), "{seed}");
        }
    }
    Ok(())
}

/// The released searches serve any type of residuals, so here that type has to be named.
#[test]
fn gauss_newton_with_the_papers_search() -> Result<(), Error> {
    let solver = GaussNewtonLS::new(AdaptiveBacktracking::new(Armijo::new(1e-4)?));
    let result = Executor::new(Residuals(1.0), solver)
        .configure(|state: IterState<_, _, _, _, (), _>| state.param(dvector![-1.2, 1.0]))
        .run()?;
    assert!((result.state.best_param.unwrap() - dvector![1.0, 1.0]).norm() < 1e-6);
    Ok(())
}

/// A test of every solver on Σ (i + 1)(xᵢ − 1)², with no type annotation on any of them.
macro_rules! works_on {
    ($name:ident, $vector:ty, $float:ty, $from:expr) => {
        #[test]
        fn $name() -> Result<(), Error> {
            struct Bowl;
            impl CostFunction for Bowl {
                type Param = $vector;
                type Output = $float;
                fn cost(&self, x: &$vector) -> Result<$float, Error> {
                    Ok(x.iter().zip([1.0, 2.0, 3.0]).map(|(x, h)| h * (x - 1.0) * (x - 1.0)).sum())
                }
            }
            impl Gradient for Bowl {
                type Param = $vector;
                type Gradient = $vector;
                fn gradient(&self, x: &$vector) -> Result<$vector, Error> {
                    Ok($from(Vec::from_iter(
                        x.iter().zip([1.0, 2.0, 3.0]).map(|(x, h)| 2.0 * h * (x - 1.0)),
                    )))
                }
            }
            macro_rules! check {
                ($solver:expr, $first:expr) => {
                    let result = Executor::new(Bowl, $solver)
                        .configure(|state| state.param($from(vec![0.0; 3])).max_iters(300))
                        .run()?;
                    assert!(
                        (result.state.best_param.unwrap()[0] - $first).abs() < 1e-3,
                        stringify!($solver)
                    );
                };
            }
            check!(
                SteepestDescent::new(AdaptiveBacktracking::new(Armijo::new(1e-4)?).rho(0.3)?),
                1.0
            );
            check!(LBFGS::new(AdaptiveBacktracking::auto(), 7), 1.0);
            check!(LBFGS::new(AdaptiveLineSearch::new(), 7), 1.0);
            check!(AcceleratedGradient::auto(), 1.0);
            check!(Adagrad::auto(), 1.0);
            check!(Fista::auto(L1::new(0.1)?), 0.95);
            check!(ProximalGradient::auto(L1::new(0.1)?), 0.95);
            check!(QuasiNewton::auto(NoPenalty), 1.0);
            check!(QuasiNewton::auto(BoxConstraint::new([0.0; 3], [0.5; 3])?), 0.5);
            check!(QuasiNewton::auto(L1::new(0.1)?), 0.95);
            Ok(())
        }
    };
}

works_on!(vec_f64, Vec<f64>, f64, Vec::from);
works_on!(vec_f32, Vec<f32>, f32, Vec::from);
works_on!(nalgebra_f64, DVector<f64>, f64, DVector::from_vec);
works_on!(nalgebra_f32, DVector<f32>, f32, DVector::from_vec);
#[cfg(feature = "zoo")]
works_on!(ndarray_f64, ndarray::Array1<f64>, f64, ndarray::Array1::from_vec);
#[cfg(feature = "zoo")]
works_on!(ndarray_f32, ndarray::Array1<f32>, f32, ndarray::Array1::from_vec);
