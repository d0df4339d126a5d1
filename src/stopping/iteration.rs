//! What a solver hands to the stopping rule at the end of an iteration, and what it gets back.

use crate::curvature::InverseHessian;
use crate::prox::{Penalty, Separable};
use crate::search::{Backtracking, SearchResult};
use crate::site::Preconditioner;
use argmin::core::KV;

/// What a solver's own step has come to.
pub(crate) struct Step<P, F> {
    /// `None` if the solver asks for the convergence test in place of a search.
    pub found: Option<SearchResult<P, F>>,
    /// The norm of the gradient mapping where the search began.
    pub gradient_norm: F,
    /// The gradient where the search began, which must be the state's point unless the search moved.
    pub gradient: P,
}

/// What a solver has learnt of the inverse Hessian.
pub(crate) trait CurvatureModel<F> {
    /// The inverse of each variable's curvature. It may be empty.
    fn inverse_diagonal(&self) -> &Vec<F>;

    /// The whole model, if it knows much more than that.
    fn as_preconditioner(&self) -> Option<&dyn Preconditioner> {
        None
    }
}

impl<F> CurvatureModel<F> for Vec<F> {
    fn inverse_diagonal(&self) -> &Self {
        self
    }
}

/// The parts of a solver that the rule works with.
pub(crate) struct Method<'a, P, C, F> {
    pub search: &'a mut Backtracking<C, F>,
    pub penalty: &'a dyn Penalty<P, F>,
    /// The penalty, if it acts entry by entry.
    pub terms: Option<&'a dyn Separable<F>>,
    pub model: Option<&'a dyn CurvatureModel<F>>,
    pub restarts: u64,
}

impl<'a, P, C, F> Method<'a, P, C, F> {
    /// A solver that keeps no model of the curvature.
    pub fn first_order(
        search: &'a mut Backtracking<C, F>,
        penalty: &'a dyn Penalty<P, F>,
        restarts: u64,
    ) -> Self {
        Self { search, penalty, terms: penalty.as_separable(), model: None, restarts }
    }

    /// Whether the solver keeps a model of the curvature.
    pub fn has_model(&self) -> bool {
        self.model.is_some()
    }
}

/// How the state came to its point. Unless that was by the search, a solver must drop its momentum.
pub(crate) enum Move<P> {
    /// By the solver's own search, from a point with this gradient.
    Searched(P),
    /// By a step of the stopping rule, from `prev_param`, which has this gradient.
    Redirected(P),
    Other,
}

impl<P> Move<P> {
    /// The gradient where the solver's own search began, if that made the move.
    pub fn searched(self) -> Option<P> {
        match self {
            Self::Searched(gradient) => Some(gradient),
            _ => None,
        }
    }
}

/// The end of an iteration.
pub(crate) struct Advanced<P> {
    pub kv: Option<KV>,
    pub moved: Move<P>,
    /// The curvature, if that was measured.
    pub measured: Option<InverseHessian>,
    /// The gradient at the state's point, if the stopping rule has taken it.
    pub gradient: Option<P>,
}
