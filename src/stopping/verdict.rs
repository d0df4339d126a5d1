//! The answer to the question: a point to go on from, or an ending.

use super::budget::{Evaluated, Objective, Smooth};
use super::cross_check::CrossCheck;
use super::curvature::Measurement;
use super::neighbourhood::{Neighbourhood, Variable};
use super::scan::{Finding, NEARBY, Scan, is_harmless, scan};
use super::{Criterion, Ending, FEW_VARIABLES, Stall};
use crate::check::{float, same_length};
use crate::search::{Aim, Attempt, Backtracking, Outcome, Path, noise};
use crate::{Auto, FirstTrial, Trial, Vector};
use argmin::core::{ArgminFloat, Error};

/// Under a penalty that is not separable, conjugate gradients cannot be scaled and are a weak check. So
/// the whole Hessian is measured up to this many variables.
const FEW_TIED_VARIABLES: usize = 100;
/// A Newton step is lengthened if it leaves more than this share of the slope.
const SLOPE_LEFT: f64 = 0.5;
/// A parabola is trusted to lengthen a step by this factor at once.
const MAX_GROWTH: f64 = 10.0;
/// The search along it gives way to a scan once it expects less than this share of the gain.
const LEAST_SHARE_SOUGHT: f64 = 1e-3;
/// A step that achieves this share of its gain bears the model out, however small the gain is.
const AS_PREDICTED: f64 = 0.25;
/// The scan starts this far under the least gain that counts, so that its first trials show the noise.
const SCAN_MARGIN: f64 = 64.0;
/// The gain that a measured noise can hide, as a multiple of it.
const HIDDEN_BY_NOISE: f64 = 10.0;
/// A run whose noise hides no more than this share of the cost has converged.
const SMALL_NOISE: f64 = 1e-7;
/// A gradient whose error hides no more than this share of the cost's scale is inexact, not wrong.
const SLIGHT_ERROR: f64 = 1e-4;
/// A kink is looked for at this share of the step that showed another slope. There curvature accounts
/// for under a quarter of the difference in slope.
const KINK_STEP: f64 = 0.125;
/// It is there if the gradient accounts for this share of the difference.
const KINK_SHARE: f64 = 1.0 / 3.0;

#[derive(Clone, Copy)]
pub(super) struct Circumstances {
    /// A start that is already the minimum is taken at its gradient's word.
    pub has_moved: bool,
    /// Whether the last Newton steps were fruitless, so that another such step is of no use.
    pub needs_clear_gain: bool,
    /// Whether a solver with a model of its own is still gaining, and only its scales need a check.
    pub is_routine: bool,
}

pub(super) struct Verdict<P, F> {
    /// A better point than the one that was judged.
    pub next: Option<Evaluated<P, F>>,
    /// `None` if the run goes on.
    pub ending: Option<Ending>,
    /// Whether the cost was seen to curve as the gradient says.
    pub is_confirmed: bool,
    /// The gain that the measured curvature predicted.
    pub gain: F,
    pub inverse_diagonal: Option<Vec<F>>,
}

enum Answer<P, F> {
    GoOn(Evaluated<P, F>),
    End(Ending),
    /// The line shows no gain and no fault, as in a curved valley. The solver may do better.
    Undecided,
}

