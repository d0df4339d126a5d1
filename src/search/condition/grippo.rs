use super::{Armijo, Condition, Trial};
use crate::base::check::at_least_one;
use argmin::core::{ArgminFloat, Error};
use std::collections::VecDeque;

/// The nonmonotone condition of Grippo, Lampariello and Lucidi: [`Armijo`], with the largest of the
/// last few costs in place of F(x).
///
/// # References
///
/// L. Grippo, F. Lampariello and S. Lucidi, "A nonmonotone line search technique for Newton's
/// method", SIAM Journal on Numerical Analysis 23, 1986.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct Grippo<F> {
    pub(crate) armijo: Armijo<F>,
    window: usize,
    costs: VecDeque<F>,
}

impl<F: ArgminFloat> Grippo<F> {
    /// `c` is in (0, 1). `window` is the number of costs to look back on, at least 1; 10 is usual.
    pub fn new(c: F, window: usize) -> Result<Self, Error> {
        Ok(Self::unchecked(Armijo::new(c)?, at_least_one("window", window)?))
    }

    pub(crate) fn unchecked(armijo: Armijo<F>, window: usize) -> Self {
        Self { armijo, window, costs: VecDeque::new() }
    }
}

impl<F: ArgminFloat> Condition<F> for Grippo<F> {
    fn violation(&self, trial: &Trial<F>) -> F {
        let largest = self.costs.iter().copied().fold(trial.start_cost, F::max);
        self.armijo.violation_from(largest, trial)
    }

    fn factor(&self, violation: F, rho: F) -> F {
        self.armijo.factor(violation, rho)
    }

    fn forget(&mut self) {
        self.costs.clear();
    }

    fn remember(&mut self, start_cost: F) {
        self.costs.truncate(self.window.saturating_sub(1));
        self.costs.push_front(start_cost);
    }
}
