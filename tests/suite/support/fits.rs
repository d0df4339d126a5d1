//! Small fits with a known least cost, in their own units or in others, and whole runs on them.

use crate::support::common::*;
use crate::support::dual::Squares;
use argmin::core::{Error, Executor, Solver};
use argmin_abls::problem::FiniteDiff;
use argmin_abls::prox::BoxConstraint;
use argmin_abls::{Ending, Minimum, QuasiNewton, ReportsCriterion, least_squares, minimize};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::rc::Rc;

/// The costs + gradients after which a run counts as wrong.
pub const BUDGET: u64 = 8000;

#[derive(Clone)]
pub struct Fit {
    pub name: String,
    pub problem: Recorded,
    /// The residuals, if the cost is their sum of squares.
    pub squares: Option<Squares>,
    pub start: V,
    pub lower: V,
    pub upper: V,
    /// A run is right if its cost is no higher.
    pub good_cost: f64,
    /// Its point must also pass this, where the cost alone cannot tell.
    pub is_good_point: Rc<PointTest>,
}

type PointTest = dyn Fn(&[f64]) -> bool;

pub struct WholeRun {
    pub ending: Ending,
    pub best: V,
    pub cost: f64,
    pub calls: usize,
}

/// Runs to the solver's own end. After an error the point is the start.
pub fn whole_run<S>(problem: &Recorded, solver: S, start: &[f64]) -> WholeRun
where
    S: Solver<Recorded, State> + ReportsCriterion,
{
    let problem = problem.fresh();
    let executor = Executor::new(problem.clone(), solver);
    let (ending, best, cost) = match executor.configure(|state| state.param(start.to_vec())).run() {
        Ok(result) => {
            (Ending::of(&result), result.state.best_param.unwrap(), result.state.best_cost)
        }
        Err(error) => {
            let ending = Ending::of_error(&error).unwrap_or_else(|| panic!("{error}"));
            (ending, start.to_vec(), (problem.f)(start))
        }
    };
    let (costs, gradients) = problem.counts();
    WholeRun { ending, best, cost, calls: costs + gradients }
}

impl Fit {
    pub fn unbounded(name: String, problem: Recorded, start: V, good_cost: f64) -> Self {
        let (lower, upper) =
            (vec![f64::NEG_INFINITY; start.len()], vec![f64::INFINITY; start.len()]);
        let is_good_point = Rc::new(|_: &[f64]| true);
        Self { name, problem, squares: None, start, lower, upper, good_cost, is_good_point }
    }

    pub fn of_squares(name: String, squares: Squares, start: V, good_cost: f64) -> Self {
        let fit = Self::unbounded(name, squares.sum(), start, good_cost);
        Self { squares: Some(squares), ..fit }
    }

    pub fn bounds(&self) -> BoxConstraint<f64> {
        BoxConstraint::new(self.lower.clone(), self.upper.clone()).unwrap()
    }

    /// Each variable divided by a power of ten from 1e-6 to 1e6, and the cost multiplied by the
    /// square of one from 1e-4 to 1.
    pub fn in_other_units(&self, seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let units: V = self.start.iter().map(|_| 10f64.powi(random.random_range(-6..=6))).collect();
        let factor = 100f64.powi(random.random_range(-4..=0));
        self.transformed(&format!("units {seed}"), units, vec![0.0; self.start.len()], factor)
    }

    /// Each variable counted from another zero: one that lies up to 1,000 times its start away, or
    /// its start itself.
    pub fn with_other_zeros(&self, seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let multiples = [-1000.0, -30.0, 1.0, 0.999, 30.0, 1000.0];
        let zeros = self.start.iter().map(|x| x * multiples[random.random_range(0..6)]).collect();
        self.transformed(&format!("zeros {seed}"), vec![1.0; self.start.len()], zeros, 1.0)
    }

    /// The fit in the variables (x − zero) / unit, with its cost multiplied by `factor`.
    pub fn transformed(&self, name: &str, units: V, zeros: V, factor: f64) -> Self {
        let axes = Rc::new(Vec::from_iter(units.into_iter().zip(zeros)));
        let new = |x: &[f64]| {
            V::from_iter(x.iter().zip(&*axes).map(|(x, (unit, zero))| (x - zero) / unit))
        };
        let old = {
            let axes = axes.clone();
            move |x: &[f64]| {
                V::from_iter(x.iter().zip(&*axes).map(|(x, (unit, zero))| x * unit + zero))
            }
        };
        let squares = self.squares.clone().map(|Squares(residuals)| {
            let axes = axes.clone();
            Squares::new(move |x| {
                let x = x.iter().zip(&*axes).map(|(&x, &(unit, zero))| x * unit + zero);
                let residuals = residuals(&Vec::from_iter(x));
                residuals.into_iter().map(|residual| residual * factor.sqrt()).collect()
            })
        });
        let (Recorded { f, g, .. }, is_good) = (self.problem.clone(), self.is_good_point.clone());
        let (for_cost, for_gradient, units) = (old.clone(), old.clone(), axes.clone());
        let gradient = move |x: &[f64]| {
            let slopes = g(&for_gradient(x)).into_iter().zip(&*units);
            slopes.map(|(slope, (unit, _))| factor * (slope * unit)).collect()
        };
        Self {
            squares,
            name: format!("{}, {name}", self.name),
            problem: Recorded::new(move |x| factor * f(&for_cost(x)), gradient),
            start: new(&self.start),
            lower: new(&self.lower),
            upper: new(&self.upper),
            good_cost: factor * self.good_cost,
            is_good_point: Rc::new(move |x| is_good(&old(x))),
        }
    }

