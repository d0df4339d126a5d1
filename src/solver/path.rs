//! The two maps from a step to a trial point: a ray, and a proximal path.

use crate::base::check::{self, float};
use crate::base::noise;
use crate::base::vector::{dot, norm, pairs, same, zip_with};
use crate::evaluator::Evaluated;
use crate::prox::Penalty;
use crate::search::{
    Backtracking, Exactness, Norms, Outcome, Path, Ray, SearchResult, Secant, TrialPoint,
};
use crate::stopping::Inexact;
use crate::{Condition, Trial, Vector};
use argmin::core::{ArgminFloat, Error};

/// Under an inexact prox a trial may also miss by this share of the cost's assumed noise. Its steps
/// gain so little each that in f32 the noise would cut them to nothing.
const NOISE_ALLOWED: f64 = 0.125;

/// The point that a step starts from.
pub(super) struct StepOrigin<'a, P, F> {
    param: &'a P,
    /// f + ψ, or f alone where an extrapolated point lies outside the constraint set.
    cost: F,
    gradient: &'a P,
    pub gradient_squared: F,
}

impl<'a, P: Vector<F>, F: ArgminFloat> StepOrigin<'a, P, F> {
    pub fn new(param: &'a P, cost: F, gradient: &'a P) -> Result<Self, Error> {
        check::same_length(param, gradient)?;
        let cost = check::start_cost(cost)?;
        let gradient_squared = check::start_gradient(dot(gradient, gradient))?;
        Ok(Self { param, cost, gradient, gradient_squared })
    }

    /// The first trial against `ascent`, or else the gradient.
    pub fn first_step<C>(
        &self,
        search: &mut Backtracking<C, F>,
        secant: Option<Secant<F>>,
        ascent: Option<&P>,
    ) -> F {
        search.first_trial(secant, F::one(), || self.norms(ascent))
    }

    fn norms(&self, ascent: Option<&P>) -> Norms<F> {
        let gradient = self.gradient_squared.sqrt();
        Norms { param: norm(self.param), gradient, direction: ascent.map_or(gradient, norm) }
    }

    /// x − αu, where u is `ascent`, or else the gradient. `cost` gets α and the point.
    pub fn ray(
        &self,
        ascent: Option<&P>,
        mut cost: impl FnMut(F, &P) -> Result<F, Error>,
    ) -> impl Path<P, F> {
        let squared = self.gradient_squared;
        let (slope, length_squared) =
            ascent.map_or((squared, squared), |u| (dot(u, self.gradient), dot(u, u)));
        let ray = Ray { start_cost: self.cost, slope: -slope, length_squared, steepest: true };
        let try_step = move |step: F, _: Option<&TrialPoint<P, F>>| {
            let point = zip_with(self.param, ascent.unwrap_or(self.gradient), |x, u| x - step * u);
            let moved = !same(&point, self.param);
            let cost = if moved { cost(step, &point)? } else { self.cost };
            Ok(TrialPoint { point, trial: ray.trial(step, cost, moved) })
        };
        (try_step, move || self.norms(ascent))
    }

    /// prox(x − α∇f). `cost` is f. `known` is another point, with its f + ψ. The run has kept
    /// something of the prox if that is `inexact`.
    pub fn proximal(
        &self,
        penalty: &impl Penalty<P, F>,
        mut inexact: Option<&mut Inexact<F>>,
        known: Option<Evaluated<&P, F>>,
        mut cost: impl FnMut(&P) -> Result<F, Error>,
    ) -> impl Path<P, F> {
        let base_penalty = Some(penalty.value(self.param)).filter(|value| value.is_finite());
        let try_step = move |step: F, rejected: Option<&TrialPoint<P, F>>| {
            let mut point = zip_with(self.param, self.gradient, |x, g| x - step * g);
            let error = match penalty.as_inexact().zip(inexact.as_mut()) {
                Some((prox, inexact)) => Some(inexact.prox(prox, &mut point, step)?),
                None => penalty.prox(&mut point, step).map(|()| None)?,
            };
            let mut slope = F::zero();
            let mut distance_squared = F::zero();
            for ((p, x), &g) in pairs(&point, self.param).zip(self.gradient.entries()) {
                slope = slope + g * (p - x);
                distance_squared = distance_squared + (p - x) * (p - x);
            }

            // Different steps often end in the same corner of a set.
            let moved = !same(&point, self.param);
            let start = Evaluated { point: self.param, cost: self.cost };
            let rejected = rejected.map(|last| Evaluated { point: &last.point, cost: last.cost() });
            let mut seen = [Some(start), known, rejected].into_iter().flatten();
            let point_penalty = penalty.value(&point);
            let cost = match seen.find(|other| same(&point, other.point)) {
                Some(other) => other.cost,
                None => cost(&point)? + point_penalty,
            };

            let quadratic = float::<F>(0.5) * distance_squared / step;
            let predicted = slope + (point_penalty - base_penalty.unwrap_or(F::zero()));
            // That is at most −quadratic for an exact prox, but for rounding. An inexact one may exceed
            // it by its error, which is no fault of the step, and so is added to the cost to beat.
            let linear = if base_penalty.is_some() { predicted.min(-quadratic) } else { predicted };
            let noise = noise::assumed(self.cost);
            let allowed =
                |error: F| (predicted - linear).min(error + noise) + noise * float(NOISE_ALLOWED);
            let trial = Trial {
                step,
                start_cost: self.cost + error.map_or(F::zero(), allowed),
                cost,
                slope: linear / step,
                quadratic,
                expected: linear.abs().max(quadratic),
                moved,
                steepest: true,
                shortest_rejected: None,
                end_slope: None,
            };
            Ok(TrialPoint { point, trial })
        };
        (try_step, || self.norms(None))
    }

    /// One iteration's search from `step`.
    pub fn search<C: Condition<F>>(
        &self,
        search: &mut Backtracking<C, F>,
        step: F,
        mut path: impl Path<P, F>,
    ) -> Result<SearchResult<P, F>, Error> {
        search.begin(self.cost);
        search.search(step, Exactness::Any, &mut path)
    }
}

impl<P, F: ArgminFloat> SearchResult<P, F> {
    /// ‖p − x‖ / α, the norm of the gradient mapping; without a penalty, of the gradient.
    pub(super) fn gradient_norm(&self) -> F {
        match &self.outcome {
            Outcome::Moved(TrialPoint { trial, .. }) => {
                (float::<F>(2.0) * trial.quadratic / trial.step).sqrt()
            }
            _ => F::zero(),
        }
    }
}
