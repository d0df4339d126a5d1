//! One iteration: the model, the search within the trust region, and the stopping rule.

use super::model::{Free, Model};
use super::path::{Candidate, Origin};
use super::squares::{Residuals, SumOfSquares};
use super::{LevenbergMarquardt, Scale};
use crate::base::check::{float, missing_param, to_f64};
use crate::base::vector::pairs;
use crate::problem::differences::Values;
use crate::prox::{Penalty, Separable, steepness};
use crate::search::{Exactness, Outcome, SearchResult, TrialPoint, noise};
use crate::solver::start::resume_counts;
use crate::solver::{Iteration, SolverState};
use crate::stopping::{Criterion, Method, Move, Objective, Range, Step, usable_gradient};
use crate::{Condition, Trial, Vector};
use argmin::core::{ArgminFloat, Error, Problem};
use nalgebra::DMatrix;

/// After a step that achieves less than this share of its predicted gain, the radius shrinks.
const POOR_STEP: f64 = 0.25;
const SHRINKING: f64 = 0.5;
/// After one that achieves more than this share, it grows.
const GOOD_STEP: f64 = 0.75;
const GROWTH: f64 = 2.0;
/// It grows further, by up to `MAX_GROWTH`, while the model would still err by under this share.
const TOLERATED_ERROR: f64 = 0.05;
const MAX_GROWTH: f64 = 10.0;
/// The first radius is the size of x, but at least this share of the residuals' norm.
const LEAST_FIRST_RADIUS: f64 = 1e-3;
/// Singular values under this multiple of √ε may be errors of the Jacobian, and bound no gain.
const RANK_MARGIN: f64 = 10.0;
/// The last step confirms the Jacobian if the residuals change as predicted, within this share.
const AGREEMENT: f64 = 0.02;
/// If it gains over this multiple of the prediction, the cost is far flatter than JᵀJ says.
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
    pub(super) fn iterate<O: Residuals<P, F>>(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
    ) -> Iteration<P, F> {
        resume_counts(problem, &state);
        let squares = SumOfSquares::new(problem, self.budget, self.residual_count);
        if let (Some(x), Some(residuals)) = (&state.param, self.residuals.take()) {
            squares.note(x.clone(), Values::from_vec(residuals));
        }
        let mut as_cost = Problem::new(&squares);
        let mut objective = self.stopping.begin(&mut as_cost, &state);

        let (step, residuals) = match self.propose(&squares, &mut objective, &mut state) {
            Ok(Proposal::Converged(criterion, last)) => {
                return Ok(self.stopping.converge(state, criterion, last, self.restarts));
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
        let advanced = self.stopping.advance(objective, state, step, method)?;
        self.budget = squares.budget();
        if let Move::Searched(_) = advanced.moved {
            self.residuals = residuals.map(|found| found.data.into());
        } else {
            // The stopping rule has found a point that the model did not, so its units are in doubt.
            self.scales.clear();
            self.radius = None;
            self.restarts += 1;
        }
        Ok((advanced.state, advanced.kv))
    }

    /// Linearises the residuals, and searches on the radius unless the model predicts no gain.
    fn propose<O: Residuals<P, F>>(
        &mut self,
        squares: &SumOfSquares<O, P, F>,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
    ) -> Result<Proposal<P, F>, Error> {
        if state.cost == F::zero() && self.stopping.stops_by_gain() {
            return Ok(Proposal::Converged(Criterion::Step, None));
        }
        let gradient =
            usable_gradient(objective, state, &self.bounds, Some(&self.bounds))?.gradient;
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let gradient_norm = steepness(&self.bounds, x, &gradient);
        self.search.begin_along(state.cost, false);

        let linearisation = squares.take_linearisation();
        let model = linearisation.as_ref().and_then(|(residuals, jacobian)| {
            self.update_scales(jacobian);
            Model::new(jacobian, residuals, self.free_variables(x, &gradient), to_f64(F::epsilon()))
        });
        let ask_for_test = |gradient| {
            Proposal::Step(Step { found: None, residual: gradient_norm, gradient }, None)
        };
        let (Some((residuals, jacobian)), Some(model)) = (&linearisation, &model) else {
            return Ok(ask_for_test(gradient));
        };
        let origin =
            Origin { x, cost: state.cost, residuals, jacobian, model, bounds: &self.bounds };

        let thresholds = self.stopping.thresholds(&self.search, state.cost);
        let newton_step = origin.unscaled(&model.gauss_newton_step());
        let gain = float(model.gain());
        if let Some(criterion) = self.stopping.criterion_met(&thresholds, x, gain, &newton_step) {
            let may_confirm = state.iter > 0 && self.bounds_the_gain(&origin);
            let last = may_confirm.then(|| confirm(&origin, squares)).transpose()?.flatten();
            return Ok(match last {
                Some(last) => Proposal::Converged(criterion, Some(last)),
                None => ask_for_test(gradient),
            });
        }

        let first_radius = || origin.size().max(LEAST_FIRST_RADIUS * residuals.norm());
        let radius = self.radius.unwrap_or_else(first_radius).min(model.gauss_newton_step().norm());
        if !radius.is_normal() {
            return Ok(ask_for_test(gradient));
        }
        let negligible = self.stopping.least_gain_sought(&thresholds);
        let mut path = origin.path(radius, |point| squares.evaluate(point));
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

    /// A variable's unit is the largest norm that its column has had (Moré, 1978).
    fn update_scales(&mut self, jacobian: &DMatrix<f64>) {
        self.scales.resize(jacobian.ncols(), Scale::default());
        for (scale, column) in self.scales.iter_mut().zip(jacobian.column_iter()) {
            scale.now = Some(column.norm()).filter(|norm| norm.is_normal()).unwrap_or(0.0);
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
        let full_rank = origin.model.free.len().min(self.residual_count);
        origin.model.rank(least_share) >= full_rank
            && self.scales.iter().enumerate().all(|(at, scale)| has_effect(scale) || is_fixed(at))
    }
}

/// The last Gauss–Newton step, if the residuals change over it as the Jacobian says.
fn confirm<O: Residuals<P, F>, P: Vector<F>, R: Separable<F>, F: ArgminFloat>(
    origin: &Origin<P, R, F>,
    squares: &SumOfSquares<O, P, F>,
) -> Result<Option<TrialPoint<P, F>>, Error> {
    let TrialPoint { point: last, trial } =
        origin.try_step(F::one(), f64::INFINITY, &|point| squares.evaluate(point))?;
    let norm = origin.residuals.norm();
    let rounding = to_f64(noise::assumed(float::<F>(origin.size() + norm)));
    let agrees = last.error <= AGREEMENT * last.change + rounding;
    let is_flatter = -to_f64(trial.rise()) > FLATTER * last.predicted + 2.0 * norm * rounding;
    Ok((agrees && !is_flatter).then_some(TrialPoint { point: last.point, trial }))
}

/// The radius after a step that was taken.
fn next_radius<P, F: ArgminFloat>(candidate: &Candidate<P>, trial: &Trial<F>) -> f64 {
    let achieved = -to_f64(trial.rise()) / candidate.predicted;
    let factor = if achieved < POOR_STEP {
        SHRINKING
    } else if achieved > GOOD_STEP {
        // The model's relative error grows in proportion to the step.
        let growth = TOLERATED_ERROR * candidate.change / candidate.error;
        if growth.is_nan() { GROWTH } else { growth.clamp(GROWTH, MAX_GROWTH) }
    } else {
        1.0
    };
    factor * candidate.radius
}
