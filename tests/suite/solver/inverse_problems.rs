//! Total variation, low rank and inexact proxes. The reference values are those of CVXPY with Clarabel,
//! and of NumPy's SVD.

#[path = "../../../examples/deblur/blur.rs"]
mod blur;

use crate::support::common::*;
use crate::support::large::scattered;
use argmin::core::{CostFunction, Error, Executor, Gradient, Solver};
use argmin_abls::problem::from_joint;
use argmin_abls::prox::*;
use argmin_abls::zoo::LinearInverse;
use argmin_abls::*;
use blur::Blur;
use proptest::prelude::*;
use std::cell::Cell;

const ROWS: usize = 30;
const COLUMNS: usize = 40;
/// A blur's deviation, λ, whether the pixels are bounded, and the least cost.
const PICTURES: [(f64, f64, bool, f64); 4] = [
    (1.5, 1e-3, false, 0.314_858_642_701),
    (1.5, 3e-2, false, 4.521_758_774_328),
    (3.0, 1e-3, true, 0.585_301_943_486),
    (0.0, 0.2, false, 29.802_199_614_718),
];

fn prox(penalty: impl Penalty<V, f64>, x: &[f64]) -> V {
    let mut x = x.to_vec();
    penalty.prox(&mut x, 1.0).unwrap();
    x
}

/// The blurred and noisy `truth`, and ½‖blur(x) − that‖².
fn deblurring(blur: Blur<f64>, truth: &[f64]) -> (V, Recorded) {
    let noisy = blur.apply(truth).into_iter().enumerate().map(|(at, y)| y + 0.03 * scattered(at));
    let (noisy, apply) = (V::from_iter(noisy), move |x: &V| blur.apply(x));
    let problem = LinearInverse::new(apply.clone(), apply, noisy.clone()).unwrap();
    let again = problem.clone();
    let cost = move |x: &[f64]| problem.cost(&x.to_vec()).unwrap();
    (noisy, Recorded::new(cost, move |x| again.gradient(&x.to_vec()).unwrap()))
}

fn picture(deviation: f64) -> (V, Recorded) {
    let shade = |at: usize| 0.1 + 0.8 * ((at / COLUMNS / 8 + at % COLUMNS / 11) % 2) as f64;
    deblurring(Blur::new(deviation, ROWS, COLUMNS), &V::from_iter((0..ROWS * COLUMNS).map(shade)))
}

fn penalty(lambda: f64, is_bounded: bool) -> TotalVariation<f64> {
    let free = TotalVariation::image(lambda, ROWS, COLUMNS).unwrap();
    if is_bounded { free.with_bounds(0.15, 0.85).unwrap() } else { free }
}

/// The ending, how far the best cost is above the `least` as a share of that, and the best point.
fn ended<S>(problem: &Recorded, solver: S, start: &[f64], least: f64) -> (Ending, f64, V)
where
    S: Solver<Recorded, State> + ReportsCriterion,
{
    let executor = Executor::new(problem.clone(), solver);
    let result =
        executor.configure(|state| state.param(start.to_vec()).max_iters(50_000)).run().unwrap();
    let (ending, state) = (Ending::of(&result), result.state);
    println!(
        "{ending:?} {:.1e} above, after {} iterations",
        state.best_cost / least - 1.0,
        state.iter
    );
    (ending, state.best_cost / least - 1.0, state.best_param.unwrap())
}

#[track_caller]
fn assert_solved((ending, above, best): (Ending, f64, V)) -> V {
    assert!(ending.is_converged() && (-1e-9..1e-6).contains(&above), "{ending:?}, {above:e} above");
    best
}

#[test]
fn the_proxes_are_those_of_other_implementations() -> Result<(), Error> {
    let x = V::from_iter((0..12).map(scattered));
    let free = TotalVariation::image(0.2, 3, 4)?;
    #[rustfmt::skip]
    let cases = [
        (prox(free, &x), [0.4848093, -0.2487242, -0.5276350, 0.5435458, -0.3860437, -0.3146172, -0.3836847, 0.4458873, -0.3650415, 0.3052913, 0.0932523, 0.4458873]),
        (prox(free.with_bounds(-0.3, 0.5)?, &x), [0.4838731, -0.2605452, -0.3, 0.5, -0.3, -0.2768935, -0.3, 0.4444203, -0.3, 0.3042193, 0.0985391, 0.4444203]),
        (prox(NuclearNorm::new(0.8, 3, 4)?, &x), [0.2793727, -0.0917676, -0.5025626, 0.4913139, -0.2109688, 0.0084211, -0.2963786, 0.3063924, -0.2433515, 0.2131728, -0.1481027, 0.2240285]),
    ];
    for (found, expected) in cases {
        assert!(distance(&found, &expected) < 1e-6, "{found:?}");
    }
    assert!((NuclearNorm::new(1.0, 3, 4)?.value(&x) - 3.861_189_051_638_949).abs() < 1e-13);
    Ok(())
}

