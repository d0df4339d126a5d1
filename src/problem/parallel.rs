use super::{BoundedDiff, FiniteDiff};
use crate::Vector;
use crate::base::batch::Shared;
use argmin::core::{ArgminFloat, CostFunction, Error, Operator};

/// A problem whose independent calls go to rayon's threads, from [`FiniteDiff::parallel`].
#[derive(Clone, Debug)]
pub struct Parallel<O> {
    problem: O,
    shared: Shared,
}

impl<O: Sync> FiniteDiff<O> {
    /// Shares the calls of each gradient or Jacobian among rayon's threads, under any solver. This crate's solvers
    /// also share those of their test for convergence. See the module [`parallel`](crate::parallel).
    ///
    /// ```
    /// use argmin::core::Executor;
    /// use argmin_abls::{QuasiNewton, problem::{FiniteDiff, from_cost}, prox::NoPenalty};
    ///
    /// let cost = from_cost(|x: &Vec<f64>| Ok(x.iter().map(|x| (x - 1.0).cosh()).sum::<f64>()));
    /// let result = Executor::new(FiniteDiff(cost).parallel(), QuasiNewton::auto(NoPenalty))
    ///     .configure(|state| state.param(vec![0.0; 8]))
    ///     .run()?;
    /// assert!(result.state.best_cost < 8.0 + 1e-9);
    /// # Ok::<(), argmin::core::Error>(())
    /// ```
    pub fn parallel(self) -> FiniteDiff<Parallel<O>> {
        FiniteDiff(Parallel { problem: self.0, shared: Shared::new() })
    }
}

impl<O: Sync, R> BoundedDiff<O, R> {
    /// As [`FiniteDiff::parallel`].
    pub fn parallel(self) -> BoundedDiff<Parallel<O>, R> {
        FiniteDiff(self.problem).parallel().within(self.bounds)
    }
}

impl<O> Parallel<O> {
    /// The problem that was wrapped.
    pub fn into_inner(self) -> O {
        self.problem
    }
}

impl<O, P, F> CostFunction for Parallel<O>
where
    O: CostFunction<Param = P, Output = F> + Sync,
    P: Vector<F> + Sync,
    F: ArgminFloat + Send,
{
    type Param = P;
    type Output = F;

    fn cost(&self, param: &P) -> Result<F, Error> {
        self.shared.call(param, |point| self.problem.cost(point))
    }
}

// `Operator` names no float type, so the bound on `&P` stands in to determine F.
impl<O, P, F> Operator for Parallel<O>
where
    O: Operator<Param = P, Output: Send + 'static> + Sync,
    P: Vector<F> + Sync,
    for<'a> &'a P: IntoIterator<Item = &'a F>,
    F: ArgminFloat,
{
    type Param = P;
    type Output = O::Output;

    fn apply(&self, param: &P) -> Result<O::Output, Error> {
        self.shared.call(param, |point| self.problem.apply(point))
    }
}
