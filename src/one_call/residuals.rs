//! The minimum of a sum of squares, by [`LevenbergMarquardt`].

use super::covariance::{self, Covariance, Measure};
use super::record::RunRecord;
use super::run::{Inner, Iteration};
use super::{Closure, JacobianValue, Minimization, Minimum, VectorValue};
use crate::base::check::{float, to_f64};
use crate::base::vector::same;
use crate::problem::differences::{Column, Differences, Values, widened};
use crate::prox::BoxConstraint;
use crate::solver::jacobian::{check_rows, to_dense};
use crate::stopping::{Evaluated, SolverState, Stopping};
use crate::{Auto, JacobianMatrix, LevenbergMarquardt, Vector};
use argmin::core::{ArgminFloat, Error, Jacobian, Operator, Problem, Solver};
use nalgebra::DMatrix;
use std::cell::RefCell;
use std::collections::VecDeque;

/// The solver takes its Jacobian at one of the last two points: a step, or its correction.
const RECENT_POINTS: usize = 2;
/// A column contradicts its differences if it is off by this share, and by this multiple of their error.
const LEAST_CONTRADICTION: f64 = 1e-2;
const ERROR_MARGIN: f64 = 30.0;

/// The closures of [`least_squares`].
pub struct Residuals<'a, P, F> {
    residuals: RefCell<Closure<'a, P, Vec<F>>>,
    jacobian: Option<RefCell<Closure<'a, P, DMatrix<f64>>>>,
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
        Box::new(move |x| Ok(residuals(x).into_vector()?.entries().copied().collect()));
    Minimization::new(Residuals { residuals: RefCell::new(residuals), jacobian: None }, start)
}

impl<'a, P: Vector<F> + 'static, F: ArgminFloat> Minimization<Residuals<'a, P, F>, P, F> {
    /// Gives the Jacobian, with a row for each residual, as a `Vec` of rows or another
    /// [`JacobianMatrix`], or that in a `Result`.
    pub fn jacobian<T, Kind>(mut self, mut jacobian: impl FnMut(&P) -> T + 'a) -> Self
    where
        T: JacobianValue<F, Kind>,
    {
        let dense = move |x: &P| to_dense(&jacobian(x).into_jacobian()?, x.entries().count());
        self.model.jacobian = Some(RefCell::new(Box::new(dense)));
        self
    }

    /// Runs to the solver's own end. The result has the best point, whatever that end is.
    ///
    /// # Errors
    ///
    /// Bad arguments, a start with no finite cost, and the closures' own errors.
    pub fn run(self) -> Result<Minimum<'a, P, F>, Error> {
        let Self { model, mut options } = self;
        let bounds = options.take_bounds()?;
        let record = RunRecord::new(options.max_evaluations)?;
        let problem =
            Counted { model: &model, bounds: &bounds, record: &record, recent: RefCell::default() };
        let end = options.run(problem, LevenbergMarquardt::auto(bounds.clone()), &record)?;
        Ok(record.into_minimum(end, bounds, model))
    }
}

/// The closures as a problem.
struct Counted<'r, 'a, P, F> {
    model: &'r Residuals<'a, P, F>,
    bounds: &'r BoxConstraint<F>,
    record: &'r RunRecord<P, F>,
    /// The last points and their residuals, from which differences start.
    recent: RefCell<VecDeque<(P, Values)>>,
}

impl<P: Vector<F>, F: ArgminFloat> Counted<'_, '_, P, F> {
    fn evaluate(&self, x: &P) -> Result<Vec<F>, Error> {
        let Self { model, record, .. } = self;
        let residuals = record.call(&record.cost_calls, || model.residuals.borrow_mut()(x))?;
        record.note_cost(x, float(widened(&residuals).norm_squared()));
        Ok(residuals)
    }

    fn by_differences(&self, x: &P) -> Result<DMatrix<f64>, Error> {
        let residuals = |point: &P| Ok(widened(&self.evaluate(point)?));
        let known = self.recent.take().into_iter().find(|(point, _)| same(point, x));
        let base = known.map_or_else(|| residuals(x), |(_, residuals)| Ok(residuals))?;
        let columns = self.record.with_differences(|differences| {
            differences.columns(x, &base, self.bounds, residuals)
        })?;
        Ok(side_by_side(&columns, base.len()))
    }
}

