//! The swap beside More–Thuente, on the same problems and with the same settings.

use crate::support::common::*;
use crate::support::long_runs;
use argmin::core::{Error, Executor, LineSearch};
use argmin::solver::conjugategradient::{NonlinearConjugateGradient, beta::PolakRibierePlus};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::{BFGS, LBFGS};
use argmin_abls::AdaptiveLineSearch;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use std::rc::Rc;

const ROOT_EPSILON: f64 = 1.49e-8;

/// What people pass. Each is left out half of the time.
#[derive(Clone, Copy, Debug)]
struct Settings {
    bounds: Option<(f64, f64)>,
    constants: Option<(f64, f64)>,
    width: Option<f64>,
    first_step: Option<f64>,
}

impl Settings {
    fn draw(random: &mut StdRng) -> Self {
        fn maybe<T: Copy>(random: &mut StdRng, values: &[T]) -> Option<T> {
            values.choose(random).copied().filter(|_| random.random())
        }
        let least = *[0.0, 1e-20, 1e-12, ROOT_EPSILON, 1e-6, 1e-4, 1e-2].choose(random).unwrap();
        let constants =
            [(1e-4, 0.9), (1e-4, 0.1), (1e-4, 0.5), (1e-8, 0.99), (1e-3, 0.9), (0.1, 0.4)];
        Self {
            bounds: maybe(random, &[1.0, 10.0, 1e3, 1e20, f64::INFINITY].map(|most| (least, most))),
            constants: maybe(random, &constants),
            width: maybe(random, &[0.0, 1e-16, 1e-10, 1e-4, 0.1]),
            first_step: maybe(random, &[1e-6, 1e-3, 0.1, 0.5, 1.0, 10.0]),
        }
    }
}

macro_rules! configured {
    ($search:expr, $settings:expr) => {{
        let (mut search, Settings { bounds, constants, width, first_step }) = ($search, $settings);
        if let Some((least, most)) = bounds {
            search = search.with_bounds(least, most).unwrap();
        }
        if let Some((c1, c2)) = constants {
            search = search.with_c(c1, c2).unwrap();
        }
        if let Some(width) = width {
            search = search.with_width_tolerance(width).unwrap();
        }
        if let Some(step) = first_step {
            search.initial_step_length(step).unwrap();
        }
        search
    }};
}

struct Convex {
    problem: Recorded,
    start: V,
    least: f64,
    /// Whether the run is given a target cost, and does not go on to the solver's own end.
    has_target: bool,
}

/// scale·(offset + Σφ(aᵢᵀ(x − centre))), where φ is least at φ(0) = 0.
fn convex(random: &mut StdRng) -> Convex {
    let losses: [fn(f64) -> (f64, f64); 4] = [
        |t| (0.5 * t * t, t),
        |t| (t * t / (t.hypot(1.0) + 1.0), t / t.hypot(1.0)),
        |t| (t.exp_m1() - t, t.exp_m1()),
        |t| (t * t * (0.5 + t * t), t * (1.0 + 4.0 * t * t)),
    ];
    let loss = *losses.choose(random).unwrap();
    let scale = 10f64.powf(random.random_range(0.0..14.0));
    let (offset, has_target) = (*[0.0, 0.0, 1.0, -30.0].choose(random).unwrap(), random.random());
    let size = *[1, 2, 3, 5, 10].choose(random).unwrap();
    let mut vector = |most: f64| V::from_iter((0..size).map(|_| random.random_range(-most..most)));
    let (centre, start, powers) = (vector(3.0), vector(3.0), vector(1.0));
    let mut rows = Vec::from_iter((0..2 * size).map(|_| vector(0.5)));
    (0..size).for_each(|at| rows[at][at] += 3f64.powf(powers[at]));

    let term = move |row: &V, x: &[f64]| {
        loss(row.iter().zip(x).zip(&centre).map(|((a, x), centre)| a * (x - centre)).sum())
    };
    let parts = Rc::new((rows, term));
    let again = parts.clone();
    let cost = move |x: &[f64]| {
        scale * (offset + parts.0.iter().map(|row| parts.1(row, x).0).sum::<f64>())
    };
    let gradient = move |x: &[f64]| {
        let slope = |at| again.0.iter().map(|row| again.1(row, x).1 * row[at]).sum::<f64>();
        (0..size).map(|at| scale * slope(at)).collect()
    };
    Convex { problem: Recorded::new(cost, gradient), start, least: scale * offset, has_target }
}

