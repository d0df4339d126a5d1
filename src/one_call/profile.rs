//! Confidence intervals from the profile of the cost, which is its least value with one parameter held.
//!
//! Any point bounds the profile from above, so one under the target shows that the interval goes on. Only a refit
//! that has converged shows that it has ended.

use super::covariance::{Covariance, Uncertainty};
use super::fitted::Fitted;
use crate::base::check::violated;
use crate::base::step_search::StepSearch;
use crate::prox::Separable;
use crate::{Ending, Stall};
use argmin::core::Error;
use nalgebra::DVector;

/// The other parameters are refitted until the gain left is this share of the rise that ends the
/// interval. The last Newton step then leaves far less.
const REFIT_TOLERANCE: f64 = 1e-3;
/// The root of the rise is nearly linear in the distance. A refit within this share of the target confirms the
/// end, which a secant then corrects by no more than that share.
const NEAR: f64 = 0.01;
/// The edge of a parameter's domain is found once it is bracketed within this share of its distance.
const CLOSED: f64 = 1e-3;
/// A cost under the best by this share of what one standard error adds, or of the rise that ends the interval,
/// belongs to another minimum.
const LOWER: f64 = 0.02;
/// The parameter's distance from its best value grows by at most this factor at once.
const MAX_GROWTH: f64 = 4.0;
/// A profile that has not risen far enough within this multiple of the first distance never does.
const FURTHEST: f64 = 1e8;
/// A backstop; a search takes two or three refits as a rule, and under thirty at an edge or an asymptote.
const MAX_REFITS: usize = 80;
/// An interval that reaches under this many standard errors, and that rounding hides, is the best value alone.
const TINY_QUANTILE: f64 = 1e-2;

/// The search for one end of a parameter's interval.
pub(super) struct Profile<'a, 'b> {
    pub fitted: &'a Fitted<'b>,
    pub covariance: &'a Covariance,
    pub index: usize,
    /// How many standard errors the interval would reach on a parabola.
    pub quantile: f64,
    /// −1 for the lower end, and 1 for the upper.
    pub side: f64,
}

/// A refit with the parameter held.
#[derive(Clone)]
struct Station {
    /// From the best value of the parameter, towards the end that is sought.
    distance: f64,
    /// The root of the rise, as a share of that at the end.
    height: f64,
    /// The move of all parameters from the best point.
    moves: DVector<f64>,
    is_converged: bool,
}

impl Profile<'_, '_> {
    pub fn end(&self) -> Result<f64, Error> {
        let Self { fitted, index, side, .. } = *self;
        let (best, term) = (fitted.best.x[index], fitted.bounds.term(index));
        let bound = if side > 0.0 { term.upper } else { term.lower };
        let room = side * (bound - best);
        let is_hidden = REFIT_TOLERANCE * self.rise() <= fitted.precision.assumed(fitted.best.cost);
        if room == 0.0 || !self.rise().is_finite() {
            return Ok(bound);
        } else if self.rise() == 0.0 || (is_hidden && self.quantile < TINY_QUANTILE) {
            return Ok(best);
        }
        let distance = self.search(room)?;
        Ok(if distance < room { best + side * distance } else { bound })
    }

