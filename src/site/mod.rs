//! One point of a run, and what the cost does along a line from there. Nothing here is generic.
//!
//! | file | job |
//! |---|---|
//! | this one, `sizes` | the point: which variables are free, how far they may move, and how large they are |
//! | `oracle` | the problem, on slices of f64 |
//! | **`follow`** | the cost along one direction, from any magnitude |
//! | `scan` | why a cost does not change as the gradient says |
//! | `noise` | the noise in the cost at the point |
//!
//! It may use `base` and `prox`.

mod follow;
#[cfg(test)]
pub(crate) mod formula;
mod noise;
mod oracle;
pub(crate) mod scan;
mod sizes;

pub(crate) use follow::{Direction, Line, follow};
pub(crate) use noise::noise_at;
pub(crate) use oracle::{Oracle, Point};
pub(crate) use sizes::{Guess, Preconditioner, Sizes};

use crate::base::batch;
use crate::base::noise::Precision;
use crate::base::vector::sum;
use crate::prox::{Penalty, Separable, Term, feasible};
use argmin::core::Error;
use std::rc::Rc;

/// A bound holds a variable only loosely if a move by the variable's size would raise the cost by less
/// than this share. The point may then be a maximum, so the variable counts as free.
const LOOSE_HOLD: f64 = 1e-6;
/// The bits of an f32 that follow its exponent.
const FRACTION_BITS: u32 = f32::MANTISSA_DIGITS - 1;

/// One variable at the point. It is *held* if a bound, or the kink of an L1 penalty, keeps it there.
#[derive(Clone, Copy)]
pub(crate) struct Variable {
    pub index: usize,
    pub x: f64,
    /// The slope of f + ψ, on the side where that is lower. It is 0 where the variable is held.
    pub slope: f64,
    /// How far it can go before it meets a bound or the kink of an L1 penalty.
    pub lower: f64,
    pub upper: f64,
}

impl Variable {
    pub fn is_free(&self) -> bool {
        self.lower < self.upper
    }

    /// Whether it can go both ways.
    pub fn is_inside(&self) -> bool {
        self.lower < self.x && self.x < self.upper
    }
}

/// How the penalty is dealt with.
#[derive(Clone, Copy)]
pub(crate) enum Geometry<'a> {
    /// It acts entry by entry, so each variable has a slope and a range of its own.
    Separable(&'a dyn Separable<f64>),
    /// It is known only by its prox. The gradient `mapping` with this `step` stands in for the slopes.
    Proximal { penalty: &'a dyn Penalty<Vec<f64>, f64>, step: f64, mapping: &'a [f64] },
}

/// (x − prox(x − α∇f)) / α, in a form that is exactly ∇f where the prox does nothing.
pub(crate) fn gradient_mapping(
    x: &[f64],
    gradient: &[f64],
    penalty: &dyn Penalty<Vec<f64>, f64>,
    step: f64,
    precision: Precision,
) -> Result<Vec<f64>, Error> {
    let descended = |at: usize| precision.round(x[at] - step * gradient[at]);
    let mut mapping = Vec::from_iter((0..x.len()).map(descended));
    penalty.prox(&mut mapping, step)?;
    for (at, entry) in mapping.iter_mut().enumerate() {
        *entry = if *entry == descended(at) { gradient[at] } else { (x[at] - *entry) / step };
    }
    Ok(mapping)
}

/// Whether a variable can move. If it lies on a kink, it does so to the side that is given.
#[derive(Clone, Copy, PartialEq)]
enum Hold {
    Free {
        is_up: bool,
    },
    Held {
        is_up: bool,
    },
    /// Equal bounds leave it no room.
    Fixed,
}

/// The point x, with all that is known there.
#[derive(Clone)]
pub(crate) struct Site<'a> {
    pub x: &'a [f64],
    /// f + ψ at x.
    pub cost: f64,
    pub gradient: &'a [f64],
    pub geometry: Geometry<'a>,
    pub guess: Guess<'a>,
    pub precision: Precision,
    /// Whether any variable has a term in the penalty. Without one, no pass need ask for them.
    has_terms: bool,
    /// The rest of a variable is worked out when it is needed, which spares three times the memory of x.
    holds: Rc<[Hold]>,
    /// For each variable, the exponent of an f32 that is under its distance from the nearest limit, if there
    /// are terms. Most moves are shorter, and need not ask for the limits.
    clearances: Rc<[u8]>,
    has_l2: bool,
}

