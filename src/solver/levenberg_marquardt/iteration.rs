//! One iteration: the model, the search within the trust region, and the stopping rule.

use super::jacobian::check_dense_size;
use super::model::{Free, Model};
use super::path::{Candidate, Evaluate, Origin};
use super::squares::{Linearisation, ResidualSource, SumOfSquares};
use super::{LevenbergMarquardt, Scale};
use crate::base::check::{self, float, invalid, missing_param, to_f64};
use crate::base::vector::pairs;
use crate::differences::{Values, widened};
use crate::evaluator::{Ledger, Objective, finite_gradient};
use crate::linalg::least_squares::Gram;
use crate::linalg::{Range, safe_norm};
use crate::prox::{Penalty, Separable, feasible, steepness};
use crate::search::{Exactness, Outcome, SearchResult, TrialPoint, noise};
use crate::solver::start::take_start;
use crate::solver::{Iteration, SolverState};
use crate::stopping::{Criterion, Method, Move, Step};
use crate::{Condition, Trial, Vector};
use argmin::core::{ArgminFloat, Error, KV};

/// After a step that achieves less than this share of its predicted gain, the radius shrinks.
const POOR_STEP: f64 = 0.25;
const SHRINKING: f64 = 0.5;
/// After a step that achieves more than this share of its predicted gain, the radius grows.
const GOOD_STEP: f64 = 0.75;
const GROWTH: f64 = 2.0;
/// After a good step the radius grows by more than `GROWTH`, while the model would still err by under
/// this share of the residuals' change.
const TOLERATED_ERROR: f64 = 0.05;
/// The first radius over the norm of the residuals. No variable then moves further than would, on its
/// own, change them by a few times their size. That does not depend on where its zero lies.
const FIRST_RADIUS: f64 = 3.0;
/// A variable is left out of the model if rounding loses its step s, and s² is over this share of the gain.
const LOST_SHARE: f64 = 1e-6;
/// Singular values under this multiple of √ε may be errors of the Jacobian, and bound no gain.
const RANK_MARGIN: f64 = 10.0;
/// The last step confirms the Jacobian if the residuals change as predicted, within this share.
const AGREEMENT: f64 = 0.02;
/// If the last step gains over this multiple of its predicted gain, the cost is far flatter than
/// JᵀJ says.
const FLATTER: f64 = 1.9;

/// What an iteration has come to.
enum Proposal<P, F> {
    /// A step for the stopping rule to judge, and the residuals where it ends.
    Step(Step<P, F>, Option<Values>),
    /// The model bounds the gain that is left, and its last step has confirmed it.
    Converged(Criterion, Option<TrialPoint<P, F>>),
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
        self.scales.clear();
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
        let inverse_diagonal = self.inverse_diagonal();
        let method = Method {
            search: &mut self.search,
            penalty: &self.bounds,
            terms: Some(&self.bounds),
            inverse_diagonal: Some(&inverse_diagonal),
            restarts: self.restarts,
        };
        let objective = &mut Objective::new(squares, ledger);
        let advanced = self.stopping.advance(objective, state, step, method)?;
        if let Move::Searched(_) = advanced.moved {
            self.residuals = residuals.map(|found| found.data.into());
        } else {
            // The stopping rule has found a point that the model did not, so its units are in doubt.
            self.scales.clear();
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
            && let Some(criterion) = self.stopping.verdict(&tolerances, x, F::zero(), &[])
        {
            return Ok(Proposal::Converged(criterion, None));
        }
        let objective = &mut Objective::new(squares, ledger);
        let gradient =
            finite_gradient(objective, state, &self.bounds, Some(&self.bounds))?.gradient;
        let linearisation = squares.take_linearisation().ok_or_else(check::no_gradient)?;
        let mut evaluate = |point: &P| squares.evaluate(point, ledger);
        let proposal = self.by_model(&linearisation, gradient, state, &mut evaluate);
        squares.put_aside(state.param.as_ref().ok_or_else(missing_param)?, linearisation);
        proposal
    }

