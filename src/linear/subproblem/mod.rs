//! The quadratic model of a linear problem on a few of its columns, and its minimum under a penalty.
//!
//! Coordinate descent finds which weights are not zero, but on correlated columns it is slow to
//! settle their values. With the signs fixed the model is smooth, and conjugate gradients do
//! better. An exact solve is tried each time the two have cost as much as it will.

mod conjugate;
mod exact;
mod hessian;
mod softmax;

pub(crate) use hessian::{Hessian, Weights};
pub(crate) use softmax::Softmax;

use super::curvature::MAX_FEATURES;
use super::matrix::{Column, ColumnCount, Gram};
use crate::base::check::invalid;
use crate::base::random::Random;
use crate::prox::Term;
use argmin::core::Error;
use std::sync::Arc;

/// The sweeps over the columns after which a model is left as it is.
const MAX_SWEEPS: usize = 1000;
/// The accuracy at which the descent ends even so, if no exact solve can be afforded.
const FINEST_DESCENT: f64 = 1e-6;
/// The entries of a Gram matrix that even the smallest data may have.
const SMALL_GRAM: usize = 1 << 20;
/// The sweeps that a Gram matrix, which makes every sweep cheap, may cost for each digit wanted.
const GRAM_SWEEPS: f64 = 6.0;
/// The multiply-adds of a factorization in the time that a sweep takes for one entry.
const FACTOR_SPEED: f64 = 3.0;
/// The work of starting on a column in a sweep, in entries.
const COLUMN_WORK: usize = 8;
/// The work of copying and solving with one entry of a Gram matrix, in entries of a sweep.
const GRAM_ENTRY_WORK: f64 = 4.0;
/// A larger Gram matrix may have one entry for so many of the data, so that it adds little memory.
const DATA_PER_GRAM_ENTRY: usize = 8;
/// After conjugate gradients have failed, the pause before the next try grows by this factor.
const BACKOFF: usize = 4;
/// The free entries for each crossing in a sweep, from which the signs count as settled.
const SETTLED: usize = 20;
/// The share of the sweeps' goal that conjugate gradients aim at, since no sweep confirms them.
const CONJUGATE_GOAL: f64 = 0.25;

/// ⟨g, d⟩ + ½ dᵀAᵀWAd + ψ(x + d) − ψ(x), where d is 0 but on the parameters of `hessian`.
pub(crate) struct Quadratic<'a> {
    pub hessian: Hessian<'a>,
    /// The derivatives of the loss in Ax, of which g is Aᵀ times.
    residuals: &'a [f64],
    entries: Vec<Entry>,
    /// The products that are known already.
    pub gram: Arc<Gram>,
    /// Whether `gram` covers all columns, and the sweeps read it in their place.
    on_gram: bool,
    /// x + d.
    pub point: Vec<f64>,
    /// AᵀWAd on the Gram matrix, and else the Hessian's image of d.
    image: Vec<f64>,
}

struct Entry {
    start: f64,
    gradient: f64,
    /// The Hessian's diagonal, with the penalty's.
    curvature: f64,
    term: Term<f64>,
}

/// One parameter at the point that the model is built around.
pub(crate) struct Start {
    pub x: f64,
    pub gradient: f64,
    pub term: Term<f64>,
}

impl<'a> Quadratic<'a> {
    /// `entry` gives the parameter at an index.
    pub fn new(
        hessian: Hessian<'a>,
        residuals: &'a [f64],
        gram: Arc<Gram>,
        entry: impl Fn(usize) -> Start,
    ) -> Result<Self, Error> {
        let entry = |(&index, square): (&usize, f64)| {
            let Start { x: start, gradient, term } = entry(index);
            Entry { start, gradient, curvature: square + term.l2, term }
        };
        let entries = Vec::from_iter(hessian.indices().iter().zip(hessian.diagonal()).map(entry));
        if entries.iter().any(|entry| !entry.curvature.is_finite()) {
            return Err(invalid("the data overflows when squared; scale it down"));
        }
        let point = entries.iter().map(|entry| entry.start).collect();
        let image = hessian.part(&[]).image(&[]);
        Ok(Self { hessian, residuals, entries, gram, on_gram: false, point, image })
    }

