//! The Newton step from the whole Hessian.
//!
//! Differences along the axes lose the flat directions in the error of the steep ones. So the
//! Hessian is measured in rounds. Each round settles the directions that stand clear of its error,
//! and the next measures the others along themselves, over far longer steps.
//!
//! A round takes differences of the gradient (`by_gradients`), or of the cost if the gradient itself
//! is only a difference (`by_costs`). `free` has the variables that take part.

mod by_costs;
mod by_gradients;
mod free;

use super::{InverseHessian, Model, Probe};
use crate::Vector;
use crate::base::check::float;
use crate::base::random::Random;
use crate::linalg::{inverse_root, symmetric_eigen};
use argmin::core::{ArgminFloat, Error};
use free::Free;
use nalgebra::{DMatrix, DVector};

/// A round resolves five orders of magnitude of curvature or more, and a float can hold about thirty.
const MAX_ROUNDS: usize = 6;
/// With a unit diagonal, an eigenvalue is settled if it is over this many times the entries' error.
const ERROR_MARGIN: f64 = 30.0;
/// Whatever the entries' error seems to be, an eigenvalue is not settled under `LEAST_SETTLED`, and in
/// the first round is settled over `ALWAYS_SETTLED`.
const LEAST_SETTLED: f64 = 1e-6;
const ALWAYS_SETTLED: f64 = 1e-2;
/// Takes the place of `ALWAYS_SETTLED` after the first round, since noise grows with the longer steps.
const ALWAYS_SETTLED_LATER: f64 = 0.1;

/// A direction u among the free variables, with gᵀu and uᵀHu.
#[derive(Clone)]
struct Axis {
    rates: DVector<f64>,
    slope: f64,
    curvature: f64,
}

impl Axis {
    fn scaled(&self, factor: f64) -> Self {
        Self {
            rates: &self.rates * factor,
            slope: self.slope * factor,
            curvature: self.curvature * factor * factor,
        }
    }

    /// The same direction with a curvature of ±1.
    fn normalised(&self) -> Self {
        self.scaled(self.curvature.abs().sqrt().recip())
    }
}

/// What one round has measured along its directions B. Each is scaled to a curvature of ±1, or to
/// less if it is flat.
struct Round {
    basis: DMatrix<f64>,
    /// Bᵀg.
    slopes: DVector<f64>,
    /// BᵀHB, and about the error of its entries.
    matrix: DMatrix<f64>,
    error: f64,
    /// SᵀHB, for the steep directions S that earlier rounds have settled.
    across: DMatrix<f64>,
    /// Whether even the longest step showed next to no curvature.
    is_flat: Vec<bool>,
    largest_rise: f64,
}

/// What a round has found out about a direction.
#[derive(PartialEq)]
enum Finding {
    CurvesUp,
    /// It curves down, or too little to show over any step.
    Open,
    /// Its curvature is under the round's error.
    Unresolved,
}

/// The result is `None` if the differences overflow. A gain up to `negligible` is of no interest.
pub(crate) fn measure<P: Vector<F>, F: ArgminFloat>(
    probe: &mut Probe<P, F>,
    negligible: F,
) -> Result<Option<Model<F>>, Error> {
    let mut free = Free::at(probe.site, negligible);
    let mut model = Model::new(Vec::new(), F::zero());
    let (mut steep, mut open) = (Vec::new(), Vec::new());

    let mut pending = free.axes();
    for number in 1..=MAX_ROUNDS {
        let mut round = match probe.objective.source.differences() {
            Some(_) => by_costs::measure(probe, &free, &steep, &pending, number)?,
            None => by_gradients::measure(probe, &free, &steep, &pending)?,
        };
        if number == 1 {
            free.units = Some(round.basis.diagonal().abs());
            round.describe_variables(&free, &mut model);
        }
        round.conjugate_to(&steep);
        let Some(found) = round.conjugate_directions(number) else { return Ok(None) };

        pending.clear();
        for (axis, finding) in found {
            if finding == Finding::Unresolved && number < MAX_ROUNDS {
                // The first round's error can pass for a saddle, so this is both tried and measured again.
                if number == 1 && axis.curvature < -LEAST_SETTLED {
                    model.open_directions.push(free.direction(&axis));
                }
                pending.push(axis);
                continue;
            }
            if finding == Finding::CurvesUp {
                steep.push(axis.normalised());
                continue;
            }
            let direction = free.direction(&axis);
            if model.open_directions.iter().all(|known| !known.shares_axis(&direction)) {
                model.open_directions.push(direction);
            }
            open.push(free.bounded(&axis).normalised());
        }
        if pending.is_empty() {
            break;
        }
    }
    steep.extend(open);
    let root = DMatrix::from_fn(steep.len(), steep.len(), |row, at| steep[at].rates[row]);
    let slopes = DVector::from_fn(steep.len(), |at, _| steep[at].slope);
    if let Some(inverse) = &mut model.inverse {
        inverse.free = free.variables.iter().map(|variable| variable.index).collect();
        inverse.root = root.clone();
    }
    Ok(free.newton(root, &slopes).map(|(newton_step, gain)| Model { newton_step, gain, ..model }))
}

