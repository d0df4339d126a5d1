use super::start::{resume_counts, start};
use super::{Iteration, SolverState, inner_problem};
use crate::base::check::{float, invalid, missing_param};
use crate::base::vector::{norm, pairs, same, sum, zip_with};
use crate::evaluator::{Ledger, Objective, Smooth, UsableGradient, usable_gradient};
use crate::prox::{Penalty, Separable};
use crate::search::{Backtracking, Exactness, Norms, Outcome, Ray, SearchResult, TrialPoint};
use crate::stopping::{Certificate, Criterion, DualityGap, Ending, Limit, ReportsCriterion};
use crate::{AdaptiveBacktracking, Auto, Vector};
use argmin::core::{
    ArgminFloat, CostFunction, Error, Gradient, Problem, Solver, State, TerminationStatus,
};
use argmin::kv;
use std::cmp::Ordering;

/// The iterations without an improvement after which a run has stalled. Each of them is a Newton step.
const PATIENCE: u64 = 3;
/// A set may double, or take in so many entries, or one in so many of all.
const FIRST_SET: usize = 100;
const FIRST_SHARE: usize = 50;
/// For so many free entries, the set takes one more that is still held.
const SPARE_SHARE: usize = 8;
/// The accuracy of a model's minimum while the set still changes, when more would be wasted.
const ROUGHEST_ACCURACY: f64 = 0.3;
/// The finest accuracy short of an exact solve. Beyond it the model's own error is the larger.
const FINEST_ACCURACY: f64 = 1e-4;
/// The share of the tolerance that a step aims at, so that it seldom just misses.
const MARGIN: f64 = 0.3;
/// The share of the gap that a step on a settled set may leave, or the next is exact.
const SLOW: f64 = 0.5;
/// The share of the slope that a step may leave once it was cut. The cost often falls right up to a
/// sharp rise in curvature that the model lacks, and only a step near that rise shows it to the next model.
const SLOPE_LEFT: f64 = 0.5;
/// A parabola is trusted to lengthen a step by this factor at once.
const MAX_GROWTH: f64 = 10.0;
/// The gap of the paper's experiments. In f32 it is raised to what rounding allows.
const DEFAULT_TOLERANCE: f64 = 1e-9;

/// A problem that can minimise its quadratic model on a few entries, for [`WorkingSet`].
pub trait Subproblem<P, F> {
    /// The values of `entries`, whose indices rise, that minimise the model at `param` plus the
    /// penalty while the other entries stay. The model's slope need only fall by the factor
    /// `accuracy`; 0 asks for the minimum itself.
    fn minimise_model(
        &self,
        param: &P,
        entries: &[usize],
        penalty: &dyn Separable<F>,
        accuracy: F,
    ) -> Result<Vec<F>, Error>;
}

/// A proximal Newton method on a working set, for linear models whose weights are mostly 0: the
/// Lasso, the elastic net and L1 logistic regression.
///
/// ```
/// # #[cfg(feature = "zoo")] {
/// use argmin::core::Executor;
/// use argmin_abls::{WorkingSet, ndarray::array, prox::L1, zoo::LeastSquares};
///
/// let problem = LeastSquares::new(array![[1.0, 0.0], [0.0, 1.0]], &[3.0, 0.5])?;
/// let result = Executor::new(problem, WorkingSet::auto(L1::new(1.0)?))
///     .configure(|state| state.param(array![0.0, 0.0]))
///     .run()?;
/// assert_eq!(result.state.best_param.unwrap(), array![2.0, 0.0]);
/// # }
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// An iteration takes the weights that are not 0, and those at 0 that the gradient pulls hardest. The
/// problem minimises its quadratic model on these, and the adaptive search backtracks along that step.
/// So an iteration reads all the data about once, for a gradient that also gives the duality gap.
///
/// The problem is f, and the solver holds ψ, which may be any [`Separable`] penalty or bounds; the
/// state's cost is their sum. Without a penalty this is Newton's method. For a path of penalties,
/// start each run from the last one's `best_param` and with its problem, which keeps the columns and
/// the products that it has formed.
///
/// It stops as [`Certified`](crate::Certified) does. Observers get the `step`, its `trials`, the size
/// of the `working_set` and the `gap`.
///
/// # Requirements on the optimization problem
///
/// `CostFunction`, `Gradient`, [`DualityGap`] and [`Subproblem`], as the zoo's linear models have.
///
/// # References
///
/// Q. Bertrand, Q. Klopfenstein, P.-A. Bannier, G. Gidel and M. Massias, "Beyond L1: faster and
/// better sparse models with skglm", NeurIPS 2022.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct WorkingSet<R, F> {
    search: Backtracking<Auto<F>, F>,
    penalty: R,
    certificate: Certificate<F>,
    /// Whether the last step gained so little that the next must be exact.
    exact: bool,
}

