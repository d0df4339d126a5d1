//! The minimum of a sum of squares, by [`LevenbergMarquardt`].

use super::derivatives::Derivatives;
use super::fitted::Model;
use super::run::{ClosureError, End, Fit, Iteration, Settings};
use super::spread::Spread;
use super::{Closure, Minimization, Minimum, VectorValue};
use crate::base::check::float;
use crate::differences::{Differences, Layout, Values, widened};
use crate::evaluator::{Ledger, SolverState};
use crate::linalg::Matrix;
use crate::prox::BoxConstraint;
use crate::solver::ResidualSource;
use crate::solver::jacobian::Blank;
use crate::{Auto, Criterion, LevenbergMarquardt, Loss, ReportsCriterion, Vector};
use argmin::core::{ArgminFloat, Error, KV};
use std::cell::RefCell;

/// The closures of [`least_squares`].
pub struct Residuals<'a, P, F> {
    residuals: RefCell<Closure<'a, P, Values>>,
    pub(super) derivatives: Derivatives<'a, P>,
    loss: Option<Loss<F>>,
    has_absolute_errors: bool,
}

/// Minimises the sum of the squared `residuals` from `start`, in any units and with nothing to tune.
///
/// ```
/// use argmin_abls::least_squares;
///
/// let measured = [(0.0, 5.1), (1.0, 3.0), (2.0, 1.9), (3.0, 1.1), (4.0, 0.7)];
/// let residuals = |x: &Vec<f64>| measured.map(|(t, y)| x[0] * (-t / x[1]).exp() - y);
/// let found = least_squares(residuals, vec![1.0, 1.0]).run()?;
/// assert!(found.converged() && (found.param[1] - 2.0).abs() < 0.05);
/// println!("{:?} ± {:?}", found.param, found.standard_errors()?);
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// The closure returns a `Vec` or another [`Vector`], or that in a `Result`. A residual that is not
/// finite marks a point outside the domain. With no [`jacobian`](Minimization::jacobian), the run takes
/// differences. The solver is [`LevenbergMarquardt::auto`], and the cost has no factor of ½.
pub fn least_squares<'a, P, F, T, Kind>(
    mut residuals: impl FnMut(&P) -> T + 'a,
    start: P,
) -> Minimization<Residuals<'a, P, F>, P, F>
where
    P: Vector<F>,
    F: ArgminFloat,
    T: VectorValue<F, Kind>,
{
    let residuals: Closure<P, _> =
        Box::new(move |x| Ok(widened(&residuals(x).into_vector().map_err(ClosureError)?)));
    Minimization::new(
        Residuals {
            residuals: RefCell::new(residuals),
            derivatives: Derivatives::new(),
            loss: None,
            has_absolute_errors: false,
        },
        start,
    )
}

impl<'a, P: Vector<F> + 'static, F: ArgminFloat> Minimization<Residuals<'a, P, F>, P, F> {
    /// Says that each residual is divided by its known uncertainty. The standard errors then follow
    /// from those alone, and not from the scatter of the residuals.
    pub fn absolute_errors(mut self) -> Self {
        self.model.has_absolute_errors = true;
        self
    }

    /// Minimises the sum of this `loss` in place of the squares, so that outliers pull less.
    ///
    /// The standard errors are then Huber's for an M-estimator. They always come from the residuals'
    /// own scatter, even with [`absolute_errors`](Self::absolute_errors).
    pub fn loss(mut self, loss: Loss<F>) -> Self {
        self.model.loss = Some(loss);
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

struct SquaresFit<'r, 'a, P, F> {
    solver: LevenbergMarquardt<P, BoxConstraint<F>, Auto<F>, F>,
    calls: Calls<'r, 'a, P, F>,
}

impl<P: Vector<F>, F: ArgminFloat> Fit<P, F> for SquaresFit<'_, '_, P, F> {
    const NAME: &'static str = "Levenberg-Marquardt";

    fn begin(&mut self, ledger: &mut Ledger<P, F>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.solver.begin(&mut self.calls, ledger, state)
    }

    fn iterate(
        &mut self,
        ledger: &mut Ledger<P, F>,
        state: &mut SolverState<P, F>,
    ) -> Result<Option<KV>, Error> {
        self.solver.iterate(&mut self.calls, ledger, state)
    }

    fn is_by_differences(&self) -> bool {
        self.calls.differences.is_some()
    }
}

impl<P, F> ReportsCriterion for SquaresFit<'_, '_, P, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.solver.criterion()
    }
}

