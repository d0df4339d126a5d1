//! A finished run, and all that can be asked of it. [`Minimum`](super::Minimum) shows it in the user's types.

use super::Summary;
use super::allowance::Allowance;
use super::covariance::{self, Covariance};
use super::fitted::{Closures, Fitted};
use super::options::no_such_parameter;
use super::profile::Profile;
use super::run::{ClosureError, End, Settings};
use crate::base::check::{invalid, violated};
use crate::base::memory;
use crate::curvature::FEW_VARIABLES;
use crate::evaluator::Budget;
use crate::prox::Separable;
use crate::{Ending, Stall};
use argmin::core::{ArgminError, Error};
use distrs::{Normal, StudentsT};
use std::cell::{Cell, OnceCell};
use std::fmt;
use std::rc::Rc;

/// A summary has the correlations of up to so many parameters, since they take n² numbers.
const MOST_CORRELATED: usize = 1000;
const TOO_FEW_CALLS: &str = "`max_evaluations` leaves too few calls for the standard errors; \
                             `standard_errors` measures them with no limit";

pub(super) struct Analysis<'a> {
    pub end: End,
    pub fitted: Fitted<'a>,
    names: Option<Vec<String>>,
    allowance: Rc<Allowance>,
    /// What the run and the printing have left of `max_evaluations`.
    budget: Cell<Budget>,
    /// The covariance, which is measured on the first request. A refusal is kept as its text.
    covariance: OnceCell<Result<Covariance, String>>,
}

/// What a report says of the run. It comes from the result's public fields.
#[derive(Clone, Copy)]
pub(super) struct Headline {
    pub cost: f64,
    pub ending: Ending,
    pub iterations: u64,
    pub evaluations: u64,
}

impl<'a> Analysis<'a> {
    pub fn run(
        closures: Box<dyn Closures + 'a>,
        start: Vec<f64>,
        names: Option<Vec<String>>,
        settings: Settings,
        allowance: Rc<Allowance>,
    ) -> Result<Self, Error> {
        let count = start.len();
        if count == 0 {
            return Err(invalid("the starting point has no entries"));
        } else if let Some(names) = names.as_ref().filter(|names| names.len() != count) {
            return Err(invalid(format!("there are {} names for {count} parameters", names.len())));
        }
        let (bounds, precision) = (settings.bounds.clone(), settings.precision);
        let end = closures.solve(start, settings)?;
        let fitted = Fitted { closures, best: end.best.clone(), bounds, precision };
        Ok(Self {
            budget: Cell::new(end.budget),
            end,
            fitted,
            names,
            allowance,
            covariance: OnceCell::new(),
        })
    }

    pub fn covariance(&self) -> Result<Vec<Vec<f64>>, Error> {
        let count = self.count();
        memory::check((count as f64).powi(2)).map_err(|lack| {
            violated(format!(
                "the covariance of {count} parameters {lack}; `standard_errors` and `propagate` need none"
            ))
        })?;
        let covariance = self.measured()?;
        Ok((0..count).map(|index| covariance.row(index)).collect())
    }

    pub fn interval(&self, index: usize, level: f64) -> Result<(f64, f64), Error> {
        let count = self.count();
        if index >= count {
            return Err(no_such_parameter(index, count));
        }
        let share_below = 0.5 + 0.5 * level;
        let covariance = self.measured()?;
        let quantile = match covariance.degrees_of_freedom.filter(|_| covariance.is_estimated) {
            Some(degrees) => StudentsT::ppf(share_below, degrees as f64),
            None => Normal::ppf(share_below, 0.0, 1.0),
        };
        let profile = |side| Profile { fitted: &self.fitted, covariance, index, quantile, side };
        let end = |side| profile(side).end().map_err(ClosureError::unmarked);
        Ok((end(-1.0)?, end(1.0)?))
    }