    /// Descends until a sweep moves by `accuracy` times as much as the first. 0 asks for the minimum.
    pub fn minimise(&mut self, accuracy: f64) {
        let sweep_price = self.choose_storage(accuracy);
        let mut random = Random::new(0, 0);
        let mut goal = None;
        let mut sweeps = 0;
        // The sweeps since the last exact solve. If the minimum is asked for, one is due at once.
        let mut spent = if accuracy > 0.0 { 0 } else { MAX_SWEEPS };
        let mut has_just_solved = false;
        // When conjugate gradients are tried next, and how long the wait for that was.
        let mut next_try = 0;
        let mut pause = 1;

        while sweeps < MAX_SWEEPS {
            // In a fixed order, the descent is slow where all columns are correlated, as words are.
            let moved = self.sweep(random.permutation(self.entries.len()));
            sweeps += 1;
            spent += 1;
            let goal = *goal.get_or_insert(accuracy.max(FINEST_DESCENT).powi(2) * moved.squares);
            if has_just_solved && moved.crossings == 0 {
                return;
            }
            has_just_solved = false;

            let until_exact = self.exact_price(moved.free) / sweep_price - spent as f64;
            let are_signs_settled = SETTLED * moved.crossings <= moved.free.columns;
            if until_exact <= 0.0 {
                spent = 0;
                match self.solve_exactly() {
                    SolveOutcome::Refined => return,
                    outcome => has_just_solved = outcome == SolveOutcome::Inside,
                }
            } else if moved.squares <= goal {
                return;
            } else if !self.on_gram && sweeps >= next_try && are_signs_settled {
                let most = (until_exact.ceil() as usize).min(MAX_SWEEPS - sweeps);
                let (steps, outcome) = self.descend_together(goal * CONJUGATE_GOAL, most);
                if outcome == SolveOutcome::Inside && accuracy > 0.0 {
                    return;
                }
                pause = if outcome == SolveOutcome::Failed { BACKOFF * pause } else { 1 };
                sweeps += steps;
                spent += steps;
                next_try = sweeps + pause;
            }
        }
    }

    /// Switches to the Gram matrix if its cheaper sweeps will repay it, and returns the work of a sweep.
    fn choose_storage(&mut self, accuracy: f64) -> f64 {
        let size = self.entries.len();
        let stored: usize = self.hessian.columns.iter().map(|column| column.len()).sum();
        let on_columns = (stored + COLUMN_WORK * size) as f64;
        let digits = -accuracy.max(FINEST_DESCENT).log10();
        let repaid = GRAM_SWEEPS * digits * on_columns;
        let is_tall = 2 * size * size <= stored;
        if is_tall && self.gram_price(ColumnCount { columns: size, stored }, accuracy) <= repaid {
            self.switch_to_gram(accuracy);
            return (size * (size + COLUMN_WORK)) as f64;
        }
        on_columns
    }

    fn switch_to_gram(&mut self, accuracy: f64) {
        let (mut gram, is_sampled) = self.hessian.gram(&self.gram, accuracy);
        if is_sampled {
            // A sample may miss the few rows of a rare column, and its step would have no bound.
            for (entry, square) in self.entries.iter_mut().zip(gram.entries.diag_mut()) {
                *square = square.max(entry.curvature - entry.term.l2);
                entry.curvature = *square + entry.term.l2;
            }
        }
        self.gram = Arc::new(gram);
        self.on_gram = true;
        self.image = vec![0.0; self.entries.len()];
    }

    /// The work of forming the Gram matrix of some columns, in entries of a sweep.
    fn gram_price(&self, count: ColumnCount, accuracy: f64) -> f64 {
        let size = count.columns;
        if size > MAX_FEATURES
            || size * size > SMALL_GRAM.max(self.hessian.matrix.entries / DATA_PER_GRAM_ENTRY)
        {
            return f64::INFINITY;
        }
        // Not from `gram`: the steps must not depend on what an earlier run has left there.
        let is_kept = |entry: &&Entry| self.hessian.is_constant() && entry.start != 0.0;
        let kept = self.entries.iter().filter(is_kept).count();
        self.hessian.gram_price(count, kept, accuracy) + GRAM_ENTRY_WORK * (size * size) as f64
    }

