//! The stochastic line search, on consistent linear equations.

use crate::support::common::*;
use argmin::core::{Error, State as _, TerminationReason};
use argmin_abls::*;
use std::cell::RefCell;
use std::rc::Rc;

type Batches = Rc<RefCell<Vec<Vec<usize>>>>;

/// The mean of ½·scale·(⟨aᵢ, x − 1⟩)², which x = 1 brings to zero on every batch.
#[derive(Clone)]
pub struct Equations {
    rows: Vec<V>,
    scale: f64,
    batches: Batches,
}

impl Equations {
    pub fn new(samples: usize, unknowns: usize, scale: f64) -> Self {
        let row = |i: usize| {
            (0..unknowns)
                .map(|j| (((i * 37 + j * 11 + i * j * 5) % 23) as f64 - 11.0) / 8.0)
                .collect()
        };
        Self { rows: (0..samples).map(row).collect(), scale, batches: Rc::default() }
    }

    fn residual(&self, x: &[f64], sample: usize) -> f64 {
        self.rows[sample].iter().zip(x).map(|(a, x)| a * (x - 1.0)).sum()
    }
}

impl MiniBatch for Equations {
    type Param = V;
    type Float = f64;

    fn samples(&self) -> usize {
        self.rows.len()
    }

    fn batch_cost(&self, x: &V, batch: &[usize]) -> Result<f64, Error> {
        Ok(batch.iter().map(|&i| 0.5 * self.scale * self.residual(x, i).powi(2)).sum::<f64>()
            / batch.len() as f64)
    }

    fn batch_cost_and_gradient(&self, x: &V, batch: &[usize]) -> Result<(f64, V), Error> {
        self.batches.borrow_mut().push(batch.to_vec());
        let slope = |j: usize| {
            batch.iter().map(|&i| self.scale * self.residual(x, i) * self.rows[i][j]).sum::<f64>()
        };
        Ok((
            self.batch_cost(x, batch)?,
            (0..x.len()).map(|j| slope(j) / batch.len() as f64).collect(),
        ))
    }
}

/// A full-batch problem, so that the deterministic failure cases apply.
impl MiniBatch for Recorded {
    type Param = V;
    type Float = f64;

    fn samples(&self) -> usize {
        1
    }

    fn batch_cost(&self, x: &V, _: &[usize]) -> Result<f64, Error> {
        Ok((self.f)(x))
    }

    fn batch_cost_and_gradient(&self, x: &V, _: &[usize]) -> Result<(f64, V), Error> {
        Ok(((self.f)(x), (self.g)(x)))
    }
}

/// For `each_setting`. The long first trial of PoNoS overshoots on a quadratic, so it creeps.
const ACCURACY: [f64; 4] = [1e-4, 1e-4, 3e-2, 1e-4];

fn each_setting<O>(problem: &O, start: &[f64], epochs: u64) -> [Result<State, Error>; 4]
where
    O: MiniBatch<Param = V, Float = f64> + Clone,
{
    [
        run(problem, StochasticLineSearch::auto().with_batch_size(4).unwrap(), start, epochs),
        run(problem, StochasticLineSearch::paper().with_batch_size(4).unwrap(), start, epochs),
        run(problem, StochasticLineSearch::ponos().with_batch_size(4).unwrap(), start, epochs),
        run(problem, StochasticLineSearch::sls().with_batch_size(4).unwrap(), start, epochs),
    ]
}

#[test]
fn every_setting_solves_the_equations() {
    for (state, accuracy) in
        each_setting(&Equations::new(42, 5, 1.0), &[0.0; 5], 100).into_iter().zip(ACCURACY)
    {
        assert_near(&state.unwrap(), &[1.0; 5], accuracy, "stochastic");
    }
}

#[test]
fn first_trials_are_the_published_ones() -> Result<(), Error> {
    // f = x²/200 + 1e-4 at x = 1, so f = 0.0051 and ‖g‖² = 1e-4.
    let problem = Recorded::scalar(|x| x * x / 200.0 + 1e-4, |x| x / 100.0);
    let steps = |log: Vec<(State, _)>| Vec::from_iter(log.iter().map(|(_, kv)| number(kv, "step")));
    assert_eq!(
        steps(observed(&problem, StochasticLineSearch::sls(), &[1.0], 5)),
        [1.0, 2.0, 4.0, 8.0, 10.0]
    );
    assert_eq!(steps(observed(&problem, StochasticLineSearch::ponos(), &[1.0], 1)), [10.0]);
    // 102 fails c = ½, which allows 1/L = 100; on a parabola the factor then gives ρ/L.
    assert!(
        (steps(observed(&problem, StochasticLineSearch::paper(), &[1.0], 1))[0] - 90.0).abs()
            < 1e-9
    );
    let own = StochasticLineSearch::polyak(AdaptiveBacktracking::new(Armijo::new(0.1)?), 2.0, 1e3)?;
    assert!((steps(observed(&problem, own, &[1.0], 1))[0] - 25.5).abs() < 1e-9);
    Ok(())
}

#[test]
fn an_epoch_visits_each_sample_once_in_the_order_of_its_seed() -> Result<(), Error> {
    let orders = |seed| {
        let problem = Equations::new(10, 3, 1.0);
        let solver = StochasticLineSearch::auto().with_batch_size(4).unwrap().with_seed(seed);
        let state = run(&problem, solver, &[0.0; 3], 2).unwrap();
        assert_eq!((state.counts["batch_gradient_count"], state.counts["cost_count"]), (6, 3));
        problem.batches.borrow().chunks(3).map(<[_]>::concat).collect::<Vec<_>>()
    };
    assert_eq!(orders(1), orders(1));
    assert!(orders(1) != orders(2) && orders(1)[0] != orders(1)[1]);
    for mut order in orders(1) {
        order.sort();
        assert_eq!(order, Vec::from_iter(0..10));
    }
    Ok(())
}

