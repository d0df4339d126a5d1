//! The cost with its penalty around the point that is being judged.

use crate::base::check::float;
use crate::base::vector::{norm, pairs, same, sum, zip_with};
use crate::prox::{Penalty, Separable, Term, feasible};
use crate::search::{Norms, Path, TrialPoint};
use crate::stopping::budget::Objective;
use crate::stopping::iteration::Method;
use crate::stopping::sizes::Sizes;
use crate::stopping::state::Evaluated;
use crate::stopping::thresholds::Thresholds;
use crate::{Trial, Vector};
use argmin::core::{ArgminFloat, Error};

/// A bound holds a variable only loosely if a move by the variable's size would raise the cost by less
/// than this share. The point may then be a maximum, so the variable counts as free.
const LOOSE_HOLD: f64 = 1e-6;
/// Rounding x errs the gradient mapping by εx/α. So its step α is lengthened to move x by this share,
/// but to no more than `MAPPING_STRETCH` times the solver's own.
const MAPPING_MOVE: f64 = 1e-3;
const MAPPING_STRETCH: f64 = 1e4;

/// What the test must know of the run so far.
#[derive(Clone, Copy)]
pub(in crate::stopping) struct TestContext {
    /// Whether x has left the start. A start that is already the minimum is not cross-checked.
    pub has_moved: bool,
    /// Whether the last tests have led to no gain, so that another tiny Newton step is of no use.
    pub needs_clear_gain: bool,
    /// Whether a solver with a model of its own is still gaining, and only its scales need a check.
    pub is_routine: bool,
}

/// One variable at the point. It is *held* if a bound, or the kink of an L1 penalty, keeps it there.
#[derive(Clone, Copy)]
pub(super) struct Variable<F> {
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
pub(in crate::stopping) enum Geometry<'a, P, F> {
    /// It acts entry by entry, so each variable has a slope and a range of its own.
    Separable(&'a dyn Separable<F>),
    /// It is known only by its prox. The gradient mapping, with this step, stands in for the slopes.
    Proximal { step: F, mapping: P },
}

impl<'a, P: Vector<F>, F: ArgminFloat> Geometry<'a, P, F> {
    pub fn of<C>(method: &Method<'a, P, C, F>, x: &P, gradient: &P) -> Result<Self, Error> {
        if let Some(terms) = method.terms {
            return Ok(Self::Separable(terms));
        }
        let previous = method.search.steps.previous.unwrap_or(F::one());
        let local = float::<F>(MAPPING_MOVE) * norm(x) / norm(gradient);
        let step = local.max(previous).min(previous * float(MAPPING_STRETCH));
        Ok(Self::Proximal { step, mapping: gradient_mapping(x, gradient, method.penalty, step)? })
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

/// The point x that is being tested, with all that is known there.
pub(in crate::stopping) struct Neighbourhood<'a, P, F> {
    pub x: &'a P,
    /// f + ψ at x.
    pub cost: F,
    pub gradient: &'a P,
    pub penalty: &'a dyn Penalty<P, F>,
    pub geometry: &'a Geometry<'a, P, F>,
    pub sizes: &'a Sizes<F>,
    /// The solver's own idea of each variable's inverse curvature, or empty.
    pub inverse_diagonal: &'a [F],
    /// The inverse curvature along its last step, which serves where that is empty.
    pub inverse_curvature: F,
    pub thresholds: Thresholds<F>,
    /// Whether even the variables that a bound holds firmly count as free.
    pub frees_all: bool,
}

impl<P: Vector<F>, F: ArgminFloat> Neighbourhood<'_, P, F> {
    /// The variables are worked out anew each time, since a list would take six times the memory of x.
    pub(super) fn variables(&self) -> impl Iterator<Item = Variable<F>> {
        let slopes = match self.geometry {
            Geometry::Separable(_) => self.gradient,
            Geometry::Proximal { mapping, .. } => mapping,
        };
        pairs(self.x, slopes).enumerate().map(
            #[inline(always)]
            |(index, (x, slope))| self.variable(index, x, slope),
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
                let is_loose =
                    rise.rate * self.size(&held) <= self.thresholds.cost * float(LOOSE_HOLD);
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
    pub(super) fn size(&self, &Variable { index, x, .. }: &Variable<F>) -> F {
        let largest = self.sizes.largest(index, x);
        let inverse = self.inverse_diagonal.get(index).copied().unwrap_or(self.inverse_curvature);
        let size = x.abs().max((self.thresholds.cost * inverse).sqrt().min(largest));
        [size, largest].into_iter().find(|&size| size > F::zero()).unwrap_or(F::one())
    }

    pub fn slope_along(&self, direction: &[F]) -> F {
        sum(self.variables().zip(direction).map(|(variable, &rate)| variable.slope * rate))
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
        for ((entry, variable), &rate) in point.entries_mut().zip(self.variables()).zip(direction) {
            *entry = (variable.x + step * rate).max(variable.lower).min(variable.upper);
        }
        point
    }

    /// That point, projected onto the constraint set.
    pub fn point(&self, direction: &[F], step: F) -> Result<P, Error> {
        match self.geometry {
            Geometry::Separable(_) => Ok(self.moved(direction, step)),
            Geometry::Proximal { .. } => feasible(self.moved(direction, step), self.penalty),
        }
    }

    /// That point with its cost, which is ∞ outside the problem's domain; see [`Objective::probe`].
    pub fn probe(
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
