//! The search in the shape of argmin's `MoreThuenteLineSearch`.

use super::line::Math;
use super::{NAME, init};
use crate::base::check::{float, invalid, within};
use crate::search::{Directions, Exactness, USUAL_C};
use crate::{AdaptiveBacktracking, Armijo, Auto, Grippo, StrongWolfe};
use argmin::core::{
    ArgminFloat, CostFunction, Error, Gradient, IterState, KV, LineSearch, Problem, Solver,
};
use argmin_math::{ArgminDot, ArgminScaledAdd};
use std::marker::PhantomData;

/// More–Thuente's default c₂.
const USUAL_C2: f64 = 0.9;
/// Whatever c₁ is, a rejected step must shrink noticeably.
const MAX_RHO: f64 = 0.9;

/// [`AdaptiveBacktracking::auto`] with the type parameters and the methods of argmin's
/// `MoreThuenteLineSearch`, so that only an import changes.
///
/// ```
/// use argmin::core::Executor;
/// use argmin::solver::quasinewton::LBFGS;
/// use argmin_abls::AdaptiveLineSearch as MoreThuenteLineSearch;
///
/// let bowl = argmin_abls::problem::from_joint(|x: &Vec<f64>| Ok((x[0] * x[0], vec![2.0 * x[0]])));
/// let search = MoreThuenteLineSearch::new().with_c(1e-4, 0.9)?;
/// let result = Executor::new(bowl, LBFGS::new(search, 7))
///     .configure(|state| state.param(vec![3.0]))
///     .run()?;
/// assert!(result.state.best_cost < 1e-16);
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// By default it evaluates no gradient at a trial point. It leaves none in the state when run on its own.
///
/// # Requirements on the optimization problem
///
/// `CostFunction` and `Gradient`. Where the parameter and the gradient have one type, that needs
/// what More–Thuente needs: `Clone`, `ArgminDot` and `ArgminScaledAdd`.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde1", serde(transparent))]
pub struct AdaptiveLineSearch<P, G, F> {
    search: AdaptiveBacktracking<G, Auto<F>, F>,
    /// What `with_c` has set, for a later `with_wolfe`.
    #[cfg_attr(feature = "serde1", serde(skip, default = "Option::default"))]
    constants: Option<StrongWolfe<F>>,
    #[cfg_attr(feature = "serde1", serde(skip))]
    param: PhantomData<fn() -> P>,
}

impl<P, G, F: ArgminFloat> AdaptiveLineSearch<P, G, F> {
    /// The search with nothing to tune.
    pub fn new() -> Self {
        Self { search: AdaptiveBacktracking::auto(), constants: None, param: PhantomData }
    }

    /// Sets the constants of the Wolfe conditions, with 0 < `c1` < `c2` < 1.
    ///
    /// Only [`with_wolfe`](Self::with_wolfe) enforces them as they are. Without that the usual 1e-4
    /// and 0.9, or looser ones, change nothing. With a stricter one the cost falls at every step, and:
    ///
    /// - above 1e-4, `c1` is the share of the predicted decrease that a step must achieve;
    /// - under 0.9, `c2` asks for a more exact step, as conjugate gradients need. The parabola
    ///   through a trial estimates the slope there. While that is over `c2` times the slope at the
    ///   start, or over a third of it, the parabola's minimum is tried, for as long as that lowers the cost.
    pub fn with_c(mut self, c1: F, c2: F) -> Result<Self, Error> {
        let constants = StrongWolfe::new(c1, c2)?;
        self.constants = Some(constants);
        let exact = c2 < float(USUAL_C2);
        let core = self.search.core();
        core.extensions.exactness = match core.extensions.exactness {
            Exactness::Wolfe(_) => Exactness::Wolfe(constants),
            _ if exact => Exactness::Within(c2),
            _ => Exactness::Near,
        };
        // Exactly the parabola's minimum, which conjugate gradients are sensitive to.
        let c = if exact { c1 } else { F::zero() };
        core.settings.rho = (float::<F>(0.5) / (F::one() - c)).min(float(MAX_RHO));
        let condition = if exact || c1 > float(USUAL_C) {
            Auto(Grippo::unchecked(Armijo { c: c1 }, 1))
        } else {
            Auto::new()
        };
        self.search.set_condition(condition);
        Ok(self)
    }

