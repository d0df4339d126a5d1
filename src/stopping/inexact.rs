//! The close of an iteration whose prox is inexact. `fall` has the rule, and this confirms it.
//!
//! The cost also stops falling when the search has cut the step to nothing, as a wrong gradient or a
//! kink makes it do, and when a weak penalty fills a gap very slowly. Two costs along −∇f rule out the first,
//! and a search along the run's last move the second.

use super::advance::{last_move, move_to_point};
use super::fall::{Inexact, Reached};
use super::report::Finding;
use super::window::Window;
use super::{Advanced, Criterion, Ending, Method, Move, Stall, Step, Stopping};
use crate::base::check::{float, missing_param, same_length, to_f64};
use crate::base::noise::Precision;
use crate::base::step_search::StepSearch;
use crate::base::vector::{in_f64, largest_entry, slice_dot};
use crate::evaluator::{Evaluated, Objective, OnSlices, Slices, SolverState, move_to};
use crate::prox::Penalty;
use crate::search::{Outcome, TrialPoint};
use crate::site::{Direction, Geometry, Guess, Oracle, Site, follow};
use crate::{Condition, Vector};
use argmin::core::{ArgminFloat, Error};

/// The probe aims to lower f by this share of the cost, or by `OVER_NOISE` times the root of its
/// relative noise, which keeps the second-order term clear of that.
const PROBED_FALL: f64 = 1e-3;
const OVER_NOISE: f64 = 10.0;
/// The slope is judged over a move of at most this share of x.
const LONGEST_MOVE: f64 = 1e-2;
/// The shares of the probe's move that are tried in turn, until one stays within the domain.
const RETREATS: [f64; 3] = [1.0, 1e-3, 1e-6];
/// The gradient is wrong if the slope misses by over this share, beyond noise and higher terms.
const WRONG_SLOPE: f64 = 1e-3;
/// A step under this share of the inverse curvature along ∇f is too short for its fall to say anything.
const SHORT_STEP: f64 = 1e-4;
/// The factor by which the penalty's pull may miss the length that it aims at.
const PULL_TOLERANCE: f64 = 4.0;

/// What f does along −∇f.
enum Probe {
    /// It falls as the gradient says, with this curvature, or with 0 if noise hides that.
    Smooth(f64),
    Contradicts,
    Outside,
}

impl<F: ArgminFloat> Stopping<F> {
    /// What the run keeps of its `penalty`'s prox if that is inexact. The run is at this `cost`.
    pub fn inexact<P>(&mut self, penalty: &dyn Penalty<P, F>, cost: F) -> Option<&mut Inexact<F>> {
        penalty.as_inexact().map(|_| self.inexact.get_or_insert_with(|| Inexact::new(cost)))
    }

    /// Takes the step, and returns `None` if the run goes on.
    pub(super) fn decide_by_fall<P: Vector<F>, C: Condition<F>>(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
        Step { found, gradient_norm, gradient }: Step<P, F>,
        method: &mut Method<P, C, F>,
        next: &mut Advanced<P>,
    ) -> Result<Option<Ending>, Error> {
        let step = found.as_ref().map_or(F::zero(), |found| found.step);
        let mut is_tolerance_met = false;
        match found.map(|found| found.outcome) {
            Some(Outcome::Moved(TrialPoint { point, trial })) => {
                move_to(state, Evaluated { point, cost: trial.cost });
                next.moved = Move::Searched(gradient);
                self.triggers.first_norm.get_or_insert(gradient_norm);
                let error =
                    self.inexact.as_ref().map_or(F::zero(), |own| own.error_in_mapping(step));
                is_tolerance_met = self.goal.has_gradient()
                    && gradient_norm + error <= self.triggers.scaled(self.small_gradient);
            }
            Some(Outcome::Unbounded) => return Ok(Some(Ending::Unbounded)),
            Some(Outcome::Failed(fault)) => return Err(fault.into()),
            _ => {}
        }

        let best_cost = state.best_cost.min(state.cost);
        let tolerances = self.tolerances(method.search, best_cost);
        let Some(inexact) = &mut self.inexact else { return Ok(None) };
        let mark = Window { iteration: state.iter + 1, best_cost };
        let ending =
            match inexact.judge(Reached { mark, rise: state.cost - best_cost }, &tolerances) {
                _ if is_tolerance_met => Ending::Converged(Criterion::GradientNorm),
                Some(ending) => ending,
                None => return Ok(None),
            };

        let slices =
            &Slices { x: state.param.as_ref().ok_or_else(missing_param)?, penalty: method.penalty };
        let gradient = objective.gradient(slices.x)?;
        same_length(slices.x, &gradient)?;
        let (x, gradient, step) = (&in_f64(slices.x), &in_f64(&gradient), to_f64(step));
        // The mapping of an inexact prox is too rough, and only costs are compared here.
        let geometry = Geometry::Proximal {
            penalty: slices,
            step,
            mapping: &vec![f64::MIN_POSITIVE; x.len()],
        };
        let guess = Guess { sizes: &self.sizes, each: &[], common: step, preconditioner: None };
        let site =
            &Site::new(x, to_f64(state.cost), gradient, geometry, guess, Precision::of::<F>());
        let oracle = &mut OnSlices(objective, slices);
        let curvature = match probe(oracle, site, slices)? {
            Probe::Contradicts => return Ok(Some(Ending::WrongGradient)),
            Probe::Outside => return Ok(Some(Ending::Stalled(Stall::DomainEdge))),
            Probe::Smooth(curvature) => curvature,
        };
        if curvature > 0.0 && step * curvature < SHORT_STEP {
            method.search.start_from(float(curvature.recip()));
            method.search.steps.previous = None;
            return Ok(inexact.begin_anew(mark).then_some(Ending::Stalled(Stall::NoProgress)));
        }
        let last_move = last_move(state).map(|own| own.rates).unwrap_or_default();
        let clear = to_f64(Inexact::<F>::negligible(&tolerances).1 + (state.cost - best_cost));
        let lower = if is_tolerance_met {
            None
        } else {
            lower_point(oracle, site, slices, last_move, clear)?
        };
        let Some(Finding::Lower(lower)) = lower else {
            return Ok(lower.map_or(Some(ending), |own| own.ending()));
        };
        method.search.condition.forget();
        next.moved = Move::Other;
        move_to_point(state, &lower).map(|()| None)
    }
}

