//! How far each variable can move before the cost stops looking like a parabola.
//!
//! That distance, its *reach*, is where the third derivative T comes to rival the curvature H or the
//! slope g: max(|H/T|, √|g/T|). Unlike the variable's value it does not depend on where its zero
//! lies, and unlike a Newton step it stays short near an inflection.

use super::Probe;
use super::equilibration::{SAME_SCALE, equilibrate, random_direction, unify};
use crate::base::batch::MOST_POINTS;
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
    /// One for each variable and length. Each step goes to the side that has more room.
    fn through(
        site: &Site,
        oracle: &mut dyn Oracle,
        wanted: &[(Variable, f64)],
    ) -> Result<Vec<Self>, Error> {
        let step_of = |&(Variable { x, lower, upper, .. }, length): &(Variable, f64)| {
            site.precision.round(x + if upper - x >= x - lower { length } else { -length }) - x
        };
        // A step that rounding loses needs no call.
        let axes = wanted.iter().filter(|own| step_of(own) != 0.0).map(|own| {
            let mut axis = vec![0.0; site.x.len()];
            axis[own.0.index] = step_of(own);
            axis
        });
        let mut trials = site.visit_each(oracle, axes)?.into_iter();
        let parabola = |own @ &(Variable { x, slope, .. }, _): &(Variable, f64)| {
            let step = step_of(own).abs();
            let excess = (step != 0.0).then(|| trials.next()).flatten().map_or(0.0, |trial| {
                trial.cost - site.cost - site.linear_change(&trial.x, site.gradient)
            });
            let rounding = site.precision.rounding(site.cost.abs() + (slope * x).abs());
            let noise = oracle.noise(site.cost).max(ROUNDING_MARGIN * rounding);
            Self { step, curvature: 2.0 * excess / step / step, error: 2.0 * noise / step / step }
        };
        Ok(wanted.iter().map(parabola).collect())
    }

    fn is_noise(&self) -> bool {
        self.curvature.abs() < self.error
    }
}

/// The search along one axis, which compares the parabolas over a long step and a short one.
struct Search {
    variable: Variable,
    long: Parabola,
    short: Parabola,
    /// How often it has gone on to a shorter pair, and to a longer one.
    shorter: usize,
    longer: usize,
}

enum Next {
    Step(f64),
    /// It is `None` if no step is short enough.
    End(Option<Shape>),
}

fn room(&Variable { x, lower, upper, .. }: &Variable) -> f64 {
    0.5 * (upper - x).max(x - lower)
}

fn first_step(site: &Site, variable @ &Variable { x, slope, .. }: &Variable) -> f64 {
    // A variable that is 0, or tiny by chance, goes by the move over which it would remove the cost.
    let to_remove = (site.cost / slope).abs();
    let first = match FIRST_STEP * x.abs() {
        0.0 if to_remove.is_normal() => FIRST_STEP * to_remove,
        0.0 => FIRST_STEP,
        step if to_remove.is_finite() => {
            step.max(to_remove * site.precision.epsilon.sqrt() * VISIBLE_STEP)
        }
        step => step,
    };
    first.min(room(variable))
}

impl Search {
    fn next(&self) -> Next {
        let &Self { ref variable, long, short, shorter, longer } = self;
        if !(short.step > 0.0 && shorter < MAX_SHORTER) {
            return Next::End(None);
        }
        let change = (long.curvature - short.curvature).abs();
        let third = 3.0 * change.max(short.error) / long.step;
        let curvature = short.curvature.abs().max(short.error);
        let by_slope = (variable.slope.abs() / third).sqrt();
        let reach = if change.is_finite() { (curvature / third).max(by_slope) } else { 0.0 };

        let is_hidden = short.is_noise() || (change < short.error && reach < AMPLE * long.step);
        let may_grow = shorter == 0 && longer < MAX_LONGER && long.step * RUNG <= room(variable);
        if reach <= long.step && longer == 0 && !short.is_noise() {
            Next::Step(short.step / RUNG)
        } else if reach > long.step && is_hidden && may_grow {
            Next::Step(long.step * RUNG)
        } else {
            let shape = Shape { curvature, reach: reach.max(short.step) };
            Next::End(Some(shape).filter(|shape| shape.reach.is_finite()))
        }
    }

    fn enter(&mut self, new: Parabola) {
        if new.step < self.long.step {
            (self.long, self.short, self.shorter) = (self.short, new, self.shorter + 1);
        } else {
            (self.long, self.short, self.longer) = (new, self.long, self.longer + 1);
        }
    }
}

/// Measures each variable by costs alone, two as a rule. It is `None` where no step is short enough.
pub(crate) fn along_axes(
    Probe { site, oracle, .. }: &mut Probe,
) -> Result<Vec<Option<Shape>>, Error> {
    let mut shapes = vec![None; site.x.len()];
    for variables in Vec::from_iter(site.variables()).chunks(MOST_POINTS) {
        let first = Vec::from_iter(variables.iter().map(|own| (*own, first_step(site, own))));
        let long = Parabola::through(site, *oracle, &first)?;
        let second = variables.iter().zip(&long).map(|(own, long)| (*own, long.step / RUNG));
        let short = Parabola::through(site, *oracle, &Vec::from_iter(second))?;
        let search =
            |(&variable, (long, short))| Search { variable, long, short, shorter: 0, longer: 0 };
        let mut open =
            Vec::from_iter(variables.iter().zip(long.into_iter().zip(short)).map(search));
        while !open.is_empty() {
            let mut wanted = Vec::new();
            open.retain(|search| {
                let next = search.next();
                match next {
                    Next::Step(length) => wanted.push((search.variable, length)),
                    Next::End(shape) => shapes[search.variable.index] = shape,
                }
                matches!(next, Next::Step(_))
            });
            let found = Parabola::through(site, *oracle, &wanted)?;
            open.iter_mut().zip(found).for_each(|(search, new)| search.enter(new));
        }
    }
    Ok(shapes)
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
