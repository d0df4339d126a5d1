//! A model at its best point: all that the standard errors, the intervals and the bands work from.

use super::run::{End, Settings};
use super::spread::Spread;
use crate::Vector;
use crate::base::check::{float, to_f64};
use crate::curvature::legs::{Frame, Function, Leg};
use crate::differences::{Column, Differences, Layout, Values, same_count, scalar, widened};
use crate::evaluator::Evaluated;
use crate::linalg::{Matrix, Range};
use crate::prox::{BoxConstraint, Separable};
use crate::search::noise;
use crate::{Ending, Stall};
use argmin::core::{ArgminFloat, Error};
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

/// The user's closures. Their errors come as `ClosureError`s.
pub(super) trait Model<P, F> {
    /// A whole run.
    fn solve(&self, start: P, settings: Settings<P, F>) -> Result<End<P, F>, Error>;

    fn cost(&self, x: &P) -> Result<F, Error>;

    /// The cost alone, or the residuals before any loss.
    fn values(&self, x: &P) -> Result<Values, Error>;

    /// The user's gradient, if there is one.
    fn gradient(&self, _x: &P) -> Result<Option<Values>, Error> {
        Ok(None)
    }

    /// The user's Jacobian of so many residuals, if there is one, and the layout of one by differences.
    fn jacobian(&self, _x: &P, _rows: usize) -> Result<(Option<Matrix>, Layout), Error> {
        Ok((None, Layout::Dense))
    }

    /// How the errors follow from the curvature, given the `values` at the best point.
    fn spread(&self, values: &Values) -> Spread;
}

pub(super) struct Fitted<'a, P, F> {
    pub model: Box<dyn Model<P, F> + 'a>,
    /// A copy, since the result's own point is public and may be changed.
    pub best: Evaluated<P, F>,
    pub bounds: BoxConstraint<F>,
}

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
}

