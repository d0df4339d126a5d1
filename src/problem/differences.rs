use crate::Vector;
use crate::check::float;
use crate::prox::{NoPenalty, Separable, Term};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient};
use finitediff::vec::{central_diff, forward_diff};
use std::cell::RefCell;

/// The share of the usual step that is tried beside an edge.
const NEAR_EDGE: f64 = 1e-3;

/// A cost, with a gradient by central differences from the crate `finitediff`.
///
/// A gradient takes two costs for each entry, which the executor does not count. The step for xᵢ is
/// ε^⅓·max(1, |xᵢ|), so rescale entries that are far smaller than 1. Beside the edge of the domain,
/// where a cost is not finite, the step shrinks or goes to one side.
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
    problem: O,
    bounds: R,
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

impl<O: CostFunction, R> CostFunction for BoundedDiff<O, R> {
    type Param = O::Param;
    type Output = O::Output;

    fn cost(&self, param: &O::Param) -> Result<O::Output, Error> {
        self.problem.cost(param)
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

fn gradient<P: Vector<F>, F: ArgminFloat>(
    problem: &impl CostFunction<Param = P, Output = F>,
    param: &P,
    bounds: &impl Separable<F>,
) -> Result<P, Error> {
    let (mut gradient, slopes) = (param.clone(), slopes(problem, param, bounds, F::one())?);
    gradient.entries_mut().zip(slopes).for_each(|(entry, (slope, _))| *entry = slope);
    Ok(gradient)
}

/// For each entry the central difference, with steps `stretch` times the usual, and that step.
pub(super) fn slopes<O, P, F>(
    problem: &O,
    param: &P,
    bounds: &impl Separable<F>,
    stretch: F,
) -> Result<Vec<(F, F)>, Error>
where
    O: CostFunction<Param = P, Output = F>,
    P: Vector<F>,
    F: ArgminFloat,
{
    let point = RefCell::new(param.clone());
    let set = |index: usize, value: F| {
        point.borrow_mut().entries_mut().skip(index).take(1).for_each(|entry| *entry = value);
    };
    let slope = |(index, &x): (usize, &F)| {
        // finitediff's step is absolute, so it is given the entry's offset in units of `unit`.
        let usual = stretch * x.abs().max(F::one());
        let Term { lower, upper, .. } = bounds.term(index);
        if lower == upper {
            return Ok((F::zero(), F::zero()));
        }
        // A step to one side takes at most half the room there, and the roomier side comes first.
        let unit_for = |room: F| usual.min(room / (F::epsilon().sqrt() * float(2.0)));
        let (up, down) = (unit_for(upper - x), unit_for(x - lower));
        let sides = if up >= down { [up, -down] } else { [-down, up] };
        let cost = |unit: F, offset: &Vec<F>| match x + offset[0] * unit {
            moved if moved < lower || moved > upper => Ok(F::infinity()),
            moved => {
                set(index, moved);
                problem.cost(&point.borrow())
            }
        };
        // Near the edge of the domain a shorter step serves, and on it only one side does.
        let mut slope = (F::nan(), F::nan());
        for (unit, central) in
            [(usual, true), (usual * float(NEAR_EDGE), true), (sides[0], false), (sides[1], false)]
        {
            let (cost, origin) = (|offset: &Vec<F>| cost(unit, offset), vec![F::zero()]);
            slope = match central {
                true => (central_diff(&cost)(&origin)?[0] / unit, unit * F::epsilon().cbrt()),
                false => {
                    (forward_diff(&cost)(&origin)?[0] / unit, unit.abs() * F::epsilon().sqrt())
                }
            };
            if slope.0.is_finite() {
                break;
            }
        }
        set(index, x);
        Ok(slope)
    };
    param.entries().enumerate().map(slope).collect()
}
