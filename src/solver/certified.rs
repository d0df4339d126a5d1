use super::{Iteration, SolverState, inner_problem};
use crate::Vector;
use crate::base::check::{at_least_one, missing_param};
use crate::prox::{Penalty, Separable};
use crate::stopping::{Certificate, Criterion, DualityGap, Ending, ReportsCriterion};
use argmin::core::{
    ArgminFloat, CostFunction, Error, Gradient, KV, Problem, Solver, State, TerminationStatus,
};

/// The iterations without an improvement after which a young run has stalled. Steepest descent has no rule
/// of its own.
const PATIENCE: u64 = 1000;

/// A solver that is stopped by the [`DualityGap`] that its problem provides.
///
/// It takes this crate's solvers, and those of argmin's whose state holds no matrix: `SteepestDescent`,
/// `NonlinearConjugateGradient` and `LBFGS`, but not `BFGS`, `DFP` or `SR1`.
///
/// ```
/// # #[cfg(feature = "zoo")] {
/// use argmin::core::Executor;
/// use argmin_abls::{Certified, Fista, ndarray::array, prox::L1, zoo::LeastSquares};
///
/// let problem = LeastSquares::new(array![[1.0, 0.0], [0.0, 1.0]], &[3.0, 0.5])?;
/// let penalty = L1::new(1.0)?;
/// let solver = Certified::new(Fista::auto(penalty), penalty, 1e-6)?;
/// let result = Executor::new(problem, solver).configure(|state| state.param(array![0.0, 0.0])).run()?;
/// assert!(result.state.best_cost <= 2.625 * (1.0 + 1e-6));
/// # }
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// - The run has converged when the gap is at most the tolerance.
/// - Without a gap, the gradient's norm must fall to that fraction of the largest so far, and the
///   problem's estimate of the gap, if it has one, must agree.
/// - If the solver says that it has converged or stalled, or long gains nothing, the estimate decides: rounding
///   can limit a gap long before it limits the fit. A run that fails this exits with "stalled".
///
/// Observers also get the `gap`. The checks' evaluations are not counted: the zoo's problems keep
/// them for the next iteration.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct Certified<S, R, F> {
    solver: S,
    penalty: R,
    certificate: Certificate<F>,
    period: u64,
}

impl<S, R: Separable<F>, F: ArgminFloat> Certified<S, R, F> {
    /// `penalty` is the one that `solver` applies, and `tolerance` is in [0, ∞).
    pub fn new(solver: S, penalty: R, tolerance: F) -> Result<Self, Error> {
        let mut certificate = Certificate::new(F::zero(), PATIENCE);
        certificate.set_tolerance(tolerance)?;
        Ok(Self { solver, penalty, certificate, period: 1 })
    }

    /// Checks only every so many iterations. That suits momentum methods, which take their next
    /// gradient at another point than the one checked. The default is 1.
    pub fn every(self, iterations: usize) -> Result<Self, Error> {
        Ok(Self { period: at_least_one("the period", iterations)? as u64, ..self })
    }

    /// Applies the certificate to the result of an iteration, if a check is due.
    fn checked<O, P>(
        &mut self,
        problem: &Problem<O>,
        mut state: SolverState<P, F>,
        kv: Option<KV>,
    ) -> Iteration<P, F>
    where
        O: Gradient<Param = P, Gradient = P> + DualityGap<P, F>,
        P: Vector<F>,
        S: Solver<O, SolverState<P, F>>,
    {
        if !state.terminated() {
            state.termination_status = self.solver.terminate(&state);
        }
        let ending = state
            .get_termination_reason()
            .map(|reason| Ending::of_reason(reason, Some(Criterion::Gain)));
        let is_stuck = matches!(ending, Some(Ending::Converged(_) | Ending::Stalled(_)));
        // A solver that exits may have taken the point and the problem with it.
        let is_whole = state.param.is_some() && problem.problem.is_some();
        let is_last = state.terminated() || state.iter + 1 == state.max_iters;
        let is_due = is_last || state.iter.is_multiple_of(self.period);
        if !(is_whole && is_due) {
            return Ok((state, kv));
        }
        let (state, gap) =
            self.certificate.judge(inner_problem(problem)?, &self.penalty, state, is_stuck)?;
        let mut kv = kv.unwrap_or_default();
        if let Some(gap) = gap {
            kv.insert("gap", gap.into());
        }
        Ok((state, Some(kv)))
    }
}

impl<O, P, S, R, F> Solver<O, SolverState<P, F>> for Certified<S, R, F>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P> + DualityGap<P, F>,
    P: Vector<F>,
    S: Solver<O, SolverState<P, F>>,
    R: Penalty<P, F> + Separable<F>,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        self.solver.name()
    }

    fn init(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.certificate.reset();
        let (mut state, kv) = self.solver.init(problem, state)?;
        if !state.cost.is_finite() {
            // Steepest descent leaves it unset, which would be reported if the start is optimal.
            let x = state.param.as_ref().ok_or_else(missing_param)?;
            state.cost = inner_problem(problem)?.cost(x)? + self.penalty.value(x);
        }
        self.checked(problem, state, kv)
    }

    fn next_iter(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        let (state, kv) = self.solver.next_iter(problem, state)?;
        self.checked(problem, state, kv)
    }

    fn terminate(&mut self, _state: &SolverState<P, F>) -> TerminationStatus {
        // `checked` has asked the solver already.
        TerminationStatus::NotTerminated
    }
}

impl<S, R, F> ReportsCriterion for Certified<S, R, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.certificate.bookkeeping.criterion
    }
}
