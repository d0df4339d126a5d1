//! The run of `least_squares`, by [`LevenbergMarquardt`].

use super::OnSlices;
use super::derivatives::JacobianSource;
use super::fitted::Closures;
use super::monitor::{Callee, Monitor, Monitored};
use super::run::{End, Fit, RunLedger, RunState, Settings, Storable};
use super::spread::Spread;
use crate::base::check::float;
use crate::base::vector::{converted, in_f64};
use crate::differences::{Layout, Values};
use crate::linalg::Matrix;
use crate::prox::BoxConstraint;
use crate::solver::ResidualSource;
use crate::solver::jacobian::Blank;
use crate::stopping::Stopping;
use crate::{Auto, Ending, LevenbergMarquardt, Loss, Stall};
use argmin::core::{ArgminFloat, Error, KV};

pub(super) struct ResidualsOnSlices<'a> {
    pub residuals: OnSlices<'a, Values>,
    pub jacobian: JacobianSource<'a>,
    pub loss: Option<Loss<f64>>,
    pub has_absolute_errors: bool,
}

type Solver<F> = LevenbergMarquardt<Vec<F>, BoxConstraint<F>, Auto<F>, F>;

struct SquaresFit<'r, 'a, F> {
    solver: Solver<F>,
    calls: Calls<'r, 'a>,
}

impl<F: ArgminFloat + Storable> Fit<F> for SquaresFit<'_, '_, F> {
    type Solver = Solver<F>;
    const NAME: &'static str = "Levenberg-Marquardt";
    const COUNTS: [&'static str; 2] = ["operator_count", "jacobian_count"];

    fn solver(&mut self) -> &mut Solver<F> {
        &mut self.solver
    }

    fn stopping(&self) -> &Stopping<F> {
        self.solver.stopping()
    }

    fn identity(&self) -> Vec<f64> {
        let ResidualsOnSlices { jacobian, loss, .. } = self.calls.closures;
        // Each loss treats a residual of twice its scale in its own way.
        let loss = loss.map_or(0.0, |own| own.softened(2.0 * own.scale()));
        vec![
            f64::from(jacobian.given.is_some()),
            f64::from(jacobian.is_dense),
            f64::from(loss as f32),
        ]
    }

    fn cost(
        &mut self,
        monitor: &mut Monitor,
        ledger: &mut RunLedger<F>,
        x: &[F],
    ) -> Result<F, Error> {
        Ok(float(
            Monitored(&mut self.calls, monitor).residuals(&x.to_vec(), ledger)?.norm_squared(),
        ))
    }

    fn begin(
        &mut self,
        monitor: &mut Monitor,
        ledger: &mut RunLedger<F>,
        state: RunState<F>,
    ) -> Result<RunState<F>, Error> {
        Ok(self.solver.begin(&mut Monitored(&mut self.calls, monitor), ledger, state)?.0)
    }

    fn iterate(
        &mut self,
        monitor: &mut Monitor,
        ledger: &mut RunLedger<F>,
        state: &mut RunState<F>,
    ) -> Result<Option<KV>, Error> {
        self.solver.iterate(&mut Monitored(&mut self.calls, monitor), ledger, state)
    }
}

/// The closures as a source of residuals and Jacobians, under the loss.
struct Calls<'r, 'a> {
    closures: &'r ResidualsOnSlices<'a>,
    bounds: &'r BoxConstraint<f64>,
    /// The last point and its residuals before the loss, if differences will need them.
    last: Option<(Vec<f64>, Values)>,
}

impl ResidualsOnSlices<'_> {
    fn softened(&self, mut residuals: Values) -> Values {
        if let Some(loss) = self.loss {
            residuals.apply(|residual| *residual = loss.softened(*residual));
        }
        residuals
    }

    fn sum(&self, residuals: &Values) -> f64 {
        match self.loss {
            Some(_) => self.softened(residuals.clone()).norm_squared(),
            None => residuals.norm_squared(),
        }
    }

