//! The diagonal that a run starts from, chosen so that no variable leaps.
//!
//! Each variable gets a length: the move that would change the cost by about as much as all variables
//! can gain, but no more than its [reach](crate::curvature::reach). Neither depends on the variable's
//! unit, or on where its zero lies. The diagonal is in proportion to the squares of those lengths.

use crate::Vector;
use crate::base::check::{float, to_f64};
use crate::base::vector::quantile;
use crate::curvature::reach::{self, Shape};
use crate::curvature::{FEW_VARIABLES, Probe, Site};
use crate::evaluator::Objective;
use crate::search::noise;
use argmin::core::{ArgminFloat, Error};

/// The first trial moves no variable by more than this share of its reach.
const FIRST_MOVE: f64 = 0.3;
/// A few variables are taken to share a unit if their slopes are within the first of these factors,
/// and their values within the second. Measuring them would add a sixth to a short run.
const EVEN_SLOPES: f64 = 20.0;
const EVEN_VALUES: f64 = 10.0;
/// Many variables are mostly the values of one field or the weights of one model. They are taken to
/// share a unit unless their slopes spread by this factor; normal random slopes spread by 13.
const EVEN_AMONG_MANY: f64 = 1e3;

/// The largest tenth of the entries over the smallest, leaving out those that are 0.
fn spread<F: ArgminFloat>(entries: &[F]) -> f64 {
    let ratio = || Some(quantile(entries, 0.9)? / quantile(entries, 0.1)?);
    ratio().map_or(1.0, to_f64)
}

/// Whether the run can start along −∇F, and measure nothing.
pub(super) fn share_a_unit<F: ArgminFloat>(x: &impl Vector<F>, slopes: &[F]) -> bool {
    if slopes.len() > FEW_VARIABLES {
        return spread(slopes) <= EVEN_AMONG_MANY;
    }
    spread(slopes) <= EVEN_SLOPES && spread(&Vec::from_iter(x.entries().copied())) <= EVEN_VALUES
}

/// The inverse curvatures at the start. The `slopes` are 0 where a variable is held.
pub(super) fn inverse_diagonal<P: Vector<F>, F: ArgminFloat>(
    site: &Site<P, F>,
    objective: &mut Objective<P, F>,
    slopes: &[F],
) -> Result<Vec<F>, Error> {
    let aim = site.cost.abs() * noise::epsilon_two_thirds();
    let probe = &mut Probe { site, objective, aim };
    let (mut squares, step) = match slopes.len() {
        ..=FEW_VARIABLES => one_by_one(probe, slopes)?,
        _ => all_at_once(probe, slopes)?,
    };
    for square in &mut squares {
        *square = (*square * step).max(F::min_positive_value()).min(F::max_value());
    }
    Ok(squares)
}

/// The squared lengths, and the factor that makes them the first step's diagonal.
type Lengths<F> = (Vec<F>, F);

fn one_by_one<P: Vector<F>, F: ArgminFloat>(
    probe: &mut Probe<P, F>,
    slopes: &[F],
) -> Result<Lengths<F>, Error> {
    let site = probe.site;
    let mut variables = Vec::new();
    for (variable, slope) in site.variables().zip(slopes) {
        let unknown = Shape { curvature: 0.0, reach: to_f64(site.size(&variable)) };
        let shape = reach::along_axis(probe, &variable)?.unwrap_or(unknown);
        variables.push((to_f64(slope.abs()), shape));
    }
    let gain_of = |&(slope, Shape { curvature, reach }): &(f64, Shape)| {
        slope * (slope / curvature).min(reach)
    };
    let gain: f64 = variables.iter().map(gain_of).sum();

    let mut squares = Vec::new();
    // The step is −t·lengthᵢ²·slopeᵢ. It is 1 long in those lengths, or less.
    let (mut norm, mut largest_move) = (0f64, 0f64);
    for (slope, Shape { curvature, reach }) in variables {
        let length = reach.min((gain / curvature).sqrt());
        squares.push(float(length * length));
        norm = norm.hypot(slope * length);
        largest_move = largest_move.max(slope * length * (length / reach));
    }
    Ok((squares, float(norm.max(largest_move / FIRST_MOVE).recip())))
}

fn all_at_once<P: Vector<F>, F: ArgminFloat>(
    probe: &mut Probe<P, F>,
    slopes: &[F],
) -> Result<Lengths<F>, Error> {
    // The first guess is the move over which each slope would remove the cost.
    let cost = Some(probe.site.cost.abs()).filter(|cost| cost.is_normal()).unwrap_or(F::one());
    let guess = |slope: F| Some(cost / slope / slope).filter(|guess| guess.is_normal());
    let guesses = probe.site.variables().map(|variable| guess(variable.slope).unwrap_or(F::one()));
    let mut squares = Vec::from_iter(guesses);
    reach::of_all(probe, &mut squares)?;
    let moves = slopes.iter().zip(&squares).map(|(slope, square)| slope.abs() * square.sqrt());
    let step = float::<F>(FIRST_MOVE) / moves.fold(F::zero(), F::max);
    Ok((squares, step))
}