proptest! {
    #![proptest_config(seeded(300))]

    /// The running sums of z − x are the dual point: within ±λ, and at one of those where z jumps.
    #[test]
    fn a_signals_prox_meets_its_conditions(
        x in prop::collection::vec(prop_oneof![-3.0..3.0, Just(1.0)], 0..60),
        power in -6.0..3.0,
    ) {
        let lambda = 10f64.powf(power);
        let z = prox(TotalVariation::signal(lambda).unwrap(), &x);
        let mut dual = 0.0;
        for at in 0..x.len() {
            dual += z[at] - x[at];
            let jump = z.get(at + 1).map(|next| next - z[at]);
            let expected = match jump {
                None => 0.0,
                Some(jump) if jump.abs() > 1e-12 => lambda * jump.signum(),
                Some(_) => dual.clamp(-lambda, lambda),
            };
            prop_assert!((dual - expected).abs() < 1e-11, "{at}: {dual} for {expected}");
        }
    }

    /// For a norm, z is the prox of x if ⟨x − z, z⟩ is z's norm, and ⟨x − z, u⟩ is at most any u's.
    #[test]
    fn the_residual_of_a_grids_prox_is_a_subgradient(
        (rows, columns) in (1..7_usize, 1..7_usize),
        seed in 0..1000_usize,
        lambda in 0.01..2.0,
    ) {
        let draw = |from: usize| V::from_iter((0..rows * columns).map(|at| (3.0 * scattered(100 * from + at)).round()));
        let (x, u) = (draw(seed), draw(seed + 1));
        let variation = TotalVariation::image(lambda, rows, columns).unwrap();
        let nuclear = NuclearNorm::new(lambda, rows, columns).unwrap();
        for (penalty, accuracy) in [(&variation as &dyn Penalty<V, f64>, 1e-6), (&nuclear, 1e-11)] {
            let mut z = x.clone();
            penalty.prox(&mut z, 1.0).unwrap();
            let along = |u: &V| (0..x.len()).map(|at| (x[at] - z[at]) * u[at]).sum::<f64>();
            prop_assert!((along(&z) - penalty.value(&z)).abs() < accuracy);
            let near = V::from_iter(z.iter().zip(&u).map(|(z, u)| z + 0.01 * u));
            prop_assert!([&u, &near, &x].into_iter().all(|u| along(u) <= penalty.value(u) + accuracy));
        }
    }
}

#[test]
fn the_error_that_a_prox_reports_bounds_the_true_one() -> Result<(), Error> {
    let (_, lambda, _, least) = PICTURES[3];
    let ((noisy, problem), penalty) = (picture(0.0), penalty(lambda, false));
    let mut warm_start = Vec::new();
    for tolerance in [1.0, 1e-2, 1e-4] {
        let mut z = noisy.clone();
        let error = penalty.prox_within(&mut z, 1.0, tolerance, &mut warm_start)?;
        let above = (problem.f)(&z) + penalty.value(&z) - least;
        assert!(0.0 < above && above <= error && error <= tolerance, "{above} {error}");
    }
    Ok(())
}

#[test]
fn pictures_are_restored_from_any_start_and_stay_so() {
    for (deviation, lambda, is_bounded, least) in PICTURES {
        let ((noisy, problem), penalty) = (picture(deviation), penalty(lambda, is_bounded));
        for start in [noisy, vec![0.0; ROWS * COLUMNS], vec![1e4; ROWS * COLUMNS]] {
            let best = assert_solved(ended(&problem, Fista::auto(penalty), &start, least));
            assert_solved(ended(&problem, Fista::auto(penalty), &best, least));
        }
    }
}

#[test]
fn a_run_from_where_another_was_cut_short_finds_the_rest() -> Result<(), Error> {
    let (deviation, lambda, _, least) = PICTURES[0];
    let ((noisy, problem), penalty) = (picture(deviation), penalty(lambda, false));
    for iterations in [60, 100, 140, 180, 220] {
        let start = run(&problem, Fista::auto(penalty), &noisy, iterations)?.best_param.unwrap();
        assert_solved(ended(&problem, Fista::auto(penalty), &start, least));
        let exact = Fista::auto(penalty).with_tolerance_cost(1e-9 * least)?;
        assert!(ended(&problem, exact, &start, least).1 < 2e-9);
    }
    Ok(())
}

