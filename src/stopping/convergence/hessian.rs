//! The whole Hessian from differences of the gradient, for a few free variables.

use super::curvature::{Differences, Direction, Measurement, RISE_TOLERANCE};
use super::neighbourhood::{Neighbourhood, Variable};
use crate::Vector;
use crate::base::check::{float, to_f64};
use crate::base::random::Random;
use crate::search::noise;
use crate::stopping::budget::Objective;
use crate::stopping::quadratic::{Range, minimise_in_box};
use argmin::core::{ArgminFloat, Error};
use nalgebra::{DMatrix, DVector, Dyn, SymmetricEigen};

/// An eigenvalue is measured again if it is under this many times the Hessian's asymmetry, which shows
/// the error of the differences. The Hessian is scaled to a unit diagonal.
const ERROR_MARGIN: f64 = 30.0;
/// Whatever the asymmetry, it is measured again under the first of these, and not over the second.
const ALWAYS_DOUBTED: f64 = 1e-6;
const NEVER_DOUBTED: f64 = 1e-2;
/// The least eigenvalue that survives being stored in a matrix with a unit diagonal.
const LEAST_EIGENVALUE: f64 = 1e-14;
/// The share of the variables' sizes beyond which a step is no last correction.
const FAR: f64 = 1e-2;
/// An eigenvector with an entry this large is that variable's axis.
const ALONG_AXIS: f64 = 0.99;
/// A backstop; the eigenvalues of a finite matrix of this size take far fewer iterations.
const MAX_EIGEN_ITERATIONS: usize = 10_000;

/// The Hessian on the free variables, each in the unit that makes its curvature 1.
struct Scaled<F> {
    free: Vec<Variable<F>>,
    units: DVector<f64>,
    hessian: DMatrix<f64>,
    /// The places in `free` of the variables that have shown no curvature.
    flat: Vec<usize>,
    differences: Differences<F>,
    /// The number of all variables.
    length: usize,
}

impl<F: ArgminFloat> Scaled<F> {
    /// A scaled vector as a direction among all variables.
    fn direction<'a>(&self, scaled: impl IntoIterator<Item = &'a f64>) -> Vec<F> {
        let mut direction = vec![F::zero(); self.length];
        for ((variable, unit), entry) in self.free.iter().zip(&self.units).zip(scaled) {
            direction[variable.index] = float(unit * entry);
        }
        direction
    }

    fn with_curvature(&self, scaled: &DVector<f64>) -> Direction<F> {
        let curvature = float(scaled.dot(&(&self.hessian * scaled)));
        Direction { rates: self.direction(scaled), curvature }
    }

    fn axis(&self, place: usize) -> Direction<F> {
        self.with_curvature(&DVector::from_fn(self.free.len(), |at, _| f64::from(at == place)))
    }

    /// It leaves out the variables on a bound, since it is followed both ways.
    fn mixed_direction(&self) -> Direction<F> {
        let mut random = Random::new(0, 0);
        let entries = self
            .free
            .iter()
            .map(|variable| f64::from(variable.is_inside()) * random.signed_near_one());
        self.with_curvature(&DVector::from_iterator(self.free.len(), entries))
    }

    /// The Newton step, within the variables' ranges, of a `positive` definite form of the Hessian.
    fn newton(&self, positive: &DMatrix<f64>) -> Option<Measurement<F>> {
        let free = || self.free.iter().zip(&self.units);
        let slopes = free().map(|(variable, unit)| to_f64(variable.slope) * unit);
        let slopes = DVector::from_iterator(self.free.len(), slopes);
        let ranges = Vec::from_iter(free().map(|(variable, unit)| Range {
            lower: to_f64(variable.lower - variable.x) / unit,
            upper: to_f64(variable.upper - variable.x) / unit,
        }));
        let mut minimum = minimise_in_box(positive, &slopes, &ranges)?;
        let gain = -slopes.dot(&minimum) - 0.5 * minimum.dot(&(positive * &minimum));
        for (step, range) in minimum.iter_mut().zip(&ranges) {
            if *step <= range.lower || *step >= range.upper {
                // A little beyond its limit, so that rounding cannot leave the variable short of it.
                *step *= 1.0 + to_f64(noise::rounding(F::one()));
            }
        }
        Some(Measurement::new(self.direction(&minimum), float(gain)))
    }
}

