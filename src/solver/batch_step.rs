//! The first trial on a mini-batch.

use crate::base::check::{float, to_f64};
use argmin::core::ArgminFloat;

/// The published constants of PoNoS: Polyak's c, and a guard against a gradient of 0.
const PONOS_C: f64 = 0.1;
const PONOS_GUARD: f64 = 1e-8;
/// The published range of a step in PoNoS and SLS.
const SHORTEST_STEP: f64 = 1e-6;
const LONGEST_STEP: f64 = 10.0;

/// Polyak's c at the start of `auto()`. Its long steps suit losses with an exponential tail.
const FIRST_C: f64 = 0.15;
/// The c with which Polyak's step is exact on a parabola.
const EXACT_C: f64 = 0.5;
/// The longest step of `auto()`, in Polyak steps of the mean batch with c = 1.
const MAX_MEAN_STEPS: f64 = 300.0;
/// An epoch is slow unless it brings the cost under this share of that after the last fast one.
const GOOD_PROGRESS: f64 = 0.7;
/// So many slow epochs in a row can be chance. After them, a run counts as slow.
const SLOW_RUN: u64 = 3;
/// The slow epochs after which c doubles.
const DOUBLING_PERIOD: u64 = 6;
/// With fewer parameters than this for each sample, a model seldom fits all of its data.
const PARAMETERS_TO_FIT: usize = 4;
/// A model whose cost has fallen to this share of the first is fitting its data after all.
const FITTED_SHARE: f64 = 1e-3;
/// The share by which an epoch lowers the cost while the batches' noise is not yet in the way.
const USUAL_GAIN: f64 = 0.1;
/// A smaller gain counts as this, so that the steps shrink no faster than one over the epochs.
const LEAST_GAIN: f64 = 0.01;
/// The last part of an epoch, over which steps above a floor fall to 0. That removes the noise of the
/// batches from the point at which the epoch ends.
const COOLDOWN: f64 = 0.15;
/// The first batches of a run, over which steps above a floor grow from 0. Long steps from a random
/// start switch units of a network off for good, and a small network has none to spare.
const WARMUP_BATCHES: usize = 100;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum BatchStep<F> {
    /// f / (c‖g‖²), at most `max`.
    Polyak {
        c: F,
        max: F,
    },
    /// PoNoS: Polyak's step, halved `discount` times.
    Discounted {
        discount: i32,
    },
    /// SLS: the last step, grown so as to double in an epoch.
    Doubling,
    Auto(AutoPolyak<F>),
}

/// What is known of a run as an epoch begins.
pub(super) struct Progress<F> {
    pub parameters: usize,
    pub samples: usize,
    pub batches: usize,
    pub first_cost: F,
    pub best_cost: F,
    pub epochs: u64,
    pub epochs_since_best: u64,
}

/// How the steps of one epoch are taken.
#[derive(Clone, Copy)]
pub(super) struct Schedule {
    pub batches: usize,
    /// What divides each step, if the cost has a floor above 0.
    decay: Option<f64>,
    is_first_epoch: bool,
}

impl Schedule {
    /// The share of its move that the batch at `index` takes above a floor. Without one it is `None`.
    pub fn share_of_step<F: ArgminFloat>(self, index: usize) -> Option<F> {
        let epoch_left = (self.batches - index) as f64 / self.batches as f64;
        let cooling = (epoch_left / COOLDOWN).min(1.0);
        self.decay.map(|decay| float(self.warming(index) * cooling / decay))
    }

    fn warming(self, index: usize) -> f64 {
        let length = if self.is_first_epoch { WARMUP_BATCHES.min(self.batches) } else { 1 };
        ((index + 1) as f64 / length as f64).min(1.0).powi(2)
    }
}

impl<F: ArgminFloat> BatchStep<F> {
    pub fn schedule(&self, progress: &Progress<F>) -> Schedule {
        let decay = match self {
            Self::Auto(auto) if auto.has_floor(progress) => Some(auto.decay(progress)),
            _ => None,
        };
        Schedule { batches: progress.batches, decay, is_first_epoch: progress.epochs == 0 }
    }

