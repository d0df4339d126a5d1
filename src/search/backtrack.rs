//! One search from its first trial to its outcome. Its callers differ only in the map from a step to a
//! trial point.

use super::algorithm::Backtracked;
use super::first_trial::StepMemory;
use super::settings::{Directions, Parts, Settings, Shrink};
use super::trail::Trail;
use super::trials::Trials;
use super::{Aim, Attempt, Condition, Fault, FirstTrial, Found, Outcome, Path, Trial, noise};
use crate::check::{float, set_aside};
use argmin::core::{ArgminFloat, Error};

/// The settings and the memory of a search, free of any vector type.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Deserialize))]
#[cfg_attr(feature = "serde1", serde(from = "super::stored::Stored<C, F>"))]
pub(crate) struct Backtracking<C, F> {
    pub settings: Settings<F>,
    pub parts: Parts<F>,
    pub condition: C,
    pub steps: StepMemory<F>,
    pub lessons: Lessons<F>,
}

/// What a run has shown besides its last steps.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Lessons<F> {
    /// A step that lowered the cost after α₀ proved too short for the cost's scale.
    pub useful_step: Option<F>,
    pub trail: Option<Trail<F>>,
}

impl<F> Lessons<F> {
    pub const NONE: Self = Self { useful_step: None, trail: None };
}

impl<C: Condition<F>, F: ArgminFloat> Backtracking<C, F> {
    pub fn new(condition: C) -> Self {
        let settings = Settings {
            shrink: Shrink::Adaptive,
            rho: condition.default_rho(),
            epsilon: condition.default_epsilon(),
            first_trial: FirstTrial::Fixed,
            initial_step: None,
            unit_move: false,
        };
        let (parts, steps, lessons) = (Parts::NONE, StepMemory::new(), Lessons::NONE);
        Self { settings, parts, condition, steps, lessons }
    }

    pub fn adaptive(mut self, rho: f64, epsilon: f64) -> Self {
        (self.settings.rho, self.settings.epsilon) = (float(rho), float(epsilon));
        self
    }

    pub fn regular(mut self, rho: f64) -> Self {
        (self.settings.shrink, self.settings.rho) = (Shrink::Regular, float(rho));
        self
    }

    pub fn is_fixed_step(&self) -> bool {
        self.settings.shrink == Shrink::Never
    }

    pub fn is_auto(&self) -> bool {
        self.settings.unit_move
    }

    pub fn is_spectral(&self) -> bool {
        self.settings.first_trial == FirstTrial::Spectral
    }

    pub fn bounds(&self) -> (F, F) {
        self.parts.bounds.unwrap_or((F::min_positive_value(), F::max_value()))
    }

    /// Forgets an earlier run, and keeps the settings.
    pub fn reset(&mut self) {
        self.condition.forget();
        (self.steps, self.lessons) = (StepMemory::new(), Lessons::NONE);
    }

    pub fn forget_steps(&mut self) {
        (self.steps.previous, self.lessons.useful_step) = (None, None);
    }

    /// Opens an iteration that starts at `cost`.
    pub fn begin(&mut self, cost: F) {
        if self.steps.first_cost.is_none() {
            self.steps.first_cost = Some(cost);
            set_aside(None);
        }
        self.condition.remember(cost);
    }

    /// The same for a direction that is `steepest` or has a length of its own.
    pub fn begin_along(&mut self, cost: F, steepest: bool) {
        if self.own_step(steepest).is_some() {
            // A climb, even in a fall-back, could strand a quasi-Newton method above its best point.
            self.condition.forget();
        }
        self.begin(cost);
    }

    /// The first trial along a direction with a length of its own, if the search goes by that.
    pub fn own_step(&self, steepest: bool) -> Option<F> {
        match self.parts.directions {
            Directions::Scaled(step) if !steepest => Some(step.unwrap_or(F::one())),
            _ => None,
        }
    }

    /// Backtracks from `step`, and improves on the first acceptable step if `aim` or the condition asks.
    #[inline]
    pub fn search<P>(
        &mut self,
        step: F,
        aim: Aim<F>,
        path: &mut impl Path<P, F>,
    ) -> Result<Found<P, F>, Error> {
        self.search_for(F::zero(), step, aim, path)
    }

