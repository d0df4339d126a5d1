//! The executor's state: moving its point, and which point is the best.

use crate::Vector;
use crate::base::check::to_f64;
use crate::base::noise;
use argmin::core::{ArgminError, ArgminFloat, Error, IterState};
use std::fmt;

pub(crate) type SolverState<P, F> = IterState<P, P, (), (), (), F>;

/// A point, and f + ψ there.
#[derive(Clone, Copy)]
pub(crate) struct Evaluated<P, F> {
    pub point: P,
    pub cost: F,
}

/// Whether the state's cost is the best but for noise.
pub(crate) fn is_level<P, F: ArgminFloat>(state: &SolverState<P, F>) -> bool {
    state.cost <= state.best_cost + noise::assumed(state.best_cost)
}

/// Among points whose costs differ by noise, the gradient tells which is best. The executor goes by
/// the cost alone, so this overrules it for a point that the gradient prefers.
pub(crate) fn prefer_if_level<P: Clone, F: ArgminFloat>(state: &mut SolverState<P, F>) {
    if state.cost >= state.best_cost && is_level(state) {
        state.best_param.clone_from(&state.param);
        state.best_cost = state.cost;
        state.last_best_iter = state.iter;
    }
}

/// As `IterState::param` and `cost` do, on a state that is only borrowed.
pub(crate) fn move_to<P, F>(state: &mut SolverState<P, F>, to: Evaluated<P, F>) {
    state.prev_param = state.param.replace(to.point);
    state.prev_cost = std::mem::replace(&mut state.cost, to.cost);
}

/// The best point of a run that has failed, which its error carries.
///
/// Every error of [`minimize`](crate::minimize) and [`least_squares`](crate::least_squares) has one, once the start is
/// evaluated. In an `Executor`, those of [`Ending::WrongGradient`](crate::Ending::WrongGradient) and
/// [`WrongHessian`](crate::Ending::WrongHessian) have.
///
/// ```
/// use argmin::core::Executor;
/// use argmin_abls::{BestPoint, QuasiNewton, problem::from_joint, prox::NoPenalty};
///
/// // The gradient leaves out the second term.
/// let cost = |x: f64| (x - 3.0).powi(2) + 0.1 * x * x;
/// let problem = from_joint(|x: &Vec<f64>| Ok((cost(x[0]), vec![2.0 * (x[0] - 3.0)])));
/// let run = Executor::new(problem, QuasiNewton::auto(NoPenalty)).configure(|s| s.param(vec![0.0]));
/// let Err(error) = run.run() else { unreachable!() };
/// let best = BestPoint::of_error(&error).unwrap();
/// assert!(best.cost < 1.0 && best.cost == cost(best.param[0]));
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct BestPoint {
    /// The point's entries, in order.
    pub param: Vec<f64>,
    /// The cost there, with the penalty.
    pub cost: f64,
}

impl BestPoint {
    /// The point that an error carries, if any.
    pub fn of_error(error: &Error) -> Option<&Self> {
        error.downcast_ref()
    }

    /// The same `error`, with its own text and type, and this point among its causes.
    pub(crate) fn attached(error: Error, param: Vec<f64>, cost: f64) -> Error {
        let text = error.to_string();
        error.context(Self { param, cost }).context(text)
    }

    /// argmin's `ConditionViolated` with this `text`, and the state's best point for its cause.
    pub(crate) fn error<P: Vector<F>, F: ArgminFloat>(
        text: String,
        state: &SolverState<P, F>,
    ) -> Error {
        let (point, cost) = match state.cost < state.best_cost {
            true => (&state.param, state.cost),
            false => (&state.best_param, state.best_cost),
        };
        let param = point.iter().flat_map(P::entries).map(|&entry| to_f64(entry)).collect();
        let best = Self { param, cost: to_f64(cost) };
        Error::new(best).context(ArgminError::ConditionViolated { text })
    }
}

impl fmt::Display for BestPoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the best cost was {:e}, and `BestPoint::of_error` gives its point", self.cost)
    }
}

impl std::error::Error for BestPoint {}
