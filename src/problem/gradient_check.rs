use crate::Vector;
use crate::base::check::to_f64;
use crate::base::check::{float, invalid, same_length, start_cost, violated};
use crate::base::noise::{self, Precision};
use crate::base::vector::{in_f64, on_slices, pairs};
use crate::differences::{Differences, scalar};
use crate::evaluator::Terms;
use crate::prox::{NoPenalty, Separable, Term};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient};
use finitediff::vec::{central_diff, forward_diff};
use std::fmt;

/// The steps of the further estimates, over the first one's. They are uneven, so that errors do not
/// repeat, and under 2, so that they stay within any bounds.
const STRETCHES: [f64; 2] = [0.29, 1.9];
/// How many times the estimate's own error a gradient may be off.
const LENIENCE: f64 = 10.0;

/// The entry of a gradient that agrees least with finite differences.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct GradientCheck<F> {
    /// Its index, from 0.
    pub index: usize,
    /// What the problem's gradient has there.
    pub given: F,
    /// What finite differences give.
    pub estimated: F,
    /// How far the two may differ, given the error of the estimate.
    pub tolerance: F,
}

impl<F: ArgminFloat> fmt::Display for GradientCheck<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { index, given, estimated, tolerance } = self;
        write!(
            f,
            "entry {index} of the gradient is {given:?}, and finite differences give \
             {estimated:?}, give or take {:.1e}",
            tolerance.to_f64().unwrap_or(f64::NAN)
        )
    }
}

/// Compares the gradient at `param` with finite differences, and returns the entry that agrees least.
///
/// The estimate is that of [`FiniteDiff`](super::FiniteDiff), so the variables may be in any units. Two
/// more from the crate `finitediff` show how far it can be trusted, for about six costs an entry in all.
/// Choose an unremarkable point, since at 0 or at an optimum many a wrong term vanishes.
///
/// ```
/// use argmin_abls::problem::{check_gradient, from_closures};
///
/// let cost = |x: &Vec<f64>| Ok(x[0] * x[0] + x[1] * x[1]);
/// let lacks_a_factor = from_closures(cost, |x| Ok(vec![2.0 * x[0], x[1]]));
/// let error = check_gradient(&lacks_a_factor, &vec![0.3, 0.7]).unwrap_err();
/// assert!(error.to_string().contains("entry 1 of the gradient is 0.7"));
/// ```
///
/// # Errors
///
/// If that entry is off by more than its tolerance; the message names it. Also if the gradient has
/// another length than `param`, or the problem fails.
pub fn check_gradient<O, P, F>(problem: &O, param: &P) -> Result<GradientCheck<F>, Error>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>,
    P: Vector<F>,
    F: ArgminFloat,
{
    check_gradient_within(problem, param, &NoPenalty)
}

/// [`check_gradient`] for a cost that must not be evaluated outside `bounds`. An entry that they fix is
/// not checked.
pub fn check_gradient_within<O, P, F>(
    problem: &O,
    param: &P,
    bounds: &impl Separable<F>,
) -> Result<GradientCheck<F>, Error>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>,
    P: Vector<F>,
    F: ArgminFloat,
{
    let is_outside = |(index, &x): (usize, &F)| !is_within(&bounds.term(index), x);
    if let Some(index) = param.entries().enumerate().position(is_outside) {
        return Err(invalid(format!("entry {index} of the point lies outside its bounds")));
    }
    let cost = start_cost(problem.cost(param)?)?;
    let gradient = problem.gradient(param)?;
    same_length(param, &gradient)?;
    let mut differences = Differences::new(Precision::of::<F>());
    let function = &mut on_slices(param.clone(), |x| Ok(scalar(to_f64(problem.cost(x)?))));
    let columns =
        differences.columns(&in_f64(param), &scalar(to_f64(cost)), &Terms(bounds), function)?;
    let cost_noise = noise::rounding(cost).max(float(differences.noise()));

    let mut checks = Vec::new();
    for (index, ((x, given), column)) in pairs(param, &gradient).zip(columns).enumerate() {
        let term = bounds.term(index);
        if term.lower == term.upper {
            checks.push(GradientCheck { index, given, estimated: given, tolerance: F::zero() });
            continue;
        }
        let cost_at = |value: F| {
            let mut point = param.clone();
            *point.entries_mut().nth(index)? = value;
            is_within(&term, value).then(|| problem.cost(&point).ok())?
        };
        let estimated = float::<F>(column.slopes[0]);
        let step = float::<F>(column.step);
        let others = STRETCHES.map(|stretch| plain_difference(x, step * float(stretch), &cost_at));
        let spread =
            others.into_iter().map(|other| (other - estimated).abs()).fold(F::zero(), F::max);
        let rounding = cost_noise / step + F::epsilon().sqrt() * estimated.abs();
        let tolerance = float::<F>(LENIENCE) * (spread + rounding);
        checks.push(GradientCheck { index, given, estimated, tolerance });
    }
    let miss = |check: &GradientCheck<F>| {
        let miss =
            (check.given - check.estimated).abs() / check.tolerance.max(F::min_positive_value());
        if miss.is_nan() { F::infinity() } else { miss }
    };
    match checks
        .into_iter()
        .reduce(|worst, next| if miss(&next) > miss(&worst) { next } else { worst })
    {
        Some(worst) if miss(&worst) <= F::one() => Ok(worst),
        Some(worst) => Err(violated(format!("the gradient is wrong: {worst}"))),
        None => Err(violated("the parameter vector has no entries")),
    }
}

fn is_within<F: ArgminFloat>(term: &Term<F>, x: F) -> bool {
    !(x < term.lower || x > term.upper)
}

/// The slope at `x` with this `step`: central, or else to a side that has costs. It is NaN if none has.
fn plain_difference<F: ArgminFloat>(x: F, step: F, cost_at: &impl Fn(F) -> Option<F>) -> F {
    // finitediff's own steps are ε^⅓ and √ε, so it is given the offset in a unit that suits `step`.
    let step = (x + step) - x;
    let along =
        |unit: F| move |offset: &Vec<F>| Ok(cost_at(x + offset[0] * unit).unwrap_or(F::nan()));
    let origin = vec![F::zero()];
    let per_unit = |slopes: Result<Vec<F>, Error>, unit: F| {
        slopes.ok().map(|slopes| slopes[0] / unit).filter(|slope| slope.is_finite())
    };
    let central = |unit: F| per_unit(central_diff(&along(unit))(&origin), unit);
    let forward = |unit: F| per_unit(forward_diff(&along(unit))(&origin), unit);
    central(step / F::epsilon().cbrt())
        .or_else(|| forward(step / F::epsilon().sqrt()))
        .or_else(|| forward(-step / F::epsilon().sqrt()))
        .unwrap_or(F::nan())
}
