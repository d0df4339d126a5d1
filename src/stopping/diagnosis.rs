//! Names the reason why a cost does not fall as predicted. It never says that a run has converged.

use super::scan::{Finding, NEARBY, Scan, is_harmless, scan};
use super::tolerances::Tolerances;
use super::verdict::SMALL_NOISE;
use super::{Ending, Stall};
use crate::base::check::{float, same_length};
use crate::curvature::{Direction, Model, Site};
use crate::evaluator::{Evaluated, Objective};
use crate::search::{Path, TrialPoint, noise};
use crate::{Trial, Vector};
use argmin::core::{ArgminFloat, Error};

/// A gradient is inexact, and not wrong, if its error hides a gain ≤ 1e-4 × the cost's scale.
const SLIGHT_ERROR: f64 = 1e-4;
/// A kink is looked for at this share of the step that showed another slope. There curvature accounts
/// for under a quarter of the difference in slope.
const KINK_STEP: f64 = 0.125;
/// A kink is there if the gradient at `KINK_STEP` explains this share of the difference between the
/// cost's slope and the predicted one.
const KINK_SHARE: f64 = 1.0 / 3.0;
/// The share by which a fall in cost may miss the prediction of a parabola through three costs.
const AGREEMENT: f64 = 0.1;

/// The ways in which a run can end by itself without having converged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Failure {
    Stalled(Stall),
    WrongGradient,
    Unbounded,
}

impl From<Failure> for Ending {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Stalled(stall) => Self::Stalled(stall),
            Failure::WrongGradient => Self::WrongGradient,
            Failure::Unbounded => Self::Unbounded,
        }
    }
}

pub(super) enum Diagnosis<P, F> {
    /// The cost does fall, at another length of the step.
    Lower(Evaluated<P, F>),
    /// Noise in the cost or in its gradient hides this gain.
    Noise {
        hidden: F,
    },
    /// The cost is smooth, but curves more than the model says.
    Unclear,
    Failed(Failure),
}

/// Scans a Newton step along which a search has failed.
pub(super) fn diagnose<P: Vector<F>, F: ArgminFloat>(
    site: &Site<P, F>,
    objective: &mut Objective<P, F>,
    tolerances: &Tolerances<F>,
    &Model { ref newton_step, gain, .. }: &Model<F>,
) -> Result<Diagnosis<P, F>, Error> {
    let negligible = tolerances.negligible_gain();
    let mut line = site.line(objective, newton_step);
    let norms = line.norms();
    let rounding = noise::at_point(site.cost, norms);
    if gain <= rounding && rounding.is_finite() {
        return Ok(Diagnosis::Noise { hidden: gain });
    }
    let shortest = F::epsilon() / norms.direction;
    let local = F::epsilon().sqrt() / norms.direction;
    let first_step = rounding.max(negligible) / gain;
    let plan = Scan {
        first_step: first_step.max(shortest).min(local),
        longest_step: F::max_value(),
        cost: site.cost,
        progress: tolerances.progress,
        negligible,
    };
    let finding = scan(&mut line, plan)?;
    drop(line);
    Ok(match finding {
        Finding::Lower(TrialPoint { point, trial }) => {
            Diagnosis::Lower(Evaluated { point, cost: trial.cost })
        }
        Finding::Level { noise } if gain <= noise => Diagnosis::Noise { hidden: gain },
        Finding::Level { .. } => Diagnosis::Unclear,
        Finding::OtherSlope(trial) => {
            explain_slope(site, objective, tolerances, newton_step, &trial)?
        }
        Finding::Edge => Diagnosis::Failed(Failure::Stalled(Stall::DomainEdge)),
        Finding::Overflow => Diagnosis::Failed(Failure::Unbounded),
    })
}

/// Why the cost has another slope than the gradient, as far out as `trial`.
fn explain_slope<P: Vector<F>, F: ArgminFloat>(
    site: &Site<P, F>,
    objective: &mut Objective<P, F>,
    tolerances: &Tolerances<F>,
    direction: &[F],
    trial: &Trial<F>,
) -> Result<Diagnosis<P, F>, Error> {
    let Tolerances { cost, progress, .. } = *tolerances;

    // Beyond a kink the gradient has that other slope too.
    let point = site.point(direction, trial.step * float(KINK_STEP))?;
    let beyond = objective.gradient(&point)?;
    same_length(site.x, &beyond)?;
    let change = site.linear_change(&point, &beyond) - site.linear_change(&point, site.gradient);
    let hidden = trial.excess();
    if change >= hidden * float(KINK_STEP * KINK_SHARE) {
        return Ok(Diagnosis::Failed(Failure::Stalled(Stall::Kink)));
    }

    // Users' forward differences mostly take a step of √ε, whatever the variables' sizes.
    let unit =
        site.variables().fold(F::one(), |most, variable| most.max(site.size(&variable))).recip();
    let is_nearby = trial.distance() <= noise::near::<F>() * float(NEARBY);
    let is_slight = hidden <= tolerances.scale() * float(SLIGHT_ERROR)
        || (is_nearby && hidden <= cost * float(SMALL_NOISE))
        || is_harmless(trial, F::one(), unit, progress);
    Ok(if is_slight {
        Diagnosis::Noise { hidden }
    } else {
        Diagnosis::Failed(Failure::WrongGradient)
    })
}

/// Whether the gradient says that a variable has no effect, though a short move lowers the cost.
/// An entry that was left out looks like that, and no search along the gradient would notice.
pub(super) fn is_left_out<P: Vector<F>, F: ArgminFloat>(
    site: &Site<P, F>,
    objective: &mut Objective<P, F>,
    tolerances: &Tolerances<F>,
    direction: &Direction<F>,
) -> Result<bool, Error> {
    let Direction { rates, slope, curvature } = direction;
    if !direction.is_axis() || *slope != F::zero() || *curvature != F::zero() {
        return Ok(false);
    }
    // The parabola through both sides, as a function of the share of `step`.
    let step = noise::near::<F>() * site.extent(rates).whole;
    let ahead = site.visit(objective, rates, step)?.cost - site.cost;
    let behind = site.visit(objective, rates, -step)?.cost - site.cost;
    let slope = (ahead - behind) * float(0.5);
    let half_curvature = (ahead + behind) * float(0.5);
    let share = -slope / (half_curvature.abs() + slope.abs()) * float(0.5);
    let predicted = -share * (slope + half_curvature * share);
    if !(predicted > tolerances.clear_gain() && predicted.is_finite()) {
        return Ok(false);
    }

    // Noise would not fall as predicted, and beyond a kink the gradient would have a slope.
    let lower = site.visit(objective, rates, share * step)?;
    if (site.cost - lower.cost - predicted).abs() > predicted * float(AGREEMENT) {
        return Ok(false);
    }
    let gradient = objective.gradient(&lower.point)?;
    Ok(gradient.entries().zip(rates).all(|(&slope, &rate)| slope * rate == F::zero()))
}