#[test]
fn auto_does_not_mind_the_scale_of_the_cost() -> Result<(), Error> {
    let solver = StochasticLineSearch::auto().with_batch_size(4)?;
    let end =
        |scale| run(&Equations::new(42, 5, scale), solver.clone(), &[0.0; 5], 3).unwrap().param;
    assert_eq!(end(1.0), end(2f64.powi(-40)));
    Ok(())
}

#[test]
fn failures_have_their_outcomes() {
    let domain = Recorded::scalar(|x| 100.0 * (x - x.ln() - 1.0), |x| 100.0 * (1.0 - 1.0 / x));
    let overflow = Recorded::scalar(|x| x.exp() + (-x).exp() - 2.0, |x| x.exp() - (-x).exp());
    let huber = Recorded::scalar(
        |x| if x.abs() < 1.0 { 0.5 * x * x } else { x.abs() - 0.5 },
        |x| x.clamp(-1.0, 1.0),
    );
    for (problem, start, optimum) in [(domain, 3.0, 1.0), (overflow, 15.0, 0.0), (huber, 50.0, 0.0)]
    {
        let [auto, paper, ponos, sls] = each_setting(&problem, &[start], 5000).map(Result::unwrap);
        [auto, paper, sls]
            .iter()
            .for_each(|state| assert_near(state, &[optimum], 1e-4, "stochastic"));
        // PoNoS keeps overshooting, which its running mean of the costs allows.
        assert!(ponos.best_cost < 0.1 * (problem.f)(&[start]));
    }
    for state in each_setting(&Equations::new(9, 2, 1.0), &[1.0; 2], u64::MAX) {
        assert_eq!(
            state.unwrap().get_termination_reason(),
            Some(&TerminationReason::SolverConverged)
        );
    }
    for (problem, expected) in [
        (Recorded::scalar(|_| f64::NAN, |x| x), "the cost at the start"),
        (Recorded::scalar(|x| x, |_| f64::NAN), "the gradient at the start"),
        (Recorded::scalar(|x| x * x, |x| -2.0 * x), "check the gradient"),
        (Recorded::scalar(|x| -x, |_| -1.0), "no cost may be negative"),
    ] {
        each_setting(&problem, &[1.0], 100)
            .into_iter()
            .for_each(|result| assert_refused(result, expected));
    }
    assert_refused(
        run(&Equations::new(0, 1, 1.0), StochasticLineSearch::auto(), &[0.0], 1),
        "number of samples",
    );
}

/// The mean of ½(x − yᵢ)², which is least at the mean of the yᵢ and is not 0 there.
#[derive(Clone)]
struct Scatter(V);

impl MiniBatch for Scatter {
    type Param = V;
    type Float = f64;

    fn samples(&self) -> usize {
        self.0.len()
    }

    fn batch_cost(&self, x: &V, batch: &[usize]) -> Result<f64, Error> {
        Ok(batch.iter().map(|&i| 0.5 * (x[0] - self.0[i]).powi(2)).sum::<f64>()
            / batch.len() as f64)
    }

    fn batch_cost_and_gradient(&self, x: &V, batch: &[usize]) -> Result<(f64, V), Error> {
        let slope = batch.iter().map(|&i| x[0] - self.0[i]).sum::<f64>() / batch.len() as f64;
        Ok((self.batch_cost(x, batch)?, vec![slope]))
    }
}

#[test]
fn auto_settles_where_the_costs_have_a_floor() -> Result<(), Error> {
    fn late_error(solver: impl argmin::core::Solver<Scatter, State>) -> f64 {
        let problem = Scatter((0..=1000).map(|i| f64::from(i) / 100.0).collect());
        let log = observed(&problem, solver, &[-20.0], 60);
        let errors =
            log[40..].iter().map(|(state, _)| (state.param.as_ref().unwrap()[0] - 5.0).abs());
        errors.sum::<f64>() / 20.0
    }
    let auto = late_error(StochasticLineSearch::auto().with_batch_size(10)?);
    let papers = late_error(StochasticLineSearch::paper().with_batch_size(10)?);
    // The mean of one batch is off by 0.73 on average.
    assert!(auto < 0.25 && 4.0 * auto < papers, "{auto} {papers}");
    Ok(())
}

#[cfg(feature = "zoo")]
#[test]
#[ignore = "needs ABLS_DATA"]
fn auto_comes_nearest_to_the_optimum_of_a_logistic_regression() -> Result<(), Error> {
    use argmin_abls::data::{Reader, Source};
    let (file, _, optimum) = crate::solver::paper::LOGISTIC[3];
    let samples = Reader::new().table(Source::path(data_file(file)))?.two_classes(None)?;
    let problem = zoo::Logistic::new(samples.features, &samples.targets)?.with_papers_l2()?;
    macro_rules! excess {
        ($form:ident, $seed:expr) => {{
            let solver = StochasticLineSearch::$form().with_seed($seed);
            let result = argmin::core::Executor::new(problem.clone(), solver)
                .configure(|state| state.param(ndarray::Array1::zeros(123)).max_iters(10))
                .run()?;
            result.state.best_cost - optimum
        }};
    }
    for seed in 0..3 {
        let [auto, paper, ponos] =
            [excess!(auto, seed), excess!(paper, seed), excess!(ponos, seed)];
        println!("above the optimum: auto {auto}, the paper's {paper}, PoNoS {ponos}");
        assert!(auto < 0.9 * paper.min(ponos), "seed {seed}");
    }
    Ok(())
}
