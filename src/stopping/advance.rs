//! The close of a solver's iteration: the move, the test for convergence if it is due, and the ending.

use super::examine::examine;
use super::report::{Finding, LastMove, Report, Run};
use super::runaway::Start;
use super::triggers::{Tested, Trigger};
use super::{
    Advanced, Criterion, EARLY_ITERATIONS, Ending, Limit, Method, Move, Stall, Step, Stopping,
    gradient_norm,
};
use crate::base::check::{float, is_no_gradient, missing_param, same_length, to_f64};
use crate::base::last_error;
use crate::base::noise::{self, Precision};
use crate::base::vector::{
    converted, in_f64, is_finite, largest_entry, pairs, shaped_like, viewed_in_f64,
};
use crate::curvature::MOST_DENSE_VARIABLES;
use crate::evaluator::{
    BestPoint, Evaluated, Objective, OnSlices, Slices, SolverState, Terms, check_scale,
    drop_infinite_slopes, is_level, move_to, prefer_if_level,
};
use crate::search::{Outcome, TrialPoint};
use crate::site::{Geometry, Guess, Oracle, Point, Site, gradient_mapping};
use crate::{Condition, Vector};
use argmin::core::{ArgminFloat, Error, KV, TerminationStatus};
use argmin::kv;

impl<F: ArgminFloat> Stopping<F> {
    /// Closes the last iteration of a solver that has its own [verdict](Self::verdict), and takes
    /// its `last` step unless the cost rises.
    pub fn converge<P: Clone>(
        &mut self,
        state: &mut SolverState<P, F>,
        criterion: Criterion,
        last: Option<Evaluated<P, F>>,
        restarts: u64,
    ) -> KV {
        let trials = u64::from(last.is_some());
        let level = state.cost + noise::assumed(state.cost);
        if let Some(last) = last.filter(|last| last.cost <= level) {
            move_to(state, last);
        }
        self.end(state, Ending::Converged(criterion));
        report(F::one(), trials, restarts)
    }

    /// Closes an iteration: moves the state to the point that the solver has found, and ends the run
    /// if that is due. The `step` may be the error of a spent budget.
    pub fn advance<P: Vector<F>, C: Condition<F>>(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
        step: Result<Step<P, F>, Error>,
        mut method: Method<P, C, F>,
    ) -> Result<Advanced<P>, Error> {
        let found = step.as_ref().ok().and_then(|step| step.found.as_ref());
        let length = found.map_or(F::one(), |found| found.step);
        let trials = found.map_or(0, |found| found.trials);
        let costs_before = objective.ledger.costs;

        // The tolerances depend on whether this step has taken differences.
        self.keep(objective.ledger);
        let mut next = Advanced { kv: None, moved: Move::Other, measured: None, gradient: None };
        let decide = if self.inexact.is_some() { Self::decide_by_fall } else { Self::decide };
        let decided =
            step.and_then(|step| decide(self, objective, state, step, &mut method, &mut next));
        // Differences cannot be wrong, but the cost can be too rough for them, or have no values.
        let is_by_differences = objective.ledger.differences.is_some();
        let ending = match decided {
            Ok(Some(Ending::WrongGradient)) if is_by_differences => {
                Some(Ending::Stalled(Stall::Noise))
            }
            Ok(ending) => ending,
            Err(error)
                if is_by_differences && Ending::of_error(&error) == Some(Ending::WrongGradient) =>
            {
                Some(Ending::Stalled(Stall::Noise))
            }
            Err(error) if is_by_differences && is_no_gradient(&error) => {
                Some(Ending::Stalled(Stall::DomainEdge))
            }
            Err(error) => {
                objective.ledger.close_at_limit(error, state)?;
                Some(Ending::Limit(Limit::Evaluations))
            }
        };
        self.keep(objective.ledger);

        match ending {
            Some(ending @ (Ending::WrongGradient | Ending::WrongHessian)) => {
                return Err(BestPoint::error(last_error::appended_to(ending.text()), state));
            }
            Some(Ending::Unbounded) if is_in_finite_box(state, &method) => {
                self.end(state, Ending::Stalled(Stall::DomainEdge));
            }
            Some(ending) => self.end(state, ending),
            None => {}
        }
        let trials = trials + objective.ledger.costs - costs_before;
        let kv = report(length, trials, method.restarts).merge(next.kv.unwrap_or_default());
        Ok(Advanced { kv: Some(kv), ..next })
    }

