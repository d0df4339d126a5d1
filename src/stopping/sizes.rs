//! The sizes that a run has shown, which stand in for the units of its variables and its cost.

use super::thresholds::Thresholds;
use crate::base::check::{float, to_f64};
use crate::{Trial, Vector};
use argmin::core::ArgminFloat;

/// A run with a negative cost has run away if that cost, or x, has grown by this factor.
const RUNAWAY: f64 = 1e12;
/// A variable has run away once it passes this power of the largest float, and 1/ε² times the start.
const HUGE_POWER: f64 = 0.25;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Sizes<F> {
    /// Each variable's largest absolute value. It need only be rough, and so takes half the memory.
    largest: Vec<f32>,
    /// The largest absolute value at the start.
    start: Option<F>,
    /// The size of the cost at the start, or of its first fall if that was larger.
    first_cost: Option<F>,
}

impl<F> Sizes<F> {
    pub const EMPTY: Self = Self { largest: Vec::new(), start: None, first_cost: None };
}

fn narrow<F: ArgminFloat>(size: F) -> f32 {
    (to_f64(size) as f32).min(f32::MAX)
}

pub(super) fn largest_entry<F: ArgminFloat>(vector: &impl Vector<F>) -> F {
    vector.entries().fold(F::zero(), |most, entry| most.max(entry.abs()))
}

impl<F: ArgminFloat> Sizes<F> {
    /// Notes the point that an `iteration` starts from. Most are spared the pass.
    pub fn note(&mut self, iteration: u64, x: &impl Vector<F>) {
        if self.start.is_some() && !(iteration + 1).is_power_of_two() {
            return;
        }
        self.start.get_or_insert_with(|| largest_entry(x));
        self.largest.resize(x.entries().count(), 0.0);
        for (size, x) in self.largest.iter_mut().zip(x.entries()) {
            *size = size.max(narrow(x.abs()));
        }
    }

    /// Gives a size to the variables that start at 0, and may stay near it: the distance over which the
    /// solver's model has them matter, or else the size of the others at the new `point`.
    pub fn note_first_move(
        &mut self,
        point: &impl Vector<F>,
        trial: &Trial<F>,
        inverse_diagonal: Option<&[F]>,
    ) {
        if self.first_cost.is_some() {
            return;
        }
        self.first_cost = Some(trial.start_cost.abs().max(trial.rise().abs()));
        let others = largest_entry(point);
        for (at, size) in self.largest.iter_mut().enumerate().filter(|(_, size)| **size == 0.0) {
            let inverse = inverse_diagonal.and_then(|diagonal| diagonal.get(at));
            *size = narrow(inverse.map_or(others, |&inverse| (inverse * trial.expected).sqrt()));
        }
    }

    /// The largest absolute value of the variable `at`, which is now `x`.
    #[inline]
    pub fn largest(&self, at: usize, x: F) -> F {
        x.abs().max(float(self.largest.get(at).copied().unwrap_or(0.0).into()))
    }

    /// Whether `stretch` times a `step` from `x` barely changes any variable.
    pub fn is_negligible_step(
        &self,
        thresholds: &Thresholds<F>,
        x: &impl Vector<F>,
        step: &[F],
        stretch: F,
    ) -> bool {
        x.entries().zip(step).enumerate().all(|(at, (&x, &step))| {
            thresholds.is_negligible_step(step * stretch, x, self.largest(at, x))
        })
    }

    pub fn has_cost_run_away(&self, x: &impl Vector<F>, cost: F) -> bool {
        let is_deep = self.first_cost.is_some_and(|first| cost < -first * float(RUNAWAY));
        is_deep || (cost < F::zero() && largest_entry(x) > self.start_or_one() * float(RUNAWAY))
    }

    /// A start near 0 says nothing of how large x should be.
    fn start_or_one(&self) -> F {
        self.start.map_or(F::one(), |start| start.max(F::one()))
    }

    pub fn has_point_run_away(&self, x: &impl Vector<F>) -> bool {
        let beyond_start = self.start_or_one() / F::epsilon().powi(2);
        largest_entry(x) > beyond_start.max(F::max_value().powf(float(HUGE_POWER)))
    }
}
