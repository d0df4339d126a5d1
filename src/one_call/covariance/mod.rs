//! The covariance of the parameters at a minimum.

mod least_squares;
mod likelihood;

pub(super) use least_squares::of_least_squares;
pub(super) use likelihood::of_likelihood;

use crate::Vector;
use crate::base::check::{float, to_f64, violated};
use crate::prox::{BoxConstraint, Separable};
use crate::stopping::Evaluated;
use argmin::core::{ArgminFloat, Error};
use nalgebra::DMatrix;
use std::cell::OnceCell;
use std::fmt;

/// A backstop for each eigenvalue or singular value, which takes two or three iterations.
const MAX_ITERATIONS: usize = 100;

/// How well the data determines one parameter.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Uncertainty<F> {
    /// The square root of its variance.
    StandardError(F),
    /// It lies on a bound, or equal bounds fix it. An error to both sides has no meaning there.
    OnBound,
    /// It can change, alone or with others, at no cost to second order.
    Undetermined,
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

/// The matrix, with NaN and ∞ as [`Minimum::covariance`](super::Minimum::covariance) describes them.
pub(super) struct Covariance(DMatrix<f64>);

impl Covariance {
    /// All of so many `parameters` are on a bound, until they are set otherwise.
    fn on_bounds(parameters: usize) -> Self {
        Self(DMatrix::from_element(parameters, parameters, f64::NAN))
    }

    fn set_undetermined(&mut self, index: usize) {
        self.0.row_mut(index).fill(f64::NAN);
        self.0.column_mut(index).fill(f64::NAN);
        self.0[(index, index)] = f64::INFINITY;
    }

    /// Sets the covariance of the parameters at `indices` to `root` times its transpose.
    fn set_from_root(&mut self, indices: &[usize], root: &DMatrix<f64>) {
        let product = root * root.transpose();
        for (row, &i) in indices.iter().enumerate() {
            for (column, &j) in indices.iter().enumerate() {
                self.0[(i, j)] = product[(row, column)];
            }
        }
    }

    pub fn matrix(&self) -> &DMatrix<f64> {
        &self.0
    }

    pub fn uncertainties<F: ArgminFloat>(&self) -> Vec<Uncertainty<F>> {
        let of_variance = |&variance: &f64| match variance {
            f64::INFINITY => Uncertainty::Undetermined,
            _ if variance.is_nan() => Uncertainty::OnBound,
            _ => Uncertainty::StandardError(float(variance.sqrt())),
        };
        self.0.diagonal().iter().map(of_variance).collect()
    }
}

/// A model that can measure its covariance.
pub(super) trait Measure<P, F> {
    fn covariance(
        &self,
        best: &Evaluated<P, F>,
        bounds: &BoxConstraint<F>,
    ) -> Result<Covariance, Error>;
}

/// The covariance, measured when it is first asked for.
pub(super) struct Lazy<'a, P, F> {
    model: Box<dyn Measure<P, F> + 'a>,
    /// A copy, since the result's own point is public and may be changed.
    best: Evaluated<P, F>,
    bounds: BoxConstraint<F>,
    measured: OnceCell<Covariance>,
}

impl<'a, P, F: ArgminFloat> Lazy<'a, P, F> {
    pub fn new(
        model: impl Measure<P, F> + 'a,
        best: Evaluated<P, F>,
        bounds: BoxConstraint<F>,
    ) -> Self {
        Self { model: Box::new(model), best, bounds, measured: OnceCell::new() }
    }

    pub fn get(&self) -> Result<&Covariance, Error> {
        if let Some(measured) = self.measured.get() {
            return Ok(measured);
        }
        let measured = self.model.covariance(&self.best, &self.bounds)?;
        Ok(self.measured.get_or_init(|| measured))
    }

    pub fn if_measured(&self) -> Option<&Covariance> {
        self.measured.get()
    }

    pub fn is_on_bound(&self, index: usize, x: F) -> bool {
        !self.bounds.term(index).is_smooth_at(x)
    }
}

/// The indices of the parameters that lie on no bound.
fn inside<F: ArgminFloat>(x: &impl Vector<F>, bounds: &BoxConstraint<F>) -> Vec<usize> {
    let entries = x.entries().enumerate();
    entries
        .filter(|&(index, &x)| bounds.term(index).is_smooth_at(x))
        .map(|(index, _)| index)
        .collect()
}

fn not_finite() -> Error {
    violated("there are no standard errors, as the derivatives are not finite at the best point")
}
