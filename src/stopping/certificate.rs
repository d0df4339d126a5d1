//! The part of the stopping rule that a problem's duality gap sharpens.

use super::point::is_level;
use super::{Budget, Criterion, Ending, Limit, SolverState, Stall};
use crate::Vector;
use crate::check::{missing_param, non_negative, wide};
use crate::prox::{Separable, steepness};
use crate::search::noise;
use argmin::core::{ArgminFloat, Error, Gradient, State, TerminationReason};

/// The iterations after which a run's patience has doubled.
const YOUNG: u64 = 100;
/// A cost has settled once it has stayed within its noise for `YOUNG` iterations, and for one in so
/// many of the run's.
const WINDOW_SHARE: u64 = 16;

/// What a problem f knows of how far f + ψ lies above its minimum, for [`Certified`](crate::Certified)
/// and [`WorkingSet`](crate::WorkingSet).
///
/// The problem chooses the unit, which may be the cost itself, and a tolerance is in that unit.
pub trait DualityGap<P, F> {
    /// A bound on that distance, or `None` if the problem has none under this penalty.
    fn duality_gap(&self, _param: &P, _penalty: &dyn Separable<F>) -> Result<Option<F>, Error> {
        Ok(None)
    }

    /// An estimate of it that is accurate near the minimum. It may be dear: it is asked for only to
    /// confirm a run that seems to be over, where there is no gap or rounding keeps the gap large.
    fn estimated_gap(&self, _param: &P, _penalty: &dyn Separable<F>) -> Result<Option<F>, Error> {
        Ok(None)
    }
}

/// What `V3` has added to a stored certificate, and carries inside its tag.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde1", serde(from = "Format", into = "Format"))]
pub(crate) struct Accounts {
    /// That of a solver with no other stopping rule.
    pub budget: Budget,
    pub criterion: Option<Criterion>,
    window: Option<Window>,
}

/// The start of the iterations over which the cost's fall is judged.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
struct Window {
    iteration: u64,
    best_cost: f64,
}

#[cfg(feature = "serde1")]
#[derive(serde::Serialize, serde::Deserialize)]
enum Format {
    V2,
    V3(Budget, Option<Criterion>, Option<Window>),
}

#[cfg(feature = "serde1")]
impl From<Format> for Accounts {
    fn from(format: Format) -> Self {
        match format {
            Format::V2 => Self::default(),
            Format::V3(budget, criterion, window) => Self { budget, criterion, window },
        }
    }
}

#[cfg(feature = "serde1")]
impl From<Accounts> for Format {
    fn from(Accounts { budget, criterion, window }: Accounts) -> Self {
        Self::V3(budget, criterion, window)
    }
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Certificate<F> {
    #[cfg_attr(feature = "serde1", serde(rename = "format"))]
    pub accounts: Accounts,
    pub tolerance: F,
    /// The iterations without a gain after which a young run has stalled.
    patience: u64,
    /// The gap at the last check; without one, the gradient's norm over the largest so far.
    pub distance: F,
    least_distance: F,
    largest_gradient: F,
    /// The last iteration that lowered the best cost or the least distance.
    last_gain: u64,
    /// The first iteration at which an estimate is worth asking for again.
    next_estimate: u64,
}

impl<F: ArgminFloat> Certificate<F> {
    pub fn new(tolerance: F, patience: u64) -> Self {
        let (distance, least_distance, largest_gradient) =
            (F::max_value(), F::max_value(), F::zero());
        Self {
            accounts: Accounts::default(),
            tolerance,
            patience,
            distance,
            least_distance,
            largest_gradient,
            last_gain: 0,
            next_estimate: 0,
        }
    }

    pub fn reset(&mut self) {
        let budget = self.accounts.budget;
        *self = Self::new(self.tolerance, self.patience);
        self.accounts.budget = budget;
        self.accounts.budget.restart();
    }

