use super::batch_step::{AutoPolyak, BatchStep, Progress, Schedule};
use super::path::StepOrigin;
use super::start::{resume_counts, take_start};
use super::{Iteration, SolverState, taken};
use crate::base::check::{self, at_least_one, float, missing_param, positive, violated};
use crate::base::random::Random;
use crate::evaluator::check_scale;
use crate::search::{Backtracking, Exactness, Outcome};
use crate::stopping::embedded;
use crate::{AdaptiveBacktracking, Armijo, Condition, MiniBatch, Vector, ZhangHager};
use argmin::core::{ArgminFloat, Error, Problem, Solver, State, TerminationReason};
use argmin::kv;

/// The published constants of the paper's variant, of PoNoS and of SLS. The first two share their c.
const PAPERS_C: f64 = 0.5;
const PAPERS_RHO: f64 = 0.9;
const PAPERS_EPSILON: f64 = 0.5;
const PONOS_RHO: f64 = 0.5;
const SLS_C: f64 = 0.1;
const SLS_RHO: f64 = 0.9;
/// The batch size of all three papers.
const DEFAULT_BATCH_SIZE: usize = 128;
/// The rise above the best cost, over the first cost, at which a slow run forgets the costs before.
const SETBACK: f64 = 0.02;
/// The weight of earlier moves in a move above a floor. Half is enough to cancel a zigzag across a valley.
const MOMENTUM: f64 = 0.5;

/// Stochastic gradient descent with a line search on each mini-batch.
///
/// The published methods are for models that can fit their data exactly, so that the cost of every
/// batch can fall to about 0. [`auto`](Self::auto) also suits those that cannot.
///
/// On a batch with cost f and gradient g it steps to x − αg. The constructors differ in how they
/// choose α:
///
/// | | first trial | condition | shrinking |
/// |---|---|---|---|
/// | [`auto`](Self::auto) | Polyak's step, with a cap that adapts | [`ZhangHager`], c = ½, ξ = 1, keeping peaks | adaptive |
/// | [`paper`](Self::paper) | f / (½‖g‖²) | the same | adaptive, ρ = 0.9, ε = 0.5 |
/// | [`ponos`](Self::ponos) | f / (0.1‖g‖² + 1e-8), halved for recent backtracks, in [1e-6, 10] | the same, not keeping them | by ½ |
/// | [`sls`](Self::sls) | the last step × 2^(1/batches), from 1, at most 10 | [`Armijo`], c = 0.1 | by 0.9 |
///
/// To keep peaks is to raise the average C to any batch's cost above it, as the paper's formula does.
/// The code of PoNoS's authors does not, and with them kept PoNoS fails on MNIST.
///
/// **One iteration is one epoch**: every sample once, in an order drawn from the seed and the
/// epoch's number. The state's cost is the cost of all samples after it. Give the executor a
/// `target_cost` or `max_iters`, since the solver stops by itself only when no batch moves x.
/// Observers get the epoch's mean `step` and its `trials`; the function counts are
/// `batch_cost_count`, `batch_gradient_count` and, for all samples, `cost_count`.
///
/// # Requirements on the optimization problem
///
/// [`MiniBatch`], with a cost that is never negative.
///
/// # References
///
/// L. Galli, H. Rauhut and M. Schmidt, "Don't be so monotone: relaxing stochastic line search in
/// over-parameterized models", NeurIPS 2023.
///
/// S. Vaswani et al., "Painless stochastic gradient: interpolation, line-search, and convergence
/// rates", NeurIPS 2019.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct StochasticLineSearch<C, F> {
    search: Backtracking<C, F>,
    rule: BatchStep<F>,
    batch_size: usize,
    seed: u64,
}

impl<F: ArgminFloat> StochasticLineSearch<ZhangHager<F>, F> {
    /// Needs no tuning, and visits the same points if the cost is rescaled.
    ///
    /// The first trial is f / (c‖g‖²), at most 300 times the ratio of the recent means of f and
    /// ‖g‖². c starts at 0.15, and doubles, up to ½, whenever six epochs fail to cut the cost by 30 %.
    /// From the third such epoch on, the condition starts afresh whenever the cost is above its best by
    /// 2 % of the first.
    ///
    /// It takes the cost to have a floor above 0 once c has reached ½. It does so from the start if the
    /// model has under four parameters for each sample, until the cost has fallen a thousandfold. Above
    /// a floor c is ½, and x moves by a share of the running mean of the accepted moves. The share grows
    /// from 0 over the run's first 100 batches, or its first epoch. It falls in proportion once the epochs
    /// gain under a tenth each, and to 0 over the last 15 % of each epoch.
    pub fn auto() -> Self {
        let rule = BatchStep::Auto(AutoPolyak::new());
        Self::from_core(Self::papers_search(), rule)
    }

