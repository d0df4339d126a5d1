//! Stopping by a duality gap. A gap proves how far the cost is above its minimum, so where a problem
//! has one it takes the place of the test for convergence.

use super::window::Window;
use super::{Criterion, Ending, Limit, Stall};
use crate::Vector;
use crate::base::check::{missing_param, non_negative, to_f64};
use crate::base::noise;
use crate::evaluator::{Budget, SolverState, is_level};
use crate::prox::{Separable, steepness};
use argmin::core::{ArgminFloat, Error, Gradient, State, TerminationReason};

/// A run's patience grows by its first value with each so many iterations, since slow runs ripple for longer.
const PATIENCE_PERIOD: u64 = 100;
/// A cost has settled once it has stayed within its noise for this many iterations, and for one in
/// `WINDOW_SHARE` of the run's.
const LEAST_WINDOW: u64 = 100;
const WINDOW_SHARE: u64 = 16;
/// Between two estimates of the gap lie one in so many of the run's iterations, to keep them few.
const ESTIMATE_PAUSE_SHARE: u64 = 4;

/// What a problem f knows of how far f + ψ lies above its minimum, for [`Certified`](crate::Certified)
/// and [`WorkingSet`](crate::WorkingSet).
///
/// The problem chooses the unit, which may be the cost itself, and a tolerance is in that unit.
pub trait DualityGap<P, F> {
    /// A bound on how far f + ψ lies above its minimum, or `None` if there is none under this penalty.
    fn duality_gap(&self, _param: &P, _penalty: &dyn Separable<F>) -> Result<Option<F>, Error> {
        Ok(None)
    }

    /// An estimate of how far f + ψ lies above its minimum, accurate near there. It may be dear: it only
    /// confirms a run that seems to be over, where there is no gap or rounding keeps the gap large.
    fn estimated_gap(&self, _param: &P, _penalty: &dyn Separable<F>) -> Result<Option<F>, Error> {
        Ok(None)
    }
}

/// The fields that the format `V3` has added to a stored certificate, and carries inside its tag.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde1", serde(from = "Format", into = "Format"))]
pub(crate) struct Bookkeeping {
    /// The budget of evaluations, for a solver with no other stopping rule.
    pub budget: Budget,
    pub criterion: Option<Criterion>,
    window: Option<Window<f64>>,
}

#[cfg(feature = "serde1")]
#[derive(serde::Serialize, serde::Deserialize)]
enum Format {
    V2,
    V3(Budget, Option<Criterion>, Option<Window<f64>>),
}

#[cfg(feature = "serde1")]
impl From<Format> for Bookkeeping {
    fn from(format: Format) -> Self {
        match format {
            Format::V2 => Self::default(),
            Format::V3(budget, criterion, window) => Self { budget, criterion, window },
        }
    }
}

#[cfg(feature = "serde1")]
impl From<Bookkeeping> for Format {
    fn from(Bookkeeping { budget, criterion, window }: Bookkeeping) -> Self {
        Self::V3(budget, criterion, window)
    }
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Certificate<F> {
    #[cfg_attr(feature = "serde1", serde(rename = "format"))]
    pub bookkeeping: Bookkeeping,
    pub tolerance: F,
    /// The iterations without an improvement after which a short run has stalled.
    patience: u64,
    /// The gap at the last check; without one, the gradient's norm over the largest so far.
    pub distance: F,
    least_distance: F,
    largest_gradient: F,
    /// The last iteration that lowered the best cost or the least distance.
    #[cfg_attr(feature = "serde1", serde(rename = "last_gain"))]
    last_improvement: u64,
    /// The first iteration at which an estimate of the gap is worth asking for again.
    next_estimate: u64,
}

impl<F: ArgminFloat> Certificate<F> {
    pub fn new(tolerance: F, patience: u64) -> Self {
        Self {
            bookkeeping: Bookkeeping::default(),
            tolerance,
            patience,
            distance: F::max_value(),
            least_distance: F::max_value(),
            largest_gradient: F::zero(),
            last_improvement: 0,
            next_estimate: 0,
        }
    }

    pub fn reset(&mut self) {
        let budget = self.bookkeeping.budget;
        *self = Self::new(self.tolerance, self.patience);
        self.bookkeeping.budget = budget;
        self.bookkeeping.budget.restart();
    }

