//! The search as an argmin `LineSearch`.

use crate::check::{self, missing_param};
use crate::search::{
    AdaptiveBacktracking, Aim, Attempt, Backtracking, Condition, Fault, Found, GradientStep,
    Handoff, Memory, Norms, Outcome, Ray, Secant,
};
use crate::stopping::hosted;
use argmin::core::{
    ArgminFloat, CostFunction, Error, Gradient, IterState, KV, LineSearch, Problem, Solver,
    TerminationReason, TerminationStatus,
};
use argmin::{argmin_error, kv};
use argmin_math::{ArgminDot, ArgminL2Norm, ArgminScaledAdd, ArgminSub};
use std::sync::Arc;

impl<G: ArgminDot<G, F>, F: ArgminFloat> GradientStep<G, F> {
    fn secant<P>(&self, start: &Start<P, G, F>) -> Secant<F> {
        let change = (start.math.gradient_change)(&start.gradient, &self.gradient);
        Secant {
            ss: self.step * self.step * self.gradient.dot(&self.gradient),
            sy: -self.step * self.gradient.dot(&change),
            yy: change.dot(&change),
        }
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
                    let Backtracking { settings, parts, .. } = self.memory.core;
                    self.memory = learnt;
                    (self.memory.core.settings, self.memory.core.parts) = (settings, parts);
                }
            }
        }
    }

    fn initial_step_length(&mut self, step_length: F) -> Result<(), Error> {
        self.set_initial_step(step_length)
    }
}

/// The operations that argmin-math offers under more than one trait.
pub(crate) struct Math<P, G, F> {
    pub norm: fn(&P) -> F,
    pub param_change: fn(&P, &P) -> P,
    pub gradient_change: fn(&G, &G) -> G,
}

/// The point that a search starts from.
struct Start<'a, P, G, F> {
    param: P,
    cost: F,
    gradient: G,
    gradient_squared: F,
    math: &'a Math<P, G, F>,
}

impl<G: ArgminDot<G, F>, C: Condition<F>, F: ArgminFloat> Memory<G, C, F> {
    /// Searches along `direction`, or along −∇F if that is of no use, and says whether it fell back.
    fn step<O, P>(
        &mut self,
        problem: &mut Problem<O>,
        start: &Start<P, G, F>,
        direction: &G,
    ) -> Result<(Found<P, F>, bool), Error>
    where
        O: CostFunction<Param = P, Output = F>,
        P: ArgminScaledAdd<G, F, P>,
    {
        let squared = start.gradient_squared;
        let (slope, length_squared) = (start.gradient.dot(direction), direction.dot(direction));
        // ‖d + ∇F‖², whose three sums may each have been taken in another order.
        let apart = (length_squared + slope) + (squared + slope);
        let steepest = apart.abs() <= F::epsilon().sqrt() * squared;
        let ray = Ray { start_cost: start.cost, slope, length_squared, steepest };

        let size = || (start.math.norm)(&start.param);
        if !self.core.continues_at(start.cost, size) {
            self.last = None;
        }
        if let Some(outcome) = hosted::known_outcome(&self.core, &ray, squared) {
            return Ok((Found { outcome, step: F::zero(), trials: 0 }, false));
        }
        self.core.begin_along(start.cost, steepest);

        let mut wasted = 0;
        if slope < F::zero() && slope.is_finite() {
            let found = self.along(problem, start, (F::one(), direction), ray)?;
            if steepest
                || !matches!(found.outcome, Outcome::Stalled | Outcome::Failed(Fault::Bounds))
            {
                return Ok((found, false));
            }
            wasted = found.trials;
        }
        let length_squared = check::start_gradient(squared)?;
        let ray = Ray { slope: -squared, length_squared, steepest: true, ..ray };
        Ok((self.along(problem, start, (-F::one(), &start.gradient), ray)?.after(wasted), true))
    }

