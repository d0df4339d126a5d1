//! One whole search: Algorithm 2, what may refine its step, and the outcome.
//!
//! Its callers differ only in their [`Path`], which maps a step to a trial point.

use super::algorithm::Backtracked;
use super::first_trial::StepMemory;
use super::history::RunHistory;
use super::settings::{Directions, Extensions, Settings, Shrink};
use super::trials::{StepRange, Trials};
use super::{
    Condition, Exactness, Fault, FirstTrial, Outcome, Path, SearchResult, Trial, TrialPoint,
};
use crate::base::check::{float, to_f64};
use crate::base::last_error;
use crate::base::noise::{self, Precision};
use argmin::core::{ArgminFloat, Error};

/// The settings and the memory of a search, free of any vector type.
#[derive(Clone, Debug)]
pub(crate) struct Backtracking<C, F> {
    pub settings: Settings<F>,
    pub extensions: Extensions<F>,
    pub condition: C,
    pub steps: StepMemory<F>,
    pub history: RunHistory<F>,
}

impl<C: Condition<F>, F: ArgminFloat> Backtracking<C, F> {
    pub fn new(condition: C) -> Self {
        let settings = Settings {
            shrink: Shrink::Adaptive,
            rho: condition.default_rho(),
            epsilon: condition.default_epsilon(),
            first_trial: FirstTrial::Fixed,
            initial_step: None,
            is_auto: false,
        };
        Self {
            settings,
            extensions: Extensions::NONE,
            condition,
            steps: StepMemory::new(),
            history: RunHistory::NONE,
        }
    }

    /// Shrinks a rejected step by the adaptive factor, kept between `epsilon` and `rho`.
    pub fn adaptive(mut self, rho: f64, epsilon: f64) -> Self {
        self.settings.rho = float(rho);
        self.settings.epsilon = float(epsilon);
        self
    }

    /// Shrinks a rejected step by `rho`.
    pub fn regular(mut self, rho: f64) -> Self {
        self.settings.shrink = Shrink::Regular;
        self.settings.rho = float(rho);
        self
    }

    /// The same search under another `condition`.
    pub fn with_condition<D>(&self, condition: D) -> Backtracking<D, F> {
        let Self { settings, extensions, steps, history, .. } = *self;
        Backtracking { settings, extensions, condition, steps, history }
    }

    pub fn is_fixed_step(&self) -> bool {
        self.settings.shrink == Shrink::Never
    }

    pub fn is_spectral(&self) -> bool {
        self.settings.first_trial == FirstTrial::Spectral
    }

    pub fn step_range(&self) -> StepRange<F> {
        let (shortest, longest) =
            self.extensions.bounds.unwrap_or((F::min_positive_value(), F::max_value()));
        StepRange { shortest, longest }
    }

    /// Forgets an earlier run, and keeps the settings.
    pub fn reset(&mut self) {
        self.condition.forget();
        self.steps = StepMemory::new();
        self.history = RunHistory::NONE;
    }

    pub fn forget_steps(&mut self) {
        self.steps.previous = None;
        self.history.useful_step = None;
    }

    /// Opens an iteration that starts at `cost`.
    pub fn begin(&mut self, cost: F) {
        if self.steps.first_cost.is_none() {
            self.steps.first_cost = Some(cost);
            last_error::forget();
        }
        self.condition.remember(cost);
    }

    /// Opens an iteration along a direction that is `steepest` or has a length of its own.
    pub fn begin_along(&mut self, cost: F, steepest: bool) {
        if self.own_step(steepest).is_some() {
            // A climb, even in a fall-back, could strand a quasi-Newton method above its best point.
            self.condition.forget();
        }
        self.begin(cost);
    }

    /// The first trial along a direction with a length of its own, if the search goes by that.
    pub fn own_step(&self, steepest: bool) -> Option<F> {
        match self.extensions.directions {
            Directions::Scaled(step) if !steepest => Some(step.unwrap_or(F::one())),
            _ => None,
        }
    }

    /// Backtracks from `step`, and improves on the first acceptable step if `exactness` or the condition asks.
    #[inline]
    pub fn search<P>(
        &mut self,
        step: F,
        exactness: Exactness<F>,
        path: &mut impl Path<P, F>,
    ) -> Result<SearchResult<P, F>, Error> {
        self.search_for(F::zero(), step, exactness, path)
    }

    /// As [`search`](Self::search), but it stalls once a rejected step expects less than a `worthwhile` decrease.
    #[inline]
    pub fn search_for<P>(
        &mut self,
        worthwhile: F,
        step: F,
        exactness: Exactness<F>,
        path: &mut impl Path<P, F>,
    ) -> Result<SearchResult<P, F>, Error> {
        let mut trials = Trials::new(path, self.step_range(), worthwhile);
        let mut backtracked = self.backtrack(step, &mut trials)?;
        if let Backtracked::GaveUp(last) = &backtracked
            && trials.go_under_lower_bound(last)
        {
            backtracked = self.backtrack(step.min(last.step * self.settings.rho), &mut trials)?;
        }
        let passed = match backtracked {
            Backtracked::Passed(tried) => tried,
            Backtracked::GaveUp(last) => return Ok(self.without_step(&last, &trials)),
        };
        let mut best = self.refine(passed, exactness, &mut trials)?;
        if let Some(condition) = self.curvature_condition()
            && !self.is_suspect(&best.trial, &trials)
        {
            best = self.bracket(condition, best, &mut trials)?;
        }
        Ok(self.conclude(best, &trials))
    }

