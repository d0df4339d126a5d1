//! How a move becomes a pair of the model, once the gradient at its end is known.

use super::QuasiNewton;
use super::model::{Capacity, Secant};
use crate::base::check::float;
use crate::base::noise;
use crate::prox::Separable;
use crate::{Trial, Vector};
use argmin::core::ArgminFloat;

/// The default memory is as many pairs as hold this many entries each way, which stay in a processor's
/// cache. Beyond that more pairs cost more time than they save in evaluations.
const CACHED_ENTRIES: usize = 1 << 17;
const MOST_PAIRS: usize = 25;
const USUAL_PAIRS: usize = 10;
/// The most entries that the pairs hold each way on very many variables, where memory is the limit.
const STORED_ENTRIES: usize = 1 << 22;
const FEWEST_PAIRS: usize = 5;
/// How many times its noise a fall in the cost must be, to say something of the curvature.
const CLEAR: f64 = 100.0;

fn default_memory(variables: usize) -> usize {
    let variables = variables.max(1);
    let usual = (CACHED_ENTRIES / variables).clamp(USUAL_PAIRS, MOST_PAIRS);
    usual.min(STORED_ENTRIES / variables).max(FEWEST_PAIRS)
}

impl<P: Vector<F>, R: Separable<F>, C, F: ArgminFloat> QuasiNewton<P, R, C, F> {
    pub(super) fn capacity(&self, variables: usize) -> Capacity {
        let pairs = self.memory.unwrap_or_else(|| default_memory(variables));
        // With a pair for each variable, next to nothing is forgotten.
        let is_outgrown = variables > pairs;
        let has_room_for_matrix =
            is_outgrown && self.memory.is_none() && variables <= self.dense_limit;
        Capacity { pairs, has_room_for_matrix }
    }

    /// Notes a move from `x`, which has this `gradient`. A move of the search has a `trial`.
    pub(super) fn open_pair(
        &mut self,
        x: &P,
        point: &P,
        gradient: &P,
        trial: Option<&Trial<F>>,
        has_base: bool,
    ) {
        let mut capacity = self.capacity(x.entries().count());
        capacity.has_room_for_matrix &= !has_base;
        let mut pair = self.model.make_room(capacity);
        pair.s.clear();
        pair.s.extend(point.entries().zip(x.entries()).map(|(&to, &from)| to - from));
        pair.y.clear();
        pair.y.extend(gradient.entries());

        let is_clear = |trial: &&Trial<F>| {
            let noise = noise::assumed(trial.cost) * float(CLEAR);
            trial.expected > noise::beside(trial.start_cost.abs()).max(noise)
        };
        let expected = trial.map_or(F::zero(), |trial| trial.expected);
        self.open =
            Some(Secant { pair, expected, excess: trial.filter(is_clear).map(Trial::excess) });
    }

    /// Completes the pair with the `gradient` where the move has ended, of which a share was `kept`.
    pub(super) fn close_pair(&mut self, gradient: &P, kept: F) -> Option<Secant<F>> {
        let Secant { mut pair, expected, mut excess } = self.open.take()?;
        if kept < F::one() {
            pair.s.iter_mut().for_each(|s| *s = *s * kept);
            excess = None;
        }
        let entries = pair.y.iter_mut().zip(&pair.s).zip(gradient.entries());
        for (at, ((y, &s), &now)) in entries.enumerate() {
            let l2 = self.penalty.term(at).l2;
            *y = if l2 > F::zero() { now - *y + l2 * s } else { now - *y };
        }
        // An entry that stays held says nothing of the curvature that limits the others.
        for &at in self.region.held.iter().filter(|&&at| pair.s[at] == F::zero()) {
            pair.y[at] = F::zero();
        }
        Some(Secant { pair, expected, excess })
    }
}
