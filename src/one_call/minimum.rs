//! The result of a run.

use super::covariance::{self, Covariance, Uncertainty};
use super::fitted::{Fitted, is_at_minimum};
use super::options::no_such_parameter;
use super::profile::Profile;
use super::run::{ClosureError, End};
use super::{Summary, VectorValue, band};
use crate::base::check::{float, fraction, to_f64, violated};
use crate::base::memory;
use crate::curvature::FEW_VARIABLES;
use crate::differences::widened;
use crate::prox::Separable;
use crate::{Ending, Vector};
use argmin::core::{ArgminError, ArgminFloat, Error};
use distrs::{Normal, StudentsT};
use std::cell::OnceCell;
use std::fmt;

/// A summary has the correlations of up to so many parameters, since they take n² numbers.
const MOST_CORRELATED: usize = 1000;

/// The best point that [`minimize`](crate::minimize) or [`least_squares`](crate::least_squares) has
/// found, and why the run ended.
///
/// It keeps the closures for the standard errors, and so borrows what they borrow. Its
/// [`summary`](Self::summary) does not. It prints as a short table, for which it measures the standard
/// errors if there are at most 30 parameters.
pub struct Minimum<'a, P, F> {
    /// The best point.
    pub param: P,
    /// The cost at the best point. For least squares that is Σrᵢ², with no factor of ½, or the sum of the loss.
    pub cost: F,
    /// Why the run ended.
    pub ending: Ending,
    /// The solver's iterations.
    pub iterations: u64,
    /// The run's calls for the cost or the residuals, those for differences too.
    pub cost_calls: u64,
    /// The run's calls of a closure for the gradient or the Jacobian.
    pub gradient_calls: u64,
    names: Option<Vec<String>>,
    fitted: Fitted<'a, P, F>,
    /// The covariance, which is measured on the first request. A refusal is kept as its text.
    covariance: OnceCell<Result<Covariance<P>, String>>,
}

