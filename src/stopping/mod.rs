//! When a run ends, and why.
//!
//! A run has converged when the *gain* is negligible, which is the fall in cost that a Newton step
//! predicts: ½gᵀH⁻¹g, or half the square of the Newton decrement. Start reading at `verdict`, and then
//! at [`Stopping::advance`], which closes a solver's iteration.
//!
//! | job | files |
//! |---|---|
//! | to close an iteration | `advance`, `iteration` |
//! | to say when it is time to test | `triggers`, `window` |
//! | to gather the evidence, with the module `curvature` | `test`, `cross_check` |
//! | **to decide**; only this says that the gain has converged | `verdict`, `tolerances` |
//! | **to rescue** a run with a lower point | `rescue` |
//! | **to name a failure** | `diagnosis`, `scan`, `runaway` |
//!
//! `ending` has the reasons for which a run can end. Four rules stand apart: `gradient_norm` serves a
//! user's tolerance, `certificate` goes by a duality gap, `fall` and `inexact` serve an inexact prox, and `embedded` serves a search inside one of
//! argmin's solvers.
//!
//! It may use `search`, `prox`, `evaluator` and `curvature`, and knows no solver.

mod advance;
mod certificate;
mod cross_check;
mod diagnosis;
pub(crate) mod embedded;
mod ending;
mod fall;
mod gradient_norm;
mod inexact;
mod iteration;
mod rescue;
mod runaway;
mod scan;
#[cfg(feature = "serde1")]
pub(crate) mod stored;
mod test;
mod tolerances;
mod triggers;
mod verdict;
mod window;

pub use certificate::DualityGap;
pub use ending::{Criterion, Ending, Limit, ReportsCriterion, Stall};

pub(crate) use certificate::Certificate;
pub(crate) use fall::Inexact;
pub(crate) use iteration::{Advanced, Method, Move, Step};
pub(crate) use tolerances::Tolerances;

use crate::Vector;
use crate::base::check::non_negative;
use crate::curvature::Sizes;
use crate::evaluator::{Budget, Ledger};
use crate::search::{Backtracking, noise};
use argmin::core::{ArgminFloat, Error};
use runaway::Start;
use tolerances::Goal;
use triggers::Triggers;
use verdict::{Evidence, verdict};

/// The stopping rule of one solver, with what it has seen of the run.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Stopping<F> {
    goal: Goal<F>,
    /// A norm of the gradient. It ends the run if it is the user's, and only triggers the test otherwise.
    small_gradient: F,
    pub budget: Budget,
    triggers: Triggers<F>,
    sizes: Sizes,
    /// `None` until the solver has first moved.
    start: Option<Start<F>>,
    /// `None` unless the prox is inexact.
    inexact: Option<Inexact<F>>,
    criterion: Option<Criterion>,
}

impl<F> Stopping<F> {
    fn with(goal: Goal<F>, small_gradient: F) -> Self {
        Self {
            goal,
            small_gradient,
            budget: Budget::default(),
            triggers: Triggers::NONE,
            sizes: Sizes::default(),
            start: None,
            inexact: None,
            criterion: None,
        }
    }

    /// Lets the run go on until its gradient is tiny or its cost stagnates, unless the user has set a tolerance.
    pub fn want_last_digits(&mut self) {
        if matches!(self.goal, Goal::NegligibleGain) {
            self.goal = Goal::LastDigits;
        }
    }

    pub fn criterion(&self) -> Option<Criterion> {
        self.criterion
    }

    /// The ledger for one iteration.
    pub fn ledger<P>(&self) -> Ledger<P, F> {
        Ledger::new(self.budget)
    }
}

impl<F: ArgminFloat> Stopping<F> {
    pub fn new() -> Self {
        Self::with(Goal::NegligibleGain, noise::epsilon_two_thirds())
    }

    /// Begins a run, and keeps the settings.
    pub fn restart(&mut self) {
        *self = Self { budget: self.budget, ..Self::with(self.goal, self.small_gradient) };
        self.budget.restart();
    }

    pub fn set_tolerance(&mut self, tolerance: F) -> Result<(), Error> {
        self.small_gradient = non_negative("tolerance", tolerance)?;
        self.goal = self.goal.with_gradient();
        Ok(())
    }

    pub fn set_cost_tolerance(&mut self, tolerance: F) -> Result<(), Error> {
        self.goal = self.goal.with_gain(non_negative("the tolerance on the cost", tolerance)?);
        Ok(())
    }

    pub fn tolerances<C>(&self, search: &Backtracking<C, F>, cost: F) -> Tolerances<F> {
        let first_cost = search.steps.first_cost.unwrap_or(cost);
        Tolerances {
            goal: self.goal,
            cost: cost.abs(),
            progress: (first_cost - cost).max(F::zero()),
            noise: F::zero(),
        }
    }

    /// The verdict on `x` by a solver's own model, whose `newton_step` predicts this `gain`. Unless the
    /// solver can confirm that model, it only calls for the test.
    pub fn verdict<P: Vector<F>>(
        &self,
        tolerances: &Tolerances<F>,
        x: &P,
        gain: F,
        newton_step: &[F],
    ) -> Option<Criterion> {
        let evidence = Evidence::of_model(gain, tolerances.step_share(x, newton_step, &self.sizes));
        verdict(&evidence, tolerances).filter(|_| !self.goal.waits_for_gradient())
    }
}