    fn solve_in<F: ArgminFloat + Storable>(
        &self,
        start: Vec<f64>,
        settings: Settings,
    ) -> Result<End, Error> {
        let bounds = &settings.bounds.clone();
        let mut solver = LevenbergMarquardt::auto(bounds.converted::<F>());
        if let Some(tolerance) = settings.tolerance {
            solver = solver.with_tolerance_cost(float(tolerance))?;
        }
        let calls = Calls { closures: self, bounds, last: None };
        let rounding = settings.precision.epsilon;
        let mut end = settings.run(start, SquaresFit { solver, calls })?;
        // A far outlier adds so much to the cost that its rounding can hide all residuals of the usual size.
        if end.ending.is_converged()
            && self.loss.is_some_and(|loss| rounding * end.best.cost > loss.scale().powi(2))
        {
            end.ending = Ending::Stalled(Stall::Noise);
        }
        Ok(end)
    }
}

impl<F: ArgminFloat> ResidualSource<Vec<F>, F> for Monitored<'_, Calls<'_, '_>> {
    fn residuals(&mut self, x: &Vec<F>, ledger: &mut RunLedger<F>) -> Result<Values, Error> {
        let (Self(Calls { closures, last, .. }, monitor), x) = (self, in_f64(x));
        let residuals = monitor.call(Callee::Values, &x, ledger, |x| closures.values(x))?;
        if closures.loss.is_some() && closures.jacobian.given.is_none() {
            *last = Some((x, residuals.clone()));
        }
        Ok(closures.softened(residuals))
    }

    /// A loss bends the residuals within its scale, which a difference could pass over. So that is taken
    /// before the loss.
    fn jacobian(
        &mut self,
        x: &Vec<F>,
        residuals: &Values,
        blank: Blank,
        ledger: &mut RunLedger<F>,
    ) -> Result<Matrix, Error> {
        let (Self(Calls { closures, bounds, last }, monitor), x) = (self, in_f64(x));
        let mut jacobian = if let Some(given) = &closures.jacobian.given {
            monitor.call(Callee::Derivative, &x, ledger, |x| given.borrow_mut()(x, blank))?
        } else {
            let layout = closures.jacobian.layout(blank.rows, blank.columns)?;
            let columns = ledger.with_differences(|differences, ledger| {
                let beside = &mut |point: &[f64]| {
                    let found =
                        monitor.call(Callee::Values, point, ledger, |x| closures.values(x))?;
                    ledger.note(|| converted(point.to_vec()), || float(closures.sum(&found)));
                    Ok(found)
                };
                let before_loss = match last.take() {
                    Some((point, known)) if point == x => Some(known),
                    _ => closures.loss.map(|_| beside(&x)).transpose()?,
                };
                layout.columns(
                    differences,
                    &x,
                    before_loss.as_ref().unwrap_or(residuals),
                    *bounds,
                    beside,
                )
            })?;
            layout.matrix(blank.rows, &columns, blank.buffer)
        };
        if let Some(loss) = closures.loss {
            jacobian.scale_rows(&residuals.map(|softened| loss.slope_at(softened)));
        }
        Ok(jacobian)
    }

    fn is_dense(&self) -> bool {
        self.0.closures.jacobian.is_dense
    }
}

impl Closures for ResidualsOnSlices<'_> {
    fn solve(&self, start: Vec<f64>, settings: Settings) -> Result<End, Error> {
        match settings.precision.is_single() {
            true => self.solve_in::<f32>(start, settings),
            false => self.solve_in::<f64>(start, settings),
        }
    }

    fn cost(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(self.sum(&self.values(x)?))
    }

    fn values(&self, x: &[f64]) -> Result<Values, Error> {
        self.residuals.borrow_mut()(x)
    }

    fn jacobian(&self, x: &[f64], rows: usize) -> Result<(Option<Matrix>, Layout), Error> {
        let Some(given) = &self.jacobian.given else {
            return Ok((None, self.jacobian.layout(rows, x.len())?));
        };
        let jacobian = given.borrow_mut()(x, Blank { rows, columns: x.len(), buffer: Vec::new() })?;
        let layout = Layout::of(&jacobian);
        Ok((Some(jacobian), layout))
    }

    fn spread(&self, residuals: &Values) -> Spread {
        Spread::of_residuals(residuals, self.loss, self.has_absolute_errors)
    }
}