impl<P: Vector<F>, F: ArgminFloat> Neighbourhood<'_, P, F> {
    pub fn judge<O: Smooth<P, F>>(
        &self,
        objective: &mut Objective<O, P, F>,
        circumstances: Circumstances,
    ) -> Result<Verdict<P, F>, Error> {
        let mut verdict = Verdict {
            next: None,
            ending: None,
            is_confirmed: false,
            gain: F::zero(),
            inverse_diagonal: None,
        };
        let free = self.variables().filter(Variable::is_free).count();
        let is_zero = self.thresholds.underflows()
            && self.sensitivity() * F::epsilon() < F::min_positive_value().sqrt();
        if free == 0 || is_zero {
            let criterion = if is_zero { Criterion::Step } else { Criterion::Gain };
            return Ok(Verdict {
                ending: Some(Ending::Converged(criterion)),
                is_confirmed: true,
                ..verdict
            });
        }

        let measured = match free {
            ..=FEW_VARIABLES => self.measure_hessian(objective)?,
            ..=FEW_TIED_VARIABLES if !self.has_own_units() => self.measure_hessian(objective)?,
            _ => self.measure_products(objective, circumstances)?,
        };
        let mut measured = measured.unwrap_or_else(|| self.without_curvature());
        verdict.gain = measured.gain;
        verdict.inverse_diagonal = measured.inverse_diagonal.take();

        let criterion = self.criterion(&measured);
        let mut answer = match criterion {
            Some(criterion) => Answer::End(Ending::Converged(criterion)),
            None => self.follow(objective, &measured, circumstances)?,
        };
        if self.leaves_doubt(&answer) {
            for direction in &measured.open_directions {
                if self.is_left_out(objective, direction)? {
                    return Ok(Verdict { ending: Some(Ending::WrongGradient), ..verdict });
                } else if let Some(lower) = self.explore(objective, direction)? {
                    answer = Answer::GoOn(lower);
                    break;
                }
            }
        }
        if let Answer::End(Ending::Converged(Criterion::Gain | Criterion::Noise)) = answer
            && let Some(mixed) =
                measured.mixed_direction.as_ref().filter(|_| circumstances.has_moved)
        {
            match self.cross_check(objective, mixed, measured.differences.largest_rise)? {
                CrossCheck::Agrees => verdict.is_confirmed = true,
                CrossCheck::Unclear if !measured.differences.has_jump => {}
                CrossCheck::Unclear | CrossCheck::Kink => {
                    answer = Answer::End(Ending::Stalled(Stall::Kink))
                }
                CrossCheck::Lower(lower) => answer = Answer::GoOn(lower),
            }
        }

        Ok(match answer {
            Answer::GoOn(lower) => Verdict { next: Some(lower), ..verdict },
            Answer::End(ending) if criterion.is_some() => {
                // The last Newton step takes one cost, and doubles the digits that are right.
                let last = self.probe(objective, &measured.newton_step, F::one())?;
                let is_level = last.cost <= self.cost + noise::assumed(self.cost);
                Verdict { next: is_level.then_some(last), ending: Some(ending), ..verdict }
            }
            Answer::End(ending) => Verdict { ending: Some(ending), ..verdict },
            Answer::Undecided => verdict,
        })
    }

    /// Where the curvature cannot be measured, each variable goes downhill by its size.
    fn without_curvature(&self) -> Measurement<F> {
        let step = self.variables().map(|own| -own.slope.signum() * self.size(&own));
        let step = Vec::from_iter(step);
        let gain = -self.slope_along(&step);
        Measurement { gain_left: F::infinity(), ..Measurement::new(step, gain) }
    }

    /// The test that the measurement passes, if any.
    fn criterion(&self, measured: &Measurement<F>) -> Option<Criterion> {
        let (thresholds, step) = (&self.thresholds, &measured.newton_step);
        let is_short = || self.sizes.is_negligible_step(thresholds, self.x, step, F::one());
        thresholds.criterion(measured.gain_left, is_short)
    }

    /// Whether a direction that the model cannot judge may still change the answer.
    fn leaves_doubt(&self, answer: &Answer<P, F>) -> bool {
        match answer {
            Answer::GoOn(point) => point.cost >= self.cost - self.thresholds.clear_gain(),
            Answer::End(Ending::WrongGradient | Ending::Converged(Criterion::Step)) => false,
            Answer::End(_) | Answer::Undecided => true,
        }
    }

    /// Searches along a Newton step whose gain is not negligible, and scans it if that fails.
    fn follow<O: Smooth<P, F>>(
        &self,
        objective: &mut Objective<O, P, F>,
        Measurement { newton_step, gain, .. }: &Measurement<F>,
        circumstances: Circumstances,
    ) -> Result<Answer<P, F>, Error> {
        let (gain, negligible) = (*gain, self.thresholds.gain());
        let mut line = self.line(objective, newton_step);
        let norms = line.norms();
        let rounding = noise::at_point(self.cost, norms);
        // The cost cannot show such a gain, so the step is taken on the gradient's word.
        let is_hidden = gain <= rounding;

        let mut search = Backtracking::untuned(Auto::new(), FirstTrial::Fixed);
        search.begin(self.cost);
        let sought = negligible.max(gain * float(LEAST_SHARE_SOUGHT));
        let found =
            search.search_for(sought, F::one(), Aim::under(SLOPE_LEFT, MAX_GROWTH), &mut line)?;
        if let Outcome::Moved(Attempt { point, trial }) = found.outcome {
            let is_clear = -trial.rise() > negligible.max(rounding);
            let is_as_predicted = is_hidden || -trial.rise() > gain * float(AS_PREDICTED);
            if is_clear || (is_as_predicted && !circumstances.needs_clear_gain) {
                return Ok(Answer::GoOn(Evaluated { point, cost: trial.cost }));
            }
        } else if matches!(found.outcome, Outcome::Unbounded) {
            return Ok(Answer::End(Ending::Unbounded));
        }
        if is_hidden {
            return Ok(Answer::End(Ending::Converged(Criterion::Noise)));
        }

        let (shortest, local) =
            (F::epsilon() / norms.direction, F::epsilon().sqrt() / norms.direction);
        let first_step = rounding.max(negligible) / gain / float(SCAN_MARGIN);
        let plan = Scan {
            first_step: first_step.max(shortest).min(local),
            longest_step: F::max_value(),
            cost: self.cost,
            progress: self.thresholds.progress,
            negligible,
        };
        let finding = scan(&mut line, plan)?;
        drop(line);
        Ok(Answer::End(match finding {
            Finding::Lower(Attempt { point, trial }) => {
                return Ok(Answer::GoOn(Evaluated { point, cost: trial.cost }));
            }
            Finding::Level { noise } if gain <= noise * float(HIDDEN_BY_NOISE) => {
                self.at_noise(gain)
            }
            Finding::Level { .. } if !circumstances.needs_clear_gain => {
                return Ok(Answer::Undecided);
            }
            Finding::Level { .. } => self.at_noise(gain),
            Finding::OtherSlope(trial) => self.explain_slope(objective, newton_step, &trial)?,
            Finding::Edge => Ending::Stalled(Stall::DomainEdge),
            Finding::Overflow => Ending::Unbounded,
        }))
    }

    /// The ending where noise hides a `gain`.
    fn at_noise(&self, gain: F) -> Ending {
        let thresholds = &self.thresholds;
        let rounded = if thresholds.has_vanished() { thresholds.progress } else { thresholds.cost };
        let rounding = noise::assumed(rounded.max(self.sensitivity()));
        match gain <= rounding.max(thresholds.cost * float(SMALL_NOISE)) {
            true => Ending::Converged(Criterion::Noise),
            false => Ending::Stalled(Stall::Noise),
        }
    }

    /// The ending where the cost has another slope than the gradient, as far out as `trial`.
    fn explain_slope<O: Smooth<P, F>>(
        &self,
        objective: &mut Objective<O, P, F>,
        direction: &[F],
        trial: &Trial<F>,
    ) -> Result<Ending, Error> {
        let thresholds = &self.thresholds;
        if thresholds.cost < noise::assumed(thresholds.progress) && trial.distance() < noise::near()
        {
            // The tip of a norm, or the like.
            return Ok(Ending::Converged(Criterion::Noise));
        }

        // Beyond a kink the gradient has that other slope too.
        let point = self.point(direction, trial.step * float(KINK_STEP))?;
        let beyond = objective.gradient(&point)?;
        same_length(self.x, &beyond)?;
        let change =
            self.linear_change(&point, &beyond) - self.linear_change(&point, self.gradient);
        let at_stake = trial.excess();
        if change >= at_stake * float(KINK_STEP * KINK_SHARE) {
            return Ok(Ending::Stalled(Stall::Kink));
        }

        // Users' forward differences mostly take a step of √ε, whatever the variables' sizes.
        let unit = self.variables().fold(F::one(), |most, own| most.max(self.size(&own))).recip();
        let is_nearby = trial.distance() <= noise::near::<F>() * float(NEARBY);
        let is_slight = at_stake <= thresholds.scale() * float(SLIGHT_ERROR)
            || (is_nearby && at_stake <= thresholds.cost * float(SMALL_NOISE))
            || is_harmless(trial, F::one(), unit, thresholds.progress);
        Ok(if is_slight { self.at_noise(at_stake) } else { Ending::WrongGradient })
    }
}