    /// The paper's variant of PoNoS, as printed.
    pub fn paper() -> Self {
        let rule = BatchStep::Polyak { c: float(PAPERS_C), max: F::max_value() };
        Self::from_core(Self::papers_search(), rule)
    }

    /// The Polyak nonmonotone stochastic method of Galli et al.
    pub fn ponos() -> Self {
        Self::from_core(
            Backtracking::new(Self::nonmonotone()).regular(PONOS_RHO),
            BatchStep::Discounted { discount: 0 },
        )
    }

    fn papers_search() -> Backtracking<ZhangHager<F>, F> {
        Backtracking::new(Self::nonmonotone().keeping_peaks()).adaptive(PAPERS_RHO, PAPERS_EPSILON)
    }

    fn nonmonotone() -> ZhangHager<F> {
        ZhangHager::unchecked(Armijo { c: float(PAPERS_C) }, F::one())
    }
}

impl<F: ArgminFloat> StochasticLineSearch<Armijo<F>, F> {
    /// The stochastic line search of Vaswani et al.
    pub fn sls() -> Self {
        let search = Backtracking::new(Armijo { c: float(SLS_C) }).regular(SLS_RHO);
        Self::from_core(search, BatchStep::Doubling)
    }
}

impl<C: Condition<F>, F: ArgminFloat> StochasticLineSearch<C, F> {
    /// A first trial of f / (`c`·‖g‖²), at most `max_step`, both in (0, ∞). `search` gives the
    /// condition and the shrinking; its own first trial is not used.
    pub fn polyak(
        search: AdaptiveBacktracking<(), C, F>,
        c: F,
        max_step: F,
    ) -> Result<Self, Error> {
        let rule = BatchStep::Polyak { c: positive("c", c)?, max: positive("max_step", max_step)? };
        Ok(Self::from_core(search.into_core(), rule))
    }

    /// Sets the number of samples in a batch, at least 1. The default is 128.
    pub fn with_batch_size(self, batch_size: usize) -> Result<Self, Error> {
        Ok(Self { batch_size: at_least_one("the batch size", batch_size)?, ..self })
    }

    /// Sets the seed of the order of the samples. The default is 0.
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    fn from_core(search: Backtracking<C, F>, rule: BatchStep<F>) -> Self {
        Self { search, rule, batch_size: DEFAULT_BATCH_SIZE, seed: 0 }
    }
}

fn samples<O: MiniBatch>(problem: &Problem<O>) -> usize {
    problem.problem.as_ref().map_or(0, O::samples)
}

fn full_cost<O: MiniBatch>(problem: &mut Problem<O>, param: &O::Param) -> Result<O::Float, Error> {
    let all = Vec::from_iter(0..at_least_one("the number of samples", samples(problem))?);
    problem.problem("cost_count", |problem| problem.batch_cost(param, &all))
}

