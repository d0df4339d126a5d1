//! The arithmetic of layers, on a row for each sample.

use crate::linear::matrix::product;
use ndarray::{Array2, ArrayView2, ArrayViewMut1, s};

/// A smaller weight becomes 0. Its products would be subnormal, and a hundred times slower.
const LEAST_WEIGHT: f64 = 1e-25;

/// The first layer after a backward pass on a batch.
pub(super) struct FirstLayer {
    pub inputs: Array2<f32>,
    pub sums: Array2<f32>,
    /// The inputs that went backward, and the derivatives of the loss in their sums.
    pub kept_inputs: Array2<f32>,
    pub deltas: Array2<f32>,
}

impl FirstLayer {
    /// How fast the sums fall along the layer's `gradient`. With inputs X and derivatives Δ that is
    /// (XXᵀ + 1)Δ, which for a small batch is cheaper than a pass through the layer.
    pub fn rates(&self, gradient: ArrayView2<f32>) -> Array2<f32> {
        if self.kept_inputs.nrows() * (gradient.nrows() + gradient.ncols()) > gradient.len() {
            return affine(&self.inputs, gradient);
        }
        let overlaps = product(self.inputs.view(), self.kept_inputs.t()) + 1.0;
        product(overlaps.view(), self.deltas.view())
    }
}

/// Some `rows` of a row-major matrix; faster than `select`.
pub(super) fn rows_of(matrix: &Array2<f32>, rows: &[usize]) -> Array2<f32> {
    let slices = rows.iter().filter_map(|&row| matrix.row(row).to_slice());
    let entries = Vec::from_iter(slices).concat();
    Array2::from_shape_vec((rows.len(), matrix.ncols()), entries).expect("rows are contiguous")
}

/// A layer's sums, before the ReLU.
pub(super) fn affine(inputs: &Array2<f32>, layer: ArrayView2<f32>) -> Array2<f32> {
    product(inputs.view(), layer.slice(s![..-1, ..])) + layer.slice(s![-1, ..])
}

/// From the first layer's `sums` through the layers `above`: the input of each, and the scores.
pub(super) fn forward(
    mut sums: Array2<f32>,
    above: &[ArrayView2<f32>],
) -> (Vec<Array2<f32>>, Array2<f32>) {
    let mut inputs = Vec::new();
    for &layer in above {
        // Unlike `max`, this lets NaN through to the cost.
        let input = sums.mapv_into(|sum| if sum < 0.0 { 0.0 } else { sum });
        sums = affine(&input, layer);
        inputs.push(input);
    }
    (inputs, sums)
}

/// Returns the loss, accurate however small, and replaces the scores by its derivatives.
pub(super) fn cross_entropy(mut scores: ArrayViewMut1<f32>, label: usize) -> f64 {
    let top = f64::from(scores.fold(f32::NEG_INFINITY, |top, &score| top.max(score)));
    let lead = top - f64::from(scores[label]);
    let mut others = 0.0;
    for (class, score) in scores.iter_mut().enumerate() {
        let weight = if class == label { 0.0 } else { (f64::from(*score) - top).exp() };
        others += weight;
        *score = if weight < LEAST_WEIGHT { 0.0 } else { weight as f32 };
    }
    scores[label] = -scores.sum();
    scores /= (others + (-lead).exp()) as f32;
    lead + (others + (-lead).exp_m1()).ln_1p()
}
