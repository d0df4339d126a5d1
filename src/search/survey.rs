//! Why no step lowers the cost: convergence, steps that were too short, or a fault in the problem.
//!
//! A survey tries ever longer steps, from one that barely moves x, until the cost rises like a
//! parabola. With a right gradient, the cost's excess over its prediction is noise and then grows
//! as α². With a wrong one there is a stretch between where it grows as α, smoothly.

use super::{Attempt, Backtracking, Condition, Fault, Found, Norms, Outcome, Path, Trial, noise};
use crate::check::float;
use argmin::core::{ArgminFloat, Error};

/// Each step over the one before.
const RATIO: f64 = 4.0;
/// Growth of the excess that shows curvature: well over `RATIO`, and under its square.
const CURVED: f64 = 10.0;
/// How many steps in a row must show it, since noise can for one or two.
const CURVED_STEPS: u32 = 3;
/// The assumed noise over the least that is taken for granted where the trials measure their own.
const CAUTION: f64 = 8.0;
/// The share of the reach within which the cost is expected to look like a parabola.
const LOCAL: f64 = 0.01;
/// How many steps of a forward difference away a gradient may belong, and still count as right.
const DIFFERENCE_STEPS: f64 = 8.0;

impl<C: Condition<F>, F: ArgminFloat> Backtracking<C, F> {
    /// Surveys a path along −∇F from a point with this `cost`, starting no further than `step`.
    pub fn survey<P>(
        &mut self,
        cost: F,
        step: F,
        path: &mut impl Path<P, F>,
    ) -> Result<Found<P, F>, Error> {
        let norms @ Norms { param: size, direction: speed, .. } = path.norms();
        let (reach, progress) = (size.max(F::one()), self.progress(cost));
        let floor = noise::at_point(cost, norms);
        if !floor.is_finite() {
            return Ok(Found { outcome: Outcome::Failed(Fault::Unbounded), step, trials: 0 });
        }
        let least = F::epsilon() * if size > F::zero() { size } else { F::one() } / speed;
        let mut step = step.min(least).max(least * F::epsilon()).max(self.bounds().0);
        let longest = (reach / speed / F::epsilon()).min(self.bounds().1);

        let (mut seen, mut lowest) = (Vec::<Trial<F>>::new(), None::<Attempt<P, F>>);
        let (mut trials, mut curved, mut at_edge) = (0, 0, false);
        while step <= longest {
            let current = path.attempt(step, None)?;
            let trial = current.trial;
            (step, trials) = (step * float(RATIO), trials + u64::from(trial.moved));
            if self.is_outside(trial.cost, cost) {
                let pull = trial.expected / trial.distance() * noise::near::<F>() * reach;
                at_edge = pull > floor + noise::beside(progress)
                    && seen.iter().all(|trial| trial.rise() <= floor);
                break;
            } else if trial.cost < lowest.as_ref().map_or(cost - floor, Attempt::cost) {
                lowest = Some(current);
            } else if lowest.is_some() && trial.rise() >= F::zero() {
                break;
            } else if trial.moved {
                let before = seen.last().map_or(F::zero(), Trial::excess);
                let grew = before > trial.rounding() && trial.excess() > before * float(CURVED);
                curved = if grew { curved + 1 } else { 0 };
                seen.push(trial);
                // A ripple in the cost is a parabola too, but only very near.
                let beyond_ripples = trial.distance() > noise::near::<F>() * size;
                if (curved >= CURVED_STEPS && trial.rise() > floor && beyond_ripples)
                    || trial.distance() > reach
                {
                    break;
                }
            }
        }

        if let Some(lowest) = lowest {
            self.lessons.useful_step = Some(lowest.trial.step).filter(|_| !self.is_fixed_step());
            return Ok(self.accept(lowest, trials));
        }
        let cramped = self.parts.bounds.is_some_and(|(_, most)| step > most)
            && seen.is_empty()
            && norms.gradient * noise::near::<F>() * reach > floor;
        let outcome = match first_order_error(&seen, floor / float(CAUTION), reach) {
            Some(trial) if !is_harmless(trial, size, progress) => Outcome::Failed(Fault::Gradient),
            _ if at_edge => Outcome::Failed(Fault::Edge),
            _ if cramped => Outcome::Failed(Fault::Bounds),
            _ => Outcome::Stationary,
        };
        Ok(Found { outcome, step: F::zero(), trials })
    }
}

/// The longest trial whose excess grows as α and stands clear of the noise, if any does.
fn first_order_error<F: ArgminFloat>(seen: &[Trial<F>], floor: F, reach: F) -> Option<&Trial<F>> {
    let ratio = float::<F>(RATIO);
    let linear_part = |trials: &[Trial<F>]| {
        let (near, far) = (trials[0].excess(), trials[1].excess());
        let linear = (near * ratio - far / ratio) / (ratio - F::one());
        if linear >= (near - linear).abs() { linear } else { F::zero() }
    };
    // Between the jumps of a coarse term the cost is smooth and has a wrong slope, so steps far
    // shorter than those where the excess is largest prove nothing. Far off, any shape is possible.
    let local = seen.windows(2).take_while(|trials| trials[1].distance() < reach * float(LOCAL));
    let telling = local.map(linear_part).fold(F::zero(), F::max) / ratio.powi(4);
    let mut noise = seen.iter().map(Trial::unseen).fold(floor, F::max);
    let clear = seen.windows(3).filter(|trials| {
        noise = noise.max(noise::measured(trials, ratio));
        linear_part(trials) > (noise + noise).max(telling)
    });
    clear.fold(None, |_, trials| trials.first())
}

/// Whether the gradient is no more wrong than one from finite differences, which is right for a
/// point about √ε away; or the cost has all but vanished, as at the tip of a norm.
fn is_harmless<F: ArgminFloat>(trial: &Trial<F>, size: F, progress: F) -> bool {
    let slight = trial.excess() <= noise::beside(progress);
    trial.distance() <= float::<F>(DIFFERENCE_STEPS) * F::epsilon().sqrt() * size.min(F::one())
        || (slight && trial.distance() <= noise::near::<F>() * size.max(F::one()))
        || trial.start_cost.abs() < noise::assumed(progress)
}