    /// Searches on the radius, unless the model predicts no gain.
    fn by_model(
        &mut self,
        linearisation: &Linearisation,
        gradient: P,
        state: &SolverState<P, F>,
        evaluate: &mut Evaluate<P>,
    ) -> Result<Proposal<P, F>, Error> {
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let gradient_norm = steepness(&self.bounds, x, &gradient).min(F::max_value());
        let ask_for_test = |gradient| {
            Proposal::Step(Step { found: None, residual: gradient_norm, gradient }, None)
        };
        let Linearisation { residuals, jacobian, .. } = linearisation;
        let gram = Gram::new(jacobian, &mut self.workspace)?;
        let Some(model) = &self.model(x, &gradient, linearisation, &gram)? else {
            return Ok(ask_for_test(gradient));
        };
        let origin =
            Origin { x, cost: state.cost, residuals, jacobian, model, bounds: &self.bounds };

        let tolerances = self.stopping.tolerances(&self.search, state.cost);
        let newton_step = model.unscaled(model.gauss_newton_step());
        let newton_step = Vec::from_iter(newton_step.iter().copied().map(float));
        let gain = float(model.gain());
        if let Some(criterion) = self.stopping.verdict(&tolerances, x, gain, &newton_step) {
            // A sum of squares that has vanished has nothing left to gain, whatever the model misses.
            let has_vanished = criterion == Criterion::Step;
            let may_confirm = has_vanished || (state.iter > 0 && self.bounds_the_gain(&origin));
            let last = may_confirm
                .then(|| confirm(&origin, has_vanished, evaluate))
                .transpose()?
                .flatten();
            return Ok(match last {
                Some(last) => Proposal::Converged(criterion, Some(last)),
                None => ask_for_test(gradient),
            });
        }

        let radius = self.radius.unwrap_or_else(|| FIRST_RADIUS * residuals.norm());
        let radius = radius.min(model.gauss_newton_step().norm());
        if !radius.is_normal() {
            return Ok(ask_for_test(gradient));
        }
        let negligible = tolerances.least_gain_sought();
        let mut path = origin.path(radius, evaluate);
        let SearchResult { outcome, step, trials } =
            self.search.search_for(negligible, F::one(), Exactness::Any, &mut path)?;
        let Outcome::Moved(TrialPoint { point: candidate, trial }) = outcome else {
            let found = Some(SearchResult { outcome: Outcome::Stalled, step, trials });
            return Ok(Proposal::Step(Step { found, residual: gradient_norm, gradient }, None));
        };
        self.radius = Some(next_radius(&candidate, &trial));
        let outcome = Outcome::Moved(TrialPoint { point: candidate.point, trial });
        let found = Some(SearchResult { outcome, step, trials });
        Ok(Proposal::Step(
            Step { found, residual: gradient_norm, gradient },
            Some(candidate.residuals),
        ))
    }

