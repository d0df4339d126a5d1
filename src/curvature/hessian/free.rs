//! The variables that are free at a site, as vectors in f64.

use super::Axis;
use crate::Vector;
use crate::base::check::{float, to_f64};
use crate::curvature::legs::Frame;
use crate::curvature::{Direction, Site, Variable};
use crate::linalg::{BoxStep, Range, minimise_in_box};
use crate::search::noise;
use argmin::core::ArgminFloat;
use nalgebra::{DMatrix, DVector};

pub(super) struct Free<'a, P, F> {
    pub site: &'a Site<'a, P, F>,
    pub variables: Vec<Variable<F>>,
    /// For each variable, the move that has a curvature of 1, once that is measured.
    pub units: Option<DVector<f64>>,
    /// The gain that is of no interest.
    negligible: f64,
}

impl<'a, P: Vector<F>, F: ArgminFloat> Free<'a, P, F> {
    pub fn at(site: &'a Site<'a, P, F>, negligible: F) -> Self {
        let variables = site.variables().filter(Variable::is_free).collect();
        Self { site, variables, units: None, negligible: to_f64(negligible) }
    }

    /// A step of each variable's size, with the solver's guess of its curvature.
    pub fn axes(&self) -> Vec<Axis> {
        let axis = |(place, variable): (usize, &Variable<F>)| {
            let size = to_f64(self.site.size(variable));
            let inverse = self.site.guess.each.get(variable.index).map_or(f64::NAN, |&d| to_f64(d));
            let mut rates = DVector::zeros(self.variables.len());
            rates[place] = size;
            Axis { rates, slope: to_f64(variable.slope) * size, curvature: size / inverse * size }
        };
        self.variables.iter().enumerate().map(axis).collect()
    }

    /// A vector on the free variables as one on all.
    pub fn spread(&self, entries: &DVector<f64>) -> Vec<F> {
        let mut all = vec![F::zero(); self.site.x.entries().count()];
        self.variables.iter().zip(entries).for_each(|(free, &rate)| all[free.index] = float(rate));
        all
    }

    /// A vector on all variables as one on those that are free.
    pub fn gather(&self, all: &P) -> DVector<f64> {
        let mut free = self.variables.iter().peekable();
        let entries = all.entries().enumerate();
        let entries = entries.filter(|(at, _)| free.next_if(|free| free.index == *at).is_some());
        DVector::from_vec(entries.map(|(_, &entry)| to_f64(entry)).collect())
    }

    pub fn direction(&self, axis: &Axis) -> Direction<F> {
        Direction {
            rates: self.spread(&axis.rates),
            slope: float(axis.slope),
            curvature: float(axis.curvature),
        }
    }

    pub fn frame(&self) -> Frame {
        let x = self.variables.iter().map(|free| to_f64(free.x));
        Frame::new::<F>(self.ranges(), DVector::from_vec(x.collect()))
    }

    fn ranges(&self) -> Vec<Range> {
        let range = |free: &Variable<F>| Range {
            lower: to_f64(free.lower - free.x),
            upper: to_f64(free.upper - free.x),
        };
        self.variables.iter().map(range).collect()
    }

    /// The step along `rates` that first moves a variable by its size.
    pub fn whole_step(&self, rates: &DVector<f64>) -> f64 {
        let steps = self.variables.iter().zip(rates);
        steps.map(|(free, rate)| to_f64(self.site.size(free)) / rate.abs()).fold(f64::MAX, f64::min)
    }

    /// The step along `rates` at which the rounding of terms that cancel each other would put this
    /// much `noise` into a sum of squares. It is `None` until the units are measured.
    pub fn step_to_rounding(&self, rates: &DVector<f64>, noise: f64) -> Option<f64> {
        let terms = rates.component_div(self.units.as_ref()?).norm();
        let epsilon = to_f64(F::epsilon());
        Some(noise / (epsilon * terms * to_f64(self.site.cost).abs().sqrt()))
            .filter(|step| step.is_normal())
    }

    /// Gives a flat direction enough curvature to keep the Newton step within the variables' sizes.
    /// The gain along it is then negligible only if its slope is.
    pub fn bounded(&self, axis: &Axis) -> Axis {
        let whole = self.whole_step(&axis.rates);
        let least = (axis.slope.abs() / whole).max(self.negligible / whole / whole);
        let curvature = axis.curvature.abs().max(least).max(f64::MIN_POSITIVE.sqrt());
        Axis { curvature, ..axis.clone() }
    }

    /// The Newton step within the variables' ranges, and its gain, from conjugate directions of
    /// curvature 1, which are the columns of `root` and have these `slopes`.
    pub fn newton(&self, root: DMatrix<f64>, slopes: &DVector<f64>) -> Option<(Vec<F>, F)> {
        let ranges = self.ranges();
        let BoxStep { mut step, gain } = minimise_in_box(root, slopes, &ranges);
        for (step, range) in step.iter_mut().zip(&ranges) {
            if *step <= range.lower || *step >= range.upper {
                // A little beyond its limit, so that rounding cannot leave the variable short of it.
                *step *= 1.0 + to_f64(noise::rounding(F::one()));
            }
        }
        (gain.is_finite() && step.iter().all(|entry| entry.is_finite()))
            .then(|| (self.spread(&step), float(gain)))
    }
}