    /// Enforces the [strong Wolfe conditions](StrongWolfe), as More–Thuente does, with the constants of
    /// [`with_c`](Self::with_c) or else 1e-4 and 0.9.
    ///
    /// `BFGS`'s inverse Hessian then stays positive definite, and the usual proofs of convergence apply.
    /// It costs a gradient for each trial that lowers the cost enough.
    #[must_use]
    pub fn with_wolfe(mut self) -> Self {
        let usual = StrongWolfe::unchecked(float(USUAL_C), float(USUAL_C2));
        self.search.core().extensions.exactness = Exactness::Wolfe(self.constants.unwrap_or(usual));
        self
    }

    /// Keeps the step α, the multiple of the direction, between `step_min` ≥ 0 and a larger `step_max`,
    /// which may be infinite. By default there are no bounds.
    ///
    /// `step_max` always holds. If even `step_min` is too long for the condition, the search goes on to
    /// shorter steps, where More–Thuente would take that step uphill.
    pub fn with_bounds(mut self, step_min: F, step_max: F) -> Result<Self, Error> {
        within("step_min", step_min, "[0, step_max)", step_min >= F::zero())?;
        if step_max.is_nan() || step_max <= step_min {
            return Err(invalid(format!(
                "step_max must be above step_min = {step_min:?}, but is {step_max:?}"
            )));
        }
        let bounds = (step_min.max(F::min_positive_value()), step_max.min(F::max_value()));
        self.search.core().extensions.bounds = Some(bounds);
        Ok(self)
    }

    /// Stops improving an acceptable step once the next trial would differ from it, or from a
    /// rejected step, by less than the share `xtol` ≥ 0. Under 1e-4 that makes no difference.
    pub fn with_width_tolerance(mut self, xtol: F) -> Result<Self, Error> {
        if xtol.is_nan() || xtol < F::zero() {
            return Err(invalid(format!("xtol must be at least 0, but is {xtol:?}")));
        }
        self.search.core().extensions.width = Some(xtol.min(F::one()));
        Ok(self)
    }
}

impl<P, G, F: ArgminFloat> Default for AdaptiveLineSearch<P, G, F> {
    fn default() -> Self {
        Self::new()
    }
}

/// For `from_search` of this crate's solvers.
impl<P, F> From<AdaptiveLineSearch<P, P, F>> for AdaptiveBacktracking<P, Auto<F>, F> {
    fn from(drop_in: AdaptiveLineSearch<P, P, F>) -> Self {
        drop_in.search
    }
}

impl<P, G: Clone, F: ArgminFloat> LineSearch<G, F> for AdaptiveLineSearch<P, G, F> {
    fn search_direction(&mut self, direction: G) {
        self.search.search_direction(direction);
    }

    /// The first trial of the first search along −∇F, and of every search along another direction.
    /// There a step that is too short for the cost to show gives way to 1.
    fn initial_step_length(&mut self, step_length: F) -> Result<(), Error> {
        self.search.initial_step_length(step_length)?;
        self.search.core().extensions.directions = Directions::Scaled(Some(step_length));
        Ok(())
    }
}

type LineState<P, G, F> = IterState<P, G, (), (), (), F>;

impl<O, P, G, F> Solver<O, LineState<P, G, F>> for AdaptiveLineSearch<P, G, F>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = G>,
    P: Clone + ArgminScaledAdd<G, F, P> + ArgminScaledAdd<P, F, P> + ArgminDot<P, F>,
    G: Clone + ArgminScaledAdd<G, F, G> + ArgminDot<G, F>,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        NAME
    }

    fn init(
        &mut self,
        _: &mut Problem<O>,
        state: LineState<P, G, F>,
    ) -> Result<(LineState<P, G, F>, Option<KV>), Error> {
        init(state)
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        mut state: LineState<P, G, F>,
    ) -> Result<(LineState<P, G, F>, Option<KV>), Error> {
        let math = Math {
            norm: |x: &P| x.dot(x).sqrt(),
            param_change: |to: &P, from: &P| to.scaled_add(&-F::one(), from),
            gradient_change: |to: &G, from: &G| to.scaled_add(&-F::one(), from),
        };
        let kv = self.search.run(problem, &mut state, &math)?;
        Ok((state, kv))
    }
}
