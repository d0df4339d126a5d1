//! What a run has done, kept outside the `Executor`, which drops its state on an error.

use crate::problem::differences::Differences;
use crate::stopping::{Budget, Evaluated};
use argmin::core::{ArgminFloat, Error};
use std::cell::{Cell, RefCell};

pub(super) struct RunRecord<P, F> {
    budget: RefCell<Budget>,
    pub cost_calls: Cell<u64>,
    pub derivative_calls: Cell<u64>,
    pub iterations: Cell<u64>,
    /// Whether the last call of a closure has returned an error.
    pub has_failed: Cell<bool>,
    /// Whether the last gradient or Jacobian was finite.
    pub is_derivative_finite: Cell<bool>,
    pub lowest: RefCell<Option<Evaluated<P, F>>>,
    /// `None` until a derivative is taken by differences.
    pub differences: RefCell<Option<Differences>>,
}

impl<P: Clone, F: ArgminFloat> RunRecord<P, F> {
    pub fn new(max_evaluations: Option<u64>) -> Result<Self, Error> {
        let mut budget = Budget::default();
        if let Some(limit) = max_evaluations {
            budget.set_limit(limit)?;
        }
        Ok(Self {
            budget: RefCell::new(budget),
            cost_calls: Cell::new(0),
            derivative_calls: Cell::new(0),
            iterations: Cell::new(0),
            has_failed: Cell::new(false),
            is_derivative_finite: Cell::new(true),
            lowest: RefCell::new(None),
            differences: RefCell::new(None),
        })
    }

    /// Makes a `call` and adds it to a `count`, unless the budget is spent.
    pub fn call<T>(
        &self,
        count: &Cell<u64>,
        call: impl FnOnce() -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.budget.borrow_mut().spend()?;
        count.set(count.get() + 1);
        let result = call();
        self.has_failed.set(result.is_err());
        result
    }

    pub fn note_cost(&self, point: &P, cost: F) {
        let mut lowest = self.lowest.borrow_mut();
        match &mut *lowest {
            _ if !cost.is_finite() => {}
            None => *lowest = Some(Evaluated { point: point.clone(), cost }),
            Some(lowest) if cost < lowest.cost => {
                lowest.point.clone_from(point);
                lowest.cost = cost;
            }
            Some(_) => {}
        }
    }

    /// Takes differences, which are forward ones until the stopping rule asks for more.
    pub fn with_differences<T>(&self, take: impl FnOnce(&mut Differences) -> T) -> T {
        let mut differences = self.differences.borrow_mut();
        if let Some(differences) = &mut *differences {
            return take(differences);
        }
        let first = differences.insert(Differences::new::<F>());
        // The first ones are central, and show the curvature that forward steps go by.
        first.may_be_rough = true;
        take(first)
    }
}
