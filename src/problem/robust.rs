//! Robust losses, as a change to the residuals.

use crate::base::check::{check_rows, float, positive, to_f64};
use crate::base::vector::widened;
use crate::evaluator::Loan;
use crate::{JacobianMatrix, Vector};
use argmin::core::{ArgminFloat, Error, Jacobian, Operator};

/// What takes the place of r² in a least-squares fit, so that outliers pull less.
///
/// Each holds the scale c, which is SciPy's `f_scale`: residuals well under it count as in least
/// squares. Choose one to three times the usual scatter. With z = (r/c)², the cost of a residual is
/// c²ρ(z), which is twice SciPy's.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Loss<F = f64> {
    /// ρ = z up to 1, and 2√z − 1 beyond.
    Huber(F),
    /// ρ = 2(√(1 + z) − 1), a smooth form of Huber's loss.
    SoftL1(F),
    /// ρ = ln(1 + z), under which far outliers have next to no pull. The cost can have further minima.
    Cauchy(F),
}

impl<F: ArgminFloat> Loss<F> {
    /// The same in f64, if the scale is valid.
    pub(crate) fn checked(self) -> Result<Loss<f64>, Error> {
        let scale = |scale| positive("the scale of the loss", scale).map(to_f64);
        Ok(match self {
            Self::Huber(c) => Loss::Huber(scale(c)?),
            Self::SoftL1(c) => Loss::SoftL1(scale(c)?),
            Self::Cauchy(c) => Loss::Cauchy(scale(c)?),
        })
    }
}

impl Loss<f64> {
    pub(crate) fn scale(self) -> f64 {
        let (Self::Huber(scale) | Self::SoftL1(scale) | Self::Cauchy(scale)) = self;
        scale
    }

    /// The residual, with the sign of `r`, whose square is the loss.
    pub(crate) fn softened(self, r: f64) -> f64 {
        match self {
            Self::Huber(c) if r.abs() <= c => r,
            Self::Huber(c) => (c * (2.0 * r.abs() - c)).sqrt().copysign(r),
            Self::SoftL1(c) => r * (2.0 / (1.0 + (r / c).hypot(1.0))).sqrt(),
            Self::Cauchy(c) if (r / c).powi(2) < f64::EPSILON => r,
            Self::Cauchy(c) => (c * (r / c).powi(2).ln_1p().sqrt()).copysign(r),
        }
    }

    /// The derivative of that by r, at the r that gives this `softened` residual.
    pub(crate) fn slope_at(self, softened: f64) -> f64 {
        match self {
            Self::Huber(c) => (c / softened.abs()).min(1.0),
            Self::SoftL1(c) => {
                let loss = (softened / c).powi(2);
                (1.0 + 0.25 * loss).sqrt() / (1.0 + 0.5 * loss)
            }
            Self::Cauchy(c) => match (softened / c).powi(2) {
                0.0 => 1.0,
                loss => ((-loss).exp() * -(-loss).exp_m1() / loss).sqrt(),
            },
        }
    }

    /// ψ, which is half of the loss's derivative by `r`.
    pub(crate) fn score(self, r: f64) -> f64 {
        let softened = self.softened(r);
        softened * self.slope_at(softened)
    }

    /// ψ′.
    pub(crate) fn weight(self, r: f64) -> f64 {
        match self {
            Self::Huber(c) => f64::from(r.abs() <= c),
            Self::SoftL1(c) => (r / c).hypot(1.0).powi(-3),
            Self::Cauchy(c) => {
                let inverse = (1.0 + (r / c).powi(2)).recip();
                inverse * (2.0 * inverse - 1.0)
            }
        }
    }
}