    pub fn summary(&self, headline: Headline) -> Result<Summary<f64>, Error> {
        let Headline { cost, ending, iterations, evaluations } = headline;
        let covariance = self.measured_or_refused()?;
        let degrees_of_freedom = match covariance {
            Ok(covariance) => covariance.degrees_of_freedom,
            Err(_) => self.fitted.degrees_of_freedom().map_err(ClosureError::unmarked)?,
        };
        let listed = if self.count() <= MOST_CORRELATED { self.count() } else { 0 };
        let correlations = |index| match covariance {
            Ok(covariance) => {
                let row = covariance.correlations(index).into_iter();
                row.map(|entry| entry.is_finite().then_some(entry)).collect()
            }
            Err(_) => vec![None; listed],
        };
        let reduced = |degrees: usize| cost / (degrees as f64);
        let values = self.fitted.best.x.clone();
        let numbered = || (0..values.len()).map(|index| format!("x{index}")).collect();
        Ok(Summary {
            names: self.names.clone().unwrap_or_else(numbered),
            values,
            errors: covariance.as_ref().map(|own| own.uncertainties.clone()).map_err(String::clone),
            correlations: (0..listed).map(correlations).collect(),
            cost,
            degrees_of_freedom,
            reduced_chi_squared: degrees_of_freedom.filter(|&degrees| degrees > 0).map(reduced),
            ending,
            iterations,
            evaluations,
        })
    }

    fn count(&self) -> usize {
        self.fitted.best.x.len()
    }

    pub fn measured(&self) -> Result<&Covariance, Error> {
        self.measured_or_refused()?.as_ref().map_err(violated)
    }

    /// The outer error is one of the closures' own, which is not kept since it may not come again.
    fn measured_or_refused(&self) -> Result<&Result<Covariance, String>, Error> {
        if let Some(known) = self.covariance.get() {
            return Ok(known);
        }
        let measured = self.measure()?;
        Ok(self.covariance.get_or_init(|| measured))
    }

    fn measure(&self) -> Result<Result<Covariance, String>, Error> {
        let measured = match self.end.ending {
            ending if has_levelled_off(ending) => covariance::measure(&self.fitted),
            ending => Err(violated(format!(
                "standard errors need a smooth minimum that noise does not hide, and the run has ended otherwise: {ending}"
            ))),
        };
        match measured.map_err(Error::downcast) {
            Ok(covariance) => Ok(Ok(covariance)),
            Err(Ok(ArgminError::ConditionViolated { text })) => Ok(Err(text)),
            Err(Ok(other)) => Err(other.into()),
            Err(Err(other)) => Err(ClosureError::unmarked(other)),
        }
    }

    /// Measures the covariance within what is left of `max_evaluations`, and says whether that was enough.
    fn measure_within_budget(&self) -> bool {
        let Some(measured) = self.allowance.within(&self.budget, || self.measure()) else {
            return false;
        };
        // The table goes without the errors if a closure fails.
        if let Ok(measured) = measured {
            self.covariance.get_or_init(|| measured);
        }
        true
    }

    /// Prints a table of the `values`.
    pub fn print(
        &self,
        f: &mut fmt::Formatter<'_>,
        headline: Headline,
        values: &[f64],
    ) -> fmt::Result {
        let Headline { cost, ending, iterations, evaluations: calls } = headline;
        let number = |value: f64| format!("{:.11e}", value);
        writeln!(f, "{ending}")?;
        writeln!(f, "cost {}, iterations {iterations}, calls {calls}", number(cost))?;

        let is_cheap = values.len() <= FEW_VARIABLES && has_levelled_off(ending);
        let is_short = is_cheap && self.covariance.get().is_none() && !self.measure_within_budget();
        let measured = self.covariance.get();
        let errors = measured.and_then(|measured| Some(&measured.as_ref().ok()?.uncertainties));
        let names = self.names.iter().flatten();
        let width = names.map(|name| name.chars().count()).fold("parameter".len(), usize::max);
        write!(f, "{:>width$}  {:>19}", "parameter", "value")?;
        if errors.is_some() {
            write!(f, "  standard error")?;
        }
        for (index, &value) in values.iter().enumerate() {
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
            None if is_short => write!(f, "\n{TOO_FEW_CALLS}"),
            _ => Ok(()),
        }
    }
}

/// Whether a run has ended where the cost is as low as it gets nearby, at a minimum or on an asymptote.
fn has_levelled_off(ending: Ending) -> bool {
    matches!(ending, Ending::Converged(_) | Ending::Stalled(Stall::Noise | Stall::Asymptote))
}
