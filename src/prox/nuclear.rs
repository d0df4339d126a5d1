use super::shape::Shape;
use super::{InexactProx, Penalty};
use crate::Vector;
use crate::base::check::{float, non_negative, to_f64};
use crate::linalg::symmetric_eigen;
use argmin::core::{ArgminFloat, Error};
use nalgebra::DMatrix;

/// λ times the sum of the singular values of a matrix, whose entries are taken row after row.
///
/// It favours a low rank, as an L1 penalty favours few entries. This completes a matrix of rank 1 from
/// two thirds of its entries:
///
/// ```
/// use argmin::core::Executor;
/// use argmin_abls::{Ending, Fista, problem::from_joint, prox::NuclearNorm};
///
/// let truth = |at: usize| (2.0 + (at / 10) as f64).sqrt() * (1.0 + 0.1 * (at % 10) as f64);
/// let is_known = |at: usize| (at * at / 7) % 3 != 0;
/// let problem = from_joint(|x: &Vec<f64>| {
///     let errors = Vec::from_iter((0..120).map(|at| if is_known(at) { x[at] - truth(at) } else { 0.0 }));
///     Ok((0.5 * errors.iter().map(|error| error * error).sum::<f64>(), errors))
/// });
/// let result = Executor::new(problem, Fista::auto(NuclearNorm::new(0.01, 12, 10)?))
///     .configure(|state| state.param(vec![0.0; 120]))
///     .run()?;
/// assert!(Ending::of(&result).is_converged());
/// let completed = result.state.best_param.unwrap();
/// assert!((0..120).all(|at| (completed[at] - truth(at)).abs() < 0.02));
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// A value or a prox takes time in the longer side times the square of the shorter, and is computed
/// in f64. Singular values under 1e-8 of the largest are not told apart. A run ends by
/// [`Criterion::Fall`](crate::Criterion::Fall), about 1e-6 of the cost above its minimum or less.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct NuclearNorm<F> {
    lambda: F,
    shape: Shape,
}

/// A tall matrix as (UΣ)Vᵀ.
struct Decomposition {
    /// UΣ, in the `unit` that keeps its squares in range.
    left: DMatrix<f64>,
    right: DMatrix<f64>,
    unit: f64,
}

impl<F: ArgminFloat> NuclearNorm<F> {
    /// `lambda` is in [0, ∞), and the matrix has at least one row and one column.
    ///
    /// nalgebra's matrices iterate by columns, so give their `ncols` for `rows`, and their `nrows` for `columns`.
    pub fn new(lambda: F, rows: usize, columns: usize) -> Result<Self, Error> {
        Ok(Self { lambda: non_negative("lambda", lambda)?, shape: Shape::new(rows, columns)? })
    }

    fn is_tall(&self) -> bool {
        self.shape.rows > self.shape.columns
    }

    /// The decomposition of the matrix or of its transpose, whichever is tall, or `None` if it is not finite.
    ///
    /// V comes from the Gram matrix. Σ then comes from the matrix itself, since the roots of the
    /// eigenvalues would turn each singular value of 0 into √ε.
    fn decompose(&self, x: &impl Vector<F>) -> Option<Decomposition> {
        let Shape { rows, columns } = self.shape;
        let flipped = DMatrix::from_iterator(columns, rows, x.entries().copied().map(to_f64));
        let unit = flipped.amax().max(f64::MIN_POSITIVE);
        let flipped = flipped / unit;
        let (tall, wide) = if self.is_tall() {
            (flipped.transpose(), flipped)
        } else {
            (flipped.clone(), flipped.transpose())
        };
        let right = symmetric_eigen(&(wide * &tall))?.eigenvectors;
        Some(Decomposition { left: tall * &right, right, unit })
    }
}

impl<P: Vector<F>, F: ArgminFloat> Penalty<P, F> for NuclearNorm<F> {
    fn value(&self, x: &P) -> F {
        match self.shape.fits(x).then(|| self.decompose(x)).flatten() {
            Some(Decomposition { left, unit, .. }) => {
                self.lambda
                    * float(unit * left.column_iter().map(|column| column.norm()).sum::<f64>())
            }
            None => F::infinity(),
        }
    }

    fn prox(&self, x: &mut P, step: F) -> Result<(), Error> {
        self.shape.check(x)?;
        // A point that is not finite stays so, which rejects the step.
        let Some(Decomposition { mut left, right, unit }) = self.decompose(x) else {
            return Ok(());
        };
        let threshold = to_f64(step) * to_f64(self.lambda) / unit;
        for mut column in left.column_iter_mut() {
            let singular = column.norm();
            column *= if singular > threshold { unit * (1.0 - threshold / singular) } else { 0.0 };
        }
        let flipped =
            if self.is_tall() { right * left.transpose() } else { left * right.transpose() };
        x.entries_mut().zip(&flipped).for_each(|(entry, &shrunk)| *entry = float(shrunk));
        Ok(())
    }

    fn as_inexact(&self) -> Option<&dyn InexactProx<P, F>> {
        Some(self)
    }
}

/// The prox is exact. But any straight step raises the rank, so no Newton step could confirm a minimum.
impl<P: Vector<F>, F: ArgminFloat> InexactProx<P, F> for NuclearNorm<F> {
    fn prox_within(&self, x: &mut P, step: F, _: F, _: &mut Vec<F>) -> Result<F, Error> {
        self.prox(x, step).map(|()| F::zero())
    }
}
