//! The paper's rows, and evaluation budgets for `auto()`. The optima and the rerun counts come from
//! an independent NumPy implementation.

use crate::support::common::*;
use argmin::core::{CostFunction, Error, Executor, Gradient, Solver};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::linesearch::condition::ArmijoCondition;
use argmin::solver::linesearch::{BacktrackingLineSearch, MoreThuenteLineSearch};
use argmin::solver::quasinewton::LBFGS;
use argmin_abls::data::{Reader, Source};
use argmin_abls::ndarray::Array1;
use argmin_abls::prox::L1;
use argmin_abls::zoo::{LeastSquares, Logistic, Rosenbrock};
use argmin_abls::*;
use std::cell::Cell;
use std::rc::Rc;

/// A zoo problem on `Vec`, which counts costs and gradients.
#[derive(Clone)]
struct Counted<O>(O, Rc<[Cell<u32>; 2]>);

impl<O: CostFunction<Param = Array1<f64>, Output = f64>> CostFunction for Counted<O> {
    type Param = V;
    type Output = f64;

    fn cost(&self, x: &V) -> Result<f64, Error> {
        self.1[0].update(|count| count + 1);
        self.0.cost(&x.clone().into())
    }
}

impl<O: Gradient<Param = Array1<f64>, Gradient = Array1<f64>>> Gradient for Counted<O> {
    type Param = V;
    type Gradient = V;

    fn gradient(&self, x: &V) -> Result<V, Error> {
        self.1[1].update(|count| count + 1);
        Ok(self.0.gradient(&x.clone().into())?.to_vec())
    }
}

struct Target<O> {
    problem: O,
    features: usize,
    cost: f64,
}

impl<O: Clone> Target<O> {
    /// Costs and gradients from the origin, and whether they reached the target.
    fn attempt(&self, solver: impl Solver<Counted<O>, State>, cap: u64) -> ([f64; 2], bool) {
        let problem = Counted(self.problem.clone(), Rc::default());
        let configure = |state: State| {
            state.param(vec![0.0; self.features]).target_cost(self.cost).max_iters(cap)
        };
        let state =
            Executor::new(problem.clone(), solver).configure(configure).run().unwrap().state;
        (problem.1.each_ref().map(|count| count.get().into()), state.best_cost <= self.cost)
    }

    fn gradients(&self, solver: impl Solver<Counted<O>, State>) -> f64 {
        let ([_, gradients], reached) = self.attempt(solver, 1_000_000);
        assert!(reached, "stopped after {gradients} gradients");
        gradients
    }

    #[track_caller]
    fn assert_mean<S: Solver<Counted<O>, State>>(
        &self,
        steps: [f64; 4],
        solver: impl Fn(f64) -> S,
        expected: f64,
        within: f64,
    ) {
        let mean = steps.map(|step| self.gradients(solver(step))).iter().sum::<f64>() / 4.0;
        assert!((mean / expected - 1.0).abs() <= within, "{mean} gradients, not {expected}");
    }
}

fn rosenbrock() -> Recorded {
    Recorded::new(
        |x| Rosenbrock.cost(&x.to_vec().into()).unwrap(),
        |x| Rosenbrock.gradient(&x.to_vec().into()).unwrap().to_vec(),
    )
}

#[test]
fn gradient_descent_on_rosenbrock() -> Result<(), Error> {
    let search = armijo(1e-4).rho(0.3)?.initial_step(0.1)?;
    for (search, costs, loss) in
        [(search.clone(), 2754, "7.21e-12"), (search.regular(), 4992, "7.30e-3")]
    {
        let problem = rosenbrock();
        let state = run(&problem, SteepestDescent::new(search), &[0.0; 2], 1000)?;
        assert_eq!((problem.counts().0, format!("{:.2e}", state.cost)), (costs, loss.into()));
    }
    Ok(())
}

#[test]
fn accelerated_descent_on_rosenbrock() -> Result<(), Error> {
    let search = armijo(0.5).rho(0.9)?.initial_step(0.1)?;
    for (search, costs, loss) in
        [(search.clone(), 2991, 4.01e-13), (search.regular(), 42263, 9.25e-11)]
    {
        let problem = rosenbrock();
        run(&problem, AcceleratedGradient::new(search), &[0.0; 2], 1000)?;
        let least =
            problem.gradients.borrow().iter().map(|y| (problem.f)(y)).fold(f64::INFINITY, f64::min);
        assert!(problem.counts().0.abs_diff(costs) <= 1 && (least / loss - 1.0).abs() < 0.01);
    }
    Ok(())
}

fn lasso(file: &str, cost: f64) -> Result<Target<LeastSquares>, Error> {
    let samples = Reader::new().table(Source::path(format!("data/{file}")))?.first_two_classes()?;
    let problem = LeastSquares::new(samples.features, &samples.targets)?;
    Ok(Target { features: problem.shape().1, problem, cost })
}

#[test]
fn lasso_rows_and_budgets() -> Result<(), Error> {
    for (target, lambda, rows, budgets) in [
        (
            lasso("iris.csv", 1.8645394012867331 + 1e-7)?,
            0.01,
            Some((10.0, [726.25, 816.5, 710.0])),
            [500.0, 150.0],
        ),
        (
            lasso("digits.csv.gz", 4.954891819420515 + 1e-7)?,
            0.1,
            Some((1.0, [28282.25, 34730.75, 16756.0])),
            [12e3, 8400.0],
        ),
        (lasso("wine.csv", 12.579099703614892 + 1e-6)?, 0.01, None, [120e3, 12e3]),
    ] {
        let penalty = L1::new(lambda)?;
        assert!(target.gradients(Fista::auto(penalty)) <= budgets[0]);
        assert!(target.gradients(ProximalGradient::auto(penalty)) <= budgets[1]);
        let Some((longest, rows)) = rows else { continue };
        let searches = [lemma().regular().rho(0.5)?, lemma().regular().rho(1.0 / 3.0)?, lemma()];
        for (search, expected) in searches.into_iter().zip(rows) {
            let solver =
                |step| Fista::new(penalty, monotone(search.clone()).initial_step(step).unwrap());
            target.assert_mean(
                [1.0, 1e-1, 1e-2, 1e-3].map(|part| longest * part),
                solver,
                expected,
                0.01,
            );
        }
    }
    Ok(())
}

