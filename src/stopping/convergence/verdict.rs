//! The test for convergence, which gives an ending or a point to go on from.

use super::cross_check::CrossCheck;
use super::curvature::Measurement;
use super::neighbourhood::{Neighbourhood, TestContext, Variable};
use crate::base::check::{float, same_length};
use crate::search::{Backtracking, Exactness, Outcome, Path, TrialPoint, noise};
use crate::stopping::budget::Objective;
use crate::stopping::ending::{Criterion, Ending, Stall};
use crate::stopping::scan::{Finding, NEARBY, Scan, is_harmless, scan};
use crate::stopping::state::Evaluated;
use crate::stopping::thresholds::FEW_VARIABLES;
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

pub(in crate::stopping) struct Verdict<P, F> {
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

impl<P, F: ArgminFloat> Verdict<P, F> {
    fn undecided() -> Self {
        Self {
            next: None,
            ending: None,
            is_confirmed: false,
            gain: F::zero(),
            inverse_diagonal: None,
        }
    }
}

/// What one part of the test concludes.
enum Decision<P, F> {
    GoOn(Evaluated<P, F>),
    End(Ending),
    /// The line shows no gain and no fault, as in a curved valley. The solver may do better.
    Undecided,
}

impl<P: Vector<F>, F: ArgminFloat> Neighbourhood<'_, P, F> {
    /// Measures the curvature at x, and decides by the gain that it predicts.
    pub fn judge(
        &self,
        objective: &mut Objective<P, F>,
        context: TestContext,
    ) -> Result<Verdict<P, F>, Error> {
        let mut verdict = Verdict::undecided();
        let free = self.variables().filter(Variable::is_free).count();
        if let Some(criterion) = self.criterion_without_measuring(free) {
            let ending = Some(Ending::Converged(criterion));
            return Ok(Verdict { ending, is_confirmed: true, ..verdict });
        }

        let mut measured = self.measure(objective, free, context)?;
        verdict.gain = measured.gain;
        verdict.inverse_diagonal = measured.inverse_diagonal.take();
        let criterion = self.criterion(&measured);
        let mut decision = match criterion {
            Some(criterion) => Decision::End(Ending::Converged(criterion)),
            None => self.follow(objective, &measured, context)?,
        };

        if self.leaves_doubt(&decision) {
            match self.try_open_directions(objective, &measured)? {
                Decision::End(ending) => return Ok(Verdict { ending: Some(ending), ..verdict }),
                Decision::GoOn(lower) => decision = Decision::GoOn(lower),
                Decision::Undecided => {}
            }
        }

        if let Decision::End(Ending::Converged(Criterion::Gain | Criterion::Noise)) = decision
            && context.has_moved
            && let Some(mixed) = &measured.mixed_direction
        {
            match self.cross_check(objective, mixed, measured.differences.largest_rise)? {
                CrossCheck::Agrees => verdict.is_confirmed = true,
                CrossCheck::Unclear if !measured.differences.has_jump => {}
                CrossCheck::Unclear | CrossCheck::Kink => {
                    decision = Decision::End(Ending::Stalled(Stall::Kink))
                }
                CrossCheck::Lower(lower) => decision = Decision::GoOn(lower),
            }
        }

        match decision {
            Decision::GoOn(lower) => verdict.next = Some(lower),
            Decision::End(ending) => {
                verdict.ending = Some(ending);
                if criterion.is_some() {
                    verdict.next = self.last_newton_step(objective, &measured)?;
                }
            }
            Decision::Undecided => {}
        }
        Ok(verdict)
    }

    /// The test that x passes if its cost has underflowed, or if none of its variables is `free`.
    fn criterion_without_measuring(&self, free: usize) -> Option<Criterion> {
        let is_zero = self.thresholds.underflows()
            && self.sensitivity() * F::epsilon() < F::min_positive_value().sqrt();
        if is_zero { Some(Criterion::Step) } else { (free == 0).then_some(Criterion::Gain) }
    }

    /// The curvature, by the method that suits so many `free` variables.
    fn measure(
        &self,
        objective: &mut Objective<P, F>,
        free: usize,
        context: TestContext,
    ) -> Result<Measurement<F>, Error> {
        let few = if self.has_own_units() { FEW_VARIABLES } else { FEW_TIED_VARIABLES };
        let measured = if free <= few {
            self.measure_hessian(objective)?
        } else {
            self.measure_products(objective, context)?
        };
        Ok(measured.unwrap_or_else(|| self.without_curvature()))
    }

    /// Searches the directions that are flat or curve down, along which the gain has no bound.
    fn try_open_directions(
        &self,
        objective: &mut Objective<P, F>,
        measured: &Measurement<F>,
    ) -> Result<Decision<P, F>, Error> {
        for direction in &measured.open_directions {
            if self.is_left_out(objective, direction)? {
                return Ok(Decision::End(Ending::WrongGradient));
            }
            if let Some(lower) = self.explore(objective, direction)? {
                return Ok(Decision::GoOn(lower));
            }
        }
        Ok(Decision::Undecided)
    }

