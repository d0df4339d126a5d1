//! The end of a run whose prox is inexact, and the accuracy that each prox is asked for.
//!
//! Differences of such a prox show no curvature, so there is no Newton step to go by. But momentum
//! leaves an error of about C/k² after k iterations, or less. What is left is then at most about the
//! cost's fall over the last quarter of the run, and the error of the last prox adds to that.

use super::tolerances::{Goal, Tolerances};
use super::window::Window;
use super::{Criterion, Ending, Stall};
use crate::base::check::{float, violated};
use crate::prox::InexactProx;
use argmin::core::{ArgminFloat, Error};
use std::collections::VecDeque;

/// What is left is negligible under this share of the cost. The estimate can be half of the truth.
const NEGLIGIBLE_SHARE: f64 = 5e-7;
/// A cost that tends to 0 is measured by this share of its fall so far. It is tiny, since after a far
/// start that fall says nothing of the minimum.
const LEAST_SCALE: f64 = 1e-16;
/// An idle run has reached a cost of 0 under this share of its fall, which a sum of squares does in f32 too.
const NO_COST: f64 = 1e-13;
/// The window is one in so many of the run's iterations, and at least `LEAST_WINDOW` of them.
const WINDOW_SHARE: u64 = 4;
const LEAST_WINDOW: u64 = 5;
/// The best cost is noted each time the run has grown by one in so many iterations.
const MARK_SHARE: u64 = 32;
/// A run is still gathering speed if its last window has over this share of its whole fall.
const GATHERING: f64 = 0.1;
/// A prox may err by this share of the last window's fall, and always by `LEAST_ERROR` of what is negligible.
const ERROR_SHARE: f64 = 0.1;
const LEAST_ERROR: f64 = 0.4;
/// A run is idle once a window of this length has gained under `IDLE_SHARE` of what is negligible.
const IDLE_WINDOW: u64 = 50;
const IDLE_SHARE: f64 = 0.01;
/// An idle run whose prox is accurate has stalled only after a window of this length, since momentum
/// can swing above the best cost for long.
const SWINGING_WINDOW: u64 = 1000;

/// What a run keeps of its inexact prox.
#[derive(Clone, Debug)]
pub(crate) struct Inexact<F> {
    pub(super) warm_start: Vec<F>,
    /// What the next prox is asked for, and what the last one has left.
    pub(super) tolerance: F,
    pub(super) error: F,
    /// The best cost at the start of the window, and at later iterations.
    pub(super) marks: VecDeque<Window<F>>,
    /// Whether the step was once found to be far too short, and was set anew.
    pub(super) was_step_reset: bool,
}

/// The point that an iteration has ended at.
pub(super) struct Reached<F> {
    /// The iterations so far, with that one, and the best cost of all.
    pub mark: Window<F>,
    /// How far its own cost is above the best.
    pub rise: F,
}

impl<F: ArgminFloat> Inexact<F> {
    /// For a run that starts at this `cost`.
    pub fn new(cost: F) -> Self {
        Self {
            warm_start: Vec::new(),
            tolerance: cost.abs() * float(ERROR_SHARE),
            error: F::zero(),
            marks: VecDeque::from([Window { iteration: 0, best_cost: cost }]),
            was_step_reset: false,
        }
    }

    /// Replaces `x` by its prox, and returns the error of that.
    pub fn prox<P>(
        &mut self,
        prox: &dyn InexactProx<P, F>,
        x: &mut P,
        step: F,
    ) -> Result<F, Error> {
        let error = prox.prox_within(x, step, self.tolerance, &mut self.warm_start)?;
        if !error.is_finite() {
            return Err(violated(format!("the inexact prox has reported an error of {error}")));
        }
        // Rounding can make a duality gap negative.
        self.error = error.abs();
        Ok(self.error)
    }

    /// How far the last prox, with this `step`, may have moved the gradient mapping.
    pub(super) fn error_in_mapping(&self, step: F) -> F {
        ((self.error + self.error) / step).sqrt()
    }

    /// The cost's noise, and the gain that is negligible, which is no less.
    pub(super) fn negligible(tolerances: &Tolerances) -> (F, F) {
        let scale = tolerances.cost.max(tolerances.progress * LEAST_SCALE);
        let noise = tolerances.precision.assumed(scale);
        let wanted = match tolerances.goal {
            Goal::NegligibleGain | Goal::LastDigits => scale * NEGLIGIBLE_SHARE,
            Goal::Gain(gain) | Goal::GradientOrGain(gain) => gain,
            Goal::Gradient => 0.0,
        };
        (float(noise), float(wanted.max(noise)))
    }

    /// The ending that the run has come to, if any. It also sets the next prox's tolerance.
    pub(super) fn judge(&mut self, reached: Reached<F>, tolerances: &Tolerances) -> Option<Ending> {
        let (fall, length) = self.window_up_to(reached.mark);
        let (cost, progress) = (float::<F>(tolerances.cost), float::<F>(tolerances.progress));
        let (noise, negligible) = Self::negligible(tolerances);
        self.tolerance = (fall * float(ERROR_SHARE)).max(negligible * float(LEAST_ERROR));

        let unsettled = reached.rise + self.error;
        // After a start near the minimum, the first rough proxes raise the cost, and hide its fall.
        let is_recovering = progress <= noise && unsettled > noise && length < IDLE_WINDOW;
        let is_gathering = is_recovering || fall > noise.max(progress * float(GATHERING));
        let is_idle = length >= IDLE_WINDOW && fall <= negligible * float(IDLE_SHARE);
        if length >= LEAST_WINDOW && !is_gathering && fall + unsettled <= negligible {
            Some(Ending::Converged(if negligible == noise {
                Criterion::Noise
            } else {
                Criterion::Fall
            }))
        } else if is_idle && cost <= progress * float(NO_COST) {
            // No prox can be accurate beside a least cost of 0.
            Some(Ending::Converged(Criterion::Noise))
        } else if is_idle && self.error > negligible {
            Some(Ending::Stalled(Stall::OpenGap))
        } else if is_idle && length >= SWINGING_WINDOW {
            Some(Ending::Stalled(Stall::NoProgress))
        } else {
            None
        }
    }

    /// Starts the window `now`, with a step that was set anew. It returns whether that was done before.
    pub(super) fn begin_anew(&mut self, now: Window<F>) -> bool {
        self.marks = VecDeque::from([now]);
        std::mem::replace(&mut self.was_step_reset, true)
    }

    /// The fall in the best cost over the window that ends `now`, and its length.
    fn window_up_to(&mut self, now: Window<F>) -> (F, u64) {
        let length = LEAST_WINDOW.max(now.iteration / WINDOW_SHARE);
        while self.marks.get(1).is_some_and(|next| next.iteration + length <= now.iteration) {
            self.marks.pop_front();
        }
        let start = self.marks.front().copied().unwrap_or(now);
        if self
            .marks
            .back()
            .is_none_or(|last| now.iteration > last.iteration + last.iteration / MARK_SHARE)
        {
            self.marks.push_back(now);
        }
        (start.best_cost - now.best_cost, now.iteration.saturating_sub(start.iteration))
    }
}
