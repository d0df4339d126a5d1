//! Whole runs of `QuasiNewton::auto` beside basin's `Lbfgsb`, each with its defaults.
//!
//! `cargo run --release --manifest-path benches/peers/basin/Cargo.toml [-- PART_OF_A_NAME]`

mod problems;

use argmin::core::{Error, Executor};
use argmin_abls::{QuasiNewton, problem::from_closures, prox::BoxConstraint};
use basin::{BoxBounds, ConstraintDescription, ConstraintSet, FirstOrderState, Lbfgsb};
use problems::Problem;
use std::convert::Infallible;
use std::time::Instant;

const ROUNDS: usize = 5;
/// A short run is repeated for this long in each round.
const ROUND_SECONDS: f64 = 0.05;
/// Lifts basin's default cap, so that it too runs to its own end.
const MAX_ITERATIONS: u64 = 1_000_000;

impl basin::Constraints for &Problem {
    type Set = ConstraintSet<BoxBounds<Vec<f64>>>;

    fn constraints(&self) -> <Self::Set as ConstraintDescription>::Borrowed<'_> {
        ConstraintSet::new().with_bounds(BoxBounds::new(Some(&self.lower), Some(&self.upper)))
    }
}

impl basin::CostFunction for &Problem {
    type Param = Vec<f64>;
    type Output = f64;
    type Error = Infallible;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Infallible> {
        Ok(self.cost_at(x))
    }
}

impl basin::Gradient for &Problem {
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Infallible> {
        Ok(self.gradient_at(x))
    }
}

type Solve = fn(&Problem) -> Result<Vec<f64>, Error>;

fn ours(problem: &Problem) -> Result<Vec<f64>, Error> {
    let bounds = BoxConstraint::new(problem.lower.clone(), problem.upper.clone())?;
    let closures =
        from_closures(|x: &Vec<f64>| Ok(problem.cost_at(x)), |x| Ok(problem.gradient_at(x)));
    let result = Executor::new(closures, QuasiNewton::auto(bounds))
        .configure(|state| state.param(problem.start.clone()))
        .run()?;
    result.state.best_param.ok_or_else(|| Error::msg("the run has no point"))
}

fn theirs(problem: &Problem) -> Result<Vec<f64>, Error> {
    let state = FirstOrderState::new(problem.start.clone());
    let result = basin::Executor::new(problem, Lbfgsb::new(), state).max_iter(MAX_ITERATIONS).run();
    Ok(result.map_err(|error| Error::msg(format!("{error:?}")))?.param().clone())
}

struct Round {
    seconds: f64,
    calls: u64,
    cost: f64,
}

fn round(solve: Solve, problem: &Problem) -> Result<Round, Error> {
    let clock = Instant::now();
    let mut runs = 0.0;
    loop {
        problem.calls.set(0);
        let best = solve(problem)?;
        let seconds = clock.elapsed().as_secs_f64();
        runs += 1.0;
        if seconds >= ROUND_SECONDS {
            let calls = problem.calls.get();
            return Ok(Round { seconds: seconds / runs, calls, cost: problem.cost_at(&best) });
        }
    }
}

fn median(mut rounds: Vec<Round>) -> Round {
    rounds.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    rounds.swap_remove(rounds.len() / 2)
}

fn main() -> Result<(), Error> {
    let filter = std::env::args().nth(1).unwrap_or_default();
    let problems = ([2, 20, 200, 2000, 20_000, 200_000].map(Problem::valleys).into_iter())
        .chain([Problem::chain(10, false), Problem::chain(100, false), Problem::chain(100, true)])
        .chain([100, 1000].map(|size| Problem::string(size, 0.0)))
        .chain([100, 2000, 20_000, 200_000].map(|size| Problem::string(size, 0.01)));

    println!(
        "| problem, variables | our seconds | basin's over ours | calls, ours / basin's | our cost less basin's |"
    );
    let mut ratios = Vec::new();
    for problem in problems.filter(|problem| problem.name.contains(&filter)) {
        // They take turns, so that a drift in the machine's speed hits both alike.
        let (mut own, mut peer) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            own.push(round(ours, &problem)?);
            peer.push(round(theirs, &problem)?);
        }
        let (own, peer) = (median(own), median(peer));
        let ratio = peer.seconds / own.seconds;
        let above = (own.cost - peer.cost) / peer.cost.abs().max(1e-6);
        println!(
            "| {} | {:.1e} | {ratio:.2} | {} / {} | {above:.0e} |",
            problem.name, own.seconds, own.calls, peer.calls
        );
        ratios.push(ratio);
    }
    let mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
    println!(
        "geometric mean {mean:.2}, least {:.2}",
        ratios.into_iter().fold(f64::INFINITY, f64::min)
    );
    Ok(())
}
