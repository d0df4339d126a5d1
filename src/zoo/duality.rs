//! The duality gap of a linear model.

use super::linear::{Evaluation, Linear, Loss};
use super::newton::Point;
use super::subproblem::Hessian;
use crate::prox::{Separable, Term};
use argmin::core::Error;
use ndarray::Array1;

/// How many times its rounding error a slope may be, and count as 0.
const LEVEL: f64 = 16.0;

/// A dual point, and Aᵀ times it.
type Dual = (Vec<f64>, Vec<f64>);

impl<L: Loss> Linear<L> {
    /// The duality gap, if there is no bound, and if some columns have a penalty and at most one
    /// has none.
    ///
    /// The dual point is the residuals, made orthogonal to that one column by a Newton step on it,
    /// and then scaled to be feasible.
    pub fn gap(&self, x: &Array1<f64>, penalty: &dyn Separable<f64>) -> Result<Option<f64>, Error> {
        let mut free = Vec::new();
        for (at, term) in (0..x.len()).map(|at| (at, penalty.term(at))) {
            free.extend((term.l1 + term.l2 + self.l2 == 0.0).then_some(at));
            let is_bounded = term.lower.is_finite() || term.upper.is_finite();
            let spans = free.first().zip(free.last());
            if is_bounded || spans.is_some_and(|(a, b)| a / self.outputs != b / self.outputs) {
                return Ok(None);
            }
        }
        if free.len() == x.len() {
            return Ok(None);
        }
        self.at_point(x, penalty, |point| {
            let corrected = self.corrected(point, &free)?;
            let (dual, products) = corrected
                .as_ref()
                .map_or((&point.at.residuals[..], point.gradient), |(a, b)| (a, b));

            // A weight that is 0 and held there adds nothing, and neither does a free one.
            let entries = x.iter().zip(products).enumerate();
            let entries = entries.map(|(at, (&x, &g))| (x, g, self.term(penalty, at)));
            let counts = |(x, g, term): &(f64, f64, Term<f64>)| {
                (*x != 0.0 || g.abs() > term.l1) && term.l1 + term.l2 > 0.0
            };
            let entries = Vec::from_iter(entries.filter(counts));
            Ok(Some(self.slack(point.at, &entries, (dual, corrected.is_some()))))
        })
    }

    /// The dual point after a Newton step on the `free` entries, unless their slopes are 0 already.
    fn corrected(&self, point: &Point, free: &[usize]) -> Result<Option<Dual>, Error> {
        if free.is_empty() {
            return Ok(None);
        }
        let (residuals, weights) =
            (&point.at.residuals, L::weights(&point.at.residuals, self.outputs));
        let hessian = Hessian::new(&self.matrix, &weights, free);
        let mut errors = free.iter().zip(hessian.slope_errors(residuals));
        if errors.all(|(&at, error)| point.gradient[at].abs() <= LEVEL * error) {
            return Ok(None);
        }
        let dual =
            self.minimum(point, hessian, Default::default(), f64::EPSILON)?.predicted_residuals();
        let products = self.matrix.transposed_times(&dual);
        Ok(Some((dual, products)))
    }

    /// The gap for a `dual` point that may differ from the residuals. Each of the `entries` is a
    /// weight, its entry of Aᵀ times that point, and its term.
    fn slack(
        &self,
        at: &Evaluation,
        entries: &[(f64, f64, Term<f64>)],
        (dual, differs): (&[f64], bool),
    ) -> f64 {
        let limits = entries.iter().filter(|(_, g, term)| term.l2 == 0.0 && g.abs() > term.l1);
        let scale = limits.fold(1.0, |scale: f64, (_, g, term)| scale.min(term.l1 / g.abs()));
        // Each term is the slack of Fenchel's inequality, so none is negative and none cancels.
        let slack = |&(x, g, term): &(f64, f64, Term<f64>)| {
            let absorbed = (scale * g).clamp(-term.l1, term.l1);
            let rest = scale * g - absorbed + term.l2 * x;
            let smooth = if term.l2 > 0.0 { rest * rest / (2.0 * term.l2) } else { 0.0 };
            term.l1 * x.abs() + absorbed * x + smooth
        };
        let mut gap = entries.iter().map(slack).sum::<f64>();
        if scale < 1.0 || differs {
            let paired: f64 = entries.iter().map(|(x, g, _)| x * g).sum();
            gap += L::slack(at, (scale, dual), scale * paired);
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