    /// v(α). The condition is not asked about a cost that is not finite, nor about a step that is too
    /// short to show anything beside the decrease that longer ones `promised`.
    pub(super) fn violation(&self, trial: &Trial<F>, promised: F) -> F {
        if !(trial.cost.is_finite() && trial.linear().is_finite()) {
            F::nan()
        } else if self.is_fixed_step() || (trial.exhausts(promised) && trial.rise() <= F::zero()) {
            F::one()
        } else if let Exactness::Wolfe(wolfe) = &self.extensions.exactness {
            wolfe.violation(trial)
        } else {
            self.condition.violation(trial)
        }
    }

    /// Whether the search ran into the noise without the decrease that it should have found.
    fn is_suspect<P>(&self, trial: &Trial<F>, trials: &Trials<P, F, impl Path<P, F>>) -> bool {
        trial.is_futile(trials.promised) && self.matters(trials.promised, trial, trials.path)
    }

    /// Takes the step, unless it is suspect or could not even move x.
    #[inline]
    fn conclude<P>(
        &mut self,
        best: TrialPoint<P, F>,
        trials: &Trials<P, F, impl Path<P, F>>,
    ) -> SearchResult<P, F> {
        let trial = best.trial;
        let is_suspect = self.is_suspect(&trial, trials);
        let outcome = if trial.moved && !is_suspect {
            return self.accept(best, trials.count);
        } else if !trial.moved && self.is_cramped(&trial, trials.path) {
            Outcome::Failed(Fault::Bounds)
        } else if is_suspect || (trials.count == 1 && !self.is_fixed_step()) {
            Outcome::Inconclusive(best)
        } else {
            Outcome::Stalled
        };
        SearchResult { outcome, step: trial.step, trials: trials.count }
    }

    /// Whether the user's longest step along −∇F is too short to move x, though the cost slopes.
    fn is_cramped<P>(&self, trial: &Trial<F>, path: &impl Path<P, F>) -> bool {
        let Some((_, longest)) = self.extensions.bounds.filter(|_| trial.steepest) else {
            return false;
        };
        let norms = path.norms();
        let near = float::<F>(Precision::of::<F>().near());
        let gain_nearby = norms.gradient * near * norms.param.max(F::one());
        longest * norms.direction < F::epsilon() * norms.param
            && gain_nearby > norms.noise_in(trial.start_cost)
    }

    /// The end of a search that has given up after its `last` trial.
    fn without_step<P>(
        &self,
        last: &Trial<F>,
        trials: &Trials<P, F, impl Path<P, F>>,
    ) -> SearchResult<P, F> {
        let (outcome, step) = if trials.is_worthless(last) {
            (Outcome::Stalled, last.step)
        } else if trials.is_shortest(last) && last.cost.is_finite() {
            // Rounding in a projection can move x, and raise the cost, at any step.
            (Outcome::Stalled, F::zero())
        } else {
            (Outcome::Failed(Fault::Trials), F::zero())
        };
        SearchResult { outcome, step, trials: trials.count }
    }

    /// Whether a `decrease` stands above the noise, and is not negligible beside the run's progress.
    fn matters<P>(&self, decrease: F, trial: &Trial<F>, path: &impl Path<P, F>) -> bool {
        let negligible = || path.norms().noise_in(trial.start_cost);
        decrease > noise::beside(self.progress(trial.start_cost)) && decrease > negligible()
    }

    /// How far the cost has come since the run began.
    pub fn progress(&self, cost: F) -> F {
        self.steps.first_cost.map_or(F::zero(), |first| (first - cost).abs())
    }

    /// Makes later searches start from no less than `step`, since α₀ proved too short for the cost.
    pub fn start_from(&mut self, step: F) {
        self.history.useful_step = Some(step).filter(|_| !self.is_fixed_step());
    }

    #[inline]
    pub fn accept<P>(&mut self, tried: TrialPoint<P, F>, trials: u64) -> SearchResult<P, F> {
        let Trial { cost, step, .. } = tried.trial;
        self.steps.record(&tried.trial);
        // Once a falling cost overflows, the search would stall and seem to have converged.
        let is_unbounded = Precision::of::<F>().is_unbounded(to_f64(cost));
        let outcome = if is_unbounded { Outcome::Unbounded } else { Outcome::Moved(tried) };
        SearchResult { outcome, step, trials }
    }
}
