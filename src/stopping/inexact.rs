//! The close of an iteration whose prox is inexact. `fall` has the rule, and this confirms it.
//!
//! The cost also stops falling when the search has cut the step to nothing, as a wrong gradient or a
//! kink makes it do. Two costs along −∇f rule that out.

use super::fall::{Inexact, Reached};
use super::window::Window;
use super::{Advanced, Criterion, Ending, Method, Move, Stall, Step, Stopping};
use crate::base::check::{float, missing_param, same_length};
use crate::base::vector::{dot, norm, zip_with};
use crate::evaluator::{Evaluated, Objective, SolverState, move_to};
use crate::prox::{Penalty, feasible};
use crate::search::{Norms, Outcome, TrialPoint, noise};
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

/// What f does along −∇f.
enum Probe<F> {
    /// It falls as the gradient says, with this curvature, or with 0 if noise hides that.
    Smooth(F),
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
        Step { found, residual, gradient }: Step<P, F>,
        method: &mut Method<P, C, F>,
        next: &mut Advanced<P, F>,
    ) -> Result<Option<Ending>, Error> {
        let step = found.as_ref().map_or(F::zero(), |found| found.step);
        let mut is_tolerance_met = false;
        match found.map(|found| found.outcome) {
            Some(Outcome::Moved(TrialPoint { point, trial })) => {
                move_to(state, Evaluated { point, cost: trial.cost });
                next.moved = Move::Searched(gradient);
                let first = *self.triggers.first_residual.get_or_insert(residual);
                let error =
                    self.inexact.as_ref().map_or(F::zero(), |own| own.error_in_mapping(step));
                is_tolerance_met = self.goal.has_gradient()
                    && residual + error <= self.small_gradient * first.min(F::one());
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

        let x = state.param.as_ref().ok_or_else(missing_param)?;
        Ok(match probe(objective, Evaluated { point: x, cost: state.cost }, method.penalty)? {
            Probe::Contradicts => Some(Ending::WrongGradient),
            Probe::Outside => Some(Ending::Stalled(Stall::DomainEdge)),
            Probe::Smooth(curvature)
                if curvature > F::zero() && step * curvature < float(SHORT_STEP) =>
            {
                method.search.start_from(curvature.recip());
                method.search.steps.previous = None;
                inexact.begin_anew(mark).then_some(Ending::Stalled(Stall::NoProgress))
            }
            Probe::Smooth(_) => Some(ending),
        })
    }
}

/// Compares f with its gradient at `x`.
fn probe<P: Vector<F>, F: ArgminFloat>(
    objective: &mut Objective<P, F>,
    at: Evaluated<&P, F>,
    penalty: &dyn Penalty<P, F>,
) -> Result<Probe<F>, Error> {
    let gradient = &objective.gradient(at.point)?;
    same_length(at.point, gradient)?;
    let (size, steepness) = (norm(at.point), norm(gradient));
    let share = float::<F>(PROBED_FALL).max(noise::assumed(F::one()).sqrt() * float(OVER_NOISE));
    let aimed = share * at.cost.abs() / steepness / steepness;
    if !aimed.is_normal() {
        return Ok(if steepness.is_finite() { Probe::Smooth(F::zero()) } else { Probe::Outside });
    }
    let local = Some(size * float(LONGEST_MOVE) / steepness).filter(|step| step.is_normal());
    let local = local.map_or(aimed, |step| step.min(aimed));

    let smooth = at.cost - penalty.value(at.point);
    let norms = Norms { param: size, gradient: steepness, direction: steepness };
    let noise = noise::at_point(at.cost.abs() + smooth.abs(), norms);
    let mut along = |step| Parabola::along(objective, at.point, smooth, gradient, step, penalty);
    let near = RETREATS.into_iter().find_map(|share| along(local * float(share)).transpose());
    let Some(near) = near.transpose()? else { return Ok(Probe::Outside) };
    if near.miss.abs() > near.linear.abs() * float(WRONG_SLOPE) + near.second_order.abs() + noise {
        return Ok(Probe::Contradicts);
    }
    // x may still be tiny beside its answer, and then only a longer move shows the curvature.
    let clearest =
        if near.second_order <= noise && local < aimed { along(aimed)? } else { Some(near) };
    let clear = clearest.filter(|parabola| parabola.second_order > noise);
    Ok(Probe::Smooth(clear.map_or(F::zero(), |parabola| parabola.curvature)))
}

/// The terms of f's change over a move, from its values at the end and in the middle.
struct Parabola<F> {
    /// The change that the gradient predicts, and how far the first-order term is from that.
    linear: F,
    miss: F,
    second_order: F,
    curvature: F,
}

impl<F: ArgminFloat> Parabola<F> {
    /// Over a `step` against the `gradient` from `x`, where f is `smooth`. It is `None` outside the domain.
    fn along<P: Vector<F>>(
        objective: &mut Objective<P, F>,
        x: &P,
        smooth: F,
        gradient: &P,
        step: F,
        penalty: &dyn Penalty<P, F>,
    ) -> Result<Option<Self>, Error> {
        let end = feasible(zip_with(x, gradient, |x, slope| x - step * slope), penalty)?;
        let moves = zip_with(&end, x, |end, x| end - x);
        let middle = zip_with(x, &moves, |x, change| x + change * float(0.5));
        let mut rise = |point| {
            Ok::<_, Error>(objective.probe(point, x, penalty)? - penalty.value(point) - smooth)
        };
        let (whole, half) = (rise(&end)?, rise(&middle)?);
        let (linear, second_order) = (dot(&moves, gradient), (whole - half - half) * float(2.0));
        Ok(second_order.is_finite().then(|| Self {
            linear,
            miss: whole - second_order - linear,
            second_order,
            curvature: (second_order + second_order) / dot(&moves, &moves),
        }))
    }
}
