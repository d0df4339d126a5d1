//! Penalties ψ and constraint sets, for [`Fista`](crate::Fista) and
//! [`ProximalGradient`](crate::ProximalGradient). [`QuasiNewton`](crate::QuasiNewton) and
//! [`WorkingSet`](crate::WorkingSet) take those that are [`Separable`]: the L1 penalties, the elastic net and the bounds.
//!
//! | type | ψ(x) |
//! |---|---|
//! | [`NoPenalty`] | 0 |
//! | [`L1`] | λ‖x‖₁ |
//! | [`WeightedL1`] | Σ λᵢ\|xᵢ\| |
//! | [`ElasticNet`] | λ₁‖x‖₁ + (λ₂/2)‖x‖² |
//! | [`GroupL1`] | λ times the sum of the groups' Euclidean norms |
//! | [`TotalVariation`] | λ times the sum of the differences between neighbours, in a signal or a picture |
//! | [`NuclearNorm`] | λ times the sum of a matrix's singular values |
//! | [`NonNegative`] | x ≥ 0 |
//! | [`BoxConstraint`] | lower ≤ x ≤ upper |
//! | [`L2Ball`] | ‖x‖₂ ≤ r |
//! | [`L1Ball`] | ‖x‖₁ ≤ r |
//! | [`Simplex`] | x ≥ 0 and Σxᵢ = t |
//!
//! A constraint is the penalty that is 0 inside its set and ∞ outside. To write your own, start with
//! [`Penalty`], and add [`InexactProx`] if its prox takes an inner iteration. Nothing here depends on a search or a solver.

mod bounds;
mod group;
mod inexact;
mod l1;
mod l2_ball;
mod nuclear;
mod separable;
mod shape;
mod simplex;
mod total_variation;

pub use bounds::{Bound, BoxConstraint, NonNegative};
pub use group::GroupL1;
pub use inexact::InexactProx;
pub use l1::{ElasticNet, L1, WeightedL1};
pub use l2_ball::L2Ball;
pub use nuclear::NuclearNorm;
pub(crate) use separable::steepness;
pub use separable::{Separable, Term};
pub use simplex::{L1Ball, Simplex};
pub use total_variation::TotalVariation;

use crate::Vector;
use crate::base::check::{float, to_f64};
use argmin::core::{ArgminFloat, Error};

/// The error that a projection leaves in each entry, in multiples of ε.
const PROJECTION_ROUNDINGS: f64 = 8.0;

/// A convex penalty ψ with a cheap proximal operator.
pub trait Penalty<P, F> {
    /// ψ(x), which is ∞ outside a constraint set and finite at every output of `prox`.
    fn value(&self, x: &P) -> F;

    /// Replaces `x` by the z that minimises ψ(z) + ‖z − x‖² / 2α, where α is `step`.
    ///
    /// # Errors
    ///
    /// If the penalty does not fit `x`, as with bounds of another length.
    fn prox(&self, x: &mut P, step: F) -> Result<(), Error>;

    /// `Some(self)` if the penalty is [`Separable`]. The check that a run has converged can then
    /// treat each variable in its own units. The default is `None`.
    fn as_separable(&self) -> Option<&dyn Separable<F>> {
        None
    }

    /// `Some(self)` if the prox takes an inner iteration, whose accuracy the solver is to choose. The
    /// default is `None`.
    fn as_inexact(&self) -> Option<&dyn InexactProx<P, F>> {
        None
    }
}

/// `point`, or its projection if it lies outside the constraint set.
pub(crate) fn feasible<P, F: ArgminFloat>(
    mut point: P,
    penalty: &dyn Penalty<P, F>,
) -> Result<P, Error> {
    if !penalty.value(&point).is_finite() {
        penalty.prox(&mut point, F::epsilon())?;
    }
    Ok(point)
}

/// ψ = 0, which turns a proximal method into its plain form.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct NoPenalty;

impl<P, F: ArgminFloat> Penalty<P, F> for NoPenalty {
    fn value(&self, _x: &P) -> F {
        F::zero()
    }

    fn prox(&self, _x: &mut P, _step: F) -> Result<(), Error> {
        Ok(())
    }

    fn as_separable(&self) -> Option<&dyn Separable<F>> {
        Some(self)
    }
}

impl<F: ArgminFloat> Separable<F> for NoPenalty {
    fn term(&self, _index: usize) -> Term<F> {
        Term::default()
    }
}

fn indicator<F: ArgminFloat>(inside: bool) -> F {
    if inside { F::zero() } else { F::infinity() }
}

/// How far rounding can put a sum over the entries of `x` from its intended `total`.
fn rounding<P: Vector<F>, F: ArgminFloat>(x: &P, total: F) -> F {
    let in_entries = float::<F>(PROJECTION_ROUNDINGS) * F::epsilon();
    let in_sum = float(x.entries().count() as f64 * f64::EPSILON);
    (in_entries + in_sum) * total
}

/// A sum in f64, so that in f32 the edge of a set does not blur with the number of entries.
fn sum_in_f64<F: ArgminFloat>(terms: impl Iterator<Item = F>) -> F {
    float(terms.map(to_f64).sum())
}

/// The Euclidean norm, safe from overflow.
fn safe_norm<F: ArgminFloat, I: Iterator<Item = F>>(entries: impl Fn() -> I) -> F {
    let plain = sum_in_f64(entries().map(|x| x * x));
    if plain.is_normal() { plain.sqrt() } else { entries().fold(F::zero(), F::hypot) }
}