/// The file, L̄ and F*.
pub const LOGISTIC: [(&str, f64, f64); 4] = [
    ("w1a.gz", 0.6220215887237855, 0.0956889060571893),
    ("mushrooms.gz", 2.5862142339044323, 0.005825988496714855),
    ("phishing.gz", 0.1625510763749405, 0.14326825538491594),
    ("a9a.gz", 1.5719196992226612, 0.3227957454198845),
];

/// The problem to a gap of 1e-9, and the paper's four initial steps.
fn logistic(at: usize) -> Result<(Target<Logistic>, [f64; 4]), Error> {
    let (file, smoothness, optimum) = LOGISTIC[at];
    let samples = Reader::new().table(Source::path(data_file(file)))?.two_classes(None)?;
    let problem = Logistic::new(samples.features, &samples.targets)?.with_papers_l2()?;
    assert!((problem.smoothness() / smoothness - 1.0).abs() < 1e-12);
    let target = Target { features: problem.shape().1, problem, cost: optimum + 1e-9 };
    Ok((target, [1e1, 1e2, 1e3, 1e4].map(|multiple| multiple / smoothness)))
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn accelerated_descent_on_logistic_regression() -> Result<(), Error> {
    for (at, regular, adaptive, budget) in
        [(0, 209.25, 219.0, 218.0), (1, 373.25, 377.25, 376.0), (2, 893.0, 990.5, 700.0)]
    {
        let (target, steps) = logistic(at)?;
        assert!(target.gradients(AcceleratedGradient::auto()) <= budget);
        for (search, expected) in
            [(armijo(0.5).regular().rho(0.5)?, regular), (armijo(0.5).rho(0.9)?, adaptive)]
        {
            let solver =
                |step| AcceleratedGradient::new(search.clone().initial_step(step).unwrap());
            target.assert_mean(
                steps,
                |step| solver(step).with_strong_convexity(target.problem.l2()).unwrap(),
                expected,
                0.1,
            );
        }
    }
    Ok(())
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn gradient_descent_on_w1a() -> Result<(), Error> {
    let (target, steps) = logistic(0)?;
    for (search, expected) in [
        (armijo(1e-4).regular().rho(0.2)?, 4040.0),
        (armijo(1e-4).regular(), 3874.0),
        (armijo(1e-4), 3918.5),
    ] {
        target.assert_mean(
            steps,
            |step| SteepestDescent::new(search.clone().initial_step(step).unwrap()),
            expected,
            0.01,
        );
    }
    Ok(())
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn auto_descends_in_a_twentieth_of_the_evaluations_of_argmins_searches() -> Result<(), Error> {
    let mut product = 1.0;
    for at in 0..3 {
        let (target, _) = logistic(at)?;
        let (ours, reached) =
            target.attempt(SteepestDescent::new(AdaptiveBacktracking::auto()), 1000);
        // The cap only flatters argmin's searches.
        let backtracking = target.attempt(
            SteepestDescent::new(BacktrackingLineSearch::new(ArmijoCondition::new(1e-4)?)),
            6000,
        );
        let more_thuente = target.attempt(SteepestDescent::new(MoreThuenteLineSearch::new()), 3000);
        let total = |[costs, gradients]: [f64; 2]| costs + gradients;
        assert!(reached);
        product *= total(backtracking.0).min(total(more_thuente.0)) / total(ours);
    }
    assert!(product.cbrt() >= 20.0, "only {} times", product.cbrt());
    Ok(())
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn with_l1_quasi_newton_takes_half_the_evaluations_of_owl_qn() -> Result<(), Error> {
    for (at, (file, ..)) in LOGISTIC.into_iter().enumerate() {
        let (Target { problem, features, .. }, _) = logistic(at)?;
        let (problem, origin) = (problem.with_l2(0.0)?, Array1::zeros(features));
        let largest = problem.gradient(&origin)?.fold(0.0, |most: f64, g| most.max(g.abs()));
        for share in [1e-1, 1e-2, 1e-3] {
            let (l1, penalty) = (share * largest, L1::new(share * largest)?);
            let solved =
                Executor::new(problem.clone(), QuasiNewton::auto(penalty).preconditioned())
                    .configure(|state| state.param(origin.clone()))
                    .run()?
                    .state;
            assert!(problem.gap(solved.best_param.as_ref().unwrap(), l1)? < 1e-8, "{file} {share}");

            let target =
                Target { problem: problem.clone(), features, cost: solved.best_cost + 1e-8 };
            let (ours, reached) = target.attempt(QuasiNewton::auto(penalty), 5000);
            let owl_qn = LBFGS::new(MoreThuenteLineSearch::new(), 10).with_l1_regularization(l1)?;
            // Stopping short only flatters OWL-QN.
            let (theirs, they_reached) = target.attempt(owl_qn, 1000);
            let (ours, theirs) = (ours[0] + ours[1], theirs[0] + theirs[1]);
            println!("{file}, {share}: {ours} against {theirs}, which got there: {they_reached}");
            assert!(reached && 2.0 * ours <= theirs);
        }
    }
    Ok(())
}
