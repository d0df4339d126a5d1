//! The choice of the step for one variable.
//!
//! Too short a step measures noise, and too long a step measures higher terms. Each stencil shows the
//! function's slope and curvature, and so the step that would balance the two. Where that leaves
//! doubt, a fourth point shows the error itself.

use super::differ_by;
use super::stencil::{Axis, FourthPoint, Stencil, Waiting};
use crate::base::noise::Precision;
use crate::base::step_search::StepSearch;

/// The most attempts at a step, enough to correct a first one of any magnitude.
const MAX_ATTEMPTS: usize = 12;
/// No step is over this share of its variable, or of 1 if that is more, unless the function is nearly linear.
const LONGEST_STEP: f64 = 0.1;
/// No step is under so many units in the last place of its variable.
const SHORTEST_STEP: f64 = 100.0;
/// A step may miss the best one by this power of the relative noise, which costs a sixth of the digits.
const TOLERANCE_POWER: f64 = -1.0 / 12.0;
/// A step is not worth redoing for less than this factor.
const LEAST_CHANGE: f64 = 2.0;
/// A difference is taken for noise up to this multiple of the noise.
const NOISE_SPREAD: f64 = 3.0;
/// A misfit up to this multiple of the least rounding is what long sums have.
const LONG_SUM_ROUNDING: f64 = 300.0;
/// A misfit up to this multiple of the noise that was measured before is the same noise.
const SAME_NOISE: f64 = 10.0;
/// A function is nearly linear over a step whose second difference is under this share of the first.
const NEARLY_LINEAR: f64 = 1e-4;
/// A misfit over this share of the function is no noise: the step has passed over a whole feature.
const GROSS_MISFIT: f64 = 1e-2;
/// Noise keeps at least this share of its misfit at a far shorter step, and higher terms do not.
const PERSISTENT_MISFIT: f64 = 1.0 / 30.0;
/// The first change in a function is sought until the steps around it are in this ratio.
const GRID_CLOSED: f64 = 1.1;

/// The sizes of a function's slope and curvature along an axis.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    pub slope: f64,
    pub curvature: f64,
}

/// What is known of the errors in a function's values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Noise {
    pub precision: Precision,
    /// Noise beyond rounding, or 0 if none was seen.
    pub measured: f64,
    /// Whether a fourth point has been tried, for any variable.
    pub is_checked: bool,
}

/// The step that balances noise against higher terms.
pub(super) struct Balance {
    /// The distance over which the function changes by about as much as it ever does.
    pub reach: f64,
    /// The noise as a share of the function's change over the `reach`.
    pub relative_noise: f64,
}

impl Balance {
    pub fn central_step(&self) -> f64 {
        self.relative_noise.cbrt() * self.reach
    }

    pub fn forward_step(&self) -> f64 {
        self.relative_noise.sqrt() * self.reach
    }

    /// The factor by which a central step may miss. Noise leaves less room: 20 in f64, and 4 in f32.
    fn tolerance(&self) -> f64 {
        self.relative_noise.powf(TOLERANCE_POWER).max(LEAST_CHANGE)
    }
}

impl Noise {
    pub fn forget(&mut self) {
        (self.measured, self.is_checked) = (0.0, false);
    }

    /// The least error of a `value`: its own rounding, and the effect of rounding x. The last term is
    /// that effect on a sum of squares, where the slopes of its terms cancel and their errors do not.
    fn rounding(&self, value: f64, x: f64, shape: Shape) -> f64 {
        self.precision.epsilon
            * (value + x.abs() * (shape.slope + (value * shape.curvature).sqrt()))
    }

    /// The balance for a function of this `value` and `shape` at `x`. Its reach is ∞ if it is flat.
    pub fn balance(&self, value: f64, x: f64, shape: Shape) -> Balance {
        let Shape { slope, curvature } = shape;
        // Higher terms may set in where the function has doubled, or only where x has. The geometric
        // mean of the two is never far from the best step, which goes by a cube root.
        let by_curvature = value.sqrt() * value.max(curvature * x * x).sqrt();
        let by_slope = (slope * x.abs()).min(slope / curvature * slope);
        let noise = self.rounding(value, x, shape).max(self.measured);
        let variation = by_curvature.max(by_slope).max(noise).max(f64::MIN_POSITIVE);
        Balance {
            reach: (variation / curvature).sqrt().min(variation / slope),
            relative_noise: (noise / variation).max(self.precision.epsilon),
        }
    }

