//! The duality gap of a linear model.

use super::model::{Evaluation, Linear, Loss};
use super::newton::Point;
use super::subproblem::Hessian;
use crate::prox::{Separable, Term};
use argmin::core::Error;
use ndarray::Array1;

/// How many times its rounding error a slope may be, and count as 0.
const ZERO_SLOPE_FACTOR: f64 = 16.0;

struct Dual {
    point: Vec<f64>,
    /// Aᵀ times the point.
    products: Vec<f64>,
}

/// A weight that adds to the gap.
struct Entry {
    x: f64,
    /// Its entry of Aᵀ times the dual point.
    product: f64,
    term: Term<f64>,
}

impl<L: Loss> Linear<L> {
    /// The duality gap, if there is no bound, and if some columns have a penalty and at most one
    /// has none.
    ///
    /// The dual point is the residuals, made orthogonal to that one column by a Newton step on it,
    /// and then scaled to be feasible.
    pub fn gap(&self, x: &Array1<f64>, penalty: &dyn Separable<f64>) -> Result<Option<f64>, Error> {
        let Some(free) = self.unpenalised(x.len(), penalty) else { return Ok(None) };
        self.at_point(x, penalty, |point| {
            let corrected = self.corrected(point, &free)?;
            let products = corrected.as_ref().map_or(point.gradient, |dual| &dual.products);
            let entries = x.iter().zip(products).enumerate();
            let entries = entries.map(|(at, (&x, &product))| Entry {
                x,
                product,
                term: self.term(penalty, at),
            });
            // A weight that is 0 and held there adds nothing, and neither does one without a penalty.
            let counts = |Entry { x, product, term }: &Entry| {
                (*x != 0.0 || product.abs() > term.l1) && term.l1 + term.l2 > 0.0
            };
            let entries = Vec::from_iter(entries.filter(counts));
            Ok(Some(self.slack(point.at, &entries, corrected.as_ref())))
        })
    }

    /// Those of so many `parameters` that have no penalty, or `None` if the `penalty` allows no gap.
    fn unpenalised(&self, parameters: usize, penalty: &dyn Separable<f64>) -> Option<Vec<usize>> {
        let mut free = Vec::new();
        for at in 0..parameters {
            let term = penalty.term(at);
            if term.lower.is_finite() || term.upper.is_finite() {
                return None;
            }
            if term.l1 + term.l2 + self.l2 == 0.0 {
                free.push(at);
                let is_second_column = free[0] / self.outputs != at / self.outputs;
                if is_second_column {
                    return None;
                }
            }
        }
        (free.len() < parameters).then_some(free)
    }

    /// The dual point after a Newton step on the `free` entries, unless their slopes are 0 already.
    fn corrected(&self, point: &Point, free: &[usize]) -> Result<Option<Dual>, Error> {
        if free.is_empty() {
            return Ok(None);
        }
        let residuals = &point.at.residuals;
        let weights = L::weights(&point.at.residuals, self.outputs);
        let hessian = Hessian::new(&self.matrix, &weights, free);
        let mut errors = free.iter().zip(hessian.slope_errors(residuals));
        if errors.all(|(&at, error)| point.gradient[at].abs() <= ZERO_SLOPE_FACTOR * error) {
            return Ok(None);
        }
        let dual =
            self.minimum(point, hessian, Default::default(), f64::EPSILON)?.predicted_residuals();
        let products = self.matrix.transposed_times(&dual);
        Ok(Some(Dual { point: dual, products }))
    }

    /// The gap for a dual point, which is the residuals unless it is `corrected`.
    fn slack(&self, at: &Evaluation, entries: &[Entry], corrected: Option<&Dual>) -> f64 {
        let is_infeasible =
            |entry: &&Entry| entry.term.l2 == 0.0 && entry.product.abs() > entry.term.l1;
        let limits =
            entries.iter().filter(is_infeasible).map(|entry| entry.term.l1 / entry.product.abs());
        let scale = limits.fold(1.0, f64::min);
        // Each term is the slack of Fenchel's inequality, so none is negative and none cancels.
        let slack = |&Entry { x, product, term }: &Entry| {
            let absorbed = (scale * product).clamp(-term.l1, term.l1);
            let rest = scale * product - absorbed + term.l2 * x;
            let smooth = if term.l2 > 0.0 { rest * rest / (2.0 * term.l2) } else { 0.0 };
            term.l1 * x.abs() + absorbed * x + smooth
        };
        let mut gap = entries.iter().map(slack).sum::<f64>();
        if scale < 1.0 || corrected.is_some() {
            let dual = corrected.map_or(&at.residuals, |dual| &dual.point);
            let paired: f64 = entries.iter().map(|entry| entry.x * entry.product).sum();
            gap += L::slack(at, scale, dual, scale * paired);
        }
        // Not `max`, which would turn NaN into a gap of 0.
        if gap.is_nan() { f64::INFINITY } else { gap.max(0.0) / self.divisor() }
    }

    /// What a gap is measured in.
    pub fn unit(&self, x: &Array1<f64>, penalty: &dyn Separable<f64>) -> Result<f64, Error> {
        let penalties = x.iter().enumerate().filter(|(_, x)| **x != 0.0);
        let penalties = penalties.map(|(at, &x)| penalty.term(at).change(0.0, x, 0.0));
        self.at(x, |at| L::unit(&self.targets, || at.loss + penalties.sum::<f64>()))
    }
}