const SOLVERS: [&str; 4] = ["steepest descent", "L-BFGS", "BFGS", "conjugate gradients"];

/// Whether the solver of this name returns a point that has gained all but 1e-8 of what the start can.
macro_rules! solves {
    ($name:expr, $search:expr, $convex:expr) => {{
        let (problem, start, search) = ($convex.problem.limited(), $convex.start.clone(), $search);
        let enough = $convex.least + 1e-8 * (($convex.problem.f)(&start) - $convex.least);
        let target = if $convex.has_target { enough } else { f64::NEG_INFINITY };
        let unit = |i| V::from_iter((0..start.len()).map(|j| f64::from(u8::from(i == j))));
        let identity = Vec::from_iter((0..start.len()).map(unit));
        macro_rules! best_cost {
            ($solver:expr, $configure:expr) => {
                Executor::new(problem, $solver)
                    .configure(|state| state.param(start).target_cost(target).max_iters(1000))
                    .configure($configure)
                    .run()
                    .map(|result| result.state.best_cost)
            };
        }
        let best_cost = match $name {
            "steepest descent" => best_cost!(SteepestDescent::new(search), |state| state),
            "L-BFGS" => best_cost!(LBFGS::new(search, 7), |state| state),
            "BFGS" => best_cost!(BFGS::new(search), |state| state.inv_hessian(identity)),
            _ => {
                let solver = NonlinearConjugateGradient::new(search, PolakRibierePlus::new());
                best_cost!(solver, |state| state)
            }
        };
        best_cost.is_ok_and(|cost| cost <= enough)
    }};
}

/// `ABLS_SEEDS=1000..3000` runs other seeds.
#[test]
fn the_swap_solves_whatever_more_thuente_solves() {
    let (mut runs, mut solved, mut lost) = (0, [0; 3], Vec::new());
    for seed in seeds(0..300) {
        let random = &mut StdRng::seed_from_u64(seed);
        let (convex, settings) = (convex(random), Settings::draw(random));
        for name in SOLVERS {
            let swap = configured!(AdaptiveLineSearch::new(), settings);
            let [theirs, plain, wolfe] = [
                solves!(name, configured!(MoreThuenteLineSearch::new(), settings), convex),
                solves!(name, swap.clone(), convex),
                solves!(name, swap.with_wolfe(), convex),
            ];
            if theirs && !(plain && wolfe) {
                lost.push(format!("{seed}, {name}: plain {plain}, Wolfe {wolfe}, {settings:?}"));
            }
            runs += 1;
            solved.iter_mut().zip([theirs, plain, wolfe]).for_each(|(n, is)| *n += u32::from(is));
        }
    }
    println!("of {runs} runs More-Thuente, the swap and `with_wolfe` solve {solved:?}");
    assert!(lost.is_empty(), "{} runs are lost:\n{}", lost.len(), lost.join("\n"));
    assert!(3 * solved[0] > runs && 100 * solved[1].min(solved[2]) > 99 * runs);
}

#[test]
fn a_steep_cost_is_solved_under_more_thuentes_default_bounds() -> Result<(), Error> {
    let line = crate::support::dual::differentiated(|x| {
        let times = (1..=20).map(|at| 200.0 * f64::from(at));
        times.map(|t| (x[0] + x[1] * t - 50.0 - 0.3 * t).squared()).sum()
    });
    let cases = [
        (Recorded::quadratic(&[2e8], &[0.0]), vec![1.0], vec![0.0]),
        (line, vec![0.0; 2], vec![50.0, 0.3]),
    ];
    let swap = AdaptiveLineSearch::new().with_bounds(ROOT_EPSILON, f64::INFINITY)?;
    for (problem, start, least) in cases {
        for search in [swap.clone(), swap.clone().with_wolfe()] {
            assert_near(&run(&problem, LBFGS::new(search, 7), &start, 100)?, &least, 1e-6, "swap");
        }
    }
    Ok(())
}