impl<O, P, C, F> Solver<O, SolverState<P, F>> for StochasticLineSearch<C, F>
where
    O: MiniBatch<Param = P, Float = F>,
    P: Vector<F>,
    C: Condition<F>,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        "Stochastic line search"
    }

    fn init(&mut self, problem: &mut Problem<O>, mut state: SolverState<P, F>) -> Iteration<P, F> {
        self.search.reset();
        self.rule.reset();
        let param = take_start(&mut state)?;
        let cost = check::start_cost(full_cost(problem, &param)?)?;
        Ok((state.param(param).cost(cost), None))
    }

    fn next_iter(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        resume_counts(problem, &state);
        let start = state.param.clone().ok_or_else(missing_param)?;
        let first_cost = self.search.steps.first_cost.unwrap_or(state.cost);
        let order = Random::new(self.seed, state.iter).permutation(samples(problem));
        let schedule = self.rule.schedule(&Progress {
            parameters: start.entries().count(),
            samples: order.len(),
            batches: order.len().div_ceil(self.batch_size),
            first_cost,
            best_cost: state.best_cost,
            epochs: state.iter,
            epochs_since_best: state.iter.saturating_sub(state.last_best_iter + 1),
        });
        let epoch = self.run_epoch(problem, start, &order, schedule, state.cost.max(first_cost))?;

        let mean_step = epoch.sum_of_steps / float(schedule.batches as f64);
        let kv = Some(kv!("step" => mean_step; "trials" => epoch.trials; "restarts" => 0u64;));
        if !epoch.has_moved {
            return Ok((state.terminate_with(TerminationReason::SolverConverged), kv));
        }
        let cost = full_cost(problem, &epoch.param)?;
        if !cost.is_finite() {
            return Err(violated(format!("the cost of all samples is {cost} after an epoch")));
        }
        self.rule.end_epoch(cost);
        let setback = float::<F>(SETBACK) * self.search.steps.first_cost.unwrap_or(cost);
        if self.rule.is_slow() && cost > state.best_cost + setback {
            // Otherwise high costs allow long steps, which raise the costs further.
            self.search.condition.forget();
        }
        Ok((state.param(epoch.param).cost(cost), kv))
    }
}

/// Where an epoch has got to.
struct Epoch<P, F> {
    param: P,
    sum_of_steps: F,
    trials: u64,
    has_moved: bool,
}

impl<C: Condition<F>, F: ArgminFloat> StochasticLineSearch<C, F> {
    /// One search for each batch of the samples in `order`. `scale` is the size of the run's costs.
    fn run_epoch<O: MiniBatch<Param = P, Float = F>, P: Vector<F>>(
        &mut self,
        problem: &mut Problem<O>,
        param: P,
        order: &[usize],
        schedule: Schedule,
        scale: F,
    ) -> Result<Epoch<P, F>, Error> {
        let mut epoch = Epoch { param, sum_of_steps: F::zero(), trials: 0, has_moved: false };
        let mut mean_move = Vec::new();
        // A ray borrows the model, so the calls cannot go through `Problem::problem`.
        let model = problem.problem.as_ref().ok_or_else(taken)?;
        let mut count = |name: &'static str| *problem.counts.entry(name).or_default() += 1;

        for (index, batch) in order.chunks(self.batch_size).enumerate() {
            count("batch_gradient_count");
            let (cost, gradient, mut cost_along) = model.batch_ray(&epoch.param, batch)?;
            let origin = StepOrigin::new(&epoch.param, cost, &gradient)?;
            check_scale(&epoch.param, &gradient, scale)?;
            if cost < F::zero() {
                return Err(violated(format!("a batch costs {cost}, but no cost may be negative")));
            }

            let previous = self.search.steps.previous;
            let step = self.rule.first(cost, origin.gradient_squared, previous, schedule);
            let path = origin.ray(None, |step, point| {
                count("batch_cost_count");
                cost_along(step, point)
            });
            self.search.begin(cost);
            let found =
                embedded::search_and_scan(&mut self.search, step, Exactness::Any, &mut { path })?;
            drop(cost_along);
            epoch.trials += found.trials;

            let accepted = match found.outcome {
                Outcome::Moved(tried) => tried.point,
                Outcome::Failed(fault) => return Err(fault.into()),
                _ => continue,
            };
            self.rule.end_batch(found.trials);
            let share = schedule.share_of_step::<F>(index);
            epoch.param = match share {
                Some(share) => damped(&epoch.param, accepted, &mut mean_move, share),
                None => accepted,
            };
            epoch.sum_of_steps = epoch.sum_of_steps + found.step * share.unwrap_or(F::one());
            epoch.has_moved = true;
        }
        Ok(epoch)
    }
}

/// Adds the move from `x` to the `accepted` point to the running `mean_move`, and moves `x` by a `share`
/// of that.
fn damped<P: Vector<F>, F: ArgminFloat>(
    x: &P,
    mut accepted: P,
    mean_move: &mut Vec<F>,
    share: F,
) -> P {
    let momentum = float::<F>(MOMENTUM);
    mean_move.resize(x.entries().count(), F::zero());
    for ((next, &x), mean) in accepted.entries_mut().zip(x.entries()).zip(mean_move) {
        *mean = momentum * *mean + (F::one() - momentum) * (*next - x);
        *next = x + share * *mean;
    }
    accepted
}
