//! The model of the inverse Hessian: a diagonal that learns the variables' scales, and on top of that the
//! last `pairs`, or a whole `matrix` once a run has outgrown those.

mod matrix;
mod pairs;

pub(super) use matrix::Matrix;
pub(super) use pairs::{Pair, Pairs};

use super::region::Region;
use crate::base::check::{float, to_f64};
use crate::base::vector::{converted, in_f64, slice_dot, sum_over};
use crate::curvature::InverseHessian;
use crate::site::Preconditioner;
use crate::stopping::CurvatureModel;
use argmin::core::ArgminFloat;
use std::collections::VecDeque;

/// How far the cost's values may move the curvature that the gradients show, as a factor.
const MAX_CORRECTION: f64 = 3.0;
/// How much the diagonal grows after a move that was too short to show anything.
const GROWTH: f64 = 10.0;

/// A move, and what the cost did over it: the gradient predicted a fall of `expected`, and the cost ended
/// `excess` above that, if that was clear.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Secant<F> {
    pub pair: Pair<F>,
    pub expected: F,
    pub excess: Option<F>,
}

/// How much a model may keep.
#[derive(Clone, Copy)]
pub(super) struct Capacity {
    pub pairs: usize,
    pub has_room_for_matrix: bool,
}

/// An inverse Hessian that is known from elsewhere, and takes the diagonal's place under the pairs.
pub(crate) trait Base<F> {
    fn apply(&self, vector: &mut [F], diagonal: &[F], newest: Option<&Pair<F>>);
}

#[derive(Clone, Debug)]
pub(super) enum Corrections<F> {
    Pairs(Pairs<F>),
    Matrix(Matrix),
}

#[derive(Clone, Debug)]
pub(super) struct Model<F> {
    /// Empty while nothing is known.
    diagonal: Vec<F>,
    corrections: Corrections<F>,
}

impl<F> Model<F> {
    pub fn blank() -> Self {
        Self::from_parts(Vec::new(), Corrections::Pairs(Pairs(VecDeque::new())))
    }

    pub fn from_parts(diagonal: Vec<F>, corrections: Corrections<F>) -> Self {
        Self { diagonal, corrections }
    }

    #[cfg(feature = "serde1")]
    pub fn parts(&self) -> (&Vec<F>, &Corrections<F>) {
        (&self.diagonal, &self.corrections)
    }

    /// Whether it knows nothing, so that its direction is the steepest.
    pub fn is_blank(&self) -> bool {
        self.diagonal.is_empty()
    }

    pub fn variables(&self) -> usize {
        self.diagonal.len()
    }

    /// Whether it rests on so many moves at least.
    pub fn has_seen(&self, moves: usize) -> bool {
        !matches!(&self.corrections, Corrections::Pairs(pairs) if pairs.0.len() < moves)
    }

    pub fn set_diagonal(&mut self, diagonal: Vec<F>) {
        self.diagonal = diagonal;
    }

    /// Drops a matrix for which there is no longer room.
    pub fn keep_to(&mut self, capacity: Capacity) {
        if matches!(self.corrections, Corrections::Matrix(_)) && !capacity.has_room_for_matrix {
            self.forget_moves();
        }
    }

    /// Notes that the next move will not be along the model's own direction.
    pub fn note_other_direction(&mut self) {
        if let Corrections::Matrix(matrix) = &mut self.corrections {
            matrix.last_descent = 0.0;
        }
    }

    /// Keeps only the diagonal.
    pub fn forget_moves(&mut self) {
        self.corrections = Corrections::Pairs(Pairs(VecDeque::new()));
    }
}

impl<F: ArgminFloat> Model<F> {
    /// Makes room for one more move, and returns vectors to note it in.
    pub fn make_room(&mut self, capacity: Capacity) -> Pair<F> {
        let mut spare = None;
        if let Corrections::Pairs(Pairs(pairs)) = &mut self.corrections
            && pairs.len() >= capacity.pairs
        {
            if capacity.has_room_for_matrix {
                let oldest_first = pairs.iter().rev().map(widened);
                let matrix = Matrix::of_pairs(&in_f64(&self.diagonal), &mut { oldest_first });
                self.corrections = Corrections::Matrix(matrix);
            } else {
                pairs.truncate(capacity.pairs);
                spare = pairs.pop_back();
            }
        }
        spare.unwrap_or(Pair { s: Vec::new(), y: Vec::new(), sy: F::zero() })
    }

