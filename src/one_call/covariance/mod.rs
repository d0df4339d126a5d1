//! The covariance of the parameters at a minimum, which is confirmed or else refused.
//!
//! These costs have a unit: a move of one standard error raises a likelihood by ½, and changes the
//! residuals by s in norm. The curvature is measured over a share of such moves, twice, and the errors
//! must agree. For least squares, two Jacobians mostly do that (`axes`). Otherwise the directions are
//! turned until they are conjugate (`rung`), over ever larger shares (`ladder`). Where no two
//! measurements agree, the parameters may be shown to be undetermined, by a far point that fits as well
//! (`valley`). Anything else is an error.
//!
//! Start reading at [`measure`].

mod axes;
mod ladder;
mod rung;
mod valley;

use super::fitted::Fitted;
use super::local::Local;
use crate::base::check::{to_f64, violated};
use argmin::core::{ArgminFloat, Error};
use nalgebra::DVector;
use std::fmt;
pub(super) use valley::FarPoint;

/// The point is no minimum if a Newton step is over this many standard errors long.
const OFF_MINIMUM: f64 = 0.5;
/// A step's effect is its sᵀHs. The shortest steps are a ten-thousandth of a standard error.
const FIRST_EFFECT: f64 = 1e-8;
/// Every step's effect is at least this many times the noise that is known.
const OVER_NOISE: f64 = 300.0;
/// Errors that agree within this share need no further measurement, since chance would hardly do that.
pub(super) const CLOSE: f64 = 5e-4;
/// Errors that differ by more than this share are not confirmed.
pub(super) const AGREEMENT: f64 = 0.03;
/// Errors that differ by this share may belong to a flat direction.
const SUSPICIOUS: f64 = 0.3;
/// A parameter has left its bound if it has moved by so many steps of a difference.
const CLEAR_STEPS: f64 = 100.0;
/// A sparse fit may have so many flat directions, since each takes refits and a copy of the point.
const MOST_SPARSE_VALLEYS: usize = 30;

/// How well the data determines one parameter.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub enum Uncertainty<F> {
    /// The square root of its variance.
    StandardError(F),
    /// It lies on a bound, or equal bounds fix it. An error to both sides has no meaning there.
    OnBound,
    /// It can change, alone or with others, at no cost.
    Undetermined,
}

impl<F> Uncertainty<F> {
    pub(super) fn map<G>(self, convert: impl FnOnce(F) -> G) -> Uncertainty<G> {
        match self {
            Self::StandardError(error) => Uncertainty::StandardError(convert(error)),
            Self::OnBound => Uncertainty::OnBound,
            Self::Undetermined => Uncertainty::Undetermined,
        }
    }
}

impl<F: ArgminFloat> fmt::Display for Uncertainty<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::StandardError(error) => f.pad(&format!("{:.4e}", to_f64(*error))),
            Self::OnBound => f.pad("on a bound"),
            Self::Undetermined => f.pad("not determined"),
        }
    }
}

/// H⁻¹ in the parameters that were measured. A `place` counts among those.
pub(super) trait InverseCurvature {
    /// The roots of its diagonal.
    fn errors(&self) -> DVector<f64>;

    /// The correlation of each measured parameter with the one at `place`.
    fn correlations(&self, place: usize) -> DVector<f64>;

    /// √(gᵀH⁻¹g), for the cost's gradient g.
    fn newton_step_length(&self) -> f64;

    /// There are as many steps as parameters, over each of which the model is smooth. This sums some, with their `weights`.
    fn steps(&self, weights: &[(usize, f64)]) -> DVector<f64>;

    /// The √(sᵀHs) of each such step, roughly.
    fn step_length(&self) -> f64;

    /// The error of a quantity that has these `changes`, one over each of the [`steps`](Self::steps).
    fn error_of(&self, changes: DVector<f64>) -> f64;
}

enum Outcome {
    Confirmed(Box<dyn InverseCurvature>),
    Flat(FarPoint),
}

