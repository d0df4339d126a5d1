//! Hessians for the problems that have only a gradient. They come from differences that no run counts.

use crate::support::common::{Recorded, V};
use argmin::core::{Error, Hessian};

/// A column's step raises the cost by about this share of itself.
const RISE: f64 = 1e-9;

/// Central differences, each redone until its step suits the curvature.
pub fn hessian(problem: &Recorded, x: &[f64]) -> Vec<V> {
    let aim = RISE * (problem.f)(x).abs();
    let column = |at: usize| {
        let least = 1e-12 * x[at].abs();
        // A variable that has next to no effect must not leave its domain.
        let most = 1e-5 * if x[at] != 0.0 { x[at].abs() } else { 1.0 };
        let (mut step, mut column) = (most, V::new());
        for _ in 0..5 {
            let ends = [x[at] + step, x[at] - step];
            let [ahead, behind] =
                ends.map(|end| (problem.g)(&[&x[..at], &[end], &x[at + 1..]].concat()));
            column = ahead.iter().zip(behind).map(|(a, b)| (a - b) / (ends[0] - ends[1])).collect();
            let wanted = (aim / column[at].abs()).sqrt().max(1e-3 * step).min(most).max(least);
            if (0.1..10.0).contains(&(wanted / step)) {
                break;
            }
            step = wanted;
        }
        column
    };
    (0..x.len()).map(column).collect()
}

impl Hessian for Recorded {
    type Param = V;
    type Hessian = Vec<V>;

    /// It is recorded among the gradients.
    fn hessian(&self, x: &V) -> Result<Vec<V>, Error> {
        self.gradients.borrow_mut().push(x.clone());
        Ok(hessian(self, x))
    }
}
