//! The check that a sparse Jacobian's pattern misses no entry.
//!
//! Two calls along a direction that moves every variable show the residuals that do not change as the
//! Jacobian says. That may be noise or curvature, so it only names suspects. The proof is that such a
//! residual follows variables that its row does not list, and bisection finds one of them.

use super::LevenbergMarquardt;
use super::path::Evaluate;
use super::squares::SumOfSquares;
use crate::base::check::invalid;
use crate::base::noise::Precision;
use crate::base::random::Random;
use crate::base::vector::{in_f64, on_slices, quantile};
use crate::differences::Values;
use crate::evaluator::{Ledger, SolverState, Terms, unless_outside};
use crate::linalg::sparse::SparseMatrix;
use crate::prox::Separable;
use crate::{Ending, Limit, Vector};
use argmin::core::{ArgminFloat, Error, State};
use nalgebra::DVector;
use std::ops::Range;

/// Each variable's move changes some residual by this share of the residuals' median size, which no outlier sets.
const EFFECT: f64 = 1e-2;
/// Each variable's move changes some residual by at least this many times what rounding a variable does.
const OVER_ROUNDING: f64 = 1e3;
/// No move is over this share of its variable, or of 1 if that is more.
const LONGEST_MOVE: f64 = 1e-3;
/// A residual is suspect if it misses the Jacobian's prediction by this share of the change that the
/// moves aim at.
const SUSPECT: f64 = 1e-2;
/// So many suspect residuals are tried, the worst first.
const SUSPECTS: usize = 3;
/// A residual follows a move if twice the move changes it twice as much, within this share.
const PROPORTIONAL: f64 = 0.05;

impl<P: Vector<F>, R: Separable<F>, C, F: ArgminFloat> LevenbergMarquardt<P, R, C, F> {
    /// Checks the pattern if the run has ended by itself, with the `state`'s reason or with an `error`.
    /// A missing entry can make it seem converged, or stalled, or its Jacobian wrong.
    pub(super) fn check_pattern(
        &mut self,
        squares: &mut SumOfSquares<P, F>,
        ledger: &mut Ledger<P, F>,
        state: &mut SolverState<P, F>,
        error: Option<&Error>,
    ) -> Result<(), Error> {
        let at_limit = Ending::Limit(Limit::Evaluations);
        let has_ended = match error {
            Some(error) => Ending::of_error(error).is_some(),
            None => state.get_termination_reason().is_some_and(|own| *own != at_limit.reason()),
        };
        let Some((x, residuals, jacobian)) = &squares.sparse_origin.take().filter(|_| has_ended)
        else {
            return Ok(());
        };
        let (entries, bounds) = (&in_f64(x), &Terms(&self.bounds));
        let check = PatternCheck {
            x: entries,
            residuals,
            jacobian,
            bounds,
            precision: Precision::of::<F>(),
        };
        let checked = check.run(&mut on_slices(x.clone(), |point| squares.evaluate(point, ledger)));
        checked.or_else(|error| {
            ledger.close_at_limit(error, state)?;
            self.stopping.end(state, at_limit);
            Ok(())
        })
    }
}

/// The point that a sparse Jacobian belongs to.
struct PatternCheck<'a> {
    x: &'a [f64],
    residuals: &'a Values,
    jacobian: &'a SparseMatrix,
    bounds: &'a dyn Separable<f64>,
    precision: Precision,
}

