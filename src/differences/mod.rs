//! Derivatives from a function's values, with steps that follow each variable's scale and the
//! function's noise.
//!
//! A cost and a vector of residuals are treated alike. `stencil` takes the differences along one axis,
//! `step` chooses their length, and `rounds` gathers the calls of all axes into batches. `grouped` finds the variables
//! of a sparse Jacobian that one call can move, and `layout` puts the matrix together. Start reading at
//! [`Differences::columns`].

#[cfg(feature = "sparse")]
mod grouped;
mod layout;
mod rounds;
mod stencil;
mod step;
#[cfg(feature = "serde1")]
pub(crate) mod stored;

#[cfg(feature = "sparse")]
pub(crate) use grouped::Groups;
pub(crate) use layout::Layout;
pub(crate) use stencil::Values;

use crate::base::check::invalid;
use crate::base::noise::Precision;
use crate::prox::Separable;
use argmin::core::Error;
use rounds::Moving;
use stencil::{Answer, Axis, Base, Requests, Waiting, size};
use step::{Noise, Shape, StencilSearch};

/// The noise is measured again once the function has changed by this factor.
const NOISE_HOLDS_WITHIN: f64 = 10.0;
/// A curvature serves for forward steps until its variable has changed by this factor.
const CURVATURE_HOLDS_WITHIN: f64 = 30.0;

/// A cost or residuals, as a function of the variables.
pub(crate) type Function<'a> = dyn FnMut(&[f64]) -> Result<Values, Error> + 'a;

/// The derivatives by one variable. They are NaN if the function has no values beside the point.
pub(crate) struct Column {
    pub slopes: Values,
    pub step: f64,
    /// How much the function changes over a central step.
    pub change: f64,
}

/// What the last central difference has shown of one variable.
#[derive(Clone, Copy, Debug)]
struct Known {
    unit: f64,
    x: f64,
    step: f64,
    shape: Shape,
}

/// One variable's column, with what is known of the variable and of the noise after it.
struct Found {
    column: Column,
    known: Option<Known>,
    noise: Noise,
}

/// Takes differences at one point after another, and remembers the scales that it finds.
#[derive(Clone, Debug)]
pub(crate) struct Differences {
    /// Whether forward differences will do, which take half the calls and give half the digits. The first are
    /// central even so, and show the curvature that forward ones go by.
    pub may_be_rough: bool,
    /// Whether the function's values are residuals, whose squares make the cost.
    pub are_of_residuals: bool,
    noise: Noise,
    /// The function's size where the noise was measured.
    size_at_noise: f64,
    known: Vec<Option<Known>>,
    /// A central step for each variable, if they are not to be searched for.
    steps: Option<Values>,
}

pub(crate) fn scalar(cost: f64) -> Values {
    Values::from_element(1, cost)
}

/// The residuals at a further point, which must be as many as the `expected` at the first.
pub(crate) fn same_count(residuals: Values, expected: usize) -> Result<Values, Error> {
    match residuals.len() {
        count if count == expected => Ok(residuals),
        count => {
            Err(invalid(format!("there were {expected} residuals, and now there are {count}")))
        }
    }
}

/// The noise in a sum of squares, if each residual has this much.
pub(crate) fn noise_in_squares(sum: f64, noise: f64) -> f64 {
    noise * (2.0 * sum.sqrt() + noise)
}

/// A power of two near `x`, or 1 if there is none. Dividing by it rounds nothing.
fn power_of_two(x: f64) -> f64 {
    if x.is_normal() { 2f64.powi(x.abs().log2() as i32) } else { 1.0 }
}

fn differ_by(factor: f64, a: f64, b: f64) -> bool {
    a.abs().max(b.abs()) > factor * a.abs().min(b.abs())
}

impl Differences {
    pub fn new(precision: Precision) -> Self {
        let noise = Noise { precision, measured: 0.0, is_checked: false };
        Self {
            may_be_rough: false,
            are_of_residuals: false,
            noise,
            size_at_noise: 0.0,
            known: Vec::new(),
            steps: None,
        }
    }

    pub fn rough_if(self, may_be_rough: bool) -> Self {
        Self { may_be_rough, ..self }
    }

    /// Central differences over just these `steps`, or over what the bounds leave of them.
    pub fn over(precision: Precision, steps: Values) -> Self {
        Self { steps: Some(steps), ..Self::new(precision) }
    }

    /// Takes central differences from now on, and measures the noise anew.
    pub fn refine(&mut self) {
        self.may_be_rough = false;
        self.noise.forget();
    }

    /// The noise beyond rounding that the function has shown, or 0.
    pub fn noise(&self) -> f64 {
        self.noise.measured
    }

    /// The inverse of a cost's curvature in each variable, if the last central differences have shown all.
    pub fn inverse_curvatures(&self) -> Option<Vec<f64>> {
        let inverse = |known: &Option<Known>| {
            known.map(|own| own.unit / own.shape.curvature * own.unit).filter(|own| own.is_normal())
        };
        self.known.iter().map(inverse).collect::<Option<_>>().filter(|_| !self.are_of_residuals)
    }

