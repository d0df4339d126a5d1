//! A symmetric matrix that takes many updates of rank two.
//!
//! Only the lower half is kept, and an update waits until the next product reads the matrix anyway. It is cut
//! into square tiles whose rows fill a vector register, so that four rows share each load from the vectors.

use crate::base::simd::vectorised;
use crate::base::vector::{LANES, slice_dot, total};
use std::array::from_fn;
use std::hint::black_box;

type Lanes = [f64; LANES];
type Tile = [Lanes; LANES];

/// Turns A into `factor`·A + uvᵀ + vuᵀ, for the vectors `one` and `other`.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Update {
    pub factor: f64,
    pub one: Vec<f64>,
    pub other: Vec<f64>,
}

impl Update {
    /// Turns the `image` of a `vector` under the old matrix into that under the new one.
    pub fn correct(&self, vector: &[f64], image: &mut [f64]) {
        self.combine([slice_dot(&self.one, vector), slice_dot(&self.other, vector)], image);
    }

    fn combine(&self, [by_one, by_other]: [f64; 2], image: &mut [f64]) {
        for ((entry, one), other) in image.iter_mut().zip(&self.one).zip(&self.other) {
            *entry = self.factor * *entry + (by_other * one + by_one * other);
        }
    }
}

/// Checkpoints hold it as it is, so a change of its fields needs a new format.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Symmetric {
    size: usize,
    /// Each band of tiles up to the diagonal, before the `postponed` updates. What lies beyond the size is 0.
    tiles: Vec<Tile>,
    postponed: Vec<Update>,
}

/// Where a band lies among the tiles.
#[inline(always)]
fn places(band: usize) -> std::ops::Range<usize> {
    band * (band + 1) / 2..(band + 1) * (band + 2) / 2
}

/// A vector in pieces that fit the tiles.
fn in_lanes(vector: &[f64]) -> Vec<Lanes> {
    let mut pieces = vec![[0.0; LANES]; vector.len().div_ceil(LANES)];
    pieces.as_flattened_mut()[..vector.len()].copy_from_slice(vector);
    pieces
}

impl Symmetric {
    /// About the numbers that a matrix of this `size` holds.
    pub fn numbers(size: usize) -> f64 {
        0.5 * size as f64 * (size + LANES) as f64
    }

    pub fn from_diagonal(diagonal: &[f64]) -> Self {
        let (size, bands) = (diagonal.len(), diagonal.len().div_ceil(LANES));
        let tiles = vec![Tile::default(); places(bands).start];
        let mut matrix = Self { size, tiles, postponed: Vec::new() };
        diagonal.iter().enumerate().for_each(|(at, &entry)| matrix.set(at, at, entry));
        matrix
    }

    /// It asks for each `entry` of the lower half by its row and its column.
    pub fn from_fn(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut matrix = Self::from_diagonal(&vec![0.0; size]);
        (0..size).for_each(|row| (0..=row).for_each(|at| matrix.set(row, at, entry(row, at))));
        matrix
    }

    /// An entry, before the postponed updates.
    fn get(&self, one: usize, other: usize) -> f64 {
        let (row, column) = (one.max(other), one.min(other));
        self.tiles[places(row / LANES).start + column / LANES][row % LANES][column % LANES]
    }

    fn set(&mut self, one: usize, other: usize, entry: f64) {
        let (row, column) = (one.max(other), one.min(other));
        let tile = &mut self.tiles[places(row / LANES).start + column / LANES];
        tile[row % LANES][column % LANES] = entry;
        if row / LANES == column / LANES {
            tile[column % LANES][row % LANES] = entry;
        }
    }

    pub fn postpone(&mut self, update: Update) {
        self.postponed.push(update);
    }

