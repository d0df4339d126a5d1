use super::{Penalty, indicator, rounding, sum_in_f64};
use crate::Vector;
use crate::base::check::{float, invalid, positive, to_f64};
use argmin::core::{ArgminFloat, Error};

/// The constraint x ≥ 0 and Σxᵢ = t. A sum within rounding of t counts as inside.
///
/// # References
///
/// J. Duchi, S. Shalev-Shwartz, Y. Singer and T. Chandra, "Efficient projections onto the ℓ1-ball
/// for learning in high dimensions", ICML 2008.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct Simplex<F> {
    total: F,
}

impl<F: ArgminFloat> Simplex<F> {
    /// `total` is t, in (0, ∞); 1 gives the probability simplex.
    pub fn new(total: F) -> Result<Self, Error> {
        Ok(Self { total: positive("total", total)? })
    }
}

impl<P: Vector<F>, F: ArgminFloat> Penalty<P, F> for Simplex<F> {
    fn value(&self, x: &P) -> F {
        let miss = (sum_in_f64(x.entries().copied()) - self.total).abs();
        indicator(miss <= rounding(x, self.total) && x.entries().all(|&x| x >= F::zero()))
    }

    fn prox(&self, x: &mut P, _step: F) -> Result<(), Error> {
        if x.entries().next().is_none() {
            return Err(invalid("a simplex needs at least one entry, but x has none"));
        }
        project(x, self.total);
        Ok(())
    }
}

/// The constraint ‖x‖₁ ≤ r. A point within rounding of the ball counts as inside.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct L1Ball<F> {
    radius: F,
}

impl<F: ArgminFloat> L1Ball<F> {
    /// `radius` is in (0, ∞).
    pub fn new(radius: F) -> Result<Self, Error> {
        Ok(Self { radius: positive("radius", radius)? })
    }
}

impl<P: Vector<F>, F: ArgminFloat> Penalty<P, F> for L1Ball<F> {
    fn value(&self, x: &P) -> F {
        indicator(
            sum_in_f64(x.entries().map(|x| x.abs())) <= self.radius + rounding(x, self.radius),
        )
    }

    fn prox(&self, x: &mut P, _step: F) -> Result<(), Error> {
        if sum_in_f64(x.entries().map(|x| x.abs())) > self.radius {
            let mut sizes = x.clone();
            sizes.entries_mut().for_each(|size| *size = size.abs());
            project(&mut sizes, self.radius);
            x.entries_mut().zip(sizes.entries()).for_each(|(x, size)| *x = size.copysign(*x));
        }
        Ok(())
    }
}

/// Projects onto the simplex. An entry that is NaN or +∞ gives NaN, which a search rejects.
fn project<P: Vector<F>, F: ArgminFloat>(x: &mut P, total: F) {
    if x.entries().any(|x| x.is_nan()) {
        x.entries_mut().for_each(|x| *x = F::nan());
        return;
    }
    let largest = x.entries().map(|&x| to_f64(x)).fold(f64::NEG_INFINITY, f64::max);
    let near_largest = |x: &f64| x - largest > -to_f64(total);
    let mut candidates: Vec<f64> = x.entries().map(|&x| to_f64(x)).filter(near_largest).collect();
    candidates.sort_unstable_by(|a, b| b.total_cmp(a));

    // How far above `origin` the threshold lies that leaves the total.
    let threshold = |origin: f64| {
        let mut kept = 0.0;
        let mut threshold = 0.0;
        for (count, entry) in candidates.iter().map(|entry| entry - origin).enumerate() {
            kept += entry;
            let lowered = (kept - to_f64(total)) / (count + 1) as f64;
            if entry > lowered {
                threshold = lowered;
            }
        }
        threshold
    };
    // Measured from the largest entry, a small total is not lost beside huge entries. Measured again
    // from that first answer, many small entries are not lost beside a large one.
    let origin = largest + threshold(largest);
    let rest = threshold(origin);
    x.entries_mut().for_each(|x| *x = float((to_f64(*x) - origin - rest).max(0.0)));
    let scale = total / sum_in_f64(x.entries().copied());
    x.entries_mut().for_each(|x| *x = *x * scale);
}
