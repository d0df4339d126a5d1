use crate::Vector;
use crate::base::check::{float, to_f64};
use crate::base::noise::Precision;
use crate::base::vector::{in_f64, on_slices, shaped_like, widened};
use crate::differences::{Column, Differences, Values, scalar};
use crate::evaluator::{Loan, OutOfEvaluations, Terms};
use crate::prox::{NoPenalty, Separable};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Jacobian, Operator};

/// A cost with a gradient by differences, or residuals with such a Jacobian.
///
/// The step for xᵢ starts at ε^⅓·|xᵢ|, and is redone if the values show that noise or higher terms
/// spoil it. So the variables may be in any units, and the function may be noisy. Beside the edge of
/// the domain, where a value is not finite, the step shrinks or goes to one side.
///
/// Under this crate's solvers it takes the same differences as [`minimize`](crate::minimize) and
/// [`least_squares`](crate::least_squares), with one more call each time. They remember their steps, and
/// [`QuasiNewton`](crate::QuasiNewton) and [`LevenbergMarquardt`](crate::LevenbergMarquardt) start with forward ones.
/// Each call counts against `with_max_evaluations`, and in the state's `cost_count` or `operator_count`.
///
/// Anywhere else, as under argmin's own solvers, a gradient takes about two calls for each entry, and nothing counts those.
///
/// It steps across a solver's bounds, unless it is told of them by [`within`](Self::within).
///
/// ```
/// use argmin::core::Gradient;
/// use argmin_abls::problem::{FiniteDiff, from_cost};
///
/// let problem = FiniteDiff(from_cost(|x: &Vec<f64>| Ok(x[0].sin())));
/// assert!((problem.gradient(&vec![0.0])?[0] - 1.0).abs() < 1e-10);
/// # Ok::<(), argmin::core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct FiniteDiff<O>(pub O);

/// A [`FiniteDiff`] that does not step across some bounds.
#[derive(Clone, Debug)]
pub struct BoundedDiff<O, R> {
    pub(super) problem: O,
    pub(super) bounds: R,
}

impl<O> FiniteDiff<O> {
    /// Keeps the differences inside `bounds`, which are those of the solver. At a bound they go to one
    /// side, and an entry that the bounds fix gets a slope of 0.
    pub fn within<R>(self, bounds: R) -> BoundedDiff<O, R> {
        BoundedDiff { problem: self.0, bounds }
    }
}

impl<O: CostFunction> CostFunction for FiniteDiff<O> {
    type Param = O::Param;
    type Output = O::Output;

    fn cost(&self, param: &O::Param) -> Result<O::Output, Error> {
        self.0.cost(param)
    }
}

impl<O: CostFunction, R> CostFunction for BoundedDiff<O, R> {
    type Param = O::Param;
    type Output = O::Output;

    fn cost(&self, param: &O::Param) -> Result<O::Output, Error> {
        self.problem.cost(param)
    }
}

impl<O, P, F> Gradient for FiniteDiff<O>
where
    O: CostFunction<Param = P, Output = F>,
    P: Vector<F>,
    F: ArgminFloat,
{
    type Param = P;
    type Gradient = P;

    fn gradient(&self, param: &P) -> Result<P, Error> {
        gradient(&self.0, param, &NoPenalty)
    }
}

impl<O, R, P, F> Gradient for BoundedDiff<O, R>
where
    O: CostFunction<Param = P, Output = F>,
    R: Separable<F>,
    P: Vector<F>,
    F: ArgminFloat,
{
    type Param = P;
    type Gradient = P;

    fn gradient(&self, param: &P) -> Result<P, Error> {
        gradient(&self.problem, param, &self.bounds)
    }
}

impl<O: Operator> Operator for FiniteDiff<O> {
    type Param = O::Param;
    type Output = O::Output;

    fn apply(&self, param: &O::Param) -> Result<O::Output, Error> {
        self.0.apply(param)
    }
}

impl<O: Operator, R> Operator for BoundedDiff<O, R> {
    type Param = O::Param;
    type Output = O::Output;

    fn apply(&self, param: &O::Param) -> Result<O::Output, Error> {
        self.problem.apply(param)
    }
}

// `Operator` names no float type, so the bound on `&P` stands in these two to determine F.
impl<O, P, F> Jacobian for FiniteDiff<O>
where
    O: Operator<Param = P, Output: Vector<F>>,
    P: Vector<F>,
    for<'a> &'a P: IntoIterator<Item = &'a F>,
    F: ArgminFloat,
{
    type Param = P;
    type Jacobian = Vec<Vec<F>>;

    fn jacobian(&self, param: &P) -> Result<Vec<Vec<F>>, Error> {
        jacobian(&self.0, param, &NoPenalty)
    }
}

impl<O, R, P, F> Jacobian for BoundedDiff<O, R>
where
    O: Operator<Param = P, Output: Vector<F>>,
    R: Separable<F>,
    P: Vector<F>,
    for<'a> &'a P: IntoIterator<Item = &'a F>,
    F: ArgminFloat,
{
    type Param = P;
    type Jacobian = Vec<Vec<F>>;

    fn jacobian(&self, param: &P) -> Result<Vec<Vec<F>>, Error> {
        jacobian(&self.problem, param, &self.bounds)
    }
}

/// The differences of a `function` at `x`, with the steps and the budget of the solver that asks for them.
fn columns<P: Vector<F>, F: ArgminFloat>(
    x: &P,
    bounds: &impl Separable<F>,
    function: impl Fn(&P) -> Result<Values, Error>,
) -> Result<Vec<Column>, Error> {
    let take = |differences: &mut Differences, loan: &mut Loan| {
        // A wrapper may not expect an error, so a spent budget gives values that the solver will drop.
        let base = if loan.may_call() { function(x)? } else { return Ok(Vec::new()) };
        let counted = |point: &P| if loan.may_call() { function(point) } else { Ok(base.clone()) };
        differences.columns(&in_f64(x), &base, &Terms(bounds), &mut on_slices(x.clone(), counted))
    };
    Loan::at(x, |loan| loan.with_differences(Precision::of::<F>(), take))
}

fn gradient<P: Vector<F>, F: ArgminFloat>(
    problem: &impl CostFunction<Param = P, Output = F>,
    param: &P,
    bounds: &impl Separable<F>,
) -> Result<P, Error> {
    let columns = columns(param, bounds, |point| Ok(scalar(to_f64(problem.cost(point)?))))?;
    Ok(shaped_like(param, &Vec::from_iter(columns.iter().map(|column| column.slopes[0]))))
}

fn jacobian<P: Vector<F>, F: ArgminFloat>(
    problem: &impl Operator<Param = P, Output: Vector<F>>,
    param: &P,
    bounds: &impl Separable<F>,
) -> Result<Vec<Vec<F>>, Error> {
    let columns = columns(param, bounds, |point| Ok(widened(&problem.apply(point)?)))?;
    if columns.len() < param.entries().count() {
        return Err(OutOfEvaluations.into());
    }
    let row = |index: usize| columns.iter().map(|column| float(column.slopes[index])).collect();
    Ok((0..columns.first().map_or(0, |column| column.slopes.len())).map(row).collect())
}
