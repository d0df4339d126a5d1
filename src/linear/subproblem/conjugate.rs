//! Conjugate gradients on the free entries, with products from the columns themselves.

use super::{Hessian, Quadratic, SolveOutcome};
use crate::base::noise;
use crate::linear::matrix::{Cholesky, Column, dot};

/// Each nearly dependent column takes about two.
const MAX_REFINEMENTS: usize = 50;
/// The steps that are taken whatever bounds or kinks they pass.
const LEAST_STEPS: usize = 5;

/// A run of the method, which ignores bounds and kinks.
struct Conjugate<'a> {
    free: &'a [usize],
    hessian: Hessian<'a>,
    /// The model's slopes at the run's point.
    slopes: Vec<f64>,
    direction: Vec<f64>,
    /// The slopes' squared norm under the preconditioner, at the last step.
    size: f64,
}

struct Step {
    length: f64,
    /// Of the direction.
    image: Vec<f64>,
}

impl<'a> Conjugate<'a> {
    fn new(model: &'a Quadratic, free: &'a [usize], image: &[f64]) -> Self {
        let hessian = model.hessian.part(free);
        let slope =
            |(&at, change): (&usize, f64)| model.slope(at, model.entries[at].gradient + change);
        let slopes = free.iter().zip(hessian.products(image)).map(slope).collect();
        Self { free, hessian, slopes, direction: vec![0.0; free.len()], size: 1.0 }
    }

    /// Sets the direction from the preconditioned slopes, and goes to the minimum along it. `None`
    /// if the columns cancel along it, so that rounding would decide.
    fn step(&mut self, model: &Quadratic, solved: Vec<f64>) -> Option<Step> {
        let size = dot(&solved, &self.slopes);
        let beta = size / self.size;
        self.size = size;
        self.direction.iter_mut().zip(solved).for_each(|(old, new)| *old = beta * *old - new);

        let image = self.hessian.image(&self.direction);
        let moves = || self.free.iter().map(|&at| &model.entries[at]).zip(&self.direction);
        let curvature = self.hessian.square(&image)
            + moves().map(|(entry, d)| entry.term.l2 * d * d).sum::<f64>();
        let uncancelled: f64 = moves().map(|(entry, d)| entry.curvature * d * d).sum();
        let length = -dot(&self.slopes, &self.direction) / curvature;
        if !(length > 0.0 && curvature.sqrt() > noise::assumed(uncancelled.sqrt())) {
            return None;
        }
        let changes = self.hessian.products(&image).into_iter().zip(moves());
        for (slope, (change, (entry, d))) in self.slopes.iter_mut().zip(changes) {
            *slope += length * (change + entry.term.l2 * d);
        }
        Some(Step { length, image })
    }
}

impl Quadratic<'_> {
    /// Takes steps until a sweep would move by no more than `goal`, or an entry has passed a bound or
    /// kink, and puts such entries back. Returns the steps too.
    pub(super) fn descend_together(&mut self, goal: f64, most: usize) -> (usize, SolveOutcome) {
        let free = self.free();
        let mut point = self.point.clone();
        let mut image = self.image.clone();
        let mut steps = 0;
        let inside = |at: usize, to: f64| {
            let (lower, upper) = self.entries[at].term.piece(self.point[at], 0.0);
            to.max(lower).min(upper)
        };
        let mut run = Conjugate::new(self, &free, &self.image);
        let mut outcome = SolveOutcome::Short;
        while steps < most
            && (steps < LEAST_STEPS || free.iter().all(|&at| inside(at, point[at]) == point[at]))
        {
            let scaled = Vec::from_iter(
                free.iter().zip(&run.slopes).map(|(&at, slope)| slope / self.entries[at].curvature),
            );
            if dot(&scaled, &run.slopes) <= goal {
                outcome = SolveOutcome::Inside;
                break;
            }
            let Some(step) = run.step(self, scaled) else { break };
            free.iter().zip(&run.direction).for_each(|(&at, d)| point[at] += step.length * d);
            Column::from(&step.image[..]).add_to(&mut image, step.length, None);
            steps += 1;
        }
        for &at in &free {
            let to = inside(at, point[at]);
            if to != point[at] {
                self.hessian.add(at, to - point[at], &mut image);
                point[at] = to;
                outcome = SolveOutcome::Short;
            }
        }
        if self.value_at(&point, &image) <= self.value_at(&self.point, &self.image) {
            self.point = point;
            self.image = image;
            return (steps, outcome);
        }
        (steps, SolveOutcome::Failed)
    }

    /// Completes an exact step whose `factor` is weak, and leaves `image` behind.
    ///
    /// A Gram matrix squares the condition number, so beside a column of ones it cannot tell a
    /// timestamp from a constant. The columns can, up to a condition number of about 10¹¹.
    pub(super) fn refine(&mut self, free: &[usize], factor: &Cholesky) {
        let mut run = Conjugate::new(self, free, &self.accurate_image());
        let mut point = self.point.clone();
        let noise = run.hessian.slope_errors(self.residuals);
        for _ in 0..MAX_REFINEMENTS {
            // Beyond that, the steps would follow rounding errors along columns that are dependent.
            if run.slopes.iter().zip(&noise).all(|(slope, noise)| slope.abs() <= *noise) {
                break;
            }
            let mut solved = run.slopes.clone();
            factor.solve(&mut solved);
            let Some(step) = run.step(self, solved) else { break };
            if self.advance(&mut point, free, &run.direction, step.length).is_some() {
                break;
            }
        }
        self.point = point;
    }
}
