//! Rows that are ready to be fitted, and the choice of a solver for them.

use super::penalty::Net;
use super::targets::Targets;
use super::{ROUGH, Regression, TOLERANCE};
use crate::check::{invalid, missing_param};
use crate::matrix::{Features, Matrix};
use crate::prox::NoPenalty;
use crate::zoo::{
    LeastSquares, Logistic, Multinomial, Standardizer, mean_and_variance, suits_newton,
};
use crate::{QuasiNewton, WorkingSet};
use argmin::core::{
    CostFunction, Error, Executor, Gradient, IterState, Solver, State as _, TerminationReason,
};
use ndarray::{Array1, s};
use std::f64::consts::LN_2;

/// The work of a multinomial Newton step up to which that method is the fastest under an L2 penalty
/// alone, and under any other, which leaves the cost flat along some directions.
const NEWTON_WORK: (f64, f64) = (5e7, 3e9);
/// The gradient's norm that is asked for where no L2 penalty says what it is worth.
const FINEST_GRADIENT: f64 = 1e-9;

type State = IterState<Array1<f64>, Array1<f64>, (), (), (), f64>;

enum Problem {
    Numbers(LeastSquares),
    TwoClasses(Logistic),
    Classes(Multinomial),
}

pub(super) struct Design {
    pub standardizer: Standardizer,
    pub matrix: Matrix,
    problem: Problem,
    /// Numeric targets are standardized too: an output is this mean plus this deviation times Ax.
    mean: f64,
    deviation: f64,
    /// The best intercepts for weights of 0.
    constants: Vec<f64>,
}

pub(super) struct Solution {
    pub param: Array1<f64>,
    pub cost: f64,
    pub iterations: u64,
    pub costs: u64,
    pub gradients: u64,
    pub shortfall: Option<String>,
}

impl Design {
    pub fn new(features: &Features, targets: &Targets) -> Result<Self, Error> {
        let standardizer = Standardizer::new(features)?;
        let matrix = Matrix::new(standardizer.apply(features)?)?;
        let logs = Vec::from_iter(targets.counts().into_iter().map(|count| (count as f64).ln()));
        let (mut mean, mut deviation) = (0.0, 1.0);
        let (problem, constants) = match logs[..] {
            [] => {
                let variance;
                (mean, variance) = mean_and_variance(&targets.values);
                if !variance.is_finite() {
                    return Err(invalid("the targets overflow when squared; scale them down"));
                }
                deviation = if variance > 0.0 { variance.sqrt() } else { 1.0 };
                let scaled = targets.values.iter().map(|value| (value - mean) / deviation);
                (Problem::Numbers(LeastSquares::on(matrix.clone(), scaled.collect())?), vec![0.0])
            }
            [first, second] => {
                (Problem::TwoClasses(one_against_rest(&matrix, targets, 1)?), vec![second - first])
            }
            _ => (Problem::Classes(Multinomial::on(matrix.clone(), &targets.labels())?), logs),
        };
        Ok(Self { standardizer, matrix, problem, mean, deviation, constants })
    }

    /// The best constant.
    pub fn start(&self) -> Array1<f64> {
        let weights = (self.matrix.columns - 1) * self.constants.len();
        std::iter::repeat_n(0.0, weights).chain(self.constants.iter().copied()).collect()
    }

    /// The problem's cost over the model's.
    fn cost_scale(&self) -> f64 {
        let is_sum = matches!(self.problem, Problem::Numbers(_));
        (if is_sum { self.matrix.rows as f64 } else { 1.0 }) / self.deviation.powi(2)
    }

    /// For each parameter, the weight that the penalties see when it is 1.
    pub fn units(&self, regression: &Regression) -> impl Iterator<Item = f64> {
        let unit =
            |deviation: f64| self.deviation / if regression.standardizes { 1.0 } else { deviation };
        let columns = self.standardizer.deviations().map(unit).chain([0.0]);
        columns.flat_map(|unit| std::iter::repeat_n(unit, self.constants.len()))
    }

    /// The least l1 at which every weight is 0.
    pub fn largest_l1(&self, regression: &Regression) -> Result<f64, Error> {
        let gradient = match &self.problem {
            Problem::Numbers(problem) => problem.gradient(&self.start()),
            Problem::TwoClasses(problem) => problem.gradient(&self.start()),
            Problem::Classes(problem) => problem.gradient(&self.start()),
        }?;
        let penalised = gradient.iter().zip(self.units(regression)).filter(|(_, unit)| *unit > 0.0);
        Ok(penalised.fold(0.0, |most: f64, (slope, unit)| most.max(slope.abs() / unit))
            / self.cost_scale())
    }

