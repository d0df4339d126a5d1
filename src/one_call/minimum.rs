//! The result of a run.

use super::covariance::{Covariance, Lazy, Uncertainty};
use crate::base::check::{float, to_f64, violated};
use crate::{Ending, Stall, Vector};
use argmin::core::{ArgminFloat, Error};
use std::fmt;

/// The best point that [`minimize`](crate::minimize) or [`least_squares`](crate::least_squares) has
/// found, and why the run ended.
///
/// It prints as a short table, which has the standard errors once they have been asked for. It keeps
/// the closures for those, and so borrows what they borrow.
pub struct Minimum<'a, P, F> {
    /// The best point.
    pub param: P,
    /// The cost there. For least squares that is Σrᵢ², with no factor of ½.
    pub cost: F,
    /// Why the run ended.
    pub ending: Ending,
    /// The solver's iterations.
    pub iterations: u64,
    /// The run's calls for the cost or the residuals, those for differences too.
    pub cost_calls: u64,
    /// Its calls of a closure for the gradient or the Jacobian.
    pub gradient_calls: u64,
    pub(super) covariance: Lazy<'a, P, F>,
}

impl<P: Vector<F>, F: ArgminFloat> Minimum<'_, P, F> {
    /// Whether the point is a local minimum. If not, [`ending`](Self::ending) says what it is.
    pub fn converged(&self) -> bool {
        self.ending.is_converged()
    }

    /// All calls of the run, which is what `max_evaluations` limits.
    pub fn evaluations(&self) -> u64 {
        self.cost_calls + self.gradient_calls
    }

    /// Each parameter's standard error. It is **NaN on a bound, and ∞ where the data does not
    /// determine the parameter**; [`uncertainties`](Self::uncertainties) says the same in words.
    ///
    /// - For `minimize` the cost must be a **negative log-likelihood, summed** over the data, in
    ///   natural logarithms. The covariance is the inverse of its Hessian. Halve a χ² or a deviance,
    ///   and multiply a mean by the number of samples.
    /// - For `least_squares` the residuals must be independent, with one variance, so divide each by
    ///   its relative uncertainty. The covariance is s²(JᵀJ)⁻¹, with s² = Σrᵢ² over the degrees of
    ///   freedom.
    ///
    /// The errors of the other parameters take one on a bound as fixed. They are computed on the first
    /// request, by further calls that are neither counted nor limited.
    ///
    /// # Errors
    ///
    /// If the run has neither converged nor stalled at noise, and the closures' own errors.
    pub fn standard_errors(&self) -> Result<Vec<F>, Error> {
        let number = |uncertainty| match uncertainty {
            Uncertainty::StandardError(error) => error,
            Uncertainty::OnBound => F::nan(),
            Uncertainty::Undetermined => F::infinity(),
        };
        Ok(self.uncertainties()?.into_iter().map(number).collect())
    }

    /// Each parameter's [standard error](Self::standard_errors), or the reason why it has none.
    pub fn uncertainties(&self) -> Result<Vec<Uncertainty<F>>, Error> {
        Ok(self.measured()?.uncertainties())
    }

    /// The covariance matrix, by rows, on the terms of [`standard_errors`](Self::standard_errors). The
    /// row and the column of a parameter that has no standard error are NaN, but for a variance of ∞
    /// if it is not determined.
    pub fn covariance(&self) -> Result<Vec<Vec<F>>, Error> {
        let rows = self.measured()?.matrix().row_iter();
        Ok(rows.map(|row| row.iter().map(|&entry| float(entry)).collect()).collect())
    }

    fn measured(&self) -> Result<&Covariance, Error> {
        match self.ending {
            Ending::Converged(_) | Ending::Stalled(Stall::Noise) => self.covariance.get(),
            ending => Err(violated(format!(
                "standard errors need a smooth minimum, and the run has ended otherwise: {ending}"
            ))),
        }
    }
}

impl<P: Vector<F>, F: ArgminFloat> fmt::Display for Minimum<'_, P, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { cost, ending, iterations, .. } = self;
        let number = |value: F| format!("{:.11e}", to_f64(value));
        writeln!(f, "{ending}")?;
        let calls = self.evaluations();
        writeln!(f, "cost {}, iterations {iterations}, calls {calls}", number(*cost))?;

        let errors = self.covariance.if_measured().map(Covariance::uncertainties::<F>);
        write!(f, "parameter  {:>19}", "value")?;
        if errors.is_some() {
            write!(f, "  standard error")?;
        }
        for (index, &value) in self.param.entries().enumerate() {
            write!(f, "\n{index:>9}  {:>19}", number(value))?;
            match errors.as_ref().and_then(|errors| errors.get(index)) {
                Some(error) => write!(f, "  {error:>14}")?,
                None if self.covariance.is_on_bound(index, value) => write!(f, "  on a bound")?,
                None => {}
            }
        }
        Ok(())
    }
}

impl<P: fmt::Debug, F: fmt::Debug> fmt::Debug for Minimum<'_, P, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Minimum")
            .field("param", &self.param)
            .field("cost", &self.cost)
            .field("ending", &self.ending)
            .field("iterations", &self.iterations)
            .field("cost_calls", &self.cost_calls)
            .field("gradient_calls", &self.gradient_calls)
            .finish_non_exhaustive()
    }
}
