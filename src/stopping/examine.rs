//! The test for convergence. It changes nothing, and gives a [`Report`] for the solver to apply.
//!
//! 1. A lower point always continues the run.
//! 2. Only a complete measurement can say that it has converged.
//! 3. What was not measured is searched: each open direction, and the run's own moves.

use super::diagnosis::{Diagnosis, diagnose, is_left_out};
use super::runaway::Start;
use super::tolerances::{CONTRACTION, Tolerances};
use super::verdict::{Evidence, verdict};
use super::{Criterion, Ending, Stall};
use crate::base::vector::slice_dot;
use crate::curvature::{InverseHessian, Quadratic, measure};
use crate::site::{Direction, Line, Oracle, Point, Site, follow, noise_at};
use argmin::core::Error;

/// A variable that has no effect is also tried at these shares of itself. If it is far too large, its
/// effect can underflow, and come back only very near 0.
const TOWARDS_ZERO: [f64; 6] = [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6];
/// If the Newton step gains over this multiple of its prediction, the cost is far flatter than the model.
const FLATTER: f64 = 1.8;
/// A run crawls if the gain has shrunk by less than this factor since the last test.
const CRAWLING: f64 = 10.0;
/// Where the model is in doubt, its gain must be under this share of a negligible one.
const IN_DOUBT: f64 = 1e-2;
/// The shares of a Newton step that are tried in turn, where it is taken on trust and the cost rises.
const RETREATS: [f64; 2] = [0.25, 0.0625];

/// What the test needs to know of the run.
pub(super) struct Run {
    /// Its iterations, or `None` if its own model still sees a gain, so that only the scales need a check.
    pub iterations: Option<usize>,
    /// Whether earlier tests have led to nothing, so that this one must end the run or clearly gain.
    pub is_final: bool,
    /// The gain at the last of those that showed progress, or ∞.
    pub last_gain: f64,
    pub start: Option<Start<f64>>,
    pub last_move: Option<LastMove>,
}

/// The move that has led to the point, and how far it has lowered the cost.
pub(super) struct LastMove {
    pub rates: Vec<f64>,
    pub fall: f64,
}

#[derive(Debug)]
pub(super) enum Finding {
    /// The run goes on from this point.
    Lower(Point),
    /// Nothing shows a gain or a fault, as in a curved valley. The solver may do better.
    Undecided,
    /// With the end of the last Newton step, if the run takes that.
    Ends(Ending, Option<Point>),
}

impl Finding {
    /// What a `line` means, if the cost falls along it.
    pub fn of(line: Line) -> Option<Self> {
        match line {
            Line::Lower(lower) => Some(Self::Lower(lower)),
            Line::Endless(far) => Some(Self::Ends(Ending::Unbounded, Some(far))),
            Line::Parabola | Line::Rises | Line::Level => None,
        }
    }

    pub fn ending(&self) -> Option<Ending> {
        if let Self::Ends(ending, _) = self { Some(*ending) } else { None }
    }

    /// For observers.
    pub fn text(&self) -> &'static str {
        match self {
            Self::Lower(_) => "the run goes on from another point",
            Self::Undecided => "the run goes on",
            Self::Ends(ending, _) => ending.text(),
        }
    }

    pub fn point(&self) -> Option<&Point> {
        match self {
            Self::Lower(point) | Self::Ends(_, Some(point)) => Some(point),
            _ => None,
        }
    }
}

pub(super) struct Report {
    pub finding: Finding,
    /// The gradient at the finding's point, if that was taken.
    pub gradient: Option<Vec<f64>>,
    /// The gain that was measured, and whether that bounds what is left.
    pub gain: f64,
    pub is_complete: bool,
    /// Those that were given, with the noise that was found.
    pub tolerances: Tolerances,
    pub inverse: Option<InverseHessian>,
}

pub(super) fn examine(
    oracle: &mut dyn Oracle,
    site: &Site,
    tolerances: Tolerances,
    run: &Run,
) -> Result<Report, Error> {
    let harmless = tolerances.probe_rise(1.0).max(site.precision.assumed(site.cost));
    let tolerances = Tolerances { noise: noise_at(oracle, site, harmless)?, ..tolerances };
    let model = measure(oracle, site, tolerances.effort(run.iterations))?;
    let rounding = site.precision.at_point(site.cost, site.sensitivity());
    let clear = tolerances.clear_gain().max(rounding);
    let mut test =
        Test { oracle, site, tolerances, run, model: &model, rounding, clear, gradient: None };
    let finding = test.conclude()?;
    let is_there = |x: &Vec<f64>| finding.point().is_some_and(|point| point.x == *x);
    let gradient = test.gradient.filter(|(x, _)| is_there(x)).map(|(_, gradient)| gradient);
    let Quadratic { gain, is_complete, inverse, .. } = model;
    Ok(Report { finding, gradient, gain, is_complete, tolerances, inverse })
}