impl<R: Separable<F>, F: ArgminFloat> WorkingSet<R, F> {
    /// Needs no tuning.
    pub fn auto(penalty: R) -> Self {
        let mut search = AdaptiveBacktracking::<(), _, F>::auto().into_core();
        search.extensions.bounds = Some((F::min_positive_value(), F::one()));
        let tolerance = float::<F>(DEFAULT_TOLERANCE).max(F::epsilon().powf(float(2.0 / 3.0)));
        Self { search, penalty, certificate: Certificate::new(tolerance, PATIENCE), exact: false }
    }

    /// Sets the largest gap of a converged run, in [0, ∞). The default is 1e-9 in f64.
    pub fn with_tolerance_gap(mut self, tolerance: F) -> Result<Self, Error> {
        self.certificate.set_tolerance(tolerance)?;
        Ok(self)
    }

    /// The same as [`with_tolerance_gap`](Self::with_tolerance_gap).
    pub fn with_tolerance(self, tolerance: F) -> Result<Self, Error> {
        self.with_tolerance_gap(tolerance)
    }

    /// Sets how many costs and gradients the run may ask for in all, at least 1. It then ends with
    /// its best point and [`Limit::Evaluations`](crate::Limit::Evaluations).
    pub fn with_max_evaluations(mut self, limit: u64) -> Result<Self, Error> {
        self.certificate.bookkeeping.budget.set_limit(limit)?;
        Ok(self)
    }

    /// The entries that are free, and the held ones that come nearest to moving.
    fn choose<P: Vector<F>>(&self, x: &P, gradient: &P) -> Set<F> {
        let mut set = Vec::new();
        let mut held = Vec::new();
        for (at, (x, slope)) in pairs(x, gradient).enumerate() {
            match self.penalty.term(at) {
                term if term.is_smooth_at(x) => set.push(at),
                // Not those whose slope would have to double.
                term if term.pull(x, slope) > -slope.abs() => held.push((term.pull(x, slope), at)),
                _ => {}
            }
        }
        let pulled = held.iter().filter(|(pull, _)| *pull > F::zero()).count();
        let most = set.len().max(FIRST_SET).max(x.entries().count() / FIRST_SHARE);
        // As many again that are nearly pulled, since the step will change the gradient.
        let joining = (2 * pulled + set.len() / SPARE_SHARE).min(most);
        if joining < held.len() {
            held.select_nth_unstable_by(joining, |a, b| {
                b.partial_cmp(a).unwrap_or(Ordering::Equal)
            });
        }
        set.extend(held.iter().take(joining).map(|(_, at)| at));
        set.sort_unstable();
        let pulled_share = float(pulled as f64 / set.len().max(1) as f64);
        Set { entries: set, pulled_share }
    }

    /// No finer than the tolerance needs, or than a set that is still changing deserves.
    fn accuracy(&self, pulled_share: F, is_first: bool) -> F {
        let Certificate { tolerance, distance, .. } = self.certificate;
        // At the optimum of a nearby penalty the gap is about the square of the slopes, and after
        // a step it is in proportion to them.
        let distance = if is_first { distance.sqrt() } else { distance };
        let enough = (float::<F>(MARGIN) * tolerance / distance).max(pulled_share.powi(2));
        if self.exact {
            F::zero()
        } else {
            enough.min(float(ROUGHEST_ACCURACY)).max(float(FINEST_ACCURACY))
        }
    }

    /// Backtracks from the model's minimum `target` towards the state's point.
    fn search_towards<P>(
        &mut self,
        objective: &mut Objective<P, F>,
        state: &SolverState<P, F>,
        gradient: &P,
        target: &P,
    ) -> Result<SearchResult<P, F>, Error>
    where
        P: Vector<F>,
        R: Penalty<P, F>,
    {
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let cost = state.cost;
        let moves = pairs(x, target).zip(gradient.entries()).enumerate();
        let moves = moves.filter(|(_, ((x, to), _))| x != to);
        let slope = sum(moves.map(|(at, ((x, to), &g))| self.penalty.term(at).change(x, to, g)));
        if !(slope < F::zero() && slope.is_finite()) {
            return Ok(SearchResult { outcome: Outcome::Stalled, step: F::zero(), trials: 0 });
        }
        let ray = Ray { start_cost: cost, slope, length_squared: -slope, steepest: false };
        let try_step = |step: F, _: Option<&TrialPoint<P, F>>| {
            // A whole step ends exactly on the target's zeros and bounds.
            let point =
                zip_with(x, target, |x, to| if step < F::one() { x + step * (to - x) } else { to });
            let moved = !same(&point, x);
            let cost = if moved {
                objective.cost(&point, &self.penalty)? + self.penalty.value(&point)
            } else {
                cost
            };
            Ok(TrialPoint { point, trial: ray.trial(step, cost, moved) })
        };
        let norms = || Norms { param: norm(x), gradient: norm(gradient), direction: F::one() };
        self.search.begin(cost);
        self.search.search(
            F::one(),
            Exactness::under(SLOPE_LEFT, MAX_GROWTH),
            &mut (try_step, norms),
        )
    }

