use std::fmt;

/// How well a model predicts some rows, beside the best constant for them.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Score {
    /// The accuracy as a fraction, or R².
    pub value: f64,
    /// The best constant's accuracy or R²: the commonest class's share, or 0.
    pub baseline: f64,
    /// The mean log loss, or the mean squared error.
    pub loss: f64,
    /// The best constant's loss.
    pub baseline_loss: f64,
    /// Whether the rows have classes, and not numbers.
    pub is_accuracy: bool,
}

impl Score {
    /// From the rows in each class, how many of all are right, and their summed log loss.
    pub(crate) fn of_classes(counts: &[usize], right: usize, loss: f64) -> Self {
        let rows = counts.iter().sum::<usize>() as f64;
        let shares = || counts.iter().filter(|&&count| count > 0).map(|&count| count as f64 / rows);
        let baseline = shares().fold(0.0, f64::max);
        let baseline_loss = shares().map(|p| p * p.recip().ln()).sum();
        Self {
            value: right as f64 / rows,
            baseline,
            loss: loss / rows,
            baseline_loss,
            is_accuracy: true,
        }
    }

    /// From the targets and the sum of the squared errors.
    pub(crate) fn of_numbers(targets: &[f64], squares: f64) -> Self {
        let loss = squares / targets.len() as f64;
        let baseline_loss = mean_and_variance(targets).1;
        // As scikit-learn has it where the targets are all the same.
        let value =
            if baseline_loss > 0.0 { 1.0 - loss / baseline_loss } else { f64::from(loss == 0.0) };
        Self { value, baseline: 0.0, loss, baseline_loss, is_accuracy: false }
    }
}

pub(crate) fn mean_and_variance(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let first = values.first().copied().unwrap_or(0.0);
    let mean = first + values.iter().map(|value| value - first).sum::<f64>() / count;
    (mean, values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / count)
}

impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { value, baseline, loss, baseline_loss, .. } = self;
        if self.is_accuracy {
            let value = 100.0 * value;
            let baseline = 100.0 * baseline;
            write!(
                f,
                "accuracy {value:.1} %, log loss {loss:.4} (a constant: {baseline:.1} %, {baseline_loss:.4})"
            )
        } else {
            write!(f, "R² {value:.4} (a constant: 0)")
        }
    }
}
