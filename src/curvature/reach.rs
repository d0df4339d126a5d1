//! How far each variable can move before the cost stops looking like a parabola.
//!
//! That distance, its *reach*, is where the third derivative T comes to rival the curvature H or the
//! slope g: max(|H/T|, √|g/T|). Unlike the variable's value it does not depend on where its zero
//! lies, and unlike a Newton step it stays short near an inflection.

use super::Probe;
use super::equilibration::{SAME_SCALE, equilibrate, random_direction, unify};
use crate::base::random::Random;
use crate::base::vector::{quantile, sum};
use crate::site::{Oracle, Site, Variable};
use argmin::core::Error;

/// The first step along an axis, as a share of the variable's value.
const FIRST_STEP: f64 = 1e-2;
/// The first step along an axis is at least this many times √ε of the move that would remove the cost,
/// or even the longer of the two steps that are compared would show nothing but rounding.
const VISIBLE_STEP: f64 = 40.0;
/// The ratio of the two steps whose curvatures are compared.
const RUNG: f64 = 30.0;
/// So many shorter steps correct a first one that is too long by 15 orders of magnitude.
const MAX_SHORTER: usize = 10;
/// A cost that is linear or a parabola never shows its reach, so only this many longer steps are tried.
const MAX_LONGER: usize = 2;
/// Where noise hides the third derivative, the reach is only a lower bound. A bound of this many times
/// the step is enough, and no longer step is tried.
const AMPLE: f64 = 1e3;
/// A difference of two costs is taken to err by this many times the rounding of one.
const ROUNDING_MARGIN: f64 = 10.0;

/// All variables at once move by this share of their lengths, which keeps even those local whose
/// lengths are thousands of times their reach.
const SHARE_OF_LENGTH: f64 = 1e-5;
/// All variables at once move along so many random directions, since the terms of one may cancel by
/// chance.
const DIRECTIONS: u64 = 3;
/// The few random `DIRECTIONS` give a squared reach only within this factor.
const SAME_REACH: f64 = 1e3;
/// A squared length is far from the squared reach if they differ by this factor.
const FAR_FROM_REACH: f64 = 30.0;

/// The cost along one axis.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    /// The size of the second derivative.
    pub curvature: f64,
    pub reach: f64,
}

/// The parabola that has the site's cost and slope, and the cost at one `step` along an axis.
#[derive(Clone, Copy)]
struct Parabola {
    step: f64,
    /// It is not finite if the step has left the domain.
    curvature: f64,
    /// What noise may have added to the curvature.
    error: f64,
}

impl Parabola {
    fn through(
        site: &Site,
        oracle: &mut dyn Oracle,
        &Variable { index, x, slope, lower, upper, .. }: &Variable,
        length: f64,
    ) -> Result<Self, Error> {
        let side = if upper - x >= x - lower { 1.0 } else { -1.0 };
        let mut axis = vec![0.0; site.x.len()];
        axis[index] = site.precision.round(x + side * length) - x;
        let trial = site.visit(oracle, &axis, 1.0)?;
        let excess = trial.cost - site.cost - site.linear_change(&trial.x, site.gradient);

        let rounding = site.precision.rounding(site.cost.abs() + (slope * x).abs());
        let noise = oracle.noise(site.cost).max(ROUNDING_MARGIN * rounding);
        let step = axis[index].abs();
        Ok(Self { step, curvature: 2.0 * excess / step / step, error: 2.0 * noise / step / step })
    }

    fn is_noise(&self) -> bool {
        self.curvature.abs() < self.error
    }
}

