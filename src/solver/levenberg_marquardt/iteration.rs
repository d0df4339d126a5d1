//! One iteration: the model, the search within the trust region, and the stopping rule.

use super::jacobian::check_dense_size;
use super::path::{Candidate, Origin};
use super::squares::{Linearisation, ResidualSource, SumOfSquares};
use super::{LevenbergMarquardt, radius};
use crate::base::check::{self, float, invalid, missing_param, to_f64};
use crate::base::noise::Precision;
use crate::base::vector::{converted, in_f64, on_slices, shaped_like};
use crate::differences::Values;
use crate::evaluator::{Evaluated, Ledger, Objective, OnSlices, Slices, Terms, finite_gradient};
use crate::linalg::least_squares::Gram;
use crate::prox::{Penalty, Separable, feasible, steepness};
use crate::search::{Exactness, Outcome, SearchResult, TrialPoint};
use crate::site::Oracle;
use crate::solver::start::take_start;
use crate::solver::{Iteration, SolverState};
use crate::stopping::{Criterion, Method, Move, Step, Tolerances};
use crate::{Condition, Vector};
use argmin::core::{ArgminFloat, Error, KV};

/// What an iteration has come to.
enum Proposal<P, F> {
    /// A step for the stopping rule to judge, and the residuals where it ends.
    Step(Step<P, F>, Option<Values>),
    /// The model bounds the gain that is left, and its last step has confirmed it.
    Converged(Criterion, Option<Evaluated<P, F>>),
}

