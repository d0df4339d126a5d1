//! The step that a search tries first.

use super::{Backtracking, Norms, Trial};
use crate::base::check::float;
use argmin::core::ArgminFloat;

/// The short spectral step is taken if its ratio to the long one is under a threshold, which starts here.
const FIRST_THRESHOLD: f64 = 0.5;
/// The ratio is at most 1, so with this limit the long step stays possible.
const MAX_THRESHOLD: f64 = 0.99;
/// Each kind of step makes the other likelier, by Bonettini et al.'s factors on the threshold.
const AFTER_SHORT_STEP: f64 = 0.9;
const AFTER_LONG_STEP: f64 = 1.1;
/// The growth of a step that showed no curvature, and so was shorter than it could be.
const FLAT_GROWTH: f64 = 4.0;
/// The share of ‖x‖ that a first move takes, where one of unit length would barely change x.
const LEAST_MOVE: f64 = 0.01;

/// How a search chooses its first trial step, once it has a previous iteration to go by.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum FirstTrial<F> {
    /// The initial step α₀, every time. The paper calls this *memoryless*.
    Fixed,
    /// The last accepted step. The paper calls this *monotone*.
    Previous,
    /// The last accepted step times this factor, which is in [1, ∞).
    Grown(F),
    /// A Barzilai–Borwein step, from the last move s and the change y in the gradient.
    ///
    /// It is the long step sᵀs / sᵀy, unless the short one sᵀy / yᵀy is much shorter; then it is
    /// the least of the last three short steps. This is ABBmin (Frassoldati, Zanni and Zanghirati,
    /// 2008) with a threshold that adapts (Bonettini, Zanella and Zanni, 2009). It needs a
    /// nonmonotone condition to do well.
    Spectral,
}

/// The products of the last move s and the change y in the gradient over it.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Secant<F> {
    pub ss: F,
    pub sy: F,
    pub yy: F,
}

impl<F: ArgminFloat> Secant<F> {
    /// From the pairs (sᵢ, yᵢ). Entries that a constraint or a penalty held still are left out,
    /// since their curvature does not limit the next step.
    pub fn of(changes: impl Iterator<Item = (F, F)>) -> Self {
        let zero = Self { ss: F::zero(), sy: F::zero(), yy: F::zero() };
        changes.filter(|&(s, _)| s != F::zero()).fold(zero, |sum, (s, y)| Self {
            ss: sum.ss + s * s,
            sy: sum.sy + s * y,
            yy: sum.yy + y * y,
        })
    }
}

/// The last steps of a run, from which the next first trial follows.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct StepMemory<F> {
    pub first_cost: Option<F>,
    pub previous: Option<F>,
    /// The secant of the parabola through the last accepted trial, for callers that have no other.
    parabola: Option<Secant<F>>,
    short_steps: [Option<F>; 3],
    threshold: F,
}

impl<F: ArgminFloat> StepMemory<F> {
    pub fn new() -> Self {
        Self {
            first_cost: None,
            previous: None,
            parabola: None,
            short_steps: [None; 3],
            threshold: float(FIRST_THRESHOLD),
        }
    }

    pub(super) fn record(&mut self, trial: &Trial<F>) {
        let two = float::<F>(2.0);
        let ss = two * trial.step * trial.quadratic;
        let sy = two * trial.excess();
        self.parabola = Some(Secant { ss, sy, yy: sy * sy / ss });
        self.previous = Some(trial.step);
    }

    /// The inverse of the curvature along the last step, or else that step.
    pub fn inverse_curvature(&self) -> Option<F> {
        let inverse = self.parabola.map(|Secant { ss, sy, .. }| ss / sy);
        inverse.filter(|inverse| inverse.is_normal() && *inverse > F::zero()).or(self.previous)
    }

    /// The Barzilai–Borwein step, or `None` if the secant shows no positive curvature.
    fn spectral(&mut self, Secant { ss, sy, yy }: Secant<F>) -> Option<F> {
        let long = ss / sy;
        let short = sy / yy;
        if !(sy > F::zero() && long.is_normal() && short.is_normal()) {
            return None;
        }
        self.short_steps.rotate_right(1);
        self.short_steps[0] = Some(short);
        if short < self.threshold * long {
            self.threshold = self.threshold * float(AFTER_SHORT_STEP);
            self.short_steps.into_iter().flatten().reduce(F::min)
        } else {
            self.threshold = (self.threshold * float(AFTER_LONG_STEP)).min(float(MAX_THRESHOLD));
            Some(long)
        }
    }
}

impl<C, F: ArgminFloat> Backtracking<C, F> {
    /// The first trial. `per_gradient` turns a step along −∇F into one
    /// along the direction at hand.
    pub fn first_trial(
        &mut self,
        secant: Option<Secant<F>>,
        per_gradient: F,
        norms: impl FnOnce() -> Norms<F>,
    ) -> F {
        match (self.settings.first_trial, self.steps.previous) {
            (FirstTrial::Fixed, _) | (_, None) => {
                self.initial_step(norms).max(self.history.useful_step.unwrap_or(F::zero()))
            }
            (FirstTrial::Previous, Some(previous)) => previous,
            (FirstTrial::Grown(factor), Some(previous)) => previous * factor,
            (FirstTrial::Spectral, Some(previous)) => {
                let secant = secant.or(self.steps.parabola);
                match secant.and_then(|secant| self.steps.spectral(secant)) {
                    Some(step) => step * per_gradient,
                    None => previous * float(FLAT_GROWTH),
                }
            }
        }
    }

    /// Whether the next first trial is the move of about unit length that begins a run.
    pub fn starts_with_unit_move(&self) -> bool {
        let settings = &self.settings;
        settings.is_auto && settings.initial_step.is_none() && self.steps.previous.is_none()
    }

    /// α₀: the user's, or else a move of unit length for `auto()`, or else 1.
    fn initial_step(&self, norms: impl FnOnce() -> Norms<F>) -> F {
        if let Some(step) = self.settings.initial_step {
            return step;
        }
        if !self.settings.is_auto {
            return F::one();
        }
        let norms = norms();
        let length = (norms.param * float(LEAST_MOVE)).max(F::one());
        let step = length / norms.direction;
        if step.is_normal() { step } else { F::one() }
    }
}
