//! Regressions with an intercept and a raw date, whose two columns are all but parallel.

use crate::support::common::*;
use crate::support::fits::Fit;
use crate::support::physical::normal;
use crate::support::rough::{Set, TENTH_OF_AN_ERROR};
use nalgebra::{DMatrix, DVector};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::rc::Rc;

/// A row's loss for its prediction and target, with two derivatives by the prediction.
type Loss = fn(f64, f64) -> [f64; 3];

fn squared(prediction: f64, y: f64) -> [f64; 3] {
    [0.5 * (prediction - y).powi(2), prediction - y, 1.0]
}

fn logistic(prediction: f64, y: f64) -> [f64; 3] {
    let chance = 1.0 / (1.0 + (-prediction).exp());
    let softplus = prediction.max(0.0) + (-prediction.abs()).exp().ln_1p();
    [softplus - y * prediction, chance - y, chance * (1.0 - chance)]
}

fn part(loss: Loss, order: usize, predictions: DVector<f64>, y: &DVector<f64>) -> DVector<f64> {
    predictions.zip_map(y, |prediction, y| loss(prediction, y)[order])
}

/// By Newton's method, on columns that are centred.
fn least_cost(loss: Loss, columns: &DMatrix<f64>, y: &DVector<f64>) -> f64 {
    let mut weights = DVector::zeros(columns.ncols());
    loop {
        let of_order = |order| part(loss, order, columns * &weights, y);
        let (gradient, curvatures) = (columns.tr_mul(&of_order(1)), of_order(2));
        let mut weighted = columns.clone();
        weighted.column_iter_mut().for_each(|mut column| column.component_mul_assign(&curvatures));
        let step = (columns.transpose() * weighted).cholesky().unwrap().solve(&gradient);
        if step.dot(&gradient) < 1e-9 {
            return of_order(0).sum();
        }
        weights -= step;
    }
}

/// It starts from 0. The tuning set is linear in a Julian date that spans a year. The other is
/// linear or logistic in a Unix time that spans a week, and its columns are correlated.
pub fn regression(set: Set, seed: u64, weights: usize) -> Fit {
    let random = &mut StdRng::seed_from_u64(set.seed(seed));
    let is_logistic = set == Set::HeldOut && seed % 2 == 1;
    let rows = 300.max(if is_logistic { 8 * weights } else { 2 * weights });
    let (first_date, span, carried) = match set {
        Set::Tuning => (2_460_000.0, 365.0, 0.0),
        Set::HeldOut => (1.7e9, 604_800.0, 0.5),
    };
    let mut columns = DMatrix::from_fn(rows, weights, |_, _| normal(random));
    for at in 3..weights {
        let mixed = columns.column(at) + carried * columns.column(at - 1);
        columns.set_column(at, &mixed);
    }
    columns.column_mut(0).fill(1.0);
    columns.column_mut(1).apply(|date| *date = random.random_range(-0.5..0.5));
    let mut truth = DVector::from_fn(weights, |_, _| normal(random) / (weights as f64).sqrt());
    truth[1] = random.random_range(0.5..2.5);
    let y = (&columns * truth).map(|mean| match is_logistic {
        true => f64::from(random.random_bool(1.0 / (1.0 + (-mean).exp()))),
        false => mean + normal(random),
    });
    let loss = if is_logistic { logistic } else { squared };
    let good_cost = least_cost(loss, &columns, &y) + TENTH_OF_AN_ERROR;

    columns.column_mut(1).apply(|date| *date = first_date + span * (*date + 0.5));
    let data = Rc::new((columns, y));
    let terms = {
        let data = data.clone();
        move |order, x: &[f64]| part(loss, order, &data.0 * DVector::from_row_slice(x), &data.1)
    };
    let again = terms.clone();
    let problem =
        Recorded::new(move |x| terms(0, x).sum(), move |x| data.0.tr_mul(&again(1, x)).data.into());
    Fit::unbounded(format!("{weights} weights {seed}"), problem, vec![0.0; weights], good_cost)
}

/// Forty regressions of 20 to 150 weights.
pub fn fits(set: Set) -> Vec<Fit> {
    (0..40).map(|seed| regression(set, seed, [20, 31, 50, 90, 150][seed as usize % 5])).collect()
}