impl<'a> Site<'a> {
    pub fn new(
        x: &'a [f64],
        cost: f64,
        gradient: &'a [f64],
        geometry: Geometry<'a>,
        guess: Guess<'a>,
        precision: Precision,
    ) -> Self {
        let (holds, clearances, has_terms, has_l2) = Default::default();
        let mut site = Self {
            x,
            cost,
            gradient,
            geometry,
            guess,
            precision,
            has_terms,
            holds,
            clearances,
            has_l2,
        };
        let (mut has_terms, mut has_l2) = (false, false);
        let hold = |index: usize| match geometry {
            Geometry::Proximal { mapping, .. } if x[index] == 0.0 && mapping[index] == 0.0 => {
                Hold::Fixed
            }
            Geometry::Proximal { .. } => Hold::Free { is_up: true },
            Geometry::Separable(terms) => {
                let term = terms.term(index);
                has_terms |= term != Term::default();
                has_l2 |= term.l2 != 0.0;
                site.hold(index, &term)
            }
        };
        site.holds = (0..x.len()).map(hold).collect();
        (site.has_terms, site.has_l2) = (has_terms, has_l2);
        if has_terms {
            let clearance = |own: Variable| {
                let half = 0.5 * (own.x - own.lower).min(own.upper - own.x);
                ((half as f32).to_bits() >> FRACTION_BITS) as u8
            };
            site.clearances = site.variables().map(clearance).collect();
        }
        site
    }

    fn hold(&self, index: usize, term: &Term<f64>) -> Hold {
        let (x, smooth) = (self.x[index], self.gradient[index]);
        if let Some(slope) = term.slope(x, smooth) {
            return Hold::Free { is_up: slope < 0.0 };
        }
        let rise = term.least_rise(x, smooth);
        if !rise.rate.is_finite() {
            Hold::Fixed
        } else if rise.rate * self.size(index) <= self.cost.abs() * LOOSE_HOLD {
            Hold::Free { is_up: rise.side > 0.0 }
        } else {
            Hold::Held { is_up: rise.side > 0.0 }
        }
    }

    /// The same site, with even the variables free that a bound holds firmly.
    pub fn with_all_free(&self) -> Self {
        let freed = |&hold: &Hold| {
            if let Hold::Held { is_up } = hold { Hold::Free { is_up } } else { hold }
        };
        Self { holds: self.holds.iter().map(freed).collect(), ..self.clone() }
    }

    #[inline]
    pub fn is_free(&self, index: usize) -> bool {
        matches!(self.holds[index], Hold::Free { .. })
    }

    /// Whether a variable is free, and if it lies on a bound, its slope leads away from that.
    #[inline]
    pub fn may_descend(&self, index: usize) -> bool {
        let leads_away = |own: Variable| {
            (own.lower < own.x || own.slope < 0.0) && (own.x < own.upper || own.slope > 0.0)
        };
        (!self.has_terms && self.is_free(index))
            || self.is_clear(index, 0.0)
            || leads_away(self.variable(index))
    }

    /// The variables that lie on a bound or a kink at a `point`, and have room to leave it.
    pub fn limited_at(&self, point: &[f64]) -> impl Iterator<Item = usize> {
        (0..point.len())
            .filter(|&at| self.holds[at] != Hold::Fixed && !self.term(at).is_smooth_at(point[at]))
    }

    /// Whether one of those, at `x` and with this slope of f, is pulled where this site has not let it go.
    pub fn is_released(&self, index: usize, x: f64, smooth: f64) -> bool {
        let is_new = !self.is_free(index) || x != self.x[index];
        let is_firm = |slope: f64| slope.abs() * self.size(index) > self.cost.abs() * LOOSE_HOLD;
        self.term(index).slope(x, smooth).is_some_and(|slope| is_new || is_firm(slope))
    }

