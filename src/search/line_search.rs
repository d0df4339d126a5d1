//! The search as an argmin `LineSearch`.

use super::handoff::Handoff;
use super::{AdaptiveBacktracking, Attempt, Backtracking, Condition, Found, Ray, Secant};
use crate::check::{self, float, missing_param};
use argmin::core::{
    ArgminFloat, CostFunction, Error, Gradient, IterState, KV, LineSearch, Problem, Solver,
    TerminationReason, TerminationStatus,
};
use argmin::{argmin_error, kv};
use argmin_math::{ArgminDot, ArgminL2Norm, ArgminMul, ArgminScaledAdd, ArgminSub};
use std::sync::Arc;

/// All that one iteration passes on to the next.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Memory<G, C, F> {
    pub core: Backtracking<C, F>,
    pub last: Option<Arc<GradientStep<G, F>>>,
}

/// A step along −∇F, kept for the next spectral trial.
#[derive(Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct GradientStep<G, F> {
    gradient: G,
    step: F,
    end_cost: F,
}

impl<G: ArgminDot<G, F> + ArgminSub<G, G>, F: ArgminFloat> GradientStep<G, F> {
    /// `None` if the cost shows that this search does not start where the step ended.
    fn secant(&self, gradient: &G, cost: F) -> Option<Secant<F>> {
        ((cost - self.end_cost).abs() <= F::epsilon().sqrt() * cost.abs()).then(|| {
            let change = gradient.sub(&self.gradient);
            Secant {
                ss: self.step * self.step * self.gradient.dot(&self.gradient),
                sy: -self.step * self.gradient.dot(&change),
                yy: change.dot(&change),
            }
        })
    }
}

impl<G: Clone, C: Condition<F> + Clone, F: ArgminFloat> LineSearch<G, F>
    for AdaptiveBacktracking<G, C, F>
{
    fn search_direction(&mut self, direction: G) {
        match &mut self.handoff {
            None => self.handoff = Some(Handoff::new(direction)),
            Some(handoff) => {
                if let Some(learnt) = handoff.renew(direction) {
                    // Settings may have changed since the clone was made.
                    let settings = self.memory.core.settings;
                    self.memory = learnt;
                    self.memory.core.settings = settings;
                }
            }
        }
    }

    fn initial_step_length(&mut self, step_length: F) -> Result<(), Error> {
        self.set_initial_step(step_length)
    }
}

/// The point that a search starts from.
struct Start<P, G, F> {
    param: P,
    cost: F,
    gradient: G,
}

