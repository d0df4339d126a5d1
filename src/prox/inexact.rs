use argmin::core::Error;

/// A prox that is found by an inner iteration, and so is only as exact as it is asked to be.
///
/// [`Fista`](crate::Fista) and [`ProximalGradient`](crate::ProximalGradient) use it in place of
/// [`Penalty::prox`](super::Penalty::prox) if [`as_inexact`](super::Penalty::as_inexact) gives it. They
/// ask for a tenth of the cost's recent fall, so early steps are cheap, and their searches allow for
/// the error that is reported. The run ends by [`Criterion::Fall`](crate::Criterion::Fall), which
/// counts that error too. `docs/extending.md` has an example.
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
