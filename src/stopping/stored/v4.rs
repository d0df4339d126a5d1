//! The layout `V4` of the stopping rule. Its numbers `N` and its `Floats` are borrowed to write them, and
//! owned to read them.

use crate::site::Sizes;
use crate::stopping::{self, Criterion, Stopping, runaway, tolerances, triggers, window};
use serde::{Deserialize, Serialize};

pub(super) type Owned<F> = Rule<F, Vec<F>, Vec<f32>>;

#[derive(Serialize, Deserialize)]
#[serde(rename = "Stopping")]
pub(super) struct Rule<N, Floats, Singles> {
    goal: Goal<N>,
    small_gradient: N,
    budget: Budget,
    triggers: Triggers<N>,
    sizes: StoredSizes<Singles>,
    start: Option<Start<N, Floats>>,
    inexact: Option<Inexact<N, Floats>>,
    criterion: Option<Criterion>,
}

#[derive(Serialize, Deserialize)]
enum Goal<N> {
    NegligibleGain,
    LastDigits,
    Gain(N),
    Gradient,
    GradientOrGain(N),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Budget {
    limit: Option<u64>,
    spent: u64,
}

#[derive(Serialize, Deserialize)]
struct Triggers<N> {
    first_residual: Option<N>,
    least_residual: Option<N>,
    last_improvement: u64,
    last_routine: u64,
    window: Option<Window<N>>,
    fall_to_beat: Option<N>,
    fruitful: Option<Tested<N>>,
    fruitless: u32,
}

#[derive(Serialize, Deserialize)]
struct Window<N> {
    iteration: u64,
    best_cost: N,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Tested<N> {
    cost: N,
    gain: N,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Sizes")]
struct StoredSizes<Singles>(Singles);

#[derive(Serialize, Deserialize)]
struct Start<N, Floats> {
    largest: N,
    each: Floats,
}

#[derive(Serialize, Deserialize)]
struct Inexact<N, Floats> {
    warm_start: Floats,
    tolerance: N,
    error: N,
    marks: Vec<Window<N>>,
    was_step_reset: bool,
}

impl<'a, F> Rule<&'a F, &'a [F], &'a [f32]> {
    pub fn of(live: &'a Stopping<F>) -> Self {
        let window = |own: &'a window::Window<F>| Window {
            iteration: own.iteration,
            best_cost: &own.best_cost,
        };
        let triggers = &live.triggers;
        Self {
            goal: match &live.goal {
                tolerances::Goal::NegligibleGain => Goal::NegligibleGain,
                tolerances::Goal::LastDigits => Goal::LastDigits,
                tolerances::Goal::Gain(gain) => Goal::Gain(gain),
                tolerances::Goal::Gradient => Goal::Gradient,
                tolerances::Goal::GradientOrGain(gain) => Goal::GradientOrGain(gain),
            },
            small_gradient: &live.small_gradient,
            budget: Budget { limit: live.budget.limit, spent: live.budget.spent },
            triggers: Triggers {
                first_residual: triggers.first_norm.as_ref(),
                least_residual: triggers.least_norm.as_ref(),
                last_improvement: triggers.last_improvement,
                last_routine: triggers.last_routine,
                window: triggers.window.as_ref().map(window),
                fall_to_beat: triggers.fall_to_beat.as_ref(),
                fruitful: triggers
                    .fruitful
                    .as_ref()
                    .map(|own| Tested { cost: &own.cost, gain: &own.gain }),
                fruitless: triggers.fruitless,
            },
            sizes: StoredSizes(&live.sizes.0),
            start: live
                .start
                .as_ref()
                .map(|own| Start { largest: &own.largest, each: &own.each[..] }),
            inexact: live.inexact.as_ref().map(|own| Inexact {
                warm_start: &own.warm_start[..],
                tolerance: &own.tolerance,
                error: &own.error,
                marks: own.marks.iter().map(window).collect(),
                was_step_reset: own.was_step_reset,
            }),
            criterion: live.criterion,
        }
    }
}

impl<F> From<Owned<F>> for Stopping<F> {
    fn from(stored: Owned<F>) -> Self {
        let window = |Window { iteration, best_cost }| window::Window { iteration, best_cost };
        let triggers = stored.triggers;
        Self {
            goal: match stored.goal {
                Goal::NegligibleGain => tolerances::Goal::NegligibleGain,
                Goal::LastDigits => tolerances::Goal::LastDigits,
                Goal::Gain(gain) => tolerances::Goal::Gain(gain),
                Goal::Gradient => tolerances::Goal::Gradient,
                Goal::GradientOrGain(gain) => tolerances::Goal::GradientOrGain(gain),
            },
            small_gradient: stored.small_gradient,
            budget: stored.budget.into(),
            differences: None,
            is_unchecked: false,
            triggers: triggers::Triggers {
                first_norm: triggers.first_residual,
                least_norm: triggers.least_residual,
                last_improvement: triggers.last_improvement,
                last_routine: triggers.last_routine,
                window: triggers.window.map(window),
                fall_to_beat: triggers.fall_to_beat,
                fruitful: triggers.fruitful.map(Tested::into_live),
                fruitless: triggers.fruitless,
            },
            sizes: Sizes(stored.sizes.0),
            start: stored.start.map(|Start { largest, each }| runaway::Start { largest, each }),
            inexact: stored.inexact.map(|own| stopping::Inexact {
                warm_start: own.warm_start,
                tolerance: own.tolerance,
                error: own.error,
                marks: own.marks.into_iter().map(window).collect(),
                was_step_reset: own.was_step_reset,
            }),
            criterion: stored.criterion,
        }
    }
}

impl<F> Tested<F> {
    pub fn into_live(self) -> triggers::Tested<F> {
        triggers::Tested { cost: self.cost, gain: self.gain }
    }
}

impl From<Budget> for crate::evaluator::Budget {
    fn from(Budget { limit, spent }: Budget) -> Self {
        Self { limit, spent }
    }
}
