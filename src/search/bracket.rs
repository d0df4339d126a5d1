//! What follows an acceptable step under a condition on the slope, as Wolfe's is.
//!
//! The search keeps a step that is too short and one that is too long, and tries the minimum of the
//! cubic through them (Nocedal and Wright, "Numerical Optimization", 2006, section 3.5).

use super::refine::MAX_PASSED_OVER;
use super::trials::Trials;
use super::{Backtracking, Condition, Exactness, Norms, Path, Trial, TrialPoint};
use crate::base::check::float;
use crate::base::noise;
use argmin::core::{ArgminFloat, Error};

/// The share of a bracket that a trial keeps from each end, so that the bracket shrinks.
const MARGIN: f64 = 0.1;
/// A trial that leaves over this share of the bracket is followed by a bisection, as in More–Thuente.
const LEAST_SHRINKING: f64 = 0.66;
/// The relative width at which a bracket is closed, as in More–Thuente. After a nearly flat start, only
/// steps that near the minimum meet the strong condition.
const LEAST_WIDTH: f64 = 1e-10;
/// The least and the most that a step grows by while none is known to be too long.
const LEAST_GROWTH: f64 = 2.0;
const MOST_GROWTH: f64 = 10.0;

/// The cost along the line at one step. The slope is NaN where it was not measured.
#[derive(Clone, Copy)]
struct Sample<F> {
    step: F,
    cost: F,
    slope: F,
}

impl<F: ArgminFloat> Sample<F> {
    fn at_start(trial: &Trial<F>) -> Self {
        Self { step: F::zero(), cost: trial.start_cost, slope: trial.slope }
    }

    fn at_end(trial: &Trial<F>) -> Self {
        Self { step: trial.step, cost: trial.cost, slope: trial.end_slope.unwrap_or(F::nan()) }
    }

    /// The minimum of the cubic through this sample and a `longer` one, or of the parabola if that has
    /// no slope. It is NaN if there is none ahead. Costs that differ by `noise` are left out.
    fn minimum_with(self, longer: Self, noise: F) -> F {
        let width = longer.step - self.step;
        let mean_slope = (longer.cost - self.cost) / width;
        let share = if longer.slope.is_nan() {
            float::<F>(0.5) * self.slope / (self.slope - mean_slope)
        } else if (longer.cost - self.cost).abs() <= noise {
            self.slope / (self.slope - longer.slope)
        } else {
            // Equation 3.59 there.
            let d1 = self.slope + longer.slope - float::<F>(3.0) * mean_slope;
            let d2 = (d1 * d1 - self.slope * longer.slope).sqrt();
            F::one() - (longer.slope + d2 - d1) / (longer.slope - self.slope + d2 + d2)
        };
        if share > F::zero() { self.step + share * width } else { F::nan() }
    }
}

/// The steps between which one meets the condition.
struct Bracket<F> {
    short: Sample<F>,
    /// The step that was too short before `short`.
    shorter: Sample<F>,
    long: Option<Sample<F>>,
    noise: F,
}

impl<F: ArgminFloat> Bracket<F> {
    /// Whether `step` lies inside, and the ends are further apart than the relative `width`.
    fn has_room_for(&self, step: F, width: F) -> bool {
        let is_open =
            |long: Sample<F>| step < long.step && self.short.step < long.step * (F::one() - width);
        self.short.step < step && self.long.is_none_or(is_open)
    }

    /// Whether noise alone tells the ends apart. That holds if the slope promises no more between them
    /// than rounding x does, or than the cost's noise where only its cost has ruled out the long end.
    fn is_closed_by_noise(&self, norms: Norms<F>) -> bool {
        let in_cost =
            self.long.filter(|long| long.slope.is_nan()).map_or(F::zero(), |_| self.noise);
        -self.short.slope * self.width()
            <= in_cost.max(noise::rounding(norms.param * norms.gradient))
    }

    fn width(&self) -> F {
        self.long.map_or(F::infinity(), |long| long.step - self.short.step)
    }

