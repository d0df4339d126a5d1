//! The first trial on a mini-batch.

use crate::check::float;
use argmin::core::ArgminFloat;

/// The published constants of PoNoS and SLS: Polyak's c, its guard against a gradient of 0, and the
/// range of a step.
const PONOS_C: f64 = 0.1;
const PONOS_GUARD: f64 = 1e-8;
const STEP_RANGE: (f64, f64) = (1e-6, 10.0);
/// Polyak's c in `auto()`, at first and at most.
const AUTO_C: (f64, f64) = (0.15, 0.5);
/// Its longest step, in Polyak steps of the mean batch with c = 1.
const MAX_MEAN_STEPS: f64 = 300.0;
/// The share of its last milestone that the cost must fall to, or the epoch is a slow one.
const MILESTONE: f64 = 0.7;
/// The slow epochs after which a run counts as slow, and after which c doubles.
const SLOW_EPOCHS: (u64, u64) = (3, 6);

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

impl<F: ArgminFloat> BatchStep<F> {
    /// For a batch with this cost and `squared` norm of its gradient.
    pub fn first(&mut self, cost: F, squared: F, previous: Option<F>, batches: usize) -> F {
        match self {
            Self::Polyak { c, max } => (cost / (*c * squared)).min(*max),
            Self::Discounted { discount } => {
                let step = cost / (float::<F>(PONOS_C) * squared + float(PONOS_GUARD));
                (step * float::<F>(0.5).powi(*discount))
                    .max(float(STEP_RANGE.0))
                    .min(float(STEP_RANGE.1))
            }
            Self::Doubling => {
                let growth = float::<F>((batches as f64).recip().exp2());
                previous.map_or(F::one(), |previous| (previous * growth).min(float(STEP_RANGE.1)))
            }
            Self::Auto(auto) => auto.first(cost, squared, batches),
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
        matches!(self, Self::Auto(auto) if auto.slow_epochs >= SLOW_EPOCHS.0)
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
        Self { c: float(AUTO_C.0), means: None, milestone: None, slow_epochs: 0 }
    }

    fn first(&mut self, cost: F, squared: F, batches: usize) -> F {
        let share = float::<F>((1.0 + batches as f64).recip());
        let (mean_cost, mean_squared) = self.means.get_or_insert((cost, squared));
        *mean_cost = *mean_cost + share * (cost - *mean_cost);
        *mean_squared = *mean_squared + share * (squared - *mean_squared);

        // Uncapped, an easy batch moves x as far as a hard one, and undoes its work.
        (cost / (self.c * squared)).min(float::<F>(MAX_MEAN_STEPS) * *mean_cost / *mean_squared)
    }

    /// A small c suits losses with an exponential tail. On a quadratic it overshoots, and ½ is exact.
    fn end_epoch(&mut self, cost: F) {
        self.slow_epochs += 1;
        if self.milestone.is_none_or(|milestone| cost < milestone * float(MILESTONE)) {
            (self.milestone, self.slow_epochs) = (Some(cost), 0);
        } else if self.slow_epochs.is_multiple_of(SLOW_EPOCHS.1) {
            self.c = (self.c + self.c).min(float(AUTO_C.1));
        }
    }
}
