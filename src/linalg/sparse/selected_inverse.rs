//! The diagonal of Z = (LLᵀ)⁻¹, for a sparse factor L.
//!
//! Since ZL = L⁻ᵀ is upper triangular, a column of Z follows from the later ones, and needs only entries at places that
//! L has too (Takahashi, Fagan and Chen, 1973). L comes in blocks of columns that share their rows, so the
//! work is products of dense matrices.

use super::cholesky::THREADS;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::inverse::{inverse, inverse_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::sparse::linalg::cholesky::supernodal::SupernodalLltRef;
use faer::{Accum, Mat};

pub(super) fn diagonal(factor: SupernodalLltRef<usize, f64>) -> Vec<f64> {
    let symbolic = factor.symbolic();
    // Z in the shape of each block of L. Of its square top, only the lower half counts.
    let mut blocks = vec![Mat::new(); symbolic.n_supernodes()];
    let mut diagonal = vec![0.0; symbolic.nrows()];
    for at in (0..blocks.len()).rev() {
        let node = factor.supernode(at);
        let width = node.val().ncols();
        let (top, below) = node.val().split_at_row(width);
        // With B = L₂₁L₁₁⁻¹, Z₂₁ = −Z₂₂B and Z₁₁ = (L₁₁L₁₁ᵀ)⁻¹ − BᵀZ₂₁.
        let mut ratios = below.to_owned();
        solve_upper_triangular_in_place(top.transpose(), ratios.as_mut().transpose_mut(), THREADS);
        let mut block = Mat::zeros(node.val().nrows(), width);
        let (mut own, mut mixed) = block.as_mut().split_at_row_mut(width);
        let later = gather(factor, &blocks, node.pattern());
        matmul(&mut mixed, Accum::Replace, &later, &ratios, -1.0, THREADS);
        let scratch = &mut MemBuffer::new(inverse_scratch::<f64>(width, THREADS));
        inverse(own.as_mut(), top, THREADS, MemStack::new(scratch));
        let (half, whole) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
        triangular::matmul(
            own,
            half,
            Accum::Add,
            ratios.transpose(),
            whole,
            mixed,
            whole,
            -1.0,
            THREADS,
        );

        (0..width).for_each(|column| diagonal[node.start() + column] = block[(column, column)]);
        blocks[at] = block;
    }
    diagonal
}

/// Z on some `rows` and the same columns, from the `blocks` that hold them. The rows are in rising order.
fn gather(factor: SupernodalLltRef<usize, f64>, blocks: &[Mat<f64>], rows: &[usize]) -> Mat<f64> {
    let mut gathered = Mat::zeros(rows.len(), rows.len());
    let mut first = 0;
    while let Some(&column) = rows.get(first) {
        let holder = factor.symbolic().supernode_end().partition_point(|&end| end <= column);
        let (node, block) = (factor.supernode(holder), &blocks[holder]);
        let place_of = |&row: &usize| match row - node.start() {
            place if place < block.ncols() => place,
            _ => block.ncols() + node.pattern().partition_point(|&other| other < row),
        };
        let places = Vec::from_iter(rows[first..].iter().map(place_of));
        let count = places.partition_point(|&place| place < block.ncols());
        for at in 0..count {
            let (from, to) =
                (block.col_as_slice(places[at]), gathered.col_as_slice_mut(first + at));
            to[first + at..]
                .iter_mut()
                .zip(&places[at..])
                .for_each(|(to, &place)| *to = from[place]);
        }
        first += count;
    }
    mirror(&mut gathered);
    gathered
}

/// Copies the lower half of a `matrix` into the upper, in pieces that stay in the cache.
fn mirror(matrix: &mut Mat<f64>) {
    const PIECE: usize = 16;
    let size = matrix.nrows();
    for first in (0..size).step_by(PIECE) {
        for row in first..size {
            for column in first..row.min(first + PIECE) {
                matrix[(column, row)] = matrix[(row, column)];
            }
        }
    }
}
