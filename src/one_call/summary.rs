//! A fit's results, free of its closures.

use crate::base::check::{float, to_f64};
use crate::{Ending, Uncertainty};
use argmin::core::ArgminFloat;
use std::fmt;

/// A report lists a correlation if its size is at least this.
const LEAST_CORRELATION: f64 = 0.1;
/// A report lists no more than so many correlations.
const MOST_CORRELATIONS: usize = 20;

/// All that a fit has found, from [`Minimum::summary`](super::Minimum::summary).
///
/// It owns its contents, so it can be kept, sent to another thread and stored. It prints as a report:
///
/// ```text
/// converged: the gain that is left is negligible
/// cost 0.00816354, iterations 8, calls 30
/// degrees of freedom 3, reduced χ² 0.00272118
///
/// parameter   value  standard error
/// height      5.079           0.049  (0.97 %)
/// rate       0.5049          0.0096  (1.9 %)
///
/// correlations
/// height  rate    +0.532
/// ```
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Summary<F = f64> {
    /// The parameters' names, or `x0`, `x1` and so on if none were given.
    pub names: Vec<String>,
    /// The parameters' best values.
    pub values: Vec<F>,
    /// The parameters' standard errors, or the reason why the fit has none.
    pub errors: Result<Vec<Uncertainty<F>>, String>,
    /// The correlations by rows, or no rows for a fit of over 1,000 parameters. An entry is `None`
    /// unless both parameters have a standard error.
    pub correlations: Vec<Vec<Option<F>>>,
    /// The cost. For least squares that is Σrᵢ², or the sum of the loss.
    pub cost: F,
    /// For least squares, the residuals less the parameters that they determine. Where the errors have
    /// failed, every parameter that lies on no bound counts.
    pub degrees_of_freedom: Option<usize>,
    /// The cost over the degrees of freedom, if there are any.
    pub reduced_chi_squared: Option<F>,
    /// Why the run ended.
    pub ending: Ending,
    /// The solver's iterations.
    pub iterations: u64,
    /// The run's calls of all closures.
    pub evaluations: u64,
}

/// `value` to so many significant `digits`, with an exponent only if it is very small or large.
fn number(value: f64, digits: i32) -> String {
    let power = if value == 0.0 { 0 } else { value.abs().log10().floor() as i32 };
    match power {
        -4..=6 => format!("{value:.*}", (digits - 1 - power).max(0) as usize),
        _ => format!("{value:.*e}", (digits - 1).max(0) as usize),
    }
}

/// A value down to the second digit of its error, then that error, and then their ratio.
fn cells(value: f64, uncertainty: Option<Uncertainty<f64>>) -> [String; 3] {
    const USUAL_DIGITS: i32 = 7;
    match uncertainty {
        Some(Uncertainty::StandardError(error)) if error > 0.0 => {
            let power = |number: f64| number.abs().log10().floor();
            let digits = (power(value) - power(error) + 2.0).clamp(2.0, 17.0) as i32;
            let percent = 100.0 * error / value.abs();
            let share =
                if percent < 1e3 { format!("({} %)", number(percent, 2)) } else { String::new() };
            [number(value, digits), number(error, 2), share]
        }
        Some(other) => [number(value, USUAL_DIGITS), other.to_string(), String::new()],
        None => [number(value, USUAL_DIGITS), String::new(), String::new()],
    }
}

impl<F: ArgminFloat> Summary<F> {
    /// The same in another float type.
    pub(super) fn converted<G: ArgminFloat>(self) -> Summary<G> {
        let number = |own: F| float(to_f64(own));
        let row = |row: Vec<Option<F>>| row.into_iter().map(|entry| entry.map(number)).collect();
        Summary {
            names: self.names,
            values: self.values.into_iter().map(number).collect(),
            errors: self.errors.map(|all| all.into_iter().map(|own| own.map(number)).collect()),
            correlations: self.correlations.into_iter().map(row).collect(),
            cost: number(self.cost),
            degrees_of_freedom: self.degrees_of_freedom,
            reduced_chi_squared: self.reduced_chi_squared.map(number),
            ending: self.ending,
            iterations: self.iterations,
            evaluations: self.evaluations,
        }
    }
}

impl<F: ArgminFloat> fmt::Display for Summary<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.clone().converted::<f64>().write(f)
    }
}

impl Summary<f64> {
    fn write_parameters(&self, f: &mut fmt::Formatter<'_>, width: usize) -> fmt::Result {
        let row = |(at, &value): (usize, &f64)| {
            let uncertainty = self.errors.as_ref().ok().and_then(|errors| errors.get(at));
            cells(value, uncertainty.copied())
        };
        let header = ["value", if self.errors.is_ok() { "standard error" } else { "" }, ""]
            .map(String::from);
        let rows =
            Vec::from_iter([header].into_iter().chain(self.values.iter().enumerate().map(row)));
        let [values, errors] =
            [0, 1].map(|at| rows.iter().map(|row| row[at].len()).max().unwrap_or(0));
        let names = ["parameter"].into_iter().chain(self.names.iter().map(String::as_str));
        for (name, [value, error, share]) in names.zip(rows) {
            let line = format!("{name:width$}  {value:>values$}  {error:>errors$}  {share}");
            write!(f, "\n{}", line.trim_end())?;
        }
        Ok(())
    }

    /// The largest first.
    fn write_correlations(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut pairs = Vec::new();
        for (at, (name, row)) in self.names.iter().zip(&self.correlations).enumerate() {
            let later = self.names.iter().zip(row).skip(at + 1);
            pairs.extend(later.filter_map(|(other, entry)| Some(((*entry)?, name, other))));
        }
        pairs.retain(|(correlation, ..)| correlation.abs() >= LEAST_CORRELATION);
        pairs.sort_by(|a, b| b.0.abs().total_cmp(&a.0.abs()));
        if !pairs.is_empty() {
            write!(f, "\n\ncorrelations")?;
        }
        let width = self.names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
        for (correlation, name, other) in pairs.iter().take(MOST_CORRELATIONS) {
            write!(f, "\n{name:width$}  {other:width$}  {correlation:+.3}")?;
        }
        match pairs.len().saturating_sub(MOST_CORRELATIONS) {
            0 => Ok(()),
            rest => write!(f, "\nand {rest} more over {LEAST_CORRELATION}"),
        }
    }

    fn write(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { ending, iterations, evaluations, .. } = self;
        let figure = |value: f64| number(value, 6);
        writeln!(f, "{ending}")?;
        writeln!(f, "cost {}, iterations {iterations}, calls {evaluations}", figure(self.cost))?;
        if let Some(degrees) = self.degrees_of_freedom {
            let reduced =
                self.reduced_chi_squared.map(|reduced| format!(", reduced χ² {}", figure(reduced)));
            writeln!(f, "degrees of freedom {degrees}{}", reduced.unwrap_or_default())?;
        }
        let width =
            self.names.iter().map(|name| name.chars().count()).fold("parameter".len(), usize::max);
        self.write_parameters(f, width)?;
        match &self.errors {
            Ok(_) => self.write_correlations(f),
            Err(reason) => write!(f, "\n\n{reason}"),
        }
    }
}
