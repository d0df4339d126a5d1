//! The one backtracking loop. Its callers differ only in the map from a step to a trial point.

use super::diagnosis::{Evidence, check_bounded};
use super::first_trial::StepMemory;
use super::settings::{Settings, Shrink};
use super::{Condition, FirstTrial, Trial};
use crate::check::{float, violated};
use argmin::core::{ArgminFloat, Error};

/// A backstop for ρ very near 1; other searches end long before.
const MAX_TRIALS: u64 = 10_000;
/// How many steps one search may pass over as too short.
const MAX_LENGTHENINGS: u32 = 50;

/// Leads every stored search and solver, so that a later layout can be told from this one.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
enum Format {
    V1,
}

/// The settings and the memory of a search, free of any vector type.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Backtracking<C, F> {
    #[cfg_attr(not(feature = "serde1"), expect(dead_code))]
    format: Format,
    pub(super) settings: Settings<F>,
    pub condition: C,
    pub steps: StepMemory<F>,
}

pub(crate) struct Attempt<P, F> {
    pub point: P,
    pub trial: Trial<F>,
}

/// The outcome of a search. If `trial.moved` is false, no step makes progress.
pub(crate) struct Found<P, F> {
    pub point: P,
    pub trial: Trial<F>,
    pub trials: u64,
}

impl<C: Condition<F>, F: ArgminFloat> Backtracking<C, F> {
    pub fn new(condition: C) -> Self {
        let settings = Settings {
            shrink: Shrink::Adaptive,
            rho: condition.default_rho(),
            epsilon: condition.default_epsilon(),
            first_trial: FirstTrial::Fixed,
            initial_step: None,
            auto: false,
        };
        Self { format: Format::V1, settings, condition, steps: StepMemory::new() }
    }

    pub fn adaptive(mut self, rho: f64, epsilon: f64) -> Self {
        (self.settings.rho, self.settings.epsilon) = (float(rho), float(epsilon));
        self
    }

    pub fn regular(mut self, rho: f64) -> Self {
        (self.settings.shrink, self.settings.rho) = (Shrink::Regular, float(rho));
        self
    }

    pub(super) fn is_fixed_step(&self) -> bool {
        self.settings.shrink == Shrink::Never
    }

    pub fn is_spectral(&self) -> bool {
        self.settings.first_trial == FirstTrial::Spectral
    }

    /// Forgets an earlier run, and keeps the settings.
    pub fn reset(&mut self) {
        self.condition.forget();
        self.steps = StepMemory::new();
    }

    /// Opens an iteration that starts at `cost`.
    pub fn begin(&mut self, cost: F) {
        self.steps.first_cost.get_or_insert(cost);
        self.condition.remember(cost);
    }

    /// Searches from `step`. `attempt` maps a step to its trial point, and is shown the last
    /// rejected one. `sensitivity` is ‖x‖‖∇F‖, which only a failing search asks for.
    pub fn search<P>(
        &mut self,
        mut step: F,
        mut attempt: impl FnMut(F, Option<&Attempt<P, F>>) -> Result<Attempt<P, F>, Error>,
        sensitivity: impl Fn() -> F,
    ) -> Result<Found<P, F>, Error> {
        let mut rejected: Option<Attempt<P, F>> = None;
        let mut short: Option<Attempt<P, F>> = None;
        let mut lengthenings = 0;
        let mut evidence = Evidence::new();

        for trials in 1..=MAX_TRIALS {
            step = step.max(F::min_positive_value()).min(F::max_value());
            let mut current = attempt(step, rejected.as_ref())?;
            current.trial.shortest_rejected = rejected.as_ref().map(|last| last.trial.step);
            let trial = current.trial;
            if !trial.moved && rejected.is_none() && trials <= 3 && !self.is_fixed_step() {
                // Too short to change x, which does not yet show that x is optimal.
                step = step * float(1024.0);
                continue;
            }
            let exhausted = evidence.exhausted_by(&trial);
            let violation = self.violation(&trial, exhausted);

            if violation >= F::one() {
                lengthenings += 1;
                let lengthen = !self.is_fixed_step() && lengthenings <= MAX_LENGTHENINGS;
                if !(lengthen && self.condition.too_short(&trial)) {
                    if exhausted || (trial.lost_in_noise() && trial.rise() >= F::zero()) {
                        match evidence.verdict(&trial, self.progress(&trial), &sensitivity) {
                            // The direction may be at fault, so the caller is to try −∇F.
                            Err(_) if !trial.steepest => current.trial.moved = false,
                            verdict => verdict?,
                        }
                    }
                    return self.accept(current, trials);
                }
                short = Some(current);
            } else if step > F::min_positive_value() {
                evidence.add_rejected(&trial);
                rejected = Some(current);
            } else {
                break;
            }

            let long_step = rejected.as_ref().map(|long| long.trial.step);
            step = match (short.as_ref().map(|short| short.trial.step), long_step) {
                (Some(short), Some(long)) => short.sqrt() * long.sqrt(),
                (Some(short), None) => short + short,
                (None, _) => step * self.factor(violation),
            };
            let closed = long_step.is_some_and(|long| step >= long * float(0.9999));
            if let Some(short) = short.take_if(|_| closed) {
                return self.accept(short, trials);
            }
        }
        Err(violated(format!(
            "no step down to {step:?} met the condition with a finite cost; check the gradient \
             against finite differences, and that rho = {} is not too near 1",
            self.settings.rho
        )))
    }

    /// The condition's verdict, except where there is nothing for it to judge.
    fn violation(&self, trial: &Trial<F>, exhausted: bool) -> F {
        if !(trial.cost.is_finite() && trial.linear().is_finite()) {
            F::nan()
        } else if self.is_fixed_step() || (exhausted && trial.rise() <= F::zero()) {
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
            // A cost that is not finite says nothing of how far the step overshot.
            rho.min(float(0.1))
        } else {
            self.condition.factor(violation, rho).max(epsilon).min(rho)
        }
    }

    fn progress(&self, trial: &Trial<F>) -> F {
        self.steps.first_cost.map_or(F::zero(), |first| (first - trial.start_cost).abs())
    }

    pub(super) fn accept<P>(
        &mut self,
        attempt: Attempt<P, F>,
        trials: u64,
    ) -> Result<Found<P, F>, Error> {
        let Attempt { point, trial } = attempt;
        check_bounded(trial.cost)?;
        self.steps.record(&trial);
        Ok(Found { point, trial, trials })
    }
}
