//! The one backtracking loop. Its callers differ only in the map from a step to a trial point.

use super::first_trial::StepMemory;
use super::settings::{Directions, Parts, Settings, Shrink};
use super::trail::Trail;
use super::{Aim, Attempt, Condition, Fault, FirstTrial, Found, Outcome, Path, Trial, noise};
use crate::check::{float, set_aside};
use argmin::core::{ArgminFloat, Error};

/// A backstop for ρ very near 1; other searches end long before.
const MAX_TRIALS: u64 = 10_000;
/// How many acceptable steps one search may pass over.
const MAX_PASSED_OVER: u32 = 50;
/// The relative width at which any bracket is closed.
const LEAST_WIDTH: f64 = 1e-4;
/// The factor after a cost that is not finite, which says nothing of how far the step overshot.
const BLIND_FACTOR: f64 = 0.1;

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

    /// The paper's algorithm: while v(α) < 1, multiply α by ρ̂(v(α)).
    pub fn search<P>(
        &mut self,
        step: F,
        aim: Aim<F>,
        path: &mut impl Path<P, F>,
    ) -> Result<Found<P, F>, Error> {
        self.search_for(F::zero(), step, aim, path)
    }

    /// The same, but it stalls once a rejected step expects less than a `worthwhile` decrease.
    pub fn search_for<P>(
        &mut self,
        worthwhile: F,
        mut step: F,
        aim: Aim<F>,
        path: &mut impl Path<P, F>,
    ) -> Result<Found<P, F>, Error> {
        let (shortest, longest) = self.bounds();
        let (mut passed, mut rejected) = (None::<Attempt<P, F>>, None::<Attempt<P, F>>);
        let (mut promised, mut passes) = (F::zero(), 0);

        for trials in 1..=MAX_TRIALS {
            step = step.max(shortest).min(longest);
            let mut current = path.attempt(step, rejected.as_ref())?;
            current.trial.shortest_rejected = rejected.as_ref().map(|last| last.trial.step);
            let trial = current.trial;
            let violation = self.violation(&trial, promised);

            let passes_now = violation >= F::one()
                && passed.as_ref().is_none_or(|last| {
                    trial.cost < last.trial.cost || self.condition.too_short(&last.trial)
                });
            if passes_now {
                (passed, passes) = (Some(current), passes + 1);
            } else {
                (rejected, promised) = (Some(current), promised.max(trial.promise()));
            }

            step = match passed.take() {
                None if F::zero() < trial.expected && trial.expected < worthwhile => {
                    return Ok(Found { outcome: Outcome::Stalled, step, trials });
                }
                None if step > shortest => step * self.factor(violation),
                None => return Ok(self.out_of_steps(&trial, promised, trials, path)),
                Some(best) => {
                    let limit = rejected.as_ref().map(|last| last.trial.step);
                    let aim = if passes_now { aim } else { Aim::Any };
                    let another = self.another_step(&best.trial, limit, aim);
                    let Some(step) = another.filter(|_| passes <= MAX_PASSED_OVER) else {
                        return Ok(self.conclude(best, promised, trials, path));
                    };
                    passed = Some(best);
                    step
                }
            };
        }
        Ok(Found { outcome: Outcome::Failed(Fault::Trials), step, trials: MAX_TRIALS })
    }

    /// The condition's verdict, except where there is nothing for it to judge.
    fn violation(&self, trial: &Trial<F>, promised: F) -> F {
        if !(trial.cost.is_finite() && trial.linear().is_finite()) {
            F::nan()
        } else if self.is_fixed_step() || (trial.exhausts(promised) && trial.rise() <= F::zero()) {
            F::one()
        } else {
            self.condition.violation(trial)
        }
    }

    fn factor(&self, violation: F) -> F {
        let Settings { shrink, rho, epsilon, .. } = self.settings;
        if shrink == Shrink::Regular {
            rho
        } else if violation.is_nan() {
            rho.min(float(BLIND_FACTOR))
        } else {
            self.condition.factor(violation, rho).max(epsilon).min(rho)
        }
    }

    /// The step to try in place of an acceptable one, under the `limit` that rejections have set.
    fn another_step(&self, trial: &Trial<F>, limit: Option<F>, aim: Aim<F>) -> Option<F> {
        let halfway = limit.map(|limit| trial.step.sqrt() * limit.sqrt());
        let step = if self.is_fixed_step() {
            return None;
        } else if self.condition.too_short(trial) {
            halfway.unwrap_or(trial.step + trial.step)
        } else {
            aim.better_step(trial)?.min(halfway.unwrap_or(F::infinity()))
        };
        let step = step.max(self.bounds().0).min(self.bounds().1);
        let open = F::one() - self.parts.width.unwrap_or(F::zero()).max(float(LEAST_WIDTH));
        let differs = step.min(trial.step) < step.max(trial.step) * open;
        (differs && limit.is_none_or(|limit| step < limit * open)).then_some(step)
    }

    /// Takes the step, unless the search ran into the noise without the decrease that it should have
    /// found, or could not even move x.
    fn conclude<P>(
        &mut self,
        best: Attempt<P, F>,
        promised: F,
        trials: u64,
        path: &impl Path<P, F>,
    ) -> Found<P, F> {
        let trial = best.trial;
        let is_suspect = trial.is_futile(promised) && self.matters(promised, &trial, path);
        let outcome = if trial.moved && !is_suspect {
            return self.accept(best, trials);
        } else if !trial.moved && self.is_cramped(&trial, path) {
            Outcome::Failed(Fault::Bounds)
        } else if is_suspect || (trials == 1 && !self.is_fixed_step()) {
            Outcome::Inconclusive(best)
        } else {
            Outcome::Stalled
        };
        Found { outcome, step: trial.step, trials }
    }

    /// Whether the user's longest step along −∇F is too short to move x, though the cost slopes.
    fn is_cramped<P>(&self, trial: &Trial<F>, path: &impl Path<P, F>) -> bool {
        let Some((_, longest)) = self.parts.bounds.filter(|_| trial.steepest) else { return false };
        let norms = path.norms();
        let gain_nearby = norms.gradient * noise::near::<F>() * norms.param.max(F::one());
        longest * norms.direction < F::epsilon() * norms.param
            && gain_nearby > noise::at_point(trial.start_cost, norms)
    }

    /// The end of a search whose shortest step was rejected.
    fn out_of_steps<P>(
        &self,
        trial: &Trial<F>,
        promised: F,
        trials: u64,
        path: &impl Path<P, F>,
    ) -> Found<P, F> {
        let bounded = trial.step > F::min_positive_value();
        let matters = || self.matters(promised.max(trial.expected), trial, path);
        let outcome = match bounded {
            true if matters() => Outcome::Failed(Fault::Bounds),
            // Rounding in a projection can move x, and raise the cost, at any step.
            _ if bounded || trial.cost.is_finite() => Outcome::Stalled,
            _ => Outcome::Failed(Fault::Trials),
        };
        Found { outcome, step: F::zero(), trials }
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

    pub fn accept<P>(&mut self, attempt: Attempt<P, F>, trials: u64) -> Found<P, F> {
        let Trial { cost, step, .. } = attempt.trial;
        self.steps.record(&attempt.trial);
        // Once a falling cost overflows, the search would stall and seem to have converged.
        let outcome =
            if noise::is_unbounded(cost) { Outcome::Unbounded } else { Outcome::Moved(attempt) };
        Found { outcome, step, trials }
    }
}
