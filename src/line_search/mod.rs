//! The search as an argmin `LineSearch`, for argmin's own solvers.
//!
//! An outer solver calls `search_direction`, and then runs the search as a `Solver` of one iteration.
//! Start reading at `AdaptiveBacktracking::run`. `drop_in` gives the same search the shape of
//! More–Thuente. It may use `search`, and the `embedded` part of `stopping`.

mod drop_in;
mod line;

pub use drop_in::AdaptiveLineSearch;

use crate::base::check::{self, float, missing_param};
use crate::base::noise;
use crate::search::{
    AdaptiveBacktracking, Condition, Ends, Exactness, GradientStep, Handoff, Memory, Outcome, Path,
    Ray, SearchResult, Secant, TrialPoint,
};
use crate::stopping::embedded;
use argmin::core::{
    ArgminFloat, CostFunction, Error, Gradient, IterState, KV, LineSearch, Problem, Solver,
    TerminationReason, TerminationStatus,
};
use argmin::{argmin_error, kv};
use argmin_math::{ArgminDot, ArgminL2Norm, ArgminScaledAdd, ArgminSub};
use line::{Line, Math, Start};
use std::sync::Arc;

/// A quasi-Newton step is lengthened if it leaves over this share of the slope, by at most this factor
/// at once. argmin's solvers scale all variables alike, and so can fall short by orders of magnitude.
const SLOPE_LEFT: f64 = 0.8;
const MAX_GROWTH: f64 = 100.0;
/// The share for as long as lengthening pays, which is until it has failed to `MOST_UNPAID` times more
/// often than it has paid. In a long run on a nearly quadratic cost it seldom does.
const EAGER_SLOPE_LEFT: f64 = 0.5;
const MOST_UNPAID: u32 = 8;
/// Lengthening has paid for its point if the step has grown by this factor, 2 + √2. On a parabola that
/// doubles the fall.
const PAYING_GROWTH: f64 = 3.4;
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

struct Searched<P, F> {
    found: SearchResult<P, F>,
    /// Whether the search went along −∇F in place of the given direction.
    has_fallen_back: bool,
}

impl<G: Clone + ArgminDot<G, F>, C: Condition<F> + Clone, F: ArgminFloat> Memory<G, C, F> {
    /// Searches along the given direction, or along −∇F if that is of no use.
    #[inline]
    fn step<O, P>(
        &mut self,
        problem: &mut Problem<O>,
        start: &Start<P, G, F>,
        handoff: &Handoff<G, Self>,
    ) -> Result<Searched<P, F>, Error>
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
        if let Some(outcome) = embedded::known_outcome(&self.core, &ray, start.gradient_squared) {
            let found = SearchResult { outcome, step: F::zero(), trials: 0 };
            return Ok(Searched { found, has_fallen_back: false });
        }
        self.core.begin_along(start.cost, ray.steepest);