/// Measures one `variable` by costs alone, two as a rule. It is `None` if no step is short enough.
pub(crate) fn along_axis(
    Probe { site, oracle, .. }: &mut Probe,
    variable: &Variable,
) -> Result<Option<Shape>, Error> {
    let &Variable { x, slope, lower, upper, .. } = variable;
    let room = 0.5 * (upper - x).max(x - lower);
    let slope = slope.abs();
    let mut parabola = |length| Parabola::through(site, *oracle, variable, length);

    // A variable that is 0, or tiny by chance, goes by the move over which it would remove the cost.
    let to_remove = site.cost.abs() / slope;
    let first = match FIRST_STEP * x.abs() {
        0.0 if to_remove.is_normal() => FIRST_STEP * to_remove,
        0.0 => FIRST_STEP,
        step if to_remove.is_finite() => {
            step.max(to_remove * site.precision.epsilon.sqrt() * VISIBLE_STEP)
        }
        step => step,
    };
    let mut long = parabola(first.min(room))?;
    let mut short = parabola(long.step / RUNG)?;
    let (mut shorter, mut longer) = (0, 0);
    while short.step > 0.0 && shorter < MAX_SHORTER {
        let change = (long.curvature - short.curvature).abs();
        let third = 3.0 * change.max(short.error) / long.step;
        let curvature = short.curvature.abs().max(short.error);
        let reach =
            if change.is_finite() { (curvature / third).max((slope / third).sqrt()) } else { 0.0 };

        let is_hidden = short.is_noise() || (change < short.error && reach < AMPLE * long.step);
        if reach <= long.step && longer == 0 && !short.is_noise() {
            (long, short, shorter) = (short, parabola(short.step / RUNG)?, shorter + 1);
        } else if reach > long.step
            && is_hidden
            && shorter == 0
            && longer < MAX_LONGER
            && long.step * RUNG <= room
        {
            (long, short, longer) = (parabola(long.step * RUNG)?, long, longer + 1);
        } else {
            let shape = Shape { curvature, reach: reach.max(short.step) };
            return Ok(Some(shape).filter(|shape| shape.reach.is_finite()));
        }
    }
    Ok(None)
}

/// Turns guesses of the inverse curvatures into squared lengths: the move that would change the cost
/// as much as the variable that can gain most, or else the reach. It takes about 15 gradients, however
/// many variables there are.
pub(crate) fn of_all(probe: &mut Probe, squares: &mut [f64]) -> Result<(), Error> {
    equilibrate(probe, squares)?;
    let gains = probe
        .site
        .variables()
        .zip(&*squares)
        .map(|(variable, &inverse)| variable.slope * inverse * variable.slope);
    let gain = gains.fold(0.0, f64::max);
    squares.iter_mut().for_each(|square| *square *= gain);

    let mut reaches = squared_reaches(probe, squares)?;
    if is_rough(probe.site, squares, &reaches) {
        unify(&mut reaches, SAME_REACH);
        let known = squares.iter_mut().zip(reaches).filter(|(_, reach)| reach.is_normal());
        known.for_each(|(square, reach)| *square = square.min(reach));
    }
    unify(squares, SAME_SCALE);
    Ok(())
}

/// Whether the typical variable's length is far beyond its reach, while those that can gain most are
/// near theirs. The curvature of these will then collapse, and all steps grow with it. Otherwise the
/// curvatures alone are the better scales, as they are measured far more exactly.
fn is_rough(site: &Site, squares: &[f64], reaches: &[f64]) -> bool {
    let far = FAR_FROM_REACH;
    let ratios =
        Vec::from_iter(squares.iter().zip(reaches).map(|(&square, &reach)| square / reach));
    let signed_gains =
        site.variables().zip(squares).zip(&ratios).map(|((variable, &square), &ratio)| {
            let gain = variable.slope * square * variable.slope;
            if ratio * far > 1.0 { gain } else { -gain }
        });
    quantile(&ratios, 0.5).is_some_and(|typical| typical > far) && sum(signed_gains) > 0.0
}

/// |H/T|² for each variable, from how its slope departs from a line as all move at once by a share of
/// the roots of `squares`.
fn squared_reaches(probe: &mut Probe, squares: &[f64]) -> Result<Vec<f64>, Error> {
    let share = SHARE_OF_LENGTH.max(probe.site.precision.epsilon.cbrt());
    let mut linear = vec![0f64; squares.len()];
    let mut departure = linear.clone();
    for number in 0..DIRECTIONS {
        let rates = random_direction(probe.site, squares, Random::new(u64::MAX, number));
        let near = probe.difference(&rates, share)?;
        let Some((near, far)) = near.zip(probe.difference(&rates, share + share)?) else {
            continue;
        };
        for (at, (&near, &far)) in near.iter().zip(far.iter()).enumerate() {
            linear[at] = linear[at].hypot(near);
            departure[at] = departure[at].hypot(far - near);
        }
    }
    for ((entry, &departure), &square) in linear.iter_mut().zip(&departure).zip(squares) {
        *entry = square * (share * *entry / (departure + departure)).powi(2);
    }
    Ok(linear)
}