    /// The linear model on the variables that are free, and that its step can move.
    fn model<'a>(
        &mut self,
        x: &P,
        gradient: &P,
        linearisation: &'a Linearisation,
        gram: &'a Gram,
    ) -> Result<Option<Model<'a>>, Error> {
        self.update_scales(&gram.norms);
        let steepest = self.scales.iter().map(|scale| scale.now).fold(0.0, f64::max);
        let size = steepest.max(safe_norm(linearisation.residuals.as_slice()));
        if size * to_f64(noise::epsilon_two_thirds::<F>()) < to_f64(F::min_positive_value()).sqrt()
            && steepest > 0.0
        {
            return Err(check::violated(format!(
                "the residuals' scale is too small: at about {size:.0e} they underflow when \
                 squared; multiply them by a constant"
            )));
        }
        let on = |free| Model::new(linearisation, gram, free, to_f64(F::epsilon()));
        let Some(model) = on(self.free_variables(x, gradient)) else { return Ok(None) };

        // The steps of the others would make up for a move that rounding undoes.
        let step = model.gauss_newton_step();
        let values = widened(x);
        let is_lost = |&(free, &step): &(&Free, &f64)| {
            let x = values[free.index];
            step * step > LOST_SHARE * model.gain()
                && to_f64(float::<F>(x + step / free.scale)) == x
        };
        let moving = Vec::from_iter(
            model.free.iter().zip(step).filter(|entry| !is_lost(entry)).map(|(free, _)| *free),
        );
        Ok(if moving.len() < model.free.len() { on(moving).or(Some(model)) } else { Some(model) })
    }

    /// A variable's unit is the largest norm that its column has had (Moré, 1978).
    fn update_scales(&mut self, norms: &[f64]) {
        self.scales.resize(norms.len(), Scale::default());
        for (scale, &norm) in self.scales.iter_mut().zip(norms) {
            scale.now = if norm.is_normal() { norm } else { 0.0 };
            scale.largest = scale.largest.max(scale.now);
        }
    }

    /// The inverse of the diagonal of 2JᵀJ, and 0 where that is unknown.
    fn inverse_diagonal(&self) -> Vec<F> {
        let inverses = self.scales.iter().map(|scale| float::<F>(0.5 / (scale.now * scale.now)));
        inverses.map(|inverse| if inverse.is_finite() { inverse } else { F::zero() }).collect()
    }

    fn free_variables(&self, x: &P, gradient: &P) -> Vec<Free> {
        let free = |(index, ((x, slope), scale)): (usize, ((F, F), &Scale))| {
            let term = self.bounds.term(index);
            term.slope(x, slope).filter(|_| scale.now > 0.0)?;
            let room = |bound: F| (to_f64(bound) - to_f64(x)) * scale.largest;
            let range = Range { lower: room(term.lower), upper: room(term.upper) };
            Some(Free { index, scale: scale.largest, range })
        };
        pairs(x, gradient).zip(&self.scales).enumerate().filter_map(free).collect()
    }

    /// Whether the model's gain can be trusted. Along a direction in which the residuals do not change
    /// to first order, the point may be a saddle or a plateau, which the stopping rule must explore.
    fn bounds_the_gain(&self, origin: &Origin<P, R, F>) -> bool {
        let least_share = RANK_MARGIN * to_f64(F::epsilon()).sqrt();
        let is_fixed = |index| self.bounds.term(index).lower == self.bounds.term(index).upper;
        let has_effect = |scale: &Scale| scale.now > least_share * scale.largest;
        origin.model.conditioning() > least_share
            && self.scales.iter().enumerate().all(|(at, scale)| has_effect(scale) || is_fixed(at))
    }
}

/// The last Gauss–Newton step, if the residuals change over it as the Jacobian says.
fn confirm<P: Vector<F>, R: Separable<F>, F: ArgminFloat>(
    origin: &Origin<P, R, F>,
    has_vanished: bool,
    evaluate: &mut Evaluate<P>,
) -> Result<Option<TrialPoint<P, F>>, Error> {
    let TrialPoint { point: last, trial } = origin.try_step(F::one(), f64::INFINITY, evaluate)?;
    let norm = origin.residuals.norm();
    let rounding = to_f64(noise::assumed(float::<F>(origin.size() + norm)));
    let agrees = last.error <= AGREEMENT * last.change + rounding;
    let is_flatter = -to_f64(trial.rise()) > FLATTER * last.predicted + 2.0 * norm * rounding;
    Ok((has_vanished || (agrees && !is_flatter)).then_some(TrialPoint { point: last.point, trial }))
}

/// The radius after a step that was taken.
fn next_radius<P, F: ArgminFloat>(candidate: &Candidate<P>, trial: &Trial<F>) -> f64 {
    let achieved = -to_f64(trial.rise()) / candidate.predicted;
    let factor = if achieved < POOR_STEP {
        SHRINKING
    } else if achieved > GOOD_STEP {
        // The model's relative error grows in proportion to the step.
        let growth = TOLERATED_ERROR * candidate.change / candidate.error;
        growth.max(GROWTH)
    } else {
        1.0
    };
    (factor * candidate.radius).min(f64::MAX)
}
