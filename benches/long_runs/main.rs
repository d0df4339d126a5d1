//! Whole runs on 60 to 600 variables, beside SciPy: `cargo bench --bench long_runs -- [SEED...]`.
//!
//! It needs a `python3` with SciPy, or the one that `PYTHON` names.

mod scipy;
#[allow(dead_code, unused_imports, unused_macros, reason = "the tests use the rest")]
#[path = "../../tests/suite/support/mod.rs"]
mod support;
#[path = "../kernels/timing.rs"]
mod timing;

use argmin::core::{Error, Executor};
use argmin_abls::problem::from_closures;
use argmin_abls::prox::BoxConstraint;
use argmin_abls::{Auto, Ending, QuasiNewton};
use std::cell::{Cell, RefCell};
use support::common::{V, geometric_mean};
use support::long_runs::{self, LongRun};

/// A run is right if it ends within this share of the least cost that any has found.
const RIGHT: f64 = 1e-6;
const NEARLY_RIGHT: f64 = 1e-5;
const MOST_POINTS: usize = 4000;
const POINTS_OF_A_NETWORK: usize = 2000;

type Solver = QuasiNewton<V, BoxConstraint<f64>, Auto<f64>, f64>;

#[derive(Clone, Copy)]
enum Contestant {
    Ours(fn(Solver) -> Solver),
    SciPy(&'static str),
}

const CONTESTANTS: [(&str, Contestant); 5] = [
    ("SciPy's L-BFGS-B", Contestant::SciPy("L-BFGS-B")),
    ("SciPy's BFGS", Contestant::SciPy("BFGS")),
    ("with_dense_limit(0)", Contestant::Ours(|solver| solver.with_dense_limit(0))),
    ("QuasiNewton::auto", Contestant::Ours(|solver| solver)),
    ("unchecked", Contestant::Ours(Solver::unchecked)),
];

/// Counts the points of a run, and ends it at a limit on them.
struct Judge<'a> {
    long: &'a LongRun,
    limit: usize,
    last: RefCell<V>,
    points: Cell<usize>,
    least: Cell<f64>,
}

impl Judge<'_> {
    fn visit(&self, x: &V) -> Result<(), Error> {
        if *self.last.borrow() != *x {
            if self.points.get() == self.limit {
                return Err(Error::msg("the points are used up"));
            }
            self.last.replace(x.clone());
            self.points.set(self.points.get() + 1);
        }
        Ok(())
    }

    fn cost(&self, x: &V) -> Result<f64, Error> {
        self.visit(x)?;
        let cost = (self.long.problem.f)(x);
        self.least.set(self.least.get().min(cost));
        Ok(cost)
    }

    fn gradient(&self, x: &V) -> Result<V, Error> {
        self.visit(x).map(|()| (self.long.problem.g)(x))
    }
}

#[derive(Clone, Copy)]
struct Outcome {
    points: f64,
    cost: f64,
    is_converged: bool,
}

impl Contestant {
    /// It is `None` for a method that takes no bounds, on a problem that has some. A `limit` that is not
    /// `MOST_POINTS` is all that ends SciPy's run.
    fn run(self, long: &LongRun, limit: usize) -> Result<Option<Outcome>, Error> {
        let (last, points, least) = (RefCell::default(), Cell::new(0), Cell::new(f64::INFINITY));
        let judge = Judge { long, limit, last, points, least };
        let is_converged = match self {
            Self::SciPy("BFGS") if long.limit.is_finite() => return Ok(None),
            Self::SciPy(method) => scipy::minimize(method, &judge, limit != MOST_POINTS)?,
            Self::Ours(set) => {
                let problem = from_closures(|x| judge.cost(x), |x| judge.gradient(x));
                let executor = Executor::new(problem, set(QuasiNewton::auto(long.bounds())));
                let result = executor.configure(|state| state.param(long.start.clone())).run();
                result.is_ok_and(|result| Ending::of(&result).is_converged())
            }
        };
        Ok(Some(Outcome {
            points: judge.points.get() as f64,
            cost: judge.least.get(),
            is_converged,
        }))
    }
}

fn main() -> Result<(), Error> {
    let seeds = std::env::args().skip(1).filter(|arg| arg != "--bench").map(|arg| arg.parse());
    let seeds = Some(seeds.collect::<Result<Vec<u64>, _>>()?).filter(|own| !own.is_empty());
    let seeds = seeds.unwrap_or(vec![10, 11]);
    let problems = Vec::from_iter(seeds.iter().flat_map(|&seed| long_runs::with_bounded(seed)));
    let networks = Vec::from_iter(seeds.iter().flat_map(|&seed| long_runs::networks(seed)));

    let mut table = Vec::new();
    for (_, contestant) in CONTESTANTS {
        let outcomes = problems.iter().map(|long| contestant.run(long, MOST_POINTS));
        table.push(outcomes.collect::<Result<Vec<_>, _>>()?);
    }
    let least = |at: usize| {
        table.iter().filter_map(|row| row[at]).fold(f64::INFINITY, |least, own| own.cost.min(least))
    };
    let within = |row: usize, at: usize, share: f64| {
        table[row][at].filter(|own| own.cost - least(at) <= share * least(at).abs())
    };
    println!(
        "| | runs | converged | right | within 1e-5 | points | over L-BFGS-B's, where both are right | a network's loss |"
    );
    for (row, (name, contestant)) in CONTESTANTS.into_iter().enumerate() {
        let runs = Vec::from_iter(table[row].iter().flatten());
        let count = |share| (0..problems.len()).filter_map(|at| within(row, at, share)).count();
        let ratio = |at| Some(within(row, at, RIGHT)?.points / within(0, at, RIGHT)?.points);
        let mut losses = Vec::new();
        for network in &networks {
            losses.extend(contestant.run(network, POINTS_OF_A_NETWORK)?.map(|own| own.cost));
        }
        println!(
            "| {name} | {} | {} | {} | {} | {:.0} | {:.2} | {:.1e} |",
            runs.len(),
            runs.iter().filter(|own| own.is_converged).count(),
            count(RIGHT),
            count(NEARLY_RIGHT),
            geometric_mean(&V::from_iter(runs.iter().map(|own| own.points))),
            geometric_mean(&V::from_iter((0..problems.len()).filter_map(ratio))),
            geometric_mean(&losses),
        );
    }
    print_seconds(&long_runs::with_bounded(seeds[0]));
    Ok(())
}

fn print_seconds(problems: &[LongRun]) {
    println!("\nSeconds of a whole run, over those with_dense_limit(0)");
    let [_, _, (_, by_pairs), (_, ours), _] = CONTESTANTS;
    let mut ratios = Vec::new();
    for long in problems {
        let run = |contestant: Contestant| drop(contestant.run(long, MOST_POINTS));
        let [ours, by_pairs] = timing::race([&mut || run(ours), &mut || run(by_pairs)]);
        println!("  {}: {ours:.1e} s, {:.2}", long.name, ours / by_pairs);
        ratios.push(ours / by_pairs);
    }
    println!("  in the mean: {:.2}", geometric_mean(&ratios));
}
