//! The diagonal that a run starts from, chosen so that no step depends on the variables' units.

use crate::Vector;
use crate::base::check::{float, to_f64};
use crate::base::vector::quantile;
use crate::search::noise;
use crate::stopping::FEW_VARIABLES;
use argmin::core::ArgminFloat;

/// A variable's size is its value, moved this far (in logarithms) towards the distance over which it
/// would change the cost as much as all variables do. Either alone misleads: a value may be small by
/// chance, and so may a slope.
const WEIGHT_OF_SLOPE: f64 = 0.25;
/// A variable with less than this share of the effect on the cost counts as having this much.
const LEAST_EFFECT: f64 = 1e-4;
/// Where that distance is all there is to go by, the size is this share of it, to err on the safe side.
const CAUTION: f64 = 0.3;
/// The first trial changes no variable by more than this share of itself, and so keeps its sign.
const LONGEST_FIRST_MOVE: f64 = 0.9;
/// Many variables are taken to share a unit, unless the largest tenth of their slopes exceeds the
/// smallest tenth by this factor. Normal random slopes differ by 13.
const UNEVEN_SLOPES: f64 = 1e3;

/// Whether the variables may have units of their own. Many variables are mostly the values of one
/// field or the weights of one model, and their starting values then say nothing of their scales.
pub(super) fn may_differ_in_units<F: ArgminFloat>(slopes: &[F]) -> bool {
    let spread = || Some(quantile(slopes, 0.9)? / quantile(slopes, 0.1)?);
    slopes.len() <= FEW_VARIABLES || spread().is_some_and(|spread| spread > float(UNEVEN_SLOPES))
}

/// The inverse curvatures at the start `x`, where some slope is not 0.
pub(super) fn inverse_diagonal<P: Vector<F>, F: ArgminFloat>(
    x: &P,
    cost: F,
    slopes: &[F],
) -> Vec<F> {
    let cost = to_f64(cost);
    let variables =
        || x.entries().zip(slopes).map(|(&x, &slope)| (to_f64(x).abs(), to_f64(slope).abs()));
    let all_effects = variables().map(|(value, slope)| value * slope).fold(0.0, f64::hypot);
    let all_effects =
        [all_effects, cost.abs()].into_iter().find(|size| size.is_normal()).unwrap_or(1.0);
    let steepest = variables().map(|(_, slope)| slope).fold(0.0, f64::max);
    // With many variables the sizes only start an equilibration, which the slopes alone suit best.
    let goes_by_value = |value: f64| value > 0.0 && slopes.len() <= FEW_VARIABLES;
    let size = |value: f64, slope: f64| {
        let distance = all_effects / slope;
        let is_rounding = slope <= steepest * to_f64(noise::assumed(F::one()));
        if !goes_by_value(value) && distance.is_normal() && !is_rounding {
            CAUTION * distance
        } else if value > 0.0 {
            value * (value / distance).max(LEAST_EFFECT).powf(-WEIGHT_OF_SLOPE)
        } else {
            1.0
        }
    };

    // The step is −t·sizeᵢ²·slopeᵢ, and it lowers the cost at the rate t·descent.
    let mut descent = 0.0;
    let mut largest_move = 0.0f64;
    for (value, slope) in variables() {
        let size = size(value, slope);
        let reference = if goes_by_value(value) { value } else { size };
        descent += (size * slope).powi(2);
        largest_move = largest_move.max(size * slope * (size / reference));
    }
    // Most costs are sums of squares or the like, so t aims at a parabola that ends at 0.
    let to_zero = if cost > 0.0 { 2.0 * cost / descent } else { f64::INFINITY };
    let t = to_zero.min(LONGEST_FIRST_MOVE / largest_move);
    let inverse = |(value, slope)| float::<F>(t * size(value, slope).powi(2));
    variables()
        .map(|variable| inverse(variable).max(F::min_positive_value()).min(F::max_value()))
        .collect()
}