/// The closures as a source of residuals and Jacobians, under the loss.
struct Calls<'r, 'a, P, F> {
    model: &'r Residuals<'a, P, F>,
    loss: Option<Loss<f64>>,
    bounds: &'r BoxConstraint<F>,
    differences: Option<Differences>,
}

impl<P, F> Residuals<'_, P, F> {
    fn under(&self, loss: Option<Loss<f64>>, x: &P) -> Result<Values, Error> {
        let mut residuals = self.residuals.borrow_mut()(x)?;
        if let Some(loss) = loss {
            residuals.apply(|residual| *residual = loss.softened(*residual));
        }
        Ok(residuals)
    }
}

impl<P: Vector<F>, F: ArgminFloat> ResidualSource<P, F> for Calls<'_, '_, P, F> {
    fn residuals(&mut self, x: &P, ledger: &mut Ledger<P, F>) -> Result<Values, Error> {
        ledger.spend_on_cost()?;
        self.model.under(self.loss, x)
    }

    fn jacobian(
        &mut self,
        x: &P,
        residuals: &Values,
        blank: Blank,
        ledger: &mut Ledger<P, F>,
    ) -> Result<Matrix, Error> {
        let Self { model, loss, bounds, differences } = self;
        if let Some(given) = &model.derivatives.given {
            ledger.spend_on_derivative()?;
            let mut jacobian = given.borrow_mut()(x, blank)?;
            if let Some(loss) = loss {
                jacobian.scale_rows(&residuals.map(|softened| loss.slope_at(softened)));
            }
            return Ok(jacobian);
        }
        let beside = |point: &P| {
            ledger.spend_on_cost()?;
            let residuals = model.under(*loss, point)?;
            ledger.note(point, || float(residuals.norm_squared()));
            Ok(residuals)
        };
        let differences = differences.get_or_insert_with(Differences::rough::<F>);
        let layout = model.derivatives.layout(blank.rows, blank.columns)?;
        let columns = layout.columns(differences, x, residuals, *bounds, beside)?;
        Ok(layout.matrix(blank.rows, &columns, blank.buffer))
    }

    fn is_dense(&self) -> bool {
        self.model.derivatives.is_dense
    }

    fn differences(&mut self) -> Option<&mut Differences> {
        self.differences.as_mut()
    }
}

impl<P, F: ArgminFloat> Residuals<'_, P, F> {
    fn checked_loss(&self) -> Result<Option<Loss<f64>>, Error> {
        self.loss.map(Loss::checked).transpose()
    }
}

impl<P: Vector<F> + 'static, F: ArgminFloat> Model<P, F> for Residuals<'_, P, F> {
    fn solve(&self, start: P, settings: Settings<P, F>) -> Result<End<P, F>, Error> {
        let bounds = &settings.bounds.clone();
        let mut solver = LevenbergMarquardt::auto(bounds.clone());
        if let Some(tolerance) = settings.tolerance {
            solver = solver.with_tolerance_cost(tolerance)?;
        }
        let calls = Calls { model: self, loss: self.checked_loss()?, bounds, differences: None };
        settings.run(start, SquaresFit { solver, calls })
    }

    fn cost(&self, x: &P) -> Result<F, Error> {
        Ok(float(self.under(self.checked_loss()?, x)?.norm_squared()))
    }

    fn values(&self, x: &P) -> Result<Values, Error> {
        self.under(None, x)
    }

    fn jacobian(&self, x: &P, rows: usize) -> Result<(Option<Matrix>, Layout), Error> {
        let columns = x.entries().count();
        let Some(given) = &self.derivatives.given else {
            return Ok((None, self.derivatives.layout(rows, columns)?));
        };
        let jacobian = given.borrow_mut()(x, Blank { rows, columns, buffer: Vec::new() })?;
        let layout = Layout::of(&jacobian);
        Ok((Some(jacobian), layout))
    }

    fn spread(&self, residuals: &Values) -> Spread {
        let loss = self.checked_loss().unwrap_or_default();
        Spread::of_residuals(residuals, loss, self.has_absolute_errors)
    }
}
