use crate::base::last_error;
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Hessian};

/// A problem whose cost returns `Err` outside its domain.
///
/// Without this wrapper an error ends the run, which is how a run is cancelled. Under it, an error
/// of the cost at a trial point is a cost of ∞: the step shrinks and the search goes on. If one of
/// this crate's searches or solvers then fails, its message ends with the last such error.
///
/// An error at the starting point, or of the gradient, still ends the run.
///
/// ```
/// use argmin::core::{Error, Executor};
/// use argmin::solver::quasinewton::LBFGS;
/// use argmin_abls::AdaptiveLineSearch;
/// use argmin_abls::problem::{ErrorsAsOutside, from_joint};
///
/// let barrier = from_joint(|x: &Vec<f64>| match x[0] {
///     x if x > 0.0 => Ok((x - x.ln(), vec![1.0 - 1.0 / x])),
///     x => Err(Error::msg(format!("{x} has no logarithm"))),
/// });
/// let solver = LBFGS::new(AdaptiveLineSearch::new(), 7);
/// let result = Executor::new(ErrorsAsOutside::new(barrier), solver)
///     .configure(|state| state.param(vec![30.0]))
///     .run()?;
/// assert!((result.state.best_cost - 1.0).abs() < 1e-12);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ErrorsAsOutside<O> {
    problem: O,
}

impl<O> ErrorsAsOutside<O> {
    /// Wraps `problem`.
    pub fn new(problem: O) -> Self {
        Self { problem }
    }

    /// The problem that was wrapped.
    pub fn into_inner(self) -> O {
        self.problem
    }
}

impl<O: CostFunction<Output = F>, F: ArgminFloat> CostFunction for ErrorsAsOutside<O> {
    type Param = O::Param;
    type Output = F;

    fn cost(&self, param: &O::Param) -> Result<F, Error> {
        Ok(self.problem.cost(param).inspect(|_| last_error::note_success()).unwrap_or_else(
            |error| {
                last_error::keep(error);
                F::infinity()
            },
        ))
    }
}

impl<O: Gradient> Gradient for ErrorsAsOutside<O> {
    type Param = O::Param;
    type Gradient = O::Gradient;

    fn gradient(&self, param: &O::Param) -> Result<O::Gradient, Error> {
        self.problem.gradient(param)
    }
}

impl<O: Hessian> Hessian for ErrorsAsOutside<O> {
    type Param = O::Param;
    type Hessian = O::Hessian;

    fn hessian(&self, param: &O::Param) -> Result<O::Hessian, Error> {
        self.problem.hessian(param)
    }
}
