//! The ends of intervals, beside exact profiles and profiles by brute force. `ABLS_SEEDS` names other seeds.

use crate::support::common::*;
use crate::support::physical::normal;
use argmin::core::{Error, Executor};
use argmin::solver::neldermead::NelderMead;
use argmin_abls::problem::from_closures;
use argmin_abls::prox::{BoxConstraint, NonNegative};
use argmin_abls::*;
use nalgebra::{DMatrix, DVector};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

const INF: f64 = f64::INFINITY;
/// Levels, each with its quantile of the normal distribution.
const LEVELS: [(f64, f64); 4] =
    [(0.5, 0.674_49), (0.682_689, 1.0), (0.95, 1.959_964), (0.999, 3.290_527)];
const AT_95: f64 = 1.959_964;

#[derive(Debug, Default)]
struct Tally {
    right: usize,
    refused: usize,
    wrong: usize,
}

impl Tally {
    /// Counts both ends. `height` gives the root of the profile's rise at a value, over that of the target.
    fn add(
        &mut self,
        name: &str,
        ends: Result<(f64, f64), Error>,
        bounds: [f64; 2],
        height: impl Fn(f64) -> f64,
    ) {
        let Ok((lower, upper)) = ends.inspect_err(|error| println!("{name}: {error}")) else {
            self.refused += 2;
            return;
        };
        for (end, bound) in [lower, upper].into_iter().zip(bounds) {
            let height = height(end);
            let is_right = height <= 1.02 && (height >= 0.98 || end == bound);
            *if is_right { &mut self.right } else { &mut self.wrong } += 1;
            if !is_right {
                println!("{name}: the end {end:e} has the height {height}");
            }
        }
    }

    #[track_caller]
    fn assert_refuses_at_most(&self, share: f64) {
        println!("{self:?}");
        assert!(
            self.wrong == 0 && self.refused as f64 <= share * (self.right + self.refused) as f64
        );
    }
}

/// ‖Aw − y‖² within bounds, where the user sees x = unit·w.
struct Linear {
    matrix: DMatrix<f64>,
    data: DVector<f64>,
    bounds: Vec<[f64; 2]>,
    units: V,
}

impl Linear {
    fn draw(random: &mut StdRng) -> Self {
        let size = random.random_range(1..=4);
        let (rows, shared) = (size + random.random_range(2..20), random.random_range(0.0..3.0));
        let common = DVector::from_fn(rows, |_, _| shared * normal(random));
        let mut matrix = DMatrix::from_fn(rows, size, |row, _| common[row] + normal(random));
        match random.random_range(0..12) {
            0 if size > 1 => matrix.set_column(0, &(matrix.column(1) * 2.0)),
            1 => matrix.column_mut(0).fill(0.0),
            _ => {}
        }
        // About a standard error from 0, so that the bounds there are met.
        let truth = DVector::from_fn(size, |_, _| 0.4 * normal(random));
        let data = &matrix * truth + DVector::from_fn(rows, |_, _| normal(random));
        let kinds =
            [[-INF, INF], [0.0, INF], [0.0, INF], [1e-8, INF], [-INF, 0.0], [0.0, 0.5], [0.2, 0.2]];
        let bounds = (0..size).map(|_| *kinds.choose(random).unwrap()).collect();
        let powers = *[0.0, 3.0, 9.0].choose(random).unwrap();
        let units =
            (0..size).map(|_| 10f64.powf(powers * random.random_range(-1.0..1.0))).collect();
        Self { matrix, data, bounds, units }
    }

    fn residuals(&self, x: &[f64]) -> V {
        let w = DVector::from_fn(x.len(), |at, _| x[at] / self.units[at]);
        (&self.matrix * w - &self.data).data.into()
    }

    /// The least sum of squares within some `bounds`, from every choice of the variables that lie on them.
    fn least(&self, bounds: &[[f64; 2]]) -> f64 {
        let sum = |choice: usize| {
            let held = |at: usize| bounds[at].get(choice / 3_usize.pow(at as u32) % 3).copied();
            let mut w = DVector::from_fn(bounds.len(), |at, _| held(at).unwrap_or(0.0));
            let free = Vec::from_iter((0..w.len()).filter(|&at| held(at).is_none()));
            let (columns, rest) =
                (self.matrix.select_columns(&free), &self.data - &self.matrix * &w);
            // The ridge picks one of the minima of dependent columns.
            let ridge = DMatrix::identity(free.len(), free.len()) * 1e-11;
            let solved =
                (columns.tr_mul(&columns) + ridge).cholesky()?.solve(&columns.tr_mul(&rest));
            free.iter().zip(&solved).for_each(|(&at, &own)| w[at] = own);
            let is_inside = w
                .iter()
                .zip(bounds)
                .all(|(w, [lower, upper])| w.is_finite() && lower <= w && w <= upper);
            is_inside.then(|| (&self.matrix * w - &self.data).norm_squared())
        };
        (0..3_usize.pow(bounds.len() as u32)).filter_map(sum).fold(INF, f64::min)
    }
}