    /// The sum of `fits` of one size, each with variables of its own.
    pub fn joined(name: String, fits: Vec<Self>) -> Self {
        let all = |part: fn(&Self) -> &V| V::from_iter(fits.iter().flat_map(part).copied());
        let (start, lower, upper) = (all(|f| &f.start), all(|f| &f.lower), all(|f| &f.upper));
        let (size, good_cost) = (fits[0].start.len(), fits.iter().map(|fit| fit.good_cost).sum());
        let (fits, again, third) = (fits.clone(), fits.clone(), fits);
        let problem = Recorded::new(
            move |x| x.chunks(size).zip(&fits).map(|(x, fit)| (fit.problem.f)(x)).sum(),
            move |x| x.chunks(size).zip(&again).flat_map(|(x, fit)| (fit.problem.g)(x)).collect(),
        );
        let is_good_point = Rc::new(move |x: &[f64]| {
            x.chunks(size).zip(&third).all(|(x, fit)| fit.is_right(x, (fit.problem.f)(x)))
        });
        Self { lower, upper, is_good_point, ..Self::unbounded(name, problem, start, good_cost) }
    }

    pub fn is_right(&self, point: &[f64], cost: f64) -> bool {
        cost <= self.good_cost && (self.is_good_point)(point)
    }

    pub fn by_quasi_newton(&self) -> Result<WholeRun, Error> {
        let solver = QuasiNewton::auto(self.bounds()).with_max_evaluations(BUDGET)?;
        Ok(whole_run(&self.problem, solver, &self.start))
    }

    pub fn by_newton(&self) -> Result<WholeRun, Error> {
        let solver = QuasiNewton::auto(self.bounds()).with_max_evaluations(BUDGET)?;
        Ok(whole_run(&self.problem, solver.with_hessian(), &self.start))
    }

    pub fn by_finite_diff(&self) -> Result<WholeRun, Error> {
        let problem = self.problem.fresh();
        let differences = FiniteDiff(problem.clone()).within(self.bounds());
        let result = Executor::new(differences, QuasiNewton::auto(self.bounds()))
            .configure(|state| state.param(self.start.clone()))
            .run()?;
        let (ending, calls) = (Ending::of(&result), problem.counts().0);
        let best = result.state.best_param.unwrap();
        Ok(WholeRun { ending, best, cost: result.state.best_cost, calls })
    }

    pub fn by_minimize_without_gradient(&self) -> Result<WholeRun, Error> {
        let fit = minimize(|x: &V| (self.problem.f)(x), self.start.clone());
        Ok(fit.bounds(self.bounds()).max_evaluations(BUDGET).run()?.into())
    }

    pub fn by_least_squares(&self) -> Result<WholeRun, Error> {
        Ok(self.least_squares(true)?.into())
    }

    pub fn by_least_squares_without_jacobian(&self) -> Result<WholeRun, Error> {
        Ok(self.least_squares(false)?.into())
    }

    pub fn least_squares(&self, has_jacobian: bool) -> Result<Minimum<'_, V, f64>, Error> {
        let squares = self.squares.as_ref().unwrap();
        let fit = least_squares(|x: &V| squares.residuals(x), self.start.clone());
        let fit = if has_jacobian { fit.jacobian(|x: &V| squares.rows(x)) } else { fit };
        fit.bounds(self.bounds()).max_evaluations(BUDGET).run()
    }
}

impl From<Minimum<'_, V, f64>> for WholeRun {
    fn from(found: Minimum<V, f64>) -> Self {
        let calls = found.evaluations() as usize;
        Self { ending: found.ending, best: found.param, cost: found.cost, calls }
    }
}

#[derive(Debug)]
pub struct Tally {
    pub right: usize,
    pub falsely_converged: usize,
    /// The geometric mean over the runs that are right.
    pub calls: f64,
    /// The names of the others.
    pub wrong: Vec<String>,
}

impl Tally {
    /// No run is falsely converged, only those whose names start as one of the `known` are wrong, and
    /// the others take at most so many `calls`.
    #[track_caller]
    pub fn assert_right_but(&self, known: &[&str], calls: f64) {
        let is_known = |name: &String| known.iter().any(|start| name.starts_with(start));
        assert!(
            self.wrong.iter().all(is_known) && self.falsely_converged == 0 && self.calls <= calls,
            "{self:?}"
        );
    }
}

/// It prints the runs that are wrong or have not converged.
pub fn tally(
    title: &str,
    fits: impl IntoIterator<Item = Fit>,
    method: impl Fn(&Fit) -> Result<WholeRun, Error>,
) -> Result<Tally, Error> {
    let (mut right, mut falsely_converged, mut logarithms) = (0, 0, 0.0);
    let mut wrong = Vec::new();
    for fit in fits {
        let WholeRun { ending, best, cost, calls } = method(&fit)?;
        let is_right = fit.is_right(&best, cost);
        if is_right {
            right += 1;
            logarithms += (calls as f64).ln();
        }
        falsely_converged += usize::from(!is_right && ending.is_converged());
        if !(is_right && ending.is_converged()) {
            println!(
                "  {}: {ending:?} at {cost:e} of {:e}, {calls} calls",
                fit.name, fit.good_cost
            );
        }
        if !is_right {
            wrong.push(fit.name);
        }
    }
    let calls = (logarithms / right as f64).exp();
    let runs = right + wrong.len();
    println!("{title}: {right} of {runs}, {falsely_converged} falsely converged, {calls:.1} calls");
    Ok(Tally { right, falsely_converged, calls, wrong })
}
