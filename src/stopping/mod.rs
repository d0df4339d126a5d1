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
//! | **to test** a point, with `curvature::measure` and `site::follow` | `examine`, `runaway`, `report` |
//! | **to decide**; only this says that the gain has converged | `verdict`, `tolerances`, `near_start` |
//! | to name a failure | `diagnosis` |
//!
//! `ending` has the reasons for which a run can end. Four rules stand apart: `gradient_norm` serves a
//! user's tolerance, `certificate` goes by a duality gap, `fall` and `inexact` serve an inexact prox, and `embedded` serves a search inside one of
//! argmin's solvers.
//!
//! It may use `search`, `prox`, `evaluator`, `site` and `curvature`, and knows no solver.

mod advance;
mod certificate;
mod diagnosis;
pub(crate) mod embedded;
mod ending;
mod examine;
mod fall;
mod gradient_norm;
mod inexact;
mod iteration;
mod near_start;
mod report;
mod runaway;
#[cfg(feature = "serde1")]
pub(crate) mod stored;
mod tolerances;
mod triggers;
mod verdict;
mod window;

pub use certificate::DualityGap;
pub use ending::{Criterion, Ending, Limit, ReportsCriterion, Stall};

pub(crate) use certificate::Certificate;
pub(crate) use fall::Inexact;
pub(crate) use iteration::{Advanced, CurvatureModel, Method, Move, Step};
pub(crate) use tolerances::Tolerances;

use crate::Vector;
use crate::base::check::{float, non_negative, to_f64};
use crate::base::noise::Precision;
use crate::differences::Differences;
use crate::evaluator::{Budget, Ledger};
use crate::search::Backtracking;
use crate::site::Sizes;
use argmin::core::{ArgminFloat, Error};
use runaway::Start;
use tolerances::{CONTRACTION, Goal};
use triggers::Triggers;
use verdict::{Evidence, verdict};

/// A cost that is 0 from the start is noticed within so many iterations, which give a model its diagonal.
const EARLY_ITERATIONS: u64 = 3;
/// A model may understate the gain a few times. By differences a test costs half as many gradients as there are
/// variables, so with many it pays to wait until the gain is under its tolerance by a margin.
const VARIABLES_PER_MARGIN: f64 = 6.0;
const MOST_MARGIN: f64 = 6.0;

/// The stopping rule of one solver, with what it has seen of the run.
#[derive(Clone, Debug)]
pub(crate) struct Stopping<F> {
    goal: Goal<F>,
    /// A norm of the gradient. It ends the run if it is the user's, and only triggers the test otherwise.
    small_gradient: F,
    pub budget: Budget,
    /// What the differences have learnt, if they give the derivatives.
    pub differences: Option<Differences>,
    /// Whether the solver's own prediction ends the run. Only `QuasiNewton` sets that, and stores it.
    pub is_unchecked: bool,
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
            differences: None,
            is_unchecked: false,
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

    /// Whether the solver's own search has left the start.
    pub fn has_moved(&self) -> bool {
        self.start.is_some()
    }

    pub fn criterion(&self) -> Option<Criterion> {
        self.criterion
    }

    /// The ledger for one iteration.
    pub fn ledger<P>(&self) -> Ledger<P, F> {
        Ledger { differences: self.differences.clone(), ..Ledger::new(self.budget) }
    }

    /// Takes over what a `ledger` has for the next one.
    pub fn keep<P>(&mut self, ledger: &Ledger<P, F>) {
        self.budget = ledger.budget;
        self.differences.clone_from(&ledger.differences);
    }
}

impl<F: ArgminFloat> Stopping<F> {
    pub fn new() -> Self {
        Self::with(Goal::NegligibleGain, float(Precision::of::<F>().two_thirds()))
    }

    /// Begins a run, and keeps the settings.
    pub fn restart(&mut self) {
        let Self { budget, is_unchecked, .. } = *self;
        *self = Self { budget, is_unchecked, ..Self::with(self.goal, self.small_gradient) };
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

    pub fn tolerances<C>(&self, search: &Backtracking<C, F>, cost: F) -> Tolerances {
        let first_cost = search.steps.first_cost.unwrap_or(cost);
        let progress = to_f64(first_cost - cost).max(0.0);
        let tolerances = Tolerances::new(
            self.goal.map(to_f64),
            to_f64(cost.abs()),
            progress,
            Precision::of::<F>(),
        );
        let is_by_costs = self.differences.as_ref().is_some_and(|own| !own.are_of_residuals);
        if is_by_costs { tolerances.by_costs() } else { tolerances }
    }

    /// The `tolerances` at `x`, with any credit for a start near the minimum.
    pub fn near_start(
        &self,
        tolerances: Tolerances,
        x: &impl Vector<F>,
        inverse_diagonal: &[F],
    ) -> Tolerances {
        tolerances.near_start(self.start.as_ref(), || x.entries(), inverse_diagonal)
    }

    /// The verdict on `x` by a solver's own model, which predicts this `gain`, and the `next_step` after
    /// the run's last one.
    pub fn verdict(
        &self,
        tolerances: &Tolerances,
        x: &impl Vector<F>,
        gain: f64,
        next_step: impl Iterator<Item = f64>,
    ) -> Option<Criterion> {
        let share =
            tolerances.step_share(x.entries().map(|&x| to_f64(x)).zip(next_step), &self.sizes);
        verdict(&Evidence::of_model(gain, share), tolerances)
            .filter(|_| !self.goal.waits_for_gradient())
    }

    /// Whether a quasi-Newton model with this `inverse_diagonal`, `gain` and `newton_step` calls for the test.
    pub fn is_test_due(
        &self,
        tolerances: Tolerances,
        iteration: u64,
        x: &impl Vector<F>,
        inverse_diagonal: &[F],
        gain: f64,
        newton_step: impl Iterator<Item = f64>,
    ) -> bool {
        if iteration == 0 || gain.is_nan() || gain <= 0.0 {
            return false;
        }
        let is_early = iteration <= EARLY_ITERATIONS && self.triggers.fruitful.is_none();
        let credited = match is_early || tolerances.may_be_near_start(gain) {
            true => self.near_start(tolerances, x, inverse_diagonal),
            false => tolerances,
        };
        // So young a model says little of the gain.
        if is_early && credited.has_begun_at_zero && !self.goal.waits_for_gradient() {
            return true;
        }
        let margin = match self.differences {
            Some(_) => {
                (inverse_diagonal.len() as f64 / VARIABLES_PER_MARGIN).clamp(1.0, MOST_MARGIN)
            }
            None => 1.0,
        };
        let expecting = if self.is_unchecked { credited } else { credited.before_test() };
        self.expected_verdict(&expecting, x, gain * margin, newton_step).is_some()
    }

    /// The verdict to expect once the model's `newton_step` is taken. It only calls for a confirmation.
    pub fn expected_verdict(
        &self,
        tolerances: &Tolerances,
        x: &impl Vector<F>,
        gain: f64,
        newton_step: impl Iterator<Item = f64>,
    ) -> Option<Criterion> {
        // If a test has not ended a cost that falls to 0, its root is singular, and the steps shrink slowly.
        let is_singular = self
            .triggers
            .fruitful
            .is_some_and(|own| to_f64(own.cost.abs()) < tolerances.vanishing());
        let contraction = if is_singular { 1.0 } else { CONTRACTION };
        self.verdict(tolerances, x, gain, newton_step.map(|entry| entry * contraction))
    }
}
