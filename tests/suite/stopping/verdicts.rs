//! Three rules that hold over shapes, scales, offsets and noise, in f32 and f64, in every solver.

use crate::support::common::*;
use crate::support::landscapes::{Landscape, landscape};
use argmin::core::{Error, Executor, IterState, State as _, TerminationReason};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::{BFGS, DFP, LBFGS};
use argmin_abls::problem::from_closures;
use argmin_abls::prox::NoPenalty;
use argmin_abls::*;
use std::cell::Cell;

fn seeds() -> std::ops::Range<u64> {
    crate::support::common::seeds(0..120)
}

/// The assumed noise is 256 rounding errors, and a decrease may hide under a few times that.
const HIDDEN_DESCENT: f64 = 2000.0;

struct Ending {
    best: V,
    reason: Result<TerminationReason, Error>,
}

impl Ending {
    fn message(&self) -> String {
        self.reason.as_ref().map_or_else(Error::to_string, TerminationReason::to_string)
    }

    fn is(&self, reason: TerminationReason) -> bool {
        self.reason.as_ref().is_ok_and(|own| *own == reason)
    }
}

#[track_caller]
fn assert_none(faults: Vec<String>) {
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}

macro_rules! rules_in {
    ($module:ident, $float:ty) => {
        mod $module {
            use super::*;

            type Param = Vec<$float>;
            type Runner = Box<dyn Fn(&Landscape, &[f64]) -> Ending>;

            fn narrow(x: &[f64]) -> Param {
                x.iter().map(|&x| x as $float).collect()
            }

            fn widen(x: &Param) -> V {
                x.iter().map(|&x| x as f64).collect()
            }

            fn each_landscape() -> impl Iterator<Item = (u64, Landscape)> {
                seeds().map(|seed| (seed, landscape(seed, <$float>::EPSILON as f64)))
            }

            fn identity(size: usize) -> Vec<Param> {
                let row = |i| Vec::from_iter((0..size).map(|j| <$float>::from(u8::from(i == j))));
                (0..size).map(row).collect()
            }

            macro_rules! runner {
                ($solver:expr, $iterations:expr) => {
                    runner!($solver, $iterations, |state, _| state)
                };
                ($solver:expr, $iterations:expr, dense) => {
                    runner!($solver, $iterations, |state, size| {
                        IterState::inv_hessian(state, identity(size))
                    })
                };
                ($solver:expr, $iterations:expr, $configure:expr) => {
                    Box::new(|landscape: &Landscape, start: &[f64]| {
                        let costs = Cell::new(0);
                        let cost = |x: &Param| match costs.replace(costs.get() + 1) {
                            // argmin's own searches may never end.
                            ..500_000 => Ok((landscape.cost)(&widen(x)) as $float),
                            _ => Err(Error::msg("out of evaluations")),
                        };
                        let problem =
                            from_closures(cost, |x| Ok(narrow(&(landscape.gradient)(&widen(x)))));
                        let result = Executor::new(problem, $solver)
                            .configure(|state| state.param(narrow(start)).max_iters($iterations))
                            .configure(|state| $configure(state, start.len()))
                            .run();
                        let best = result.iter().find_map(|run| run.state.best_param.as_ref());
                        let best = best.map_or(start.to_vec(), widen);
                        let reason = result.map(|run| run.state.get_termination_reason().cloned());
                        Ending { best, reason: reason.map(Option::unwrap) }
                    }) as Runner
                };
            }

            fn armijo(c: $float) -> AdaptiveBacktracking<Param, Armijo<$float>, $float> {
                AdaptiveBacktracking::new(Armijo::new(c).unwrap())
            }

            fn ours() -> Vec<(&'static str, Runner)> {
                vec![
                    ("agd", runner!(AcceleratedGradient::new(armijo(0.5)), 3000)),
                    ("adagrad", runner!(Adagrad::new(armijo(1e-4)), 3000)),
                    ("adagrad auto", runner!(Adagrad::auto(), 3000)),
                    ("fista", runner!(Fista::new(NoPenalty, monotone_lemma()), 3000)),
                    ("fista auto", runner!(Fista::auto(NoPenalty), 3000)),
                    ("proximal", runner!(ProximalGradient::new(NoPenalty, armijo(1e-4)), 3000)),
                    ("quasi-newton", runner!(QuasiNewton::new(NoPenalty, armijo(1e-4)), 3000)),
                    ("quasi-newton auto", runner!(QuasiNewton::auto(NoPenalty), 3000)),
                    ("proximal auto", runner!(ProximalGradient::auto(NoPenalty), 3000)),
                ]
            }

            fn monotone_lemma() -> AdaptiveBacktracking<Param, DescentLemma, $float> {
                AdaptiveBacktracking::new(DescentLemma).first_trial(FirstTrial::Previous).unwrap()
            }

            fn argmins() -> Vec<(&'static str, Runner)> {
                vec![
                    ("gd", runner!(SteepestDescent::new(armijo(1e-4)), 300)),
                    ("gd auto", runner!(SteepestDescent::new(AdaptiveLineSearch::new()), 300)),
                    ("lbfgs", runner!(LBFGS::new(armijo(1e-4), 7), 1000)),
                    ("lbfgs auto", runner!(LBFGS::new(AdaptiveLineSearch::new(), 7), 1000)),
                    ("bfgs auto", runner!(BFGS::new(AdaptiveLineSearch::new()), 1000, dense)),
                ]
            }

            #[test]
            fn argmins_solvers_stop_wherever_they_do_with_more_thuente() {
                macro_rules! around {
                    ($search:expr) => {
                        [
                            ("lbfgs", runner!(LBFGS::new($search, 7), 20_000)),
                            ("bfgs", runner!(BFGS::new($search), 20_000, dense)),
                            ("dfp", runner!(DFP::new($search), 20_000, dense)),
                        ]
                    };
                }
                let (theirs, ours) =
                    (around!(MoreThuenteLineSearch::new()), around!(AdaptiveLineSearch::new()));
                let (mut faults, mut stopped) = (Vec::new(), 0);
                for (_, landscape) in each_landscape() {
                    let stops = |run: &Runner| {
                        let ending = run(&landscape, &landscape.start);
                        !ending.is(TerminationReason::MaxItersReached)
                            && !ending.message().contains("out of evaluations")
                    };
                    for ((name, theirs), (_, ours)) in theirs.iter().zip(&ours) {
                        // More–Thuente's own endless runs are slow, so it runs only where it matters.
                        if stops(ours) {
                            stopped += 1;
                        } else if stops(theirs) {
                            faults.push(format!("{name}, {}", landscape.name));
                        }
                    }
                }
                assert!(stopped > 2 * seeds().count());
                assert_none(faults);
            }

            #[test]
            fn converged_means_that_the_best_point_is_stationary() {
                let (mut faults, mut converged) = (Vec::new(), 0);
                for (_, landscape) in each_landscape() {
                    for (name, run) in ours() {
                        let ending = run(&landscape, &landscape.start);
                        if ending.is(TerminationReason::SolverConverged) {
                            converged += 1;
                            let left = landscape.descent_left(&ending.best);
                            if left > HIDDEN_DESCENT {
                                faults.push(format!("{name}, {}: {left:.1e}", landscape.name));
                            }
                        }
                    }
                }
                assert!(converged > 4 * seeds().count());
                assert_none(faults);
            }

            #[test]
            fn a_right_gradient_is_never_blamed_from_a_cold_or_a_warm_start() {
                let mut faults = Vec::new();
                for (_, landscape) in each_landscape() {
                    for (name, run) in ours().into_iter().chain(argmins()) {
                        let mut start = landscape.start.clone();
                        for round in ["cold", "warm", "warm again"] {
                            let ending = run(&landscape, &start);
                            if ending.reason.is_err() || ending.message().contains("gradient") {
                                let message = ending.message();
                                faults.push(format!(
                                    "{name}, {round}, {}: {message}",
                                    landscape.name
                                ));
                            }
                            start = ending.best;
                        }
                    }
                }
                assert_none(faults);
            }

            /// In 85 % of the runs or more. The others meet their cap, or end where the error changes the
            /// cost by no more than the noise.
            #[test]
            fn a_wrong_gradient_is_blamed() {
                let (mut missed, mut blamed) = (Vec::new(), 0);
                for (seed, right) in each_landscape() {
                    let landscape = right.mistaken(seed);
                    for (name, run) in ours() {
                        let ending = run(&landscape, &landscape.start);
                        blamed += usize::from(ending.message().contains("check the gradient"));
                        if ending.is(TerminationReason::SolverConverged)
                            && right.descent_left(&ending.best) > 50.0 * HIDDEN_DESCENT
                        {
                            missed.push(format!("{name}, {}", landscape.name));
                        }
                    }
                }
                println!(
                    "blamed {blamed} of {}, missed {missed:?}",
                    ours().len() * seeds().count()
                );
                assert!(20 * blamed >= 17 * ours().len() * seeds().count(), "blamed {blamed}");
                assert!(400 * missed.len() <= blamed, "{missed:?}");
            }
        }
    };
}

rules_in!(in_f64, f64);
rules_in!(in_f32, f32);