    /// Ends the run, in place of any earlier ending.
    pub fn end<P: Clone>(&mut self, state: &mut SolverState<P, F>, ending: Ending) {
        self.criterion = None;
        if let Ending::Converged(criterion) = ending {
            self.criterion = Some(criterion);
            prefer_if_level(state);
        }
        state.termination_status = TerminationStatus::Terminated(ending.reason());
    }

    /// Takes the step, and tests for convergence if something triggers that. It returns `None` if the
    /// run goes on.
    fn decide<P: Vector<F>, C: Condition<F>>(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
        Step { found, gradient_norm, gradient }: Step<P, F>,
        method: &mut Method<P, C, F>,
        next: &mut Advanced<P>,
    ) -> Result<Option<Ending>, Error> {
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let first_cost = method.search.steps.first_cost.unwrap_or(state.cost);
        check_scale(x, &gradient, first_cost.abs().max(state.cost.abs()))?;
        self.sizes.note(state.iter, x);

        let (trigger, mut gradient) = match found.map(|found| found.outcome) {
            Some(Outcome::Moved(TrialPoint { point, trial })) => {
                if self.start.is_none() {
                    let is_small = x.entries().count() <= MOST_DENSE_VARIABLES;
                    let each = x.entries().filter(|_| is_small).map(|x| x.abs()).collect();
                    self.start = Some(Start { largest: largest_entry(x), each });
                    let inverse_diagonal =
                        method.model.map_or(&[][..], |own| own.inverse_diagonal());
                    self.sizes.note_first_move(&point, trial.expected, inverse_diagonal);
                }
                move_to(state, Evaluated { point, cost: trial.cost });
                let tolerances = self.tolerances(method.search, state.best_cost.min(state.cost));
                let tolerances =
                    if method.has_model() { tolerances.before_test() } else { tolerances };
                let small = self.small_gradient;
                let Some(trigger) = self.triggers.after_move(
                    &tolerances,
                    small,
                    state,
                    &trial,
                    gradient_norm,
                    method,
                ) else {
                    next.moved = Move::Searched(gradient);
                    return Ok(None);
                };
                let is_rough = objective.rough_differences().is_some();
                if trigger == Trigger::ToleranceMet && is_level(state) && !is_rough {
                    next.moved = Move::Searched(gradient);
                    return self.test_gradient(objective, state, method, next);
                }
                (trigger, None)
            }
            Some(Outcome::Unbounded) => return Ok(Some(Ending::Unbounded)),
            Some(Outcome::Failed(fault)) => return Err(fault.into()),
            None if self.is_unchecked && is_level(state) => {
                next.gradient = Some(gradient);
                return Ok(Some(Ending::Converged(Criterion::Predicted)));
            }
            _ => (Trigger::SeemsOver, Some(gradient)),
        };

        if let Some(differences) = objective.rough_differences() {
            differences.refine();
            return Ok(None);
        }
        if trigger == Trigger::Idle && method.search.is_fixed_step() {
            return Ok(Some(Ending::Stalled(Stall::NoProgress)));
        }
        if !is_level(state) {
            // A nonmonotone run can settle above its best point, which is the one to judge.
            state.param.clone_from(&state.best_param);
            state.cost = state.best_cost;
            gradient = None;
        }
        self.test(objective, state, gradient, trigger, method, next)
    }

