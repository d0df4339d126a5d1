//! The overhead of a search, on a cost that is free.

use crate::timing::race;
use argmin::core::{CostFunction, Error, Executor, Gradient, IterState, Solver};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::linesearch::BacktrackingLineSearch;
use argmin::solver::linesearch::condition::ArmijoCondition;
use argmin_abls::{AdaptiveBacktracking, Armijo};
use std::cell::Cell;

type State = IterState<Vec<f64>, Vec<f64>, (), (), (), f64>;

/// Falls at every `period`-th call and is high between, so that any search takes the same trials.
struct Scripted {
    period: u64,
    calls: Cell<u64>,
}

impl CostFunction for Scripted {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, _: &Vec<f64>) -> Result<f64, Error> {
        let call = self.calls.replace(self.calls.get() + 1);
        let fallen = -(((call + 1) / self.period) as f64);
        Ok(if call.is_multiple_of(self.period) || (call + 1).is_multiple_of(self.period) {
            fallen
        } else {
            fallen + 1e-9
        })
    }
}

impl Gradient for Scripted {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(vec![1e-3; x.len()])
    }
}

fn descend(solver: impl Solver<Scripted, State>, n: usize, trials: u64, iterations: u64) {
    let problem = Scripted { period: trials + 1, calls: Cell::new(0) };
    let executor = Executor::new(problem, solver)
        .configure(|state| state.param(vec![0.0; n]).max_iters(iterations));
    let costs = executor.run().expect("the search succeeds").problem.counts["cost_count"];
    assert_eq!(costs, iterations * (trials + 1));
}

pub fn run() -> Result<(), Error> {
    println!("\nOne iteration of SteepestDescent: ours / argmin's BacktrackingLineSearch");
    let ours = AdaptiveBacktracking::new(Armijo::new(1e-4)?);
    let theirs = BacktrackingLineSearch::new(ArmijoCondition::new(1e-4)?);
    for (n, iterations) in [(10, 1000), (1_000_000, 3)] {
        for trials in [1, 5] {
            let mut ours = || descend(SteepestDescent::new(ours.clone()), n, trials, iterations);
            let mut theirs =
                || descend(SteepestDescent::new(theirs.clone()), n, trials, iterations);
            let allocations = |run: &dyn Fn()| {
                allocation_counter::measure(run).count_total as f64 / iterations as f64
            };
            let (our_allocations, their_allocations) = (allocations(&ours), allocations(&theirs));
            let [ours, theirs] = race([&mut ours, &mut theirs]);
            println!(
                "  n = {n:7}, {trials} trials: time {:.2}, allocations {our_allocations:.1} / {their_allocations:.1}",
                ours / theirs
            );
        }
    }
    Ok(())
}
