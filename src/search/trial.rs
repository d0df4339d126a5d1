//! Trial points, and what a condition is told about them.

use crate::base::check::float;
use crate::base::noise;
use argmin::core::{ArgminFloat, Error};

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
    /// ⟨∇F(p), d⟩, if the condition [needs it](crate::Condition::needs_slope) and the trial is
    /// acceptable. It comes from a gradient in argmin's solvers and in `QuasiNewton`. This crate's
    /// other solvers only estimate it, from the parabola through the trial.
    pub end_slope: Option<F>,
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
    /// A trial with which to test a condition of your own. It is that of a `step` along −∇F, so that
    /// `quadratic` is −`step`·`slope`/2. It has no `end_slope`. Set either field for another case.
    ///
    /// ```
    /// use argmin_abls::{Armijo, Condition, Trial};
    ///
    /// // F(x) = x² from x = 1, where a step of 0.9 along −∇F = −2 ends at −0.8.
    /// let trial = Trial::new(0.9, 1.0, 0.64, -4.0);
    /// let violation: f64 = Armijo::new(0.5)?.violation(&trial);
    /// assert!((violation - 0.2).abs() < 1e-12);
    /// # Ok::<(), argmin::core::Error>(())
    /// ```
    pub fn new(step: F, start_cost: F, cost: F, slope: F) -> Self {
        Ray { start_cost, slope, length_squared: -slope, steepest: true }.trial(step, cost, true)
    }

    /// The change in cost that the gradient predicts: the step times the slope.
    pub fn linear(&self) -> F {
        self.step * self.slope
    }

    /// How far two costs near F(x) may differ by rounding alone: a few ε·|F(x)|.
    pub fn rounding(&self) -> F {
        noise::rounding(self.start_cost)
    }

    pub(crate) fn rise(&self) -> F {
        self.cost - self.start_cost
    }

    /// How far the cost lies above what the gradient predicts.
    pub(crate) fn excess(&self) -> F {
        self.rise() - self.linear()
    }

    /// The slope at p over that at x, by the parabola through the trial: 1 on a line, and 0 at the
    /// minimum.
    pub(super) fn share_of_slope_left(&self) -> F {
        float::<F>(2.0) * self.rise() / self.linear() - F::one()
    }

    /// The decrease at the minimum of the parabola through a rejected trial.
    pub(super) fn promise(&self) -> F {
        let rise = if self.cost.is_finite() { self.rise().max(F::zero()) } else { F::zero() };
        float::<F>(0.25) * self.expected * (self.expected / (self.expected + rise))
    }
}

/// A trial with its point, which a condition does not see.
pub(crate) struct TrialPoint<P, F> {
    pub point: P,
    pub trial: Trial<F>,
}

impl<P, F: Copy> TrialPoint<P, F> {
    pub fn cost(&self) -> F {
        self.trial.cost
    }
}

impl<P> TrialPoint<P, f64> {
    /// The same in the problem's own float type, for a path that is compiled once.
    pub fn converted<F: ArgminFloat>(self) -> TrialPoint<P, F> {
        let Trial { moved, steepest, shortest_rejected, end_slope, .. } = self.trial;
        let Trial { step, start_cost, cost, slope, quadratic, expected, .. } = self.trial;
        let [step, start_cost, cost, slope, quadratic, expected] =
            [step, start_cost, cost, slope, quadratic, expected].map(float);
        let [shortest_rejected, end_slope] =
            [shortest_rejected, end_slope].map(|own| own.map(float));
        let trial = Trial {
            step,
            start_cost,
            cost,
            slope,
            quadratic,
            end_slope,
            expected,
            moved,
            steepest,
            shortest_rejected,
        };
        TrialPoint { point: self.point, trial }
    }
}

impl Norms<f64> {
    pub fn converted<F: ArgminFloat>(self) -> Norms<F> {
        Norms {
            param: float(self.param),
            gradient: float(self.gradient),
            direction: float(self.direction),
        }
    }
}

/// The map from a step to a trial point.
pub(crate) trait Path<P, F: ArgminFloat> {
    /// `rejected` is the last point rejected, whose cost serves again if the step ends there.
    fn try_step(
        &mut self,
        step: F,
        rejected: Option<&TrialPoint<P, F>>,
    ) -> Result<TrialPoint<P, F>, Error>;

    /// The slope along the path at the point `tried`. By default it is that of the parabola through it.
    fn slope_at(&mut self, tried: &TrialPoint<P, F>) -> Result<F, Error> {
        let trial = &tried.trial;
        Ok(if trial.lost_in_noise() {
            F::zero()
        } else {
            trial.slope * trial.share_of_slope_left()
        })
    }

    /// The norms at the start. Most searches never ask for them.
    fn norms(&self) -> Norms<F>;
}

/// ‖x‖, ‖∇F(x)‖ and ‖d‖.
#[derive(Clone, Copy)]
pub(crate) struct Norms<F> {
    pub param: F,
    pub gradient: F,
    pub direction: F,
}

/// A path from two closures, one for each required method.
impl<P, F: ArgminFloat, A, N> Path<P, F> for (A, N)
where
    A: FnMut(F, Option<&TrialPoint<P, F>>) -> Result<TrialPoint<P, F>, Error>,
    N: Fn() -> Norms<F>,
{
    fn try_step(
        &mut self,
        step: F,
        last: Option<&TrialPoint<P, F>>,
    ) -> Result<TrialPoint<P, F>, Error> {
        let (try_step, _) = self;
        try_step(step, last)
    }

    fn norms(&self) -> Norms<F> {
        let (_, norms) = self;
        norms()
    }
}

/// A path with a closure that measures its slope.
pub(crate) struct WithSlope<A, S>(pub A, pub S);

impl<P, F: ArgminFloat, A: Path<P, F>, S> Path<P, F> for WithSlope<A, S>
where
    S: FnMut(&P) -> Result<F, Error>,
{
    fn try_step(
        &mut self,
        step: F,
        rejected: Option<&TrialPoint<P, F>>,
    ) -> Result<TrialPoint<P, F>, Error> {
        self.0.try_step(step, rejected)
    }

    fn slope_at(&mut self, tried: &TrialPoint<P, F>) -> Result<F, Error> {
        self.1(&tried.point)
    }

    fn norms(&self) -> Norms<F> {
        self.0.norms()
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
            end_slope: None,
        }
    }
}
