//! The method of Condat and Vũ for ½‖Ax − y‖² + λ·TV(x), written so that its loops vectorise.

use crate::pictures::Deblurring;
use std::time::Instant;

/// The cost is looked at every so many iterations, with the clock stopped.
const CHECK_PERIOD: usize = 20;

/// The seconds that it takes to come down to a `target` cost, with this `dual_step`, or ∞ if that is over
/// the `limit`. ‖A‖ is 1, and ‖∇‖² is under 8.
pub fn seconds(problem: &Deblurring, dual_step: f64, target: f64, limit: f64) -> f64 {
    let Deblurring { side, lambda, blur, spoilt } = problem;
    let (n, step) = (*side, 0.99 / (0.5 + 8.0 * dual_step));
    let mut x = spoilt.clone();
    // The dual point, with an entry of 0 before its parts across, and a row of 0 above those down.
    let (mut across, mut down) = (vec![0.0; n * n + 1], vec![0.0; n * n + n]);
    let mut spent = 0.0;
    while spent <= limit {
        let clock = Instant::now();
        for _ in 0..CHECK_PERIOD {
            let mut residuals = blur.apply(&x);
            residuals.iter_mut().zip(spoilt).for_each(|(r, y)| *r -= y);
            // The gradient, and then the new point, reflected.
            let mut ahead = blur.apply(&residuals);
            let divergence = across[1..].iter().zip(&across).zip(down[n..].iter().zip(&down));
            for ((x, ahead), ((a, left), (d, above))) in
                x.iter_mut().zip(&mut ahead).zip(divergence)
            {
                let change = step * (a - left + d - above - *ahead);
                (*x, *ahead) = (*x + change, *x + 2.0 * change);
            }
            let project = |a: &mut f64, d: &mut f64, slopes: (f64, f64)| {
                let (to_a, to_d) = (*a + dual_step * slopes.0, *d + dual_step * slopes.1);
                let shrink = lambda / (to_a * to_a + to_d * to_d).sqrt().max(*lambda);
                (*a, *d) = (to_a * shrink, to_d * shrink);
            };
            for (row, (across, down)) in
                across[1..].chunks_mut(n).zip(down[n..].chunks_mut(n)).enumerate()
            {
                let (own, below) =
                    (&ahead[row * n..][..n], &ahead[(row + 1).min(n - 1) * n..][..n]);
                let pixels = own.iter().zip(&own[1..]).zip(below);
                for ((a, d), ((own, right), below)) in across.iter_mut().zip(&mut *down).zip(pixels)
                {
                    project(a, d, (right - own, below - own));
                }
                project(&mut across[n - 1], &mut down[n - 1], (0.0, below[n - 1] - own[n - 1]));
            }
        }
        spent += clock.elapsed().as_secs_f64();
        if problem.cost(&x) <= target {
            return spent;
        }
    }
    f64::INFINITY
}
