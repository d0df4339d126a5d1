//! The inverse of the Hessian, from differences along the likelihood's own principal axes.
//!
//! Differences along the parameters lose the weak directions of a correlated likelihood in the error
//! of the strong ones. So the Hessian is measured in a basis, which is then turned and stretched
//! towards one in which the cost rises alike along every vector. A vector along which the cost never
//! rises as a parabola marks the parameters that are not determined.

use super::{Covariance, MAX_ITERATIONS, inside, not_finite};
use crate::Vector;
use crate::base::check::{float, to_f64};
use crate::problem::differences::{Differences, scalar, widened};
use crate::prox::{BoxConstraint, Separable};
use crate::search::noise;
use crate::stopping::Evaluated;
use argmin::core::{ArgminFloat, Error};
use nalgebra::{DMatrix, DVector};

/// The second difference that a basis vector aims at: that over a thirtieth of a standard error.
const USUAL_RISE: f64 = 1e-3;
/// It is at most this share of the cost, in case that is in other units.
const RISE_OVER_COST: f64 = 1e-4;
/// It is at least this multiple of the cost's noise.
const RISE_OVER_NOISE: f64 = 300.0;
/// A basis serves if each of its rises is within this factor of the aim.
const RISE_TOLERANCE: f64 = 10.0;
/// The most that a vector is stretched or shrunk in one round.
const MAX_RESCALING: f64 = 100.0;
/// With that factor, these rounds reach every length that is of use.
const AXIS_ROUNDS: usize = 6;
const BASIS_ROUNDS: usize = 4;
/// The cost is a parabola along a vector if the rise over half of it is a quarter, within this share.
const PARABOLA_TOLERANCE: f64 = 0.2;
/// A parameter is not determined if a flat vector moves it by over this share of the most that it moves
/// any, each in the unit of its own curvature.
const SHARE_OF_FLAT_VECTOR: f64 = 1e-2;

type Function<'a, P, T> = &'a dyn Fn(&P) -> Result<T, Error>;

/// The cost around its minimum, as a function of offsets in the `free` parameters.
struct Surface<'a, P, F> {
    best: &'a Evaluated<P, F>,
    bounds: &'a BoxConstraint<F>,
    cost: Function<'a, P, F>,
    gradient: Function<'a, P, Option<P>>,
    free: Vec<usize>,
    target: f64,
}

/// `gradient` gives `None` if there is none.
pub(crate) fn of_likelihood<P: Vector<F>, F: ArgminFloat>(
    best: &Evaluated<P, F>,
    bounds: &BoxConstraint<F>,
    cost: Function<P, F>,
    gradient: Function<P, Option<P>>,
) -> Result<Covariance, Error> {
    let mut differences = Differences::new::<F>();
    let columns =
        differences.columns(&best.point, &scalar(best.cost), bounds, |x| cost(x).map(scalar))?;
    let cost_noise = to_f64(noise::rounding(best.cost)).max(differences.noise());
    // A likelihood that is near 0 by chance still rises by as much over the steps for its slopes.
    let over_steps = columns.iter().map(|column| column.change).fold(0.0, f64::max);
    let size = to_f64(best.cost).abs().max(over_steps / to_f64(F::epsilon()).powf(2.0 / 3.0));
    let target = USUAL_RISE.min(RISE_OVER_COST * size).max(RISE_OVER_NOISE * cost_noise);

    let mut covariance = Covariance::on_bounds(columns.len());
    let mut surface = Surface { best, bounds, cost, gradient, free: Vec::new(), target };
    let mut free = Vec::new();
    let mut lengths = Vec::new();
    for index in inside(&best.point, bounds) {
        surface.free = vec![index];
        match surface.length_along_axis(columns[index].step)? {
            Some(length) => {
                free.push(index);
                lengths.push(length);
            }
            None => covariance.set_undetermined(index),
        }
    }
    if free.is_empty() {
        return Ok(covariance);
    }
    surface.free = free;
    let lengths = DVector::from_vec(lengths);
    if !surface.fill(&mut covariance, &lengths)? && gradient(&best.point)?.is_some() {
        // The gradient may be at fault and not the data, as when it lacks a factor.
        surface.gradient = &|_| Ok(None);
        surface.fill(&mut covariance, &lengths)?;
    }
    Ok(covariance)
}