    /// The same, but it stalls once a rejected step expects less than a `worthwhile` decrease.
    #[inline]
    pub fn search_for<P>(
        &mut self,
        worthwhile: F,
        step: F,
        aim: Aim<F>,
        path: &mut impl Path<P, F>,
    ) -> Result<Found<P, F>, Error> {
        let mut trials = Trials::new(path, self.bounds(), worthwhile);
        let passed = match self.backtrack(step, &mut trials)? {
            Backtracked::Passed(attempt) => attempt,
            Backtracked::GaveUp(last) => return Ok(self.without_step(&last, &trials)),
        };
        let mut best = self.refine(passed, aim, &mut trials)?;
        if let Some(condition) = self.curvature_condition()
            && !self.is_suspect(&best.trial, &trials)
        {
            best = self.bracket(condition, best, &mut trials)?;
        }
        Ok(self.conclude(best, &trials))
    }

    /// Whether the search ran into the noise without the decrease that it should have found.
    fn is_suspect<P>(&self, trial: &Trial<F>, trials: &Trials<P, F, impl Path<P, F>>) -> bool {
        trial.is_futile(trials.promised) && self.matters(trials.promised, trial, trials.path)
    }

    /// Takes the step, unless it is suspect or could not even move x.
    #[inline]
    fn conclude<P>(
        &mut self,
        best: Attempt<P, F>,
        trials: &Trials<P, F, impl Path<P, F>>,
    ) -> Found<P, F> {
        let trial = best.trial;
        let is_suspect = self.is_suspect(&trial, trials);
        let outcome = if trial.moved && !is_suspect {
            return self.accept(best, trials.count);
        } else if !trial.moved && self.is_cramped(&trial, trials.path) {
            Outcome::Failed(Fault::Bounds)
        } else if is_suspect || (trials.count == 1 && !self.is_fixed_step()) {
            Outcome::Inconclusive(best)
        } else {
            Outcome::Stalled
        };
        Found { outcome, step: trial.step, trials: trials.count }
    }

    /// Whether the user's longest step along −∇F is too short to move x, though the cost slopes.
    fn is_cramped<P>(&self, trial: &Trial<F>, path: &impl Path<P, F>) -> bool {
        let Some((_, longest)) = self.parts.bounds.filter(|_| trial.steepest) else { return false };
        let norms = path.norms();
        let gain_nearby = norms.gradient * noise::near::<F>() * norms.param.max(F::one());
        longest * norms.direction < F::epsilon() * norms.param
            && gain_nearby > noise::at_point(trial.start_cost, norms)
    }

    /// The end of a search that has given up after its `last` trial.
    fn without_step<P>(
        &self,
        last: &Trial<F>,
        trials: &Trials<P, F, impl Path<P, F>>,
    ) -> Found<P, F> {
        let found = |outcome, step| Found { outcome, step, trials: trials.count };
        if trials.is_worthless(last) {
            return found(Outcome::Stalled, last.step);
        } else if !trials.is_shortest(last) {
            return found(Outcome::Failed(Fault::Trials), last.step);
        }
        let bounded = last.step > F::min_positive_value();
        let matters = || self.matters(trials.promised.max(last.expected), last, trials.path);
        let outcome = match bounded {
            true if matters() => Outcome::Failed(Fault::Bounds),
            // Rounding in a projection can move x, and raise the cost, at any step.
            _ if bounded || last.cost.is_finite() => Outcome::Stalled,
            _ => Outcome::Failed(Fault::Trials),
        };
        found(outcome, F::zero())
    }

    fn matters<P>(&self, decrease: F, trial: &Trial<F>, path: &impl Path<P, F>) -> bool {
        let negligible = || noise::at_point(trial.start_cost, path.norms());
        decrease > noise::beside(self.progress(trial.start_cost)) && decrease > negligible()
    }

    /// How far the cost has come since the run began.
    pub fn progress(&self, cost: F) -> F {
        self.steps.first_cost.map_or(F::zero(), |first| (first - cost).abs())
    }

    /// Makes later searches start from no less than `step`, since α₀ proved too short for the cost.
    pub fn start_from(&mut self, step: F) {
        self.lessons.useful_step = Some(step).filter(|_| !self.is_fixed_step());
    }

    #[inline]
    pub fn accept<P>(&mut self, attempt: Attempt<P, F>, trials: u64) -> Found<P, F> {
        let Trial { cost, step, .. } = attempt.trial;
        self.steps.record(&attempt.trial);
        // Once a falling cost overflows, the search would stall and seem to have converged.
        let outcome =
            if noise::is_unbounded(cost) { Outcome::Unbounded } else { Outcome::Moved(attempt) };
        Found { outcome, step, trials }
    }
}
