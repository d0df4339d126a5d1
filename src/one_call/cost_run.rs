//! The run of `minimize`, by [`QuasiNewton`].

use super::OnSlices;
use super::fitted::Closures;
use super::run::{End, Fit, Iteration, Settings};
use super::spread::Spread;
use crate::base::check::{check_slopes, float};
use crate::base::noise::Precision;
use crate::base::vector::{converted, in_f64};
use crate::differences::{Differences, Values, scalar};
use crate::evaluator::{Ledger, Objective, SolverState, Source};
use crate::prox::BoxConstraint;
use crate::solver::start_from;
use crate::{Auto, Criterion, QuasiNewton, ReportsCriterion};
use argmin::core::{ArgminFloat, Error, KV};
use nalgebra::DMatrix;

/// A cost, and its gradient if the closure computes both.
type Value = (f64, Option<Vec<f64>>);

pub(super) struct CostOnSlices<'a> {
    pub cost: OnSlices<'a, Value>,
    pub gradient: Option<OnSlices<'a, Vec<f64>>>,
    pub hessian: Option<OnSlices<'a, DMatrix<f64>>>,
}

struct CostFit<'r, 'a, F> {
    solver: QuasiNewton<Vec<F>, BoxConstraint<F>, Auto<F>, F>,
    calls: Calls<'r, 'a>,
}

impl<F: ArgminFloat> Fit<Vec<F>, F> for CostFit<'_, '_, F> {
    const NAME: &'static str = "Quasi-Newton";

    fn begin(
        &mut self,
        ledger: &mut Ledger<Vec<F>, F>,
        state: SolverState<Vec<F>, F>,
    ) -> Iteration<Vec<F>, F> {
        start_from(state, self.solver.penalty(), |x| self.calls.cost(x, ledger))
    }

    fn iterate(
        &mut self,
        ledger: &mut Ledger<Vec<F>, F>,
        state: &mut SolverState<Vec<F>, F>,
    ) -> Result<Option<KV>, Error> {
        self.solver.iterate(&mut Objective::new(&mut self.calls, ledger), state, None)
    }

    fn is_by_differences(&self) -> bool {
        self.calls.differences.is_some()
    }
}

impl<F> ReportsCriterion for CostFit<'_, '_, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.solver.criterion()
    }
}

/// The closures as a source of costs and gradients.
struct Calls<'r, 'a> {
    closures: &'r CostOnSlices<'a>,
    bounds: &'r BoxConstraint<f64>,
    /// What the cost's closure gave at its lowest point since the last gradient, and at its last other
    /// point. The next gradient is at one of these, and needs that unless it has a closure of its own.
    recent: [Option<(Vec<f64>, Value)>; 2],
    /// `None` until a gradient is taken by differences.
    differences: Option<Differences>,
}

impl CostOnSlices<'_> {
    fn call<F: ArgminFloat>(
        &self,
        x: &[f64],
        ledger: &mut Ledger<Vec<F>, F>,
    ) -> Result<Value, Error> {
        ledger.spend_on_cost()?;
        let (cost, gradient) = self.cost.borrow_mut()(x)?;
        ledger.note(|| converted(x.to_vec()), || float(cost));
        Ok((cost, gradient))
    }

    fn solve_in<F: ArgminFloat>(&self, start: Vec<f64>, settings: Settings) -> Result<End, Error> {
        let bounds = &settings.bounds.clone();
        let mut solver = QuasiNewton::auto(bounds.converted::<F>());
        if let Some(tolerance) = settings.tolerance {
            solver = solver.with_tolerance_cost(float(tolerance))?;
        }
        if settings.is_unchecked {
            solver = solver.unchecked();
        }
        let calls = Calls { closures: self, bounds, recent: [None, None], differences: None };
        settings.run(start, CostFit { solver, calls })
    }
}

impl<F: ArgminFloat> Source<Vec<F>, F> for Calls<'_, '_> {
    fn cost(&mut self, x: &Vec<F>, ledger: &mut Ledger<Vec<F>, F>) -> Result<F, Error> {
        let x = in_f64(x);
        let value @ (cost, _) = self.closures.call(&x, ledger)?;
        if self.closures.gradient.is_none() {
            let [lowest, last] = &mut self.recent;
            let is_lowest = lowest.as_ref().is_none_or(|(_, (lowest, _))| cost < *lowest);
            *if is_lowest && cost.is_finite() { lowest } else { last } = Some((x, value));
        }
        Ok(float(cost))
    }

    fn gradient(&mut self, x: &Vec<F>, ledger: &mut Ledger<Vec<F>, F>) -> Result<Vec<F>, Error> {
        let (Self { closures, bounds, recent, differences }, x) = (self, in_f64(x));
        if let Some(given) = &closures.gradient {
            ledger.spend_on_derivative()?;
            return given.borrow_mut()(&x).map(converted);
        }
        let known = std::mem::take(recent).into_iter().flatten().find(|(point, _)| *point == x);
        let (cost, gradient) =
            known.map_or_else(|| closures.call(&x, ledger), |(_, value)| Ok(value))?;
        if let Some(gradient) = gradient {
            return Ok(converted(gradient));
        }
        let differences =
            differences.get_or_insert_with(|| Differences::rough(Precision::of::<F>()));
        let beside = &mut |point: &[f64]| Ok(scalar(closures.call(point, ledger)?.0));
        let columns = differences.columns(&x, &scalar(cost), *bounds, beside)?;
        recent[1] = Some((x, (cost, None)));
        Ok(columns.iter().map(|column| float(column.slopes[0])).collect())
    }

    fn hessian(
        &mut self,
        x: &Vec<F>,
        ledger: &mut Ledger<Vec<F>, F>,
    ) -> Result<Option<DMatrix<f64>>, Error> {
        if self.closures.hessian.is_none() {
            return Ok(None);
        }
        ledger.spend_on_derivative()?;
        self.closures.hessian(&in_f64(x))
    }

    fn differences(&mut self) -> Option<&mut Differences> {
        self.differences.as_mut()
    }
}

impl Closures for CostOnSlices<'_> {
    fn solve(&self, start: Vec<f64>, settings: Settings) -> Result<End, Error> {
        match settings.precision.is_single() {
            true => self.solve_in::<f32>(start, settings),
            false => self.solve_in::<f64>(start, settings),
        }
    }

    fn cost(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(self.cost.borrow_mut()(x)?.0)
    }

    fn values(&self, x: &[f64]) -> Result<Values, Error> {
        self.cost(x).map(scalar)
    }

    fn gradient(&self, x: &[f64]) -> Result<Option<Values>, Error> {
        let gradient = match &self.gradient {
            Some(given) => Some(given.borrow_mut()(x)?),
            None => self.cost.borrow_mut()(x)?.1,
        };
        gradient
            .map(|own| check_slopes(own.len(), x.len()).map(|()| Values::from_vec(own)))
            .transpose()
    }

    fn hessian(&self, x: &[f64]) -> Result<Option<DMatrix<f64>>, Error> {
        self.hessian.as_ref().map(|given| given.borrow_mut()(x)).transpose()
    }

    fn spread(&self, _: &Values) -> Spread {
        Spread::Likelihood
    }
}
