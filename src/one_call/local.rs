//! What is measured once at the best point: the values, their noise, and steps that suit differences.

use super::fitted::Fitted;
use super::spread::Spread;
use crate::base::batch;
use crate::curvature::legs::{Function, Leg};
use crate::differences::{Column, Differences, Layout, Values, noise_in_squares, scalar};
use crate::linalg::{Matrix, Range};
use crate::prox::Separable;
use argmin::core::Error;
use nalgebra::DVector;

/// Rounding may put up to this share of a standard error's rise into the cost at the longest step.
const MOST_ROUNDING: f64 = 1e-4;
/// Noise is sampled at so many points, this share of the step of a difference apart.
const NOISE_POINTS: u32 = 7;
const NOISE_SPACING: f64 = 0.03;
/// Residuals stay nearly linear over this many variances, and so may be measured that far out.
const LINEAR_VARIANCES: f64 = 100.0;
/// A variance under this many times the noise is no scatter of the data.
const MERE_NOISE: f64 = 100.0;
/// A parameter rests if its slope would move it by under this share of a standard error.
const RESTING: f64 = 1e-4;

/// What is measured once at the best point.
pub(super) struct Local {
    pub x: DVector<f64>,
    cost: f64,
    pub values: Values,
    pub gradient: Option<Values>,
    /// The Jacobian of the residuals: the user's, or else one by differences.
    pub jacobian: Option<Matrix>,
    pub is_jacobian_given: bool,
    pub layout: Layout,
    pub spread: Spread,
    /// The curvature sᵀHs over about one standard error, and the noise in such a figure.
    pub unit: f64,
    pub noise: f64,
    /// The noise in each of the values.
    noise_in_values: f64,
    /// For each parameter, a step that suits differences.
    pub steps: Vec<f64>,
    /// For each, whether it has room to move and next to no slope, so that no bound holds it firmly.
    pub rests: Vec<bool>,
}

impl Fitted<'_> {
    /// The change in a `function` over each of some `steps` in the `free` parameters. It is NaN outside the domain.
    pub fn changes(
        &self,
        local: &Local,
        function: Function,
        free: &[usize],
        steps: &[DVector<f64>],
    ) -> Result<Vec<Values>, Error> {
        let points = steps.iter().map(|step| self.moved(free, step)).collect();
        batch::in_order(points, |_, point| match (function, &local.gradient) {
            (Function::Gradient, Some(base)) => {
                let gradient = self.beside(point, |x| self.closures.gradient(x))?.flatten();
                let change = gradient.map(|gradient| (gradient - base).select_rows(free));
                Ok(change.unwrap_or_else(|| scalar(f64::NAN)))
            }
            _ => Ok(self.values_beside(point, local.values.len())? - &local.values),
        })
    }

    /// The noise in the `values`, from fourth differences along a short line (Moré and Wild, 2011).
    fn roughness(&self, values: &Values, steps: &[f64]) -> Result<f64, Error> {
        let free = self.inside();
        let frame = self.frame(&free);
        let move_of = |at: usize, _| {
            let Range { lower, upper } = frame.ranges[at];
            let length =
                (NOISE_SPACING * steps[free[at]]).max(self.precision.epsilon * frame.x[at].abs());
            let length = length.min(upper.max(-lower) / f64::from(2 * NOISE_POINTS));
            if upper >= -lower { length } else { -length }
        };
        let step = frame.representable(DVector::from_fn(free.len(), move_of));
        let points =
            (1..=NOISE_POINTS).map(|multiple| self.moved(&free, &(&step * f64::from(multiple))));
        let mut table =
            batch::in_order(points.collect(), |_, x| self.values_beside(x, values.len()))?;
        table.insert(0, values.clone());
        for _ in 0..4 {
            table = table.windows(2).map(|pair| &pair[1] - &pair[0]).collect();
        }
        // A fourth difference has 1 + 16 + 36 + 16 + 1 times the variance of its values.
        let samples = (70 * table.len() * values.len()) as f64;
        let deviation = (table.iter().map(Values::norm_squared).sum::<f64>() / samples).sqrt();
        Ok(if deviation.is_finite() { deviation } else { 0.0 })
    }

    pub fn local(&self) -> Result<Local, Error> {
        let x = &self.best.x;
        let values = self.closures.values(x)?;
        let mut differences = Differences::new(self.precision);
        let (given, layout) = self.closures.jacobian(x, values.len())?;
        let function = &mut |x: &[f64]| self.closures.values(x);
        let columns = layout.columns(&mut differences, x, &values, &self.bounds, function)?;
        let spread = self.closures.spread(&values);

        let cost = self.best.cost;
        let epsilon = self.precision.epsilon;
        let over_steps = columns.iter().map(|column| column.change).fold(0.0, f64::max);
        let rounding = self.precision.rounding(values.amax());
        let steps = Vec::from_iter(columns.iter().map(|column| step_of(column, rounding)));
        let noise_in_values =
            differences.noise().max(rounding).max(self.roughness(&values, &steps)?);
        let (unit, noise) = match spread.scores() {
            // A likelihood that is near 0 by chance still rises by as much over the steps for its
            // slopes. A cost that is far smaller is in other units, and has no standard error of ½.
            None => {
                (cost.abs().max(over_steps / self.precision.two_thirds()).min(1.0), noise_in_values)
            }
            // Residuals that are all but 0 still have the rounding of the model's own size.
            Some(_) => {
                let noise = noise_in_values.max(over_steps * epsilon / epsilon.cbrt()).powi(2)
                    * values.len() as f64;
                (spread.rough_variance().max(noise), noise)
            }
        };
        let is_jacobian_given = given.is_some();
        let by_differences = || layout.matrix(values.len(), &columns, Vec::new());
        let jacobian = spread.scores().map(|_| given.unwrap_or_else(by_differences));
        let of_squares = jacobian
            .as_ref()
            .zip(spread.scores())
            .map(|(own, scores)| own.transposed_times(scores));
        let rests = |(at, column): (usize, &Column)| {
            let term = self.bounds.term(at);
            // For a cost alone, a difference's step is about that share, and shows the curvature if it rests.
            let is_level = match &of_squares {
                Some(slopes) => slopes[at].abs() <= RESTING * unit.sqrt() * column.slopes.norm(),
                None => (column.slopes[0] * column.step).abs() <= column.change / 2.0,
            };
            // A sparse fit can have thousands without any effect, and each valley takes refits.
            term.lower < term.upper && is_level && (layout.is_dense() || column.change > 0.0)
        };
        Ok(Local {
            rests: columns.iter().enumerate().map(rests).collect(),
            x: DVector::from_row_slice(x),
            cost,
            values,
            gradient: self.closures.gradient(x)?,
            jacobian,
            is_jacobian_given,
            layout,
            spread,
            unit: if unit.is_normal() { unit } else { 1.0 },
            noise,
            noise_in_values,
            steps,
        })
    }
}

