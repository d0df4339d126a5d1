//! The variables that are free at a site, as vectors of their own.

use super::{Axis, side_by_side};
use crate::curvature::legs::Frame;
use crate::curvature::probe::FLAT_GAIN;
use crate::linalg::{BoxStep, Range, minimise_in_box, safe_norm};
use crate::site::{Direction, Site, Variable};
use nalgebra::{DMatrix, DVector};

pub(crate) struct Free<'a> {
    pub site: &'a Site<'a>,
    pub variables: Vec<Variable>,
    /// For each variable, the move that has a curvature of 1, once that is measured. It is ∞ for a flat one.
    pub units: Option<DVector<f64>>,
    /// The gain that is of no interest.
    negligible: f64,
}

impl<'a> Free<'a> {
    pub fn at(site: &'a Site<'a>, negligible: f64) -> Self {
        let variables = site.variables().filter(Variable::is_free).collect();
        Self { site, variables, units: None, negligible }
    }

    /// A step of each variable's size, with the solver's guess of its curvature.
    pub(super) fn axes(&self) -> Vec<Axis> {
        let axis = |(place, variable): (usize, &Variable)| {
            let size = self.site.size(variable.index);
            let inverse = self.site.guess.each.get(variable.index).unwrap_or(&f64::NAN);
            let mut rates = DVector::zeros(self.variables.len());
            rates[place] = size;
            Axis { rates, slope: variable.slope * size, curvature: size / inverse * size }
        };
        self.variables.iter().enumerate().map(axis).collect()
    }

    /// A vector on the free variables as one on all.
    pub fn spread(&self, entries: &DVector<f64>) -> Vec<f64> {
        let mut all = vec![0.0; self.site.x.len()];
        self.variables.iter().zip(entries).for_each(|(free, &rate)| all[free.index] = rate);
        all
    }

    /// A vector on all variables as one on those that are free.
    pub fn gather(&self, all: &[f64]) -> DVector<f64> {
        DVector::from_fn(self.variables.len(), |at, _| all[self.variables[at].index])
    }

    pub(super) fn direction(&self, &Axis { ref rates, slope, curvature }: &Axis) -> Direction {
        Direction {
            rates: self.spread(rates),
            slope,
            curvature,
            rounding: self.site.precision.assumed(self.terms(rates)),
        }
    }

    pub fn slopes(&self) -> DVector<f64> {
        DVector::from_fn(self.variables.len(), |at, _| self.variables[at].slope)
    }

    pub fn frame(&self) -> Frame {
        Frame { x: self.gather(self.site.x), ranges: self.ranges(), precision: self.site.precision }
    }

    fn ranges(&self) -> Vec<Range> {
        let range =
            |free: &Variable| Range { lower: free.lower - free.x, upper: free.upper - free.x };
        self.variables.iter().map(range).collect()
    }

    /// The step along `rates` that first moves a variable by its size.
    pub fn whole_step(&self, rates: &DVector<f64>) -> f64 {
        let steps = self.variables.iter().zip(rates);
        steps.map(|(free, rate)| self.site.size(free.index) / rate.abs()).fold(f64::MAX, f64::min)
    }

    /// The size of the terms that a step along `rates` adds to a sum of squares, however they cancel. It
    /// is 0 until the units are measured.
    fn terms(&self, rates: &DVector<f64>) -> f64 {
        let in_units = self
            .units
            .as_ref()
            .map_or(0.0, |units| safe_norm(rates.component_div(units).as_slice()));
        in_units * self.site.cost.abs().sqrt()
    }

    /// The step along `rates` at which the rounding of those would make this much `noise`, if any does.
    pub fn step_to_rounding(&self, rates: &DVector<f64>, noise: f64) -> Option<f64> {
        Some(noise / (self.site.precision.epsilon * self.terms(rates)))
            .filter(|step| step.is_normal())
    }

    /// Whether the Newton step along an `axis` would move a variable by its size, for a negligible gain.
    pub(super) fn leads_far_for_nothing(&self, Axis { rates, slope, curvature }: &Axis) -> bool {
        let step = slope.abs() / curvature;
        step > self.whole_step(rates) && step * slope.abs() <= self.negligible
    }

    /// Gives a flat direction enough curvature to keep the Newton step within the variables' sizes.
    /// The gain along it is then negligible only if its slope is.
    pub(super) fn bounded(&self, axis: &Axis) -> Axis {
        let whole = self.whole_step(&axis.rates);
        let least = (axis.slope.abs() / whole).max(self.negligible / whole / whole);
        let curvature = axis.curvature.abs().max(least).max(f64::MIN_POSITIVE.sqrt());
        Axis { curvature, ..axis.clone() }
    }

    /// A sum of the `flat` directions that descends, and that the `steep` ones keep within the variables'
    /// ranges. Each of them alone may lead straight into a limit.
    pub(super) fn descent_within_limits(&self, steep: &[Axis], flat: &[Axis]) -> Option<Direction> {
        let slopes =
            |axis: &&Axis| axis.slope.abs() > self.site.precision.assumed(self.terms(&axis.rates));
        let lengthened =
            |axis: &Axis| axis.scaled((FLAT_GAIN * self.negligible).sqrt() / axis.slope);
        let axes =
            Vec::from_iter(flat.iter().filter(slopes).map(lengthened).chain(steep.iter().cloned()));
        if axes.len() == steep.len()
            || !self.variables.iter().any(|own| own.lower.is_finite() || own.upper.is_finite())
        {
            return None;
        }
        let (root, slopes) = side_by_side(&axes);
        let (rates, gain) = self.newton(root, &slopes)?;
        (gain > self.negligible).then(|| Direction::at(self.site, rates))
    }

    /// The Newton step within the variables' ranges, and its gain, from conjugate directions of
    /// curvature 1, which are the columns of `root` and have these `slopes`.
    pub fn newton(&self, root: DMatrix<f64>, slopes: &DVector<f64>) -> Option<(Vec<f64>, f64)> {
        let ranges = self.ranges();
        let BoxStep { mut step, gain } = minimise_in_box(root, slopes, &ranges);
        for (step, range) in step.iter_mut().zip(&ranges) {
            if *step <= range.lower || *step >= range.upper {
                // A little beyond its limit, so that rounding cannot leave the variable short of it.
                *step += self.site.precision.rounding(*step).copysign(*step);
            }
        }
        (gain.is_finite() && step.iter().all(|entry| entry.is_finite()))
            .then(|| (self.spread(&step), gain))
    }
}
