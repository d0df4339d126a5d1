//! Small fits with a known least cost, in their own units or in others, and whole runs on them.

use crate::support::common::*;
use crate::support::dual::Squares;
use argmin::core::{Error, Executor, Solver};
use argmin_abls::problem::FiniteDiff;
use argmin_abls::prox::BoxConstraint;
use argmin_abls::{Ending, Minimum, QuasiNewton, ReportsCriterion, least_squares, minimize};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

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
}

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
        Self { name, problem, squares: None, start, lower, upper, good_cost }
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
        let divided = |x: &[f64]| V::from_iter(x.iter().zip(&units).map(|(x, unit)| x / unit));
        let multiplied = {
            let units = units.clone();
            move |x: &[f64]| V::from_iter(x.iter().zip(&units).map(|(x, unit)| x * unit))
        };
        let (Recorded { f, g, .. }, again) = (self.problem.clone(), multiplied.clone());
        let squares = self.squares.clone().map(|Squares(residuals)| {
            let units = units.clone();
            Squares::new(move |x| {
                let x = Vec::from_iter(x.iter().zip(&units).map(|(&x, &unit)| x * unit));
                residuals(&x).into_iter().map(|residual| residual * factor.sqrt()).collect()
            })
        });
        Self {
            squares,
            name: format!("{}, units {seed}", self.name),
            problem: Recorded::new(
                move |x| factor * f(&multiplied(x)),
                move |x| again(&g(&again(x))).iter().map(|slope| factor * slope).collect(),
            ),
            start: divided(&self.start),
            lower: divided(&self.lower),
            upper: divided(&self.upper),
            good_cost: factor * self.good_cost,
        }
    }

    pub fn by_quasi_newton(&self) -> Result<WholeRun, Error> {
        let solver = QuasiNewton::auto(self.bounds()).with_max_evaluations(BUDGET)?;
        Ok(whole_run(&self.problem, solver, &self.start))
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
}

/// It prints the runs that are wrong or have not converged.
pub fn tally(
    title: &str,
    fits: impl IntoIterator<Item = Fit>,
    method: impl Fn(&Fit) -> Result<WholeRun, Error>,
) -> Result<Tally, Error> {
    let (mut right, mut falsely_converged, mut logarithms) = (0, 0, 0.0);
    for fit in fits {
        let WholeRun { ending, cost, calls, .. } = method(&fit)?;
        let is_right = cost <= fit.good_cost;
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
    }
    let tally = Tally { right, falsely_converged, calls: (logarithms / right as f64).exp() };
    println!("{title}: {tally:.1?}");
    Ok(tally)
}
