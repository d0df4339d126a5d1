use super::{check_batch, entries};
use crate::MiniBatch;
use crate::check::invalid;
use crate::matrix::{multiply, run_tasks};
use crate::random::Random;
use argmin::core::{CostFunction, Error, Gradient};
use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut1, Axis, s};
use std::sync::Arc;

/// Rows that go through the network together when there are many.
const CHUNK: usize = 512;

/// A multilayer perceptron in f32: ReLU layers, and the mean cross-entropy of a softmax.
///
/// The parameter vector holds, layer by layer, an inputs × outputs matrix of weights by rows, and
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
    pub fn random_start(&self, seed: u64) -> Array1<f32> {
        let mut random = Random::new(seed, u64::MAX);
        let bounds = self.shapes().flat_map(|(rows, columns)| {
            std::iter::repeat_n(((rows - 1) as f64).sqrt().recip(), rows * columns)
        });
        bounds.map(|bound| (bound * (2.0 * random.uniform() - 1.0)) as f32).collect()
    }

    /// The fraction of the samples whose class gets the highest score.
    pub fn accuracy(&self, param: &Array1<f32>) -> Result<f64, Error> {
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
        let layer = |(rows, columns): (usize, usize)| {
            let entries = param.split_off(..rows * columns).unwrap_or_default();
            Ok(ArrayView2::from_shape((rows, columns), entries)?)
        };
        self.shapes().map(layer).collect()
    }

    /// The input of each layer, and the scores.
    fn forward(
        &self,
        layers: &[ArrayView2<f32>],
        batch: &[usize],
        threads: usize,
    ) -> (Vec<Array2<f32>>, Array2<f32>) {
        let mut inputs = Vec::new();
        let mut current = self.inputs.select(Axis(0), batch);
        for (depth, layer) in (1..).zip(layers) {
            let mut next = Array2::zeros((batch.len(), layer.ncols()));
            multiply(current.view(), layer.slice(s![..-1, ..]), next.view_mut(), threads);
            let floor = if depth < layers.len() { 0.0 } else { f32::NEG_INFINITY };
            // Unlike `max`, this lets NaN through to the cost.
            let activate = |sum: f32| if sum < floor { floor } else { sum };
            next.zip_mut_with(&layer.slice(s![-1, ..]), |sum, bias| *sum = activate(*sum + bias));
            inputs.push(std::mem::replace(&mut current, next));
        }
        (inputs, current)
    }

    /// The mean over `batch` of `measure(scores, label)`.
    fn mean(
        &self,
        param: &Array1<f32>,
        batch: &[usize],
        measure: impl Fn(ArrayViewMut1<f32>, usize) -> f64 + Sync,
    ) -> Result<f64, Error> {
        check_batch(batch, self.labels.len())?;
        let param = entries(param, self.parameters())?;
        let layers = self.layers(&param)?;
        let mut sums = vec![0.0; batch.len().div_ceil(CHUNK)];
        let threads = if sums.len() == 1 { rayon::current_num_threads() } else { 1 };
        run_tasks(batch.chunks(CHUNK).zip(&mut sums), |(chunk, sum)| {
            let (_, mut scores) = self.forward(&layers, chunk, threads);
            let samples = scores.rows_mut().into_iter().zip(chunk);
            *sum = samples.map(|(scores, &sample)| measure(scores, self.labels[sample])).sum();
        });
        Ok(sums.iter().sum::<f64>() / batch.len() as f64)
    }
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
    type Param = Array1<f32>;
    type Float = f32;

    fn samples(&self) -> usize {
        self.labels.len()
    }

    fn batch_cost(&self, param: &Array1<f32>, batch: &[usize]) -> Result<f32, Error> {
        Ok(self.mean(param, batch, cross_entropy)? as f32)
    }

    fn batch_cost_and_gradient(
        &self,
        param: &Array1<f32>,
        batch: &[usize],
    ) -> Result<(f32, Array1<f32>), Error> {
        check_batch(batch, self.labels.len())?;
        let param = entries(param, self.parameters())?;
        let (layers, threads) = (self.layers(&param)?, rayon::current_num_threads());
        let (inputs, mut delta) = self.forward(&layers, batch, threads);
        let samples = delta.rows_mut().into_iter().zip(batch);
        let loss: f64 =
            samples.map(|(scores, &sample)| cross_entropy(scores, self.labels[sample])).sum();
        delta /= batch.len() as f32;

        let mut gradient = Array1::zeros(param.len());
        let mut end = param.len();
        for (layer, input) in layers.iter().zip(&inputs).rev() {
            let start = end - layer.len();
            let mut of_layer =
                gradient.slice_mut(s![start..end]).into_shape_with_order(layer.dim())?;
            multiply(input.t(), delta.view(), of_layer.slice_mut(s![..-1, ..]), threads);
            of_layer.slice_mut(s![-1, ..]).assign(&delta.sum_axis(Axis(0)));
            if start > 0 {
                let mut below = Array2::zeros(input.dim());
                multiply(delta.view(), layer.slice(s![..-1, ..]).t(), below.view_mut(), threads);
                below.zip_mut_with(input, |delta, &input| {
                    *delta = if input > 0.0 { *delta } else { 0.0 }
                });
                delta = below;
            }
            end = start;
        }
        Ok(((loss / batch.len() as f64) as f32, gradient))
    }
}

impl CostFunction for Mlp {
    type Param = Array1<f32>;
    type Output = f32;

    fn cost(&self, param: &Array1<f32>) -> Result<f32, Error> {
        self.batch_cost(param, &self.all())
    }
}

impl Gradient for Mlp {
    type Param = Array1<f32>;
    type Gradient = Array1<f32>;

    fn gradient(&self, param: &Array1<f32>) -> Result<Array1<f32>, Error> {
        Ok(self.batch_cost_and_gradient(param, &self.all())?.1)
    }
}
