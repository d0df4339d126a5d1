//! The run of `minimize`, by [`QuasiNewton`].

use super::OnSlices;
use super::fitted::Closures;
use super::monitor::{Callee, Monitor, Monitored};
use super::run::{End, Fit, RunLedger, RunState, Settings, Storable};
use super::spread::Spread;
use crate::base::check::{check_slopes, float};
use crate::base::vector::{converted, in_f64};
use crate::differences::{Values, scalar};
use crate::evaluator::{Objective, Source};
use crate::prox::BoxConstraint;
use crate::solver::start_from;
use crate::stopping::Stopping;
use crate::{Auto, QuasiNewton};
use argmin::core::{ArgminFloat, Error, KV};
use nalgebra::DMatrix;

/// A cost, and its gradient if the closure computes both.
pub(super) type Value = (f64, Option<Vec<f64>>);

pub(super) struct CostOnSlices<'a> {
    pub cost: OnSlices<'a, Value>,
    pub gradient: Option<OnSlices<'a, Vec<f64>>>,
    pub hessian: Option<OnSlices<'a, DMatrix<f64>>>,
}

type Solver<F> = QuasiNewton<Vec<F>, BoxConstraint<F>, Auto<F>, F>;

struct CostFit<'r, 'a, F> {
    solver: Solver<F>,
    calls: Calls<'r, 'a>,
}

impl<F: ArgminFloat + Storable> Fit<F> for CostFit<'_, '_, F> {
    type Solver = Solver<F>;
    const NAME: &'static str = "Quasi-Newton";
    const COUNTS: [&'static str; 2] = ["cost_count", "gradient_count"];

    fn solver(&mut self) -> &mut Solver<F> {
        &mut self.solver
    }

    fn stopping(&self) -> &Stopping<F> {
        self.solver.stopping()
    }

    fn identity(&self) -> Vec<f64> {
        let CostOnSlices { gradient, hessian, .. } = self.calls.closures;
        vec![f64::from(gradient.is_some()), f64::from(hessian.is_some())]
    }

    fn cost(
        &mut self,
        monitor: &mut Monitor,
        ledger: &mut RunLedger<F>,
        x: &[F],
    ) -> Result<F, Error> {
        Monitored(&mut self.calls, monitor).cost(&x.to_vec(), ledger)
    }

    fn begin(
        &mut self,
        monitor: &mut Monitor,
        ledger: &mut RunLedger<F>,
        state: RunState<F>,
    ) -> Result<RunState<F>, Error> {
        let source = &mut Monitored(&mut self.calls, monitor);
        Ok(start_from(state, self.solver.penalty(), |x| source.cost(x, ledger))?.0)
    }

    fn iterate(
        &mut self,
        monitor: &mut Monitor,
        ledger: &mut RunLedger<F>,
        state: &mut RunState<F>,
    ) -> Result<Option<KV>, Error> {
        let source = &mut Monitored(&mut self.calls, monitor);
        self.solver.iterate(&mut Objective::new(source, ledger), state, None)
    }
}

/// The closures as a source of costs and gradients.
struct Calls<'r, 'a> {
    closures: &'r CostOnSlices<'a>,
    bounds: &'r BoxConstraint<f64>,
    /// What the cost's closure gave at its lowest point since the last gradient, and at its last other
    /// point. The next gradient is at one of these, and needs that unless it has a closure of its own.
    recent: [Option<(Vec<f64>, Value)>; 2],
}

impl CostOnSlices<'_> {
    fn call<F: ArgminFloat>(
        &self,
        x: &[f64],
        monitor: &mut Monitor,
        ledger: &mut RunLedger<F>,
    ) -> Result<Value, Error> {
        let (cost, gradient) =
            monitor.call(Callee::Values, x, ledger, &mut *self.cost.borrow_mut())?;
        ledger.note(|| converted(x.to_vec()), || float(cost));
        Ok((cost, gradient))
    }

    fn solve_in<F: ArgminFloat + Storable>(
        &self,
        start: Vec<f64>,
        settings: Settings,
    ) -> Result<End, Error> {
        let bounds = &settings.bounds.clone();
        let mut solver = QuasiNewton::auto(bounds.converted::<F>());
        if let Some(tolerance) = settings.tolerance {
            solver = solver.with_tolerance_cost(float(tolerance))?;
        }
        if settings.is_unchecked {
            solver = solver.unchecked();
        }
        let calls = Calls { closures: self, bounds, recent: [None, None] };
        settings.run(start, CostFit { solver, calls })
    }
}

impl<F: ArgminFloat> Source<Vec<F>, F> for Monitored<'_, Calls<'_, '_>> {
    fn cost(&mut self, x: &Vec<F>, ledger: &mut RunLedger<F>) -> Result<F, Error> {
        let (Self(Calls { closures, recent, .. }, monitor), x) = (self, in_f64(x));
        let value @ (cost, _) = closures.call(&x, monitor, ledger)?;
        if closures.gradient.is_none() {
            let [lowest, last] = recent;
            let is_lowest = lowest.as_ref().is_none_or(|(_, (lowest, _))| cost < *lowest);
            *if is_lowest && cost.is_finite() { lowest } else { last } = Some((x, value));
        }
        Ok(float(cost))
    }

    fn gradient(&mut self, x: &Vec<F>, ledger: &mut RunLedger<F>) -> Result<Vec<F>, Error> {
        let (Self(Calls { closures, bounds, recent }, monitor), x) = (self, in_f64(x));
        if let Some(given) = &closures.gradient {
            return monitor
                .call(Callee::Derivative, &x, ledger, &mut *given.borrow_mut())
                .map(converted);
        }
        let known = std::mem::take(recent).into_iter().flatten().find(|(point, _)| *point == x);
        let (cost, gradient) =
            known.map_or_else(|| closures.call(&x, monitor, ledger), |(_, value)| Ok(value))?;
        if let Some(gradient) = gradient {
            return Ok(converted(gradient));
        }
        let columns = ledger.with_differences(|differences, ledger| {
            let beside = &mut |point: &[f64]| Ok(scalar(closures.call(point, monitor, ledger)?.0));
            differences.columns(&x, &scalar(cost), *bounds, beside)
        })?;
        recent[1] = Some((x, (cost, None)));
        Ok(columns.iter().map(|column| float(column.slopes[0])).collect())
    }

    fn hessian(
        &mut self,
        x: &Vec<F>,
        ledger: &mut RunLedger<F>,
    ) -> Result<Option<DMatrix<f64>>, Error> {
        let Self(Calls { closures, .. }, monitor) = self;
        let Some(given) = &closures.hessian else { return Ok(None) };
        monitor.call(Callee::Derivative, &in_f64(x), ledger, &mut *given.borrow_mut()).map(Some)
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