impl<'a, P, F> Minimum<'a, P, F> {
    pub(super) fn new(
        end: End<P, F>,
        fitted: Fitted<'a, P, F>,
        names: Option<Vec<String>>,
    ) -> Self {
        Self {
            param: end.best.point,
            cost: end.best.cost,
            ending: end.ending,
            iterations: end.iterations,
            cost_calls: end.ledger.costs,
            gradient_calls: end.ledger.derivatives,
            names,
            fitted,
            covariance: OnceCell::new(),
        }
    }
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
    ///   freedom, or 1 with [`absolute_errors`](super::Minimization::absolute_errors).
    ///
    /// Each error is confirmed by a second measurement, and each ∞ by a far point that fits as well.
    /// The errors of the other parameters take one on a bound as fixed. They are computed on the first
    /// request, by further calls that are neither counted nor limited.
    ///
    /// # Errors
    ///
    /// If the run has not ended at a minimum, if noise keeps the measurements from agreeing, and the
    /// closures' own errors.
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
        Ok(self.measured()?.uncertainties_in())
    }

    /// The covariance matrix, by rows, on the terms of [`standard_errors`](Self::standard_errors). The
    /// row and the column of a parameter that has no standard error are NaN, but for a variance of ∞
    /// if it is not determined.
    pub fn covariance(&self) -> Result<Vec<Vec<F>>, Error> {
        let count = self.count();
        memory::check((count as f64).powi(2)).map_err(|lack| {
            violated(format!(
                "the covariance of {count} parameters {lack}; `standard_errors` and `propagate` need none"
            ))
        })?;
        let covariance = self.measured()?;
        let row = |index| covariance.row(index).into_iter().map(float).collect();
        Ok((0..count).map(row).collect())
    }

    /// The ends of a confidence interval for the parameter at `index`, at a `level` in (0, 1).
    ///
    /// They lie where the cost, with the other parameters fitted again, has risen as far as it would
    /// on a parabola. That follows a skewed likelihood, where a standard error cannot. The rise is from
    /// Student's distribution where the variance is estimated, and from χ² otherwise. An end stops at
    /// a bound or the edge of the domain, and is ±∞ if the cost never rises so far.
    ///
    /// ```
    /// // The likelihood of a rate, after three events in one unit of time.
    /// let found = argmin_abls::minimize(|x: &Vec<f64>| x[0] - 3.0 * x[0].ln(), vec![1.0]).run()?;
    /// let (lower, upper) = found.interval(0, 0.6827)?;
    /// assert!((lower - 1.584).abs() < 0.01 && (upper - 5.080).abs() < 0.01);
    /// # Ok::<(), argmin::core::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`standard_errors`](Self::standard_errors), and if the search finds a lower minimum.
    pub fn interval(&self, index: usize, level: F) -> Result<(F, F), Error> {
        let count = self.count();
        if index >= count {
            return Err(no_such_parameter(index, count));
        }
        let share_below = 0.5 + 0.5 * to_f64(fraction("the level", level)?);
        let covariance = self.measured()?;
        let quantile = match covariance.degrees_of_freedom.filter(|_| covariance.is_estimated) {
            Some(degrees) => StudentsT::ppf(share_below, degrees as f64),
            None => Normal::ppf(share_below, 0.0, 1.0),
        };
        let profile = Profile { fitted: &self.fitted, covariance, index, quantile };
        let end = |side| profile.end(side).map_err(ClosureError::unmarked);
        Ok((end(-1.0)?, end(1.0)?))
    }

    /// Each value of a `function` of the parameters, with its standard error.
    ///
    /// The error follows from the covariance, to first order. It is ∞ for a value that the data does
    /// not determine, and takes a parameter on a bound as fixed. The function returns a [`Vector`], or
    /// that in a `Result`.
    ///
    /// ```
    /// let measured = [(0.0, 0.1), (1.0, 0.9), (2.0, 2.2), (3.0, 2.8)];
    /// let residuals = |x: &Vec<f64>| measured.map(|(t, y)| x[0] + x[1] * t - y);
    /// let found = argmin_abls::least_squares(residuals, vec![0.0, 0.0]).run()?;
    /// let band = found.propagate(|x: &Vec<f64>| [1.5, 10.0].map(|t| x[0] + x[1] * t))?;
    /// assert!((band[0].0 - 1.5).abs() < 1e-6 && band[1].1 > 5.0 * band[0].1);
    /// # Ok::<(), argmin::core::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`standard_errors`](Self::standard_errors) and of the function, and if that is not
    /// finite at the best point or beside it.
    pub fn propagate<T, Kind>(
        &self,
        mut function: impl FnMut(&P) -> T,
    ) -> Result<Vec<(F, F)>, Error>
    where
        T: VectorValue<F, Kind>,
    {
        let values = &mut |x: &P| Ok(widened(&function(x).into_vector()?));
        band::propagate(&self.fitted, self.measured()?, values)
    }

    /// The names, values, errors and correlations, free of the closures. If the standard errors fail,
    /// it says why.
    ///
    /// # Errors
    ///
    /// Only the closures' own.
    pub fn summary(&self) -> Result<Summary<F>, Error> {
        let covariance = self.measured_or_refused()?;
        let degrees_of_freedom = match covariance {
            Ok(covariance) => covariance.degrees_of_freedom,
            Err(_) => self.fitted.degrees_of_freedom().map_err(ClosureError::unmarked)?,
        };
        let listed = if self.count() <= MOST_CORRELATED { self.count() } else { 0 };
        let correlations = |index| match covariance {
            Ok(covariance) => {
                let row = covariance.correlations(index).into_iter();
                row.map(|entry| entry.is_finite().then(|| float(entry))).collect()
            }
            Err(_) => vec![None; listed],
        };
        let reduced = |degrees: usize| self.cost / float(degrees as f64);
        let values = Vec::from_iter(self.fitted.best.point.entries().copied());
        let numbered = || (0..values.len()).map(|index| format!("x{index}")).collect();
        Ok(Summary {
            names: self.names.clone().unwrap_or_else(numbered),
            values,
            errors: covariance.as_ref().map(Covariance::uncertainties_in).map_err(String::clone),
            correlations: (0..listed).map(correlations).collect(),
            cost: self.cost,
            degrees_of_freedom,
            reduced_chi_squared: degrees_of_freedom.filter(|&degrees| degrees > 0).map(reduced),
            ending: self.ending,
            iterations: self.iterations,
            evaluations: self.evaluations(),
        })
    }

    /// The number of parameters.
    fn count(&self) -> usize {
        self.fitted.best.point.entries().count()
    }

    fn measured(&self) -> Result<&Covariance<P>, Error> {
        self.measured_or_refused()?.as_ref().map_err(violated)
    }

    /// The outer error is one of the closures' own, which is not kept since it may not come again.
    fn measured_or_refused(&self) -> Result<&Result<Covariance<P>, String>, Error> {
        if let Some(known) = self.covariance.get() {
            return Ok(known);
        }
        let measured = match self.ending {
            ending if is_at_minimum(ending) => covariance::measure(&self.fitted),
            ending => Err(violated(format!(
                "standard errors need a smooth minimum that noise does not hide, and the run has ended otherwise: {ending}"
            ))),
        };
        let measured = match measured.map_err(Error::downcast) {
            Ok(covariance) => Ok(covariance),
            Err(Ok(ArgminError::ConditionViolated { text })) => Err(text),
            Err(Ok(other)) => return Err(other.into()),
            Err(Err(other)) => return Err(ClosureError::unmarked(other)),
        };
        Ok(self.covariance.get_or_init(|| measured))
    }
}

impl<P: Vector<F>, F: ArgminFloat> fmt::Display for Minimum<'_, P, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { cost, ending, iterations, .. } = self;
        let number = |value: F| format!("{:.11e}", to_f64(value));
        writeln!(f, "{ending}")?;
        let calls = self.evaluations();
        writeln!(f, "cost {}, iterations {iterations}, calls {calls}", number(*cost))?;

        let is_cheap = self.param.entries().count() <= FEW_VARIABLES && is_at_minimum(*ending);
        let measured =
            if is_cheap { self.measured_or_refused().ok() } else { self.covariance.get() };
        let errors = measured.and_then(|measured| Some(&measured.as_ref().ok()?.uncertainties));
        let names = self.names.iter().flatten();
        let width = names.map(|name| name.chars().count()).fold("parameter".len(), usize::max);
        write!(f, "{:>width$}  {:>19}", "parameter", "value")?;
        if errors.is_some() {
            write!(f, "  standard error")?;
        }
        for (index, &value) in self.param.entries().enumerate() {
            let name = self.names.as_ref().and_then(|names| names.get(index).cloned());
            write!(
                f,
                "\n{:>width$}  {:>19}",
                name.unwrap_or_else(|| index.to_string()),
                number(value)
            )?;
            match errors.and_then(|errors| errors.get(index)) {
                Some(error) => write!(f, "  {error:>14}")?,
                None if !self.fitted.bounds.term(index).is_smooth_at(value) => {
                    write!(f, "  on a bound")?
                }
                None => {}
            }
        }
        match measured {
            Some(Err(reason)) => write!(f, "\n{reason}"),
            _ => Ok(()),
        }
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