    fn along<O, P>(
        &mut self,
        problem: &mut Problem<O>,
        start: &Start<P, G, F>,
        (sign, direction): (F, &G),
        ray: Ray<F>,
    ) -> Result<Found<P, F>, Error>
    where
        O: CostFunction<Param = P, Output = F>,
        P: ArgminScaledAdd<G, F, P>,
    {
        let Math { norm, param_change, .. } = start.math;
        let attempt = |step: F, _: Option<&Attempt<P, F>>| {
            let point = start.param.scaled_add(&(sign * step), direction);
            let cost = problem.cost(&point)?;
            let moved =
                cost != start.cost || norm(&param_change(&point, &start.param)) != F::zero();
            Ok(Attempt { point, trial: ray.trial(step, cost, moved) })
        };
        let norms = || Norms {
            param: norm(&start.param),
            gradient: start.gradient_squared.sqrt(),
            direction: ray.length_squared.sqrt(),
        };

        let given = self.core.own_step(ray.steepest);
        let secant = self.last.as_ref().filter(|_| given.is_none()).map(|last| last.secant(start));
        let informed = secant.is_some_and(|secant| secant.sy > F::zero());
        let first = given.unwrap_or_else(|| {
            self.core.first_trial(secant, -ray.slope / ray.length_squared, norms)
        });
        let aim = match self.core.parts.aim {
            Aim::Near if informed => Aim::Any,
            aim => aim,
        };
        hosted::search_and_scan(&mut self.core, first, aim, &mut (attempt, norms))
    }
}

type LineState<P, G, R, F> = IterState<P, G, (), (), R, F>;
type Iteration<P, G, R, F> = Result<(LineState<P, G, R, F>, Option<KV>), Error>;

pub(crate) const NAME: &str = "Adaptive backtracking line search";

pub(crate) fn init<P, G, R, F: ArgminFloat>(
    mut state: LineState<P, G, R, F>,
) -> Iteration<P, G, R, F> {
    if state.cost != F::infinity() {
        // Spares the executor a copy of the start, which the one iteration replaces anyway.
        state.best_cost = check::start_cost(state.cost)?;
    }
    Ok((state, None))
}

impl<G: ArgminDot<G, F>, C: Condition<F> + Clone, F: ArgminFloat> AdaptiveBacktracking<G, C, F> {
    /// The one iteration, which is the whole search.
    pub(crate) fn run<O, P, R>(
        &mut self,
        problem: &mut Problem<O>,
        mut state: LineState<P, G, R, F>,
        math: &Math<P, G, F>,
    ) -> Iteration<P, G, R, F>
    where
        O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = G>,
        P: Clone + ArgminScaledAdd<G, F, P>,
        G: Clone,
    {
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
        let start =
            Start { param, cost, gradient_squared: gradient.dot(&gradient), gradient, math };

        let memory = &mut self.memory;
        let (Found { outcome, step, trials }, restarted) =
            memory.step(problem, &start, handoff.direction())?;
        let stationary = matches!(outcome, Outcome::Stationary);
        let (point, end_cost, steepest) = match outcome {
            Outcome::Moved(Attempt { point, trial }) => (point, trial.cost, trial.steepest),
            Outcome::Failed(fault) => return Err(fault.into()),
            _ => (start.param, cost, false),
        };
        memory.core.arrive(cost, start.gradient_squared, end_cost, (math.norm)(&point), stationary);
        memory.last = (steepest && memory.core.is_spectral())
            .then(|| Arc::new(GradientStep { gradient: start.gradient, step, end_cost }));
        handoff.publish(memory);

        let kv = (!nested)
            .then(|| kv!("step" => step; "trials" => trials; "restarts" => u64::from(restarted);));
        state.best_cost = F::infinity();
        (state.param, state.prev_cost, state.cost) = (Some(point), cost, end_cost);
        state.termination_status =
            TerminationStatus::Terminated(TerminationReason::SolverConverged);
        Ok((state, kv))
    }
}

impl<O, P, G, R, C, F> Solver<O, LineState<P, G, R, F>> for AdaptiveBacktracking<G, C, F>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = G>,
    P: Clone + ArgminScaledAdd<G, F, P> + ArgminSub<P, P> + ArgminL2Norm<F>,
    G: Clone + ArgminDot<G, F> + ArgminSub<G, G>,
    C: Condition<F> + Clone,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        NAME
    }

    fn init(&mut self, _: &mut Problem<O>, state: LineState<P, G, R, F>) -> Iteration<P, G, R, F> {
        init(state)
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        state: LineState<P, G, R, F>,
    ) -> Iteration<P, G, R, F> {
        let math = Math { norm: P::l2_norm, param_change: P::sub, gradient_change: G::sub };
        self.run(problem, state, &math)
    }
}
