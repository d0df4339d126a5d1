//! The minimum of a cost, by [`QuasiNewton`].

use super::fitted::Model;
use super::run::{ClosureError, End, Fit, Iteration, Settings};
use super::spread::Spread;
use super::{Closure, CostValue, Minimization, Minimum, VectorValue};
use crate::base::check::same_length;
use crate::base::vector::same;
use crate::differences::{Differences, Values, scalar, widened};
use crate::evaluator::{Ledger, Objective, SolverState, Source};
use crate::prox::BoxConstraint;
use crate::solver::start_from;
use crate::{Auto, Criterion, QuasiNewton, ReportsCriterion, Vector};
use argmin::core::{ArgminFloat, Error, KV};
use std::cell::RefCell;

/// The closures of [`minimize`].
pub struct Cost<'a, P, F> {
    cost: RefCell<Closure<'a, P, (F, Option<P>)>>,
    gradient: Option<RefCell<Closure<'a, P, P>>>,
}

/// Minimises `cost` from `start`, in any units and with nothing to tune.
///
/// ```
/// use argmin_abls::{minimize, prox::BoxConstraint};
///
/// let seconds = [1.1e-6, 0.4e-6, 3.7e-6, 2.8e-6];
/// let likelihood = |x: &Vec<f64>| seconds.iter().map(|t| x[0].ln() + t / x[0]).sum::<f64>();
/// let found = minimize(likelihood, vec![1e-5])
///     .bounds(BoxConstraint::new([1e-12], [1.0])?)
///     .run()?;
/// assert!(found.converged());
/// assert!((found.param[0] - 2e-6).abs() < 1e-12);
/// assert!((found.standard_errors()?[0] - 1e-6).abs() < 1e-9);
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// The closure returns the cost, or `(cost, gradient)` if it computes both, or either in a `Result`. A
/// cost that is not finite marks a point outside the domain. With no gradient from there or from
/// [`gradient`](Minimization::gradient), the run takes differences. The solver is
/// [`QuasiNewton::auto`].
pub fn minimize<'a, P, F, T>(
    mut cost: impl FnMut(&P) -> T + 'a,
    start: P,
) -> Minimization<Cost<'a, P, F>, P, F>
where
    P: Vector<F>,
    F: ArgminFloat,
    T: CostValue<P, F>,
{
    let cost: Closure<P, _> = Box::new(move |x| Ok(cost(x).into_cost().map_err(ClosureError)?));
    Minimization::new(Cost { cost: RefCell::new(cost), gradient: None }, start)
}

impl<'a, P: Vector<F> + PartialEq + 'static, F: ArgminFloat> Minimization<Cost<'a, P, F>, P, F> {
    /// Gives the cost's gradient, as a value of the start's type or that in a `Result`.
    pub fn gradient<T, Kind>(mut self, mut gradient: impl FnMut(&P) -> T + 'a) -> Self
    where
        T: VectorValue<F, Kind, Vector = P>,
    {
        let gradient = move |x: &P| Ok(gradient(x).into_vector().map_err(ClosureError)?);
        self.model.gradient = Some(RefCell::new(Box::new(gradient)));
        self
    }

    /// Runs to the solver's own end. The result has the best point, whatever that end is.
    ///
    /// # Errors
    ///
    /// Bad arguments, a start with no finite cost, and the closures' own errors.
    pub fn run(self) -> Result<Minimum<'a, P, F>, Error> {
        self.options.run(self.model)
    }
}

struct CostFit<'r, 'a, P, F> {
    solver: QuasiNewton<P, BoxConstraint<F>, Auto<F>, F>,
    calls: Calls<'r, 'a, P, F>,
}

impl<P: Vector<F>, F: ArgminFloat> Fit<P, F> for CostFit<'_, '_, P, F> {
    const NAME: &'static str = "Quasi-Newton";

    fn begin(&mut self, ledger: &mut Ledger<P, F>, state: SolverState<P, F>) -> Iteration<P, F> {
        start_from(state, self.calls.bounds, |x| self.calls.cost(x, ledger))
    }

    fn iterate(
        &mut self,
        ledger: &mut Ledger<P, F>,
        state: &mut SolverState<P, F>,
    ) -> Result<Option<KV>, Error> {
        self.solver.iterate(&mut Objective::new(&mut self.calls, ledger), state, None)
    }

