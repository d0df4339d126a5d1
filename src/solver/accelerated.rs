use super::fista::Momentum;
use super::setters::stopping_setters;
use super::{Fista, Iteration, SolverState};
use crate::base::check::positive;
use crate::prox::NoPenalty;
use crate::{AdaptiveBacktracking, Condition, Criterion, DescentLemma, ReportsCriterion, Vector};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Problem, Solver};

/// Nesterov's accelerated gradient descent (AGD).
///
/// x⁺ = y − α∇F(y) and y⁺ = x⁺ + β(x⁺ − x). With a known strong convexity m the momentum is
/// β = (√L − √m) / (√L + √m), where L = 1/α; otherwise it follows the t-sequence of [`Fista`]. The
/// state's parameter is x, not the extrapolated y.
///
/// ```
/// use argmin_abls::{AcceleratedGradient, AdaptiveBacktracking, Armijo};
///
/// let untuned: AcceleratedGradient<Vec<f64>, _, f64> = AcceleratedGradient::auto();
///
/// let search = AdaptiveBacktracking::new(Armijo::new(0.5)?).rho(0.9)?;
/// let papers: AcceleratedGradient<Vec<f64>, _, f64> =
///     AcceleratedGradient::new(search).with_strong_convexity(1e-3)?;
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// See the [crate's page](crate#stopping-and-observing) for when it stops and what observers get.
///
/// # Requirements on the optimization problem
///
/// `CostFunction` and `Gradient`.
///
/// # References
///
/// Y. Nesterov, "Lectures on Convex Optimization", Springer, 2018, scheme (2.2.22).
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct AcceleratedGradient<P, C, F>(Fista<P, NoPenalty, C, F>);

impl<P, F: ArgminFloat> AcceleratedGradient<P, DescentLemma, F> {
    /// Needs no tuning and no m: [`Fista::auto`] without a penalty.
    pub fn auto() -> Self {
        Self(Fista::auto(NoPenalty))
    }
}

impl<P, C: Condition<F>, F: ArgminFloat> AcceleratedGradient<P, C, F> {
    /// The t-sequence, with steps from `search`. The paper's search is Armijo with c = ½ and
    /// ρ = 0.9; a smaller c allows steps that make the momentum unstable.
    pub fn new(search: AdaptiveBacktracking<P, C, F>) -> Self {
        Self(Fista::new(NoPenalty, search))
    }

    /// As [`new`](Self::new), with any of this crate's searches, an `AdaptiveLineSearch` too.
    pub fn from_search(search: impl Into<AdaptiveBacktracking<P, C, F>>) -> Self {
        Self::new(search.into())
    }

    /// Uses constant momentum, with no restarts, from the strong convexity m, in (0, ∞).
    pub fn with_strong_convexity(mut self, m: F) -> Result<Self, Error> {
        self.0.momentum =
            Momentum::Constant { strong_convexity: positive("the strong convexity", m)? };
        Ok(self)
    }

    stopping_setters!(0.stopping);
}

impl<O, P, C, F> Solver<O, SolverState<P, F>> for AcceleratedGradient<P, C, F>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>,
    P: Vector<F>,
    C: Condition<F>,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        "Accelerated gradient descent"
    }

    fn init(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.0.init(problem, state)
    }

    fn next_iter(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.0.next_iter(problem, state)
    }
}

impl<P, C, F> ReportsCriterion for AcceleratedGradient<P, C, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.0.criterion()
    }
}