    pub fn solve(&self, regression: &Regression, start: Array1<f64>) -> Result<Solution, Error> {
        let ((l1, l2), scale) = (regression.penalties(self.matrix.rows), self.cost_scale());
        let net = Net(self
            .units(regression)
            .map(|unit| (scale * l1 * unit, scale * l2 * unit * unit))
            .collect());
        // The cost is within ‖∇F‖²/2m of its minimum, where m is the least curvature.
        let least =
            net.0.iter().map(|term| term.1).filter(|&l2| l2 > 0.0).reduce(f64::min).unwrap_or(0.0);
        let gap = regression.tolerance * scale * self.deviation.powi(2);
        let gradient = (2.0 * least * gap)
            .sqrt()
            .max(FINEST_GRADIENT * (regression.tolerance / TOLERANCE).sqrt());

        let is_ridge = l1 == 0.0 && l2 > 0.0;
        let most_work =
            if is_ridge && regression.standardizes { NEWTON_WORK.0 } else { NEWTON_WORK.1 };
        let is_newton = suits_newton(self.matrix.columns - 1, (l1, l2));
        let newton = |net: Net| WorkingSet::auto(net).with_tolerance(regression.tolerance);
        let quasi_newton = |net: Net| {
            QuasiNewton::auto(net).with_tolerance(gradient).map(QuasiNewton::preconditioned)
        };
        let run = (start, regression.max_iters);
        let solution = match &self.problem {
            Problem::Numbers(problem) if is_newton => execute(problem.clone(), newton(net)?, run),
            Problem::Numbers(problem) => execute(problem.clone(), quasi_newton(net)?, run),
            Problem::TwoClasses(problem) if is_newton => {
                execute(problem.clone(), newton(net)?, run)
            }
            Problem::TwoClasses(problem) => execute(problem.clone(), quasi_newton(net)?, run),
            Problem::Classes(problem)
                if problem.newton_work().is_some_and(|work| work <= most_work) =>
            {
                execute(problem.clone(), newton(net)?, run)
            }
            Problem::Classes(problem) => execute(problem.clone(), quasi_newton(net)?, run),
        }?;
        let solution = Solution { cost: solution.cost / scale, ..solution };
        if solution.shortfall.is_none()
            || solution.iterations >= regression.max_iters
            || regression.tolerance >= ROUGH
        {
            return Ok(solution);
        }
        self.resume(&Regression { tolerance: ROUGH, ..*regression }, solution)
    }

    /// Goes on from a `solution`, under another tolerance.
    pub fn resume(&self, regression: &Regression, solution: Solution) -> Result<Solution, Error> {
        let max_iters = regression.max_iters.saturating_sub(solution.iterations);
        let again = self.solve(&Regression { max_iters, ..*regression }, solution.param)?;
        let (costs, gradients) =
            (solution.costs + again.costs, solution.gradients + again.gradients);
        Ok(Solution {
            iterations: solution.iterations + again.iterations,
            costs,
            gradients,
            ..again
        })
    }

    /// The parameters that give the outputs themselves, and not standardized ones.
    pub fn unscaled(&self, param: &Array1<f64>) -> Array1<f64> {
        let mut param = param * self.deviation;
        param.slice_mut(s![-1..]).map_inplace(|intercept| *intercept += self.mean);
        param
    }

    /// Whether a plane separates some classes from others, given a converged fit without a penalty.
    /// Of a large multinomial problem it asks only whether every row is right, or one class apart.
    pub fn is_separable(&self, targets: &Targets, fitted: &Array1<f64>) -> Result<bool, Error> {
        match &self.problem {
            Problem::Numbers(_) => Ok(false),
            Problem::TwoClasses(problem) => problem.is_separable(fitted),
            Problem::Classes(problem) if problem.newton_work().is_some() => {
                problem.is_separable(fitted)
            }
            Problem::Classes(problem)
                if problem.cost(fitted)? * (self.matrix.rows as f64) < LN_2 =>
            {
                Ok(true)
            }
            Problem::Classes(_) => {
                for class in 0..targets.classes.len() {
                    let problem = one_against_rest(&self.matrix, targets, class)?;
                    let run = (Array1::zeros(self.matrix.columns), u64::MAX);
                    if problem.is_separable(
                        &execute(problem.clone(), WorkingSet::auto(NoPenalty), run)?.param,
                    )? {
                        return Ok(true);
                    }
                }
                Ok(false)
            }
        }
    }
}

fn one_against_rest(matrix: &Matrix, targets: &Targets, class: usize) -> Result<Logistic, Error> {
    let signs = targets.labels().into_iter().map(|label| if label == class { 1.0 } else { -1.0 });
    Logistic::on(matrix.clone(), signs.collect())
}

fn execute<O>(
    problem: O,
    solver: impl Solver<O, State>,
    (start, max_iters): (Array1<f64>, u64),
) -> Result<Solution, Error> {
    let executor = Executor::new(problem, solver).ctrlc(false);
    let result =
        executor.configure(|state: State| state.param(start).max_iters(max_iters)).run()?;
    let count = |name: &str| result.problem.counts.get(name).copied().unwrap_or(0);
    let reason = result
        .state
        .get_termination_reason()
        .filter(|reason| **reason != TerminationReason::SolverConverged);
    Ok(Solution {
        shortfall: reason.map(ToString::to_string),
        cost: result.state.best_cost,
        iterations: result.state.iter,
        costs: count("cost_count"),
        gradients: count("gradient_count"),
        param: result.state.best_param.ok_or_else(missing_param)?,
    })
}
