use super::{check_batch, check_length};
use crate::MiniBatch;
use crate::check::invalid;
use crate::matrix::{multiply, product_tasks, run_tasks};
use crate::random::Random;
use argmin::core::{CostFunction, Error, Gradient};
use ndarray::{Array2, ArrayView1, ArrayView2, ArrayViewMut1, ArrayViewMut2, Axis, s};
use std::sync::Arc;

/// The fewest and the most samples that go through the network together.
const MIN_ROWS: usize = 32;
const MAX_ROWS: usize = 512;

/// A number from the scores of a sample and its label. It may overwrite the scores.
type Measure = fn(ArrayViewMut1<f32>, usize) -> f64;

/// A multilayer perceptron in f32: ReLU layers, and the mean cross-entropy of a softmax.
///
/// The parameter vector is a `Vec<f32>`, which the solver steps through fastest. It holds, layer by layer, an inputs × outputs matrix of weights by rows, and
/// then the biases. Clones share the data.
#[derive(Clone, Debug)]
pub struct Mlp {
    inputs: Arc<Array2<f32>>,
    labels: Arc<[usize]>,
    widths: Vec<usize>,
}

impl Mlp {
    /// `inputs` has a row for each sample, and `labels` its class. `layers` gives the width of each
    /// hidden layer and then the number of classes.
    pub fn new(inputs: Array2<f32>, labels: &[usize], layers: &[usize]) -> Result<Self, Error> {
        let widths = [&[inputs.ncols()], layers].concat();
        let Some(&classes) = layers.last().filter(|_| !widths.contains(&0)) else {
            return Err(invalid(format!(
                "a network needs two or more widths above 0, not {widths:?}"
            )));
        };
        if inputs.nrows() != labels.len() || labels.is_empty() {
            return Err(invalid(format!("{} samples but {} labels", inputs.nrows(), labels.len())));
        }
        if let Some(label) = labels.iter().find(|&&label| label >= classes) {
            return Err(invalid(format!("labels must be under {classes}, but one is {label}")));
        }
        if let Some(at) = inputs.iter().position(|input| !input.is_finite()) {
            return Err(invalid(format!(
                "sample {} holds a value that is not finite",
                at / widths[0]
            )));
        }
        Ok(Self { inputs: Arc::new(inputs), labels: labels.into(), widths })
    }

    /// Weights and biases uniform in ±1/√(the layer's inputs), as PyTorch starts them.
    pub fn random_start(&self, seed: u64) -> Vec<f32> {
        let mut random = Random::new(seed, u64::MAX);
        let bounds = self.shapes().flat_map(|(rows, columns)| {
            std::iter::repeat_n(((rows - 1) as f64).sqrt().recip(), rows * columns)
        });
        bounds.map(|bound| (bound * (2.0 * random.uniform() - 1.0)) as f32).collect()
    }

    /// The fraction of the samples whose class gets the highest score.
    pub fn accuracy(&self, param: &[f32]) -> Result<f64, Error> {
        self.mean(param, &self.all(), |scores, label| {
            let beats = |(class, &score): (usize, &f32)| class == label || score < scores[label];
            f64::from(scores.iter().enumerate().all(beats))
        })
    }

    fn all(&self) -> Vec<usize> {
        Vec::from_iter(0..self.labels.len())
    }

    /// The shape of each layer's weights, with the biases as a last row.
    fn shapes(&self) -> impl Iterator<Item = (usize, usize)> {
        self.widths.windows(2).map(|pair| (pair[0] + 1, pair[1]))
    }

    fn parameters(&self) -> usize {
        self.shapes().map(|(rows, columns)| rows * columns).sum()
    }

    fn layers<'a>(&self, mut param: &'a [f32]) -> Result<Vec<ArrayView2<'a, f32>>, Error> {
        check_length(param.len(), self.parameters())?;
        let layer = |(rows, columns): (usize, usize)| {
            let entries = param.split_off(..rows * columns).unwrap_or_default();
            Ok(ArrayView2::from_shape((rows, columns), entries)?)
        };
        self.shapes().map(layer).collect()
    }

    /// Sends `batch` through the network in parts, each on one thread from input to scores, and
    /// returns what `finish` makes of each part, the input of each of its layers, and its scores.
    fn forward<T: Send>(
        &self,
        layers: &[ArrayView2<f32>],
        batch: &[usize],
        finish: impl Fn(&[usize], Vec<Array2<f32>>, Array2<f32>) -> T + Sync,
    ) -> Result<Vec<T>, Error> {
        check_batch(batch, self.labels.len())?;
        let rows = batch
            .len()
            .div_ceil(product_tasks(batch.len() * self.parameters()))
            .clamp(MIN_ROWS, MAX_ROWS);
        let mut results = Vec::from_iter(batch.chunks(rows).map(|_| None));
        run_tasks(batch.chunks(rows).zip(&mut results), |(part, result)| {
            let mut inputs = Vec::new();
            let mut current =
                rows_of(part.iter().map(|&sample| self.inputs.row(sample)), self.widths[0]);
            for (depth, layer) in (1..).zip(layers) {
                let mut next = current.dot(&layer.slice(s![..-1, ..]));
                let floor = if depth < layers.len() { 0.0 } else { f32::NEG_INFINITY };
                // Unlike `max`, this lets NaN through to the cost.
                let activate = |sum: f32| if sum < floor { floor } else { sum };
                next.zip_mut_with(&layer.slice(s![-1, ..]), |sum, bias| {
                    *sum = activate(*sum + bias)
                });
                inputs.push(std::mem::replace(&mut current, next));
            }
            *result = Some(finish(part, inputs, current));
        });
        Ok(results.into_iter().flatten().collect())
    }

    /// `measure(scores, label)` for each sample of a part.
    fn measures(&self, part: &[usize], scores: &mut Array2<f32>, measure: Measure) -> Vec<f64> {
        let samples = scores.rows_mut().into_iter().zip(part);
        samples.map(|(scores, &sample)| measure(scores, self.labels[sample])).collect()
    }

    fn mean(&self, param: &[f32], batch: &[usize], measure: Measure) -> Result<f64, Error> {
        let layers = self.layers(param)?;
        let parts = self.forward(&layers, batch, |part, _, mut scores| {
            self.measures(part, &mut scores, measure)
        })?;
        Ok(parts.iter().flatten().sum::<f64>() / batch.len() as f64)
    }
}

