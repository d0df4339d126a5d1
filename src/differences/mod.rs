//! Derivatives from a function's values, with steps that follow each variable's scale and the
//! function's noise.
//!
//! A cost and a vector of residuals are treated alike. `stencil` takes the differences along one axis,
//! and `step` chooses their length. `grouped` moves many variables at once for a sparse Jacobian, and
//! `layout` chooses between the two ways. Start reading at [`Differences::columns`].

#[cfg(feature = "sparse")]
mod grouped;
mod layout;
mod stencil;
mod step;

#[cfg(feature = "sparse")]
pub(crate) use grouped::Groups;
pub(crate) use layout::Layout;
pub(crate) use stencil::Values;

use crate::base::check::invalid;
use crate::base::noise::Precision;
use crate::prox::Separable;
use argmin::core::Error;
use stencil::{Axis, Base, Evaluate, Request, size};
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

impl Column {
    fn plain(slopes: Values, step: f64) -> Self {
        Self { slopes, step, change: 0.0 }
    }
}

/// What the last central difference has shown of one variable.
#[derive(Clone, Copy)]
struct Known {
    unit: f64,
    x: f64,
    step: f64,
    shape: Shape,
}

/// Takes differences at one point after another, and remembers the scales that it finds.
pub(crate) struct Differences {
    /// Whether forward differences will do, which take half the calls and give half the digits.
    pub may_be_rough: bool,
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
        Self { may_be_rough: false, noise, size_at_noise: 0.0, known: Vec::new(), steps: None }
    }

    /// For a run. The first differences are central, and show the curvature that forward ones go by.
    pub fn rough(precision: Precision) -> Self {
        Self { may_be_rough: true, ..Self::new(precision) }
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

    /// The derivatives by each variable of a `function` that has the values `base` at `x`. It is not
    /// called outside the `bounds`, and a variable that they fix gets slopes of 0.
    pub fn columns(
        &mut self,
        x: &[f64],
        base: &Values,
        bounds: &dyn Separable<f64>,
        function: &mut Function,
    ) -> Result<Vec<Column>, Error> {
        let base = Base { values: base, size: size(base), is_cost: base.len() == 1 };
        self.begin(x.len(), base.size);
        let mut point = x.to_vec();
        let column = |(index, &entry): (usize, &f64)| {
            let evaluate = &mut |Request { value, is_local }| {
                point[index] = value;
                let values = function(&point);
                point[index] = entry;
                match values.and_then(|values| same_count(values, base.values.len())) {
                    Err(error) if is_local => Err(error),
                    values => Ok(values.ok()),
                }
            };
            self.column(index, entry, base, bounds, evaluate)
        };
        x.iter().enumerate().map(column).collect()
    }

    /// Begins the differences at a point of so many `variables`, where the function has this `size`.
    fn begin(&mut self, variables: usize, size: f64) {
        self.known.resize(variables, None);
        if differ_by(NOISE_HOLDS_WITHIN, size, self.size_at_noise) {
            self.noise.forget();
            self.size_at_noise = size;
        }
    }

    /// The derivatives by the variable at `index`, whose value is `x`.
    fn column<'a>(
        &mut self,
        index: usize,
        x: f64,
        base: Base<'a>,
        bounds: &dyn Separable<f64>,
        evaluate: &'a mut Evaluate<'a>,
    ) -> Result<Column, Error> {
        // What was learnt of a variable while it was tiny by chance is of no use.
        self.known[index].take_if(|known| x.abs() * self.noise.precision.epsilon > known.unit);
        let unit = self.known[index].map_or_else(|| power_of_two(x), |known| known.unit);
        let term = bounds.term(index);
        let mut axis = Axis {
            unit,
            x: x / unit,
            lower: term.lower / unit,
            upper: term.upper / unit,
            base,
            local: self.usual_step(x) / unit,
            precision: self.noise.precision,
            evaluate,
        };
        let column = self.along(index, &mut axis)?;
        Ok(Column { slopes: column.slopes / unit, step: column.step * unit, ..column })
    }

    /// The central step for a function that changes on the scale of its variable.
    fn usual_step(&self, x: f64) -> f64 {
        let step = self.noise.precision.epsilon.cbrt() * x.abs();
        if step.is_normal() { step } else { self.noise.precision.epsilon.cbrt() }
    }

    fn along(&mut self, index: usize, axis: &mut Axis) -> Result<Column, Error> {
        let count = axis.base.values.len();
        let constant = |slope: f64| Values::from_element(count, slope);
        if axis.lower == axis.upper {
            return Ok(Column::plain(constant(0.0), 0.0));
        }
        let known = self.known[index];
        if let Some(known) = known.filter(|_| self.may_be_rough && self.noise.measured == 0.0)
            && let Some(column) = self.forward(known, axis)?
        {
            return Ok(column);
        }

        let first_step = known.map_or(axis.local, |known| known.step);
        let stencil = match &self.steps {
            Some(steps) => axis.stencil((steps[index] / axis.unit).min(0.5 * axis.room()))?,
            None => StencilSearch { axis, noise: &mut self.noise }.run(first_step)?,
        };
        let Some(stencil) = stencil else {
            return Ok(Column::plain(constant(f64::NAN), 0.0));
        };
        let step = stencil.step();
        let change = stencil.change();
        let shape = self.noise.shape(&stencil);
        self.known[index] = Some(Known { unit: axis.unit, x: axis.x, step, shape });
        Ok(Column { slopes: stencil.slope, step, change })
    }

    /// A forward difference, or `None` if what is known of the variable does not give a step for one.
    fn forward(&self, known: Known, axis: &mut Axis) -> Result<Option<Column>, Error> {
        if differ_by(CURVATURE_HOLDS_WITHIN, axis.x, known.x) && known.x != 0.0 {
            return Ok(None);
        }
        // A cost's slope vanishes as the run goes on, and only its curvature lasts.
        let is_cost = axis.base.is_cost && known.shape.curvature > 0.0;
        let shape = if is_cost { Shape { slope: 0.0, ..known.shape } } else { known.shape };
        let step = self.noise.balance(axis.base.size, axis.x, shape).forward_step();
        let step = step.min(known.step);
        let side = if axis.x + step <= axis.upper { 1.0 } else { -1.0 };
        let chord = axis.chord(side * step)?.filter(|chord| size(&chord.slope) > 0.0);
        Ok(chord.map(|chord| Column::plain(chord.slope, step)))
    }
}
