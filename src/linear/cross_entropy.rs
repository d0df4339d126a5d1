//! The cross-entropy of a softmax.

use super::log_loss::{LEAST_OWN, entropy, exp_of_negative, own_entropy};
use super::matrix::vectorised;
use super::model::{Evaluation, Loss};
use super::subproblem::{Softmax, Weights};

/// Its residuals are the probabilities, less 1 for the row's own class. So that one alone has a
/// minus sign, even where it is 0.
#[derive(Clone, Debug)]
pub(crate) struct CrossEntropy;

impl Loss for CrossEntropy {
    const IS_MEAN: bool = true;

    fn differentiate(labels: &[f64], scores: &mut [f64]) -> f64 {
        let classes = scores.len() / labels.len();
        let mut loss = 0.0;
        for (row, &label) in scores.chunks_mut(classes).zip(labels) {
            let larger = |most: f64, &score: &f64| if score > most { score } else { most };
            let largest = row.iter().fold(f64::NEG_INFINITY, larger);
            row.iter_mut().for_each(|score| *score -= largest);
            loss -= row[label as usize];
        }
        vectorised(
            #[inline(always)]
            || scores.iter_mut().for_each(|score| *score = exp_of_negative(*score)),
        );
        for (row, &label) in scores.chunks_mut(classes).zip(labels) {
            // Summed apart, which keeps a tiny loss exact.
            let of_label = std::mem::take(&mut row[label as usize]);
            let others: f64 = row.iter().sum();
            loss += ((of_label - 1.0) + others).ln_1p();
            row[label as usize] = -others;
            let share = (of_label + others).recip();
            row.iter_mut().for_each(|score| *score *= share);
        }
        loss
    }

    fn weights(residuals: &[f64], classes: usize) -> Weights {
        let probability = |&residual: &f64| {
            if residual.is_sign_negative() { (1.0 + residual).max(LEAST_OWN) } else { residual }
        };
        Weights::Classes(Softmax::new(&Vec::from_iter(residuals.iter().map(probability)), classes))
    }

    fn slack(at: &Evaluation, scale: f64, dual: &[f64], paired: f64) -> f64 {
        let entropy = |(residual, dual): (&f64, &f64)| {
            if residual.is_sign_negative() {
                own_entropy(-scale * dual)
            } else {
                entropy(scale * dual)
            }
        };
        at.loss - paired - at.residuals.iter().zip(dual).map(entropy).sum::<f64>()
    }
}