#[test]
fn a_least_cost_of_zero_is_reached() {
    let flat = Recorded::quadratic(&[1.0; ROWS * COLUMNS], &[0.3; ROWS * COLUMNS]);
    let (ending, _, best) = ended(&flat, Fista::auto(penalty(0.1, false)), &picture(0.0).0, 1.0);
    assert!(ending.is_converged() && best.iter().all(|pixel| (pixel - 0.3).abs() < 1e-8));
}

#[test]
fn the_other_proximal_methods_restore_them_too() {
    for (deviation, lambda, is_bounded, least) in PICTURES {
        let ((noisy, problem), penalty) = (picture(deviation), penalty(lambda, is_bounded));
        assert_solved(ended(&problem, Fista::new(penalty, monotone(lemma())), &noisy, least));
        assert_solved(ended(&problem, ProximalGradient::auto(penalty), &noisy, least));
    }
}

#[test]
fn the_verdict_does_not_depend_on_units() {
    let (deviation, lambda, _, least) = PICTURES[1];
    for (unit, factor) in [(1e-9, 1.0), (1e9, 1.0), (255.0, 1e-12), (1.0, 1e12)] {
        let (_, Recorded { f, g, .. }) = picture(deviation);
        let old = move |x: &[f64]| V::from_iter(x.iter().map(|x| x / unit));
        let problem = Recorded::new(
            move |x| factor * f(&old(x)),
            move |x| g(&old(x)).iter().map(|slope| slope * factor / unit).collect(),
        );
        let solver = Fista::auto(penalty(lambda * factor / unit, false));
        assert_solved(ended(&problem, solver, &[0.0; ROWS * COLUMNS], least * factor));
    }
}

#[test]
fn single_precision_comes_near_too() -> Result<(), Error> {
    for (deviation, lambda, _, least) in PICTURES.into_iter().filter(|picture| !picture.2) {
        let noisy = Vec::from_iter(picture(deviation).0.into_iter().map(|y| y as f32));
        let blur = Blur::<f32>::new(deviation, ROWS, COLUMNS);
        let problem = from_joint(|x: &Vec<f32>| {
            let residuals = Vec::from_iter(blur.apply(x).iter().zip(&noisy).map(|(a, y)| a - y));
            Ok((0.5 * residuals.iter().map(|r| r * r).sum::<f32>(), blur.apply(&residuals)))
        });
        let solver = Fista::auto(TotalVariation::image(lambda as f32, ROWS, COLUMNS)?);
        let result =
            Executor::new(problem, solver).configure(|state| state.param(noisy.clone())).run()?;
        let above = f64::from(result.state.best_cost) / least - 1.0;
        assert!(
            Ending::of(&result).is_converged() && above < 1e-4,
            "{}, {above}",
            Ending::of(&result)
        );
    }
    Ok(())
}

/// The first steps then gain less than the cost's rounding.
#[test]
fn single_precision_finds_large_pixels_from_a_start_of_zero() -> Result<(), Error> {
    let (_, lambda, _, least) = PICTURES[3];
    let noisy = Vec::from_iter(picture(0.0).0.into_iter().map(|y| 1e6 * y as f32));
    let problem = LinearInverse::new(Vec::clone, Vec::clone, noisy)?;
    let solver = Fista::auto(TotalVariation::image(1e6 * lambda as f32, ROWS, COLUMNS)?);
    let start = vec![0.0; ROWS * COLUMNS];
    let result = Executor::new(problem, solver).configure(|state| state.param(start)).run()?;
    assert!(Ending::of(&result).is_converged(), "{}", Ending::of(&result));
    assert!(f64::from(result.state.best_cost) < 1.0001e12 * least);
    Ok(())
}

#[test]
fn a_signal_and_a_matrix_of_low_rank_are_recovered() -> Result<(), Error> {
    let steps = V::from_iter((0..400).map(|at| 0.1 + 0.8 * f64::from(at / 50 % 2)));
    let (noisy, problem) = deblurring(Blur::new(3.0, 1, 400), &steps);
    assert_solved(ended(
        &problem,
        Fista::auto(TotalVariation::signal(0.01)?),
        &noisy,
        0.107_303_413_96,
    ));

    let error = |(at, x): (usize, &f64)| {
        let (i, j) = (at / 14, at % 14);
        let truth = scattered(i) * scattered(100 + j) + scattered(200 + i) * scattered(300 + j);
        if scattered(2000 + at) > -0.2 { x - truth - 0.05 * scattered(1000 + at) } else { 0.0 }
    };
    let problem = Recorded::new(
        move |x| 0.5 * x.iter().enumerate().map(error).map(|e| e * e).sum::<f64>(),
        move |x| x.iter().enumerate().map(error).collect(),
    );
    let solver = Fista::auto(NuclearNorm::new(0.1, 20, 14)?);
    assert_solved(ended(&problem, solver, &[0.0; 280], 1.114_741_571_385));
    Ok(())
}