    /// Learns from the `last` move, sets the region's direction, and returns the slope along that.
    pub fn direct(
        &mut self,
        last: Option<Secant<F>>,
        region: &mut Region<F>,
        base: Option<&dyn Base<F>>,
    ) -> F {
        let last = last.and_then(|secant| self.screened(secant));
        let Region { slopes, held, newly_held, direction, weights, .. } = region;
        let diagonal = &self.diagonal;
        match &mut self.corrections {
            Corrections::Pairs(pairs) => {
                last.into_iter().for_each(|secant| pairs.learn(secant.pair));
                pairs.leave_out(newly_held);
                direction.clear();
                direction.extend(slopes.iter().map(|&slope| -slope));
                pairs.apply(direction, slopes, weights, |vector| {
                    match base.filter(|_| !diagonal.is_empty()) {
                        Some(base) => base.apply(vector, diagonal, pairs.0.front()),
                        None => multiply(vector, diagonal),
                    }
                    held.iter().for_each(|&at| vector[at] = F::zero());
                })
            }
            Corrections::Matrix(matrix) => {
                let last = last.map(|own| (widened(&own.pair), to_f64(own.expected)));
                *direction =
                    converted(matrix.direct(last, &in_f64(slopes), held, &in_f64(diagonal)));
                slice_dot(direction, slopes)
            }
        }
    }

    /// The `secant` as it is to be learnt, unless its curvature is not clearly positive. The diagonal
    /// learns from it here.
    fn screened(&mut self, mut secant: Secant<F>) -> Option<Secant<F>> {
        let Secant { ref mut pair, expected, excess } = secant;
        pair.sy = slice_dot(&pair.s, &pair.y);
        if !(pair.sy > F::epsilon() * expected && pair.sy.is_normal()) {
            if excess.is_none() {
                // Neither cost nor gradient showed the move, so the model's steps are far too short.
                self.forget_moves();
                self.diagonal.iter_mut().for_each(|d| *d = *d * float(GROWTH));
            }
            return None;
        }
        // The curvature nearer to the new point, where it is needed (after Yuan).
        let two = float::<F>(2.0);
        let most = float::<F>(MAX_CORRECTION);
        let factor = |excess: F| (two - two * excess / pair.sy).max(most.recip()).min(most);
        let factor = excess.map_or(F::one(), factor);
        self.rescale(pair, factor);
        Some(secant)
    }

    /// Multiplies y by `factor`, and in the same pass takes the diagonal of the BFGS update, after
    /// scaling to the pair (Gilbert and Lemaréchal, 1989).
    fn rescale(&mut self, Pair { s, y, sy }: &mut Pair<F>, factor: F) {
        self.diagonal.resize(s.len(), F::one());
        let scale = factor * sum_over(&self.diagonal, y, |_, d, y| y * d * y) / *sy;
        let per_sbs = sum_over(&self.diagonal, s, |_, d, s| s / d * s).recip();
        *sy = *sy * factor;
        let per_sy = sy.recip();
        for ((d, &s), y) in self.diagonal.iter_mut().zip(&*s).zip(y) {
            *y = *y * factor;
            let kept = F::one() - s / *d * s * per_sbs;
            let kept = if kept > F::epsilon() { kept } else { F::epsilon() };
            let next = *d / (scale * kept + *y * *d * *y * per_sy);
            *d = if (next > F::zero()) & (next < F::infinity()) { next } else { *d };
        }
    }

    /// Goes by the curvature that the test for convergence has `measured`. A model that stayed blind to the
    /// gain which that has found would call for another test at once.
    pub fn take_over(&mut self, measured: InverseHessian, capacity: Capacity) {
        match &mut self.corrections {
            Corrections::Matrix(matrix) => matrix.take_over(&measured),
            Corrections::Pairs(Pairs(pairs)) => {
                let pair = |(s, y)| Pair { s: converted(s), y: converted(y), sy: F::one() };
                let flattest = measured.pairs(capacity.pairs);
                if !flattest.is_empty() {
                    *pairs = flattest.into_iter().map(pair).collect();
                }
            }
        }
        self.diagonal = converted(measured.diagonal);
    }
}

impl<F: ArgminFloat> CurvatureModel<F> for Model<F> {
    fn inverse_diagonal(&self) -> &Vec<F> {
        &self.diagonal
    }

    fn as_preconditioner(&self) -> Option<&dyn Preconditioner> {
        self.has_seen(1).then_some(self)
    }
}

impl<F: ArgminFloat> Preconditioner for Model<F> {
    fn times(&self, vector: &[f64], spare: Vec<f64>) -> Vec<f64> {
        match &self.corrections {
            Corrections::Matrix(matrix) => matrix.times(vector),
            Corrections::Pairs(pairs) => {
                let mut own: Vec<F> = converted(spare);
                own.clear();
                own.extend(vector.iter().map(|&entry| float::<F>(entry)));
                // No use is made of the product with the diagonal.
                pairs.apply(&mut own, &self.diagonal, &mut Vec::new(), |own| {
                    multiply(own, &self.diagonal)
                });
                converted(own)
            }
        }
    }
}

fn multiply<F: ArgminFloat>(vector: &mut [F], diagonal: &[F]) {
    vector.iter_mut().zip(diagonal).for_each(|(entry, &d)| *entry = *entry * d);
}

fn widened<F: ArgminFloat>(Pair { s, y, sy }: &Pair<F>) -> Pair<f64> {
    Pair { s: in_f64(s), y: in_f64(y), sy: to_f64(*sy) }
}
