//! Problems that can be evaluated on a few of their samples.

use argmin::core::Error;

/// A cost that is a mean over samples, for [`StochasticLineSearch`](crate::StochasticLineSearch).
///
/// A batch lists samples by index, each under [`samples`](Self::samples). At the end of an epoch
/// the solver asks for the cost of the batch that holds them all.
pub trait MiniBatch {
    /// The type of the parameter vector, and of the gradient.
    type Param;
    /// The type of the cost.
    type Float;

    /// The number of samples.
    fn samples(&self) -> usize;

    /// The mean cost of the samples in `batch`.
    fn batch_cost(&self, param: &Self::Param, batch: &[usize]) -> Result<Self::Float, Error>;

    /// The mean cost of the samples in `batch`, and its gradient.
    fn batch_cost_and_gradient(
        &self,
        param: &Self::Param,
        batch: &[usize],
    ) -> Result<(Self::Float, Self::Param), Error>;

    /// The cost of `batch`, its gradient g, and a function for the trials that follow: given a step
    /// α and the point x − αg, it returns the batch's cost there.
    ///
    /// The default calls [`batch_cost`](Self::batch_cost). A model can do better where part of it is
    /// linear in α, as the first layer of a network is.
    #[expect(clippy::type_complexity)]
    fn batch_ray(
        &self,
        param: &Self::Param,
        batch: &[usize],
    ) -> Result<
        (
            Self::Float,
            Self::Param,
            impl FnMut(Self::Float, &Self::Param) -> Result<Self::Float, Error>,
        ),
        Error,
    >
    where
        Self: Sized,
    {
        let (cost, gradient) = self.batch_cost_and_gradient(param, batch)?;
        Ok((cost, gradient, |_, point: &Self::Param| self.batch_cost(point, batch)))
    }
}
