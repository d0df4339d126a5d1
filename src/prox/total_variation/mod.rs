//! Total variation. `signal` has its exact prox on a line, and `image` its inexact one on a grid.

mod image;
mod signal;

use super::shape::Shape;
use super::{InexactProx, Penalty, indicator};
use crate::Vector;
use crate::base::check::{float, invalid, non_negative, to_f64};
use argmin::core::{ArgminFloat, Error};

/// A call from a solver takes at most so many inner steps for each row and column. A step carries news
/// to the next pixel, so that is enough to cross the picture many times.
const STEPS_PER_LINE: usize = 10;
/// A plain prox aims at a duality gap of this share of the penalty, in at most so many steps.
const PLAIN_GAP: f64 = 1e-12;
const PLAIN_STEPS: usize = 50_000;

/// λ times the total variation of a signal or a picture. It removes noise, and keeps edges.
///
/// ```
/// use argmin_abls::prox::{Penalty, TotalVariation};
///
/// // Each level moves towards the other by λ over its length.
/// let mut signal: Vec<f64> = vec![0.1, -0.1, 4.9, 5.1];
/// TotalVariation::signal(1.0)?.prox(&mut signal, 1.0)?;
/// assert!(signal.iter().zip([0.5, 0.5, 4.5, 4.5]).all(|(found, level)| (found - level).abs() < 1e-12));
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// The example `deblur` restores a picture with it. A run under this penalty ends by
/// [`Criterion::Fall`](crate::Criterion::Fall), about 1e-6 of the cost above its minimum.
///
/// # References
///
/// N. A. Johnson, "A dynamic programming algorithm for the fused lasso and L0-segmentation", Journal of
/// Computational and Graphical Statistics 22, 2013.
///
/// A. Beck and M. Teboulle, "Fast gradient-based algorithms for constrained total variation image
/// denoising and deblurring problems", IEEE Transactions on Image Processing 18, 2009.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct TotalVariation<F> {
    lambda: F,
    /// `None` for a signal, which may have any length.
    shape: Option<Shape>,
    /// The bounds on each entry. They are not infinite ones, which JSON could not store.
    lower: Option<F>,
    upper: Option<F>,
}

impl<F: ArgminFloat> TotalVariation<F> {
    /// λ Σ |xᵢ₊₁ − xᵢ|, with `lambda` in [0, ∞). Its prox is exact, and takes linear time.
    pub fn signal(lambda: F) -> Result<Self, Error> {
        Ok(Self { lambda: non_negative("lambda", lambda)?, shape: None, lower: None, upper: None })
    }

    /// λ Σ √((xᵢ₊₁,ⱼ − xᵢⱼ)² + (xᵢ,ⱼ₊₁ − xᵢⱼ)²), on entries that are taken row after row. A difference
    /// past the edge is 0.
    ///
    /// Its prox is [inexact](InexactProx), and takes the memory of five pictures. Called by itself,
    /// [`prox`](Penalty::prox) goes on until its duality gap is 1e-12 of the penalty or rounding, or for
    /// 50,000 steps. On a large picture, `prox_within` or a solver is much faster.
    ///
    /// nalgebra's matrices iterate by columns, so give their `ncols` for `rows`, and their `nrows` for `columns`.
    pub fn image(lambda: F, rows: usize, columns: usize) -> Result<Self, Error> {
        Ok(Self { shape: Some(Shape::new(rows, columns)?), ..Self::signal(lambda)? })
    }

    /// Also keeps each entry between `lower` and `upper`, which may be infinite.
    pub fn with_bounds(self, lower: F, upper: F) -> Result<Self, Error> {
        if !(lower <= upper && lower < F::infinity() && upper > F::neg_infinity()) {
            return Err(invalid(format!(
                "bounds must have lower <= upper around a finite value, but they are [{lower}, {upper}]"
            )));
        }
        let finite = |bound: F| Some(bound).filter(|bound| bound.is_finite());
        Ok(Self { lower: finite(lower), upper: finite(upper), ..self })
    }