#[test]
fn the_ends_of_bounded_linear_fits_are_those_of_the_exact_profile() -> Result<(), Error> {
    let mut tally = Tally::default();
    for seed in seeds(0..400) {
        let random = &mut StdRng::seed_from_u64(seed);
        let linear = &Linear::draw(random);
        let Linear { bounds, units, .. } = linear;
        let side = |side: usize| {
            V::from_iter(bounds.iter().zip(units).map(|(own, unit)| own[side] * unit))
        };
        let start = V::from_iter(units.iter().map(|unit| unit * random.random_range(0.0..1.0)));
        let (limits, (level, quantile)) =
            (BoxConstraint::new(side(0), side(1))?, *LEVELS.choose(random).unwrap());
        let likelihood = |x: &V| linear.residuals(x).iter().map(|r| 0.5 * r * r).sum::<f64>();
        let found = match random.random() {
            true => minimize(likelihood, start).bounds(limits).run()?,
            false => least_squares(|x: &V| linear.residuals(x), start)
                .absolute_errors()
                .bounds(limits)
                .run()?,
        };
        let least = linear.least(bounds);
        for at in 0..units.len() {
            let height = |end: f64| {
                let mut bounds = bounds.clone();
                bounds[at] = [(end / units[at]).clamp(-1e3, 1e3); 2];
                (linear.least(&bounds) - least).max(0.0).sqrt() / quantile
            };
            tally.add(
                &format!("seed {seed}, x{at}"),
                found.interval(at, level),
                [side(0)[at], side(1)[at]],
                height,
            );
        }
    }
    tally.assert_refuses_at_most(0.01);
    Ok(())
}

/// The negative log-likelihood of one value, for a place, a scale and a shape.
type Density = fn(f64, &[f64]) -> f64;

fn extreme_value(y: f64, p: &[f64]) -> f64 {
    let z = 1.0 + p[2] * (y - p[0]) / p[1];
    p[1].ln() + (1.0 + 1.0 / p[2]) * z.ln() + (-z.ln() / p[2]).exp()
}

fn shifted_weibull(y: f64, p: &[f64]) -> f64 {
    let z = (y - p[0]) / p[1];
    z.powf(p[2]) - (p[2] / p[1]).ln() - (p[2] - 1.0) * z.ln()
}

fn total(density: Density, sample: &[f64], p: &[f64]) -> f64 {
    sample.iter().map(|&y| density(y, p)).sum()
}

/// The least cost with one parameter at a `value`, by argmin's Nelder–Mead, which follows it there in short stages from the
/// `best` point.
fn by_brute_force(cost: &dyn Fn(&[f64]) -> f64, best: &[f64], index: usize, value: f64) -> f64 {
    const STAGES: u32 = 12;
    let mut others = [&best[..index], &best[index + 1..]].concat();
    let (mut before, mut least) = (others.clone(), INF);
    for stage in 1..=STAGES {
        let held =
            best[index] + (value - best[index]) * (f64::from(stage) / f64::from(STAGES)).powi(2);
        let with_held = |x: &V| Ok(cost(&[&x[..index], &[held], &x[index..]].concat()).min(INF));
        let ahead = |at: usize| 2.0 * others[at] - before[at];
        let corners =
            [[0.0, 0.0], [-0.3, 0.1], [0.1, 0.3]].map(|[a, b]| vec![ahead(0) + a, ahead(1) + b]);
        let solver = NelderMead::new(corners.into()).with_sd_tolerance(1e-7).unwrap();
        let problem = from_closures(with_held, |x: &V| Ok(x.clone()));
        let state = Executor::new(problem, solver)
            .configure(|state| state.max_iters(500))
            .run()
            .unwrap()
            .state;
        least = state.best_cost;
        before = std::mem::replace(&mut others, state.best_param.unwrap());
    }
    least
}

