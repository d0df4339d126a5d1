//! The region around a point in which the cost with its penalty is smooth, and the path inside it.

use crate::base::vector::{norm, pairs, same, slice_dot, sum};
use crate::prox::{Penalty, Separable};
use crate::search::{Norms, Path, TrialPoint};
use crate::{Trial, Vector};
use argmin::core::{ArgminFloat, Error};
use std::cell::Cell;

/// The point that a path starts from.
pub(super) struct Origin<'a, P, F> {
    pub x: &'a P,
    pub cost: F,
    pub gradient: &'a P,
    pub gradient_norm: F,
    /// The last point on the path at which a condition has asked for the slope, and the gradient there.
    pub measured: &'a Cell<Option<(P, P)>>,
}

/// What an iteration works out at its point. The vectors are kept only to spare allocations.
#[derive(Clone, Debug)]
pub(super) struct Region<F> {
    /// The gradient of the cost with its penalty, and 0 where an entry is held.
    pub slopes: Vec<F>,
    /// The entries that a bound or the kink at 0 holds, in rising order.
    pub held: Vec<usize>,
    /// Those of them that were free at the last point.
    pub newly_held: Vec<usize>,
    was_held: Vec<usize>,
    pub direction: Vec<F>,
    /// Room for the two-loop recursion.
    pub weights: Vec<F>,
}

impl<F> Default for Region<F> {
    fn default() -> Self {
        Self {
            slopes: Vec::new(),
            held: Vec::new(),
            newly_held: Vec::new(),
            was_held: Vec::new(),
            direction: Vec::new(),
            weights: Vec::new(),
        }
    }
}

impl<F: ArgminFloat> Region<F> {
    /// Moves to `x`, and returns the norm of the slopes there.
    pub fn enter<P: Vector<F>>(&mut self, x: &P, gradient: &P, penalty: &impl Separable<F>) -> F {
        let Self { slopes, held, newly_held, was_held, .. } = self;
        std::mem::swap(held, was_held);
        held.clear();
        slopes.clear();
        slopes.extend(x.entries().zip(gradient.entries()).enumerate().map(
            |(at, (&x, &smooth))| {
                penalty.term(at).slope(x, smooth).unwrap_or_else(|| {
                    held.push(at);
                    F::zero()
                })
            },
        ));
        let mut before = was_held.iter().peekable();
        newly_held.clear();
        newly_held.extend(held.iter().filter(|&at| {
            while before.next_if(|&earlier| earlier < at).is_some() {}
            before.peek() != Some(&at)
        }));
        slice_dot(slopes, slopes).sqrt()
    }

    /// The slope of the path at a `point` on it, which has this `gradient`. An entry that the path has
    /// stopped takes no part.
    pub fn slope_at<P: Vector<F>>(
        &self,
        point: &P,
        gradient: &P,
        penalty: &impl Separable<F>,
    ) -> F {
        let entries = pairs(point, gradient).zip(&self.direction).enumerate();
        sum(entries.map(|(at, ((x, smooth), &direction))| {
            let term = penalty.term(at);
            term.slope(x, smooth)
                .filter(|_| term.is_smooth_at(x))
                .map_or(F::zero(), |slope| slope * direction)
        }))
    }

    /// x + αd, with each entry stopped at its bound, or at 0 under an L1 penalty. `cost` is f.
    pub fn path<P: Vector<F>>(
        &self,
        &Origin { x, cost: start_cost, gradient_norm, .. }: &Origin<P, F>,
        steepest: bool,
        penalty: &(impl Penalty<P, F> + Separable<F>),
        mut cost: impl FnMut(&P) -> Result<F, Error>,
    ) -> impl Path<P, F> {
        let try_step = move |step: F, rejected: Option<&TrialPoint<P, F>>| {
            let mut point = x.clone();
            let mut linear = F::zero();
            let mut squared = F::zero();
            let entries = point.entries_mut().zip(self.direction.iter().zip(&self.slopes));
            for (at, (entry, (&direction, &slope))) in entries.enumerate() {
                let (lower, upper) = penalty.term(at).piece(*entry, slope);
                let to = match *entry + step * direction {
                    to if to < lower => lower,
                    to if to > upper => upper,
                    to => to,
                };
                linear = linear + slope * (to - *entry);
                squared = squared + (to - *entry).powi(2);
                *entry = to;
            }
            let moved = squared > F::zero() || !same(&point, x);
            let cost = match rejected.filter(|last| same(&last.point, &point)) {
                _ if !moved => start_cost,
                Some(last) => last.trial.cost,
                None if linear < F::zero() => cost(&point)? + penalty.value(&point),
                // The bounds have bent the path uphill, which a shorter step undoes.
                None => F::nan(),
            };
            // The descent lemma is meant in the metric that gave the direction.
            let quadratic =
                if steepest { squared / (step + step) } else { -linear / (F::one() + F::one()) };
            let trial = Trial {
                step,
                start_cost,
                cost,
                slope: linear / step,
                quadratic,
                expected: -linear,
                moved,
                steepest,
                shortest_rejected: None,
                end_slope: None,
            };
            Ok(TrialPoint { point, trial })
        };
        let norms = move || Norms {
            param: norm(x),
            gradient: gradient_norm,
            direction: slice_dot(&self.direction, &self.direction).sqrt(),
        };
        (try_step, norms)
    }
}
