//! The reasons for which a run ends.

use crate::base::last_error;
use argmin::core::{ArgminError, Error, OptimizationResult, State, TerminationReason};
use std::fmt;

/// Why a run ended.
///
/// ```
/// use argmin::core::Executor;
/// use argmin_abls::{Ending, QuasiNewton, Stall, problem::from_joint, prox::NoPenalty};
///
/// let vee = from_joint(|x: &Vec<f64>| Ok((1.0 + (x[0] - 0.3).abs(), vec![(x[0] - 0.3).signum()])));
/// let result = Executor::new(vee, QuasiNewton::auto(NoPenalty))
///     .configure(|state| state.param(vec![2.0]))
///     .run()?;
/// assert_eq!(Ending::of(&result), Ending::Stalled(Stall::Kink));
/// assert!((result.state.best_param.unwrap()[0] - 0.3).abs() < 1e-6);
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// An `Executor` returns `Ok` with the best point for every ending but
/// [`WrongGradient`](Self::WrongGradient) and [`WrongHessian`](Self::WrongHessian), which
/// [`of_error`](Self::of_error) recognises.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Ending {
    /// The best point is a local minimum, by this criterion.
    Converged(Criterion),
    /// The cost has reached the state's `target_cost`.
    TargetCost,
    /// The run was stopped before it had finished.
    Limit(Limit),
    /// The run can gain no more, and cannot show that nothing is left.
    Stalled(Stall),
    /// The cost is smooth, and does not change as the gradient says.
    WrongGradient,
    /// The cost falls without bound.
    Unbounded,
    /// A solver from another crate gave a reason of its own, which the state has.
    Other,
    /// The gradient is smooth, and does not change as the given Hessian says.
    WrongHessian,
}

/// The test that a converged run has passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Criterion {
    /// The gain that a Newton step predicts is negligible beside the cost.
    ///
    /// With the cost F and its fall D since the start, ½gᵀH⁻¹g ≤ 10⁻⁸·min(|F|, D), or the user's tolerance. Where the
    /// gradient comes from differences of the cost, 256ε|F| will do too.
    ///
    /// A run that has barely left its start has no such fall, and is credited with A = 10⁻⁶·n·median(½Hᵢᵢxᵢ²). It takes 100·A
    /// for D while D ≤ 10⁻⁸·min(|F|, 100·A), and max(D, min(A, 10⁴·D)) after that. A further call must show that the cost is so steep.
    Gain,
    /// The cost has fallen to 0, and a Newton step would barely change any variable.
    ///
    /// |F| < 10⁻¹⁰·D, the gain is at least |F|/10, and the step after the last has |sᵢ| ≤ 10⁻⁹·|xᵢ|. A variable that tends to 0
    /// is measured by its largest value mᵢ: |sᵢ| ≤ 10⁻¹¹·mᵢ once |F| < 10⁻¹⁶·D, and |sᵢ| ≤ 10⁻⁴·mᵢ once |F| < ε²·D. A start
    /// with |F| < 10⁻¹⁰·A takes A for D, if its last step leaves under 10⁻⁶ of the cost, or only rounding.
    Step,
    /// The gain that is left is within the cost's noise, which is small.
    ///
    /// A search has not found the gain, which is rounding or at most 10⁻⁷·|F|, or else |F| is under ten times its noise.
    Noise,
    /// The gradient's norm meets the tolerance that `with_tolerance_grad` has set.
    GradientNorm,
    /// The problem's duality gap, or its estimate of the gap, meets the tolerance.
    DualityGap,
    /// Under an [inexact prox](crate::prox::InexactProx), the cost's fall over the last quarter of the run
    /// and the error of the last prox are together negligible beside the cost.
    ///
    /// Their sum is at most 5·10⁻⁷·|F|. In f32 the limit is the rounding, 3·10⁻⁵·|F|, and the criterion is `Noise`.
    Fall,
    /// The solver's own model predicts a negligible gain, and nothing has checked that. Only a run that is
    /// [`unchecked`](crate::QuasiNewton::unchecked) ends so.
    Predicted,
}

/// The limit that stopped a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Limit {
    /// The state's `max_iters`.
    Iterations,
    /// The solver's `with_max_evaluations`.
    Evaluations,
    /// The `timeout` of the executor, or of a fit in one call.
    Time,
    /// Ctrl-C.
    Interrupt,
}

/// What a run has stalled at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Stall {
    /// Noise in the cost, or in its gradient, hides the gain that is left.
    Noise,
    /// The slope jumps at the best point, as that of |x| does at 0.
    Kink,
    /// The cost falls right up to where it stops being finite.
    DomainEdge,
    /// The steps do not lower the cost, as when a fixed step is too long.
    NoProgress,
    /// The solver has stopped gaining, and the duality gap, of the problem or of its prox, is still over the tolerance.
    OpenGap,
    /// Variables have grown a thousand times, and the cost has levelled off without a minimum.
    Asymptote,
}

/// A solver that remembers which test its run has passed, for [`Ending::of`].
pub trait ReportsCriterion {
    /// The test, if the last run has converged.
    fn criterion(&self) -> Option<Criterion>;
}

