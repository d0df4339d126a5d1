//! The result of a run.

use super::analysis::{Analysis, Headline};
use super::{Summary, Uncertainty, VectorValue, band};
use crate::base::check::{float, fraction, to_f64};
use crate::base::vector::{converted, in_f64, on_slices, shaped_like, widened};
use crate::{Ending, Vector};
use argmin::core::{ArgminFloat, Error};
use std::fmt;

/// The best point that [`minimize`](crate::minimize) or [`least_squares`](crate::least_squares) has
/// found, and why the run ended.
///
/// It keeps the closures for the standard errors, and so borrows what they borrow. Its
/// [`summary`](Self::summary) does not. It prints as a short table, for which it measures the standard
/// errors if there are at most 30 parameters, with what is left of `max_evaluations`.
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
    /// The run's calls of a closure for the gradient, the Jacobian or the Hessian.
    pub gradient_calls: u64,
    analysis: Analysis<'a>,
    /// It lends other points their type and shape, since `param` is public and may be changed.
    start: P,
}

impl<'a, P: Vector<F>, F: ArgminFloat> Minimum<'a, P, F> {
    pub(super) fn new(analysis: Analysis<'a>, start: P) -> Self {
        let end = &analysis.end;
        Self {
            param: shaped_like(&start, &end.best.x),
            cost: float(end.best.cost),
            ending: end.ending,
            iterations: end.iterations,
            cost_calls: end.cost_calls,
            gradient_calls: end.gradient_calls,
            analysis,
            start,
        }
    }

    fn headline(&self) -> Headline {
        let Self { ending, iterations, .. } = *self;
        Headline { cost: to_f64(self.cost), ending, iterations, evaluations: self.evaluations() }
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
    /// Each error is confirmed by a second measurement, and an ∞ by a far point that fits as well. All are ∞
    /// if the residuals leave no degree of freedom for their variance.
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
        Ok(self.analysis.measured()?.uncertainties.iter().map(|own| own.map(float)).collect())
    }

    /// The covariance matrix, by rows, on the terms of [`standard_errors`](Self::standard_errors). The
    /// row and the column of a parameter that has no standard error are NaN, but for a variance of ∞
    /// if it is not determined.
    pub fn covariance(&self) -> Result<Vec<Vec<F>>, Error> {
        Ok(self.analysis.covariance()?.into_iter().map(converted).collect())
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
    /// Those of [`standard_errors`](Self::standard_errors), if the search finds a lower minimum, and if no converged
    /// fit of the other parameters confirms an end.
    pub fn interval(&self, index: usize, level: F) -> Result<(F, F), Error> {
        let (lower, upper) =
            self.analysis.interval(index, to_f64(fraction("the level", level)?))?;
        Ok((float(lower), float(upper)))
    }

    /// Each value of a `function` of the parameters, with its standard error.
    ///
    /// The error follows from the covariance, to first order. It is ∞ for a value that the data does
    /// not determine, and takes a parameter that a bound holds as fixed. An error under the value's own rounding can be 0. The function returns a [`Vector`], or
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
    /// Those of [`standard_errors`](Self::standard_errors) and of the function, if that is not
    /// finite at the best point or beside it, and if steps of two lengths do not agree on an error within 3 %.
    pub fn propagate<T, Kind>(
        &self,
        mut function: impl FnMut(&P) -> T,
    ) -> Result<Vec<(F, F)>, Error>
    where
        T: VectorValue<F, Kind>,
    {
        let values =
            &mut on_slices(self.start.clone(), |x| Ok(widened(&function(x).into_vector()?)));
        let errors = band::propagate(&self.analysis.fitted, self.analysis.measured()?, values)?;
        Ok(errors.into_iter().map(|(value, error)| (float(value), float(error))).collect())
    }

    /// The names, values, errors and correlations, free of the closures. If the standard errors fail,
    /// it says why.
    ///
    /// # Errors
    ///
    /// Only the closures' own.
    pub fn summary(&self) -> Result<Summary<F>, Error> {
        Ok(self.analysis.summary(self.headline())?.converted())
    }
}

impl<P: Vector<F>, F: ArgminFloat> fmt::Display for Minimum<'_, P, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.analysis.print(f, self.headline(), &in_f64(&self.param))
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