fn eigen(matrix: DMatrix<f64>) -> Option<SymmetricEigen<f64, Dyn>> {
    let is_finite = matrix.iter().all(|entry| entry.is_finite());
    is_finite.then(|| matrix.try_symmetric_eigen(f64::EPSILON, MAX_EIGEN_ITERATIONS))?
}

impl<P: Vector<F>, F: ArgminFloat> Neighbourhood<'_, P, F> {
    /// The result is `None` if the differences overflow.
    pub(super) fn measure_hessian(
        &self,
        objective: &mut Objective<P, F>,
    ) -> Result<Option<Measurement<F>>, Error> {
        let scaled = self.along_axes(objective)?;
        let Some(mut eigen) = self.eigenvalues(objective, &scaled)? else { return Ok(None) };

        let open_directions = self.make_positive(&mut eigen, &scaled);
        let positive = eigen.recompose();
        Ok(scaled.newton(&positive).map(|newton| Measurement {
            open_directions,
            mixed_direction: Some(scaled.mixed_direction()),
            differences: scaled.differences,
            inverse_diagonal: Some(self.measured_inverse_diagonal(&scaled, &positive)),
            ..newton
        }))
    }

    /// Raises the eigenvalues that cannot bound a Newton step. It returns the directions that are flat
    /// or curve down.
    fn make_positive(
        &self,
        eigen: &mut SymmetricEigen<f64, Dyn>,
        scaled: &Scaled<F>,
    ) -> Vec<Direction<F>> {
        let mut open_directions = Vec::from_iter(scaled.flat.iter().map(|&at| scaled.axis(at)));
        for (value, vector) in eigen.eigenvalues.iter_mut().zip(eigen.eigenvectors.column_iter()) {
            let rates = scaled.direction(vector);
            let least = self.least_curvature(&rates);
            let is_small = *value < NEVER_DOUBTED;
            if *value < LEAST_EIGENVALUE.max(least / RISE_TOLERANCE) {
                if !scaled.flat.iter().any(|&at| vector[at].abs() > ALONG_AXIS) {
                    open_directions.push(Direction { rates, curvature: float(*value) });
                }
                *value = value.abs().max(least).max(LEAST_EIGENVALUE);
            }
            if is_small && self.is_drift(&scaled.direction(vector), *value) {
                *value = 1.0;
            }
        }
        open_directions
    }

    /// The solver's inverse curvatures, with those of the `positive` Hessian for the free variables.
    fn measured_inverse_diagonal(&self, scaled: &Scaled<F>, positive: &DMatrix<f64>) -> Vec<F> {
        let mut inverse_diagonal = self.inverse_diagonal.to_vec();
        for (place, variable) in scaled.free.iter().enumerate() {
            let measured = float::<F>(scaled.units[place].powi(2) / positive[(place, place)]);
            if let Some(entry) =
                inverse_diagonal.get_mut(variable.index).filter(|_| measured.is_normal())
            {
                *entry = measured;
            }
        }
        inverse_diagonal
    }

    /// One difference for each free variable.
    fn along_axes(&self, objective: &mut Objective<P, F>) -> Result<Scaled<F>, Error> {
        let free = Vec::from_iter(self.variables().filter(Variable::is_free));
        let count = free.len();
        let length = self.x.entries().count();
        let mut hessian = DMatrix::zeros(count, count);
        let mut units = DVector::zeros(count);
        let mut flat = Vec::new();
        let mut differences = Differences::<F>::none();

        for (column, variable) in free.iter().enumerate() {
            let mut axis = vec![F::zero(); length];
            axis[variable.index] = F::one();
            let guess =
                self.inverse_diagonal.get(variable.index).map_or(F::nan(), |entry| entry.recip());
            let product = self.hessian_times(objective, &axis, guess)?;
            if let Some(product) = &product {
                hessian.set_column(column, &self.free_entries(&product.entries));
                differences.largest_rise = differences.largest_rise.max(product.rise);
                // On a bound the slope may well be infinite, as that of √x is.
                differences.has_jump |= product.is_jump && variable.is_inside();
            }
            let mut curvature = hessian[(column, column)].abs();
            if product.is_none_or(|product| product.is_flat) {
                curvature = curvature.max(self.least_curvature(&axis));
                flat.push(column);
            }
            units[column] = curvature.sqrt().recip();
        }
        let hessian = DMatrix::from_fn(count, count, |i, j| units[i] * hessian[(i, j)] * units[j]);
        Ok(Scaled { free, units, hessian, flat, differences, length })
    }

    /// Differences along the axes lose small eigenvalues in the error of the large ones, so those are
    /// measured again along their own directions.
    fn eigenvalues(
        &self,
        objective: &mut Objective<P, F>,
        scaled: &Scaled<F>,
    ) -> Result<Option<SymmetricEigen<f64, Dyn>>, Error> {
        let transposed = scaled.hessian.transpose();
        let error = (&scaled.hessian - &transposed).amax();
        let Some(rough) = eigen((&scaled.hessian + transposed) * 0.5) else { return Ok(None) };
        let doubted = (ERROR_MARGIN * error).clamp(ALWAYS_DOUBTED, NEVER_DOUBTED);
        if rough.eigenvalues.amin() >= doubted {
            return Ok(Some(rough));
        }

        // The Hessian in the basis of the rough eigenvectors.
        let mut in_basis = DMatrix::from_diagonal(&rough.eigenvalues);
        for (at, value) in
            rough.eigenvalues.iter().enumerate().filter(|(_, value)| value.abs() < doubted)
        {
            let direction = scaled.direction(rough.eigenvectors.column(at));
            if let Some(product) = self.hessian_times(objective, &direction, float(value.abs()))? {
                let entries = self.free_entries(&product.entries).component_mul(&scaled.units);
                let column = rough.eigenvectors.tr_mul(&entries);
                in_basis.set_column(at, &column);
                in_basis.set_row(at, &column.transpose());
            }
        }
        Ok(eigen(in_basis).map(|refined| SymmetricEigen {
            eigenvectors: rough.eigenvectors * &refined.eigenvectors,
            ..refined
        }))
    }

    fn free_entries(&self, all: &P) -> DVector<f64> {
        let free = all.entries().zip(self.variables()).filter(|(_, variable)| variable.is_free());
        DVector::from_vec(free.map(|(&entry, _)| to_f64(entry)).collect())
    }

    /// Whether the Newton step along a direction goes far for a negligible gain. It would only move
    /// variables that the cost does not determine.
    fn is_drift(&self, direction: &[F], curvature: f64) -> bool {
        let slope = to_f64(self.slope_along(direction)).abs();
        let step = slope / curvature;
        0.5 * slope * step <= to_f64(self.thresholds.negligible_gain())
            && step > FAR * to_f64(self.extent(direction).whole)
    }

    /// What a flat direction is given for its curvature: enough to keep the Newton step within the
    /// variables' sizes. The gain along it is then negligible only if its slope is.
    fn least_curvature(&self, direction: &[F]) -> f64 {
        let slope = to_f64(self.slope_along(direction)).abs();
        let whole = to_f64(self.extent(direction).whole);
        let negligible = to_f64(self.thresholds.negligible_gain()) / whole / whole;
        (slope / whole).max(negligible).max(f64::MIN_POSITIVE.sqrt())
    }
}
