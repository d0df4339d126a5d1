//! The solver on a problem that gives its Hessian.

use super::QuasiNewton;
use crate::evaluator::{Ledger, Objective, Smooth, Source};
use crate::prox::{Penalty, Separable};
use crate::solver::jacobian::square;
use crate::solver::start::resume_counts;
use crate::solver::{Iteration, SolverState};
use crate::{Condition, Criterion, JacobianMatrix, ReportsCriterion, Vector};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Hessian, Problem, Solver};
use nalgebra::DMatrix;

/// [`QuasiNewton`] with Newton's steps, from [`QuasiNewton::with_hessian`].
///
/// ```
/// use argmin::core::{CostFunction, Error, Executor, Gradient, Hessian};
/// use argmin_abls::{QuasiNewton, prox::NoPenalty};
///
/// struct Bowl;
///
/// impl CostFunction for Bowl {
///     type Param = Vec<f64>;
///     type Output = f64;
///     fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
///         Ok(x[0].cosh() + (x[1] - x[0]).powi(2))
///     }
/// }
///
/// impl Gradient for Bowl {
///     type Param = Vec<f64>;
///     type Gradient = Vec<f64>;
///     fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
///         Ok(vec![x[0].sinh() - 2.0 * (x[1] - x[0]), 2.0 * (x[1] - x[0])])
///     }
/// }
///
/// impl Hessian for Bowl {
///     type Param = Vec<f64>;
///     type Hessian = Vec<Vec<f64>>;
///     fn hessian(&self, x: &Vec<f64>) -> Result<Vec<Vec<f64>>, Error> {
///         Ok(vec![vec![x[0].cosh() + 2.0, -2.0], vec![-2.0, 2.0]])
///     }
/// }
///
/// let result = Executor::new(Bowl, QuasiNewton::auto(NoPenalty).with_hessian())
///     .configure(|state| state.param(vec![2.0, -1.0]))
///     .run()?;
/// assert!(result.state.best_cost < 1.0 + 1e-12);
/// # Ok::<(), Error>(())
/// ```
///
/// It asks for the Hessian in each iteration, which counts as one evaluation. The test for convergence uses it too,
/// once a difference of the gradient has borne it out. If that contradicts it, the run fails with
/// [`Ending::WrongHessian`](crate::Ending::WrongHessian). An estimate of the Hessian belongs in a
/// [`Curvature`](crate::Curvature).
///
/// # Requirements on the optimization problem
///
/// `CostFunction`, `Gradient`, and `Hessian` with a [`JacobianMatrix`] that has both of its halves. It is that
/// of f, without the penalty, and is factorized as a dense matrix.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde1",
    serde(bound(serialize = "QuasiNewton<P, R, C, F>: serde::Serialize"))
)]
#[cfg_attr(
    feature = "serde1",
    serde(bound(deserialize = "QuasiNewton<P, R, C, F>: serde::Deserialize<'de>"))
)]
pub struct WithHessian<P, R, C, F>(pub(super) QuasiNewton<P, R, C, F>);

impl<P, R: Separable<F>, C: Condition<F>, F: ArgminFloat> WithHessian<P, R, C, F> {
    /// As [`QuasiNewton::continued`].
    #[must_use]
    pub fn continued(self) -> Self {
        Self(self.0.continued())
    }
}

struct SecondOrder<'a, O>(&'a mut Problem<O>);

impl<O, P: Vector<F>, F: ArgminFloat> Source<P, F> for SecondOrder<'_, O>
where
    O: Smooth<P, F> + Hessian<Param = P, Hessian: JacobianMatrix<F>>,
{
    fn cost(&mut self, point: &P, ledger: &mut Ledger<P, F>) -> Result<F, Error> {
        Source::cost(self.0, point, ledger)
    }

    fn gradient(&mut self, point: &P, ledger: &mut Ledger<P, F>) -> Result<P, Error> {
        Source::gradient(self.0, point, ledger)
    }

    fn hessian(
        &mut self,
        point: &P,
        ledger: &mut Ledger<P, F>,
    ) -> Result<Option<DMatrix<f64>>, Error> {
        ledger.spend_on_derivative()?;
        square(point.entries().count(), || Problem::hessian(self.0, point)).map(Some)
    }
}

impl<O, P, R, C, F> Solver<O, SolverState<P, F>> for WithHessian<P, R, C, F>
where
    O: CostFunction<Param = P, Output = F>
        + Gradient<Param = P, Gradient = P>
        + Hessian<Param = P, Hessian: JacobianMatrix<F>>,
    P: Vector<F>,
    R: Penalty<P, F> + Separable<F>,
    C: Condition<F>,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        "Quasi-Newton with a Hessian"
    }

    fn init(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.0.init(problem, state)
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
    ) -> Iteration<P, F> {
        resume_counts(problem, &state);
        let (source, ledger) = (&mut SecondOrder(problem), &mut self.0.stopping.ledger().rough());
        let kv = self.0.iterate(&mut Objective::new(source, ledger), &mut state, None)?;
        self.0.add_last_gradient(problem, &mut state)?;
        Ok((state, kv))
    }
}

impl<P, R, C, F> ReportsCriterion for WithHessian<P, R, C, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.0.criterion()
    }
}