/// A lower point along the `last_move`, or on the entries where f is flat. There a weak penalty's pull can
/// be lost in the rounding of x, so it is also taken over a step that rounding does not lose.
fn lower_point(
    oracle: &mut dyn Oracle,
    site: &Site,
    penalty: &dyn Penalty<Vec<f64>, f64>,
    last_move: Vec<f64>,
    clear: f64,
) -> Result<Option<Finding>, Error> {
    let flat_part = |rates: &[f64]| {
        Vec::from_iter(
            rates
                .iter()
                .zip(site.gradient)
                .map(|(&own, &slope)| if slope == 0.0 { own } else { 0.0 }),
        )
    };
    let pull = if site.gradient.contains(&0.0) { pull(site, penalty)? } else { Vec::new() };
    for rates in [flat_part(&last_move), flat_part(&pull), last_move] {
        if let Some(lower) =
            Finding::of(follow(oracle, site, &Direction::at(site, rates), (1.0, None), clear)?)
        {
            return Ok(Some(lower));
        }
    }
    Ok(None)
}

/// The move of a prox whose step is just long enough to stand clear of the rounding of x.
fn pull(site: &Site, penalty: &dyn Penalty<Vec<f64>, f64>) -> Result<Vec<f64>, Error> {
    let (x, precision) = (site.x.to_vec(), site.precision);
    let aim = precision.assumed(largest_entry(&x));
    let mut search = StepSearch::new(precision.least, precision.most, PULL_TOLERANCE);
    let (mut moves, mut next) =
        (Vec::new(), Some(aim * aim / penalty.value(&x)).filter(|step| step.is_normal()));
    while let Some(step) = next {
        moves.clone_from(&x);
        penalty.prox(&mut moves, search.allowed(step))?;
        moves.iter_mut().zip(&x).for_each(|(to, from)| *to -= from);
        next = search.towards(step, (largest_entry(&moves) / aim).powi(2), PULL_TOLERANCE.powi(2));
    }
    Ok(moves)
}

/// Compares f with its gradient.
fn probe(
    oracle: &mut dyn Oracle,
    site: &Site,
    penalty: &dyn Penalty<Vec<f64>, f64>,
) -> Result<Probe, Error> {
    let Site { x, cost, gradient, precision, .. } = *site;
    let (size, steepness) = (slice_dot(x, x).sqrt(), slice_dot(gradient, gradient).sqrt());
    let share = PROBED_FALL.max(precision.assumed(1.0).sqrt() * OVER_NOISE);
    let aimed = share * cost.abs() / steepness / steepness;
    if !precision.round(aimed).is_normal() {
        return Ok(if steepness.is_finite() { Probe::Smooth(0.0) } else { Probe::Outside });
    }
    let local = Some(size * LONGEST_MOVE / steepness).filter(|step| step.is_normal());
    let local = local.map_or(aimed, |step| step.min(aimed));

    let smooth = cost - penalty.value(&x.to_vec());
    let mut along = |step: f64| -> Result<Option<Parabola>, Error> {
        let mut rise = |rates: &[f64], step| {
            let point = site.visit(oracle, rates, step)?;
            Ok::<_, Error>((point.cost - penalty.value(&point.x) - smooth, point))
        };
        let (whole, end) = rise(gradient, -step)?;
        let moves = Vec::from_iter(end.x.iter().zip(x).map(|(end, x)| end - x));
        let (linear, second_order) =
            (slice_dot(&moves, gradient), 2.0 * (whole - 2.0 * rise(&moves, 0.5)?.0));
        let curvature = 2.0 * second_order / slice_dot(&moves, &moves);
        let miss = whole - second_order - linear;
        // A huge penalty beside the point brings its rounding into f.
        let noise =
            precision.at_point(cost.abs().max(end.cost.abs()) + smooth.abs(), size * steepness);
        Ok(second_order.is_finite().then_some(Parabola {
            linear,
            miss,
            second_order,
            curvature,
            noise,
        }))
    };
    let near = RETREATS.into_iter().find_map(|share| along(local * share).transpose());
    let Some(near) = near.transpose()? else { return Ok(Probe::Outside) };
    if near.miss.abs() > near.linear.abs() * WRONG_SLOPE + near.second_order.abs() + near.noise {
        return Ok(Probe::Contradicts);
    }
    // x may still be tiny beside its answer, and then only a longer move shows the curvature.
    let clearest =
        if near.second_order <= near.noise && local < aimed { along(aimed)? } else { Some(near) };
    let clear = clearest.filter(|parabola| parabola.second_order > parabola.noise);
    Ok(Probe::Smooth(clear.map_or(0.0, |parabola| parabola.curvature)))
}

/// The terms of f's change over a move against the gradient, from its values at the end and in the middle.
struct Parabola {
    /// The change that the gradient predicts, and how far the first-order term is from that.
    linear: f64,
    miss: f64,
    second_order: f64,
    curvature: f64,
    noise: f64,
}