    /// The first trial on a batch with this `cost`, after one that took the step `previous`.
    pub fn first(
        &mut self,
        cost: F,
        gradient_squared: F,
        previous: Option<F>,
        schedule: Schedule,
    ) -> F {
        match self {
            Self::Polyak { c, max } => (cost / (*c * gradient_squared)).min(*max),
            Self::Discounted { discount } => {
                let step = cost / (float::<F>(PONOS_C) * gradient_squared + float(PONOS_GUARD));
                let discounted = step * float::<F>(0.5).powi(*discount);
                discounted.max(float(SHORTEST_STEP)).min(float(LONGEST_STEP))
            }
            Self::Doubling => {
                let growth = float::<F>((schedule.batches as f64).recip().exp2());
                previous.map_or(F::one(), |previous| (previous * growth).min(float(LONGEST_STEP)))
            }
            Self::Auto(auto) => auto.first(cost, gradient_squared, schedule),
        }
    }

    pub fn reset(&mut self) {
        match self {
            Self::Discounted { discount } => *discount = 0,
            Self::Auto(auto) => *auto = AutoPolyak::new(),
            Self::Polyak { .. } | Self::Doubling => {}
        }
    }

    pub fn end_batch(&mut self, trials: u64) {
        if let Self::Discounted { discount } = self {
            let backtracks = trials as i32 - 1;
            *discount = discount.saturating_add(backtracks - 1).max(0);
        }
    }

    /// Whether `auto` has gone some epochs without good progress.
    pub fn is_slow(&self) -> bool {
        matches!(self, Self::Auto(auto) if auto.slow_epochs >= SLOW_RUN)
    }

    pub fn end_epoch(&mut self, cost: F) {
        if let Self::Auto(auto) = self {
            auto.end_epoch(cost);
        }
    }
}

/// Polyak's step f / (c‖g‖²), under a cap that has no unit.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct AutoPolyak<F> {
    c: F,
    /// Means of f and ‖g‖² over about the last epoch.
    means: Option<(F, F)>,
    /// The cost after the last epoch that made good progress, and the epochs since.
    milestone: Option<F>,
    slow_epochs: u64,
}

impl<F: ArgminFloat> AutoPolyak<F> {
    pub fn new() -> Self {
        Self { c: float(FIRST_C), means: None, milestone: None, slow_epochs: 0 }
    }

    /// Whether the batches' costs seem unable to fall to 0 together. Each batch then pulls x its own
    /// way, and only shorter steps average that out.
    fn has_floor(&self, progress: &Progress<F>) -> bool {
        let is_small = progress.parameters < PARAMETERS_TO_FIT * progress.samples;
        let is_fitting = progress.best_cost <= progress.first_cost * float(FITTED_SHARE);
        let has_long_been_slow = self.c >= float(EXACT_C);
        progress.batches > 1 && ((is_small && !is_fitting) || has_long_been_slow)
    }

    /// How many times slower than usual the cost has fallen since the milestone. It also grows for as
    /// long as the cost stays above its best.
    fn decay(&self, progress: &Progress<F>) -> f64 {
        let milestone = self.milestone.unwrap_or(progress.best_cost);
        let gain = to_f64(milestone / progress.best_cost).ln().max(LEAST_GAIN);
        // One slow epoch is left out, since it may be chance.
        let usual_gain = USUAL_GAIN * self.slow_epochs.saturating_sub(1) as f64;
        (usual_gain / gain).max(1.0 + progress.epochs_since_best as f64)
    }

    fn first(&mut self, cost: F, gradient_squared: F, schedule: Schedule) -> F {
        let share = float::<F>((1.0 + schedule.batches as f64).recip());
        let (mean_cost, mean_squared) = self.means.get_or_insert((cost, gradient_squared));
        *mean_cost = *mean_cost + share * (cost - *mean_cost);
        *mean_squared = *mean_squared + share * (gradient_squared - *mean_squared);

        let c = if schedule.decay.is_some() { float(EXACT_C) } else { self.c };
        // Uncapped, an easy batch moves x as far as a hard one, and undoes its work.
        let cap = float::<F>(MAX_MEAN_STEPS) * *mean_cost / *mean_squared;
        (cost / (c * gradient_squared)).min(cap)
    }

    fn end_epoch(&mut self, cost: F) {
        self.slow_epochs += 1;
        if self.milestone.is_none_or(|milestone| cost < milestone * float(GOOD_PROGRESS)) {
            self.milestone = Some(cost);
            self.slow_epochs = 0;
        } else if self.slow_epochs.is_multiple_of(DOUBLING_PERIOD) {
            self.c = (self.c + self.c).min(float(EXACT_C));
        }
    }
}