    /// The slopes of f, or what stands in for them.
    #[inline]
    pub fn smooth_slopes(&self) -> &[f64] {
        match self.geometry {
            Geometry::Separable(_) => self.gradient,
            Geometry::Proximal { mapping, .. } => mapping,
        }
    }

    #[inline]
    pub fn term(&self, index: usize) -> Term<f64> {
        match self.geometry {
            Geometry::Separable(terms) if self.has_terms => terms.term(index),
            _ => Term::default(),
        }
    }

    /// The curvature that the penalty adds to a variable.
    #[inline]
    pub fn l2(&self, index: usize) -> f64 {
        if self.has_l2 { self.term(index).l2 } else { 0.0 }
    }

    /// Whether a move by this `distance` surely keeps a variable in its range.
    #[inline]
    fn is_clear(&self, index: usize, distance: f64) -> bool {
        self.clearances.get(index).is_some_and(|&own| {
            distance < f64::from(f32::from_bits(u32::from(own) << FRACTION_BITS))
        })
    }

    #[inline(always)]
    pub fn variable(&self, index: usize) -> Variable {
        let x = self.x[index];
        let Hold::Free { is_up } = self.holds[index] else {
            return Variable { index, x, slope: 0.0, lower: x, upper: x };
        };
        let term = self.term(index);
        let (lower, upper) = term.piece(x, if is_up { -1.0 } else { 1.0 });
        let of_l1 = if lower >= 0.0 { term.l1 } else { -term.l1 };
        Variable {
            index,
            x,
            slope: self.smooth_slopes()[index] + term.l2 * x + of_l1,
            lower,
            upper,
        }
    }

    pub fn variables(&self) -> impl Iterator<Item = Variable> {
        (0..self.x.len()).map(|index| self.variable(index))
    }

    /// What a variable's moves are measured by: its value, unless that is near 0 by chance. Then it
    /// is the distance over which the variable would double the cost, but no more than it has been.
    #[inline]
    pub fn size(&self, index: usize) -> f64 {
        let (x, Guess { sizes, each, common, .. }) = (self.x[index], self.guess);
        let (largest, inverse) =
            (sizes.largest(index, x), each.get(index).copied().unwrap_or(common));
        let size = x.abs().max((self.cost.abs() * inverse).sqrt().min(largest));
        [size, largest].into_iter().find(|&size| size > 0.0).unwrap_or(1.0)
    }

    /// A penalty that is not separable ties the variables to one unit.
    pub fn has_own_units(&self) -> bool {
        matches!(self.geometry, Geometry::Separable(_))
    }

    /// The step along `rates` that first moves some variable by its size.
    pub fn whole_step(&self, rates: &[f64]) -> f64 {
        moving(rates)
            .map(|(index, rate)| self.size(index) / rate.abs())
            .fold(f64::INFINITY, f64::min)
    }

    /// The step along `rates` that first moves some variable by its value, or 0 if all are 0.
    pub fn step_by_value(&self, rates: &[f64]) -> f64 {
        let share = |(rate, &x): (&f64, &f64)| if x == 0.0 { 0.0 } else { (rate / x).abs() };
        let most = rates.iter().zip(self.x).map(share).fold(0.0, |a, b| if b > a { b } else { a });
        if most > 0.0 { most.recip() } else { 0.0 }
    }

    /// The longest steps forward and backward along `rates` that keep every variable in its range.
    pub fn room(&self, rates: &[f64]) -> [f64; 2] {
        let mut room = [f64::INFINITY; 2];
        for (index, rate) in moving(if self.has_terms { rates } else { &[] }) {
            if self.is_clear(index, (room[0] + room[1]) * rate.abs()) {
                continue;
            }
            let Variable { x, lower, upper, .. } = self.variable(index);
            let (ahead, behind) =
                if rate > 0.0 { (upper - x, x - lower) } else { (x - lower, upper - x) };
            for (room, distance) in room.iter_mut().zip([ahead, behind]) {
                if distance < *room * rate.abs() {
                    *room = distance / rate.abs();
                }
            }
        }
        room
    }

