//! The test's first part: whether the cost along the Newton step bears out the gain that was measured.

use super::{IN_DOUBT, Test};
use crate::curvature::Quadratic;
use crate::site::{Direction, Point, Site};
use crate::stopping::diagnosis::Diagnosis;
use crate::stopping::report::Finding;
use crate::stopping::tolerances::CONTRACTION;
use crate::stopping::verdict::{Evidence, verdict};
use crate::stopping::{Criterion, Ending, Stall};
use argmin::core::Error;

/// The shares of a Newton step that are tried in turn, where it is taken on trust and the cost rises.
const RETREATS: [f64; 2] = [0.25, 0.0625];

impl Test<'_> {
    /// The gradient at the end of the `last` Newton step.
    pub(super) fn gradient_at(&mut self, last: &Point) -> Result<Option<&[f64]>, Error> {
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
    pub(super) fn along_newton_step(&mut self) -> Result<Finding, Error> {
        let Self { site, run, model, tolerances, rounding, .. } = *self;
        let end = site.visit(self.oracle, &model.newton_step, 1.0)?;
        // That step takes one cost, and doubles the digits that are right.
        let is_level = end.cost <= site.cost + site.precision.assumed(site.cost) && end.x != site.x;
        let last = is_level.then(|| end.clone());

        let gain = if model.is_complete { model.gain } else { f64::INFINITY };
        let is_steady = !tolerances.falls_to_zero(end.cost);
        let step_share = if is_steady { f64::INFINITY } else { self.share_of(&model.newton_step) };
        let mut evidence = Evidence::of_model(gain, step_share * CONTRACTION);
        let criterion = verdict(&evidence, &tolerances);
        if criterion == Some(Criterion::Step) {
            if let Some(found) = self.towards_zero_cost(&evidence, &last)? {
                return Ok(found);
            }
            evidence.step_share = f64::INFINITY;
        }
        // In a curved valley, or across a wall, the differences overstate the curvature. Its signs are a
        // run that crawls, and irregular differences.
        let is_in_doubt = self.is_crawling() || model.is_irregular();
        let share = if is_in_doubt && criterion == Some(Criterion::Gain) { IN_DOUBT } else { 1.0 };
        let is_negligible = gain <= tolerances.negligible_gain() * share;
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
            Diagnosis::Lower(lower) => return Ok(self.onwards_from(lower)),
            Diagnosis::Failed(ending) => return Ok(Finding::Ends(ending, None)),
            Diagnosis::Inexact { hidden } if model.is_complete => hidden.max(gain),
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
}
