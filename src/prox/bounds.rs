use super::{Penalty, Separable, Term, indicator};
use crate::Vector;
use crate::base::check::{float, invalid, to_f64};
use argmin::core::{ArgminFloat, Error};

/// The constraint x ≥ 0.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct NonNegative;

impl<P: Vector<F>, F: ArgminFloat> Penalty<P, F> for NonNegative {
    fn value(&self, x: &P) -> F {
        indicator(x.entries().all(|&x| x >= F::zero()))
    }

    fn prox(&self, x: &mut P, _step: F) -> Result<(), Error> {
        x.entries_mut().for_each(|x| *x = x.max(F::zero()));
        Ok(())
    }

    fn as_separable(&self) -> Option<&dyn Separable<F>> {
        Some(self)
    }
}

impl<F: ArgminFloat> Separable<F> for NonNegative {
    fn term(&self, _index: usize) -> Term<F> {
        Term { lower: F::zero(), ..Term::default() }
    }
}

/// The constraint lower ≤ x ≤ upper, entry by entry. A bound may be infinite.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct BoxConstraint<F> {
    bounds: Vec<(F, F)>,
    uniform: bool,
}

/// A number or a reference to one, so that bounds can come from a slice as well as from a `Vec`.
pub trait Bound<F> {
    /// The number.
    fn into_bound(self) -> F;
}

impl<F: ArgminFloat> Bound<F> for F {
    fn into_bound(self) -> F {
        self
    }
}

impl<F: ArgminFloat> Bound<F> for &F {
    fn into_bound(self) -> F {
        *self
    }
}

impl<F: ArgminFloat> BoxConstraint<F> {
    /// One lower and one upper bound for each entry, from arrays, slices, vectors or iterators.
    pub fn new(
        lower: impl IntoIterator<Item = impl Bound<F>>,
        upper: impl IntoIterator<Item = impl Bound<F>>,
    ) -> Result<Self, Error> {
        let lower = Vec::from_iter(lower.into_iter().map(Bound::into_bound));
        let upper = Vec::from_iter(upper.into_iter().map(Bound::into_bound));
        if lower.len() != upper.len() {
            return Err(invalid(format!("{} lower bounds but {} upper", lower.len(), upper.len())));
        }
        let bounds: Vec<(F, F)> = lower.into_iter().zip(upper).collect();
        for (index, &(lower, upper)) in bounds.iter().enumerate() {
            if !(lower <= upper && lower < F::infinity() && upper > F::neg_infinity()) {
                return Err(invalid(format!(
                    "bounds must have lower <= upper around a finite value, but entry {index} has \
                     [{lower:?}, {upper:?}]"
                )));
            }
        }
        Ok(Self { bounds, uniform: false })
    }

    /// The same bounds for every entry.
    pub fn uniform(lower: F, upper: F) -> Result<Self, Error> {
        Ok(Self { uniform: true, ..Self::new([lower], [upper])? })
    }

    /// The same in another float type.
    pub(crate) fn converted<G: ArgminFloat>(&self) -> BoxConstraint<G> {
        let pair = |&(lower, upper): &(F, F)| (float(to_f64(lower)), float(to_f64(upper)));
        BoxConstraint { bounds: self.bounds.iter().map(pair).collect(), uniform: self.uniform }
    }

    fn fits(&self, x: &impl Vector<F>) -> bool {
        self.uniform || x.entries().count() == self.bounds.len()
    }
}

impl<F: ArgminFloat> From<NonNegative> for BoxConstraint<F> {
    fn from(_: NonNegative) -> Self {
        Self { bounds: vec![(F::zero(), F::infinity())], uniform: true }
    }
}

impl<P: Vector<F>, F: ArgminFloat> Penalty<P, F> for BoxConstraint<F> {
    fn value(&self, x: &P) -> F {
        // Without an early exit, which would keep the loop from using vector instructions.
        let and_inside =
            |all: bool, (x, (lower, upper)): (&F, &(F, F))| all & (lower <= x) & (x <= upper);
        indicator(match &self.bounds[..] {
            [bounds] if self.uniform => x.entries().map(|x| (x, bounds)).fold(true, and_inside),
            bounds => x.entries().zip(bounds).fold(self.fits(x), and_inside),
        })
    }

    fn prox(&self, x: &mut P, _step: F) -> Result<(), Error> {
        if !self.fits(x) {
            let bound_count = self.bounds.len();
            let entries = x.entries().count();
            return Err(invalid(format!(
                "the box has {bound_count} bounds, but x has {entries} entries"
            )));
        }
        for (x, &(lower, upper)) in x.entries_mut().zip(self.bounds.iter().cycle()) {
            *x = x.max(lower).min(upper);
        }
        Ok(())
    }

    fn as_separable(&self) -> Option<&dyn Separable<F>> {
        Some(self)
    }
}

impl<F: ArgminFloat> Separable<F> for BoxConstraint<F> {
    #[inline]
    fn term(&self, index: usize) -> Term<F> {
        let bounds = self.bounds.get(if self.uniform { 0 } else { index });
        bounds.map_or_else(Term::default, |&(lower, upper)| Term {
            lower,
            upper,
            ..Term::default()
        })
    }
}
