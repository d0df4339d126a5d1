//! A point with its cost and penalty: which variables are free there, and the moves that they allow.

use super::sizes::{Guess, Sizes};
use crate::base::check::float;
use crate::base::vector::{pairs, same, sum, zip_with};
use crate::evaluator::{Evaluated, Objective};
use crate::prox::{Penalty, Separable, Term, feasible};
use crate::search::{Norms, Path, TrialPoint, noise};
use crate::{Trial, Vector};
use argmin::core::{ArgminFloat, Error};

/// A bound holds a variable only loosely if a move by the variable's size would raise the cost by less
/// than this share. The point may then be a maximum, so the variable counts as free.
const LOOSE_HOLD: f64 = 1e-6;

/// One variable at the point. It is *held* if a bound, or the kink of an L1 penalty, keeps it there.
#[derive(Clone, Copy)]
pub(crate) struct Variable<F> {
    pub index: usize,
    pub x: F,
    /// The slope of f + ψ, on the side where that is lower. It is 0 where the variable is held.
    pub slope: F,
    /// How far it can go before it meets a bound or the kink of an L1 penalty.
    pub lower: F,
    pub upper: F,
    /// The penalty's own curvature.
    pub l2: F,
}

impl<F: ArgminFloat> Variable<F> {
    pub fn is_free(&self) -> bool {
        self.lower < self.upper
    }

    /// Whether it can go both ways.
    pub fn is_inside(&self) -> bool {
        self.lower < self.x && self.x < self.upper
    }
}

/// How the penalty is dealt with.
pub(crate) enum Geometry<'a, P, F> {
    /// It acts entry by entry, so each variable has a slope and a range of its own.
    Separable(&'a dyn Separable<F>),
    /// It is known only by its prox. The gradient mapping, with this step, stands in for the slopes.
    Proximal { step: F, mapping: P },
}

impl<'a, P: Vector<F>, F: ArgminFloat> Geometry<'a, P, F> {
    /// For a `penalty` that is not separable, with the solver's own `step`.
    pub fn proximal(
        x: &P,
        gradient: &P,
        penalty: &dyn Penalty<P, F>,
        step: F,
    ) -> Result<Self, Error> {
        Ok(Self::Proximal { step, mapping: gradient_mapping(x, gradient, penalty, step)? })
    }
}

/// (x − prox(x − α∇f)) / α, in a form that is exactly ∇f where the prox does nothing.
pub(super) fn gradient_mapping<P: Vector<F>, F: ArgminFloat>(
    x: &P,
    gradient: &P,
    penalty: &dyn Penalty<P, F>,
    step: F,
) -> Result<P, Error> {
    let mut mapping = zip_with(x, gradient, |x, slope| x - step * slope);
    penalty.prox(&mut mapping, step)?;
    for (entry, (x, slope)) in mapping.entries_mut().zip(pairs(x, gradient)) {
        *entry = if *entry == x - step * slope { slope } else { (x - *entry) / step };
    }
    Ok(mapping)
}

/// The steps that matter along a direction.
pub(crate) struct Extent<F> {
    /// The step that first moves some variable well beyond its rounding.
    pub shortest: F,
    /// The step that first moves some variable by its size.
    pub whole: F,
    /// The longest steps forward and backward that keep every variable in its range.
    pub ahead: F,
    pub behind: F,
}

/// The point x, with all that is known there.
pub(crate) struct Site<'a, P, F> {
    pub x: &'a P,
    /// f + ψ at x.
    pub cost: F,
    pub gradient: &'a P,
    pub penalty: &'a dyn Penalty<P, F>,
    pub geometry: &'a Geometry<'a, P, F>,
    pub sizes: &'a Sizes,
    pub guess: Guess<'a, F>,
    /// Whether even the variables that a bound holds firmly count as free.
    pub frees_all: bool,
}

