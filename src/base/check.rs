//! Errors, and the range checks behind every builder.

use super::last_error;
use crate::Vector;
use argmin::argmin_error;
use argmin::core::{ArgminError, ArgminFloat, Error};

/// A constant in the working precision.
#[inline]
pub(crate) fn float<F: ArgminFloat>(value: f64) -> F {
    F::from_f64(value).unwrap_or_else(F::nan)
}

/// A number of the working precision in f64.
#[inline]
pub(crate) fn to_f64<F: ArgminFloat>(value: F) -> f64 {
    value.to_f64().unwrap_or(f64::NAN)
}

pub(crate) fn invalid(text: impl Into<String>) -> Error {
    argmin_error!(InvalidParameter, text.into())
}

pub(crate) fn violated(text: impl Into<String>) -> Error {
    argmin_error!(ConditionViolated, text.into())
}

/// An error that ends a run.
pub(crate) fn failed(text: &str) -> Error {
    violated(last_error::appended_to(text))
}

pub(crate) fn missing_param() -> Error {
    argmin_error!(
        NotInitialized,
        "no initial parameter vector; set one with `Executor::configure` and `param`"
    )
}

/// Passes `value` if it is finite and `inside` the range that `range` spells out.
pub(crate) fn within<F: ArgminFloat>(
    name: &str,
    value: F,
    range: &str,
    inside: bool,
) -> Result<F, Error> {
    if inside && value.is_finite() {
        Ok(value)
    } else {
        Err(invalid(format!("{name} must be in {range}, but is {value:?}")))
    }
}

pub(crate) fn fraction<F: ArgminFloat>(name: &str, value: F) -> Result<F, Error> {
    within(name, value, "(0, 1)", value > F::zero() && value < F::one())
}

pub(crate) fn positive<F: ArgminFloat>(name: &str, value: F) -> Result<F, Error> {
    within(name, value, "(0, inf)", value > F::zero())
}

pub(crate) fn non_negative<F: ArgminFloat>(name: &str, value: F) -> Result<F, Error> {
    within(name, value, "[0, inf)", value >= F::zero())
}

pub(crate) fn at_least_one(name: &str, value: usize) -> Result<usize, Error> {
    match value {
        0 => Err(invalid(format!("{name} must be at least 1, but is 0"))),
        _ => Ok(value),
    }
}

/// Passes the cost at the point that a search starts from.
pub(crate) fn start_cost<F: ArgminFloat>(cost: F) -> Result<F, Error> {
    if cost.is_finite() {
        return Ok(cost);
    }
    // No run has begun yet, so any error but the one behind this very cost is an earlier run's.
    if !(cost == F::infinity() && last_error::is_latest()) {
        last_error::forget();
    }
    Err(failed(&format!("the cost at the starting point is not finite: {cost}")))
}

const NO_GRADIENT: &str = "the gradient at the start of a step is not finite";

pub(crate) fn no_gradient() -> Error {
    violated(NO_GRADIENT)
}

pub(crate) fn is_no_gradient(error: &Error) -> bool {
    matches!(error.downcast_ref(), Some(ArgminError::ConditionViolated { text }) if text == NO_GRADIENT)
}

/// Passes the squared norm of the gradient at the point that a search starts from.
pub(crate) fn start_gradient<F: ArgminFloat>(norm_squared: F) -> Result<F, Error> {
    if norm_squared.is_finite() {
        Ok(norm_squared)
    } else {
        Err(violated(format!(
            "the gradient at the start of a step is not finite, or too large to square: \
             its squared norm is {norm_squared}"
        )))
    }
}

pub(crate) fn same_length<P: Vector<F>, F: 'static>(param: &P, gradient: &P) -> Result<(), Error> {
    check_slopes(gradient.entries().count(), param.entries().count())
}

/// Refuses a gradient whose `slopes` are not one for each of so many `entries`.
pub(crate) fn check_slopes(slopes: usize, entries: usize) -> Result<(), Error> {
    if slopes == entries {
        return Ok(());
    }
    Err(invalid(format!(
        "the gradient has {slopes} entries, but the parameter vector has {entries}"
    )))
}

/// Refuses a Jacobian whose `rows` are not one for each of so many `residuals`.
pub(crate) fn check_rows(rows: usize, residuals: usize) -> Result<(), Error> {
    if rows == residuals {
        return Ok(());
    }
    Err(invalid(format!(
        "the Jacobian has {rows} rows, but there are {residuals} residuals; it needs a row for each residual"
    )))
}

/// Passes one target for each of so many `rows`, if all of them are `allowed`.
#[cfg(feature = "linear")]
pub(crate) fn targets(targets: &[f64], rows: usize, allowed: fn(f64) -> bool) -> Result<(), Error> {
    if targets.len() != rows {
        return Err(invalid(format!("{rows} rows but {} targets", targets.len())));
    }
    match targets.iter().position(|&target| !allowed(target)) {
        Some(row) => Err(invalid(format!("the target of row {row} is {}", targets[row]))),
        None => Ok(()),
    }
}