fn rows_of<'a>(
    rows: impl ExactSizeIterator<Item = ArrayView1<'a, f32>>,
    width: usize,
) -> Array2<f32> {
    let mut matrix = Array2::zeros((rows.len(), width));
    matrix.rows_mut().into_iter().zip(rows).for_each(|(mut copy, row)| copy.assign(&row));
    matrix
}

/// Returns the loss, accurate however small, and replaces the scores by its derivatives.
fn cross_entropy(mut scores: ArrayViewMut1<f32>, label: usize) -> f64 {
    let top = f64::from(scores.fold(f32::NEG_INFINITY, |top, &score| top.max(score)));
    let lead = top - f64::from(scores[label]);
    let mut others = 0.0;
    for (class, score) in scores.iter_mut().enumerate() {
        let weight = if class == label { 0.0 } else { (f64::from(*score) - top).exp() };
        others += weight;
        // Subnormal numbers would slow the backward products a hundredfold.
        *score = if weight < 1e-25 { 0.0 } else { weight as f32 };
    }
    scores[label] = -scores.sum();
    scores /= (others + (-lead).exp()) as f32;
    lead + (others + (-lead).exp_m1()).ln_1p()
}

impl MiniBatch for Mlp {
    type Param = Vec<f32>;
    type Float = f32;

    fn samples(&self) -> usize {
        self.labels.len()
    }

    fn batch_cost(&self, param: &Vec<f32>, batch: &[usize]) -> Result<f32, Error> {
        Ok(self.mean(param, batch, cross_entropy)? as f32)
    }

    fn batch_cost_and_gradient(
        &self,
        param: &Vec<f32>,
        batch: &[usize],
    ) -> Result<(f32, Vec<f32>), Error> {
        let layers = self.layers(param)?;
        let parts = self.forward(&layers, batch, |part, inputs, mut deltas| {
            (self.measures(part, &mut deltas, cross_entropy), inputs, deltas)
        })?;
        let losses = Vec::from_iter(parts.iter().flat_map(|part| &part.0).copied());
        let loss: f64 = losses.iter().sum();

        // A sample's share of the gradient is about its loss, up to 1. Late in training most shares
        // are lost in the rounding of the largest, and those samples need no backward pass.
        let negligible =
            f64::from(f32::EPSILON) * losses.iter().fold(0.0, |a: f64, &b| a.max(b)).min(1.0);
        let kept = |matrices: Vec<&Array2<f32>>| {
            let rows = matrices.iter().flat_map(|matrix| matrix.rows()).zip(&losses);
            let rows = rows.filter(|(_, loss)| loss.is_nan() || **loss >= negligible);
            rows_of(Vec::from_iter(rows.map(|(row, _)| row)).into_iter(), matrices[0].ncols())
        };
        let mut delta = kept(parts.iter().map(|part| &part.2).collect()) / batch.len() as f32;

        let mut gradient = vec![0.0; param.len()];
        let mut rest = gradient.as_mut_slice();
        for (depth, layer) in layers.iter().enumerate().rev() {
            let input = kept(parts.iter().map(|part| &part.1[depth]).collect());
            let entries = rest.split_off_mut(rest.len() - layer.len()..).unwrap_or_default();
            let mut of_layer = ArrayViewMut2::from_shape(layer.dim(), entries)?;
            multiply(input.t(), delta.view(), of_layer.slice_mut(s![..-1, ..]));
            of_layer.slice_mut(s![-1, ..]).assign(&delta.sum_axis(Axis(0)));
            if depth > 0 {
                let mut below = Array2::zeros(input.dim());
                multiply(delta.view(), layer.slice(s![..-1, ..]).t(), below.view_mut());
                below.zip_mut_with(&input, |delta, &input| {
                    *delta = if input > 0.0 { *delta } else { 0.0 }
                });
                delta = below;
            }
        }
        Ok(((loss / batch.len() as f64) as f32, gradient))
    }
}

impl CostFunction for Mlp {
    type Param = Vec<f32>;
    type Output = f32;

    fn cost(&self, param: &Vec<f32>) -> Result<f32, Error> {
        self.batch_cost(param, &self.all())
    }
}

impl Gradient for Mlp {
    type Param = Vec<f32>;
    type Gradient = Vec<f32>;

    fn gradient(&self, param: &Vec<f32>) -> Result<Vec<f32>, Error> {
        Ok(self.batch_cost_and_gradient(param, &self.all())?.1)
    }
}
