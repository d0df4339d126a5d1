//! The first trial on a mini-batch.

use crate::check::float;
use crate::search::knob;
use argmin::core::ArgminFloat;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum BatchStep<F> {
    /// f / (c‖g‖²), at most `max`.
    Polyak { c: F, max: F },
    /// PoNoS: Polyak's step, halved `discount` times.
    Discounted { discount: i32 },
    /// SLS: the last step, grown so as to double in an epoch.
    Doubling,
    /// Polyak's step, capped by that of running averages of f and ‖g‖².
    Averaged { cost: F, gradient_squared: F },
}

impl<F: ArgminFloat> BatchStep<F> {
    pub fn first(&mut self, cost: F, squared: F, previous: Option<F>, batches: usize) -> F {
        let polyak = |c: F| cost / (c * squared);
        match self {
            Self::Polyak { c, max } => polyak(*c).min(*max),
            Self::Discounted { discount } => {
                let step = cost / (float::<F>(0.1) * squared + float(1e-8));
                (step * float::<F>(0.5).powi(*discount)).max(float(1e-6)).min(float(10.0))
            }
            Self::Doubling => {
                let growth = float::<F>((batches as f64).recip().exp2());
                previous.map_or(F::one(), |previous| (previous * growth).min(float(10.0)))
            }
            Self::Averaged { cost: mean_cost, gradient_squared } => {
                let keep = float::<F>(1.0 - 1.0 / (1.0 + knob("MEM", 1.0) * batches as f64));
                *mean_cost = keep * *mean_cost + cost;
                *gradient_squared = keep * *gradient_squared + squared;
                let cap = float::<F>(knob("K", 5.0)) * *mean_cost / *gradient_squared;
                polyak(float(knob("CP", 0.2))).min(cap)
            }
        }
    }

    pub fn record(&mut self, trials: u64) {
        if let Self::Discounted { discount } = self {
            let backtracks = trials as i32 - 1;
            *discount = discount.saturating_add(backtracks - 1).max(0);
        }
    }
}
