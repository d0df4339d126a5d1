//! The diagonal that a run starts from, chosen so that no variable leaps.
//!
//! Each variable gets a length: the move that would change the cost by about as much as all variables
//! can gain, but no more than its [reach](crate::curvature::reach). Neither depends on the variable's
//! unit, or on where its zero lies. The diagonal is in proportion to the squares of those lengths.

use crate::Vector;
use crate::base::check::to_f64;
use crate::base::vector::quantile;
use crate::curvature::reach::{self, Shape};
use crate::curvature::{FEW_VARIABLES, Probe};
use crate::site::{Oracle, Site};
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

/// The inverse curvatures at the start.
pub(super) fn inverse_diagonal(oracle: &mut dyn Oracle, site: &Site) -> Result<Vec<f64>, Error> {
    // These are 0 where a variable is held, though all are measured.
    let slopes = (0..site.x.len()).map(|at| site.term(at).slope(site.x[at], site.gradient[at]));
    let (slopes, precision) =
        (&Vec::from_iter(slopes.map(Option::unwrap_or_default)), site.precision);
    let aim = site.cost.abs() * precision.two_thirds();
    let site = &site.with_all_free();
    // Differences of a gradient that is itself a difference are mostly noise, and take more costs too.
    let by_costs = slopes.len() <= FEW_VARIABLES || oracle.is_by_differences();
    let probe = &mut Probe::new(oracle, site, aim, 0.0);
    let (mut squares, step) =
        if by_costs { one_by_one(probe, slopes) } else { all_at_once(probe, slopes) }?;
    for square in &mut squares {
        *square = (*square * step).max(precision.least).min(precision.most);
    }
    Ok(squares)
}

/// The squared lengths, and the factor that makes them the first step's diagonal.
type Lengths = (Vec<f64>, f64);

fn one_by_one(probe: &mut Probe, slopes: &[f64]) -> Result<Lengths, Error> {
    let site = probe.site;
    let mut variables = Vec::new();
    for (index, (shape, slope)) in reach::along_axes(probe)?.into_iter().zip(slopes).enumerate() {
        let unknown = Shape { curvature: 0.0, reach: site.size(index) };
        variables.push((slope.abs(), shape.unwrap_or(unknown)));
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
        squares.push(length * length);
        norm = norm.hypot(slope * length);
        largest_move = largest_move.max(slope * length * (length / reach));
    }
    Ok((squares, norm.max(largest_move / FIRST_MOVE).recip()))
}

fn all_at_once(probe: &mut Probe, slopes: &[f64]) -> Result<Lengths, Error> {
    // The first guess is the move over which each slope would remove the cost.
    let cost = Some(probe.site.cost.abs()).filter(|cost| cost.is_normal()).unwrap_or(1.0);
    let guess = |slope: f64| Some(cost / slope / slope).filter(|guess| guess.is_normal());
    let guesses = probe.site.variables().map(|variable| guess(variable.slope).unwrap_or(1.0));
    let mut squares = Vec::from_iter(guesses);
    reach::of_all(probe, &mut squares)?;
    let moves = slopes.iter().zip(&squares).map(|(slope, square)| slope.abs() * square.sqrt());
    let step = FIRST_MOVE / moves.fold(0.0, f64::max);
    Ok((squares, step))
}