/// The least cost after each point.
fn descent(problem: &Recorded) -> V {
    let mut costs = V::from_iter(problem.costs.borrow().iter().map(|x| (problem.f)(x)));
    (1..costs.len()).for_each(|at| costs[at] = costs[at].min(costs[at - 1]));
    costs
}

/// A run has arrived once it is within 1e-6 of its whole fall. Runs that end in other minima are left out.
#[test]
fn long_runs_take_about_the_points_of_more_thuente() -> Result<(), Error> {
    let mut logs = [V::new(), V::new()];
    for long_runs::LongRun { name, problem, start, .. } in
        seeds(100..101).flat_map(long_runs::problems)
    {
        macro_rules! descent {
            ($search:expr) => {{
                let problem = problem.fresh();
                run(&problem, LBFGS::new($search, 10), &start, 2000)?;
                descent(&problem)
            }};
        }
        let theirs = descent!(MoreThuenteLineSearch::new());
        let least = theirs[theirs.len() - 1];
        let margin = 1e-6 * (theirs[0] - least).min(least.abs());
        let points = |costs: &V| 1.0 + costs.partition_point(|&cost| cost > least + margin) as f64;
        let swap = AdaptiveLineSearch::new();
        for (ours, logs) in
            [descent!(swap.clone()), descent!(swap.with_wolfe())].iter().zip(&mut logs)
        {
            if (ours[ours.len() - 1] - least).abs() <= margin {
                println!("{name}: {} points for {}", points(ours), points(&theirs));
                logs.push((points(ours) / points(&theirs)).ln());
            }
        }
    }
    for logs in logs {
        let ratio = (logs.iter().sum::<f64>() / logs.len() as f64).exp();
        println!("{ratio:.3} times the points, on {} runs", logs.len());
        assert!(ratio <= 1.05 && logs.len() >= 12);
    }
    Ok(())
}

/// The gradient is that of the smooth part, so near the minimum the cost does not follow it.
#[test]
fn in_a_costs_noise_the_wolfe_conditions_take_no_more_calls_than_more_thuente() -> Result<(), Error>
{
    let smooth = |x: &[f64]| 17.0 * (x[0].cosh() - 1.0) + 37.0 * ((-x[1]).exp() + x[1] - 1.0);
    let calls = |noise: f64, start: [f64; 2]| -> Result<[usize; 2], Error> {
        let problem = Recorded::new(
            move |x| 200.0 + smooth(x) + noise * ((1e7 * (x[0] + 1.0)).fract() - 0.5),
            |x| vec![17.0 * x[0].sinh(), 37.0 * (1.0 - (-x[1]).exp())],
        );
        macro_rules! calls {
            ($search:expr) => {{
                let problem = problem.fresh();
                let solver =
                    LBFGS::new($search, 10).with_tolerance_grad(1e-5)?.with_tolerance_cost(1e-9)?;
                let best = run(&problem, solver, &start, 100)?.best_param.unwrap();
                (problem.counts().0 + problem.counts().1, smooth(&best))
            }};
        }
        let (ours, gap) = calls!(AdaptiveLineSearch::new().with_wolfe());
        assert!(gap <= 2.0 * noise, "{gap:e} from {start:?}");
        Ok([ours, calls!(MoreThuenteLineSearch::new()).0])
    };
    let [ours, theirs] = calls(4e-8, [0.22, 0.3])?;
    assert!(ours <= theirs, "{ours} for {theirs}");

    let random = &mut StdRng::seed_from_u64(0);
    for noise in [1e-9, 4e-8, 1e-6, 1e-4] {
        let mut totals = [0; 2];
        for _ in 0..100 {
            let counts = calls(noise, [(); 2].map(|()| random.random_range(-1.0..1.0)))?;
            totals = [totals[0] + counts[0], totals[1] + counts[1]];
        }
        println!("noise of {noise:e}: calls of `with_wolfe` and More-Thuente {totals:?}");
        assert!(totals[0] <= totals[1]);
    }
    Ok(())
}