impl<P: Vector<F>, F: ArgminFloat> Fitted<'_, P, F> {
    /// The indices of the parameters that lie on no bound.
    pub fn inside(&self) -> Vec<usize> {
        let entries = self.best.point.entries().enumerate();
        entries.filter(|&(at, &x)| self.bounds.term(at).is_smooth_at(x)).map(|(at, _)| at).collect()
    }

    pub fn frame(&self, free: &[usize]) -> Frame {
        let x = widened(&self.best.point).select_rows(free);
        let range = |(&index, x): (&usize, &f64)| {
            let term = self.bounds.term(index);
            Range { lower: to_f64(term.lower) - x, upper: to_f64(term.upper) - x }
        };
        Frame::new::<F>(free.iter().zip(&x).map(range).collect(), x)
    }

    /// The best point after a `step` in the `free` parameters, within the bounds.
    pub fn moved(&self, free: &[usize], step: &DVector<f64>) -> P {
        let mut point = self.best.point.clone();
        let mut moves = free.iter().zip(step).peekable();
        for (index, entry) in point.entries_mut().enumerate() {
            if let Some((_, step)) = moves.next_if(|(free, _)| **free == index) {
                let term = self.bounds.term(index);
                *entry = float::<F>(to_f64(*entry) + step).max(term.lower).min(term.upper);
            }
        }
        point
    }

    /// What a `call` gives beside the best point, or `None` outside the domain. An error marks that
    /// too, unless it also comes at the best point, as when the user cancels.
    fn beside<T>(
        &self,
        point: &P,
        call: impl Fn(&P) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        if !point.entries().all(|entry| entry.is_finite()) {
            return Ok(None);
        }
        call(point).map(Some).or_else(|_| call(&self.best.point).map(|_| None))
    }

    /// The model's values at `point`, of which there are so many. They are NaN outside the domain.
    pub fn values_beside(&self, point: &P, count: usize) -> Result<Values, Error> {
        let values = self.beside(point, |x| self.model.values(x))?;
        same_count(values.unwrap_or_else(|| Values::repeat(count, f64::NAN)), count)
    }

    /// How far the cost at `point` is above the best. It is ∞ outside the domain.
    pub fn rise_at(&self, point: &P) -> Result<f64, Error> {
        let cost = self.beside(point, |x| self.model.cost(x))?.filter(|cost| cost.is_finite());
        Ok(cost.map_or(f64::INFINITY, |cost| to_f64(cost) - to_f64(self.best.cost)))
    }

    /// The change in a `function` over a `step` in the `free` parameters. It is NaN outside the domain.
    pub fn change(
        &self,
        local: &Local,
        function: Function,
        free: &[usize],
        step: &DVector<f64>,
    ) -> Result<Values, Error> {
        let point = self.moved(free, step);
        match (function, &local.gradient) {
            (Function::Gradient, Some(base)) => {
                let gradient = self.beside(&point, |x| self.model.gradient(x))?.flatten();
                let change = gradient.map(|gradient| (gradient - base).select_rows(free));
                Ok(change.unwrap_or_else(|| scalar(f64::NAN)))
            }
            _ => Ok(self.values_beside(&point, local.values.len())? - &local.values),
        }
    }

    /// The best point from `start` with some parameters `held`, or `None` if no run finds one. The
    /// start must have a finite cost.
    pub fn refit(&self, start: &P, held: &[usize]) -> Result<Option<Evaluated<P, F>>, Error> {
        self.refit_within(start, held, None)
    }

    /// As [`refit`](Self::refit), to a `tolerance` on the cost.
    pub fn refit_within(
        &self,
        start: &P,
        held: &[usize],
        tolerance: Option<F>,
    ) -> Result<Option<Evaluated<P, F>>, Error> {
        let limits = start.entries().enumerate().map(|(index, &x)| {
            let term = self.bounds.term(index);
            if held.contains(&index) { (x, x) } else { (term.lower, term.upper) }
        });
        let (lower, upper): (Vec<F>, Vec<F>) = limits.unzip();
        let settings =
            Settings { tolerance, ..Settings::within(BoxConstraint::new(lower, upper)?) };
        match self.model.solve(start.clone(), settings) {
            Ok(End { best, ending, .. }) => Ok(is_at_minimum(ending).then_some(best)),
            // The run has left the domain, or started outside it, unless the user has cancelled it.
            Err(_) => self.model.cost(&self.best.point).map(|_| None),
        }
    }

    /// The residuals less the parameters that lie on no bound, for least squares.
    pub fn degrees_of_freedom(&self) -> Result<Option<usize>, Error> {
        let spread = self.model.spread(&self.model.values(&self.best.point)?);
        Ok(spread.degrees_of_freedom(self.inside().len()))
    }

    /// The noise in the `values`, from fourth differences along a short line (Moré and Wild, 2011).
    fn roughness(&self, values: &Values, steps: &[f64]) -> Result<f64, Error> {
        let free = self.inside();
        let frame = self.frame(&free);
        let move_of = |at: usize, _| {
            let Range { lower, upper } = frame.ranges[at];
            let length = (NOISE_SPACING * steps[free[at]]).max(frame.epsilon * frame.x[at].abs());
            let length = length.min(upper.max(-lower) / f64::from(2 * NOISE_POINTS));
            if upper >= -lower { length } else { -length }
        };
        let step = frame.representable(DVector::from_fn(free.len(), move_of));
        let mut table = vec![values.clone()];
        for multiple in 1..=NOISE_POINTS {
            let point = self.moved(&free, &(&step * f64::from(multiple)));
            table.push(self.values_beside(&point, values.len())?);
        }
        for _ in 0..4 {
            table = table.windows(2).map(|pair| &pair[1] - &pair[0]).collect();
        }
        // A fourth difference has 1 + 16 + 36 + 16 + 1 times the variance of its values.
        let samples = (70 * table.len() * values.len()) as f64;
        let deviation = (table.iter().map(Values::norm_squared).sum::<f64>() / samples).sqrt();
        Ok(if deviation.is_finite() { deviation } else { 0.0 })
    }

    pub fn local(&self) -> Result<Local, Error> {
        let x = &self.best.point;
        let values = self.model.values(x)?;
        let mut differences = Differences::new::<F>();
        let (given, layout) = self.model.jacobian(x, values.len())?;
        let function = |x: &P| self.model.values(x);
        let columns = layout.columns(&mut differences, x, &values, &self.bounds, function)?;
        let spread = self.model.spread(&values);

        let cost = to_f64(self.best.cost);
        let epsilon = to_f64(F::epsilon());
        let over_steps = columns.iter().map(|column| column.change).fold(0.0, f64::max);
        let rounding = to_f64(noise::rounding(float::<F>(values.amax())));
        let steps = Vec::from_iter(columns.iter().map(|column| step_of(column, rounding)));
        let noise_in_values =
            differences.noise().max(rounding).max(self.roughness(&values, &steps)?);
        let (unit, noise) = match spread.scores() {
            // A likelihood that is near 0 by chance still rises by as much over the steps for its
            // slopes. A cost that is far smaller is in other units, and has no standard error of ½.
            None => (
                cost.abs().max(over_steps / to_f64(noise::epsilon_two_thirds::<F>())).min(1.0),
                noise_in_values,
            ),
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
        Ok(Local {
            x: widened(x),
            cost,
            values,
            gradient: self.model.gradient(x)?,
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

/// Whether a run has ended where the cost is as low as it gets nearby.
pub(super) fn is_at_minimum(ending: Ending) -> bool {
    matches!(ending, Ending::Converged(_) | Ending::Stalled(Stall::Noise | Stall::Asymptote))
}

impl Local {
    /// What `Model::values` gives.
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
            Function::Residuals => {
                self.noise_in_values * (2.0 * self.cost.sqrt() + self.noise_in_values)
            }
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
