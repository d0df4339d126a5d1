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
}