        let mut wasted = 0;
        if ray.slope < F::zero() && ray.slope.is_finite() {
            let exactness = self.exactness(start, &ray, handoff);
            let line = Line { problem: &mut *problem, start, direction, sign: F::one(), ray };
            let found = self.along(line, exactness)?;
            if ray.steepest || !matches!(found.outcome, Outcome::Stalled) {
                return Ok(Searched { found, has_fallen_back: false });
            }
            wasted = found.trials;
        }
        let length_squared = check::start_gradient(start.gradient_squared)?;
        let ray = Ray { slope: -length_squared, length_squared, steepest: true, ..ray };
        let line = Line { problem, start, direction: &start.gradient, sign: -F::one(), ray };
        let found = self.along(line, self.core.extensions.exactness)?.after(wasted);
        Ok(Searched { found, has_fallen_back: true })
    }

    /// One search along the `line`, from the first trial that suits it.
    #[inline]
    fn along<O, P>(
        &mut self,
        mut line: Line<O, P, G, F>,
        exactness: Exactness<F>,
    ) -> Result<SearchResult<P, F>, Error>
    where
        O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = G>,
        P: ArgminScaledAdd<G, F, P>,
    {
        let Line { start, ray, .. } = line;
        // A given step that is too short for the cost to show could not be lengthened by that cost.
        let shows = |step: F| -step * ray.slope > noise::assumed(ray.start_cost);
        let given = self.core.own_step(ray.steepest);
        let given = given.map(|step| if shows(step) { step } else { step.max(F::one()) });
        let secant = self.last.as_ref().filter(|_| given.is_none()).map(|last| last.secant(start));
        let has_curvature = secant.is_some_and(|secant| secant.sy > F::zero());
        let is_guess = self.core.starts_with_unit_move();
        let first = given.unwrap_or_else(|| {
            let step =
                self.core.first_trial(secant, -ray.slope / ray.length_squared, || line.norms());
            if is_guess { step * float(FIRST_MOVE) } else { step }
        });
        let exactness =
            if exactness == Exactness::Near && has_curvature { Exactness::Any } else { exactness };
        let found = embedded::search_and_scan(&mut self.core, first, exactness, &mut line)?;
        if matches!(exactness, Exactness::Under { .. }) && found.trials > 1 && found.step >= first {
            let (unpaid, has_paid) =
                (self.core.history.unpaid, found.step >= first * float(PAYING_GROWTH));
            self.core.history.unpaid =
                if has_paid { unpaid.saturating_sub(1) } else { unpaid.saturating_add(1) };
        }
        Ok(found)
    }

    /// How exact a step `auto()` seeks along the given direction. Other searches keep their setting.
    fn exactness<P>(
        &self,
        start: &Start<P, G, F>,
        ray: &Ray<F>,
        handoff: &Handoff<G, Self>,
    ) -> Exactness<F> {
        let is_conjugate = |previous| start.is_conjugate(ray, handoff.direction(), previous);
        match self.core.extensions.exactness {
            exactness @ (Exactness::Any | Exactness::Within(_) | Exactness::Under { .. }) => {
                exactness
            }
            _ if ray.steepest || handoff.previous_direction().is_none_or(is_conjugate) => {
                Exactness::Near
            }
            // A quasi-Newton method corrects an inexact step with its next update, at no cost.
            Exactness::Near | Exactness::Wolfe(_) => {
                let pays = self.core.history.unpaid < MOST_UNPAID;
                Exactness::under(if pays { EAGER_SLOPE_LEFT } else { SLOPE_LEFT }, MAX_GROWTH)
            }
        }
    }
}

type LineState<P, G, R, F> = IterState<P, G, (), (), R, F>;
type Iteration<P, G, R, F> = Result<(LineState<P, G, R, F>, Option<KV>), Error>;

const NAME: &str = "Adaptive backtracking line search";

#[inline]
fn init<P, G, R, F: ArgminFloat>(mut state: LineState<P, G, R, F>) -> Iteration<P, G, R, F> {
    if state.cost != F::infinity() {
        // Spares the executor a copy of the start, which the one iteration replaces anyway.
        state.best_cost = check::start_cost(state.cost)?;
    }
    Ok((state, None))
}

impl<G: ArgminDot<G, F>, C: Condition<F> + Clone, F: ArgminFloat> AdaptiveBacktracking<G, C, F> {
    /// The one iteration, which is the whole search.
    #[inline]
    fn run<O, P, R>(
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
        let is_nested = handoff.is_shared() && state.grad.is_some() && state.cost.is_finite();

        let param = state.take_param().ok_or_else(missing_param)?;
        let is_cost_unset = state.cost == F::infinity();
        let cost =
            if is_cost_unset { check::start_cost(problem.cost(&param)?)? } else { state.cost };
        let gradient = state.take_gradient().map_or_else(|| problem.gradient(&param), Ok)?;
        let start =
            Start { param, cost, gradient_squared: gradient.dot(&gradient), gradient, math };

        let memory = &mut *self.memory;
        let Searched { found, has_fallen_back } = memory.step(problem, &start, &handoff)?;
        let SearchResult { outcome, step, trials } = found;
        let is_stationary = matches!(outcome, Outcome::Stationary);
        let (point, end_cost, steepest) = match outcome {
            Outcome::Moved(TrialPoint { point, trial }) => (point, trial.cost, trial.steepest),
            Outcome::Failed(fault) => return Err(fault.into()),
            _ => (start.param, cost, false),
        };
        memory.core.record_search(Ends {
            start_cost: cost,
            gradient_squared: start.gradient_squared,
            end_cost,
            end_size: (math.norm)(&point),
            is_stationary,
        });
        memory.last = (steepest && memory.core.is_spectral())
            .then(|| Arc::new(GradientStep { gradient: start.gradient, step, end_cost }));
        handoff.publish(memory);

        let kv = (!is_nested).then(
            || kv!("step" => step; "trials" => trials; "restarts" => u64::from(has_fallen_back);),
        );
        state.best_cost = F::infinity();
        state.param = Some(point);
        state.prev_cost = cost;
        state.cost = end_cost;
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