/// A user's prox that takes a few steps from nothing, and says what that leaves.
struct Hasty(TotalVariation<f64>);

impl Penalty<V, f64> for Hasty {
    fn value(&self, x: &V) -> f64 {
        self.0.value(x)
    }

    fn prox(&self, x: &mut V, step: f64) -> Result<(), Error> {
        self.0.prox(x, step)
    }

    fn as_inexact(&self) -> Option<&dyn InexactProx<V, f64>> {
        Some(self)
    }
}

impl InexactProx<V, f64> for Hasty {
    fn prox_within(&self, x: &mut V, step: f64, _: f64, _: &mut V) -> Result<f64, Error> {
        self.0.prox_within(x, step, f64::INFINITY, &mut Vec::new())
    }
}

#[test]
fn a_prox_that_stays_inaccurate_ends_the_run_as_stalled() {
    let (deviation, lambda, _, least) = PICTURES[1];
    let (noisy, problem) = picture(deviation);
    let (ending, above, _) =
        ended(&problem, Fista::auto(Hasty(penalty(lambda, false))), &noisy, least);
    assert!(ending == Ending::Stalled(Stall::OpenGap) && above > 1e-6);
}

#[test]
fn a_wrong_gradient_is_not_hidden_by_the_prox() {
    let (noisy, right) = picture(1.5);
    let mistakes: [fn(V) -> V; 3] = [
        |g| g.iter().map(|g| 2.0 * g).collect(),
        |g| g.iter().map(|g| 0.5 * g).collect(),
        |g| [&g[1..], &g[..1]].concat(),
    ];
    for mistake in mistakes {
        let Recorded { f, g, .. } = right.clone();
        let problem = Recorded::new(move |x| f(x), move |x| mistake(g(x)));
        let error = run(&problem, Fista::auto(penalty(3e-2, false)), &noisy, 50_000).unwrap_err();
        assert_eq!(Ending::of_error(&error), Some(Ending::WrongGradient));
    }
}

#[test]
fn tolerances_and_limits_hold_under_an_inexact_prox() -> Result<(), Error> {
    let (deviation, lambda, _, least) = PICTURES[1];
    let (noisy, problem) = picture(deviation);
    let end = |solver| ended(&problem, solver, &noisy, least);
    let auto = || Fista::auto(penalty(lambda, false));
    assert!(end(auto().with_tolerance_cost(1e-9)?).1 < 1e-9);
    assert!((1e-6..1e-2).contains(&end(auto().with_tolerance_cost(1e-2)?).1));
    assert_eq!(
        end(auto().with_tolerance_grad(1e-2)?).0,
        Ending::Converged(Criterion::GradientNorm)
    );
    assert_eq!(end(auto().with_max_evaluations(20)?).0, Ending::Limit(Limit::Evaluations));
    Ok(())
}

#[test]
fn shapes_and_adjoints_that_do_not_fit_are_named() -> Result<(), Error> {
    let bowl = Recorded::quadratic(&[1.0; 5], &[1.0; 5]);
    let misfit = "2 rows and 3 columns, but x has 5 entries";
    assert_refused(
        run(&bowl, Fista::auto(TotalVariation::image(1.0, 2, 3)?), &[0.0; 5], 9),
        misfit,
    );
    assert_refused(run(&bowl, Fista::auto(NuclearNorm::new(1.0, 2, 3)?), &[0.0; 5], 9), misfit);
    assert_refused(TotalVariation::image(1.0, 0, 3), "rows");
    assert_refused(TotalVariation::signal(1.0)?.with_bounds(1.0, 0.0), "lower <= upper");

    // A shift is not its own adjoint.
    let shift = |x: &V| [&x[1..], &x[..1]].concat();
    assert_refused(LinearInverse::new(shift, shift, vec![1.0; 50]), "the adjoint is wrong");
    assert_refused(
        LinearInverse::new(|x: &V| x[1..].to_vec(), V::clone, vec![1.0; 50]),
        "49 entries",
    );
    Ok(())
}

#[test]
fn a_cost_and_a_gradient_at_one_point_share_their_product() -> Result<(), Error> {
    let products = Cell::new(0);
    let twice = |x: &V| V::from_iter(x.iter().map(|x| 2.0 * x));
    let counted = |x: &V| {
        products.set(products.get() + 1);
        twice(x)
    };
    let problem = LinearInverse::new(counted, twice, vec![1.0, 2.0])?;
    products.set(0);
    let x = vec![2.0, 3.0];
    assert_eq!(
        (problem.cost(&x)?, problem.gradient(&x)?, products.get()),
        (12.5, vec![6.0, 8.0], 1)
    );
    assert_refused(problem.cost(&vec![1.0]), "x has 1 entries");
    Ok(())
}