impl PatternCheck<'_> {
    /// # Errors
    ///
    /// If an entry is missing, which it names, or the budget is spent.
    fn run(&self, evaluate: &mut Evaluate) -> Result<(), Error> {
        let (moves, effect) = self.moves();
        let near = self.changes(&moves, evaluate)?;
        let far = self.changes(&(&moves * 2.0), evaluate)?;
        let predicted = self.jacobian.times(&moves);
        let miss = |row: usize| {
            let curvature = 0.5 * far[row] - near[row];
            ((near[row] - curvature - predicted[row]).abs() - curvature.abs(), row)
        };
        let misses = (0..near.len()).map(miss);
        let mut suspects = Vec::from_iter(misses.filter(|miss| miss.0 > SUSPECT * effect));
        suspects.sort_by(|a, b| b.0.total_cmp(&a.0));
        for &(miss, row) in suspects.iter().take(SUSPECTS) {
            if let Some(column) = self.missing_in(row, &moves, 0.5 * miss, evaluate)? {
                return Err(invalid(format!(
                    "the Jacobian's sparsity pattern misses the entry at row {row}, column {column}: \
                     residual {row} depends on parameter {column}"
                )));
            }
        }
        Ok(())
    }

    /// A move of each variable that has room for twice that, and the effect that they aim at.
    fn moves(&self) -> (DVector<f64>, f64) {
        let x = DVector::from_row_slice(self.x);
        let epsilon = self.precision.epsilon;
        let steepest = x.map_with_location(|at, _, _| {
            self.jacobian.column(at).fold(0.0, |most: f64, (_, value)| most.max(value.abs()))
        });
        let rounded = x.zip_map(&steepest, |x, slope| (epsilon * x * slope).abs());
        let rounded = rounded.iter().copied().filter(|size| size.is_finite()).fold(0.0, f64::max);
        let scatter = quantile(self.residuals.as_slice(), 0.5).unwrap_or(0.0);
        let effect = (EFFECT * scatter).max(OVER_ROUNDING * rounded);

        let mut random = Random::new(0, 0);
        let moves = x.map_with_location(|at, _, x| {
            let term = self.bounds.term(at);
            let (below, above) = (x - term.lower, term.upper - x);
            let length = (effect / steepest[at]).min(LONGEST_MOVE * x.abs().max(1.0));
            let length = (length * random.signed_near_one().abs()).min(0.25 * below.max(above));
            self.precision.round(x + if above >= below { length } else { -length }) - x
        });
        (moves, effect)
    }

    /// How the residuals change over some `moves`. That is NaN outside the domain.
    fn changes(&self, moves: &DVector<f64>, evaluate: &mut Evaluate) -> Result<Values, Error> {
        let mut point = self.x.to_vec();
        point
            .iter_mut()
            .zip(moves)
            .for_each(|(entry, &step)| *entry = self.precision.round(*entry + step));
        let residuals = unless_outside(evaluate(&point), || evaluate(self.x))?;
        Ok(residuals.map_or_else(|| self.residuals * f64::NAN, |own| own - self.residuals))
    }

    /// A column that a `row` lacks, if the moves of all such change its residual by this `least`.
    fn missing_in(
        &self,
        row: usize,
        moves: &DVector<f64>,
        least: f64,
        evaluate: &mut Evaluate,
    ) -> Result<Option<usize>, Error> {
        let mut change = |columns: Range<usize>, factor: f64| {
            let is_listed = |at| self.jacobian.pattern.rows_of(at).binary_search(&row).is_ok();
            let unlisted = moves.map_with_location(|at, _, step| {
                if columns.contains(&at) && !is_listed(at) { factor * step } else { 0.0 }
            });
            self.changes(&unlisted, evaluate).map(|changes| changes[row])
        };
        let mut columns = 0..moves.len();
        let mut whole = change(columns.clone(), 1.0)?;
        let is_clear = whole.abs() >= least;
        while is_clear && columns.len() > 1 {
            let middle = columns.start + columns.len() / 2;
            let first = change(columns.start..middle, 1.0)?;
            (columns, whole) = if first.abs() >= (whole - first).abs() {
                (columns.start..middle, first)
            } else {
                (middle..columns.end, whole - first)
            };
        }
        let mut follows = |factor: f64| {
            let ratio = change(columns.clone(), factor)? / (factor * whole);
            Ok::<_, Error>((ratio - 1.0).abs() <= PROPORTIONAL)
        };
        // A slope to one side alone is that of a kink, which the Jacobian may take for 0.
        let term = self.bounds.term(columns.start);
        let behind = self.x[columns.start] - 0.5 * moves[columns.start];
        let has_room = term.lower < behind && behind < term.upper;
        let is_missing = is_clear && follows(2.0)? && follows(if has_room { -0.5 } else { 0.5 })?;
        Ok(is_missing.then_some(columns.start))
    }
}
