//! Small problems, runners and assertions for all the tests.

use argmin::core::observers::{Observe, ObserverMode};
use argmin::core::{CostFunction, Error, Executor, Gradient, IterState, KV, LineSearch, Solver};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::quasinewton::LBFGS;
use argmin_abls::prox::NoPenalty;
use argmin_abls::*;
use proptest::test_runner::{Config, RngSeed};
use std::cell::RefCell;
use std::collections::HashSet;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

pub type V = Vec<f64>;
pub type State = IterState<V, V, (), (), (), f64>;
pub type Search<C> = AdaptiveBacktracking<V, C, f64>;
type Shared<T> = Rc<dyn Fn(&[f64]) -> T>;

/// A problem that records where it is evaluated. It is neither `Send`, `Sync` nor `Serialize`.
#[derive(Clone)]
pub struct Recorded {
    pub f: Shared<f64>,
    pub g: Shared<V>,
    pub costs: Rc<RefCell<Vec<V>>>,
    pub gradients: Rc<RefCell<Vec<V>>>,
    /// The most costs, since argmin's own searches may never end.
    pub limit: usize,
}

impl Recorded {
    pub fn new(f: impl Fn(&[f64]) -> f64 + 'static, g: impl Fn(&[f64]) -> V + 'static) -> Self {
        let (costs, gradients) = Default::default();
        Self { f: Rc::new(f), g: Rc::new(g), costs, gradients, limit: 1_000_000 }
    }

    pub fn scalar(f: impl Fn(f64) -> f64 + 'static, g: impl Fn(f64) -> f64 + 'static) -> Self {
        Self::new(move |x| f(x[0]), move |x| vec![g(x[0])])
    }

    /// ½ Σ curvatureᵢ (xᵢ − centreᵢ)².
    pub fn quadratic(curvatures: &[f64], centre: &[f64]) -> Self {
        let terms: Vec<(f64, f64)> =
            curvatures.iter().copied().zip(centre.iter().copied()).collect();
        let again = terms.clone();
        Self::new(
            move |x| x.iter().zip(&terms).map(|(x, (h, c))| 0.5 * h * (x - c).powi(2)).sum(),
            move |x| x.iter().zip(&again).map(|(x, (h, c))| h * (x - c)).collect(),
        )
    }

    pub fn rosenbrock() -> Self {
        Self::new(argmin_testfunctions::rosenbrock, argmin_testfunctions::rosenbrock_derivative)
    }

    pub fn fresh(&self) -> Self {
        Self { costs: Rc::default(), gradients: Rc::default(), ..self.clone() }
    }

    /// A fresh one, for a short run that may never end.
    pub fn limited(&self) -> Self {
        Self { limit: 20_000, ..self.fresh() }
    }

    pub fn counts(&self) -> (usize, usize) {
        (self.costs.borrow().len(), self.gradients.borrow().len())
    }

    /// The places at which the cost, the gradient or both were asked for.
    pub fn points(&self) -> usize {
        let (costs, gradients) = (self.costs.borrow(), self.gradients.borrow());
        let bits = |x: &V| Vec::from_iter(x.iter().map(|entry| entry.to_bits()));
        costs.iter().chain(gradients.iter()).map(bits).collect::<HashSet<_>>().len()
    }
}

impl CostFunction for Recorded {
    type Param = V;
    type Output = f64;

    fn cost(&self, x: &V) -> Result<f64, Error> {
        self.costs.borrow_mut().push(x.clone());
        if self.costs.borrow().len() > self.limit {
            return Err(Error::msg("out of evaluations"));
        }
        Ok((self.f)(x))
    }
}

impl Gradient for Recorded {
    type Param = V;
    type Gradient = V;

    fn gradient(&self, x: &V) -> Result<V, Error> {
        self.gradients.borrow_mut().push(x.clone());
        Ok((self.g)(x))
    }
}

pub fn armijo(c: f64) -> Search<Armijo<f64>> {
    AdaptiveBacktracking::new(Armijo::new(c).unwrap())
}

pub fn monotone<C: Condition<f64>>(search: Search<C>) -> Search<C> {
    search.first_trial(FirstTrial::Previous).unwrap()
}

pub fn lemma() -> Search<DescentLemma> {
    AdaptiveBacktracking::new(DescentLemma)
}

/// Keeps what an observer is shown at each iteration.
#[derive(Clone, Default)]
pub struct Log(pub Arc<Mutex<Vec<(State, KV)>>>);

impl Observe<State> for Log {
    fn observe_iter(&mut self, state: &State, kv: &KV) -> Result<(), Error> {
        self.0.lock().unwrap().push((state.clone(), kv.clone()));
        Ok(())
    }
}

pub fn number(kv: &KV, key: &str) -> f64 {
    kv.get(key).and_then(|value| value.get_float()).unwrap()
}

pub fn run<O: Clone>(
    problem: &O,
    solver: impl Solver<O, State>,
    start: &[f64],
    iterations: u64,
) -> Result<State, Error> {
    let configure = |state: State| state.param(start.to_vec()).max_iters(iterations).counting(true);
    Ok(Executor::new(problem.clone(), solver).configure(configure).run()?.state)
}