    fn bounds(&self) -> (F, F) {
        (self.lower.unwrap_or(F::neg_infinity()), self.upper.unwrap_or(F::infinity()))
    }

    /// The prox, and its duality gap. A picture's takes at most so many `steps`.
    fn solve<P: Vector<F>>(
        &self,
        x: &mut P,
        step: F,
        tolerance: F,
        steps: usize,
        dual: &mut Vec<F>,
    ) -> Result<F, Error> {
        self.shape.map_or(Ok(()), |shape| shape.check(x))?;
        let (weight, (lower, upper)) = (step * self.lambda, self.bounds());
        match self.shape.filter(|shape| shape.rows > 1 && shape.columns > 1) {
            _ if is_flattened_by(x, self.shape, to_f64(weight)) => {
                let mean = x.entries().map(|&entry| to_f64(entry)).sum::<f64>()
                    / x.entries().count() as f64;
                x.entries_mut().for_each(|entry| *entry = float(mean));
            }
            _ if !weight.is_normal() => {}
            Some(shape) => {
                let goal = image::Goal { gap: to_f64(tolerance) / to_f64(self.lambda), steps };
                let gap = image::prox(x, shape, weight, (lower, upper), goal, dual);
                return Ok(self.lambda * float(gap));
            }
            None => signal::prox(x, to_f64(weight)),
        }
        // For a line or a constant, the prox within bounds is the free one, clipped.
        x.entries_mut().for_each(|entry| *entry = clipped(*entry, (lower, upper)));
        Ok(F::zero())
    }
}

/// Whether the prox with this `weight` is the mean. Partial sums along the rows and then the columns are a
/// dual point that proves it. An iteration would leave rounding, which such a weight makes dear.
fn is_flattened_by<F: ArgminFloat>(x: &impl Vector<F>, shape: Option<Shape>, weight: f64) -> bool {
    let length = shape.map_or(x.entries().count(), |shape| shape.rows + shape.columns);
    let first = x.entries().next().map_or(0.0, |&first| to_f64(first));
    x.entries().all(|&entry| (to_f64(entry) - first).abs() * (length as f64) < weight)
}

/// It keeps a NaN, and unlike `max` and `min` takes one instruction for each bound.
#[inline(always)]
fn clipped<F: ArgminFloat>(value: F, (lower, upper): (F, F)) -> F {
    let raised = if value < lower { lower } else { value };
    if raised > upper { upper } else { raised }
}

impl<P: Vector<F>, F: ArgminFloat> Penalty<P, F> for TotalVariation<F> {
    fn value(&self, x: &P) -> F {
        let is_free = self.lower.is_none() && self.upper.is_none();
        let is_inside = is_free || x.entries().all(|&entry| clipped(entry, self.bounds()) == entry);
        let variation = match self.shape {
            Some(shape) if !shape.fits(x) => f64::INFINITY,
            Some(shape) => image::variation(x, shape),
            None => signal::variation(x),
        };
        let inside = indicator::<F>(is_inside && variation.is_finite());
        if inside == F::zero() { self.lambda * float(variation) } else { inside }
    }

    fn prox(&self, x: &mut P, step: F) -> Result<(), Error> {
        let unbounded = Self { lower: None, upper: None, ..*self };
        let tolerance = unbounded.value(x) * float(PLAIN_GAP);
        self.solve(x, step, tolerance, PLAIN_STEPS, &mut Vec::new()).map(drop)
    }

    fn as_inexact(&self) -> Option<&dyn InexactProx<P, F>> {
        Some(self)
    }
}

impl<P: Vector<F>, F: ArgminFloat> InexactProx<P, F> for TotalVariation<F> {
    fn prox_within(
        &self,
        x: &mut P,
        step: F,
        tolerance: F,
        warm_start: &mut Vec<F>,
    ) -> Result<F, Error> {
        let lines = self.shape.map_or(0, |shape| shape.rows.saturating_add(shape.columns));
        self.solve(x, step, tolerance, STEPS_PER_LINE.saturating_mul(lines), warm_start)
    }
}
