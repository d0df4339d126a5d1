//! The covariance of the parameters at a minimum, which is confirmed or else refused.
//!
//! These costs have a unit: a move of one standard error raises a likelihood by ½, and changes the
//! residuals by s in norm. So the curvature is measured over a share of such moves, along directions
//! that are turned until they are conjugate (`rung`). That is repeated over ever larger shares, until
//! two of them give the same errors (`ladder`). Where they do not, the parameters may be shown to be
//! undetermined, by a far point that fits as well (`valley`). Anything else is an error.
//!
//! Start reading at [`measure`].

mod ladder;
mod rung;
mod valley;

use super::fitted::{Fitted, Local};
use crate::Vector;
use crate::base::check::{float, to_f64, violated};
use argmin::core::{ArgminFloat, Error};
use ladder::Outcome;
use nalgebra::{DMatrix, DVector};
use std::fmt;
pub(super) use valley::FarPoint;

/// The point is no minimum if a Newton step is over this many standard errors long.
const OFF_MINIMUM: f64 = 0.5;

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

/// What is known of the parameters' errors.
pub(super) struct Covariance<P> {
    /// The parameters that were measured: those on no bound, less one for each far point.
    pub free: Vec<usize>,
    /// Steps S in those, over which the model is smooth, and weights W. The covariance is SW(SW)ᵀ.
    pub steps: DMatrix<f64>,
    pub weights: DMatrix<f64>,
    /// One for each direction that the data does not determine.
    pub far_points: Vec<FarPoint<P>>,
    /// How far the cost rises at one standard error.
    pub unit_rise: f64,
    /// The residuals less the parameters that they determine, for least squares.
    pub degrees_of_freedom: Option<usize>,
    /// Whether the variance was estimated from those.
    pub is_estimated: bool,
    /// SW, with a row for every parameter.
    root: DMatrix<f64>,
    pub uncertainties: Vec<Uncertainty<f64>>,
}

impl<P> Covariance<P> {
    /// The entry, or NaN unless both parameters have a standard error.
    pub fn correlation(&self, one: usize, other: usize) -> f64 {
        match (self.uncertainties[one], self.uncertainties[other]) {
            (Uncertainty::StandardError(a), Uncertainty::StandardError(b)) => {
                (self.root.row(one) / a).dot(&(self.root.row(other) / b))
            }
            _ => f64::NAN,
        }
    }

    /// With NaN and ∞ as [`Minimum::covariance`](super::Minimum::covariance) describes them.
    pub fn entry(&self, one: usize, other: usize) -> f64 {
        match (self.uncertainties[one], self.uncertainties[other]) {
            (Uncertainty::StandardError(_), Uncertainty::StandardError(_)) => {
                self.root.row(one).dot(&self.root.row(other))
            }
            (Uncertainty::Undetermined, _) if one == other => f64::INFINITY,
            _ => f64::NAN,
        }
    }

    /// How the best values of all parameters follow a move of this one by its standard error.
    pub fn response_to(&self, index: usize) -> Option<DVector<f64>> {
        match self.uncertainties[index] {
            Uncertainty::StandardError(error) if error > 0.0 => {
                Some(&self.root * (self.root.row(index) / error).transpose())
            }
            _ => None,
        }
    }

    pub fn uncertainties_in<F: ArgminFloat>(&self) -> Vec<Uncertainty<F>> {
        self.uncertainties.iter().map(|uncertainty| uncertainty.map(float)).collect()
    }
}

/// Measures the covariance, holding one parameter for each direction that is shown to be flat.
pub(super) fn measure<P: Vector<F>, F: ArgminFloat>(
    fitted: &Fitted<P, F>,
) -> Result<Covariance<P>, Error> {
    let local = fitted.local()?;
    let mut free = fitted.inside();
    let mut far_points = Vec::<FarPoint<P>>::new();
    let rung = loop {
        match ladder::climb(fitted, &local, &free, &far_points)? {
            Outcome::Confirmed(rung) => break rung,
            Outcome::Flat(far) => {
                free.retain(|&index| index != far.held);
                far_points.push(far);
            }
        }
    };

    let distance = rung.newton_step_length() / local.unit.sqrt();
    if distance > OFF_MINIMUM && !local.is_rounding() {
        return Err(no_minimum(format!("a Newton step leads {distance:.1} standard errors away")));
    }
    let Local { spread, .. } = &local;
    let degrees_of_freedom = spread.degrees_of_freedom(free.len());
    let variance = spread.variance(free.len());
    let weights = rung.weights * variance.sqrt();
    let mut root = DMatrix::zeros(local.x.len(), free.len());
    for (&index, row) in free.iter().zip((&rung.steps * &weights).row_iter()) {
        root.set_row(index, &row);
    }

    let uncertainty = |(index, row): (usize, Vec<f64>)| {
        let error = row.into_iter().fold(0.0, f64::hypot);
        let has_moved = |far: &FarPoint<P>| far.held == index || far.shows(far.moves[index], error);
        if !free.contains(&index) && far_points.iter().all(|far| far.held != index) {
            Uncertainty::OnBound
        } else if !variance.is_finite() || far_points.iter().any(has_moved) {
            Uncertainty::Undetermined
        } else {
            Uncertainty::StandardError(error)
        }
    };
    let rows = root.row_iter().map(|row| row.iter().copied().collect());
    let uncertainties = rows.enumerate().map(uncertainty).collect();
    let unit_rise = spread.rise_per_variance() * variance;
    Ok(Covariance {
        free,
        steps: rung.steps,
        weights,
        far_points,
        unit_rise,
        degrees_of_freedom,
        is_estimated: spread.is_estimated(),
        root,
        uncertainties,
    })
}

pub(super) fn refusal(cause: impl fmt::Display) -> Error {
    violated(format!("there are no standard errors, as {cause}"))
}

fn no_minimum(sign: impl fmt::Display) -> Error {
    refusal(format!("the point is no minimum: {sign}; run again from it"))
}