/// Why no measurement was confirmed.
enum Doubt {
    /// The two that agreed best differed by this share.
    Disagreement(f64),
    NoCurvature,
    /// The Jacobian's least singular value is lost in noise, or in the rounding of a sparse JᵀJ.
    Weak,
    Outside,
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Disagreement(share) => write!(
                f,
                "noise in the model hides its curvature, or the minimum is far from a parabola: \
                 measurements over steps of different lengths differ by {:.0} % or more",
                100.0 * share.min(1.0)
            ),
            Self::NoCurvature => f.write_str(
                "noise in the model hides its curvature in some direction, or the minimum is no parabola",
            ),
            Self::Weak => f.write_str(
                "some parameters are so strongly correlated that noise or rounding hides their errors; \
                 centre the variables that they multiply, or fix one of them",
            ),
            Self::Outside => f.write_str(
                "the model is not finite beside the best point, or the floats there are too coarse",
            ),
        }
    }
}

/// How far each of some errors is from its counterpart, as a share. That is ∞ if either is NaN.
fn differences(one: &DVector<f64>, other: &DVector<f64>) -> DVector<f64> {
    one.zip_map(other, |one, other| ((one / other).max(other / one) - 1.0).min(f64::INFINITY))
}

/// What is known of the parameters' errors.
pub(super) struct Covariance {
    /// The parameters that were measured: those that no bound holds, less one for each far point.
    pub free: Vec<usize>,
    /// The covariance of the `free` parameters is this times the square of the `deviation`.
    pub inverse: Box<dyn InverseCurvature>,
    pub deviation: f64,
    /// One for each direction that the data does not determine.
    pub far_points: Vec<FarPoint>,
    /// How far the cost rises at one standard error.
    pub unit_rise: f64,
    /// The residuals less the parameters that they determine, for least squares.
    pub degrees_of_freedom: Option<usize>,
    /// Whether the variance was estimated from the residuals.
    pub is_estimated: bool,
    /// Each parameter's error while those that were not measured are held, and 0 for those.
    errors: DVector<f64>,
    pub uncertainties: Vec<Uncertainty<f64>>,
}

impl Covariance {
    fn has_error(&self, index: usize) -> bool {
        matches!(self.uncertainties[index], Uncertainty::StandardError(_))
    }

    /// The correlation of each parameter with one that has a standard error, and 0 for any that is held.
    fn measured_correlations(&self, index: usize) -> Option<DVector<f64>> {
        let place = self.free.binary_search(&index).ok().filter(|_| self.has_error(index))?;
        Some(spread_out(&self.free, &self.inverse.correlations(place), self.errors.len()))
    }

    /// A row of the correlations. An entry is NaN unless both parameters have a standard error.
    pub fn correlations(&self, index: usize) -> Vec<f64> {
        let row = self.measured_correlations(index);
        let entry = |other| row.as_ref().filter(|_| self.has_error(other)).map(|row| row[other]);
        (0..self.errors.len()).map(|other| entry(other).unwrap_or(f64::NAN)).collect()
    }

    /// A row, with NaN and ∞ as [`Minimum::covariance`](super::Minimum::covariance) describes them.
    pub fn row(&self, index: usize) -> Vec<f64> {
        let mut row = self.correlations(index);
        let errors = self.errors.iter().map(|error| error * self.errors[index]);
        row.iter_mut().zip(errors).for_each(|(entry, errors)| *entry *= errors);
        if self.uncertainties[index] == Uncertainty::Undetermined {
            row[index] = f64::INFINITY;
        }
        row
    }

    /// How the best values of all parameters follow a move of this one by its standard error.
    pub fn response_to(&self, index: usize) -> Option<DVector<f64>> {
        let correlations =
            self.measured_correlations(index).filter(|_| self.errors[index] > 0.0)?;
        Some(correlations.component_mul(&self.errors))
    }
}