/// The endings for which argmin has no reason of its own, and so carries as text.
const AS_TEXT: [Ending; 10] = [
    Ending::Stalled(Stall::Asymptote),
    Ending::Limit(Limit::Evaluations),
    Ending::Stalled(Stall::Noise),
    Ending::Stalled(Stall::Kink),
    Ending::Stalled(Stall::DomainEdge),
    Ending::Stalled(Stall::NoProgress),
    Ending::Stalled(Stall::OpenGap),
    Ending::WrongGradient,
    Ending::WrongHessian,
    Ending::Unbounded,
];

impl Ending {
    /// The ending of a run of one of this crate's deterministic solvers.
    pub fn of<O, S: ReportsCriterion, I: State>(result: &OptimizationResult<O, S, I>) -> Self {
        match result.state.get_termination_reason() {
            Some(reason) => Self::of_reason(reason, result.solver.criterion()),
            None => Self::Other,
        }
    }

    /// The ending that an `Executor`'s error stands for. It is `None` for the problem's own errors
    /// and for bad input.
    pub fn of_error(error: &Error) -> Option<Self> {
        let ArgminError::ConditionViolated { text } = error.downcast_ref()? else { return None };
        // The text of an open gap is a single word, which a problem may use too, and it is never an error.
        Self::of_text(text).filter(|&ending| ending != Self::Stalled(Stall::OpenGap))
    }

    /// Whether the run has converged, by any criterion.
    pub fn is_converged(self) -> bool {
        matches!(self, Self::Converged(_))
    }

    pub(crate) fn of_reason(reason: &TerminationReason, criterion: Option<Criterion>) -> Self {
        match reason {
            TerminationReason::SolverConverged => criterion.map_or(Self::Other, Self::Converged),
            TerminationReason::TargetCostReached => Self::TargetCost,
            TerminationReason::MaxItersReached => Self::Limit(Limit::Iterations),
            TerminationReason::Timeout => Self::Limit(Limit::Time),
            TerminationReason::Interrupt => Self::Limit(Limit::Interrupt),
            TerminationReason::SolverExit(text) => Self::of_text(text).unwrap_or(Self::Other),
        }
    }

    fn of_text(text: &str) -> Option<Self> {
        let text = last_error::removed_from(text);
        AS_TEXT.into_iter().find(|ending| text == ending.text())
    }

    /// The reason to give the executor.
    pub(crate) fn reason(self) -> TerminationReason {
        match self {
            Self::Converged(_) => TerminationReason::SolverConverged,
            Self::Stalled(Stall::DomainEdge) => {
                TerminationReason::SolverExit(last_error::appended_to(self.text()))
            }
            _ => TerminationReason::SolverExit(self.text().to_owned()),
        }
    }

    pub(crate) fn text(self) -> &'static str {
        match self {
            Self::Converged(Criterion::Gain) => "converged: the gain that is left is negligible",
            Self::Converged(Criterion::Step) => "converged: the cost has fallen to 0",
            Self::Converged(Criterion::Noise) => "converged: only the cost's noise is left",
            Self::Converged(Criterion::GradientNorm) => {
                "converged: the gradient meets the tolerance"
            }
            Self::Converged(Criterion::DualityGap) => {
                "converged: the duality gap meets the tolerance"
            }
            Self::Converged(Criterion::Fall) => "converged: the cost has all but stopped falling",
            Self::Converged(Criterion::Predicted) => {
                "converged: the model predicts a negligible gain, which was not checked"
            }
            Self::TargetCost => "the target cost is reached",
            Self::Limit(Limit::Iterations) => "the limit on iterations is reached",
            Self::Limit(Limit::Evaluations) => "the limit on evaluations is reached",
            Self::Limit(Limit::Time) => "the time is up",
            Self::Limit(Limit::Interrupt) => "interrupted",
            Self::Stalled(Stall::Noise) => {
                "the run has stalled at noise, which hides any further gain; the cost may not be smooth"
            }
            Self::Stalled(Stall::Kink) => {
                "the run has stalled at a kink: the cost may not be smooth at the best point"
            }
            Self::Stalled(Stall::DomainEdge) => {
                "the cost is not finite at any step along the descent direction, or huge; the \
                 point may lie on the edge of the cost's domain, or the gradient may be wrong"
            }
            Self::Stalled(Stall::NoProgress) => {
                "no progress: the steps no longer lower the cost; a fixed step may be too long"
            }
            Self::Stalled(Stall::Asymptote) => {
                "the cost levels off as some variables go to infinity, and has no minimum there; try another start"
            }
            Self::Stalled(Stall::OpenGap) => "stalled",
            Self::WrongGradient if cfg!(feature = "finitediff") => {
                "no step lowers the cost as the gradient predicts; check the gradient with \
                 `argmin_abls::problem::check_gradient`, and that the cost is smooth"
            }
            Self::WrongGradient => {
                "no step lowers the cost as the gradient predicts; check the gradient against \
                 differences of the cost, and that the cost is smooth"
            }
            Self::WrongHessian => {
                "the gradient does not change as the Hessian says; check the Hessian against \
                 differences of the gradient, and that it fills both of its halves"
            }
            Self::Unbounded => "the cost seems unbounded below",
            Self::Other => "the solver has a reason of its own",
        }
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text())
    }
}
