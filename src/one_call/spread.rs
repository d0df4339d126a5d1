//! How the covariance follows from the curvature, for each kind of fit.

use crate::Loss;
use crate::differences::Values;

pub(super) enum Spread {
    /// The covariance is the inverse of the Hessian.
    Likelihood,
    /// The covariance is a variance times (JᵀJ)⁻¹.
    Squares(Scatter),
}

/// The residuals at the best point, as a loss ρ(r) sees them.
pub(super) struct Scatter {
    /// ψ = ρ′/2 for each, which without a loss is the residual itself.
    scores: Values,
    /// The mean and the variance of ψ′, which without a loss are 1 and 0.
    mean_weight: f64,
    weight_variance: f64,
    /// Whether the variance is known to be 1.
    is_absolute: bool,
}

impl Spread {
    /// Under a `loss` the variance is always estimated, since outliers have no known uncertainty.
    pub fn of_residuals(residuals: &Values, loss: Option<Loss<f64>>, is_absolute: bool) -> Self {
        let weights = residuals.map(|residual| loss.map_or(1.0, |loss| loss.weight(residual)));
        Self::Squares(Scatter {
            scores: residuals.map(|residual| loss.map_or(residual, |loss| loss.score(residual))),
            mean_weight: weights.mean(),
            weight_variance: weights.variance(),
            is_absolute: is_absolute && loss.is_none(),
        })
    }

    pub fn scores(&self) -> Option<&Values> {
        match self {
            Self::Likelihood => None,
            Self::Squares(scatter) => Some(&scatter.scores),
        }
    }

    /// Whether the variance comes from the residuals, so that intervals follow Student's distribution.
    pub fn is_estimated(&self) -> bool {
        matches!(self, Self::Squares(Scatter { is_absolute: false, .. }))
    }

    /// The residuals less the `rank`, which is the number of parameters that they determine.
    pub fn degrees_of_freedom(&self, rank: usize) -> Option<usize> {
        self.scores().map(|scores| scores.len().saturating_sub(rank))
    }

    /// The factor on the inverse curvature. It is not finite if the residuals cannot give it.
    ///
    /// Under a loss it is K²·(Σψ²/(m − p)) / (mean ψ′)², with K = 1 + (p/m)·var ψ′/(mean ψ′)²
    /// (Huber, "Robust Statistics", 1981, section 7.6). Without one that is the usual s².
    pub fn variance(&self, rank: usize) -> f64 {
        match self {
            Self::Squares(Scatter { scores, mean_weight, weight_variance, is_absolute: false }) => {
                let count = scores.len();
                let squared_weight = mean_weight.max(0.0).powi(2);
                let correction =
                    1.0 + rank as f64 / count as f64 * weight_variance / squared_weight;
                let mean_square = scores.norm_squared() / count.saturating_sub(rank) as f64;
                correction * correction * mean_square / squared_weight
            }
            _ => 1.0,
        }
    }

    /// The factor on the inverse curvature, before the rank is known. It only sets the length of steps.
    pub fn rough_variance(&self) -> f64 {
        Some(self.variance(0)).filter(|variance| variance.is_finite()).unwrap_or(0.0)
    }

    /// How far the cost rises at one standard error, over the [`variance`](Self::variance).
    pub fn rise_per_variance(&self) -> f64 {
        match self {
            Self::Likelihood => 0.5,
            Self::Squares(scatter) => scatter.mean_weight,
        }
    }
}