    pub fn set_tolerance(&mut self, tolerance: F) -> Result<(), Error> {
        self.tolerance = non_negative("tolerance", tolerance)?;
        Ok(())
    }

    /// Ends the run if the state's point is near enough, or if the solver is `stuck` or has long
    /// gained nothing. Returns the gap too.
    pub fn judge<O, P>(
        &mut self,
        (problem, penalty): (&O, &impl Separable<F>),
        mut state: SolverState<P, F>,
        stuck: bool,
    ) -> Result<(SolverState<P, F>, Option<F>), Error>
    where
        O: Gradient<Param = P, Gradient = P> + DualityGap<P, F>,
        P: Vector<F>,
    {
        if state.cost < state.best_cost {
            self.last_gain = state.iter;
        }
        self.last_gain = self.last_gain.max(state.last_best_iter);
        // Slow solvers ripple for long without a gain, so patience grows with the run.
        let stuck =
            stuck || state.iter > self.last_gain + self.patience * (1 + self.last_gain / YOUNG);
        if stuck && state.cost > state.best_cost && !is_level(&state) {
            (state.param, state.cost) = (state.best_param.clone(), state.best_cost);
        }

        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let gap = problem.duality_gap(x, penalty)?;
        self.distance = match gap {
            Some(gap) => gap,
            None if self.accounts.budget.spend().is_err() => {
                return Ok((
                    state.terminate_with(Ending::Limit(Limit::Evaluations).reason()),
                    None,
                ));
            }
            None => self.relative_gradient(problem, penalty, x)?,
        };
        if self.distance < self.least_distance {
            (self.least_distance, self.last_gain) = (self.distance, state.iter);
        }
        let is_near = self.distance <= self.tolerance;
        let criterion = if is_near && gap.is_some() {
            Some(Criterion::DualityGap)
        } else if stuck
            || ((is_near || self.has_settled(&state)) && state.iter >= self.next_estimate)
        {
            // A small gradient proves little: along nearly dependent columns much may be left.
            self.next_estimate = state.iter + state.iter / 4;
            match problem.estimated_gap(x, penalty)? {
                Some(estimate) => (estimate <= self.tolerance).then_some(Criterion::DualityGap),
                // Rounding in the cost can hide the second half of the gradient's digits.
                None => {
                    let is_hidden = stuck && self.least_distance.powi(2) <= self.tolerance;
                    (gap.is_none() && (is_near || is_hidden)).then_some(Criterion::GradientNorm)
                }
            }
        } else {
            None
        };

        self.accounts.criterion = criterion;
        if criterion.is_some() {
            (state.best_param, state.best_cost) = (state.param.clone(), state.cost);
            state.last_best_iter = state.iter;
            state = state.terminate_with(TerminationReason::SolverConverged);
        } else if stuck {
            state = state.terminate_with(Ending::Stalled(Stall::OpenGap).reason());
        }
        Ok((state, gap))
    }

    /// Whether a window has just ended without a gain. Rounding can keep a gap open long after that.
    fn has_settled<P>(&mut self, state: &SolverState<P, F>) -> bool {
        let now =
            Window { iteration: state.iter, best_cost: wide(state.best_cost.min(state.cost)) };
        let start = *self.accounts.window.get_or_insert(now);
        if now.iteration < start.iteration + YOUNG.max(now.iteration / WINDOW_SHARE) {
            return false;
        }
        self.accounts.window = Some(now);
        start.best_cost - now.best_cost <= wide(noise::assumed(state.best_cost))
    }

    fn relative_gradient<O, P>(
        &mut self,
        problem: &O,
        penalty: &impl Separable<F>,
        x: &P,
    ) -> Result<F, Error>
    where
        O: Gradient<Param = P, Gradient = P>,
        P: Vector<F>,
    {
        let norm = steepness(penalty, x, &problem.gradient(x)?);
        self.largest_gradient = self.largest_gradient.max(norm);
        Ok(if norm == F::zero() { norm } else { norm / self.largest_gradient })
    }
}