pub fn observed<O: Clone>(
    problem: &O,
    solver: impl Solver<O, State>,
    start: &[f64],
    iterations: u64,
) -> Vec<(State, KV)> {
    let log = Log::default();
    Executor::new(problem.clone(), solver)
        .configure(|state| state.param(start.to_vec()).max_iters(iterations))
        .add_observer(log.clone(), ObserverMode::Always)
        .run()
        .unwrap();
    log.0.lock().unwrap().clone()
}

/// One search along −∇F: its step, and its trials as the problem counts them.
pub fn search_once<C: Condition<f64> + Clone>(
    problem: &Recorded,
    mut search: Search<C>,
    start: &[f64],
) -> (f64, usize) {
    let problem = problem.fresh();
    search.search_direction((problem.g)(start).iter().map(|g| -g).collect());
    let log = observed(&problem, search, start, 10);
    (number(&log[0].1, "step"), problem.counts().0 - 1)
}

/// Calls `$check!(name, solver)` on each of this crate's deterministic solvers, in both forms.
macro_rules! each_solver {
    ($check:ident) => {
        $check!("agd", AcceleratedGradient::new(armijo(0.5).rho(0.9).unwrap()));
        $check!("agd auto", AcceleratedGradient::auto());
        $check!("adagrad", Adagrad::new(armijo(1e-4)));
        $check!("adagrad auto", Adagrad::auto());
        $check!("fista", Fista::new(NoPenalty, monotone(lemma())));
        $check!("fista auto", Fista::auto(NoPenalty));
        $check!("proximal", ProximalGradient::new(NoPenalty, lemma()));
        $check!("proximal auto", ProximalGradient::auto(NoPenalty));
        $check!("quasi-newton", QuasiNewton::new(NoPenalty, armijo(1e-4)));
        $check!("quasi-newton auto", QuasiNewton::auto(NoPenalty));
    };
}
pub(crate) use each_solver;

pub struct Run {
    pub name: &'static str,
    pub problem: Recorded,
    pub result: Result<State, Error>,
}

impl Run {
    pub fn state(&self) -> &State {
        self.result.as_ref().unwrap_or_else(|error| panic!("{}: {error}", self.name))
    }

    #[track_caller]
    pub fn assert_says(&self, text: &str) {
        assert!(self.message().contains(text), "{}: {}", self.name, self.message());
    }

    /// The error, which L-BFGS turns into a reason for stopping.
    pub fn message(&self) -> String {
        self.result
            .as_ref()
            .map_or_else(Error::to_string, |state| state.termination_status.to_string())
    }
}

/// Runs this crate's solvers, and its search under each condition inside argmin's.
pub fn run_all(problem: &Recorded, start: &[f64], iterations: u64) -> Vec<Run> {
    let mut runs = Vec::new();
    macro_rules! add {
        ($name:expr, $solver:expr) => {
            let problem = problem.fresh();
            runs.push(Run {
                name: $name,
                result: run(&problem, $solver, start, iterations),
                problem,
            });
        };
    }
    each_solver!(add);
    add!("gd", SteepestDescent::new(armijo(1e-4)));
    add!("gd regular", SteepestDescent::new(armijo(1e-4).regular()));
    add!("gd auto", SteepestDescent::new(AdaptiveBacktracking::auto()));
    add!(
        "gd goldstein",
        SteepestDescent::new(AdaptiveBacktracking::new(Goldstein::new(0.25).unwrap()))
    );
    add!(
        "gd grippo",
        SteepestDescent::new(AdaptiveBacktracking::new(Grippo::new(0.1, 5).unwrap()))
    );
    add!(
        "gd zhang-hager",
        SteepestDescent::new(AdaptiveBacktracking::new(ZhangHager::new(0.1, 0.85).unwrap()))
    );
    add!("lbfgs", LBFGS::new(armijo(1e-4), 7));
    add!("lbfgs auto", LBFGS::new(AdaptiveBacktracking::auto(), 7));
    add!("lbfgs wolfe", LBFGS::new(AdaptiveLineSearch::new().with_wolfe(), 7));
    runs
}

pub fn geometric_mean(values: &[f64]) -> f64 {
    (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp()
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

#[track_caller]
pub fn assert_near(state: &State, expected: &[f64], tolerance: f64, name: &str) {
    let found = state.best_param.as_ref().unwrap();
    assert!(distance(found, expected) <= tolerance, "{name}: {found:?} is not {expected:?}");
}

#[track_caller]
pub fn assert_refused<T>(result: Result<T, Error>, expected: &str) {
    let message = result.err().expect("an error").to_string();
    assert!(message.contains(expected), "{message:?} lacks {expected:?}");
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn data_file(name: &str) -> String {
    format!("{}/{name}", std::env::var("ABLS_DATA").expect("ABLS_DATA names the data folder"))
}

/// The `usual` seeds, or the range that `ABLS_SEEDS` names, such as `1000..5000`.
pub fn seeds(usual: std::ops::Range<u64>) -> std::ops::Range<u64> {
    let Ok(text) = std::env::var("ABLS_SEEDS") else { return usual };
    let (first, end) = text.split_once("..").expect("ABLS_SEEDS is a range");
    first.parse().unwrap()..end.parse().unwrap()
}