    /// The distance to the end, or ∞ if that lies beyond the `room` up to the bound.
    fn search(&self, room: f64) -> Result<f64, Error> {
        let moves = DVector::zeros(self.fitted.best.x.len());
        let mut below = Station { distance: 0.0, height: 0.0, moves, is_converged: true };
        let mut last = below.clone();
        // The nearest distance that is beyond the end, and one that no refit from `below` has decided.
        let (mut beyond, mut undecided) = (f64::INFINITY, f64::INFINITY);
        // The moves of all parameters for each unit of distance.
        let (mut distance, mut rates) = self.prediction(room)?;
        let first_rates = rates.clone();
        let furthest = room.min(FURTHEST * distance);
        for _ in 0..MAX_REFITS {
            distance = distance.min(furthest);
            let predicted = &below.moves + &rates * (distance - below.distance);
            let mut secant = f64::NAN;
            match self.station(distance, &[&predicted, &below.moves])? {
                Some(station) if station.height < 1.0 && distance == furthest => {
                    return Ok(f64::INFINITY);
                }
                Some(station) if station.height < 1.0 || station.is_converged => {
                    let slope = (station.height - last.height) / (distance - last.distance);
                    secant = distance + (1.0 - station.height) / slope;
                    let is_near = |ratio: f64| (ratio - 1.0).abs() <= NEAR;
                    if station.is_converged && is_near(station.height) && is_near(secant / distance)
                    {
                        let Some(lower) = self.other_branch(&station, &first_rates * distance)?
                        else {
                            return Ok(secant);
                        };
                        // What has ended the interval on the first branch does not hold on this one.
                        (beyond, undecided, rates) =
                            (f64::INFINITY, f64::INFINITY, &lower.moves / distance);
                        (last, below) = (lower.clone(), lower);
                        distance /= below.height.max(0.5);
                        continue;
                    }
                    rates = (&station.moves - &below.moves) / (distance - below.distance);
                    last = station.clone();
                    if station.height >= 1.0 {
                        beyond = distance;
                    } else {
                        // From this nearer start a refit may succeed where one has failed.
                        if std::mem::replace(&mut undecided, f64::INFINITY).is_finite() {
                            secant = secant.min(distance + 2.0 * (distance - below.distance));
                        }
                        below = station;
                    }
                }
                _ => undecided = distance,
            }

            let limit = beyond.min(undecided);
            distance = if limit.is_infinite() {
                Some(secant)
                    .filter(|&own| own > distance)
                    .unwrap_or(f64::MAX)
                    .min(MAX_GROWTH * distance)
            } else if limit - below.distance <= CLOSED * limit
                && below.is_converged
                && self.is_own_edge(below.distance, limit)?
            {
                return Ok(below.distance);
            } else {
                within(secant, below.distance, limit)
            };
            if distance <= below.distance {
                break;
            }
        }
        Err(violated(format!(
            "there is no interval, as no fit of the other parameters confirms an end near {:e}",
            self.point(distance, &below.moves)[self.index]
        )))
    }

