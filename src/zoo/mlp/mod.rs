mod layers;

use crate::MiniBatch;
use crate::base::check::invalid;
use crate::base::random::Random;
use crate::linear::arguments::{check_batch, check_length};
use crate::linear::matrix::{multiply, product};
use argmin::core::{CostFunction, Error, Gradient};
use layers::{FirstLayer, affine, cross_entropy, forward, rows_of};
use ndarray::{Array2, ArrayView2, ArrayViewMut1, ArrayViewMut2, Axis, Zip, s};
use std::sync::Arc;

/// The most samples that go through the network together, where no gradient is needed.
const MAX_ROWS: usize = 1024;

/// A number from the scores of a sample and its label. It may overwrite the scores.
type Measure = fn(ArrayViewMut1<f32>, usize) -> f64;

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
        let inputs = if inputs.is_standard_layout() {
            inputs
        } else {
            inputs.as_standard_layout().into_owned()
        };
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

    /// `measure(scores, label)` for each sample of `batch`.
    fn measures(&self, batch: &[usize], scores: &mut Array2<f32>, measure: Measure) -> Vec<f64> {
        let samples = scores.rows_mut().into_iter().zip(batch);
        samples.map(|(scores, &sample)| measure(scores, self.labels[sample])).collect()
    }

    fn mean(&self, param: &[f32], batch: &[usize], measure: Measure) -> Result<f64, Error> {
        let layers = self.layers(param)?;
        check_batch(batch, self.labels.len())?;
        let measures = batch.chunks(MAX_ROWS).flat_map(|part| {
            let sums = affine(&rows_of(&self.inputs, part), layers[0]);
            self.measures(part, &mut forward(sums, &layers[1..]).1, measure)
        });
        Ok(measures.sum::<f64>() / batch.len() as f64)
    }

    fn backward(
        &self,
        param: &[f32],
        batch: &[usize],
    ) -> Result<(f32, Vec<f32>, FirstLayer), Error> {
        let layers = self.layers(param)?;
        check_batch(batch, self.labels.len())?;
        let inputs = rows_of(&self.inputs, batch);
        let sums = affine(&inputs, layers[0]);
        let (mut hidden, mut deltas) = forward(sums.clone(), &layers[1..]);
        let losses = self.measures(batch, &mut deltas, cross_entropy);

        // A sample's share of the gradient is about its loss, up to 1. Late in training most shares
        // are lost in the rounding of the largest, and those samples need no backward pass.
        let negligible =
            f64::from(f32::EPSILON) * losses.iter().fold(0.0, |a: f64, &b| a.max(b)).min(1.0);
        let matters = |&row: &usize| losses[row].is_nan() || losses[row] >= negligible;
        let kept = Vec::from_iter((0..batch.len()).filter(matters));
        let mut deltas = rows_of(&deltas, &kept) / batch.len() as f32;
        let kept_inputs = rows_of(&inputs, &kept);

        let mut gradient = vec![0.0; param.len()];
        let mut rest = gradient.as_mut_slice();
        for layer in layers.iter().rev() {
            let below = hidden.pop().map(|hidden| rows_of(&hidden, &kept));
            let input = below.as_ref().unwrap_or(&kept_inputs);
            let entries = rest.split_off_mut(rest.len() - layer.len()..).unwrap_or_default();
            let mut of_layer = ArrayViewMut2::from_shape(layer.dim(), entries)?;
            multiply(input.t(), deltas.view(), of_layer.slice_mut(s![..-1, ..]));
            of_layer.slice_mut(s![-1, ..]).assign(&deltas.sum_axis(Axis(0)));
            if below.is_some() {
                deltas = product(deltas.view(), layer.slice(s![..-1, ..]).t());
                deltas.zip_mut_with(input, |delta, &input| {
                    *delta = if input > 0.0 { *delta } else { 0.0 }
                });
            }
        }
        let loss = losses.iter().sum::<f64>() / batch.len() as f64;
        Ok((loss as f32, gradient, FirstLayer { inputs, sums, kept_inputs, deltas }))
    }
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
        self.backward(param, batch).map(|(cost, gradient, _)| (cost, gradient))
    }

    /// The first layer's sums are linear in the step, so a trial starts above them.
    fn batch_ray(
        &self,
        param: &Vec<f32>,
        batch: &[usize],
    ) -> Result<(f32, Vec<f32>, impl FnMut(f32, &Vec<f32>) -> Result<f32, Error>), Error> {
        let (cost, gradient, first) = self.backward(param, batch)?;
        let rates = first.rates(self.layers(&gradient)?[0]);
        let cost_along = move |step: f32, point: &Vec<f32>| {
            let sums =
                Zip::from(&first.sums).and(&rates).map_collect(|sum, rate| sum - step * rate);
            let (_, mut scores) = forward(sums, &self.layers(point)?[1..]);
            let losses = self.measures(batch, &mut scores, cross_entropy);
            Ok((losses.iter().sum::<f64>() / batch.len() as f64) as f32)
        };
        Ok((cost, gradient, cost_along))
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
