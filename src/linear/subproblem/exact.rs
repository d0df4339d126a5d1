//! The exact step on the entries that no bound or kink holds.

use super::{Quadratic, SolveOutcome};
use crate::linear::matrix::{Cholesky, Column, dot};
use std::sync::Arc;

impl Quadratic<'_> {
    /// Goes to the minimum over the free entries. One that reaches a bound or kink stays there.
    pub(super) fn solve_exactly(&mut self) -> SolveOutcome {
        let free = self.free();
        let Some(factor) = self.factor(&free) else { return SolveOutcome::Failed };

        // The step is L⁻ᵀy, so holding entry j keeps y orthogonal to L⁻¹eⱼ: one factor serves all.
        let mut y = Vec::from_iter(free.iter().map(|&at| -self.slope(at, self.smooth_slope(at))));
        factor.forward(&mut y);
        let mut point = self.point.clone();
        let mut held = Vec::<(usize, Vec<f64>)>::new();
        loop {
            let mut step = y.clone();
            factor.backward(&mut step);
            held.iter().for_each(|(place, _)| step[*place] = 0.0);
            if step.iter().any(|entry| !entry.is_finite()) {
                return SolveOutcome::Failed;
            }
            let Some((place, length)) = self.advance(&mut point, &free, &step, 1.0) else { break };
            y.iter_mut().for_each(|y| *y *= 1.0 - length);
            let mut normal = vec![0.0; free.len()];
            normal[place] = 1.0;
            factor.forward(&mut normal);
            held.iter().for_each(|(_, other)| remove(&mut normal, other));
            let norm = dot(&normal, &normal).sqrt();
            normal.iter_mut().for_each(|entry| *entry /= norm);
            remove(&mut y, &normal);
            held.push((place, normal));
        }
        free.iter().for_each(|&at| self.move_to(at, point[at]));

        match (factor.is_weak, held.is_empty()) {
            (false, _) => SolveOutcome::Inside,
            (true, false) => SolveOutcome::Short,
            (true, true) => {
                self.refine(&free, &factor);
                SolveOutcome::Refined
            }
        }
    }

    fn factor(&mut self, free: &[usize]) -> Option<Cholesky> {
        let mut places = free.to_vec();
        if !self.on_gram {
            self.gram = Arc::new(self.hessian.part(free).gram(&self.gram, 0.0).0);
            places = Vec::from_iter(0..free.len());
        }
        Cholesky::new(free.len(), |i, j| {
            if i == j {
                self.entries[free[i]].curvature
            } else {
                self.gram.entries[(places[i], places[j])]
            }
        })
    }

    /// Moves the `free` entries by `length` times `step`, or until one of them reaches a bound or
    /// kink. Returns the place of that one, and the length moved.
    pub(super) fn advance(
        &self,
        point: &mut [f64],
        free: &[usize],
        step: &[f64],
        length: f64,
    ) -> Option<(usize, f64)> {
        let piece =
            |place: usize| self.entries[free[place]].term.piece(self.point[free[place]], 0.0);
        let end = |place: usize| {
            let (lower, upper) = piece(place);
            if step[place] < 0.0 { lower } else { upper }
        };
        let moving = (0..free.len()).filter(|&place| step[place] != 0.0);
        let reaches = moving.map(|place| (place, (end(place) - point[free[place]]) / step[place]));
        let first =
            reaches.filter(|(_, reach)| *reach <= length).min_by(|(_, a), (_, b)| a.total_cmp(b));
        let length = first.map_or(length, |(_, reach)| reach);
        for (place, &at) in free.iter().enumerate() {
            let (lower, upper) = piece(place);
            point[at] = (point[at] + length * step[place]).max(lower).min(upper);
        }
        first.inspect(|&(place, _)| point[free[place]] = end(place))
    }
}

/// Takes the part along a `unit` vector out of `vector`.
fn remove(vector: &mut [f64], unit: &[f64]) {
    let unit = Column::from(unit);
    unit.add_to(vector, -unit.dot(vector), None);
}