impl Round {
    /// Room for so many `directions` of so many `variables`, beside so many `steep` ones.
    fn new(variables: usize, directions: usize, steep: usize) -> Self {
        Self {
            basis: DMatrix::zeros(variables, directions),
            slopes: DVector::zeros(directions),
            matrix: DMatrix::zeros(directions, directions),
            error: 0.0,
            across: DMatrix::zeros(steep, directions),
            is_flat: vec![false; directions],
            largest_rise: 0.0,
        }
    }

    /// Enters the `measured` direction at this place, and returns the factor that has scaled it.
    fn enter<P: Vector<F>, F: ArgminFloat>(
        &mut self,
        free: &Free<P, F>,
        at: usize,
        measured: &Axis,
        is_flat: bool,
    ) -> f64 {
        let curvature = if is_flat { free.bounded(measured).curvature } else { measured.curvature };
        let factor = curvature.abs().sqrt().recip();
        self.basis.set_column(at, &(&measured.rates * factor));
        self.slopes[at] = measured.slope * factor;
        self.is_flat[at] = is_flat;
        factor
    }

    /// The direction with these `weights` in the basis.
    fn combination(&self, weights: &DVector<f64>) -> Axis {
        let curvature = weights.dot(&(&self.matrix * weights));
        Axis { rates: &self.basis * weights, slope: self.slopes.dot(weights), curvature }
    }

    /// Gives the `model` what the first round shows of the single variables.
    fn describe_variables<P: Vector<F>, F: ArgminFloat>(
        &self,
        free: &Free<P, F>,
        model: &mut Model<F>,
    ) {
        let count = self.is_flat.len();
        let mut inverse_diagonal = free.site.guess.each.to_vec();
        for (at, variable) in free.variables.iter().enumerate() {
            let measured = float::<F>(self.basis[(at, at)].powi(2));
            if let Some(entry) = inverse_diagonal.get_mut(variable.index) {
                *entry = if measured.is_normal() { measured } else { *entry };
            }
            if self.is_flat[at] {
                let axis = self.combination(&DVector::from_fn(count, |i, _| f64::from(i == at)));
                model.open_directions.push(free.direction(&axis));
            }
        }
        model.inverse =
            (!inverse_diagonal.is_empty()).then(|| InverseHessian::of_diagonal(inverse_diagonal));
        model.largest_rise = float(self.largest_rise);

        // The mixed direction is followed both ways, and so leaves out the variables on a bound.
        let mut random = Random::new(0, 0);
        let weight =
            |at: usize, _| f64::from(free.variables[at].is_inside()) * random.signed_near_one();
        model.mixed_direction =
            Some(free.direction(&self.combination(&DVector::from_fn(count, weight))));
    }

    /// Takes out the parts along the `steep` directions, which an earlier round's error has left in.
    fn conjugate_to(&mut self, steep: &[Axis]) {
        for (axis, parts) in steep.iter().zip(self.across.row_iter()) {
            let parts = parts.transpose();
            self.basis.ger(-1.0, &axis.rates, &parts, 1.0);
            self.slopes.axpy(-axis.slope, &parts, 1.0);
            self.matrix.ger(-1.0, &parts, &parts, 1.0);
        }
    }

    /// Directions that are conjugate to each other, or `None` if the matrix is not finite.
    fn conjugate_directions(&self, number: usize) -> Option<Vec<(Axis, Finding)>> {
        let always = if number == 1 { ALWAYS_SETTLED } else { ALWAYS_SETTLED_LATER };
        let settled = (ERROR_MARGIN * self.error).clamp(LEAST_SETTLED, always);
        // If all directions are settled, any conjugate ones will do. Cholesky's are the cheapest.
        let root =
            if self.is_flat.contains(&true) { None } else { inverse_root(&self.matrix, settled) };
        let (vectors, curvatures) = match root {
            Some(root) => (root, DVector::repeat(self.is_flat.len(), 1.0)),
            None => symmetric_eigen(&self.matrix)
                .map(|eigen| (eigen.eigenvectors, eigen.eigenvalues))?,
        };
        let basis = &self.basis * &vectors;
        let direction = |(at, &curvature): (usize, &f64)| {
            let weights = vectors.column(at);
            let parts = weights.iter().zip(&self.is_flat);
            let flat_share: f64 = parts.map(|(weight, &is)| f64::from(is) * weight * weight).sum();
            let finding = if flat_share > 0.5 || (curvature < -settled && number > 1) {
                Finding::Open
            } else if curvature > settled {
                Finding::CurvesUp
            } else {
                Finding::Unresolved
            };
            let slope = self.slopes.dot(&weights);
            (Axis { rates: basis.column(at).into(), slope, curvature }, finding)
        };
        Some(curvatures.iter().enumerate().map(direction).collect())
    }
}