    /// The shape that a stencil shows above the noise.
    pub fn shape(&self, stencil: &Stencil) -> Shape {
        let clear = |difference: f64| (difference - NOISE_SPREAD * self.measured).max(0.0);
        Shape {
            slope: clear(stencil.first_difference()) / stencil.step(),
            curvature: clear(stencil.second_difference()) / stencil.step() / stencil.step(),
        }
    }

    /// Whether a stencil with this `misfit` is about as exact as the usual step makes one of a
    /// function that changes on the scale of its variable.
    fn is_negligible(&self, misfit: f64, stencil: &Stencil) -> bool {
        let usual = self.precision.epsilon.cbrt();
        misfit <= usual * stencil.second_difference().max(usual * stencil.first_difference())
    }
}

enum Judgement {
    Good,
    /// The step is too short, and this one is likely better. It is NaN where nothing tells.
    Lengthen(f64),
    Shorten(f64),
}

/// The search for a good step along one axis.
pub(super) struct StencilSearch<'a, 'b> {
    pub axis: &'a mut Axis<'b>,
    pub noise: &'a mut Noise,
}

impl StencilSearch<'_, '_> {
    /// The best stencil that a search from `step` finds, or `None` if the function has no values near x.
    pub fn run(&mut self, mut step: f64) -> Result<Option<Stencil>, Waiting> {
        let x = self.axis.x.abs();
        let longest = self.longest_local().min(0.5 * self.axis.room());
        let shortest = (SHORTEST_STEP * self.noise.precision.epsilon * x).min(longest);
        let mut search = StepSearch::new(shortest, longest, LEAST_CHANGE);
        step = search.allowed(step);

        let mut was_lengthened = false;
        let mut short_stencil = None;
        let mut long_stencil = None;
        for _ in 0..MAX_ATTEMPTS {
            let mut stencil = self.axis.stencil(step)?;
            let judgement = match &mut stencil {
                Some(stencil) => self.judge(stencil, was_lengthened)?,
                None => Judgement::Shorten(f64::NAN),
            };
            let next = match judgement {
                Judgement::Good => return Ok(stencil),
                Judgement::Lengthen(longer) => {
                    if stencil.as_ref().is_some_and(|own| self.may_be_linear(own)) {
                        search.longest = 0.5 * self.axis.room();
                    }
                    (was_lengthened, short_stencil) = (true, stencil);
                    search.longer(step, longer)
                }
                Judgement::Shorten(shorter) => {
                    long_stencil = stencil.or(long_stencil);
                    search.shorter(step, shorter)
                }
            };
            match next {
                Some(next) if differ_by(LEAST_CHANGE, next, step) => step = next,
                _ => break,
            }
        }
        // Noise errs less than a step that has passed over a feature.
        Ok(short_stencil.or(long_stencil))
    }

    fn longest_local(&self) -> f64 {
        LONGEST_STEP * self.axis.x.abs().max(self.axis.unit.recip())
    }

    /// Whether the function has changed, and has shown no curvature beyond its rounding.
    fn may_be_linear(&self, stencil: &Stencil) -> bool {
        let rounding = self.noise.precision.rounding(self.axis.base.size);
        stencil.change() > 0.0
            && stencil.second_difference()
                <= rounding.max(NEARLY_LINEAR * stencil.first_difference())
    }

    fn balance(&self, stencil: &Stencil) -> Balance {
        // A function that is 0 at x by chance still has a size over the stencil.
        let value = self.axis.base.size.max(stencil.change());
        self.noise.balance(value, self.axis.x, self.noise.shape(stencil))
    }

