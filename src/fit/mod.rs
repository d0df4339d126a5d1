//! Linear models to rely on: an intercept, scaled columns, scores and cross-validation, from the
//! [zoo](crate::zoo)'s problems and this crate's solvers. Start with [`Regression`].
//!
//! ```
//! use argmin_abls::{fit::Regression, ndarray::array};
//!
//! let features = array![[2020.0], [2021.0], [2022.0]].into();
//! let model = Regression::linear().with_l2(0.0)?.fit(&features, &[1.0, 3.0, 5.0])?;
//! assert!((model.weights[(0, 0)] - 2.0).abs() < 1e-12 && (model.intercepts[0] + 4039.0).abs() < 1e-8);
//! # Ok::<(), argmin::core::Error>(())
//! ```

mod design;
mod model;
mod penalty;
mod solution;
mod targets;
mod validation;

pub use model::Model;
pub use validation::{Curve, Folds, Tuned};

use crate::base::check::non_negative;
use crate::linear::matrix::Features;
use argmin::core::Error;
use design::Design;
use targets::Targets;

/// It leaves the weights some five digits.
const DEFAULT_TOLERANCE: f64 = 1e-12;
/// A backstop; a fit takes tens or hundreds.
const DEFAULT_MAX_ITERS: u64 = 100_000;
/// The tolerance at which classes are tested for separability. Any further, and the rows that a plane
/// separates would be lost in rounding.
const SEPARATING_TOLERANCE: f64 = 1e-8;

/// What to fit: the mean loss + (l2/2)‖w‖² + l1‖w‖₁, with an intercept that no penalty touches.
///
/// The penalties are on the weights of columns that are centred and divided by their population
/// standard deviation. By default l2 is 1 over the rows, which is scikit-learn's `StandardScaler` with
/// `LogisticRegression()` or `Ridge()`; once l1 is set, it is 0. NaN among the features stands for a
/// missing value, and becomes its column's mean.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Regression {
    has_classes: bool,
    l1: Option<f64>,
    l2: Option<f64>,
    standardizes: bool,
    tolerance: f64,
    max_iters: u64,
}

impl Regression {
    /// Least squares: the loss is half the squared error.
    pub fn linear() -> Self {
        Self {
            has_classes: false,
            l1: None,
            l2: None,
            standardizes: true,
            tolerance: DEFAULT_TOLERANCE,
            max_iters: DEFAULT_MAX_ITERS,
        }
    }

    /// The log loss, where each distinct target is a class. With more than two it is multinomial.
    pub fn logistic() -> Self {
        Self { has_classes: true, ..Self::linear() }
    }

    /// Sets l1, in [0, ∞).
    pub fn with_l1(self, l1: f64) -> Result<Self, Error> {
        Ok(Self { l1: Some(non_negative("l1", l1)?), ..self })
    }

    /// Sets l2, in [0, ∞).
    pub fn with_l2(self, l2: f64) -> Result<Self, Error> {
        Ok(Self { l2: Some(non_negative("l2", l2)?), ..self })
    }

    /// With `false` the penalties are on the weights in the data's own units.
    pub fn with_standardizing(self, standardizes: bool) -> Self {
        Self { standardizes, ..self }
    }

    /// Sets about how far above its minimum the cost may end, in [0, ∞). That is a share of the cost for
    /// least squares, and of 1 for a mean log loss. The default of 1e-12 leaves the weights some five digits. A gain that rounding in
    /// the cost would hide does not count.
    pub fn with_tolerance_relative(self, tolerance: f64) -> Result<Self, Error> {
        Ok(Self { tolerance: non_negative("tolerance", tolerance)?, ..self })
    }

    /// The same as [`with_tolerance_relative`](Self::with_tolerance_relative).
    pub fn with_tolerance(self, tolerance: f64) -> Result<Self, Error> {
        self.with_tolerance_relative(tolerance)
    }

    /// Sets the iterations after which a solver is stopped. The default is 100,000.
    pub fn with_max_iters(self, max_iters: u64) -> Self {
        Self { max_iters, ..self }
    }

    /// l1 and l2, for so many rows.
    pub fn penalties(&self, rows: usize) -> (f64, f64) {
        let usual = if self.l1.is_some() { 0.0 } else { (rows as f64).recip() };
        (self.l1.unwrap_or(0.0), self.l2.unwrap_or(usual))
    }

    /// Fits the model. Read [`Model::ending`] before relying on it.
    ///
    /// # Errors
    ///
    /// If there is not one finite target for each row, there are fewer than 2 or more than 1,000
    /// classes, or a column is infinite or overflows when squared.
    pub fn fit(&self, features: &Features, targets: &[f64]) -> Result<Model, Error> {
        let targets = Targets::new(targets, features.shape().0, self.has_classes)?;
        let design = Design::new(features, &targets)?;
        if !self.has_classes || self.penalties(targets.values.len()) != (0.0, 0.0) {
            let solution = design.solve(self, design.start())?;
            return Model::new(self, design, targets, solution, false);
        }
        let rough = design.solve(
            &Self { tolerance: self.tolerance.max(SEPARATING_TOLERANCE), ..*self },
            design.start(),
        )?;
        let is_separable = rough.ending.is_converged() && design.is_separable(&rough.param)?;
        let is_over = is_separable || !rough.ending.is_converged();
        let solution = if is_over { rough } else { design.solve(self, rough)? };
        Model::new(self, design, targets, solution, is_separable)
    }
}
