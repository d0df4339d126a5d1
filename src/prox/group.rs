use super::{Penalty, safe_norm};
use crate::Vector;
use crate::base::check::{invalid, non_negative};
use crate::base::vector::sum;
use argmin::core::{ArgminFloat, Error};
use std::collections::HashSet;

/// The group Lasso penalty: λ times the sum of the Euclidean norms of disjoint groups of entries.
///
/// It sets whole groups to zero. Entries in no group are not penalised.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct GroupL1<F> {
    lambda: F,
    groups: Vec<Vec<usize>>,
}

impl<F: ArgminFloat> GroupL1<F> {
    /// `lambda` is in [0, ∞). Each group lists its entries by index: `[0..2, 2..5]` and
    /// `[vec![0, 3], vec![1, 2]]` both serve.
    pub fn new(
        lambda: F,
        groups: impl IntoIterator<Item = impl IntoIterator<Item = usize>>,
    ) -> Result<Self, Error> {
        let groups: Vec<Vec<usize>> = groups.into_iter().map(Vec::from_iter).collect();
        let mut seen = HashSet::new();
        if let Some(index) = groups.iter().flatten().find(|&&index| !seen.insert(index)) {
            return Err(invalid(format!("groups must be disjoint, but index {index} repeats")));
        }
        Ok(Self { lambda: non_negative("lambda", lambda)?, groups })
    }
}

impl<P: Vector<F>, F: ArgminFloat> Penalty<P, F> for GroupL1<F> {
    fn value(&self, x: &P) -> F {
        let x: Vec<F> = x.entries().copied().collect();
        let entry = |&index: &usize| x.get(index).copied().unwrap_or(F::infinity());
        self.lambda * sum(self.groups.iter().map(|group| safe_norm(|| group.iter().map(entry))))
    }

    fn prox(&self, x: &mut P, step: F) -> Result<(), Error> {
        let mut x: Vec<&mut F> = x.entries_mut().collect();
        if let Some(index) = self.groups.iter().flatten().find(|&&index| index >= x.len()) {
            let entries = x.len();
            return Err(invalid(format!(
                "a group holds index {index}, but x has {entries} entries"
            )));
        }
        let threshold = step * self.lambda;
        for group in &self.groups {
            let norm = safe_norm(|| group.iter().map(|&index| *x[index]));
            for &index in group {
                let shrunk = *x[index] * (F::one() - threshold / norm);
                *x[index] = if norm <= threshold { F::zero() } else { shrunk };
            }
        }
        Ok(())
    }
}
