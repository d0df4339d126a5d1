//! Rows that are ready to be fitted, and the choice of a solver for them.

use super::Regression;
use super::penalty::Terms;
use super::solution::{Solution, Vector};
use super::targets::Targets;
use crate::base::check::invalid;
use crate::linear::curvature::suits_newton;
use crate::linear::matrix::{Features, Matrix};
use crate::linear::score::mean_and_variance;
use crate::prox::{Term, steepness};
use crate::zoo::{LeastSquares, Logistic, Multinomial, Standardizer};
use crate::{Auto, Criterion, Curvature, DualityGap, Ending, QuasiNewton, Subproblem, WorkingSet};
use argmin::core::{CostFunction, Error, Gradient};
use ndarray::s;

/// The iterations after which a quasi-Newton method hands over to Newton's, if it has not ended.
const QUASI_NEWTON_ITERS: u64 = 1000;
/// A quasi-Newton run with no penalty is apt to be slow, and hands over to Newton's after so many iterations.
const UNPENALISED_ITERS: u64 = 100;
/// A pass over the data is dear, so the solver keeps more pairs than by default: as many as hold this
/// many entries, within these limits.
const PAIR_ENTRIES: usize = 1 << 22;
const FEWEST_PAIRS: usize = 5;
const MOST_PAIRS: usize = 25;
/// The least curvature that a quasi-Newton method's tolerance assumes, whatever the L2 penalty.
const LEAST_CURVATURE: f64 = 1e-8;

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

