//! What a model is to predict, and how its outputs are scored against that.

use crate::base::check::{self, invalid};
use crate::zoo::Score;
use argmin::core::Error;

/// The classes beyond which a model would take too much memory.
const MAX_CLASSES: usize = 1000;

#[derive(Clone, Debug)]
pub(super) struct Targets {
    pub values: Vec<f64>,
    /// The distinct values in rising order, if they are classes.
    pub classes: Vec<f64>,
}

impl Targets {
    pub fn new(values: &[f64], rows: usize, has_classes: bool) -> Result<Self, Error> {
        check::targets(values, rows, f64::is_finite)?;
        let mut classes = if has_classes { values.to_vec() } else { Vec::new() };
        classes.sort_by(f64::total_cmp);
        classes.dedup();
        classes.shrink_to_fit();
        if has_classes && !(2..=MAX_CLASSES).contains(&classes.len()) {
            return Err(invalid(format!(
                "a model takes 2 to {MAX_CLASSES} classes, not {}",
                classes.len()
            )));
        }
        Ok(Self { values: values.to_vec(), classes })
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        Self {
            values: rows.iter().map(|&row| self.values[row]).collect(),
            classes: self.classes.clone(),
        }
    }

    /// The class of each row, counted from 0.
    pub fn labels(&self) -> Vec<usize> {
        self.values
            .iter()
            .map(|value| self.classes.partition_point(|class| class < value))
            .collect()
    }

    /// The rows in each class.
    pub fn counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.classes.len().max(1)];
        self.labels().into_iter().for_each(|label| counts[label] += 1);
        counts.truncate(self.classes.len());
        counts
    }

    /// The numbers that a model gives for a row. Two classes take one, the log odds of the second.
    pub fn outputs(&self) -> usize {
        if self.classes.len() > 2 { self.classes.len() } else { 1 }
    }

    /// What these `outputs`, row after row, get right and lose.
    pub fn tally(&self, outputs: &[f64]) -> Tally {
        if self.classes.is_empty() {
            let squares =
                outputs.iter().zip(&self.values).map(|(output, target)| (output - target).powi(2));
            return Tally { right: 0, loss: squares.sum() };
        }
        let mut tally = Tally::default();
        for (row, label) in outputs.chunks(self.outputs()).zip(self.labels()) {
            let logs = log_probabilities(row);
            tally += Tally { right: usize::from(likeliest(&logs) == label), loss: -logs[label] };
        }
        tally
    }

    pub fn score(&self, Tally { right, loss }: Tally) -> Score {
        if self.classes.is_empty() {
            Score::of_numbers(&self.values, loss)
        } else {
            Score::of_classes(&self.counts(), right, loss)
        }
    }
}

/// Sums over rows.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    right: usize,
    loss: f64,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.right += other.right;
        self.loss += other.loss;
    }
}

/// Of each class, from the outputs for a row.
pub(super) fn log_probabilities(outputs: &[f64]) -> Vec<f64> {
    let scores = if let [odds] = outputs { vec![0.0, *odds] } else { outputs.to_vec() };
    let largest = scores[likeliest(&scores)];
    let total = scores.iter().map(|score| (score - largest).exp()).sum::<f64>().ln();
    scores.iter().map(|score| score - largest - total).collect()
}

/// The first among equals.
pub(super) fn likeliest(scores: &[f64]) -> usize {
    (1..scores.len()).fold(0, |best, at| if scores[at] > scores[best] { at } else { best })
}
