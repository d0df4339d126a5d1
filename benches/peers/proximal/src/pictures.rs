//! Whole runs of `Fista` on a blurred picture under total variation.

use crate::blur::Blur;
use crate::{primal_dual, scene};
use argmin::core::Executor;
use argmin_abls::prox::{Penalty, TotalVariation};
use argmin_abls::zoo::LinearInverse;
use argmin_abls::{AdaptiveBacktracking, DescentLemma, Ending, FirstTrial, Fista};
use std::time::Instant;

type V = Vec<f64>;
type Solver = Fista<V, TotalVariation<f64>, DescentLemma, f64>;

const BLUR: f64 = 2.0;
const NOISE: f64 = 0.01;
pub const SIDES: [usize; 3] = [96, 256, 512];
pub const LAMBDAS: [f64; 3] = [2e-4, 2e-3, 2e-2];
/// The peer's dual steps, over λ.
const DUAL_STEPS: [f64; 3] = [30.0, 10.0, 100.0];
/// The least cost is that of a run to this share of the cost.
const REFERENCE: f64 = 2e-8;

pub struct Deblurring {
    pub side: usize,
    pub lambda: f64,
    pub blur: Blur<f64>,
    pub spoilt: V,
}

struct Run {
    seconds: f64,
    cost: f64,
    iterations: u64,
    /// The costs beyond one for each gradient, which are the trials.
    proxes: u64,
}

impl Deblurring {
    fn new(side: usize, lambda: f64) -> Self {
        let blur = Blur::new(BLUR, side, side);
        let spoilt = scene::with_noise(&blur.apply(&scene::shapes(side)), NOISE, 1);
        Self { side, lambda, blur, spoilt }
    }

    fn penalty(&self) -> TotalVariation<f64> {
        TotalVariation::image(self.lambda, self.side, self.side).unwrap()
    }

    pub fn cost(&self, x: &V) -> f64 {
        let squares =
            self.blur.apply(x).into_iter().zip(&self.spoilt).map(|(a, y)| (a - y).powi(2));
        0.5 * squares.sum::<f64>() + self.penalty().value(x)
    }

    fn run(&self, solver: Solver) -> Run {
        let clock = Instant::now();
        let apply = |x: &V| self.blur.apply(x);
        let problem = LinearInverse::new(apply, apply, self.spoilt.clone()).unwrap();
        let executor = Executor::new(problem, solver);
        let result = executor
            .configure(|state| state.param(self.spoilt.clone()).counting(true))
            .run()
            .unwrap();
        if !Ending::of(&result).is_converged() {
            println!("The next run has not converged: {}", Ending::of(&result));
        }
        let state = result.state;
        Run {
            seconds: clock.elapsed().as_secs_f64(),
            cost: state.best_cost,
            iterations: state.iter,
            proxes: state.counts["cost_count"] - state.counts["gradient_count"],
        }
    }

    fn auto(&self) -> Run {
        self.run(Fista::auto(self.penalty()))
    }
}

pub fn beside_primal_dual(sides: &[usize], lambdas: &[f64]) {
    println!("| side | λ | iterations | above the least | seconds | the peer's over ours |");
    for (&side, &lambda) in
        sides.iter().flat_map(|side| lambdas.iter().map(move |lambda| (side, lambda)))
    {
        let problem = Deblurring::new(side, lambda);
        let Run { seconds, cost, iterations, .. } = problem.auto();
        let exact = Fista::auto(problem.penalty()).with_tolerance_cost(REFERENCE * cost).unwrap();
        let least = problem.run(exact).cost;
        let target = cost.max(least * (1.0 + 1e-6));
        let best = |best: f64, step: f64| {
            best.min(primal_dual::seconds(&problem, step * lambda, target, best))
        };
        let peer = DUAL_STEPS.into_iter().fold(f64::INFINITY, best);
        let above = cost / least - 1.0;
        println!(
            "| {side} | {lambda} | {iterations} | {above:.1e} | {seconds:.2} | {:.1} |",
            peer / seconds
        );
    }
}

/// The paper's factor beside constant ones, from a first trial of 1,000/L, and with `auto()`'s growth.
pub fn by_factor() {
    println!("| λ | first trial | factor | iterations | proxes | seconds | cost |");
    for lambda in LAMBDAS {
        let problem = Deblurring::new(192, lambda);
        for first in [FirstTrial::Previous, FirstTrial::Grown(1.1)] {
            let search = AdaptiveBacktracking::new(DescentLemma).first_trial(first).unwrap();
            let search = search.initial_step(1000.0).unwrap();
            let constant = |rho: f64| (rho.to_string(), search.clone().regular().rho(rho).unwrap());
            for (factor, search) in
                [("adaptive".into(), search.clone()), constant(0.9), constant(0.5), constant(0.2)]
            {
                let Run { seconds, cost, iterations, proxes } =
                    problem.run(Fista::new(problem.penalty(), search));
                println!(
                    "| {lambda} | {first:?} | {factor} | {iterations} | {proxes} | {seconds:.2} | {cost:.7e} |"
                );
            }
        }
    }
}

pub fn growth() {
    println!("| λ | side | ms for an iteration | the process's peak so far |");
    for side in [162, 512] {
        for lambda in LAMBDAS {
            let Run { seconds, iterations, .. } = Deblurring::new(side, lambda).auto();
            let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
            let peak =
                status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap_or_default();
            println!(
                "| {lambda} | {side} | {:.2} | {} |",
                1e3 * seconds / iterations as f64,
                peak.trim()
            );
        }
    }
}

/// Prints a run and its problem as JSON.
pub fn for_python(side: usize, lambda: f64) {
    let problem = Deblurring::new(side, lambda);
    let Run { seconds, cost, .. } = problem.auto();
    println!(
        r#"{{"seconds": {seconds}, "cost": {cost}, "blur": {BLUR}, "picture": {:?}}}"#,
        problem.spoilt
    );
}