    /// A longer step, if noise takes too large a share of this one's differences.
    fn lengthened(&self, stencil: &Stencil) -> Option<Judgement> {
        let balance = self.balance(stencil);
        let ideal = balance.central_step();
        (ideal > stencil.step() * balance.tolerance()).then_some(Judgement::Lengthen(ideal))
    }

    fn judge(&mut self, stencil: &mut Stencil, was_lengthened: bool) -> Result<Judgement, Waiting> {
        if was_lengthened && stencil.second_difference() > self.axis.base.size {
            // A shorter step showed next to nothing, so this one has left a plateau for a wall.
            return Ok(Judgement::Shorten(f64::NAN));
        } else if let Some(longer) = self.lengthened(stencil) {
            return Ok(longer);
        }
        let balance = self.balance(stencil);
        let is_long = stencil.step() > balance.central_step() * balance.tolerance();
        let is_curved = stencil.second_difference() > NEARLY_LINEAR * stencil.first_difference();
        // A feature can be far narrower than the balance assumes, as a line in a spectrum is.
        let is_long = is_long || stencil.second_difference() > NEARLY_LINEAR * self.axis.base.size;
        if self.noise.is_checked && !was_lengthened && !(is_long && is_curved) {
            return Ok(Judgement::Good);
        }
        self.judge_by_misfit(stencil, was_lengthened)
    }

    fn judge_by_misfit(
        &mut self,
        stencil: &mut Stencil,
        was_lengthened: bool,
    ) -> Result<Judgement, Waiting> {
        let step = stencil.step();
        let value = self.axis.base.size;
        let FourthPoint { misfit, slope } = self.axis.fourth_point(stencil)?;
        let rounding = self.noise.rounding(value, self.axis.x, self.noise.shape(stencil));
        let explained = (LONG_SUM_ROUNDING * rounding).max(SAME_NOISE * self.noise.measured);
        if misfit <= explained || self.noise.is_negligible(misfit, stencil) {
            if misfit > explained {
                // The misfit is the third derivative, whose error the cubic is free of.
                stencil.slope = slope;
            }
            self.noise.is_checked = true;
            return Ok(Judgement::Good);
        } else if misfit > GROSS_MISFIT * value.max(stencil.change()) && !was_lengthened {
            return Ok(Judgement::Shorten(f64::NAN));
        }

        // At a far shorter step higher terms vanish. Noise stays, or swallows the whole change.
        let Some(short) = self.axis.stencil(step * self.noise.precision.epsilon.cbrt())? else {
            return Ok(Judgement::Good);
        };
        let short_misfit = self.axis.fourth_point(&short)?.misfit;
        if short.change() > 0.0 && short_misfit < PERSISTENT_MISFIT * misfit {
            let noise = rounding.max(short_misfit).max(self.noise.measured);
            return Ok(Judgement::Shorten(step * (noise / misfit).cbrt()));
        }
        if short.change() == 0.0
            && self.changes_by_less(short.step(), step, PERSISTENT_MISFIT * misfit)?
        {
            // The bottom is flat, and this step has reached its walls. A local one has shown its true slope.
            return Ok(if step > self.longest_local() {
                Judgement::Shorten(f64::NAN)
            } else {
                Judgement::Good
            });
        }
        self.noise.measured = misfit.max(short_misfit);
        self.noise.is_checked = true;
        Ok(self.lengthened(stencil).unwrap_or(Judgement::Good))
    }

    /// Whether the function can change by less than `amount`, between a step that changes nothing and a
    /// `long` one. One that is rounded to a grid cannot.
    fn changes_by_less(&mut self, level: f64, long: f64, amount: f64) -> Result<bool, Waiting> {
        let mut search = StepSearch::new(level, long, GRID_CLOSED);
        let mut next = search.longer(level, long).and(search.shorter(long, f64::NAN));
        while let Some(step) = next {
            let change = self.axis.stencil(step)?.map_or(f64::INFINITY, |stencil| stencil.change());
            if 0.0 < change && change < amount {
                return Ok(true);
            }
            next = if change == 0.0 {
                search.longer(step, f64::NAN)
            } else {
                search.shorter(step, f64::NAN)
            };
        }
        Ok(false)
    }
}