    /// Whether each variable that moves along `rates` has come to the end of its range at a `point`.
    pub fn is_blocked(&self, point: &[f64], rates: &[f64]) -> bool {
        moving(rates).all(|(index, rate)| {
            let Variable { lower, upper, .. } = self.variable(index);
            point[index] == if rate > 0.0 { upper } else { lower }
        })
    }

    pub fn slope_along(&self, rates: &[f64]) -> f64 {
        sum(moving(rates).map(|(index, rate)| self.variable(index).slope * rate))
    }

    /// Σ|xᵢ ∂F/∂xᵢ|. Rounding x changes the cost by about ε times this.
    pub fn sensitivity(&self) -> f64 {
        sum(self.variables().map(|variable| (variable.x * variable.slope).abs()))
    }

    /// The change in f + ψ from x to `point`, if f had this `gradient` all the way.
    pub fn linear_change(&self, point: &Vec<f64>, gradient: &[f64]) -> f64 {
        let moved = (0..point.len()).filter(|&at| point[at] != self.x[at]);
        let change = sum(moved.map(|at| self.term(at).change(self.x[at], point[at], gradient[at])));
        match self.geometry {
            Geometry::Separable(_) => change,
            Geometry::Proximal { penalty, .. } => {
                change + (penalty.value(point) - penalty.value(&self.x.to_vec()))
            }
        }
    }

    /// x + `step`·`rates`, with each variable kept in its range.
    pub fn moved(&self, rates: &[f64], step: f64) -> Vec<f64> {
        let entry = |(index, (&x, &rate)): (usize, (&f64, &f64))| {
            let to = if rate == 0.0 { x } else { self.precision.round(x + step * rate) };
            if to == x || self.is_clear(index, (to - x).abs()) {
                return to;
            }
            let Variable { lower, upper, .. } = self.variable(index);
            to.max(lower).min(upper)
        };
        self.x.iter().zip(rates).enumerate().map(entry).collect()
    }

    /// The `point`, projected onto the constraint set if that is not separable.
    pub fn projected(&self, point: Vec<f64>) -> Result<Vec<f64>, Error> {
        match self.geometry {
            Geometry::Separable(_) => Ok(point),
            Geometry::Proximal { penalty, .. } => feasible(point, penalty),
        }
    }

    /// The point at `step`·`rates` within all constraints, and its cost.
    pub fn visit(&self, oracle: &mut dyn Oracle, rates: &[f64], step: f64) -> Result<Point, Error> {
        let x = self.projected(self.moved(rates, step))?;
        let cost = if x == self.x {
            self.cost
        } else if x.iter().all(|entry| entry.is_finite()) {
            oracle.cost(&x)?
        } else {
            f64::INFINITY
        };
        Ok(Point { x, cost })
    }

    /// The same after each of some whole `steps`, in one batch.
    pub fn visit_each(
        &self,
        oracle: &mut dyn Oracle,
        steps: impl Iterator<Item = Vec<f64>>,
    ) -> Result<Vec<Point>, Error> {
        let points = steps.map(|step| self.projected(self.moved(&step, 1.0)));
        batch::in_order(points.collect::<Result<_, _>>()?, |_, x| {
            let is_finite = x.iter().all(|entry| entry.is_finite());
            Ok(Point {
                x: x.to_vec(),
                cost: if is_finite { oracle.cost(x)? } else { f64::INFINITY },
            })
        })
    }
}

/// The index and the rate of each variable that a direction moves.
pub(crate) fn moving(rates: &[f64]) -> impl Iterator<Item = (usize, f64)> {
    rates.iter().copied().enumerate().filter(|(_, rate)| *rate != 0.0)
}

/// The variable that a direction moves, if that is one alone.
pub(crate) fn axis(rates: &[f64]) -> Option<usize> {
    let mut moved = moving(rates);
    moved.next().filter(|_| moved.next().is_none()).map(|(index, _)| index)
}