struct Test<'a> {
    oracle: &'a mut dyn Oracle,
    site: &'a Site<'a>,
    tolerances: Tolerances,
    run: &'a Run,
    model: &'a Quadratic,
    /// The cost's assumed noise, and the least fall that is neither noise nor negligible.
    rounding: f64,
    clear: f64,
    /// The end of the Newton step and the gradient there, once that is taken.
    gradient: Option<(Vec<f64>, Vec<f64>)>,
}

impl Test<'_> {
    fn conclude(&mut self) -> Result<Finding, Error> {
        let Self { site, run, tolerances, .. } = *self;
        let by_model = self.along_newton_step()?;
        let start = run.start.as_ref();
        if let Some(start) = start.filter(|start| start.is_about_to_overflow(site))
            && let Some(unbounded) = start.outwards(self.oracle, site, &tolerances)?
        {
            return Ok(unbounded);
        }
        let ending = match &by_model {
            Finding::Lower(lower) if lower.cost < site.cost - self.clear => return Ok(by_model),
            Finding::Ends(Ending::WrongGradient | Ending::Unbounded, _) => return Ok(by_model),
            Finding::Ends(ending, _) => Some(*ending),
            _ => None,
        };
        if let Some(found) = self.search(ending == Some(Ending::Converged(Criterion::Step)))? {
            return Ok(match found {
                Finding::Lower(lower) if lower.cost >= site.cost - self.clear => {
                    self.undecided(Some(lower))
                }
                found => found,
            });
        }
        if let Some((start, ending)) = start.zip(ending) {
            let outwards = start.outwards(self.oracle, site, &tolerances)?;
            let is_minimum = outwards.is_none() && ending == Ending::Converged(Criterion::Gain);
            match outwards {
                Some(lower @ Finding::Lower(_)) => return Ok(lower),
                _ if !is_minimum && start.has_run_away(site, &tolerances) => {
                    return Ok(Finding::Ends(Ending::Unbounded, None));
                }
                Some(found) if ending.is_converged() => return Ok(found),
                _ => {}
            }
        }
        match by_model {
            Finding::Ends(Ending::Converged(criterion), last) => self.confirm(criterion, last),
            other => Ok(other),
        }
    }

    /// The least fall in cost that is no noise.
    fn noise(&self) -> f64 {
        self.rounding.max(self.tolerances.clear_of_noise())
    }

    /// Whether a cost that has contradicted the model by this `hidden` gain may have met a wall.
    fn may_be_wall(&self, hidden: f64) -> bool {
        self.model.is_irregular() && hidden > self.tolerances.negligible_gain() * IN_DOUBT
    }

    /// The gradient at the end of the `last` Newton step.
    fn gradient_at(&mut self, last: &Point) -> Result<Option<&[f64]>, Error> {
        if self.gradient.is_none() {
            self.gradient = self.oracle.gradient(last.x.clone())?.map(|own| (last.x.clone(), own));
        }
        Ok(self.gradient.as_ref().map(|(_, gradient)| &gradient[..]))
    }

    /// The largest share of a variable by which a `step` changes it.
    fn share_of(&self, step: &[f64]) -> f64 {
        let moves = self.site.x.iter().copied().zip(step.iter().copied());
        self.tolerances.step_share(moves, self.site.guess.sizes)
    }

    /// The verdict on the model's gain, as far as the cost along the Newton step bears it out.
    fn along_newton_step(&mut self) -> Result<Finding, Error> {
        let Self { site, run, model, tolerances, rounding, .. } = *self;
        let end = site.visit(self.oracle, &model.newton_step, 1.0)?;
        // That step takes one cost, and doubles the digits that are right.
        let is_level = end.cost <= site.cost + site.precision.assumed(site.cost) && end.x != site.x;
        let last = is_level.then(|| end.clone());

        let gain = if model.is_complete { model.gain } else { f64::INFINITY };
        let mut evidence =
            Evidence::of_model(gain, self.share_of(&model.newton_step) * CONTRACTION);
        let criterion = verdict(&evidence, &tolerances);
        if criterion == Some(Criterion::Step) {
            if let Some(found) = self.towards_zero_cost(&evidence, &last)? {
                return Ok(found);
            }
            evidence.step_share = f64::INFINITY;
        }
        // In a curved valley, or across a wall, the differences overstate the curvature. Its signs are a
        // like gain at each test, irregular differences, and a fall beyond the prediction.
        let is_in_doubt = run.last_gain < CRAWLING * model.gain || model.is_irregular();
        let share = if is_in_doubt && criterion == Some(Criterion::Gain) { IN_DOUBT } else { 1.0 };
        let is_negligible = gain <= tolerances.negligible_gain() * share;
        if is_negligible && site.cost - end.cost > FLATTER * model.gain + self.noise() {
            return Ok(self.undecided(last));
        }
        if model.gain <= rounding
            && !is_negligible
            && !run.is_final
            && let Some(trusted) = self.on_trust(end.clone())?
        {
            return Ok(Finding::Lower(trusted));
        }
        let newton = self.newton_direction();
        // Where a gain is left, even a slight fall may lead off a wall.
        let slight = self.noise().max(model.gain * site.precision.two_thirds());
        let clear =
            if is_negligible || run.is_final { slight.max(self.clear * share) } else { slight };
        let shows =
            model.gain > site.precision.rounding(site.cost) || (end.cost - site.cost).abs() > clear;
        let first = if shows || newton.curvature <= 0.0 {
            (1.0, Some(end))
        } else {
            (newton.telling_step(clear), None)
        };
        let hidden = match self.check(&newton, first, clear)? {
            Diagnosis::Lower(lower) if lower.cost < site.cost - self.clear => {
                return Ok(Finding::Lower(lower));
            }
            Diagnosis::Lower(lower) => return Ok(self.undecided(Some(lower))),
            Diagnosis::Failed(ending) => return Ok(Finding::Ends(ending, None)),
            Diagnosis::Inexact { hidden } if model.is_complete && !self.may_be_wall(hidden) => {
                hidden.max(gain)
            }
            Diagnosis::Smooth { noise } if is_negligible || gain <= noise => {
                let is_near = site.whole_step(&model.newton_step) * tolerances.negligible_step()
                    >= CONTRACTION;
                evidence.noise_near_zero =
                    if is_near || tolerances.has_vanished() { noise } else { 0.0 };
                gain
            }
            _ => return Ok(self.undecided(last)),
        };
        evidence =
            Evidence { gain: hidden, is_hidden: true, sensitivity: site.sensitivity(), ..evidence };
        Ok(match verdict(&evidence, &tolerances) {
            Some(criterion) => Finding::Ends(Ending::Converged(criterion), last),
            None => Finding::Ends(Ending::Stalled(Stall::Noise), None),
        })
    }

    /// The `end` of a Newton step whose gain the cost's rounding hides, or a point on the way there, unless
    /// the cost rises.
    fn on_trust(&mut self, mut end: Point) -> Result<Option<Point>, Error> {
        let Self { site, model, rounding, .. } = *self;
        for share in RETREATS {
            if end.cost > site.cost + rounding {
                end = site.visit(self.oracle, &model.newton_step, share)?;
            }
        }
        Ok((end.cost <= site.cost + rounding && end.x != site.x).then_some(end))
    }

    /// The Newton step, with the parabola that gains what the model says.
    fn newton_direction(&mut self) -> Direction {
        let Quadratic { newton_step, gain, .. } = self.model;
        let mut slope = self.site.slope_along(newton_step);
        if self.oracle.is_by_differences() {
            // The model has its own slopes, and noise is more likely to have made the steeper of the two.
            slope = slope.max(-2.0 * gain);
        }
        Direction {
            rates: newton_step.clone(),
            slope,
            curvature: -2.0 * (slope + gain),
            rounding: 0.0,
        }
    }

    /// The run goes on, from the `last` Newton step if there is one, unless that has long been of no use.
    fn undecided(&self, last: Option<Point>) -> Finding {
        let cause = if self.model.has_disagreed && self.tolerances.noise == 0.0 {
            Stall::Kink
        } else {
            Stall::Noise
        };
        match last {
            _ if self.run.is_final => Finding::Ends(Ending::Stalled(cause), None),
            Some(last) => Finding::Lower(last),
            None => Finding::Undecided,
        }
    }

    /// The finding for a cost that falls to 0, by the Newton step that would follow the `last` one. It is
    /// `None` if the cost does not fall.
    fn towards_zero_cost(
        &mut self,
        evidence: &Evidence,
        last: &Option<Point>,
    ) -> Result<Option<Finding>, Error> {
        let Self { site, model, tolerances, .. } = *self;
        let converged = Finding::Ends(Ending::Converged(Criterion::Step), last.clone());
        let share = evidence.step_share / CONTRACTION;
        if share <= tolerances.negligible_step() {
            return Ok(Some(converged));
        }
        let Some(last) = last.as_ref().filter(|last| last.cost < site.cost) else {
            return Ok(None);
        };
        let is_exact = model.is_whole() && site.has_own_units() && !self.oracle.is_by_differences();
        let next = if is_exact { self.gradient_at(last)? } else { None }.and_then(|gradient| {
            let there =
                Site::new(&last.x, last.cost, gradient, site.geometry, site.guess, site.precision);
            model
                .inverse
                .as_ref()?
                .step_for(&Vec::from_iter(there.variables().map(|own| own.slope)))
        });
        // Without the whole Hessian and a given gradient, the step is taken to shrink as the root of the cost.
        let next =
            next.map_or(share * (last.cost / site.cost).abs().sqrt(), |next| self.share_of(&next));
        Ok(Some(if next <= tolerances.negligible_step() {
            converged
        } else {
            Finding::Lower(last.clone())
        }))
    }

    /// Follows a `direction` that the model has a parabola for, and says why the cost departs from that.
    fn check(
        &mut self,
        direction: &Direction,
        first: (f64, Option<Point>),
        clear: f64,
    ) -> Result<Diagnosis, Error> {
        match follow(self.oracle, self.site, direction, first, clear)? {
            Line::Lower(lower) => Ok(Diagnosis::Lower(lower)),
            Line::Endless(_) => Ok(Diagnosis::Failed(Ending::Unbounded)),
            Line::Parabola | Line::Level => Ok(Diagnosis::Smooth { noise: clear }),
            Line::Rises => diagnose(self.oracle, self.site, &self.tolerances, direction),
        }
    }

    /// Looks for a lower point along each direction that the model does not cover.
    fn search(&mut self, is_at_zero: bool) -> Result<Option<Finding>, Error> {
        let Self { site, model, run, .. } = *self;
        // Around a cost of 0 some point is always a little lower, so only a saddle is looked for.
        let share = if model.is_irregular() { IN_DOUBT } else { 1.0 };
        let least = if is_at_zero {
            self.clear.max(self.tolerances.vanishing())
        } else {
            self.clear * share
        };
        let clear = least.max(self.noise());
        let open = model.open_directions.iter().filter(|own| !is_at_zero || own.curvature < 0.0);
        for direction in open {
            for share in direction.axis().into_iter().flat_map(|_| TOWARDS_ZERO) {
                let step = (share - 1.0)
                    * site
                        .step_by_value(&direction.rates)
                        .copysign(slice_dot(site.x, &direction.rates));
                match site.visit(self.oracle, &direction.rates, step)? {
                    lower if lower.cost < site.cost - clear => {
                        return Ok(Some(Finding::Lower(lower)));
                    }
                    higher if higher.cost > site.cost + clear => break,
                    _ => {}
                }
            }
            let mut sides = [direction.clone(), direction.reversed()];
            sides.sort_by(|one, other| one.slope.total_cmp(&other.slope));
            for side in &sides {
                let whole = site.whole_step(&side.rates);
                let first = side.telling_step(clear).min(0.5 * whole);
                if let Some(found) =
                    Finding::of(follow(self.oracle, site, side, (first, None), clear)?)
                {
                    return Ok(Some(match is_left_out(self.oracle, site, clear, side)? {
                        true => Finding::Ends(Ending::WrongGradient, None),
                        false => found,
                    }));
                }
            }
        }
        let Some(LastMove { rates, fall }) =
            run.last_move.as_ref().filter(|_| !model.is_whole() && !is_at_zero)
        else {
            return Ok(None);
        };
        let mut onwards = Direction::at(site, rates.clone());
        onwards.curvature = (2.0 * (fall + onwards.slope)).max(0.0);
        let first = if onwards.curvature > 0.0 { onwards.telling_step(clear) } else { 1.0 };
        follow(self.oracle, site, &onwards, (first, None), clear).map(Finding::of)
    }

    /// The last checks of a run that has converged by this `criterion`.
    fn confirm(&mut self, criterion: Criterion, last: Option<Point>) -> Result<Finding, Error> {
        let Self { site, model, run, .. } = *self;
        // A start that is already the minimum costs no further call.
        let is_checked = criterion != Criterion::Step && run.start.is_some();
        if let Some(mixed) = model.mixed_direction.as_ref().filter(|_| is_checked) {
            match self.check(mixed, (mixed.telling_step(self.clear), None), self.clear)? {
                Diagnosis::Lower(lower) => return Ok(Finding::Lower(lower)),
                Diagnosis::Failed(ending) => return Ok(Finding::Ends(ending, None)),
                Diagnosis::Inexact { hidden } if self.may_be_wall(hidden) => {
                    return Ok(self.undecided(last));
                }
                Diagnosis::Smooth { .. } | Diagnosis::Inexact { .. } => {}
            }
        }
        // A steep term can gain next to nothing over the last step, and yet release a variable from its bound.
        // So can the step itself, where a kink has cut it short.
        if let Some(last) = &last {
            let limited = || site.limited_at(&last.x);
            if limited().next().is_some()
                && self.gradient_at(last)?.is_some_and(|own| {
                    limited().any(|at| site.is_released(at, last.x[at], own[at]))
                })
            {
                return Ok(self.undecided(Some(last.clone())));
            }
        }
        Ok(Finding::Ends(Ending::Converged(criterion), last))
    }
}

