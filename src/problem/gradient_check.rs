use super::differences::slopes;
use crate::Vector;
use crate::check::{float, same_length, start_cost, violated};
use crate::prox::NoPenalty;
use crate::search::noise;
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient};
use std::fmt;

/// The three step lengths, over the usual one. Their ratios are uneven, so that errors do not repeat.
const STRETCHES: [f64; 3] = [0.37, 1.0, 2.9];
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
/// It takes six costs for each entry: three step lengths show how far the estimate can be trusted.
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
    let (cost, gradient) = (start_cost(problem.cost(param)?)?, problem.gradient(param)?);
    same_length(param, &gradient)?;
    let [short, usual, long] = STRETCHES.map(|by| slopes(problem, param, &NoPenalty, float(by)));
    let estimates = usual?.into_iter().zip(short?.into_iter().zip(long?));

    let checks = gradient.entries().zip(estimates).enumerate().map(|(index, entry)| {
        let (&given, ((estimated, step), (short, long))) = entry;
        let spread = (short.0 - estimated).abs().max((long.0 - estimated).abs());
        let rounding = noise::rounding(cost) / step + F::epsilon().sqrt() * estimated.abs();
        GradientCheck {
            index,
            given,
            estimated,
            tolerance: float::<F>(LENIENCE) * (spread + rounding),
        }
    });
    let miss = |check: &GradientCheck<F>| {
        let miss =
            (check.given - check.estimated).abs() / check.tolerance.max(F::min_positive_value());
        if miss.is_nan() { F::infinity() } else { miss }
    };
    match checks.reduce(|worst, next| if miss(&next) > miss(&worst) { next } else { worst }) {
        Some(worst) if miss(&worst) <= F::one() => Ok(worst),
        Some(worst) => Err(violated(format!("the gradient is wrong: {worst}"))),
        None => Err(violated("the parameter vector has no entries")),
    }
}
