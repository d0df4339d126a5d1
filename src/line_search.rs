//! The search as an argmin `LineSearch`.

use crate::check::{self, float, missing_param};
use crate::search::{
    AdaptiveBacktracking, Aim, Attempt, Condition, Fault, Found, GradientStep, Handoff, Memory,
    Norms, Outcome, Path, Ray, Secant, noise,
};
use crate::stopping::hosted;
use argmin::core::{
    ArgminFloat, CostFunction, Error, Gradient, IterState, KV, LineSearch, Problem, Solver,
    TerminationReason, TerminationStatus,
};
use argmin::{argmin_error, kv};
use argmin_math::{ArgminDot, ArgminL2Norm, ArgminScaledAdd, ArgminSub};
use std::sync::Arc;

/// A quasi-Newton step is lengthened if it leaves over this share of the slope, by at most this factor
/// at once. argmin's solvers scale all variables alike, and so can fall short by orders of magnitude.
const SLOPE_LEFT: f64 = 0.5;
const MAX_GROWTH: f64 = 100.0;
/// The length of the first move. A round length would lead from a round start to a round point, such as
/// 0, where a symmetric cost is stationary even at a maximum. argmin's solvers would stop there.
const FIRST_MOVE: f64 = 0.886_226_925_452_758;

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
                if let Some(learnt) = handoff.learnt() {
                    self.memory.take_over(learnt);
                }
                handoff.renew(direction);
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

/// The ray from a start along `sign` times `direction`, as a path for the search.
struct Line<'a, O, P, G, F> {
    problem: &'a mut Problem<O>,
    start: &'a Start<'a, P, G, F>,
    direction: &'a G,
    sign: F,
    ray: Ray<F>,
}

impl<O, P, G, F> Path<P, F> for Line<'_, O, P, G, F>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = G>,
    P: ArgminScaledAdd<G, F, P>,
    G: ArgminDot<G, F>,
    F: ArgminFloat,
{
    #[inline]
    fn attempt(&mut self, step: F, _: Option<&Attempt<P, F>>) -> Result<Attempt<P, F>, Error> {
        let Start { param, math, .. } = self.start;
        let point = param.scaled_add(&(self.sign * step), self.direction);
        let cost = self.problem.cost(&point)?;
        let moved = cost != self.start.cost
            || (math.norm)(&(math.param_change)(&point, param)) != F::zero();
        Ok(Attempt { point, trial: self.ray.trial(step, cost, moved) })
    }

    fn slope_at(&mut self, attempt: &Attempt<P, F>) -> Result<F, Error> {
        Ok(self.sign * self.problem.gradient(&attempt.point)?.dot(self.direction))
    }

    fn norms(&self) -> Norms<F> {
        Norms {
            param: (self.start.math.norm)(&self.start.param),
            gradient: self.start.gradient_squared.sqrt(),
            direction: self.ray.length_squared.sqrt(),
        }
    }
}

impl<P, G: ArgminDot<G, F>, F: ArgminFloat> Start<'_, P, G, F> {
    fn ray(&self, direction: &G) -> Ray<F> {
        let (slope, length_squared) = (self.gradient.dot(direction), direction.dot(direction));
        let ray = Ray { start_cost: self.cost, slope, length_squared, steepest: false };
        let steepest = self.apart(&ray).abs() <= F::epsilon().sqrt() * self.gradient_squared;
        Ray { steepest, ..ray }
    }

    /// ‖d + ∇F‖², whose three sums may each have been taken in another order.
    fn apart(&self, ray: &Ray<F>) -> F {
        (ray.length_squared + ray.slope) + (self.gradient_squared + ray.slope)
    }

    /// Whether a `direction` is −∇F plus a multiple of the `previous` one, as in conjugate gradients.
    fn is_conjugate(&self, ray: &Ray<F>, direction: &G, previous: &G) -> bool {
        let along =
            (direction.dot(previous) + self.gradient.dot(previous)) / previous.dot(previous).sqrt();
        self.apart(ray) - along * along
            <= noise::assumed(ray.length_squared + self.gradient_squared)
    }
}