    pub fn set_tolerance(&mut self, tolerance: F) -> Result<(), Error> {
        self.tolerance = non_negative("tolerance", tolerance)?;
        Ok(())
    }

    /// Ends the run if the state's point is near enough, or if the solver `is_stuck` or has long
    /// gained nothing. Returns the gap too.
    pub fn judge<O, P>(
        &mut self,
        problem: &O,
        penalty: &impl Separable<F>,
        mut state: SolverState<P, F>,
        is_stuck: bool,
    ) -> Result<(SolverState<P, F>, Option<F>), Error>
    where
        O: Gradient<Param = P, Gradient = P> + DualityGap<P, F>,
        P: Vector<F>,
    {
        if state.cost < state.best_cost {
            self.last_improvement = state.iter;
        }
        self.last_improvement = self.last_improvement.max(state.last_best_iter);
        let is_stuck = is_stuck || self.is_out_of_patience(state.iter);
        if is_stuck && state.cost > state.best_cost && !is_level(&state) {
            state.param = state.best_param.clone();
            state.cost = state.best_cost;
        }

        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let gap = problem.duality_gap(x, penalty)?;
        if gap.is_none() && self.bookkeeping.budget.spend().is_err() {
            let reason = Ending::Limit(Limit::Evaluations).reason();
            return Ok((state.terminate_with(reason), None));
        }
        self.distance = match gap {
            Some(gap) => gap,
            None => self.relative_gradient(problem, penalty, x)?,
        };
        if self.distance < self.least_distance {
            self.least_distance = self.distance;
            self.last_improvement = state.iter;
        }

        let estimate = || problem.estimated_gap(x, penalty);
        self.bookkeeping.criterion = self.criterion(&state, gap.is_some(), is_stuck, estimate)?;
        if self.bookkeeping.criterion.is_some() {
            state.best_param = state.param.clone();
            state.best_cost = state.cost;
            state.last_best_iter = state.iter;
            state = state.terminate_with(TerminationReason::SolverConverged);
        } else if is_stuck {
            state = state.terminate_with(Ending::Stalled(Stall::OpenGap).reason());
        }
        Ok((state, gap))
    }

    /// Slow solvers ripple for long without a gain, so the patience grows with the run.
    fn is_out_of_patience(&self, iteration: u64) -> bool {
        iteration
            > self.last_improvement + self.patience * (1 + self.last_improvement / PATIENCE_PERIOD)
    }

    /// The test that the state's point passes, if any. The problem's `estimate` of the gap is dear, and
    /// is asked for only once the run seems to be over.
    fn criterion<P>(
        &mut self,
        state: &SolverState<P, F>,
        has_gap: bool,
        is_stuck: bool,
        estimate: impl FnOnce() -> Result<Option<F>, Error>,
    ) -> Result<Option<Criterion>, Error> {
        let is_near = self.distance <= self.tolerance;
        if is_near && has_gap {
            return Ok(Some(Criterion::DualityGap));
        }
        let is_estimate_due =
            is_stuck || ((is_near || self.has_settled(state)) && state.iter >= self.next_estimate);
        if !is_estimate_due {
            return Ok(None);
        }

        // A small gradient proves little: along nearly dependent columns much may be left.
        self.next_estimate = state.iter + state.iter / ESTIMATE_PAUSE_SHARE;
        if let Some(estimate) = estimate()? {
            return Ok((estimate <= self.tolerance).then_some(Criterion::DualityGap));
        }
        // Rounding in the cost can hide the second half of the gradient's digits.
        let is_hidden = is_stuck && self.least_distance.powi(2) <= self.tolerance;
        Ok((!has_gap && (is_near || is_hidden)).then_some(Criterion::GradientNorm))
    }

    /// Whether a window has just ended without a gain. Rounding can keep a gap open long after that.
    fn has_settled<P>(&mut self, state: &SolverState<P, F>) -> bool {
        let now =
            Window { iteration: state.iter, best_cost: to_f64(state.best_cost.min(state.cost)) };
        let length = LEAST_WINDOW.max(now.iteration / WINDOW_SHARE);
        let fall = now.close(&mut self.bookkeeping.window, length);
        fall.is_some_and(|fall| fall <= to_f64(noise::assumed(state.best_cost)))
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
