//! Convex problems that are built around their minimum, so that every ending can be judged.
//!
//! `smooth` draws costs and residuals, `gaps` inverse problems with missing data, and `solvers` runs them.
//! The long mode takes other seeds, and prints each bad run as a line that replays it:
//!
//! ```sh
//! ABLS_SEEDS=10000..14000 cargo test --test suite planted -- --nocapture
//! ```

mod gaps;
mod smooth;
mod solvers;

use crate::support::common::seeds;
use argmin_abls::{Ending, Stall};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::collections::BTreeMap;

const BUDGET: u64 = 20_000;

/// How a run has ended, and how far above the minimum, over what counts as right.
pub struct Run {
    description: String,
    ending: Result<Ending, String>,
    excess: f64,
    calls: u64,
    is_first_order: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Judgement {
    Right,
    FalselyConverged,
    /// The problem has a minimum, its derivatives are right, and its start is valid.
    Impossible,
    StalledShort,
    StalledAtMinimum,
    SlowFirstOrder,
}

impl Run {
    fn judgement(&self) -> Judgement {
        let is_right = self.excess <= 1.0;
        match self.ending {
            Ok(Ending::Converged(_)) if is_right => Judgement::Right,
            Ok(Ending::Converged(_)) => Judgement::FalselyConverged,
            Ok(Ending::Stalled(Stall::Asymptote)) => Judgement::Impossible,
            Ok(Ending::Limit(_)) if self.is_first_order => Judgement::SlowFirstOrder,
            Ok(Ending::Limit(_) | Ending::Stalled(_)) if is_right => Judgement::StalledAtMinimum,
            Ok(Ending::Limit(_) | Ending::Stalled(_)) => Judgement::StalledShort,
            _ => Judgement::Impossible,
        }
    }
}

/// At most one run in 500 may have a false or an impossible ending, and this `share` may stall.
fn judge(name: &str, usual: u64, share: f64, run: fn(&mut StdRng) -> Run) {
    let (mut counts, mut logarithms) = (BTreeMap::<Judgement, usize>::new(), 0.0);
    let seeds = seeds(0..usual);
    for seed in seeds.clone() {
        let run = run(&mut StdRng::seed_from_u64(seed));
        *counts.entry(run.judgement()).or_default() += 1;
        let Run { description, ending, excess, calls, .. } = &run;
        match run.judgement() {
            Judgement::Right => logarithms += (*calls as f64).ln(),
            judgement => println!(
                "ABLS_SEEDS={seed}..{} cargo test --test suite planted::{name} -- --nocapture \
                 # {judgement:?}: {ending:?}, {excess:.1e} of the margin, {calls} calls; {description}",
                seed + 1
            ),
        }
    }
    let count = |judgement| counts.get(&judgement).copied().unwrap_or(0) as f64;
    let calls = (logarithms / count(Judgement::Right)).exp();
    println!("{name}: {counts:?}, and {calls:.0} calls in a right run");
    let runs = seeds.count() as f64;
    assert!(count(Judgement::FalselyConverged) + count(Judgement::Impossible) <= 2e-3 * runs);
    assert!(count(Judgement::StalledShort) + count(Judgement::StalledAtMinimum) <= share * runs);
    assert!(count(Judgement::Right) >= (0.8 - share) * runs);
}

#[test]
fn in_f64() {
    judge("in_f64", 400, 0.09, |random| solvers::run::<f64>(smooth::Planted::draw(random, false)));
}

#[test]
fn in_f32() {
    judge("in_f32", 200, 0.12, |random| solvers::run::<f32>(smooth::Planted::draw(random, true)));
}

#[test]
fn with_a_hessian() {
    judge("with_a_hessian", 300, 0.09, |random| match random.random_bool(0.25) {
        true => solvers::run::<f32>(smooth::Planted::draw_with_hessian(random, true)),
        false => solvers::run::<f64>(smooth::Planted::draw_with_hessian(random, false)),
    });
}

#[test]
fn with_gaps() {
    judge("with_gaps", 100, 0.03, gaps::run);
}
