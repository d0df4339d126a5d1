//! The layout `V3` of the stopping rule, which is only read.

use super::v4;
use crate::site::Sizes;
use crate::stopping::runaway::Start;
use crate::stopping::tolerances::Goal;
use crate::stopping::triggers::Triggers;
use crate::stopping::window::Window;
use crate::stopping::{Criterion, Stopping};
use serde::Deserialize;

#[derive(Deserialize)]
pub(super) struct Rule<F> {
    tolerance: F,
    is_tolerance_set: bool,
    cost_tolerance: Option<F>,
    wants_last_digits: bool,
    budget: v4::Budget,
    history: HistoryV3<F>,
    sizes: SizesV3<F>,
    failed_tests: FailedTestsV3<F>,
    criterion: Option<Criterion>,
}

#[derive(Deserialize)]
struct HistoryV3<F> {
    first_residual: Option<F>,
    least_residual: Option<F>,
    #[serde(rename = "last_step")]
    _last_step: Option<F>,
    last_improvement: u64,
    last_routine: u64,
    #[serde(rename = "last_test")]
    _last_test: u64,
    window: Option<WindowV3<F>>,
    fall_to_beat: Option<F>,
}

#[derive(Deserialize)]
struct WindowV3<F> {
    iteration: u64,
    best_cost: F,
    #[serde(rename = "least_residual")]
    _least_residual: F,
}

#[derive(Deserialize)]
struct SizesV3<F> {
    largest: Vec<f32>,
    start: Option<F>,
    #[serde(rename = "first_cost")]
    _first_cost: Option<F>,
}

#[derive(Deserialize)]
struct FailedTestsV3<F> {
    count: u32,
    before: Option<v4::Tested<F>>,
}

impl<F> From<Rule<F>> for Stopping<F> {
    fn from(old: Rule<F>) -> Self {
        let mut goal = if old.wants_last_digits { Goal::LastDigits } else { Goal::NegligibleGain };
        if old.is_tolerance_set {
            goal = goal.with_gradient();
        }
        if let Some(gain) = old.cost_tolerance {
            goal = goal.with_gain(gain);
        }
        let history = old.history;
        let window = |WindowV3 { iteration, best_cost, .. }| Window { iteration, best_cost };
        let triggers = Triggers {
            first_norm: history.first_residual,
            least_norm: history.least_residual,
            last_improvement: history.last_improvement,
            last_routine: history.last_routine,
            window: history.window.map(window),
            fall_to_beat: history.fall_to_beat,
            fruitful: old.failed_tests.before.map(v4::Tested::into_live),
            fruitless: old.failed_tests.count,
        };
        Self {
            goal,
            small_gradient: old.tolerance,
            budget: old.budget.into(),
            differences: None,
            is_unchecked: false,
            triggers,
            sizes: Sizes(old.sizes.largest),
            start: old.sizes.start.map(|largest| Start { largest, each: Vec::new() }),
            inexact: None,
            criterion: old.criterion,
        }
    }
}
