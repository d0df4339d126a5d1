//! The test for convergence. It changes nothing, and gives a [`Report`] for the solver to apply.
//!
//! 1. A lower point always continues the run.
//! 2. Only a complete measurement can say that it has converged.
//! 3. What was not measured is searched: each open direction, and the run's own moves.

mod newton_step;

use super::diagnosis::{Diagnosis, diagnose, is_left_out};
use super::report::{Finding, LastMove, Report, Run};
use super::tolerances::Tolerances;
use super::{Criterion, Ending, Stall};
use crate::base::vector::slice_dot;
use crate::curvature::{Quadratic, measure};
use crate::site::{Direction, Line, Oracle, Point, Site, follow, noise_at};
use argmin::core::Error;

/// A variable that has no effect is also tried at these shares of itself. If it is far too large, its
/// effect can underflow, and come back only very near 0.
const TOWARDS_ZERO: [f64; 6] = [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6];
/// A run crawls if the gain has shrunk by less than this factor since the last test.
const CRAWLING: f64 = 10.0;
/// Where the model is in doubt, its gain must be under this share of a negligible one.
const IN_DOUBT: f64 = 1e-2;

pub(super) fn examine(
    oracle: &mut dyn Oracle,
    site: &Site,
    tolerances: Tolerances,
    run: &Run,
) -> Result<Report, Error> {
    let credited = |oracle: &mut dyn Oracle, each: &[f64]| -> Result<Tolerances, Error> {
        let credited = tolerances.near_start(run.start.as_ref(), || site.x.iter(), each);
        let rise_after = |moves: Vec<f64>| Ok(site.visit(oracle, &moves, 1.0)?.cost - site.cost);
        Ok(if credited.is_borne_out(site.x, rise_after)? { credited } else { tolerances })
    };
    let guessed = credited(oracle, site.guess.each)?;
    let harmless = guessed.probe_rise(1.0).max(site.precision.assumed(site.cost));
    let noise = noise_at(oracle, site, harmless)?;
    let model = measure(oracle, site, Tolerances { noise, ..guessed }.effort(run.iterations))?;
    let measured = model.inverse.as_ref().map(|own| credited(oracle, &own.diagonal)).transpose()?;
    let tolerances = Tolerances { noise, ..measured.unwrap_or(guessed) };
    let rounding = site.precision.at_point(site.cost, site.sensitivity());
    let clear = tolerances.clear_gain().max(rounding);
    let mut test =
        Test { oracle, site, tolerances, run, model: &model, rounding, clear, gradient: None };
    let finding = match test.conclude()? {
        // Only at the end, since rounding can spoil a right Hessian far from the minimum.
        Finding::Ends(Ending::Converged(_) | Ending::Stalled(_), last)
            if model.is_hessian_wrong =>
        {
            Finding::Ends(Ending::WrongHessian, last)
        }
        finding => finding,
    };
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
            Finding::Lower(lower) if self.is_clearly_lower(lower) => return Ok(by_model),
            Finding::Ends(Ending::WrongGradient | Ending::Unbounded, _) => return Ok(by_model),
            Finding::Ends(ending, _) => Some(*ending),
            _ => None,
        };
        if let Some(found) = self.search(ending == Some(Ending::Converged(Criterion::Step)))? {
            return Ok(match found {
                Finding::Lower(lower) => self.onwards_from(lower),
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
                _ if !ending.is_converged() => {}
                Some(found) => return Ok(found),
                // No straight line stays in such a valley, so no search can show its slope.
                None if self.is_crawling() && start.may_follow_a_curve(site, &tolerances) => {
                    return Ok(Finding::Ends(Ending::Stalled(Stall::Noise), None));
                }
                None => {}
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

    /// Whether the last test has left about as much to gain, or has found more than a negligible gain that it
    /// had measured.
    fn is_crawling(&self) -> bool {
        self.run.last_gain < (CRAWLING * self.model.gain).max(self.tolerances.negligible_gain())
    }

    fn is_clearly_lower(&self, point: &Point) -> bool {
        point.cost < self.site.cost - self.clear
    }

    /// The finding for a `lower` point. One that is only slightly lower decides nothing.
    fn onwards_from(&self, lower: Point) -> Finding {
        if self.is_clearly_lower(&lower) {
            Finding::Lower(lower)
        } else {
            self.undecided(Some(lower))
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
            // A loose tolerance would lead beyond where the cost is a parabola.
            let step =
                mixed.telling_step(self.tolerances.before_test().clear_gain().max(self.rounding));
            match self.check(mixed, (step, None), self.clear)? {
                Diagnosis::Lower(lower) => return Ok(Finding::Lower(lower)),
                Diagnosis::Failed(ending) => return Ok(Finding::Ends(ending, None)),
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
            let tolerances =
                Tolerances::new(Goal::NegligibleGain, site.cost.abs(), 1.0, site.precision);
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