    /// The work of an exact solve on the `free` columns. A Cholesky factor takes n³/6 multiply-adds.
    fn exact_price(&self, free: ColumnCount) -> f64 {
        let size = free.columns;
        let gram = if self.on_gram { 0.0 } else { self.gram_price(free, 0.0) };
        gram + (size as f64).powi(2) * (GRAM_ENTRY_WORK + size as f64 / (6.0 * FACTOR_SPEED))
    }

    /// Minimises along each entry in turn.
    fn sweep(&mut self, order: Vec<usize>) -> Moved {
        let mut moved = Moved { squares: 0.0, crossings: 0, free: ColumnCount::default() };
        for at in order {
            let Entry { curvature, term, .. } = &self.entries[at];
            let from = self.point[at];
            let to = term.minimum(from, self.smooth_slope(at), *curvature);
            if term.is_smooth_at(to) {
                moved.free.columns += 1;
                moved.free.stored += self.hessian.columns[at].len();
            }
            if to != from {
                moved.squares += curvature * (to - from).powi(2);
                let is_same_piece = term.is_smooth_at(from)
                    && term.is_smooth_at(to)
                    && term.piece(from, 0.0) == term.piece(to, 0.0);
                moved.crossings += usize::from(!is_same_piece);
                self.move_to(at, to);
            }
        }
        moved
    }

    /// The entries that can move both ways.
    fn free(&self) -> Vec<usize> {
        let is_free = |&at: &usize| {
            self.entries[at].term.is_smooth_at(self.point[at]) && self.entries[at].curvature > 0.0
        };
        (0..self.entries.len()).filter(is_free).collect()
    }

    /// The slope at a free entry, with the penalty's.
    fn slope(&self, at: usize, smooth: f64) -> f64 {
        self.entries[at].term.slope(self.point[at], smooth).unwrap_or(0.0)
    }

    /// The model's slope without the penalty.
    #[inline]
    fn smooth_slope(&self, at: usize) -> f64 {
        let change =
            if self.on_gram { self.image[at] } else { self.hessian.product(at, &self.image) };
        self.entries[at].gradient + change
    }

    #[inline]
    fn move_to(&mut self, at: usize, to: f64) {
        let change = to - std::mem::replace(&mut self.point[at], to);
        if self.on_gram {
            let row = self.gram.entries.row(at).to_slice().unwrap_or_default();
            Column::from(row).add_to(&mut self.image, change, None);
        } else {
            self.hessian.add(at, change, &mut self.image);
        }
    }

    /// The model at its point, with the curvature taken from the columns: a Gram matrix loses it
    /// where they nearly cancel.
    pub fn accurate_value(&self) -> f64 {
        self.value_at(&self.point, &self.accurate_image())
    }

    fn accurate_image(&self) -> Vec<f64> {
        let changes = self.point.iter().zip(&self.entries).map(|(to, entry)| to - entry.start);
        self.hessian.image(&Vec::from_iter(changes))
    }

    /// The residuals that the model predicts at its point.
    pub fn predicted_residuals(&self) -> Vec<f64> {
        let image = self.accurate_image();
        let rows = self.hessian.matrix.rows;
        let mut residuals = self.residuals.to_vec();
        let outputs = self.residuals.len() / rows;
        for (output, changes) in self.hessian.changes(&image).chunks(rows).enumerate() {
            let of_output = residuals[output..].iter_mut().step_by(outputs);
            of_output.zip(changes).for_each(|(residual, change)| *residual += change);
        }
        residuals
    }

    /// The model at a point with this image.
    fn value_at(&self, point: &[f64], image: &[f64]) -> f64 {
        let change =
            |(&to, entry): (&f64, &Entry)| entry.term.change(entry.start, to, entry.gradient);
        point.iter().zip(&self.entries).map(change).sum::<f64>() + 0.5 * self.hessian.square(image)
    }
}

/// Where a step on all free entries has ended.
#[derive(PartialEq)]
enum SolveOutcome {
    /// At their minimum, as nearly as was asked.
    Inside,
    /// At their minimum, after a step so long that only a new gradient can say more.
    Refined,
    /// Short of their minimum.
    Short,
    /// Where it began.
    Failed,
}

/// What a sweep did.
struct Moved {
    /// Σ hⱼdⱼ².
    squares: f64,
    /// The entries that reached, left or passed a bound or kink.
    crossings: usize,
    /// The columns of the entries that ended at none.
    free: ColumnCount,
}
