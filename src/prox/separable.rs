use crate::Vector;
use crate::base::vector::{pairs, sum};
use argmin::core::ArgminFloat;

/// A penalty that acts entry by entry, which [`QuasiNewton`](crate::QuasiNewton) and
/// [`WorkingSet`](crate::WorkingSet) need.
///
/// Its terms must add up to its [`Penalty`](super::Penalty).
#[diagnostic::on_unimplemented(
    message = "`{Self}` does not act entry by entry, so this solver cannot take it",
    note = "use `ProximalGradient::auto(penalty)`, which takes any penalty"
)]
pub trait Separable<F> {
    /// The term of the entry at `index`, counted from 0.
    fn term(&self, index: usize) -> Term<F>;
}

/// l1·|x| + (l2/2)·x², for x between `lower` and `upper`. The default is 0 everywhere.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Term<F> {
    /// The least x, or −∞.
    pub lower: F,
    /// The largest x, or ∞.
    pub upper: F,
    /// The weight of |x|, at least 0.
    pub l1: F,
    /// The weight of x²/2, at least 0.
    pub l2: F,
}

/// How fast the cost rises as x goes to a `side`, which is 1 or −1.
pub(crate) struct Rise<F> {
    pub rate: F,
    pub side: F,
}

impl<F: ArgminFloat> Default for Term<F> {
    #[inline]
    fn default() -> Self {
        Self { lower: F::neg_infinity(), upper: F::infinity(), l1: F::zero(), l2: F::zero() }
    }
}

/// How steeply f plus `penalty` can fall from x, given the gradient of f. It is 0 at a minimum.
pub(crate) fn steepness<P: Vector<F>, F: ArgminFloat>(
    penalty: &impl Separable<F>,
    x: &P,
    gradient: &P,
) -> F {
    let slopes =
        pairs(x, gradient).enumerate().filter_map(|(at, (x, g))| penalty.term(at).slope(x, g));
    sum(slopes.map(|slope| slope * slope)).sqrt()
}

struct Slopes<F> {
    down: F,
    up: F,
}

impl<F: ArgminFloat> Term<F> {
    /// The slopes of f plus this term just below x and just above, given that of f.
    #[inline]
    fn slopes(&self, x: F, smooth: F) -> Slopes<F> {
        let zero = F::zero();
        let smooth = if self.l2 > zero { smooth + self.l2 * x } else { smooth };
        let down = if x > zero { smooth + self.l1 } else { smooth - self.l1 };
        let up = if x < zero { smooth - self.l1 } else { smooth + self.l1 };
        Slopes { down, up }
    }

    /// The steepest descent that the bounds allow. Where x is held, it is negative by as much as
    /// the slope of f would have to change.
    #[inline]
    pub(crate) fn pull(&self, x: F, smooth: F) -> F {
        let Slopes { down, up } = self.slopes(x, smooth);
        let allowed = |pull: F, open: bool| if open { pull } else { F::neg_infinity() };
        allowed(down, x > self.lower).max(allowed(-up, x < self.upper))
    }

    /// Where x is held, the side on which the cost rises least.
    pub(crate) fn least_rise(&self, x: F, smooth: F) -> Rise<F> {
        let rate = -self.pull(x, smooth);
        let is_up = x < self.upper && rate == self.slopes(x, smooth).up;
        Rise { rate, side: if is_up { F::one() } else { -F::one() } }
    }

    /// Whether x is at no bound or kink.
    #[inline]
    pub(crate) fn is_smooth_at(&self, x: F) -> bool {
        self.lower < x && x < self.upper && (self.l1 == F::zero() || x != F::zero())
    }

    /// The change in this term from x to `to`, plus that of a line with the slope `smooth`.
    #[inline]
    pub(crate) fn change(&self, x: F, to: F, smooth: F) -> F {
        if to < self.lower || to > self.upper {
            return F::infinity();
        }
        let middle = (x + to) / (F::one() + F::one());
        (smooth + self.l2 * middle) * (to - x) + self.l1 * (to.abs() - x.abs())
    }

    /// Where this term plus a parabola is least, whose slope at x is `smooth`. `curvature` is that
    /// of their sum.
    #[cfg(feature = "linear")]
    #[inline]
    pub(crate) fn minimum(&self, x: F, smooth: F, curvature: F) -> F {
        let zero = F::zero();
        let slope = smooth + self.l2 * x;
        let above = x - (slope + self.l1) / curvature;
        let below = x - (slope - self.l1) / curvature;
        let least = if curvature > zero {
            above.max(zero) + below.min(zero)
        } else if self.l1 > zero {
            zero
        } else {
            x
        };
        least.max(self.lower).min(self.upper)
    }

    /// The slope of f plus this term in the direction that descends, given that of f. It is `None`
    /// where a bound or the kink at 0 holds x.
    #[inline]
    pub(crate) fn slope(&self, x: F, smooth: F) -> Option<F> {
        let zero = F::zero();
        let Slopes { down, up } = self.slopes(x, smooth);
        if up < zero && x < self.upper {
            Some(up)
        } else if down > zero && x > self.lower {
            Some(down)
        } else {
            (up == down && self.lower < x && x < self.upper).then_some(zero)
        }
    }

    /// How far x can go, down and up, before this term stops being smooth. `slope` says which side
    /// of 0 an x at the kink leaves to.
    #[inline]
    pub(crate) fn piece(&self, x: F, slope: F) -> (F, F) {
        let zero = F::zero();
        if self.l1 == zero {
            (self.lower, self.upper)
        } else if x > zero || (x == zero && slope < zero) {
            (self.lower.max(zero), self.upper)
        } else {
            (self.lower, self.upper.min(zero))
        }
    }
}