    /// The next trial, where the one before it was chosen in a bracket of `last_width`.
    fn next_step(&self, last_width: F) -> F {
        let Self { short, shorter, noise, .. } = *self;
        let Some(long) = self.long else {
            let growth = shorter.minimum_with(short, noise) / short.step;
            let growth = if growth > F::one() { growth } else { F::infinity() };
            return short.step * growth.max(float(LEAST_GROWTH)).min(float(MOST_GROWTH));
        };
        let margin = self.width() * float(MARGIN);
        let has_misled = self.width() > last_width * float(LEAST_SHRINKING);
        match short.minimum_with(long, noise) {
            step if step.is_nan() || has_misled => (short.step + long.step) * float(0.5),
            step => step.max(short.step + margin).min(long.step - margin),
        }
    }
}

impl<C: Condition<F>, F: ArgminFloat> Backtracking<C, F> {
    /// The condition that judges a step by its slope, if there is one.
    pub(super) fn curvature_condition(&self) -> Option<&dyn Condition<F>> {
        match &self.extensions.exactness {
            _ if self.is_fixed_step() => None,
            Exactness::Wolfe(wolfe) => Some(wolfe),
            _ => self.condition.needs_slope().then_some(&self.condition),
        }
    }

    /// A step that is neither too short nor too long for `condition`, starting with `first`.
    ///
    /// If there is none, as at a kink, it prefers one that is too long. The slope has risen over that,
    /// which keeps a quasi-Newton matrix positive definite.
    pub(super) fn bracket<P>(
        &self,
        condition: &dyn Condition<F>,
        mut first: TrialPoint<P, F>,
        trials: &mut Trials<P, F, impl Path<P, F>>,
    ) -> Result<TrialPoint<P, F>, Error> {
        let start = Sample::at_start(&first.trial);
        let long = trials.rejected.as_ref().map(|last| Sample::at_end(&last.trial));
        let long = long.filter(|long| long.step > first.trial.step);
        let noise = noise::generous(start.cost);
        let mut bracket = Bracket { short: start, shorter: start, long, noise };

        let width = self.extensions.width.unwrap_or(F::zero()).max(float(LEAST_WIDTH));

        let mut best_fit = judge(condition, &mut first, &mut bracket, trials.path)?;
        let mut best = first;
        let mut last_width = F::infinity();
        for _ in 0..MAX_PASSED_OVER {
            if best_fit == Fit::Met || bracket.is_closed_by_noise(trials.path.norms()) {
                break;
            }
            let step = trials.allowed(bracket.next_step(last_width));
            last_width = bracket.width();
            if !bracket.has_room_for(step, width) {
                break;
            }

            let mut tried = trials.try_step(step)?;
            let has_passed = self.violation(&tried.trial, trials.promised) >= F::one();
            if !has_passed || tried.cost() > bracket.short.cost + noise {
                bracket.long = Some(Sample::at_end(&tried.trial));
                continue;
            }
            let fit = judge(condition, &mut tried, &mut bracket, trials.path)?;
            if fit >= best_fit {
                best_fit = fit;
                best = tried;
            }
        }
        Ok(best)
    }
}

/// How a step that has passed the decrease fits the condition, from worst to best.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Fit {
    /// The gradient there is not finite.
    NoSlope,
    TooShort,
    TooLong,
    Met,
}

/// Measures the slope at the point `tried`, and makes it an end of the `bracket` unless it fits.
fn judge<P, F: ArgminFloat>(
    condition: &dyn Condition<F>,
    tried: &mut TrialPoint<P, F>,
    bracket: &mut Bracket<F>,
    path: &mut impl Path<P, F>,
) -> Result<Fit, Error> {
    let slope = if tried.trial.moved { path.slope_at(tried)? } else { tried.trial.slope };
    tried.trial.end_slope = Some(slope).filter(|slope| slope.is_finite());
    let fit = if !slope.is_finite() {
        Fit::NoSlope
    } else if condition.too_short(&tried.trial) {
        Fit::TooShort
    } else if condition.too_long(&tried.trial) {
        Fit::TooLong
    } else {
        return Ok(Fit::Met);
    };
    let sample = Sample::at_end(&tried.trial);
    if fit == Fit::TooShort {
        bracket.shorter = std::mem::replace(&mut bracket.short, sample);
    } else {
        bracket.long = Some(sample);
    }
    Ok(fit)
}