/// A vector of this `length` that has the `entries` at the `indices`, and 0 elsewhere.
fn spread_out(indices: &[usize], entries: &DVector<f64>, length: usize) -> DVector<f64> {
    let mut all = DVector::zeros(length);
    indices.iter().zip(entries).for_each(|(&index, &entry)| all[index] = entry);
    all
}

/// The inverse curvature in the `free` parameters by the cheapest means that confirms it, or a further
/// far point.
fn outcome(
    fitted: &Fitted,
    local: &Local,
    free: &[usize],
    known: &[FarPoint],
) -> Result<Result<Outcome, Doubt>, Error> {
    if free.is_empty() {
        return Ok(Ok(Outcome::Confirmed(Box::new(rung::Rung::empty()))));
    } else if known.len() > MOST_SPARSE_VALLEYS && !local.layout.is_dense() {
        return Err(refusal(format!(
            "the data leaves over {MOST_SPARSE_VALLEYS} directions undetermined, such as that of \
             parameter {}",
            known[0].held
        )));
    }
    match axes::measure(fitted, local, free, known)? {
        Err(_) if local.layout.is_dense() => ladder::climb(fitted, local, free, known),
        outcome => Ok(outcome),
    }
}

/// Measures the covariance, holding one parameter for each direction that is shown to be flat.
pub(super) fn measure(fitted: &Fitted) -> Result<Covariance, Error> {
    let local = fitted.local()?;
    let mut is_inside = vec![false; local.x.len()];
    fitted.inside().into_iter().for_each(|index| is_inside[index] = true);
    // A flat direction can end on a bound, so the parameters that rest there take part until none is left.
    let mut free =
        Vec::from_iter((0..local.x.len()).filter(|&index| is_inside[index] || local.rests[index]));
    let mut far_points = Vec::<FarPoint>::new();
    let inverse = loop {
        match outcome(fitted, &local, &free, &far_points)? {
            Ok(Outcome::Flat(far)) => {
                free.retain(|&index| index != far.held);
                free.iter().for_each(|&at| {
                    is_inside[at] |= far.moves[at].abs() > CLEAR_STEPS * local.steps[at]
                });
                far_points.push(far);
            }
            _ if free.iter().any(|&index| !is_inside[index]) => {
                free.retain(|&index| is_inside[index])
            }
            Ok(Outcome::Confirmed(inverse)) => break inverse,
            Err(doubt) => return Err(refusal(doubt)),
        }
    };

    let distance = inverse.newton_step_length() / local.unit.sqrt();
    if distance > OFF_MINIMUM && !local.is_rounding() {
        return Err(no_minimum(format!("a Newton step leads {distance:.1} standard errors away")));
    }
    let Local { spread, .. } = &local;
    let variance = spread.variance(free.len());
    let errors = spread_out(&free, &(inverse.errors() * variance.sqrt()), local.x.len());
    let uncertainty = |(index, &error): (usize, &f64)| {
        let has_moved = |far: &FarPoint| far.held == index || far.shows(far.moves[index], error);
        if free.binary_search(&index).is_err() && far_points.iter().all(|far| far.held != index) {
            Uncertainty::OnBound
        } else if !variance.is_finite() || far_points.iter().any(has_moved) {
            Uncertainty::Undetermined
        } else {
            Uncertainty::StandardError(error)
        }
    };
    Ok(Covariance {
        uncertainties: errors.iter().enumerate().map(uncertainty).collect(),
        errors,
        degrees_of_freedom: spread.degrees_of_freedom(free.len()),
        free,
        inverse,
        deviation: variance.sqrt(),
        far_points,
        unit_rise: spread.rise_per_variance() * variance,
        is_estimated: spread.is_estimated(),
    })
}

pub(super) fn refusal(cause: impl fmt::Display) -> Error {
    violated(format!("there are no standard errors, as {cause}"))
}

fn no_minimum(sign: impl fmt::Display) -> Error {
    refusal(format!("the point is no minimum: {sign}; run again from it"))
}
