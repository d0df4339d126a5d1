//! The curvature of a cost at one point, from differences.
//!
//! | file | job |
//! |---|---|
//! | `site`, `sizes` | the point: which variables are free, how far they may move, and how large they are |
//! | `noise` | the noise in the cost there |
//! | `probe` | the Hessian times one direction, by a difference of the gradient |
//! | `legs` | second differences along chosen steps, which the standard errors use too |
//! | `hessian` | the Newton step from the whole Hessian |
//! | `krylov`, `equilibration` | the Newton step by conjugate gradients, where that is too dear |
//! | `inverse` | what a quasi-Newton solver takes over from `hessian` or `krylov` |
//! | `reach` | how far each variable can move before the cost stops looking like a parabola |
//!
//! It measures, and decides nothing. It may use `evaluator`, `differences` and `linalg`.

mod equilibration;
pub(crate) mod hessian;
mod inverse;
pub(crate) mod krylov;
pub(crate) mod legs;
mod noise;
mod probe;
pub(crate) mod reach;
mod site;
mod sizes;

pub(crate) use inverse::InverseHessian;
pub(crate) use noise::noise_at;
pub(crate) use probe::{LOCAL_MOVE, Probe};
pub(crate) use site::{Extent, Geometry, Site, Variable};
pub(crate) use sizes::{Guess, Sizes};

use crate::Vector;
use argmin::core::ArgminFloat;

/// Up to this many variables, a gradient for each is a small part of any run.
pub(crate) const FEW_VARIABLES: usize = 30;
/// Beyond this many variables, the time to factorize a Hessian rivals that of the run.
pub(crate) const MOST_DENSE_VARIABLES: usize = 500;

/// The quadratic model that a measurement gives.
pub(crate) struct Model<F> {
    /// The step to its minimum, and the fall in cost that it predicts.
    pub newton_step: Vec<F>,
    pub gain: F,
    /// Whether the curvature was measured at all, without which `gain` bounds nothing.
    is_measured: bool,
    /// Directions along which the model cannot bound the gain: they curve down, or too little to trust.
    pub open_directions: Vec<Direction<F>>,
    /// A direction that mixes all variables, and does not follow the gradient.
    pub mixed_direction: Option<Direction<F>>,
    /// The largest sᵀHs over the steps s that the differences took along the axes.
    pub largest_rise: F,
    /// What a solver can take over, if the variables' curvatures were measured.
    pub inverse: Option<InverseHessian<F>>,
}

pub(crate) struct Direction<F> {
    pub rates: Vec<F>,
    /// gᵀu and uᵀHu for the direction u.
    pub slope: F,
    pub curvature: F,
}

impl<F: ArgminFloat> Direction<F> {
    /// Whether it moves one variable alone.
    pub fn is_axis(&self) -> bool {
        self.rates.iter().filter(|rate| **rate != F::zero()).count() == 1
    }

    /// Whether both move the same variable alone.
    fn shares_axis(&self, other: &Self) -> bool {
        let mut pairs = self.rates.iter().zip(&other.rates);
        self.is_axis() && pairs.all(|(&own, &other)| (own == F::zero()) == (other == F::zero()))
    }
}

impl<F: ArgminFloat> Model<F> {
    pub fn new(newton_step: Vec<F>, gain: F) -> Self {
        Self {
            newton_step,
            gain,
            is_measured: true,
            open_directions: Vec::new(),
            mixed_direction: None,
            largest_rise: F::zero(),
            inverse: None,
        }
    }

    /// How far the cost can still fall.
    pub fn gain_left(&self) -> F {
        if self.is_measured { self.gain } else { F::infinity() }
    }

    /// Where the curvature cannot be measured, each variable goes downhill by its size.
    pub fn without_curvature<P: Vector<F>>(site: &Site<P, F>) -> Self {
        let downhill = |variable: Variable<F>| {
            let is_level = variable.slope == F::zero();
            if is_level { F::zero() } else { -variable.slope.signum() * site.size(&variable) }
        };
        let step = Vec::from_iter(site.variables().map(downhill));
        let gain = -site.slope_along(&step);
        Self { is_measured: false, ..Self::new(step, gain) }
    }
}
