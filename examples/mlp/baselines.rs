//! Adam and SPS, which the paper compares with. Like the library's solver, they run an epoch in each
//! iteration.

use crate::State;
use argmin::core::{CostFunction, Error, KV, Problem, Solver};
use argmin_abls::MiniBatch;
use argmin_abls::ndarray::{Zip, aview_mut1, aview1};
use argmin_abls::zoo::Mlp;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

/// Adam's default step, and the decay of its two averages.
const ADAM_STEP: f32 = 1e-3;
const MEAN_DECAY: f32 = 0.9;
const SQUARE_DECAY: f32 = 0.999;
/// Both methods' guard against a gradient of 0.
const GUARD: f32 = 1e-8;
/// An average under this becomes 0. Those of a dead unit would decay into slow subnormal numbers.
const LEAST_AVERAGE: f32 = 1e-30;
/// The c of the Polyak step f / (c‖g‖²).
const SPS_C: f32 = 0.2;

pub enum Update {
    /// Kingma and Ba (2015), with their default constants.
    Adam { mean: Vec<f32>, square: Vec<f32>, steps: i32 },
    /// The stochastic Polyak step of Loizou et al. (2021).
    Sps { step: f32 },
}

pub struct Baseline {
    update: Update,
    batch_size: usize,
    random: StdRng,
}

impl Baseline {
    pub fn new(update: Update, batch_size: usize, seed: u64) -> Self {
        Self { update, batch_size, random: StdRng::seed_from_u64(seed) }
    }
}

impl Update {
    pub fn adam(parameters: usize) -> Self {
        Self::Adam { mean: vec![0.0; parameters], square: vec![0.0; parameters], steps: 0 }
    }

    fn apply(&mut self, param: &mut [f32], cost: f32, gradient: &[f32], batches: usize) {
        let mut param = aview_mut1(param);
        let gradient = aview1(gradient);
        match self {
            Self::Adam { mean, square, steps } => {
                *steps = steps.saturating_add(1);
                let mean_bias = 1.0 - MEAN_DECAY.powi(*steps);
                let square_bias = 1.0 - SQUARE_DECAY.powi(*steps);
                let flush = |value: f32| if value.abs() < LEAST_AVERAGE { 0.0 } else { value };
                Zip::from(param).and(mean).and(square).and(gradient).for_each(
                    |x, mean, square, &g| {
                        *mean = flush(MEAN_DECAY * *mean + (1.0 - MEAN_DECAY) * g);
                        *square = flush(SQUARE_DECAY * *square + (1.0 - SQUARE_DECAY) * g * g);
                        *x -= ADAM_STEP * (*mean / mean_bias)
                            / ((*square / square_bias).sqrt() + GUARD);
                    },
                );
            }
            Self::Sps { step } => {
                let polyak = cost / (SPS_C * gradient.dot(&gradient) + GUARD);
                *step = polyak.min(*step * (batches as f32).recip().exp2());
                param.scaled_add(-*step, &gradient);
            }
        }
    }
}

impl Solver<Mlp, State> for Baseline {
    fn name(&self) -> &str {
        "Baseline"
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<Mlp>,
        mut state: State,
    ) -> Result<(State, Option<KV>), Error> {
        let mut param = state.take_param().ok_or_else(|| Error::msg("no starting point"))?;
        let mut order = Vec::from_iter(0..problem.problem.as_ref().map_or(0, Mlp::samples));
        order.shuffle(&mut self.random);
        for batch in order.chunks(self.batch_size) {
            let (cost, gradient) = problem.problem("batch_gradient_count", |mlp| {
                mlp.batch_cost_and_gradient(&param, batch)
            })?;
            self.update.apply(&mut param, cost, &gradient, order.len().div_ceil(self.batch_size));
        }
        let cost = problem.problem("cost_count", |mlp| mlp.cost(&param))?;
        Ok((state.param(param).cost(cost), None))
    }
}
