use argmin::core::Error;

/// A prox that is found by an inner iteration, and so is only as exact as it is asked to be.
///
/// [`Fista`](crate::Fista) and [`ProximalGradient`](crate::ProximalGradient) use it in place of
/// [`Penalty::prox`](super::Penalty::prox) if [`as_inexact`](super::Penalty::as_inexact) gives it. They
/// ask for a tenth of the cost's recent fall, so early steps are cheap, and their searches allow for
/// the error that is reported. The run ends by [`Criterion::Fall`](crate::Criterion::Fall), which
/// counts that error too.
///
/// ```
/// use argmin::core::{Error, Executor};
/// use argmin_abls::prox::{InexactProx, Penalty};
/// use argmin_abls::{Ending, Fista, problem::from_joint};
///
/// /// Σ|xᵢ + xᵢ₊₁|.
/// struct Sums;
///
/// impl InexactProx<Vec<f64>, f64> for Sums {
///     /// Coordinate ascent on the dual, which has an entry in [−1, 1] for each sum.
///     fn prox_within(&self, z: &mut Vec<f64>, step: f64, tolerance: f64, dual: &mut Vec<f64>) -> Result<f64, Error> {
///         let shift = |z: &mut [f64], by: f64| z[..2].iter_mut().for_each(|z| *z -= step * by);
///         dual.resize(z.len() - 1, 0.0);
///         dual.iter().enumerate().for_each(|(i, &p)| shift(&mut z[i..], p));
///         let mut gap = f64::INFINITY;
///         for _ in 0..10_000 {
///             for (i, p) in dual.iter_mut().enumerate() {
///                 let next = (*p + (z[i] + z[i + 1]) / (2.0 * step)).clamp(-1.0, 1.0);
///                 shift(&mut z[i..], next - std::mem::replace(p, next));
///             }
///             gap = z.windows(2).zip(&*dual).map(|(z, p)| (z[0] + z[1]).abs() - p * (z[0] + z[1])).sum();
///             if gap <= tolerance {
///                 break;
///             }
///         }
///         Ok(gap)
///     }
/// }
///
/// impl Penalty<Vec<f64>, f64> for Sums {
///     fn value(&self, x: &Vec<f64>) -> f64 {
///         x.windows(2).map(|pair| (pair[0] + pair[1]).abs()).sum()
///     }
///
///     fn prox(&self, x: &mut Vec<f64>, step: f64) -> Result<(), Error> {
///         self.prox_within(x, step, 1e-12, &mut Vec::new()).map(drop)
///     }
///
///     fn as_inexact(&self) -> Option<&dyn InexactProx<Vec<f64>, f64>> {
///         Some(self)
///     }
/// }
///
/// fn main() -> Result<(), Error> {
///     // ½‖x − (1, 0, 0, 0)‖² with that penalty is least at (1, −1, 1, −1)/4.
///     let problem = from_joint(|x: &Vec<f64>| {
///         let errors = vec![x[0] - 1.0, x[1], x[2], x[3]];
///         Ok((0.5 * errors.iter().map(|error| error * error).sum::<f64>(), errors))
///     });
///     let result = Executor::new(problem, Fista::auto(Sums)).configure(|state| state.param(vec![0.0; 4])).run()?;
///     assert!(Ending::of(&result).is_converged() && (result.state.best_cost - 0.375).abs() < 1e-6);
///     Ok(())
/// }
/// ```
///
/// # References
///
/// M. Schmidt, N. Le Roux and F. Bach, "Convergence rates of inexact proximal-gradient methods for
/// convex optimization", NeurIPS, 2011.
///
/// S. Villa, S. Salzo, L. Baldassarre and A. Verri, "Accelerated and inexact forward-backward
/// algorithms", SIAM Journal on Optimization 23, 2013.
pub trait InexactProx<P, F> {
    /// Replaces `x` by a z at which ψ(z) + ‖z − x‖² / 2α is within `tolerance` of its minimum, where α is
    /// `step`. It returns a bound on how far that is above the minimum, such as a duality gap.
    ///
    /// It may give up short of the tolerance, provided that the bound says so. ψ(z) must be finite.
    ///
    /// `warm_start` is yours to fill, as with a dual point. It is empty at a run's first call, and the
    /// solver keeps it from one call to the next, and in its checkpoints.
    ///
    /// # Errors
    ///
    /// If the penalty does not fit `x`.
    fn prox_within(
        &self,
        x: &mut P,
        step: F,
        tolerance: F,
        warm_start: &mut Vec<F>,
    ) -> Result<F, Error>;
}
