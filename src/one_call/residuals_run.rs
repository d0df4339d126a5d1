//! The run of `least_squares`, by [`LevenbergMarquardt`].

use super::OnSlices;
use super::derivatives::JacobianSource;
use super::fitted::Closures;
use super::run::{End, Fit, Iteration, Settings};
use super::spread::Spread;
use crate::base::check::float;
use crate::base::noise::Precision;
use crate::base::vector::{converted, in_f64};
use crate::differences::{Differences, Layout, Values};
use crate::evaluator::{Ledger, SolverState};
use crate::linalg::Matrix;
use crate::prox::BoxConstraint;
use crate::solver::ResidualSource;
use crate::solver::jacobian::Blank;
use crate::{Auto, Criterion, Ending, LevenbergMarquardt, Loss, ReportsCriterion, Stall};
use argmin::core::{ArgminFloat, Error, KV};

pub(super) struct ResidualsOnSlices<'a> {
    pub residuals: OnSlices<'a, Values>,
    pub jacobian: JacobianSource<'a>,
    pub loss: Option<Loss<f64>>,
    pub has_absolute_errors: bool,
}

struct SquaresFit<'r, 'a, F> {
    solver: LevenbergMarquardt<Vec<F>, BoxConstraint<F>, Auto<F>, F>,
    calls: Calls<'r, 'a>,
}

impl<F: ArgminFloat> Fit<Vec<F>, F> for SquaresFit<'_, '_, F> {
    const NAME: &'static str = "Levenberg-Marquardt";

    fn begin(
        &mut self,
        ledger: &mut Ledger<Vec<F>, F>,
        state: SolverState<Vec<F>, F>,
    ) -> Iteration<Vec<F>, F> {
        self.solver.begin(&mut self.calls, ledger, state)
    }

    fn iterate(
        &mut self,
        ledger: &mut Ledger<Vec<F>, F>,
        state: &mut SolverState<Vec<F>, F>,
    ) -> Result<Option<KV>, Error> {
        self.solver.iterate(&mut self.calls, ledger, state)
    }

    fn is_by_differences(&self) -> bool {
        self.calls.differences.is_some()
    }
}

impl<F> ReportsCriterion for SquaresFit<'_, '_, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.solver.criterion()
    }
}

/// The closures as a source of residuals and Jacobians, under the loss.
struct Calls<'r, 'a> {
    closures: &'r ResidualsOnSlices<'a>,
    bounds: &'r BoxConstraint<f64>,
    differences: Option<Differences>,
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

    fn solve_in<F: ArgminFloat>(&self, start: Vec<f64>, settings: Settings) -> Result<End, Error> {
        let bounds = &settings.bounds.clone();
        let mut solver = LevenbergMarquardt::auto(bounds.converted::<F>());
        if let Some(tolerance) = settings.tolerance {
            solver = solver.with_tolerance_cost(float(tolerance))?;
        }
        let calls = Calls { closures: self, bounds, differences: None, last: None };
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

impl<F: ArgminFloat> ResidualSource<Vec<F>, F> for Calls<'_, '_> {
    fn residuals(&mut self, x: &Vec<F>, ledger: &mut Ledger<Vec<F>, F>) -> Result<Values, Error> {
        ledger.spend_on_cost()?;
        let (closures, x) = (self.closures, in_f64(x));
        let residuals = closures.values(&x)?;
        if closures.loss.is_some() && closures.jacobian.given.is_none() {
            self.last = Some((x, residuals.clone()));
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
        ledger: &mut Ledger<Vec<F>, F>,
    ) -> Result<Matrix, Error> {
        let (Self { closures, bounds, differences, last }, x) = (self, in_f64(x));
        let mut jacobian = if let Some(given) = &closures.jacobian.given {
            ledger.spend_on_derivative()?;
            given.borrow_mut()(&x, blank)?
        } else {
            let beside = &mut |point: &[f64]| {
                ledger.spend_on_cost()?;
                let residuals = closures.values(point)?;
                ledger.note(|| converted(point.to_vec()), || float(closures.sum(&residuals)));
                Ok(residuals)
            };
            let before_loss = match last.take() {
                Some((point, known)) if point == x => Some(known),
                _ => closures.loss.map(|_| beside(&x)).transpose()?,
            };
            let differences =
                differences.get_or_insert_with(|| Differences::rough(Precision::of::<F>()));
            let layout = closures.jacobian.layout(blank.rows, blank.columns)?;
            let base = before_loss.as_ref().unwrap_or(residuals);
            layout.matrix(
                blank.rows,
                &layout.columns(differences, &x, base, *bounds, beside)?,
                blank.buffer,
            )
        };
        if let Some(loss) = closures.loss {
            jacobian.scale_rows(&residuals.map(|softened| loss.slope_at(softened)));
        }
        Ok(jacobian)
    }

    fn is_dense(&self) -> bool {
        self.closures.jacobian.is_dense
    }

    fn differences(&mut self) -> Option<&mut Differences> {
        self.differences.as_mut()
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