    /// A clearly lower refit at the distance of an `end`, if the valley has forked on the way.
    ///
    /// That is looked for where the end lies over a standard error from the `straight` moves: from as far to the other
    /// side of those, and from the best point.
    fn other_branch(
        &self,
        end: &Station,
        straight: DVector<f64>,
    ) -> Result<Option<Station>, Error> {
        let bend = &end.moves - &straight;
        let is_far = |at: usize| match self.covariance.uncertainties[at] {
            Uncertainty::StandardError(error) => at != self.index && bend[at].abs() > error,
            _ => false,
        };
        if !(0..bend.len()).any(is_far) {
            return Ok(None);
        }
        for start in [DVector::zeros(bend.len()), straight - bend] {
            let found = self.station(end.distance, &[&start])?;
            if found.as_ref().is_some_and(|own| own.height < end.height - NEAR) {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// The rise in cost at which the interval ends.
    fn rise(&self) -> f64 {
        self.quantile * self.quantile * self.covariance.unit_rise
    }

    /// The best point after some `moves`, with the parameter at this `distance`.
    fn point(&self, distance: f64, moves: &DVector<f64>) -> Vec<f64> {
        let mut moves = moves.clone();
        moves[self.index] = self.side * distance;
        self.fitted.moved(&Vec::from_iter(0..moves.len()), &moves)
    }

    /// The rise with the parameter at this `distance`, and the others at their best values.
    fn rise_alone(&self, distance: f64) -> Result<f64, Error> {
        self.fitted.rise_at(&self.point(distance, &DVector::zeros(self.fitted.best.x.len())))
    }

    /// The distance to the end and the rates of all parameters, as the covariance predicts them. A parameter
    /// that has no standard error moves alone, until the cost has risen about that far.
    fn prediction(&self, room: f64) -> Result<(f64, DVector<f64>), Error> {
        let Self { fitted: Fitted { best, precision, .. }, index, side, .. } = *self;
        if let Some(response) = self.covariance.response_to(index) {
            return Ok((self.quantile * response[index], &response * (side / response[index])));
        }
        let longest = room.min(precision.most.sqrt());
        let mut search = StepSearch::new(precision.rounding(best.x[index]), longest, MAX_GROWTH);
        let mut distance =
            search.allowed(Some(best.x[index].abs()).filter(|&own| own > 0.0).unwrap_or(1.0));
        while let Some(next) =
            search.towards(distance, self.rise_alone(distance)? / self.rise(), MAX_GROWTH)
        {
            distance = next;
        }
        Ok((distance, DVector::zeros(best.x.len())))
    }

    /// Whether the domain ends between two distances, wherever the other parameters are. An edge that moves with
    /// them shows nothing about the profile.
    fn is_own_edge(&self, inside: f64, outside: f64) -> Result<bool, Error> {
        let Fitted { best, precision, .. } = self.fitted;
        let is_outside = |distance, moves: &DVector<f64>| {
            let cost = best.cost + self.fitted.rise_at(&self.point(distance, moves))?;
            Ok::<_, Error>(precision.is_outside(cost, best.cost, self.rise()))
        };
        let mut moves = DVector::zeros(best.x.len());
        if !is_outside(outside, &moves)? || is_outside(inside, &moves)? {
            return Ok(false);
        }
        for (at, uncertainty) in self.covariance.uncertainties.iter().enumerate() {
            let size = match uncertainty {
                Uncertainty::StandardError(error) => *error,
                _ => best.x[at].abs().max(1.0),
            };
            for side in [1.0, -1.0] {
                moves[at] = side * size;
                if !is_outside(outside, &moves)? {
                    return Ok(false);
                }
            }
            moves[at] = 0.0;
        }
        Ok(true)
    }

    /// The lowest refit at a `distance`, from each of the `starts` in turn until one converges. It is `None` if they
    /// all lie outside the domain.
    fn station(&self, distance: f64, starts: &[&DVector<f64>]) -> Result<Option<Station>, Error> {
        let (fitted, mut lowest) = (self.fitted, None::<Station>);
        for moves in starts {
            let (start, tolerance) = (self.point(distance, moves), REFIT_TOLERANCE * self.rise());
            let Some(end) = fitted.refit(&start, &[self.index], Some(tolerance))? else { continue };
            let rise = end.best.cost - fitted.best.cost;
            if rise < -LOWER * self.rise().max(self.covariance.unit_rise) {
                return Err(violated(format!(
                    "the profile has found a lower minimum, with a cost of {:e} at {:?}; run again from there",
                    end.best.cost, end.best.x
                )));
            }
            let height = (rise.max(0.0) / self.rise()).sqrt();
            // On an asymptote the cost is as low as it gets, too.
            let is_converged =
                end.ending.is_converged() || end.ending == Ending::Stalled(Stall::Asymptote);
            if lowest.as_ref().is_none_or(|own| height <= own.height + NEAR) {
                lowest = Some(Station {
                    distance,
                    height,
                    moves: fitted.moves_to(&end.best.x),
                    is_converged,
                });
            }
            if is_converged {
                break;
            }
        }
        Ok(lowest)
    }
}

/// The `secant`'s root if that lies well within the bracket, and otherwise a point that shrinks it.
fn within(secant: f64, below: f64, above: f64) -> f64 {
    let margin = CLOSED * (above - below);
    match below + margin < secant && secant < above - margin {
        true => secant,
        false if below == 0.0 => above / MAX_GROWTH,
        false => 0.5 * (below + above),
    }
}
