//! What the linear models lend to a solver: their duality gap, and the minimum of their quadratic
//! model on a few columns.

use super::linear::{Linear, Loss};
use super::subproblem::{Quadratic, check_indices, movable};
use super::{Factorization, LeastSquares, Logistic, Rosenbrock};
use crate::prox::{Separable, Term};
use crate::{DualityGap, Subproblem};
use argmin::core::Error;
use ndarray::Array1;
use std::sync::{Arc, PoisonError};

impl<L: Loss> Linear<L> {
    /// The term of the penalty and of the model's own L2, for the loss as a sum over the rows.
    fn term(&self, penalty: &dyn Separable<f64>, index: usize) -> Term<f64> {
        let term = penalty.term(index);
        Term { l1: self.divisor() * term.l1, l2: self.divisor() * (term.l2 + self.l2), ..term }
    }

    /// The duality gap, if there is no bound, and if some columns have a penalty and at most one
    /// has none.
    ///
    /// The dual point is the residuals, made orthogonal to that one column by a Newton step on it,
    /// and then scaled to be feasible.
    pub fn gap(&self, x: &Array1<f64>, penalty: &dyn Separable<f64>) -> Result<Option<f64>, Error> {
        let mut free = None;
        for (at, term) in (0..x.len()).map(|at| (at, penalty.term(at))) {
            let is_free = term.l1 + term.l2 + self.l2 == 0.0;
            let is_bounded = term.lower.is_finite() || term.upper.is_finite();
            if is_bounded || (is_free && (free.replace(at).is_some() || x.len() == 1)) {
                return Ok(None);
            }
        }
        self.gradient_at(x, |at, gradient| {
            let corrected = free.map(|index| {
                let (column, weights) =
                    (self.matrix.select(&[index])[0], L::curvatures(&at.residuals));
                let step = -gradient[index] / column.square(weights.as_deref());
                let mut dual = at.residuals.clone();
                column.add_to(
                    &mut dual,
                    if step.is_finite() { step } else { 0.0 },
                    weights.as_deref(),
                );
                let mut products = self.matrix.transposed_times(&dual);
                products[index] = 0.0;
                (dual, products)
            });
            let (dual, products) =
                corrected.as_ref().map_or((&at.residuals[..], gradient), |(a, b)| (a, b));

            // A weight that is 0 and held there adds nothing.
            let entries = x
                .iter()
                .zip(products)
                .enumerate()
                .map(|(at, (&x, &g))| (x, g, self.term(penalty, at)));
            let entries =
                Vec::from_iter(entries.filter(|(x, g, term)| *x != 0.0 || g.abs() > term.l1));
            let limits = entries.iter().filter(|(_, g, term)| term.l2 == 0.0 && g.abs() > term.l1);
            let scale = limits.fold(1.0, |scale: f64, (_, g, term)| scale.min(term.l1 / g.abs()));
            // Each term is the slack of Fenchel's inequality, so none is negative and none cancels.
            let slack = |&(x, g, term): &(f64, f64, Term<f64>)| {
                let absorbed = (scale * g).clamp(-term.l1, term.l1);
                let rest = scale * g - absorbed + term.l2 * x;
                term.l1 * x.abs()
                    + absorbed * x
                    + if term.l2 > 0.0 { rest * rest / (2.0 * term.l2) } else { 0.0 }
            };
            let mut gap = entries.iter().map(slack).sum::<f64>();
            if scale < 1.0 || corrected.is_some() {
                let paired: f64 = entries.iter().map(|(x, g, _)| x * g).sum();
                gap += L::slack(at, (scale, dual), scale * paired);
            }
            Some(gap.max(0.0) / self.divisor())
        })
    }

    /// Reads the quadratic model at `x` on the columns at `indices`, once it is minimised.
    pub fn minimised<R>(
        &self,
        (x, indices): (&Array1<f64>, &[usize]),
        penalty: &dyn Separable<f64>,
        accuracy: f64,
        read: impl FnOnce(&Quadratic) -> R,
    ) -> Result<R, Error> {
        check_indices(indices, x.len())?;
        self.gradient_at(x, |at, gradient| {
            let weights = L::curvatures(&at.residuals);
            let known = || self.gram.lock().unwrap_or_else(PoisonError::into_inner);
            let gram = if weights.is_none() { known().clone() } else { Arc::default() };
            let entry = |index: usize| (x[index], gradient[index], self.term(penalty, index));
            let rows = (&at.residuals[..], weights.as_deref());
            let mut model = Quadratic::new((&self.matrix, indices), rows, gram, entry)?;
            model.minimise(accuracy);
            if weights.is_none() {
                *known() = model.gram.clone();
            }
            Ok(read(&model))
        })?
    }

    /// What the quadratic model has left to gain, on all columns that can move.
    fn newton_gain(&self, x: &Array1<f64>, penalty: &dyn Separable<f64>) -> Result<f64, Error> {
        let moving = self.gradient_at(x, |_, gradient| {
            movable(x.len(), |at| (x[at], gradient[at], self.term(penalty, at)))
        })?;
        self.minimised((x, &moving), penalty, 0.0, |model| {
            model.accurate_value().abs() / self.divisor()
        })
    }

    /// What a gap is measured in.
    fn unit(&self, x: &Array1<f64>, penalty: &dyn Separable<f64>) -> Result<f64, Error> {
        let penalties = x.iter().enumerate().filter(|(_, x)| **x != 0.0);
        let penalties = penalties.map(|(at, &x)| penalty.term(at).change(0.0, x, 0.0));
        self.at(x, |at| L::unit(&self.targets, at.loss + penalties.sum::<f64>()))
    }
}

macro_rules! lend {
    ($problem:ty, $(#[$unit:meta])+) => {
        $(#[$unit])+
        ///
        /// There is a gap without bounds, if every column but perhaps one, such as an intercept's,
        /// has a penalty. The estimate is what a Newton step would gain.
        impl DualityGap<Array1<f64>, f64> for $problem {
            fn duality_gap(&self, param: &Array1<f64>, penalty: &dyn Separable<f64>) -> Result<Option<f64>, Error> {
                let unit = self.linear.unit(param, penalty)?;
                Ok(self.linear.gap(param, penalty)?.map(|gap| gap / unit))
            }

            fn estimated_gap(&self, param: &Array1<f64>, penalty: &dyn Separable<f64>) -> Result<Option<f64>, Error> {
                Ok(Some(self.linear.newton_gain(param, penalty)? / self.linear.unit(param, penalty)?))
            }
        }

        impl Subproblem<Array1<f64>, f64> for $problem {
            fn minimise_model(
                &self,
                param: &Array1<f64>,
                entries: &[usize],
                penalty: &dyn Separable<f64>,
                accuracy: f64,
            ) -> Result<Vec<f64>, Error> {
                self.linear.minimised((param, entries), penalty, accuracy, |model| model.point.clone())
            }
        }
    };
}

lend!(LeastSquares,
    /// Relative to the cost with its penalty, whose scale is that of the targets.
);
lend!(Logistic,
    /// In the units of the cost.
);

/// It has none.
impl DualityGap<Array1<f64>, f64> for Factorization {}

/// It has none.
impl<P, F> DualityGap<P, F> for Rosenbrock {}
