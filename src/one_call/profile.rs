//! Confidence intervals from the profile of the cost, which is its least value with one parameter held.

use super::covariance::Covariance;
use super::fitted::Fitted;
use crate::base::check::violated;
use crate::prox::Separable;
use argmin::core::Error;
use nalgebra::DVector;

/// The other parameters are refitted until the gain left is this share of the rise that ends the
/// interval. The last Newton step then leaves far less.
const REFIT_TOLERANCE: f64 = 1e-3;
/// The root of the rise is nearly linear in the distance. Once it is within this share of its target,
/// a secant gives the end within about the square of that.
const NEAR: f64 = 0.03;
/// An end of the interval is found once it is bracketed within this share of its distance, as at a jump.
const CLOSED: f64 = 1e-3;
/// A cost under the best by this share of the rise that ends the interval belongs to another minimum.
const LOWER: f64 = 0.02;
/// The parameter's distance from its best value grows by at most this factor at once.
const MAX_GROWTH: f64 = 4.0;
/// A profile that has not risen far enough within this multiple of the first distance never does.
const FURTHEST: f64 = 1e8;
/// A backstop; a search takes one or two refits as a rule, and under thirty at a jump or an asymptote.
const MAX_REFITS: usize = 80;

/// The search for the ends of one parameter's interval.
pub(super) struct Profile<'a, 'b> {
    pub fitted: &'a Fitted<'b>,
    pub covariance: &'a Covariance,
    pub index: usize,
    /// How many standard errors the interval would reach on a parabola.
    pub quantile: f64,
}

/// A point of the profile.
#[derive(Clone)]
struct Station {
    /// From the best value of the parameter, towards the end that is sought.
    distance: f64,
    /// The root of the rise, as a share of that at the end.
    height: f64,
    /// The move of all parameters from the best point.
    moves: DVector<f64>,
    /// What the refit has gained, over the squared distance across which its start was predicted.
    /// That says how much the valley bends, and is ∞ where there was no refit.
    bend: f64,
}

impl Profile<'_, '_> {
    /// The lower end for a `side` of −1, and the upper for 1.
    pub fn end(&self, side: f64) -> Result<f64, Error> {
        let best = &self.fitted.best.x;
        let term = self.fitted.bounds.term(self.index);
        let bound = if side > 0.0 { term.upper } else { term.lower };
        let room = side * (bound - best[self.index]);
        if room == 0.0 || !self.rise().is_finite() {
            return Ok(bound);
        } else if self.rise() == 0.0 {
            return Ok(best[self.index]);
        }

        let moves = DVector::zeros(best.len());
        let mut below = Station { distance: 0.0, height: 0.0, moves, bend: f64::INFINITY };
        let mut above = None::<Station>;
        let mut last = below.clone();
        // The moves of all parameters for each unit of distance.
        let (mut distance, mut rates) = self.prediction(side, best[self.index]);
        let furthest = FURTHEST * distance;
        for _ in 0..MAX_REFITS {
            distance = distance.min(room);
            let predicted = &below.moves + &rates * (distance - below.distance);
            let station = self.station(side, distance, predicted, &below, &last)?;
            let secant = distance
                + (1.0 - station.height) * (distance - last.distance)
                    / (station.height - last.height);
            if station.height < 1.0 && (distance == room || distance > furthest) {
                return Ok(bound);
            } else if (station.height - 1.0).abs() <= NEAR
                && (secant / distance - 1.0).abs() <= NEAR
            {
                return Ok(best[self.index] + side * secant.min(room));
            }

            if station.height.is_finite() {
                rates = (&station.moves - &below.moves) / (distance - below.distance);
                last = station.clone();
            }
            if station.height < 1.0 {
                below = station
            } else {
                above = Some(station)
            }
            distance = match &above {
                None if secant > distance => secant.min(MAX_GROWTH * distance),
                None => MAX_GROWTH * distance,
                Some(above) if above.distance - below.distance <= CLOSED * above.distance => {
                    return Ok(best[self.index] + side * above.distance);
                }
                Some(above) => within(secant, below.distance, above.distance),
            };
        }
        Err(violated("the profile is too rough to show where the interval ends"))
    }

    /// The rise in cost at which the interval ends.
    fn rise(&self) -> f64 {
        self.quantile * self.quantile * self.covariance.unit_rise
    }

    /// The distance to the end and the rates of all parameters, as the covariance predicts them. A
    /// parameter that has no standard error moves alone, by a share of its `value`.
    fn prediction(&self, side: f64, value: f64) -> (f64, DVector<f64>) {
        let count = self.covariance.uncertainties.len();
        match self.covariance.response_to(self.index) {
            Some(response) => {
                (self.quantile * response[self.index], &response * (side / response[self.index]))
            }
            None => {
                let size = if value == 0.0 { 1.0 } else { value.abs() };
                (NEAR * size, DVector::from_fn(count, |at, _| side * f64::from(at == self.index)))
            }
        }
    }

    /// The profile at a `distance`, refitted from the `predicted` moves, or else from those at an
    /// `earlier` station. Its height is ∞ outside the domain.
    ///
    /// A prediction from the `last` station needs no refit if that could gain next to nothing, and the
    /// cost there bears it out.
    fn station(
        &self,
        side: f64,
        distance: f64,
        predicted: DVector<f64>,
        earlier: &Station,
        last: &Station,
    ) -> Result<Station, Error> {
        let Self { fitted, index, .. } = *self;
        let best = &fitted.best.x;
        let all = Vec::from_iter(0..best.len());
        let start_at = |moves: &DVector<f64>| {
            let mut start = fitted.moved(&all, moves);
            let term = fitted.bounds.term(index);
            start[index] = fitted
                .precision
                .round(best[index] + side * distance)
                .max(term.lower)
                .min(term.upper);
            start
        };
        let height_of = |rise: f64| (rise.max(0.0) / self.rise()).sqrt();
        let tolerance = REFIT_TOLERANCE * self.rise();
        let squared_span = (distance - last.distance).powi(2);

        let predicted_rise = fitted.rise_at(&start_at(&predicted))?;
        let height = height_of(predicted_rise);
        let is_within_bounds = fitted.frame(&all).room(&predicted) >= 1.0;
        if last.bend * squared_span <= tolerance && (height - 1.0).abs() <= NEAR && is_within_bounds
        {
            return Ok(Station { distance, height, moves: predicted, bend: f64::INFINITY });
        }

        let mut is_inside = false;
        for moves in [&predicted, &earlier.moves] {
            let start = start_at(moves);
            let Some(refitted) = fitted.refit(&start, &[index], Some(tolerance))? else {
                is_inside |= fitted.rise_at(&start)?.is_finite();
                continue;
            };
            let rise = refitted.cost - fitted.best.cost;
            if rise < -LOWER * self.rise() {
                return Err(violated(format!(
                    "the profile has found a lower minimum, with a cost of {:e} at {:?}; run again from there",
                    refitted.cost, refitted.x
                )));
            }
            let moves = fitted.moves_to(&refitted.x);
            let bend = (predicted_rise - rise).abs() / squared_span;
            return Ok(Station { distance, height: height_of(rise), moves, bend });
        }
        if is_inside {
            let value = best[index] + side * distance;
            return Err(violated(format!(
                "there is no interval, as the other parameters cannot be fitted at {value:e}"
            )));
        }
        Ok(Station { distance, height: f64::INFINITY, moves: predicted, bend: f64::INFINITY })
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
