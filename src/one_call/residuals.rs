//! The minimum of a sum of squares.

use super::derivatives::Derivatives;
use super::residuals_run::ResidualsOnSlices;
use super::run::ClosureError;
use super::{Closure, Minimization, Minimum, VectorValue};
use crate::base::vector::widened;
use crate::differences::Values;
use crate::{Loss, Vector};
use argmin::core::{ArgminFloat, Error};

/// The closures of [`least_squares`].
pub struct Residuals<'a, P, F> {
    residuals: Closure<'a, P, Values>,
    pub(super) derivatives: Derivatives<'a, P>,
    loss: Option<Loss<F>>,
    has_absolute_errors: bool,
}

/// Minimises the sum of the squared `residuals` from `start`, in any units and with nothing to tune.
///
/// ```
/// use argmin_abls::least_squares;
///
/// let measured = [(0.0, 5.1), (1.0, 3.0), (2.0, 1.9), (3.0, 1.1), (4.0, 0.7)];
/// let residuals = |x: &Vec<f64>| measured.map(|(t, y)| x[0] * (-t / x[1]).exp() - y);
/// let found = least_squares(residuals, vec![1.0, 1.0]).run()?;
/// assert!(found.converged() && (found.param[1] - 2.0).abs() < 0.05);
/// println!("{:?} ± {:?}", found.param, found.standard_errors()?);
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// The closure returns a `Vec` or another [`Vector`], or that in a `Result`. A residual that is not
/// finite marks a point outside the domain. With no [`jacobian`](Minimization::jacobian), the run takes
/// differences. The solver is [`LevenbergMarquardt::auto`](crate::LevenbergMarquardt::auto), and the cost has no factor of ½.
pub fn least_squares<'a, P, F, T, Kind>(
    mut residuals: impl FnMut(&P) -> T + 'a,
    start: P,
) -> Minimization<Residuals<'a, P, F>, P, F>
where
    P: Vector<F>,
    F: ArgminFloat,
    T: VectorValue<F, Kind>,
{
    with_residuals(Box::new(move |x| widened_residuals(residuals(x))), start)
}

pub(super) fn widened_residuals<F: ArgminFloat, Kind>(
    value: impl VectorValue<F, Kind>,
) -> Result<Values, Error> {
    Ok(widened(&value.into_vector().map_err(ClosureError)?))
}

pub(super) fn with_residuals<P: Clone, F: ArgminFloat>(
    residuals: Closure<'_, P, Values>,
    start: P,
) -> Minimization<Residuals<'_, P, F>, P, F> {
    Minimization::new(
        Residuals {
            residuals,
            derivatives: Derivatives::new(),
            loss: None,
            has_absolute_errors: false,
        },
        start,
    )
}

impl<'a, P: Vector<F> + 'static, F: ArgminFloat> Minimization<Residuals<'a, P, F>, P, F> {
    /// Says that each residual is divided by its known uncertainty. The standard errors then follow
    /// from those alone, and not from the scatter of the residuals.
    pub fn absolute_errors(mut self) -> Self {
        self.model.has_absolute_errors = true;
        self
    }

    /// Minimises the sum of this `loss` in place of the squares, so that outliers pull less.
    ///
    /// The standard errors are then Huber's for an M-estimator. They always come from the residuals'
    /// own scatter, even with [`absolute_errors`](Self::absolute_errors).
    pub fn loss(mut self, loss: Loss<F>) -> Self {
        self.model.loss = Some(loss);
        self
    }

    /// Runs to the solver's own end. The result has the best point, whatever that end is.
    ///
    /// # Errors
    ///
    /// Bad arguments, a start with no finite cost, and the errors of the closures, the observers and the checkpoint.
    /// [`BestPoint::of_error`](crate::BestPoint::of_error) gives the best point until then.
    pub fn run(self) -> Result<Minimum<'a, P, F>, Error> {
        let Residuals { residuals, derivatives, loss, has_absolute_errors } = self.model;
        let closures = ResidualsOnSlices {
            residuals: self.options.erased(residuals),
            jacobian: derivatives.on_slices(&self.options),
            loss: loss.map(Loss::checked).transpose()?,
            has_absolute_errors,
        };
        self.options.run(Box::new(closures))
    }
}