impl<P: Vector<F>, F: ArgminFloat> Surface<'_, P, F> {
    fn point(&self, offset: &DVector<f64>) -> P {
        let mut point = self.best.point.clone();
        let mut moves = self.free.iter().zip(offset).peekable();
        for (index, entry) in point.entries_mut().enumerate() {
            if let Some((_, offset)) = moves.next_if(|(free, _)| **free == index) {
                let term = self.bounds.term(index);
                *entry = float::<F>(to_f64(*entry) + offset).max(term.lower).min(term.upper);
            }
        }
        point
    }

    /// The largest multiple of `vector` whose sum with another such stays within the bounds.
    fn room(&self, vector: &DVector<f64>) -> f64 {
        let x = widened(&self.best.point);
        let room = |(&index, rate): (&usize, &f64)| {
            let term = self.bounds.term(index);
            0.5 * (to_f64(term.upper) - x[index]).min(x[index] - to_f64(term.lower)) / rate.abs()
        };
        self.free.iter().zip(vector).map(room).fold(f64::INFINITY, f64::min)
    }

    /// The second difference vᵀHv along `vector`. It is ∞ if that leaves the domain, which an error
    /// marks too unless it also comes at the minimum.
    fn rise(&self, vector: &DVector<f64>) -> Result<f64, Error> {
        let mut rise = 0.0;
        for offset in [vector.clone(), -vector] {
            let outside = |_| (self.cost)(&self.best.point).map(|_| F::infinity());
            let cost = (self.cost)(&self.point(&offset)).or_else(outside)?;
            rise += to_f64(cost) - to_f64(self.best.cost);
        }
        Ok(if rise.is_finite() { rise } else { f64::INFINITY })
    }

    /// The factor that brings a `vector` with this `rise` to the aim, as far as the bounds allow.
    fn rescaling(&self, vector: &DVector<f64>, rise: f64) -> f64 {
        let factor =
            (self.target / rise.abs()).sqrt().max(MAX_RESCALING.recip()).min(MAX_RESCALING);
        factor.min(self.room(vector))
    }

    /// The step along the only free parameter that rises by the aim, or `None` if the cost is flat.
    fn length_along_axis(&self, first: f64) -> Result<Option<f64>, Error> {
        let unit = DVector::from_element(1, 1.0);
        let mut length = (first * MAX_RESCALING).min(self.room(&unit));
        for _ in 0..AXIS_ROUNDS {
            let rise = self.rise(&(&unit * length))?;
            let factor = self.rescaling(&(&unit * length), rise);
            length *= factor;
            if is_near_one(factor) {
                return Ok(self.is_clear(rise).then_some(length));
            }
        }
        Ok(None)
    }

    /// Whether a rise that a bound may have kept short of the aim still stands above the noise.
    fn is_clear(&self, rise: f64) -> bool {
        rise > (self.target / RISE_OVER_NOISE).min(to_f64(noise::assumed(self.best.cost)))
    }

    /// BᵀHB for a `basis` B: from differences of the gradient, or else from second differences.
    fn hessian(&self, basis: &DMatrix<f64>) -> Result<DMatrix<f64>, Error> {
        if let Some(products) = self.gradient_changes(basis)? {
            let hessian = basis.tr_mul(&products);
            return Ok((&hessian + hessian.transpose()) * 0.5);
        }
        let mut hessian = DMatrix::zeros(basis.ncols(), basis.ncols());
        for i in 0..basis.ncols() {
            hessian[(i, i)] = self.rise(&basis.column(i).into_owned())?;
            for j in 0..i {
                let sum = basis.column(i) + basis.column(j);
                let difference = basis.column(i) - basis.column(j);
                hessian[(i, j)] = 0.25 * (self.rise(&sum)? - self.rise(&difference)?);
                hessian[(j, i)] = hessian[(i, j)];
            }
        }
        Ok(hessian)
    }

    /// HB by central differences of the gradient, or `None` if there is none at some point.
    fn gradient_changes(&self, basis: &DMatrix<f64>) -> Result<Option<DMatrix<f64>>, Error> {
        let mut products = DMatrix::zeros(basis.nrows(), basis.ncols());
        for (vector, mut product) in basis.column_iter().zip(products.column_iter_mut()) {
            for side in [1.0, -1.0] {
                let Ok(Some(gradient)) = (self.gradient)(&self.point(&(vector * side))) else {
                    return Ok(None);
                };
                product += widened(&gradient).select_rows(&self.free) * (0.5 * side);
            }
        }
        Ok(Some(products))
    }

    /// The principal axes, each with its rise, found from the `lengths` along the parameters.
    fn principal_axes(
        &self,
        lengths: &DVector<f64>,
    ) -> Result<(DMatrix<f64>, DVector<f64>), Error> {
        let mut basis = DMatrix::from_diagonal(lengths);
        let mut last = None;
        for _ in 0..BASIS_ROUNDS {
            let hessian = self.hessian(&basis)?;
            if !hessian.iter().all(|entry| entry.is_finite()) {
                break;
            }
            let iterations = MAX_ITERATIONS * lengths.len();
            let Some(eigen) = hessian.try_symmetric_eigen(f64::EPSILON, iterations) else { break };
            basis *= eigen.eigenvectors;
            let mut rises = eigen.eigenvalues;
            let mut is_settled = true;
            for (mut vector, rise) in basis.column_iter_mut().zip(&mut rises) {
                let factor = self.rescaling(&vector.clone_owned(), *rise);
                vector *= factor;
                *rise *= factor * factor;
                is_settled &= is_near_one(factor);
            }
            last = Some((basis.clone(), rises));
            if is_settled {
                break;
            }
        }
        last.ok_or_else(not_finite)
    }

    /// Sets the covariance of the free parameters, and returns whether all of them are determined.
    fn fill(&self, covariance: &mut Covariance, lengths: &DVector<f64>) -> Result<bool, Error> {
        let (mut root, rises) = self.principal_axes(lengths)?;
        let mut undetermined = Vec::new();
        for (mut vector, &rise) in root.column_iter_mut().zip(&rises) {
            let is_as_measured = |share: f64| -> Result<bool, Error> {
                let seen = self.rise(&(&vector * share))? / (share * share);
                Ok((seen - rise).abs() <= PARABOLA_TOLERANCE * rise)
            };
            if self.is_clear(rise) && is_as_measured(1.0)? && is_as_measured(0.5)? {
                vector /= rise.sqrt();
                continue;
            }
            let shares = vector.component_div(lengths).abs();
            let is_moved = |at: &usize| shares[*at] > SHARE_OF_FLAT_VECTOR * shares.max();
            undetermined.extend((0..shares.len()).filter(is_moved).map(|at| self.free[at]));
            vector.fill(0.0);
        }
        covariance.set_from_root(&self.free, &root);
        undetermined.iter().for_each(|&index| covariance.set_undetermined(index));
        Ok(undetermined.is_empty())
    }
}

/// Whether a vector that needs this `factor` has a rise near enough to the aim.
fn is_near_one(factor: f64) -> bool {
    factor.max(factor.recip()).powi(2) <= RISE_TOLERANCE
}