    /// The end of the Newton step, unless the cost rises. It takes one cost, and doubles the digits
    /// that are right.
    fn last_newton_step(
        &self,
        objective: &mut Objective<P, F>,
        measured: &Measurement<F>,
    ) -> Result<Option<Evaluated<P, F>>, Error> {
        let last = self.probe(objective, &measured.newton_step, F::one())?;
        let is_level = last.cost <= self.cost + noise::assumed(self.cost);
        Ok(is_level.then_some(last))
    }

    /// Where the curvature cannot be measured, each variable goes downhill by its size.
    fn without_curvature(&self) -> Measurement<F> {
        let downhill = |variable: Variable<F>| {
            let is_level = variable.slope == F::zero();
            if is_level { F::zero() } else { -variable.slope.signum() * self.size(&variable) }
        };
        let step = Vec::from_iter(self.variables().map(downhill));
        let gain = -self.slope_along(&step);
        Measurement { gain_left: F::infinity(), ..Measurement::new(step, gain) }
    }

    /// The test that the measurement passes, if any.
    fn criterion(&self, measured: &Measurement<F>) -> Option<Criterion> {
        let thresholds = &self.thresholds;
        let step = &measured.newton_step;
        let is_short = || self.sizes.is_negligible_step(thresholds, self.x, step, F::one());
        thresholds.criterion(measured.gain_left, is_short)
    }

    /// Whether a direction that the model cannot judge may still change the answer.
    fn leaves_doubt(&self, decision: &Decision<P, F>) -> bool {
        match decision {
            Decision::GoOn(point) => point.cost >= self.cost - self.thresholds.clear_gain(),
            Decision::End(Ending::WrongGradient | Ending::Converged(Criterion::Step)) => false,
            Decision::End(_) | Decision::Undecided => true,
        }
    }

    /// Searches along a Newton step whose gain is not negligible, and scans it if that fails.
    fn follow(
        &self,
        objective: &mut Objective<P, F>,
        measured: &Measurement<F>,
        context: TestContext,
    ) -> Result<Decision<P, F>, Error> {
        let gain = measured.gain;
        let negligible = self.thresholds.negligible_gain();
        let mut line = self.line(objective, &measured.newton_step);
        let rounding = noise::at_point(self.cost, line.norms());
        // The cost cannot show such a gain, so the step is taken without its evidence.
        let is_hidden = gain <= rounding;

        let mut search = Backtracking::untuned(Auto::new(), FirstTrial::Fixed);
        search.begin(self.cost);
        let sought = negligible.max(gain * float(LEAST_SHARE_SOUGHT));
        let found = search.search_for(
            sought,
            F::one(),
            Exactness::under(SLOPE_LEFT, MAX_GROWTH),
            &mut line,
        )?;
        if let Outcome::Moved(TrialPoint { point, trial }) = found.outcome {
            let is_clear = -trial.rise() > negligible.max(rounding);
            let is_as_predicted = is_hidden || -trial.rise() > gain * float(AS_PREDICTED);
            if is_clear || (is_as_predicted && !context.needs_clear_gain) {
                return Ok(Decision::GoOn(Evaluated { point, cost: trial.cost }));
            }
        } else if matches!(found.outcome, Outcome::Unbounded) {
            return Ok(Decision::End(Ending::Unbounded));
        }
        if is_hidden {
            return Ok(Decision::End(Ending::Converged(Criterion::Noise)));
        }
        drop(line);
        self.diagnose(objective, measured, context)
    }

    /// Scans the Newton step for the reason why the cost does not fall along it.
    fn diagnose(
        &self,
        objective: &mut Objective<P, F>,
        Measurement { newton_step, gain, .. }: &Measurement<F>,
        context: TestContext,
    ) -> Result<Decision<P, F>, Error> {
        let gain = *gain;
        let negligible = self.thresholds.negligible_gain();
        let mut line = self.line(objective, newton_step);
        let norms = line.norms();
        let rounding = noise::at_point(self.cost, norms);
        let shortest = F::epsilon() / norms.direction;
        let local = F::epsilon().sqrt() / norms.direction;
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
        Ok(Decision::End(match finding {
            Finding::Lower(TrialPoint { point, trial }) => {
                return Ok(Decision::GoOn(Evaluated { point, cost: trial.cost }));
            }
            Finding::Level { noise } if gain <= noise * float(HIDDEN_BY_NOISE) => {
                self.at_noise(gain)
            }
            Finding::Level { .. } if !context.needs_clear_gain => {
                return Ok(Decision::Undecided);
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
        if gain <= rounding.max(thresholds.cost * float(SMALL_NOISE)) {
            Ending::Converged(Criterion::Noise)
        } else {
            Ending::Stalled(Stall::Noise)
        }
    }

    /// The ending where the cost has another slope than the gradient, as far out as `trial`.
    fn explain_slope(
        &self,
        objective: &mut Objective<P, F>,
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
        let unit = self
            .variables()
            .fold(F::one(), |most, variable| most.max(self.size(&variable)))
            .recip();
        let is_nearby = trial.distance() <= noise::near::<F>() * float(NEARBY);
        let is_slight = at_stake <= thresholds.scale() * float(SLIGHT_ERROR)
            || (is_nearby && at_stake <= thresholds.cost * float(SMALL_NOISE))
            || is_harmless(trial, F::one(), unit, thresholds.progress);
        Ok(if is_slight { self.at_noise(at_stake) } else { Ending::WrongGradient })
    }
}
