//! What a condition is told about a trial point.

use crate::check::float;
use argmin::core::ArgminFloat;

/// A trial point p, reached from x with the step α, as a [`Condition`](crate::Condition) sees it.
///
/// Along a direction d, p = x + αd. In a proximal solver p = prox(x − α∇f(x)), and both costs
/// include the penalty ψ. (Where an extrapolated x of FISTA lies outside a constraint set, F(x) is
/// f alone and the slope may be positive; only the descent lemma is sure to cope.)
/// A condition never sees a cost that is not finite.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Trial<F> {
    /// The step α.
    pub step: F,
    /// F(x).
    pub start_cost: F,
    /// F(p).
    pub cost: F,
    /// ⟨∇F, d⟩, which is negative. In a proximal solver, (⟨∇f(x), p − x⟩ + ψ(p) − ψ(x)) / α.
    pub slope: F,
    /// ‖p − x‖² / 2α.
    pub quadratic: F,
    /// The size of the decrease to expect, to compare with rounding errors.
    pub(crate) expected: F,
    /// Whether p differs from x.
    pub(crate) moved: bool,
    /// Whether p comes from a step along −∇f.
    pub(crate) steepest: bool,
    /// The shortest step that this search has rejected.
    pub(crate) shortest_rejected: Option<F>,
}

impl<F: ArgminFloat> Trial<F> {
    /// The change in cost that the gradient predicts: the step times the slope.
    pub fn linear(&self) -> F {
        self.step * self.slope
    }

    /// How far two costs near F(x) may differ by rounding alone: a few ε·|F(x)|.
    pub fn rounding(&self) -> F {
        float::<F>(4.0) * F::epsilon() * self.start_cost.abs()
    }

    pub(crate) fn rise(&self) -> F {
        self.cost - self.start_cost
    }

    /// The rounding error of a cost that sums many terms, or in which large ones cancel.
    pub(crate) fn noise(&self) -> F {
        float::<F>(64.0) * self.rounding()
    }

    /// Whether the cost may have failed to fall only because of such noise.
    pub(crate) fn lost_in_noise(&self) -> bool {
        self.expected <= self.noise() && self.rise().abs() <= self.noise()
    }

    /// Whether the step is too short for the cost to show its effect.
    pub(crate) fn below_resolution(&self) -> bool {
        !self.moved || self.expected <= float::<F>(4.0) * self.rounding()
    }
}

/// The ray x + αd.
#[derive(Clone, Copy)]
pub(crate) struct Ray<F> {
    pub start_cost: F,
    /// ⟨∇F(x), d⟩.
    pub slope: F,
    /// ‖d‖².
    pub length_squared: F,
    /// Whether d is −∇F, at most rescaled entry by entry.
    pub steepest: bool,
}

impl<F: ArgminFloat> Ray<F> {
    pub fn trial(&self, step: F, cost: F, moved: bool) -> Trial<F> {
        Trial {
            step,
            start_cost: self.start_cost,
            cost,
            slope: self.slope,
            quadratic: float::<F>(0.5) * step * self.length_squared,
            expected: -step * self.slope,
            moved,
            steepest: self.steepest,
            shortest_rejected: None,
        }
    }
}