    /// Lets `work` evaluate the problem within the budget. If that runs out, the state has ended, and
    /// the result is `None`.
    fn within_budget<P: Vector<F>, T>(
        &mut self,
        problem: &mut Problem<impl Smooth<P, F>>,
        state: &mut SolverState<P, F>,
        work: impl FnOnce(&mut Self, &mut Objective<P, F>, &mut SolverState<P, F>) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        let mut ledger = Ledger::new(self.certificate.bookkeeping.budget);
        let result = work(self, &mut Objective::new(problem, &mut ledger), state);
        self.certificate.bookkeeping.budget = ledger.budget;
        result.map(Some).or_else(|error| {
            ledger.close_at_limit(error, state)?;
            let reason = Ending::Limit(Limit::Evaluations).reason();
            state.termination_status = TerminationStatus::Terminated(reason);
            Ok(None)
        })
    }
}

/// The entries that one iteration works on.
struct Set<F> {
    entries: Vec<usize>,
    /// The share of them that the gradient pulls off a bound or kink.
    pulled_share: F,
}

/// `x` with `values` at the rising `indices`.
fn replaced<P: Vector<F>, F: ArgminFloat>(
    x: &P,
    indices: &[usize],
    values: Vec<F>,
) -> Result<P, Error> {
    let given = values.len();
    let wanted = indices.len();
    if given != wanted {
        return Err(invalid(format!("the model gave {given} values for {wanted} entries")));
    }
    let mut point = x.clone();
    let mut changes = indices.iter().zip(values).peekable();
    for (at, entry) in point.entries_mut().enumerate() {
        *entry = changes.next_if(|(index, _)| **index == at).map_or(*entry, |(_, value)| value);
    }
    Ok(point)
}

impl<O, P, R, F> Solver<O, SolverState<P, F>> for WorkingSet<R, F>
where
    O: CostFunction<Param = P, Output = F>
        + Gradient<Param = P, Gradient = P>
        + DualityGap<P, F>
        + Subproblem<P, F>,
    P: Vector<F>,
    R: Penalty<P, F> + Separable<F>,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        "Working set"
    }

    fn init(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.search.reset();
        self.certificate.reset();
        self.exact = false;
        let (state, kv) = start(problem, state, &self.penalty)?;
        let (state, _) =
            self.certificate.judge(inner_problem(problem)?, &self.penalty, state, false)?;
        Ok((state, kv))
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        mut state: SolverState<P, F>,
    ) -> Iteration<P, F> {
        resume_counts(problem, &state);
        let gradient = self.within_budget(problem, &mut state, |solver, objective, state| {
            usable_gradient(objective, state, &solver.penalty, Some(&solver.penalty))
        })?;
        let Some(UsableGradient { gradient, .. }) = gradient else { return Ok((state, None)) };

        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let set = self.choose(x, &gradient);
        let accuracy = self.accuracy(set.pulled_share, state.iter == 0);
        let values =
            inner_problem(problem)?.minimise_model(x, &set.entries, &self.penalty, accuracy)?;
        let target = replaced(x, &set.entries, values)?;

        let found = self.within_budget(problem, &mut state, |solver, objective, state| {
            solver.search_towards(objective, state, &gradient, &target)
        })?;
        let Some(SearchResult { outcome, step, trials }) = found else { return Ok((state, None)) };
        let has_moved = matches!(outcome, Outcome::Moved(_));
        match outcome {
            Outcome::Moved(TrialPoint { point, trial }) => {
                state = state.param(point).cost(trial.cost)
            }
            Outcome::Failed(fault) => return Err(fault.into()),
            Outcome::Unbounded => {
                return Ok((state.terminate_with(Ending::Unbounded.reason()), None));
            }
            _ => {}
        }

        let before = self.certificate.distance;
        let is_stuck = !has_moved && self.exact;
        let (state, gap) =
            self.certificate.judge(inner_problem(problem)?, &self.penalty, state, is_stuck)?;
        let is_slow =
            set.pulled_share == F::zero() && self.certificate.distance > before * float(SLOW);
        self.exact = !has_moved || is_slow;

        let size = set.entries.len() as u64;
        let mut kv = kv!("step" => step; "trials" => trials; "working_set" => size;);
        if let Some(gap) = gap {
            kv.insert("gap", gap.into());
        }
        Ok((state, Some(kv)))
    }
}

impl<R, F> ReportsCriterion for WorkingSet<R, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.certificate.bookkeeping.criterion
    }
}