impl<P: Vector<F>, F: ArgminFloat> Site<'_, P, F> {
    /// Each variable with the slope of f, or with what stands in for that.
    fn slopes(&self) -> impl Iterator<Item = (usize, (F, F))> {
        let slopes = match self.geometry {
            Geometry::Separable(_) => self.gradient,
            Geometry::Proximal { mapping, .. } => mapping,
        };
        pairs(self.x, slopes).enumerate()
    }

    /// The variables are worked out anew each time, since a list would take six times the memory of x.
    pub fn variables(&self) -> impl Iterator<Item = Variable<F>> {
        self.slopes().map(
            #[inline(always)]
            |(index, (x, slope))| self.variable(index, x, slope),
        )
    }

    /// The variables that a `direction` moves, each with its rate.
    fn moving(&self, direction: &[F]) -> impl Iterator<Item = (Variable<F>, F)> {
        self.slopes().zip(direction).filter(|(_, rate)| **rate != F::zero()).map(
            #[inline(always)]
            |((index, (x, slope)), &rate)| (self.variable(index, x, slope), rate),
        )
    }

    #[inline(always)]
    fn variable(&self, index: usize, x: F, smooth: F) -> Variable<F> {
        let zero = F::zero();
        let held = Variable { index, x, slope: zero, lower: x, upper: x, l2: zero };
        let term = match self.geometry {
            Geometry::Separable(terms) => terms.term(index),
            Geometry::Proximal { .. } if x == zero && smooth == zero => return held,
            Geometry::Proximal { .. } => Term::default(),
        };
        let (slope, uphill) = match term.slope(x, smooth) {
            Some(slope) => (slope, slope),
            None => {
                let rise = term.least_rise(x, smooth);
                let is_loose = rise.rate * self.size(&held) <= self.cost.abs() * float(LOOSE_HOLD);
                if !(is_loose || (self.frees_all && rise.rate.is_finite())) {
                    return held;
                }
                (rise.rate * rise.side, -rise.side)
            }
        };
        let (lower, upper) = term.piece(x, uphill);
        Variable { index, x, slope, lower, upper, l2: term.l2 }
    }

    /// What a variable's moves are measured by: its value, unless that is near 0 by chance. Then it
    /// is the distance over which the variable would double the cost, but no more than it has been.
    #[inline]
    pub fn size(&self, &Variable { index, x, .. }: &Variable<F>) -> F {
        let largest = self.sizes.largest(index, x);
        let inverse = self.guess.each.get(index).copied().unwrap_or(self.guess.common);
        let size = x.abs().max((self.cost.abs() * inverse).sqrt().min(largest));
        [size, largest].into_iter().find(|&size| size > F::zero()).unwrap_or(F::one())
    }

    /// A penalty that is not separable ties the variables to one unit.
    pub fn has_own_units(&self) -> bool {
        matches!(self.geometry, Geometry::Separable(_))
    }

    pub fn extent(&self, direction: &[F]) -> Extent<F> {
        let far = F::infinity();
        let mut extent = Extent { shortest: far, whole: far, ahead: far, behind: far };
        self.moving(direction).for_each(|(variable, rate)| {
            let per_move = rate.abs().recip();
            let up = (variable.upper - variable.x) * per_move;
            let down = (variable.x - variable.lower) * per_move;
            let (ahead, behind) = if rate > F::zero() { (up, down) } else { (down, up) };
            extent.ahead = extent.ahead.min(ahead);
            extent.behind = extent.behind.min(behind);
            extent.whole = extent.whole.min(self.size(&variable) * per_move);
            if variable.x != F::zero() {
                extent.shortest = extent.shortest.min(variable.x.abs() * per_move);
            }
        });
        let shortest = if extent.shortest < far {
            noise::epsilon_two_thirds::<F>() * extent.shortest
        } else {
            F::zero()
        };
        Extent { shortest, ..extent }
    }

    pub fn slope_along(&self, direction: &[F]) -> F {
        sum(self.moving(direction).map(|(variable, rate)| variable.slope * rate))
    }

    /// Σ|xᵢ ∂F/∂xᵢ|. Rounding x changes the cost by about ε times this.
    pub fn sensitivity(&self) -> F {
        sum(self.variables().map(|variable| (variable.x * variable.slope).abs()))
    }

    /// The change in f + ψ from x to `point`, if f had this `gradient` all the way.
    pub fn linear_change(&self, point: &P, gradient: &P) -> F {
        let moves = pairs(self.x, point).zip(gradient.entries());
        match self.geometry {
            Geometry::Separable(terms) => sum(moves
                .enumerate()
                .filter(|(_, ((x, to), _))| x != to)
                .map(|(at, ((x, to), &slope))| terms.term(at).change(x, to, slope))),
            Geometry::Proximal { .. } => {
                let penalty = self.penalty.value(point) - self.penalty.value(self.x);
                sum(moves.map(|((x, to), &slope)| slope * (to - x))) + penalty
            }
        }
    }

    /// x + `step`·`direction`, with each variable kept in its range.
    pub fn moved(&self, direction: &[F], step: F) -> P {
        let mut point = self.x.clone();
        for ((entry, (index, (x, slope))), &rate) in
            point.entries_mut().zip(self.slopes()).zip(direction)
        {
            if rate != F::zero() {
                let Variable { lower, upper, .. } = self.variable(index, x, slope);
                *entry = (x + step * rate).max(lower).min(upper);
            }
        }
        point
    }

    /// x + `step`·`direction`, kept in each variable's range and projected onto the constraint set.
    pub fn point(&self, direction: &[F], step: F) -> Result<P, Error> {
        match self.geometry {
            Geometry::Separable(_) => Ok(self.moved(direction, step)),
            Geometry::Proximal { .. } => feasible(self.moved(direction, step), self.penalty),
        }
    }

    /// The [`point`](Self::point) at `step`·`direction` with its cost, which is ∞ outside the problem's
    /// domain; see [`Objective::probe`].
    pub fn visit(
        &self,
        objective: &mut Objective<P, F>,
        direction: &[F],
        step: F,
    ) -> Result<Evaluated<P, F>, Error> {
        let point = self.point(direction, step)?;
        let cost = match self.known_cost(&point) {
            Some(cost) => cost,
            None => objective.probe(&point, self.x, self.penalty)?,
        };
        Ok(Evaluated { point, cost })
    }

    fn known_cost(&self, point: &P) -> Option<F> {
        let overflows = || !point.entries().all(|entry| entry.is_finite());
        same(point, self.x).then_some(self.cost).or_else(|| overflows().then(F::infinity))
    }

    /// The line along `direction`, for a search or a scan. Its lengths are shares of the variables'
    /// sizes, so x has a length of 1.
    pub fn line(&self, objective: &mut Objective<P, F>, direction: &[F]) -> impl Path<P, F> {
        let length = self.extent(direction).whole.recip();
        let try_step = move |step: F, _: Option<&TrialPoint<P, F>>| {
            let point = self.point(direction, step)?;
            let cost = match self.known_cost(&point) {
                Some(cost) => cost,
                None => objective.cost(&point, self.penalty)? + self.penalty.value(&point),
            };
            let linear = self.linear_change(&point, self.gradient);
            let trial = Trial {
                step,
                start_cost: self.cost,
                cost,
                slope: linear / step,
                quadratic: float::<F>(0.5) * step * length * length,
                expected: linear.abs(),
                moved: !same(&point, self.x),
                steepest: false,
                shortest_rejected: None,
                end_slope: None,
            };
            Ok(TrialPoint { point, trial })
        };
        let norms =
            move || Norms { param: F::one(), gradient: self.sensitivity(), direction: length };
        (try_step, norms)
    }
}