impl<G: Clone + ArgminDot<G, F>, C: Condition<F> + Clone, F: ArgminFloat> Memory<G, C, F> {
    /// Searches along the given direction, or along −∇F if that is of no use, and says whether it
    /// fell back.
    #[inline]
    fn step<O, P>(
        &mut self,
        problem: &mut Problem<O>,
        start: &Start<P, G, F>,
        handoff: &Handoff<G, Self>,
    ) -> Result<(Found<P, F>, bool), Error>
    where
        O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = G>,
        P: ArgminScaledAdd<G, F, P>,
    {
        let direction = handoff.direction();
        let ray = start.ray(direction);
        let size = || (start.math.norm)(&start.param);
        if !self.core.continues_at(start.cost, size) {
            self.last = None;
        }
        if let Some(outcome) = hosted::known_outcome(&self.core, &ray, start.gradient_squared) {
            return Ok((Found { outcome, step: F::zero(), trials: 0 }, false));
        }
        self.core.begin_along(start.cost, ray.steepest);

        let mut wasted = 0;
        if ray.slope < F::zero() && ray.slope.is_finite() {
            let aim = self.aim(start, &ray, handoff);
            let line = Line { problem: &mut *problem, start, direction, sign: F::one(), ray };
            let found = self.along(line, aim)?;
            let has_failed =
                matches!(found.outcome, Outcome::Stalled | Outcome::Failed(Fault::Bounds));
            if ray.steepest || !has_failed {
                return Ok((found, false));
            }
            wasted = found.trials;
        }
        let length_squared = check::start_gradient(start.gradient_squared)?;
        let ray = Ray { slope: -length_squared, length_squared, steepest: true, ..ray };
        let line = Line { problem, start, direction: &start.gradient, sign: -F::one(), ray };
        Ok((self.along(line, self.core.parts.aim)?.after(wasted), true))
    }

    #[inline]
    fn along<O, P>(&mut self, mut line: Line<O, P, G, F>, aim: Aim<F>) -> Result<Found<P, F>, Error>
    where
        O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = G>,
        P: ArgminScaledAdd<G, F, P>,
    {
        let Line { start, ray, .. } = line;
        let given = self.core.own_step(ray.steepest);
        let secant = self.last.as_ref().filter(|_| given.is_none()).map(|last| last.secant(start));
        let informed = secant.is_some_and(|secant| secant.sy > F::zero());
        let is_guess = self.core.starts_with_unit_move();
        let first = given.unwrap_or_else(|| {
            let step =
                self.core.first_trial(secant, -ray.slope / ray.length_squared, || line.norms());
            if is_guess { step * float(FIRST_MOVE) } else { step }
        });
        let aim = if aim == Aim::Near && informed { Aim::Any } else { aim };
        hosted::search_and_scan(&mut self.core, first, aim, &mut line)
    }

    /// How exact a step `auto()` seeks along the given direction. Other searches keep their own aim.
    fn aim<P>(&self, start: &Start<P, G, F>, ray: &Ray<F>, handoff: &Handoff<G, Self>) -> Aim<F> {
        let is_conjugate = |previous| start.is_conjugate(ray, handoff.direction(), previous);
        match self.core.parts.aim {
            aim @ (Aim::Any | Aim::Within(_) | Aim::Under { .. }) => aim,
            _ if ray.steepest || handoff.previous_direction().is_none_or(is_conjugate) => Aim::Near,
            // A quasi-Newton method corrects an inexact step with its next update, at no cost.
            Aim::Near | Aim::Wolfe(_) => Aim::under(SLOPE_LEFT, MAX_GROWTH),
        }
    }
}

type LineState<P, G, R, F> = IterState<P, G, (), (), R, F>;
type Iteration<P, G, R, F> = Result<(LineState<P, G, R, F>, Option<KV>), Error>;

pub(crate) const NAME: &str = "Adaptive backtracking line search";

#[inline]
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
    #[inline]
    pub(crate) fn run<O, P, R>(
        &mut self,
        problem: &mut Problem<O>,
        state: &mut LineState<P, G, R, F>,
        math: &Math<P, G, F>,
    ) -> Result<Option<KV>, Error>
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

        let memory = &mut *self.memory;
        let (Found { outcome, step, trials }, restarted) =
            memory.step(problem, &start, &handoff)?;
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
        Ok(kv)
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

    #[inline]
    fn init(&mut self, _: &mut Problem<O>, state: LineState<P, G, R, F>) -> Iteration<P, G, R, F> {
        init(state)
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        mut state: LineState<P, G, R, F>,
    ) -> Iteration<P, G, R, F> {
        let math = Math { norm: P::l2_norm, param_change: P::sub, gradient_change: G::sub };
        let kv = self.run(problem, &mut state, &math)?;
        Ok((state, kv))
    }
}