/// Whether a column of the `given` Jacobian is clearly other than differences show it.
fn contradicts(given: &DMatrix<f64>, differences: &[Column]) -> bool {
    given.column_iter().zip(differences).any(|(given, Column { slopes, relative_error, .. })| {
        let allowed = (ERROR_MARGIN * relative_error).max(LEAST_CONTRADICTION);
        *relative_error > 0.0 && (given - slopes).amax() > allowed * slopes.amax()
    })
}

fn side_by_side(columns: &[Column], rows: usize) -> DMatrix<f64> {
    DMatrix::from_fn(rows, columns.len(), |row, column| columns[column].slopes[row])
}

impl<P: Vector<F>, F: ArgminFloat> Operator for Counted<'_, '_, P, F> {
    type Param = P;
    type Output = Vec<F>;

    fn apply(&self, x: &P) -> Result<Vec<F>, Error> {
        let residuals = self.evaluate(x)?;
        if self.model.jacobian.is_none() {
            let mut recent = self.recent.borrow_mut();
            recent.push_front((x.clone(), widened(&residuals)));
            recent.truncate(RECENT_POINTS);
        }
        Ok(residuals)
    }
}

impl<P: Vector<F>, F: ArgminFloat> Jacobian for Counted<'_, '_, P, F> {
    type Param = P;
    type Jacobian = Dense;

    fn jacobian(&self, x: &P) -> Result<Dense, Error> {
        let Self { model, record, .. } = self;
        let jacobian = match &model.jacobian {
            Some(given) => record.call(&record.derivative_calls, || given.borrow_mut()(x))?,
            None => self.by_differences(x)?,
        };
        record.is_derivative_finite.set(jacobian.norm_squared().is_finite());
        Ok(Dense(jacobian))
    }
}

/// A Jacobian in f64, for a problem of any precision.
struct Dense(DMatrix<f64>);

impl<F: ArgminFloat> JacobianMatrix<F> for Dense {
    fn row_count(&self) -> usize {
        self.0.nrows()
    }

    fn row_entries(&self, index: usize) -> impl Iterator<Item = F> {
        self.0.row_entries(index).map(float)
    }
}

impl<'r, 'a, P: Vector<F>, F: ArgminFloat> Inner<Counted<'r, 'a, P, F>, P, F>
    for LevenbergMarquardt<P, BoxConstraint<F>, Auto<F>, F>
{
    fn stopping(&mut self) -> &mut Stopping<F> {
        &mut self.stopping
    }

    fn noise_in_cost(noise: f64, cost: f64) -> f64 {
        noise * (2.0 * cost.sqrt() + noise)
    }

    fn iterate(
        &mut self,
        problem: &mut Problem<Counted<'r, 'a, P, F>>,
        state: SolverState<P, F>,
    ) -> Iteration<P, F> {
        self.next_iter(problem, state)
    }
}

impl<P: Vector<F>, F: ArgminFloat> Measure<P, F> for Residuals<'_, P, F> {
    fn covariance(
        &self,
        best: &Evaluated<P, F>,
        bounds: &BoxConstraint<F>,
    ) -> Result<Covariance, Error> {
        let residuals = |x: &P| Ok(widened(&self.residuals.borrow_mut()(x)?));
        let base = residuals(&best.point)?;
        let columns = Differences::new::<F>().columns(&best.point, &base, bounds, residuals)?;
        let mut jacobian = side_by_side(&columns, base.len());
        let mut error = columns.iter().map(|column| column.relative_error).fold(0.0, f64::max);
        if let Some(given) = &self.jacobian {
            let given = given.borrow_mut()(&best.point)?;
            check_rows(&given, base.len())?;
            // A run can converge on a column that lacks a factor, which would scale its error.
            if !contradicts(&given, &columns) {
                jacobian = given;
                error = to_f64(F::epsilon());
            }
        }
        covariance::of_least_squares(best, bounds, &jacobian, error)
    }
}