    fn is_by_differences(&self) -> bool {
        self.calls.differences.is_some()
    }
}

impl<P, F> ReportsCriterion for CostFit<'_, '_, P, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.solver.criterion()
    }
}

/// The closures as a source of costs and gradients.
struct Calls<'r, 'a, P, F> {
    model: &'r Cost<'a, P, F>,
    bounds: &'r BoxConstraint<F>,
    /// What the cost's closure gave at its lowest point since the last gradient, and at its last other
    /// point. The next gradient is at one of these, and needs that unless it has a closure of its own.
    recent: [Option<Returned<P, F>>; 2],
    /// `None` until a gradient is taken by differences.
    differences: Option<Differences>,
}

struct Returned<P, F> {
    point: P,
    cost: F,
    gradient: Option<P>,
}

impl<P: Vector<F>, F: ArgminFloat> Cost<'_, P, F> {
    fn call(&self, x: &P, ledger: &mut Ledger<P, F>) -> Result<(F, Option<P>), Error> {
        ledger.spend_on_cost()?;
        let (cost, gradient) = self.cost.borrow_mut()(x)?;
        ledger.note(x, || cost);
        Ok((cost, gradient))
    }
}

impl<P: Vector<F>, F: ArgminFloat> Source<P, F> for Calls<'_, '_, P, F> {
    fn cost(&mut self, x: &P, ledger: &mut Ledger<P, F>) -> Result<F, Error> {
        let (cost, gradient) = self.model.call(x, ledger)?;
        if self.model.gradient.is_none() {
            let [lowest, last] = &mut self.recent;
            let is_lowest = lowest.as_ref().is_none_or(|lowest| cost < lowest.cost);
            let place = if is_lowest && cost.is_finite() { lowest } else { last };
            *place = Some(Returned { point: x.clone(), cost, gradient });
        }
        Ok(cost)
    }

    fn gradient(&mut self, x: &P, ledger: &mut Ledger<P, F>) -> Result<P, Error> {
        let Self { model, bounds, recent, differences } = self;
        if let Some(given) = &model.gradient {
            ledger.spend_on_derivative()?;
            return given.borrow_mut()(x);
        }
        let known =
            std::mem::take(recent).into_iter().flatten().find(|known| same(&known.point, x));
        let (cost, gradient) = match known {
            Some(Returned { cost, gradient, .. }) => (cost, gradient),
            None => model.call(x, ledger)?,
        };
        let by_differences = || {
            let differences = differences.get_or_insert_with(Differences::rough::<F>);
            differences.gradient(x, cost, *bounds, |point| Ok(model.call(point, ledger)?.0))
        };
        let gradient = gradient.map_or_else(by_differences, Ok)?;
        recent[1] = Some(Returned { point: x.clone(), cost, gradient: None })
            .filter(|_| differences.is_some());
        Ok(gradient)
    }

    fn differences(&mut self) -> Option<&mut Differences> {
        self.differences.as_mut()
    }
}

impl<P: Vector<F> + 'static, F: ArgminFloat> Model<P, F> for Cost<'_, P, F> {
    fn solve(&self, start: P, settings: Settings<P, F>) -> Result<End<P, F>, Error> {
        let bounds = &settings.bounds.clone();
        let mut solver = QuasiNewton::auto(bounds.clone());
        if let Some(tolerance) = settings.tolerance {
            solver = solver.with_tolerance_cost(tolerance)?;
        }
        let calls = Calls { model: self, bounds, recent: [None, None], differences: None };
        settings.run(start, CostFit { solver, calls })
    }

    fn cost(&self, x: &P) -> Result<F, Error> {
        Ok(self.cost.borrow_mut()(x)?.0)
    }

    fn values(&self, x: &P) -> Result<Values, Error> {
        self.cost(x).map(scalar)
    }

    fn gradient(&self, x: &P) -> Result<Option<Values>, Error> {
        let gradient = match &self.gradient {
            Some(given) => Some(given.borrow_mut()(x)?),
            None => self.cost.borrow_mut()(x)?.1,
        };
        gradient.map(|gradient| same_length(x, &gradient).map(|()| widened(&gradient))).transpose()
    }

    fn spread(&self, _: &Values) -> Spread {
        Spread::Likelihood
    }
}
