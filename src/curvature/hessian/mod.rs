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

pub(super) use free::Free;

use super::probe::LOCAL_MOVE;
use super::{InverseHessian, Probe, Quadratic};
use crate::base::random::Random;
use crate::linalg::{inverse_root, symmetric_eigen};
use argmin::core::Error;
use nalgebra::{DMatrix, DVector};

/// A round resolves five orders of magnitude of curvature or more, and a float can hold about thirty.
const MAX_ROUNDS: usize = 6;
/// Differences of the cost rise this many times as far after the first round. Those directions cancel more,
/// and so have more noise.
const LATER_RISE: f64 = 100.0;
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
    /// BᵀHB with a column for each difference, and about the error of its entries.
    matrix: DMatrix<f64>,
    error: f64,
    /// SᵀHB, for the steep directions S that earlier rounds have settled.
    across: DMatrix<f64>,
    /// Whether even the longest step showed next to no curvature.
    is_flat: Vec<bool>,
    /// Whether no local step showed any, as on a plateau.
    is_far: Vec<bool>,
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

/// The result is `None` if the differences overflow. Second differences of the cost aim at `rise_by_costs`.
pub(super) fn measure(probe: &mut Probe, rise_by_costs: f64) -> Result<Option<Quadratic>, Error> {
    let mut free = Free::at(probe.site, probe.negligible);
    let mut model = Quadratic::new(Vec::new(), 0.0, true);
    let mut diagonal = Vec::new();
    let (mut steep, mut open) = (Vec::new(), Vec::new());

    let mut pending = free.axes();
    for number in 1..=MAX_ROUNDS {
        let mut round = match probe.goes_by_costs() {
            true => by_costs::measure(
                probe,
                &free,
                &steep,
                &pending,
                rise_by_costs * if number == 1 { 1.0 } else { LATER_RISE },
            )?,
            false => by_gradients::measure(probe, &free, &steep, &pending)?,
        };
        if number == 1 {
            diagonal = round.inverse_diagonal(&free);
            model.open_directions.extend(round.far_axes().map(|axis| free.direction(&axis)));
            let unit = |at: usize, _| {
                if round.is_flat[at] { f64::INFINITY } else { round.basis[(at, at)].abs() }
            };
            free.units = Some(DVector::from_fn(pending.len(), unit));
        }
        model.has_disagreed |=
            round.error > ALWAYS_SETTLED_LATER && !probe.oracle.is_by_differences();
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
            if finding == Finding::CurvesUp && (number == 1 || !free.leads_far_for_nothing(&axis)) {
                steep.push(axis.normalised());
                continue;
            }
            let direction = free.direction(&axis);
            let is_known =
                |axis| model.open_directions.iter().any(|known| known.axis() == Some(axis));
            if !direction.axis().is_some_and(is_known) {
                model.open_directions.push(direction);
            }
            open.push(axis);
        }
        if pending.is_empty() {
            break;
        }
    }
    if probe.oracle.is_by_differences()
        || !model.open_directions.is_empty()
        || steep.iter().all(|axis| axis.slope == 0.0)
    {
        model.mixed_direction = mixed(&steep).map(|axis| free.direction(&axis));
    }
    model.open_directions.extend(free.descent_within_limits(&steep, &open));
    steep.extend(open.iter().map(|axis| free.bounded(axis).normalised()));
    let (root, slopes) = side_by_side(&steep);
    let indices = free.variables.iter().map(|variable| variable.index).collect();
    model.inverse = Some(InverseHessian { diagonal, free: indices, root: root.clone() });
    Ok(free.newton(root, &slopes).map(|(newton_step, gain)| Quadratic {
        newton_step,
        gain,
        ..model
    }))
}

/// The `axes` as the columns of a matrix, and their slopes.
fn side_by_side(axes: &[Axis]) -> (DMatrix<f64>, DVector<f64>) {
    let rows = axes.first().map_or(0, |axis| axis.rates.len());
    let matrix = DMatrix::from_fn(rows, axes.len(), |row, at| axes[at].rates[row]);
    (matrix, DVector::from_fn(axes.len(), |at, _| axes[at].slope))
}

/// A random sum of conjugate directions.
fn mixed(axes: &[Axis]) -> Option<Axis> {
    let mut random = Random::new(0, 0);
    axes.iter().map(|axis| axis.scaled(random.signed_near_one())).reduce(|sum, axis| Axis {
        rates: sum.rates + axis.rates,
        slope: sum.slope + axis.slope,
        curvature: sum.curvature + axis.curvature,
    })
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
            is_far: vec![false; directions],
        }
    }

    /// Enters the `measured` direction at this place, and returns the factor that has scaled it. Unless
    /// it is flat, a step of this `length` has shown its curvature.
    fn enter(&mut self, free: &Free, at: usize, measured: &Axis, length: Option<f64>) -> f64 {
        let is_flat = length.is_none();
        self.is_far[at] =
            length.is_none_or(|length| length > LOCAL_MOVE * free.whole_step(&measured.rates));
        let curvature = if is_flat { free.bounded(measured).curvature } else { measured.curvature };
        let factor = curvature.abs().sqrt().recip();
        self.basis.set_column(at, &(&measured.rates * factor));
        self.slopes[at] = measured.slope * factor;
        self.is_flat[at] = is_flat;
        factor
    }

    /// The directions along which no local step has shown any curvature.
    fn far_axes(&self) -> impl Iterator<Item = Axis> {
        (0..self.is_far.len()).filter(|&at| self.is_far[at]).map(|at| Axis {
            rates: self.basis.column(at).into(),
            slope: self.slopes[at],
            curvature: if self.is_flat[at] { 0.0 } else { self.matrix[(at, at)] },
        })
    }

    /// The inverse of each variable's curvature by the first round, or else by the solver's guess.
    fn inverse_diagonal(&self, Free { site, variables, .. }: &Free) -> Vec<f64> {
        let mut diagonal = site.guess.each.to_vec();
        diagonal.resize(site.x.len(), site.guess.common);
        for (variable, unit) in variables.iter().zip(&self.basis.diagonal()) {
            if (site.precision.least..site.precision.most).contains(&(unit * unit)) {
                diagonal[variable.index] = unit * unit;
            }
        }
        diagonal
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
        let matrix = &((&self.matrix + self.matrix.transpose()) * 0.5);
        // If all directions are settled, any conjugate ones will do. Cholesky's are the cheapest.
        let root = if self.is_flat.contains(&true) { None } else { inverse_root(matrix, settled) };
        let (vectors, curvatures) = match root {
            Some(root) => (root, DVector::repeat(self.is_flat.len(), 1.0)),
            None => symmetric_eigen(matrix).map(|eigen| (eigen.eigenvectors, eigen.eigenvalues))?,
        };
        let basis = &self.basis * &vectors;
        let direction = |(at, &curvature): (usize, &f64)| {
            let weights = vectors.column(at);
            let parts = weights.iter().zip(&self.is_flat);
            let flat_share: f64 = parts.map(|(weight, &is)| f64::from(is) * weight * weight).sum();
            let curvature = if flat_share > 0.5 { curvature.max(0.0) } else { curvature };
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
