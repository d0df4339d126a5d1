use super::{Armijo, Condition, Trial};
use crate::base::check::{float, within};
use crate::base::noise;
use argmin::core::{ArgminFloat, Error};

/// With this ρ the factor after too little decrease is nearly that of quadratic interpolation.
const DEFAULT_RHO: f64 = 0.5;

/// The Wolfe conditions: [`Armijo`] with c₁, and ⟨∇F(x + αd), d⟩ ≥ c₂⟨∇F(x), d⟩.
///
/// The second rules out short steps, and keeps the updates of a quasi-Newton method positive definite.
/// A trial costs a gradient only if it has passed the first. If it is too short, the next trial is the
/// minimum of the cubic through the costs and slopes so far.
///
/// A decrease that is lost in the cost's rounding passes, and the slope alone decides, as in Hager and
/// Zhang's approximate Wolfe conditions. Where no step
/// meets both conditions, as on the edge of the domain, the search returns one that meets the first.
///
/// ```
/// use argmin::solver::quasinewton::LBFGS;
/// use argmin_abls::{AdaptiveBacktracking, Wolfe};
///
/// let search = AdaptiveBacktracking::new(Wolfe::new(1e-4, 0.9)?);
/// let bowl = argmin_abls::problem::from_joint(|x: &Vec<f64>| Ok((x[0].cosh(), vec![x[0].sinh()])));
/// let result = argmin::core::Executor::new(bowl, LBFGS::new(search, 7))
///     .configure(|state| state.param(vec![3.0]))
///     .run()?;
/// assert!(result.state.best_cost < 1.0 + 1e-12);
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// # References
///
/// P. Wolfe, "Convergence conditions for ascent methods", SIAM Review 11, 1969.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct Wolfe<F> {
    armijo: Armijo<F>,
    c2: F,
}

/// The strong Wolfe conditions: [`Armijo`] with c₁, and |⟨∇F(x + αd), d⟩| ≤ c₂|⟨∇F(x), d⟩|.
///
/// They are [`Wolfe`]'s, and also rule out a step at which the cost rises steeply. Such a step shrinks
/// by the factor that the cubic through its cost and slope gives. More–Thuente enforces these.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct StrongWolfe<F>(Wolfe<F>);

impl<F: ArgminFloat> Wolfe<F> {
    /// It needs 0 < `c1` < `c2` < 1. For quasi-Newton methods 1e-4 and 0.9 are usual.
    pub fn new(c1: F, c2: F) -> Result<Self, Error> {
        within("c1", c1, "(0, c2)", F::zero() < c1 && c1 < c2)?;
        within("c2", c2, "(c1, 1)", c2 < F::one())?;
        Ok(Self { armijo: Armijo { c: c1 }, c2 })
    }
}

impl<F: ArgminFloat> StrongWolfe<F> {
    /// It needs 0 < `c1` < `c2` < 1. For conjugate gradients 1e-4 and 0.1 are usual.
    pub fn new(c1: F, c2: F) -> Result<Self, Error> {
        Wolfe::new(c1, c2).map(Self)
    }

    pub(crate) fn unchecked(c1: F, c2: F) -> Self {
        Self(Wolfe { armijo: Armijo { c: c1 }, c2 })
    }
}

/// Whether rounding may hide the decrease, so that only the slope can judge the step.
fn is_level<F: ArgminFloat>(trial: &Trial<F>) -> bool {
    trial.expected.max(trial.rise().abs()) <= noise::generous(trial.start_cost)
}

impl<F: ArgminFloat> Condition<F> for Wolfe<F> {
    fn violation(&self, trial: &Trial<F>) -> F {
        if is_level(trial) { F::one() } else { self.armijo.violation(trial) }
    }

    fn factor(&self, violation: F, rho: F) -> F {
        self.armijo.factor(violation, rho)
    }

    fn needs_slope(&self) -> bool {
        true
    }

    fn too_short(&self, trial: &Trial<F>) -> bool {
        trial.end_slope.is_some_and(|slope| slope < self.c2 * trial.slope)
    }

    /// On a parabola this is Armijo's condition, in terms of the slope.
    fn too_long(&self, trial: &Trial<F>) -> bool {
        let most = (self.armijo.c + self.armijo.c - F::one()) * trial.slope;
        is_level(trial) && trial.end_slope.is_some_and(|slope| slope > most)
    }

    fn default_rho(&self) -> F {
        float(DEFAULT_RHO)
    }
}

impl<F: ArgminFloat> Condition<F> for StrongWolfe<F> {
    fn violation(&self, trial: &Trial<F>) -> F {
        self.0.violation(trial)
    }

    fn factor(&self, violation: F, rho: F) -> F {
        self.0.factor(violation, rho)
    }

    fn needs_slope(&self) -> bool {
        true
    }

    fn too_short(&self, trial: &Trial<F>) -> bool {
        self.0.too_short(trial)
    }

    fn too_long(&self, trial: &Trial<F>) -> bool {
        trial.end_slope.is_some_and(|slope| slope > -self.0.c2 * trial.slope)
    }

    fn default_rho(&self) -> F {
        self.0.default_rho()
    }
}
