//! The gradient at the state's point, and what is done if it is not finite or underflows.

use super::{Objective, SolverState};
use crate::Vector;
use crate::base::check::{self, float, missing_param, violated};
use crate::base::noise::Precision;
use crate::base::vector::{dot, is_finite, largest_entry, zip_with};
use crate::prox::{Penalty, Separable};
use argmin::core::{ArgminFloat, Error};

/// How often a move is halved in search of a finite gradient.
const MAX_RETREATS: usize = 30;

pub(crate) struct UsableGradient<P, F> {
    pub gradient: P,
    /// The share of the last move that was kept.
    pub kept: F,
}

/// The gradient at the state's point, whose squared norm is finite.
///
/// An infinite slope that presses a variable against its bound, as that of √x at 0, is harmless. If
/// the gradient is not finite otherwise, the state goes back towards its previous point.
pub(crate) fn usable_gradient<P: Vector<F>, F: ArgminFloat>(
    objective: &mut Objective<P, F>,
    state: &mut SolverState<P, F>,
    penalty: &dyn Penalty<P, F>,
    terms: Option<&dyn Separable<F>>,
) -> Result<UsableGradient<P, F>, Error> {
    gradient_that(|gradient| dot(gradient, gradient).is_finite(), objective, state, penalty, terms)
}

/// As [`usable_gradient`], for a solver that never squares the gradient, and so takes any that is finite.
pub(crate) fn finite_gradient<P: Vector<F>, F: ArgminFloat>(
    objective: &mut Objective<P, F>,
    state: &mut SolverState<P, F>,
    penalty: &dyn Penalty<P, F>,
    terms: Option<&dyn Separable<F>>,
) -> Result<UsableGradient<P, F>, Error> {
    gradient_that(is_finite, objective, state, penalty, terms)
}

fn refusal<F: ArgminFloat>(gradient: &impl Vector<F>) -> Error {
    if is_finite(gradient) {
        violated(
            "the gradient at the start of a step is too large to square; rescale the variables",
        )
    } else {
        check::no_gradient()
    }
}

fn gradient_that<P: Vector<F>, F: ArgminFloat>(
    accepts: fn(&P) -> bool,
    objective: &mut Objective<P, F>,
    state: &mut SolverState<P, F>,
    penalty: &dyn Penalty<P, F>,
    terms: Option<&dyn Separable<F>>,
) -> Result<UsableGradient<P, F>, Error> {
    let mut kept = F::one();
    let mut retreats = 0;
    loop {
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let mut gradient = objective.gradient(x)?;
        check::same_length(x, &gradient)?;
        let mut is_usable = accepts(&gradient);
        if let Some(terms) = terms.filter(|_| !is_usable) {
            drop_infinite_slopes(x, &mut gradient, terms);
            is_usable = accepts(&gradient);
        }
        let previous = match &state.prev_param {
            _ if is_usable => return Ok(UsableGradient { gradient, kept }),
            Some(previous) if retreats < MAX_RETREATS && state.iter > 0 => previous,
            _ => return Err(refusal(&gradient)),
        };
        let half = float::<F>(0.5);
        let point = zip_with(previous, x, |from, to| from + half * (to - from));
        let cost = objective.cost(&point, penalty)? + penalty.value(&point);
        if !cost.is_finite() {
            return Err(refusal(&gradient));
        }
        state.param = Some(point);
        state.cost = cost;
        kept = kept * half;
        retreats += 1;
    }
}

/// Sets to 0 each infinite slope that a bound holds.
pub(crate) fn drop_infinite_slopes<P: Vector<F>, F: ArgminFloat>(
    x: &P,
    gradient: &mut P,
    terms: &dyn Separable<F>,
) {
    for (at, (slope, &x)) in gradient.entries_mut().zip(x.entries()).enumerate() {
        let term = terms.term(at);
        let bound = if *slope > F::zero() { term.lower } else { term.upper };
        if slope.is_infinite() && x == bound {
            *slope = F::zero();
        }
    }
}

/// Refuses a gradient whose square underflows, unless it has fallen to that from a `cost` of a
/// workable size.
pub(crate) fn check_scale<P: Vector<F>, F: ArgminFloat>(
    x: &P,
    gradient: &P,
    cost: F,
) -> Result<(), Error> {
    let root = F::min_positive_value().sqrt();
    let is_tiny = |value: F| value.abs() * float(Precision::of::<F>().two_thirds()) < root;
    if !is_tiny(cost) {
        return Ok(());
    }
    let slope = largest_entry(gradient);
    let size = largest_entry(x);
    // A tiny x explains a tiny cost and gradient: it has converged to an optimum at 0.
    if F::zero() < slope && slope < root && !(size > F::zero() && is_tiny(size)) {
        return Err(violated(format!(
            "the cost's scale is too small: its gradient, of about {slope:?}, underflows when \
             squared; multiply the cost by a constant"
        )));
    }
    Ok(())
}