#[cfg(test)]
mod tests {
    use super::super::tolerances::Goal;
    use super::*;
    use crate::site::formula::Formula;

    /// The finding at `x`, after a run that has gained 1.
    fn finding(cost: fn(&[f64]) -> f64, gradient: fn(&[f64]) -> Vec<f64>, x: &[f64]) -> Finding {
        let run = Run {
            iterations: Some(9),
            is_final: false,
            last_gain: f64::INFINITY,
            start: None,
            last_move: None,
        };
        Formula::new(cost, gradient).at(x, |oracle, site| {
            let (cost, precision) = (site.cost.abs(), site.precision);
            let tolerances = Tolerances {
                goal: Goal::NegligibleGain,
                cost,
                progress: 1.0,
                noise: 0.0,
                precision,
            };
            Ok(examine(oracle, site, tolerances, &run)?.finding)
        })
    }

    #[test]
    fn a_bowl_converges_only_near_its_minimum() {
        let bowl = |x| finding(|x| 1.0 + (x[0] - 2.0).powi(2), |x| vec![2.0 * (x[0] - 2.0)], &[x]);
        assert_eq!(bowl(2.00001).ending(), Some(Ending::Converged(Criterion::Gain)));
        assert!(matches!(bowl(2.001), Finding::Lower(lower) if (lower.x[0] - 2.0).abs() < 1e-8));
    }

    #[test]
    fn a_lower_point_continues_the_run_however_far_it_is() {
        let far = finding(|x| 1.0 + (x[0] - 1e20).abs(), |x| vec![(x[0] - 1e20).signum()], &[1e10]);
        assert!(matches!(far, Finding::Lower(_)), "{far:?}");
        let endless = finding(|x| 1.0 - x[0], |_| vec![-1.0], &[0.0]);
        assert_eq!(endless.ending(), Some(Ending::Unbounded));
    }

    #[test]
    fn a_direction_that_shows_nothing_is_searched() {
        let top = finding(
            |x| 2.0 - x[0].powi(4) + x[0].powi(6),
            |x| vec![6.0 * x[0].powi(5) - 4.0 * x[0].powi(3)],
            &[0.0],
        );
        assert!(matches!(top, Finding::Lower(_)), "{top:?}");
    }

    #[test]
    fn a_gradient_that_vanishes_elsewhere_is_blamed() {
        let shifted = finding(|x| 1.0 + (x[0] - 3.0).powi(2), |x| vec![2.0 * (x[0] - 1.0)], &[2.0]);
        assert_eq!(shifted.ending(), Some(Ending::WrongGradient));
    }
}