    /// Tests the gradient at the state's point against the user's tolerance, which that at the last has met.
    fn test_gradient<P: Vector<F>, C: Condition<F>>(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
        method: &mut Method<P, C, F>,
        next: &mut Advanced<P>,
    ) -> Result<Option<Ending>, Error> {
        let Some(gradient) = gradient_at(objective, state, None, method)? else { return Ok(None) };
        let (tolerance, has_moved) =
            (to_f64(self.triggers.scaled(self.small_gradient)), state.iter > 0);
        // A first-order solver goes by its gradient mapping.
        let is_separable = method.has_model();
        let finding = self.at_site(
            objective,
            state,
            &in_f64(&gradient),
            method,
            is_separable,
            |oracle, site| gradient_norm::confirm(oracle, site, tolerance, has_moved),
        )?;
        Ok(match finding {
            Finding::Lower(lower) => {
                method.search.condition.forget();
                move_to_point(state, &lower)?;
                next.moved = Move::Other;
                None
            }
            Finding::Undecided | Finding::Ends(..) => {
                next.gradient = Some(gradient);
                finding.ending()
            }
        })
    }

    /// Tests the state's point, whose `gradient` may be known, and moves to a better one if that
    /// shows any.
    fn test<P: Vector<F>, C: Condition<F>>(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
        gradient: Option<P>,
        trigger: Trigger,
        method: &mut Method<P, C, F>,
        next: &mut Advanced<P>,
    ) -> Result<Option<Ending>, Error> {
        // The measurement needs the memory that these points take.
        state.prev_best_param = None;
        let last_move = last_move(state);
        state.prev_param = None;
        let Some(gradient) =
            gradient_at(objective, state, gradient, method)?.map(|own| in_f64(&own))
        else {
            return Ok(Some(Ending::Stalled(Stall::Kink)));
        };
        // A solver with a model of its own was still gaining.
        let is_glance = trigger == Trigger::Routine && method.has_model();
        // A test that has led to nothing is not repeated with the same means.
        let least = if self.triggers.fruitless > 0 { MOST_DENSE_VARIABLES } else { 0 };
        let iterations = least.max(state.iter as usize);
        let start = self.start.clone();
        let run = Run {
            iterations: (!is_glance).then_some(iterations),
            is_final: self.triggers.are_tests_fruitless(),
            start: start
                .map(|own| Start { largest: to_f64(own.largest), each: converted(own.each) }),
            last_move,
            last_gain: self.triggers.fruitful.map_or(f64::INFINITY, |own| to_f64(own.gain)),
        };
        let tolerances = self.tolerances(method.search, state.cost);
        let Report { finding, gradient: gradient_there, gain, is_complete, tolerances, inverse } =
            self.at_site(objective, state, &gradient, method, true, |oracle, site| {
                examine(oracle, site, tolerances, &run)
            })?;
        next.kv =
            Some(kv!("gain" => gain; "is_complete" => is_complete; "finding" => finding.text();));
        next.measured = inverse;
        let ending = finding.ending().filter(|ending| match ending {
            Ending::Converged(_) | Ending::Stalled(Stall::Asymptote) => !is_glance,
            Ending::Stalled(_) => trigger != Trigger::Routine,
            _ => true,
        });

        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let (cost_before, gradient) = (state.cost, shaped_like(x, &gradient));
        if let Some(point) = finding.point() {
            next.gradient = gradient_there.map(|own| shaped_like(x, &own));
            next.moved = Move::Redirected(gradient);
            move_to_point(state, point)?;
            prefer_if_level(state);
        } else {
            next.gradient = Some(gradient);
        }
        let tested = Tested { cost: state.cost, gain: float::<F>(gain).min(F::max_value()) };
        let fall_to_beat = (!method.has_model()).then_some(cost_before - state.cost);
        self.triggers.after_test(state.iter, tested, float(tolerances.clear_gain()), fall_to_beat);
        // The costs that a nonmonotone condition remembers would allow the same climb again.
        method.search.condition.forget();
        let is_unbounded = tolerances.precision.is_unbounded(to_f64(state.cost));
        Ok(if is_unbounded { Some(Ending::Unbounded) } else { ending })
    }