    /// The products with some `vectors`, in the pass that makes the postponed updates.
    pub fn update_and_multiply<const COUNT: usize>(
        &mut self,
        vectors: [&[f64]; COUNT],
    ) -> [Vec<f64>; COUNT] {
        let in_pieces = |own: Update| (own.factor, in_lanes(&own.one), in_lanes(&own.other));
        let updates = Vec::from_iter(self.postponed.drain(..).map(in_pieces));
        let mut products = vectors.map(Product::of);
        vectorised(
            #[inline(always)]
            || {
                for band in 0..self.size.div_ceil(LANES) {
                    let tiles = &mut self.tiles[places(band)];
                    for (factor, one, other) in &updates {
                        update(tiles, *factor, one, other);
                    }
                    for product in &mut products {
                        product.add(tiles);
                    }
                }
            },
        );
        products.map(|product| product.into_image(self.size))
    }

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut product = Product::of(vector);
        vectorised(
            #[inline(always)]
            || {
                for band in 0..self.size.div_ceil(LANES) {
                    product.add(&self.tiles[places(band)]);
                }
            },
        );
        let mut image = product.into_image(self.size);
        self.postponed.iter().for_each(|update| update.correct(vector, &mut image));
        image
    }

    pub fn column(&self, at: usize) -> Vec<f64> {
        let mut column = Vec::from_iter((0..self.size).map(|row| self.get(row, at)));
        for update in &self.postponed {
            update.combine([update.one[at], update.other[at]], &mut column);
        }
        column
    }

    /// Clears the row and the column `at`, and puts this `entry` on the diagonal.
    pub fn isolate(&mut self, at: usize, entry: f64) {
        (0..self.size).for_each(|row| self.set(row, at, 0.0));
        let mut growth = 1.0;
        for update in &mut self.postponed {
            (update.one[at], update.other[at]) = (0.0, 0.0);
            growth *= update.factor;
        }
        self.set(at, at, entry / growth);
    }

    /// Raises entries of the diagonal, each to its least value.
    pub fn raise_diagonal(&mut self, entries: impl Iterator<Item = (usize, f64)>) {
        let [] = self.update_and_multiply([]);
        for (at, least) in entries {
            self.set(at, at, self.get(at, at).max(least));
        }
    }
}

/// Makes an [`Update`] on one band of `tiles`.
#[inline(always)]
fn update(tiles: &mut [Tile], factor: f64, one: &[Lanes], other: &[Lanes]) {
    let (by_one, by_other) = (one[tiles.len() - 1], other[tiles.len() - 1]);
    for ((tile, &one), &other) in tiles.iter_mut().zip(one).zip(other) {
        // The compiler would otherwise fill its vectors across tiles, at twice the time.
        black_box(());
        for row in 0..LANES {
            let change = |at: usize| by_other[row] * one[at] + by_one[row] * other[at];
            tile[row] = from_fn(|at| factor * tile[row][at] + change(at));
        }
    }
}

/// The product with a vector, as it is summed.
struct Product {
    vector: Vec<Lanes>,
    /// The partial sums of each row of the lower half. Adding them up at once would keep them out of vector registers.
    of_rows: Vec<Tile>,
    of_mirror: Vec<Lanes>,
}

impl Product {
    fn of(vector: &[f64]) -> Self {
        let vector = in_lanes(vector);
        Self {
            of_rows: vec![Tile::default(); vector.len()],
            of_mirror: vec![[0.0; LANES]; vector.len()],
            vector,
        }
    }

    /// Adds what a band of `tiles` gives, and its mirror in the upper half.
    #[inline(always)]
    fn add(&mut self, tiles: &[Tile]) {
        let band = tiles.len() - 1;
        let own = self.vector[band];
        // The tile on the diagonal holds its own mirror.
        let mut sums: Tile = from_fn(|row| from_fn(|at| tiles[band][row][at] * own[at]));
        for ((&tile, &vector), image) in
            tiles[..band].iter().zip(&self.vector).zip(&mut self.of_mirror)
        {
            sums = from_fn(|row| from_fn(|at| sums[row][at] + tile[row][at] * vector[at]));
            *image = from_fn(|at| image[at] + total(from_fn(|row| tile[row][at] * own[row])));
        }
        self.of_rows[band] = sums;
    }

    fn into_image(self, size: usize) -> Vec<f64> {
        let parts = self.of_rows.as_flattened().iter().zip(self.of_mirror.as_flattened());
        parts.take(size).map(|(&sums, mirrored)| total(sums) + mirrored).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::Random;
    use nalgebra::{DMatrix, DVector};

    #[test]
    fn it_agrees_with_a_whole_matrix_while_updates_wait() {
        for size in [1, 7, 8, 9, 35] {
            let mut random = Random::new(size as u64, 0);
            let mut draw = || DVector::from_fn(size, |_, _| random.signed_near_one());
            let mut whole = DMatrix::from_diagonal(&draw());
            let mut half = Symmetric::from_diagonal(whole.diagonal().as_slice());
            for round in 0..6 {
                let (one, other, vector, at) = (draw(), draw(), draw(), round % size);
                whole = whole * 1.5 + &one * other.transpose() + &other * one.transpose();
                half.postpone(Update {
                    factor: 1.5,
                    one: one.data.into(),
                    other: other.data.into(),
                });
                assert!((DVector::from_vec(half.column(at)) - whole.column(at)).amax() < 1e-12);

                whole.fill_row(at, 0.0);
                whole.fill_column(at, 0.0);
                whole[(at, at)] = 2.0;
                half.isolate(at, 2.0);
                let [image] = match round % 3 {
                    0 => half.update_and_multiply([vector.as_slice()]),
                    _ => [half.times(vector.as_slice())],
                };
                assert!((DVector::from_vec(image) - &whole * vector).amax() < 1e-11);
            }
        }
    }
}
