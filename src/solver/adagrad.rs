use super::path::StepOrigin;
use super::setters::stopping_setters;
use super::start::{resume_counts, start};
use super::{Iteration, SolverState};
use crate::base::check::missing_param;
use crate::base::vector::{pairs, zip_with};
use crate::evaluator::{Objective, usable_gradient};
use crate::prox::NoPenalty;
use crate::search::{Backtracking, Secant};
use crate::stopping::{Criterion, Method, ReportsCriterion, Step, Stopping};
use crate::{AdaptiveBacktracking, Auto, Condition, Vector};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Problem, Solver};

/// Adagrad, with the search along its scaled direction.
///
/// sᵢ⁺ = sᵢ + (∇F(x)ᵢ)² and xᵢ⁺ = xᵢ − α∇F(x)ᵢ / √sᵢ⁺. An entry whose gradient has always been
/// zero stays where it is.
///
/// See the [crate's page](crate#stopping-and-observing) for when it stops and what observers get.
///
/// # Requirements on the optimization problem
///
/// `CostFunction` and `Gradient`.
///
/// # References
///
/// J. Duchi, E. Hazan and Y. Singer, "Adaptive subgradient methods for online learning and
/// stochastic optimization", Journal of Machine Learning Research 12, 2011.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct Adagrad<P, C, F> {
    search: Backtracking<C, F>,
    #[cfg_attr(feature = "serde1", serde(rename = "progress", with = "crate::stopping::stored"))]
    stopping: Stopping<F>,
    /// √s.
    scales: Option<P>,
    last_gradient: Option<P>,
}

impl<P, F: ArgminFloat> Adagrad<P, Auto<F>, F> {
    /// Needs no tuning: a spectral first trial in Adagrad's scaling, and a nonmonotone condition.
    pub fn auto() -> Self {
        Self::new(AdaptiveBacktracking::auto())
    }
}

impl<P, C: Condition<F>, F: ArgminFloat> Adagrad<P, C, F> {
    /// Adagrad with steps from `search`. The paper's search is Armijo with c = 1e-4 and ρ = 0.3.
    pub fn new(search: AdaptiveBacktracking<P, C, F>) -> Self {
        Self {
            search: search.into_core(),
            stopping: Stopping::new(),
            scales: None,
            last_gradient: None,
        }
    }

    /// As [`new`](Self::new), with any of this crate's searches, an `AdaptiveLineSearch` too.
    pub fn from_search(search: impl Into<AdaptiveBacktracking<P, C, F>>) -> Self {
        Self::new(search.into())
    }

    stopping_setters!(stopping);
}

impl<P: Vector<F>, C: Condition<F>, F: ArgminFloat> Adagrad<P, C, F> {
    fn step(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &mut SolverState<P, F>,
    ) -> Result<Step<P, F>, Error> {
        let gradient = usable_gradient(objective, state, &NoPenalty, None)?.gradient;
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let origin = StepOrigin::new(x, state.cost, &gradient)?;

        let scales = match &self.scales {
            Some(scales) => zip_with(scales, &gradient, F::hypot),
            None => zip_with(&gradient, &gradient, |g, _| g.abs()),
        };
        let ascent =
            zip_with(&gradient, &scales, |g, scale| if g == F::zero() { g } else { g / scale });
        let last = state.prev_param.as_ref().zip(self.last_gradient.as_ref());
        let secant = last.map(|(last_x, last_gradient)| {
            let scaled =
                pairs(x, last_x).zip(pairs(&gradient, last_gradient)).zip(scales.entries());
            Secant::of(scaled.map(|(((x, x0), (g, g0)), scale)| {
                ((x - x0) * scale.sqrt(), (g - g0) / scale.sqrt())
            }))
        });

        let step = origin.first_step(&mut self.search, secant, Some(&ascent));
        let path = origin.ray(Some(&ascent), |_, point| objective.cost(point, &NoPenalty));
        let found = origin.search(&mut self.search, step, path)?;
        let gradient_norm = origin.gradient_squared.sqrt();
        self.scales = Some(scales);
        Ok(Step { found: Some(found), gradient_norm, gradient })
    }
}

impl<O, P, C, F> Solver<O, SolverState<P, F>> for Adagrad<P, C, F>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P>,
    P: Vector<F>,
    C: Condition<F>,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        "Adagrad"
    }

    fn init(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.scales = None;
        self.last_gradient = None;
        self.stopping.restart();
        self.search.reset();
        start(problem, state, &NoPenalty)
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
    ) -> Iteration<P, F> {
        resume_counts(problem, &state);
        let mut ledger = self.stopping.ledger();
        let objective = &mut Objective::new(problem, &mut ledger);
        let step = self.step(objective, &mut state);
        let method = Method::first_order(&mut self.search, &NoPenalty, 0);
        let next = self.stopping.advance(objective, &mut state, step, method)?;
        self.last_gradient = next.moved.searched().filter(|_| self.search.is_spectral());
        Ok((state, next.kv))
    }
}

impl<P, C, F> ReportsCriterion for Adagrad<P, C, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.stopping.criterion()
    }
}