    /// What the noise puts into a `cost`.
    pub fn noise_in(&self, cost: f64) -> f64 {
        if self.are_of_residuals { noise_in_squares(cost, self.noise()) } else { self.noise() }
    }

    /// The derivatives by each variable of a `function` that has the values `base` at `x`. It is not
    /// called outside the `bounds`, and a variable that they fix gets slopes of 0.
    pub fn columns(
        &mut self,
        x: &[f64],
        base: &Values,
        bounds: &dyn Separable<f64>,
        function: &mut Function,
    ) -> Result<Vec<Column>, Error> {
        let alone = |index: usize| Moving { index, group: index, rows: None };
        self.in_rounds(x, base, bounds, &Vec::from_iter((0..x.len()).map(alone)), function)
    }

    /// Begins the differences at a point of so many `variables`, where the function has this `size`.
    fn begin(&mut self, variables: usize, size: f64) {
        self.known.resize(variables, None);
        if differ_by(NOISE_HOLDS_WITHIN, size, self.size_at_noise) {
            self.noise.forget();
            self.size_at_noise = size;
        }
    }

    /// What is known of the variable at `index`, whose value is `x`. What was learnt while it was tiny by chance is of no use.
    fn known(&self, index: usize, x: f64) -> Option<Known> {
        self.known[index].filter(|known| x.abs() * self.noise.precision.epsilon <= known.unit)
    }

    fn axis<'a>(
        &self,
        index: usize,
        x: f64,
        base: Base<'a>,
        bounds: &dyn Separable<f64>,
        answers: &'a [Answer],
        requests: &'a mut Requests,
    ) -> Axis<'a> {
        let unit = self.known(index, x).map_or_else(|| power_of_two(x), |known| known.unit);
        let term = bounds.term(index);
        Axis {
            unit,
            x: x / unit,
            lower: term.lower / unit,
            upper: term.upper / unit,
            base,
            local: self.usual_step(x) / unit,
            precision: self.noise.precision,
            answers,
            requests,
        }
    }

    /// The central step for a function that changes on the scale of its variable.
    fn usual_step(&self, x: f64) -> f64 {
        let step = self.noise.precision.epsilon.cbrt() * x.abs();
        if step.is_normal() { step } else { self.noise.precision.epsilon.cbrt() }
    }

    /// The derivatives by the variable at `index`, given the `noise` that the variables before it have shown.
    fn along(&self, index: usize, axis: &mut Axis, mut noise: Noise) -> Result<Found, Waiting> {
        let (unit, known) = (axis.unit, self.known(index, axis.x * axis.unit));
        let found = |slopes: Values, step: f64, change: f64, known, noise| {
            let column = Column { slopes: slopes / unit, step: step * unit, change };
            Ok(Found { column, known, noise })
        };
        let count = axis.base.values.len();
        if count == 0 {
            return found(Values::zeros(0), axis.local, 0.0, known, noise);
        } else if axis.lower == axis.upper {
            return found(Values::zeros(count), 0.0, 0.0, known, noise);
        }
        if let Some(own) = known.filter(|_| self.may_be_rough && noise.measured == 0.0)
            && let Some((slopes, step)) = forward(own, axis, noise)?
        {
            return found(slopes, step, 0.0, known, noise);
        }

        let first_step = known.map_or(axis.local, |known| known.step);
        let stencil = match &self.steps {
            Some(steps) => axis.stencil((steps[index] / unit).min(0.5 * axis.room()))?,
            None => StencilSearch { axis, noise: &mut noise }.run(first_step)?,
        };
        let Some(stencil) = stencil else {
            return found(Values::repeat(count, f64::NAN), 0.0, 0.0, known, noise);
        };
        let (step, change) = (stencil.step(), stencil.change());
        let known = Known { unit, x: axis.x, step, shape: noise.shape(&stencil) };
        found(stencil.slope, step, change, Some(known), noise)
    }
}

/// A forward difference and its step, or `None` if what is known of the variable does not give a step for one.
fn forward(known: Known, axis: &mut Axis, noise: Noise) -> Result<Option<(Values, f64)>, Waiting> {
    if differ_by(CURVATURE_HOLDS_WITHIN, axis.x, known.x) && known.x != 0.0 {
        return Ok(None);
    }
    // A cost's slope vanishes as the run goes on, and only its curvature lasts.
    let is_cost = axis.base.is_cost && known.shape.curvature > 0.0;
    let shape = if is_cost { Shape { slope: 0.0, ..known.shape } } else { known.shape };
    let step = noise.balance(axis.base.size, axis.x, shape).forward_step().min(known.step);
    let side = if axis.x + step <= axis.upper { 1.0 } else { -1.0 };
    let chord = axis.chord(side * step)?.filter(|chord| size(&chord.slope) > 0.0);
    Ok(chord.map(|chord| (chord.slope, step)))
}