    /// Runs a `job` that is compiled once at the state's point. It goes by the penalty's terms if that
    /// `may_separate`, and otherwise by its prox.
    fn at_site<P: Vector<F>, C, T>(
        &self,
        objective: &mut Objective<P, F>,
        state: &SolverState<P, F>,
        gradient: &[f64],
        method: &Method<P, C, F>,
        may_separate: bool,
        job: impl FnOnce(&mut dyn Oracle, &Site) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let slices =
            &Slices { x: state.param.as_ref().ok_or_else(missing_param)?, penalty: method.penalty };
        let (x, steps, precision) = (&in_f64(slices.x), &method.search.steps, Precision::of::<F>());
        let (terms, mapping) = (method.terms.filter(|_| may_separate).map(Terms), &mut Vec::new());
        let geometry = match &terms {
            Some(terms) => Geometry::Separable(terms),
            None => {
                let step = steps.previous.map_or(1.0, to_f64);
                *mapping = gradient_mapping(x, gradient, slices, step, precision)?;
                Geometry::Proximal { penalty: slices, step, mapping }
            }
        };
        let by_model = method.model.map(|own| viewed_in_f64(own.inverse_diagonal()));
        let by_differences =
            || Some(objective.ledger.differences.as_ref()?.inverse_curvatures()?.into());
        // A young model may have learnt only from the noise around a start at the minimum.
        let is_young = state.iter <= EARLY_ITERATIONS;
        let each = &is_young.then(by_differences).flatten().or(by_model).unwrap_or_default();
        // A model that has led a test to nothing is not used in the next.
        let model = method.model.filter(|_| self.triggers.fruitless == 0);
        let guess = Guess {
            sizes: &self.sizes,
            each,
            common: steps.inverse_curvature().map_or(1.0, to_f64),
            preconditioner: model.and_then(|own| own.as_preconditioner()),
        };
        let site = Site::new(x, to_f64(state.cost), gradient, geometry, guess, precision);
        job(&mut OnSlices(objective, slices), &site)
    }
}

/// The gradient at the state's point, which may be `known`, or `None` if that is not finite.
fn gradient_at<P: Vector<F>, C, F: ArgminFloat>(
    objective: &mut Objective<P, F>,
    state: &SolverState<P, F>,
    known: Option<P>,
    method: &Method<P, C, F>,
) -> Result<Option<P>, Error> {
    let x = state.param.as_ref().ok_or_else(missing_param)?;
    let mut gradient = known.map_or_else(|| objective.gradient(x), Ok)?;
    same_length(x, &gradient)?;
    if let Some(terms) = method.terms {
        drop_infinite_slopes(x, &mut gradient, terms);
    }
    Ok(Some(gradient).filter(is_finite))
}

/// The move that has led to the state's point.
pub(super) fn last_move<P: Vector<F>, F: ArgminFloat>(
    state: &SolverState<P, F>,
) -> Option<LastMove> {
    let ends = pairs(state.param.as_ref()?, state.prev_param.as_ref()?);
    let rates = ends.map(|(to, from)| to_f64(to - from)).collect();
    Some(LastMove { rates, fall: to_f64(state.prev_cost - state.cost) })
}

pub(super) fn move_to_point<P: Vector<F>, F: ArgminFloat>(
    state: &mut SolverState<P, F>,
    to: &Point,
) -> Result<(), Error> {
    let point = shaped_like(state.param.as_ref().ok_or_else(missing_param)?, &to.x);
    move_to(state, Evaluated { point, cost: float(to.cost) });
    Ok(())
}

fn is_in_finite_box<P: Vector<F>, C, F: ArgminFloat>(
    state: &SolverState<P, F>,
    method: &Method<P, C, F>,
) -> bool {
    let count = state.param.as_ref().map_or(0, |x| x.entries().count());
    let mut ranges =
        (0..count).map(|at| method.terms.map(|terms| terms.term(at)).unwrap_or_default());
    ranges.all(|term| term.lower.is_finite() && term.upper.is_finite())
}

/// What observers get.
fn report<F: ArgminFloat>(step: F, trials: u64, restarts: u64) -> KV {
    kv!("step" => step; "trials" => trials; "restarts" => restarts;)
}