/// A least-squares problem under a [`Loss`], for an `Executor`.
///
/// Its residuals are those whose squares are the loss. Its Jacobian calls the problem's residuals
/// once more, which the executor does not count. [`least_squares`](crate::least_squares) takes a loss
/// directly, and then also gives the standard errors that suit it.
///
/// ```
/// use argmin::core::{Error, Executor, Operator};
/// use argmin_abls::problem::{FiniteDiff, Robust};
/// use argmin_abls::{LevenbergMarquardt, Loss, prox::NoPenalty};
///
/// struct Level;
///
/// impl Operator for Level {
///     type Param = Vec<f64>;
///     type Output = Vec<f64>;
///
///     fn apply(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
///         Ok([0.9, 1.0, 1.1, 50.0].map(|y| x[0] - y).to_vec())
///     }
/// }
///
/// let problem = Robust::new(FiniteDiff(Level), Loss::Huber(0.3))?;
/// let result = Executor::new(problem, LevenbergMarquardt::auto(NoPenalty))
///     .configure(|state| state.param(vec![0.0]))
///     .run()?;
/// assert!((result.state.best_param.unwrap()[0] - 1.1).abs() < 1e-3);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Robust<O> {
    problem: O,
    loss: Loss<f64>,
}

impl<O> Robust<O> {
    /// Wraps `problem`.
    ///
    /// # Errors
    ///
    /// If the scale of the `loss` is not positive and finite.
    pub fn new<F: ArgminFloat>(problem: O, loss: Loss<F>) -> Result<Self, Error> {
        Ok(Self { problem, loss: loss.checked()? })
    }

    /// The problem that was wrapped.
    pub fn into_inner(self) -> O {
        self.problem
    }
}

// `Operator` names no float type, so the bound on `&P` stands in these two to determine F.
impl<O, P, F> Operator for Robust<O>
where
    O: Operator<Param = P, Output: Vector<F>>,
    for<'a> &'a P: IntoIterator<Item = &'a F>,
    F: ArgminFloat,
{
    type Param = P;
    type Output = O::Output;

    fn apply(&self, param: &P) -> Result<O::Output, Error> {
        let mut residuals = self.problem.apply(param)?;
        residuals.entries_mut().for_each(|r| *r = float(self.loss.softened(to_f64(*r))));
        Ok(residuals)
    }
}

impl<O, P, F> Jacobian for Robust<O>
where
    O: Operator<Param = P, Output: Vector<F>> + Jacobian<Param = P, Jacobian: JacobianMatrix<F>>,
    for<'a> &'a P: IntoIterator<Item = &'a F>,
    F: ArgminFloat,
{
    type Param = P;
    type Jacobian = ScaledRows<O::Jacobian, F>;

    fn jacobian(&self, param: &P) -> Result<Self::Jacobian, Error> {
        let jacobian = self.problem.jacobian(param)?;
        if !Loan::at(param, Loan::may_call) {
            // The solver is out of evaluations, and drops the result.
            return Ok(ScaledRows { jacobian, factors: Vec::new() });
        }
        let residuals = widened(&self.apply(param)?);
        check_rows(jacobian.row_count(), residuals.len())?;
        let slopes = residuals.iter().map(|&softened| float(self.loss.slope_at(softened)));
        Ok(ScaledRows { jacobian, factors: slopes.collect() })
    }
}

/// The Jacobian of a [`Robust`] problem: the wrapped one's, dense or sparse, with a factor on each row.
#[derive(Clone, Debug)]
pub struct ScaledRows<J, F> {
    jacobian: J,
    factors: Vec<F>,
}

impl<J: JacobianMatrix<F>, F: ArgminFloat> JacobianMatrix<F> for ScaledRows<J, F> {
    const IS_SPARSE: bool = J::IS_SPARSE;

    fn row_count(&self) -> usize {
        self.factors.len()
    }

    fn row_entries(&self, index: usize) -> impl Iterator<Item = F> {
        self.jacobian.row_entries(index).map(move |entry| entry * self.factors[index])
    }

    fn triplets(&self) -> impl Iterator<Item = (usize, usize, F)> {
        // A row that does not exist is left for the solver to name.
        let factor = |row: usize| self.factors.get(row).copied().unwrap_or_else(F::one);
        self.jacobian.triplets().map(move |(row, column, entry)| (row, column, entry * factor(row)))
    }
}