impl<G, C, F> Memory<G, C, F>
where
    G: ArgminDot<G, F> + ArgminSub<G, G> + ArgminMul<F, G>,
    C: Condition<F>,
    F: ArgminFloat,
{
    /// Searches along `direction`, or along −∇F if that is of no use, and says whether it fell back.
    fn step<O, P>(
        &mut self,
        problem: &mut Problem<O>,
        start: Start<P, G, F>,
        direction: &G,
    ) -> Result<(Found<P, F>, bool), Error>
    where
        O: CostFunction<Param = P, Output = F>,
        P: ArgminScaledAdd<G, F, P> + ArgminSub<P, P> + ArgminL2Norm<F>,
    {
        let Start { gradient, cost: start_cost, .. } = &start;
        let (slope, length_squared) = (gradient.dot(direction), direction.dot(direction));
        // Negation is exact, so for d = −∇F the two products agree to the bit.
        let mut steepest = slope == -length_squared;
        let ray = Ray { start_cost: *start_cost, slope, length_squared, steepest };

        if self.core.settings.auto && !steepest {
            // A climb, even in a fall-back, could strand a quasi-Newton method above its best point.
            self.core.condition.forget();
        }
        self.core.begin(start.cost);

        let (mut found, mut wasted) = (None, 0);
        if slope < F::zero() && slope.is_finite() {
            let along = self.along(problem, &start, direction, ray)?;
            wasted = along.trials;
            found = Some(along).filter(|along| steepest || along.trial.moved);
        }
        let restarted = found.is_none();
        let found = match found {
            Some(found) => found,
            None => {
                steepest = true;
                let length_squared = check::start_gradient(gradient.dot(gradient))?;
                let ray = Ray { slope: -length_squared, length_squared, steepest, ..ray };
                if length_squared == F::zero() {
                    let trial = ray.trial(F::zero(), start.cost, false);
                    return Ok((Found { point: start.param, trial, trials: wasted }, false));
                }
                let found = self.along(problem, &start, &gradient.mul(&float(-1.0)), ray)?;
                Found { trials: wasted + found.trials, ..found }
            }
        };

        let (step, end_cost) = (found.trial.step, found.trial.cost);
        self.last = (steepest && self.core.is_spectral())
            .then(|| Arc::new(GradientStep { gradient: start.gradient, step, end_cost }));
        Ok((found, restarted))
    }

    fn along<O, P>(
        &mut self,
        problem: &mut Problem<O>,
        start: &Start<P, G, F>,
        direction: &G,
        ray: Ray<F>,
    ) -> Result<Found<P, F>, Error>
    where
        O: CostFunction<Param = P, Output = F>,
        P: ArgminScaledAdd<G, F, P> + ArgminSub<P, P> + ArgminL2Norm<F>,
    {
        let mut attempt = |step: F| {
            let point = start.param.scaled_add(&step, direction);
            let cost = problem.cost(&point)?;
            let moved = cost != start.cost || point.sub(&start.param).l2_norm() != F::zero();
            Ok(Attempt { point, trial: ray.trial(step, cost, moved) })
        };
        let norms = || (start.param.l2_norm(), start.gradient.dot(&start.gradient).sqrt());
        let sensitivity = || {
            let (param, gradient) = norms();
            param * gradient
        };

        let (auto, steepest) = (self.core.settings.auto, ray.steepest);
        let last = self.last.as_ref().filter(|_| steepest || !auto);
        let secant = last.and_then(|last| last.secant(&start.gradient, start.cost));
        let informed = secant.is_some_and(|secant| secant.sy > F::zero());
        let first = if auto && !steepest {
            F::one()
        } else {
            self.core.first_trial(secant, -ray.slope / ray.length_squared, norms)
        };
        if auto && !informed {
            self.core.search_both_ways(first, &mut attempt, sensitivity)
        } else {
            self.core.search(first, |step, _| attempt(step), sensitivity)
        }
    }
}

impl<O, P, G, R, C, F> Solver<O, IterState<P, G, (), (), R, F>> for AdaptiveBacktracking<G, C, F>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = G>,
    P: Clone + ArgminScaledAdd<G, F, P> + ArgminSub<P, P> + ArgminL2Norm<F>,
    G: Clone + ArgminDot<G, F> + ArgminSub<G, G> + ArgminMul<F, G>,
    C: Condition<F> + Clone,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        "Adaptive backtracking line search"
    }

    fn init(
        &mut self,
        _problem: &mut Problem<O>,
        mut state: IterState<P, G, (), (), R, F>,
    ) -> Result<(IterState<P, G, (), (), R, F>, Option<KV>), Error> {
        if state.cost != F::infinity() {
            // Spares the executor a copy of the start, which the one iteration replaces anyway.
            state.best_cost = check::start_cost(state.cost)?;
        }
        Ok((state, None))
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        mut state: IterState<P, G, (), (), R, F>,
    ) -> Result<(IterState<P, G, (), (), R, F>, Option<KV>), Error> {
        let handoff = self.handoff.take().ok_or_else(|| -> Error {
            argmin_error!(
                NotInitialized,
                "no direction; call `search_direction` before each search"
            )
        })?;
        // An outer solver attaches no observer, and key-value pairs cost three allocations.
        let nested = handoff.is_shared() && state.grad.is_some() && state.cost.is_finite();

        let param = state.take_param().ok_or_else(missing_param)?;
        let unset = state.cost == F::infinity();
        let cost = if unset { check::start_cost(problem.cost(&param)?)? } else { state.cost };
        let gradient = state.take_gradient().map_or_else(|| problem.gradient(&param), Ok)?;

        let start = Start { param, cost, gradient };
        let (found, restarted) = self.memory.step(problem, start, handoff.direction())?;
        handoff.publish(&self.memory);

        let kv = (!nested).then(|| {
            kv!("step" => found.trial.step; "trials" => found.trials; "restarts" => u64::from(restarted);)
        });
        state.best_cost = F::infinity();
        (state.param, state.prev_cost, state.cost) = (Some(found.point), cost, found.trial.cost);
        state.termination_status =
            TerminationStatus::Terminated(TerminationReason::SolverConverged);
        Ok((state, kv))
    }
}