/// The step of a difference. One that has changed nothing, as beside a value that is tiny by chance,
/// says nothing of the parameter's size.
fn step_of(column: &Column, rounding: f64) -> f64 {
    if column.change > rounding && column.step.is_normal() {
        column.step
    } else {
        column.step.max(f64::EPSILON)
    }
}

impl Local {
    /// What `Closures::values` gives.
    pub fn function(&self) -> Function {
        if self.spread.scores().is_some() { Function::Residuals } else { Function::Cost }
    }

    /// The curvature sᵀHs over the longest steps that are worth a measurement.
    pub fn top(&self) -> f64 {
        match self.function() {
            Function::Residuals => LINEAR_VARIANCES * self.unit,
            _ => 1.0,
        }
    }

    /// Whether the scatter of the data is itself no more than noise in the model.
    pub fn is_rounding(&self) -> bool {
        self.unit <= MERE_NOISE * self.noise
    }

    pub fn noise_in_cost(&self) -> f64 {
        match self.function() {
            Function::Residuals => noise_in_squares(self.cost, self.noise_in_values),
            _ => self.noise_in_values,
        }
    }

    /// What rounding puts into the cost after a move of this `length`, in which each parameter counts
    /// in the unit that gives it a curvature of 1.
    pub fn rounding_after(&self, length: f64, epsilon: f64) -> f64 {
        let rounded = epsilon * length;
        rounded * (self.cost.abs().sqrt() + rounded)
    }

    /// The longest move that rounding allows, with each parameter in the unit that gives it a
    /// curvature of 1.
    pub fn furthest(&self, epsilon: f64) -> f64 {
        MOST_ROUNDING * self.unit / (epsilon * self.cost.abs().max(self.unit).sqrt())
    }

    /// An axis for each `free` parameter, whose step for this `effect` is that of its differences.
    pub fn first_directions(&self, free: &[usize], effect: f64) -> Vec<DVector<f64>> {
        let axis = |(place, &index): (usize, &usize)| {
            DVector::from_fn(free.len(), |at, _| {
                f64::from(at == place) * self.steps[index] / effect.sqrt()
            })
        };
        free.iter().enumerate().map(axis).collect()
    }

    /// The slope along a `leg` of the cost, or of half of a sum of squares.
    pub fn slope_along(&self, leg: &Leg, function: Function, free: &[usize]) -> f64 {
        match (function, self.spread.scores(), &self.gradient) {
            (Function::Gradient, _, Some(gradient)) => gradient.select_rows(free).dot(&leg.step),
            (_, Some(scores), _) => scores.dot(&leg.first),
            _ => leg.first[0],
        }
    }
}