#[test]
fn a_support_that_moves_gives_the_right_end_or_none() -> Result<(), Error> {
    let mut tally = Tally::default();
    for seed in seeds(0..36) {
        let random = &mut StdRng::seed_from_u64(seed);
        let (count, shape) = (random.random_range(25..60), random.random_range(-0.4..0.4));
        let waits = V::from_iter((0..count).map(|_| -random.random::<f64>().ln()));
        let (density, sample, start): (Density, V, _) = match seed % 3 {
            0 => (
                shifted_weibull,
                waits.iter().map(|wait| wait.powf(1.0 / (2.5 + shape))).collect(),
                [0.0, 1.0, 2.5],
            ),
            _ => (
                extreme_value,
                waits.iter().map(|wait| (wait.powf(-shape) - 1.0) / shape).collect(),
                [0.0, 1.0, shape],
            ),
        };
        let cost = |p: &[f64]| total(density, &sample, p);
        let found = minimize(|p: &V| cost(p), start.to_vec()).run()?;
        for at in (0..3).filter(|_| found.converged()) {
            let height = |end: f64| {
                let rise =
                    by_brute_force(&cost, &found.param, at, end.clamp(-1e3, 1e3)) - found.cost;
                (2.0 * rise).max(0.0).sqrt() / AT_95
            };
            tally.add(
                &format!("seed {seed}, x{at}"),
                found.interval(at, 0.95),
                [-INF, INF],
                height,
            );
        }
    }
    assert!(tally.right >= 180);
    tally.assert_refuses_at_most(0.1);
    Ok(())
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert!((found / expected - 1.0).abs() <= 2e-3, "{found} is not {expected}");
}

#[test]
fn another_parameter_can_meet_its_bound() -> Result<(), Error> {
    let points = [(1.0, 0.8), (2.0, 0.6), (3.0, 0.8), (4.0, 1.2)];
    let residuals = |x: &V| points.map(|(t, y)| (x[0] + x[1] * t - y) / 0.5);
    let found =
        least_squares(residuals, vec![0.0; 2]).bound(1, 0.0, INF).absolute_errors().run()?;
    assert_close(found.interval(0, 0.95)?.1, 1.3143);
    Ok(())
}

#[test]
fn a_parameter_on_its_bound_has_an_end_at_any_magnitude() -> Result<(), Error> {
    let found =
        minimize(|x: &V| 0.5 * (x[0] + 1.0).powi(2), vec![1.0]).bound(0, 1e-8, INF).run()?;
    assert_close(found.interval(0, 0.95)?.1, 1.200);
    let found = least_squares(|x: &V| [-1e7, 5e6, -4e6].map(|y| x[0] - y), vec![1.0])
        .bounds(NonNegative)
        .run()?;
    assert_close(found.interval(0, 0.95)?.1, 9.95e6);
    Ok(())
}

#[test]
fn a_refit_that_starts_outside_the_support_ends_no_interval() -> Result<(), Error> {
    let sample = [36.0, 72.0, 75.0, 97.0, 114.0, 116.0, 122.0, 125.0, 129.0, 129.0, 150.0, 177.0];
    let found = minimize(|p: &V| total(extreme_value, &sample, p), vec![100.0, 40.0, 0.1]).run()?;
    assert_close(found.interval(2, 0.95)?.0, -0.901);
    Ok(())
}

#[test]
fn an_edge_that_another_parameter_can_move_ends_no_interval() -> Result<(), Error> {
    let cost = |x: &V| if x[0] + x[1] < 1.0 { 0.5 * (x[0] * x[0] + x[1] * x[1]) } else { f64::NAN };
    assert_refused(minimize(cost, vec![-1.0, 0.5]).run()?.interval(0, 0.95), "no interval");
    Ok(())
}

#[test]
fn a_profile_that_never_rises_has_no_end() -> Result<(), Error> {
    let measured = [3.2, 3.7, 4.0, 3.5, 3.6, 3.0, 2.6, 2.4, 2.3, 2.1, 1.5, 1.7];
    let residuals = |x: &V| {
        let curve = |t: f64| x[0] * (-t / x[1]).exp() + x[2] * (-t / x[3]).exp();
        V::from_iter(measured.iter().zip(1..).map(|(y, t)| curve(t.into()) + y))
    };
    match least_squares(residuals, vec![4.0, 1.5, -6.0, 8.0]).run()?.interval(0, 0.95) {
        Ok((_, upper)) => assert_eq!(upper, INF),
        refused => assert_refused(refused, "no interval"),
    }
    Ok(())
}

#[test]
fn a_tiny_level_gives_the_best_value() -> Result<(), Error> {
    let found =
        least_squares(|x: &V| [1.0, 2.2, 2.9].map(|y| x[0].exp() + x[1] * y - y * y), vec![0.0; 2]);
    let found = found.fix(0).run()?;
    assert_eq!(found.interval(1, 1e-9)?, (found.param[1], found.param[1]));
    let found =
        minimize(|x: &Vec<f32>| x[0] - 3.0 * x[0].ln() + (x[1] - x[0]).powi(2), vec![1.0; 2])
            .run()?;
    assert_eq!(found.interval(0, 1e-4)?, (found.param[0], found.param[0]));
    Ok(())
}