impl Design {
    pub fn new(features: &Features, targets: &Targets) -> Result<Self, Error> {
        let standardizer = Standardizer::new(features)?;
        let matrix = Matrix::new(standardizer.apply(features)?)?;
        let logs = Vec::from_iter(targets.counts().into_iter().map(|count| (count as f64).ln()));
        let mut mean = 0.0;
        let mut deviation = 1.0;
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
                let signs = targets.labels().into_iter().map(|label| [-1.0, 1.0][label]);
                let problem = Logistic::on(matrix.clone(), signs.collect())?;
                (Problem::TwoClasses(problem), vec![second - first])
            }
            _ => (Problem::Classes(Multinomial::on(matrix.clone(), &targets.labels())?), logs),
        };
        Ok(Self { standardizer, matrix, problem, mean, deviation, constants })
    }

    /// The best constant, as a solution to go on from.
    pub fn start(&self) -> Solution {
        let weights = (self.matrix.columns - 1) * self.constants.len();
        let param = std::iter::repeat_n(0.0, weights).chain(self.constants.iter().copied());
        Solution::at(param.collect())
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
        let start = self.start().param;
        let gradient = match &self.problem {
            Problem::Numbers(problem) => problem.gradient(&start),
            Problem::TwoClasses(problem) => problem.gradient(&start),
            Problem::Classes(problem) => problem.gradient(&start),
        }?;
        let penalised = gradient.iter().zip(self.units(regression)).filter(|(_, unit)| *unit > 0.0);
        Ok(penalised.fold(0.0, |most: f64, (slope, unit)| most.max(slope.abs() / unit))
            / self.cost_scale())
    }

    /// Goes on `from` a solution, whose iterations count against the limit.
    pub fn solve(&self, regression: &Regression, from: Solution) -> Result<Solution, Error> {
        let solution = match &self.problem {
            Problem::Numbers(problem) => self.solve_as(problem, regression, from),
            Problem::TwoClasses(problem) => self.solve_as(problem, regression, from),
            Problem::Classes(problem) => self.solve_as(problem, regression, from),
        }?;
        Ok(Solution { cost: solution.cost / self.cost_scale(), ..solution })
    }

    /// `WorkingSet` always runs last, which takes it no iteration if the gap is closed already.
    fn solve_as<O>(
        &self,
        problem: &O,
        regression: &Regression,
        mut from: Solution,
    ) -> Result<Solution, Error>
    where
        O: CostFunction<Param = Vector, Output = f64> + Gradient<Param = Vector, Gradient = Vector>,
        O: Clone + Curvature<Vector, f64> + DualityGap<Vector, f64> + Subproblem<Vector, f64>,
    {
        let (l1, l2) = regression.penalties(self.matrix.rows);
        let scale = self.cost_scale();
        let term = |unit: f64| Term {
            l1: scale * l1 * unit,
            l2: scale * l2 * unit * unit,
            ..Term::default()
        };
        let penalty = Terms(self.units(regression).map(term).collect());
        let Regression { tolerance, max_iters, .. } = *regression;

        // No log loss is negative, so one under the tolerance is that near its least.
        let enough = if regression.has_classes { tolerance } else { f64::NEG_INFINITY };

        let outputs = self.constants.len();
        let weights = from.param.len() - outputs;
        if !suits_newton(weights, outputs, l1, l2) {
            let slopes = steepness(&penalty, &from.param, &problem.gradient(&from.param)?);
            let solver = self.quasi_newton(&penalty, slopes, tolerance)?.preconditioned();
            let is_unpenalised = l1 == 0.0 && l2 == 0.0;
            let most = if is_unpenalised { UNPENALISED_ITERS } else { QUASI_NEWTON_ITERS };
            let limit = max_iters.min(from.iterations + most);
            from = from.continued(problem.clone(), solver, limit, enough)?;
            // Without a gap, `WorkingSet` would go on until rounding stops it.
            if is_unpenalised && from.cost > enough {
                let left = problem.estimated_gap(&from.param, &penalty)?;
                if left.is_some_and(|left| left <= tolerance) {
                    return Ok(Solution {
                        ending: Ending::Converged(Criterion::DualityGap),
                        ..from
                    });
                }
            }
        }
        let solver = WorkingSet::auto(penalty).with_tolerance_gap(tolerance)?;
        from.continued(problem.clone(), solver, max_iters, enough)
    }

    /// The solver that comes within `tolerance` of the least cost, from a point whose slopes have
    /// this norm.
    fn quasi_newton(
        &self,
        penalty: &Terms,
        slopes: f64,
        tolerance: f64,
    ) -> Result<QuasiNewton<Vector, Terms, Auto<f64>, f64>, Error> {
        // The cost is within about ‖∇F‖²/2m of its minimum, where m is the least curvature.
        // Half the tolerance leaves room for the intercept's part.
        let curvatures = penalty.0.iter().map(|term| term.l2).filter(|&l2| l2 > 0.0);
        let least = curvatures.reduce(f64::min).unwrap_or(0.0).max(LEAST_CURVATURE);
        let gradient = (least * tolerance * self.cost_scale() * self.deviation.powi(2)).sqrt();
        // The solver multiplies its tolerance by a first gradient under 1, which a warm start has.
        let relative = gradient / slopes.clamp(f64::EPSILON, 1.0);
        let pairs = (PAIR_ENTRIES / penalty.0.len()).clamp(FEWEST_PAIRS, MOST_PAIRS);
        QuasiNewton::auto(penalty.clone()).with_tolerance(relative)?.with_memory(pairs)
    }

    /// The parameters that give the outputs themselves, and not standardized ones.
    pub fn unscaled(&self, param: &Vector) -> Vector {
        let mut param = param * self.deviation;
        param.slice_mut(s![-1..]).map_inplace(|intercept| *intercept += self.mean);
        param
    }

    /// Whether a plane separates some classes from others, given a converged fit without a penalty.
    pub fn is_separable(&self, fitted: &Vector) -> Result<bool, Error> {
        match &self.problem {
            Problem::Numbers(_) => Ok(false),
            Problem::TwoClasses(problem) => problem.is_separable(fitted),
            Problem::Classes(problem) => problem.is_separable(fitted),
        }
    }
}