impl<P, R, C, F> LevenbergMarquardt<P, R, C, F>
where
    P: Vector<F>,
    R: Penalty<P, F> + Separable<F>,
    C: Condition<F>,
    F: ArgminFloat,
{
    /// Begins a run, and evaluates its start.
    pub(crate) fn begin(
        &mut self,
        source: &mut dyn ResidualSource<P, F>,
        ledger: &mut Ledger<P, F>,
        mut state: SolverState<P, F>,
    ) -> Iteration<P, F> {
        let param = feasible(take_start(&mut state)?, &self.bounds)?;
        let mut terms = (0..param.entries().count()).map(|index| self.bounds.term(index));
        if terms.any(|term| term.l1 != F::zero() || term.l2 != F::zero()) {
            return Err(invalid(
                "Levenberg-Marquardt takes bounds, but no penalty; use QuasiNewton",
            ));
        }
        let residuals = source.residuals(&param, ledger)?;
        if residuals.is_empty() {
            return Err(invalid("there are no residuals"));
        } else if let Some(index) = residuals.iter().position(|residual| !residual.is_finite()) {
            return Err(check::violated(format!(
                "the cost at the starting point is not finite: residual {index} is {}",
                residuals[index]
            )));
        }
        if source.is_dense() {
            check_dense_size(residuals.len(), param.entries().count())?;
        }
        let cost = check::start_cost(float::<F>(residuals.norm_squared()))?;

        self.search.reset();
        self.stopping.restart();
        self.restarts = 0;
        self.scales.0.clear();
        self.radius = None;
        self.residual_count = residuals.len();
        self.residuals = Some(residuals.data.into());
        Ok((state.param(param).cost(cost), None))
    }

    /// One iteration, which returns what observers get.
    pub(crate) fn iterate(
        &mut self,
        source: &mut dyn ResidualSource<P, F>,
        ledger: &mut Ledger<P, F>,
        state: &mut SolverState<P, F>,
    ) -> Result<Option<KV>, Error> {
        let known = state.param.clone().zip(self.residuals.take().map(Values::from_vec));
        let buffer = std::mem::take(&mut self.workspace.buffer);
        let squares = &mut SumOfSquares::new(source, self.residual_count, known, buffer);
        let kv = self.advance(squares, ledger, state);
        #[cfg(feature = "sparse")]
        self.check_pattern(squares, ledger, state, kv.as_ref().err())?;
        self.stopping.keep(ledger);
        if !state.termination_status.terminated() {
            self.workspace.buffer = std::mem::take(&mut squares.buffer);
        }
        kv
    }

    /// Takes a step, and lets the stopping rule judge it.
    fn advance(
        &mut self,
        squares: &mut SumOfSquares<P, F>,
        ledger: &mut Ledger<P, F>,
        state: &mut SolverState<P, F>,
    ) -> Result<Option<KV>, Error> {
        let (step, residuals) = match self.propose(squares, ledger, state) {
            Ok(Proposal::Converged(criterion, last)) => {
                return Ok(Some(self.stopping.converge(state, criterion, last, self.restarts)));
            }
            Ok(Proposal::Step(step, residuals)) => (Ok(step), residuals),
            Err(error) => (Err(error), None),
        };
        let inverse_diagonal: Vec<F> =
            converted(self.scales.inverse_diagonal(Precision::of::<F>()));
        let method = Method {
            search: &mut self.search,
            penalty: &self.bounds,
            terms: Some(&self.bounds),
            model: Some(&inverse_diagonal),
            restarts: self.restarts,
        };
        let objective = &mut Objective::new(squares, ledger);
        let advanced = self.stopping.advance(objective, state, step, method)?;
        if let Move::Searched(_) = advanced.moved {
            self.residuals = residuals.map(|found| found.data.into());
        } else {
            // The stopping rule has found a point that the model did not, so its units are in doubt.
            self.scales.0.clear();
            self.radius = None;
            self.restarts += 1;
        }
        Ok(advanced.kv)
    }

    /// Linearises the residuals, and goes by that.
    fn propose(
        &mut self,
        squares: &mut SumOfSquares<P, F>,
        ledger: &mut Ledger<P, F>,
        state: &mut SolverState<P, F>,
    ) -> Result<Proposal<P, F>, Error> {
        self.search.begin_along(state.cost, false);
        let tolerances = self.stopping.tolerances(&self.search, state.cost);
        // A sum of squares has no more to gain than itself.
        if let Some(x) = state.param.as_ref().filter(|_| squares.are_all_zero())
            && let Some(criterion) = self.stopping.verdict(&tolerances, x, 0.0, std::iter::empty())
        {
            return Ok(Proposal::Converged(criterion, None));
        }
        let objective = &mut Objective::new(squares, ledger);
        let gradient =
            finite_gradient(objective, state, &self.bounds, Some(&self.bounds))?.gradient;
        let linearisation = squares.take_linearisation().ok_or_else(check::no_gradient)?;
        let proposal = self.by_model(&linearisation, gradient, state, squares, ledger);
        squares.put_aside(state.param.as_ref().ok_or_else(missing_param)?, linearisation);
        proposal
    }

    /// Searches on the radius, unless the model predicts no gain.
    fn by_model(
        &mut self,
        linearisation: &Linearisation,
        gradient: P,
        state: &SolverState<P, F>,
        squares: &mut SumOfSquares<P, F>,
        ledger: &mut Ledger<P, F>,
    ) -> Result<Proposal<P, F>, Error> {
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let gradient_norm = steepness(&self.bounds, x, &gradient).min(F::max_value());
        let (entries, bounds, precision) = (&in_f64(x), &Terms(&self.bounds), Precision::of::<F>());
        let step = |found, residuals| {
            Ok(Proposal::Step(Step { found, gradient_norm, gradient }, residuals))
        };
        let Linearisation { residuals, jacobian, .. } = linearisation;
        let gram = Gram::new(jacobian, &mut self.workspace)?;
        let Some(model) = &self.scales.model(entries, bounds, linearisation, &gram, precision)?
        else {
            return step(None, None);
        };
        let origin = Origin {
            x: entries,
            cost: to_f64(state.cost),
            residuals,
            jacobian,
            model,
            bounds,
            precision,
        };

        let oracle = &mut OnSlices(
            &mut Objective::new(squares, ledger),
            &Slices { x, penalty: &self.bounds },
        );
        let usual = self.stopping.tolerances(&self.search, state.cost);
        let credited =
            self.stopping.near_start(usual, x, &converted(self.scales.inverse_diagonal(precision)));
        let newton_step = model.unscaled(model.gauss_newton_step());
        let expects = |tolerances: Tolerances| {
            self.stopping.expected_verdict(
                &tolerances,
                x,
                model.gain(),
                newton_step.iter().copied(),
            )
        };
        let rise_after =
            |moves: Vec<f64>| Ok(oracle.cost(&origin.moved(&model.scaled(&moves)))? - origin.cost);
        let (tolerances, expected) = match expects(usual.before_test()) {
            None => match expects(credited.before_test()) {
                Some(criterion) if credited.is_borne_out(entries, rise_after)? => {
                    (credited, Some(criterion))
                }
                _ => (usual, None),
            },
            expected => (usual, expected),
        };
        // A sum of squares that falls to 0 has nothing else to gain, whatever the model misses.
        let has_vanished = expected == Some(Criterion::Step);
        if expected.is_some()
            && !has_vanished
            && !(self.scales.bound_the_gain(&origin)
                && (self.stopping.has_moved() || origin.is_no_saddle(oracle)?))
        {
            return step(None, None);
        }
        let converged = |criterion, last: &Candidate, cost: f64| {
            let last = Evaluated { point: shaped_like(x, &last.point), cost: float(cost) };
            Ok(Proposal::Converged(criterion, Some(last)))
        };

        let evaluate = &mut on_slices(x.clone(), |point| squares.evaluate(point, ledger));
        let found = if let Some(criterion) = expected {
            let last = origin.try_step(1.0, f64::INFINITY, evaluate)?;
            let is_confirmed = if has_vanished {
                let next_step = model.step_for(&last.point.residuals);
                self.stopping
                    .verdict(&tolerances, x, model.gain(), next_step.iter().copied())
                    .is_some()
                    && tolerances.falls_to_zero(last.cost())
            } else {
                origin.is_borne_out(&last.point, last.cost())
            };
            if is_confirmed {
                return converged(criterion, &last.point, last.cost());
            } else if !(has_vanished && last.cost() < origin.cost) {
                return step(None, None);
            }
            SearchResult { outcome: Outcome::Moved(last.converted()), step: F::one(), trials: 1 }
        } else {
            let radius = self.radius.unwrap_or_else(|| radius::first(residuals));
            let radius = radius.min(model.gauss_newton_step().norm());
            if !radius.is_normal() {
                return step(None, None);
            }
            let try_step = |share: F, _: Option<&TrialPoint<Candidate, F>>| {
                Ok(origin.try_step(to_f64(share), to_f64(share) * radius, evaluate)?.converted())
            };
            let path = &mut (try_step, || origin.norms(radius).converted());
            self.search.search_for(
                float(tolerances.least_gain_sought()),
                F::one(),
                Exactness::Any,
                path,
            )?
        };

        let SearchResult { outcome, step: share, trials } = found;
        let Outcome::Moved(TrialPoint { point: candidate, trial }) = outcome else {
            return step(
                Some(SearchResult { outcome: Outcome::Stalled, step: share, trials }),
                None,
            );
        };
        // Under a loose tolerance the run keeps its steps, and may end after a whole one.
        let is_whole =
            self.stopping.has_moved() && candidate.radius >= model.gauss_newton_step().norm();
        if let Some(criterion @ Criterion::Gain) = expects(tolerances)
            && is_whole
            && self.scales.bound_the_gain(&origin)
            && origin.is_borne_out(&candidate, to_f64(trial.cost))
        {
            return converged(criterion, &candidate, to_f64(trial.cost));
        }
        self.radius = Some(radius::next(&candidate, -to_f64(trial.rise())));
        let outcome = Outcome::Moved(TrialPoint { point: shaped_like(x, &candidate.point), trial });
        step(Some(SearchResult { outcome, step: share, trials }), Some(candidate.residuals))
    }
}
