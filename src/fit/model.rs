use super::Regression;
use super::design::Design;
use super::solution::Solution;
use super::targets::{Targets, likeliest, log_probabilities};
use crate::Ending;
use crate::base::check::{self, invalid};
use crate::linear::matrix::{Features, Matrix};
use crate::zoo::{Score, Standardizer};
use argmin::core::Error;
use ndarray::{Array1, Array2, Axis};

/// A fitted [`Regression`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Model {
    /// In the data's own units. A multinomial model has a row for each class. Any other has one row,
    /// which for two classes gives the log odds of the second.
    pub weights: Array2<f64>,
    /// One for each row of `weights`.
    pub intercepts: Array1<f64>,
    /// The weights times their columns' standard deviations, which makes them comparable.
    pub effects: Array2<f64>,
    /// The distinct targets in rising order, or none for least squares.
    pub classes: Vec<f64>,
    /// On the rows that it was fitted to.
    pub score: Score,
    /// The mean loss with the penalties.
    pub cost: f64,
    /// The solver's iterations.
    pub iterations: u64,
    /// The costs that it asked for.
    pub cost_calls: u64,
    /// The gradients that it asked for.
    pub gradient_calls: u64,
    /// Why it ended. The model meets the tolerance if that [is converged](Ending::is_converged).
    pub ending: Ending,
    /// `cost_calls` and `gradient_calls` again.
    pub evaluations: (u64, u64),
    /// The `ending` as text, unless it is converged.
    pub shortfall: Option<String>,
    /// Whether there is no penalty, and a plane separates some classes from others but for rows that
    /// lie on it. No finite optimum exists then, and the size of the weights means nothing.
    pub is_separable: bool,
    standardizer: Standardizer,
    /// On the standardized columns.
    param: Vec<f64>,
}

impl Model {
    pub(super) fn new(
        regression: &Regression,
        design: Design,
        targets: Targets,
        solution: Solution,
        is_separable: bool,
    ) -> Result<Self, Error> {
        let shortfall = solution.shortfall();
        let Solution { param, cost, iterations, cost_calls, gradient_calls, ending } = solution;
        let (l1, _) = regression.penalties(targets.values.len());
        let outputs = targets.outputs();
        let mut param =
            design.unscaled(&param).into_shape_with_order((design.matrix.columns, outputs))?;
        // A number added to all classes changes no probability, so the choice is a sum of 0.
        let centre = |mut row: ndarray::ArrayViewMut1<f64>| row -= row.mean().unwrap_or(0.0);
        if outputs > 1 && l1 == 0.0 {
            param.rows_mut().into_iter().for_each(centre);
        }
        let (weights, mut intercepts) = design.standardizer.restore(param.view())?;
        if outputs > 1 {
            centre(intercepts.view_mut());
        }
        let effects = design.standardizer.spread(param.view());
        let param = param.into_flat().to_vec();
        let score = targets.score(targets.tally(&design.matrix.times(&param)));
        Ok(Self {
            weights,
            intercepts,
            effects,
            classes: targets.classes,
            score,
            cost,
            iterations,
            cost_calls,
            gradient_calls,
            ending,
            evaluations: (cost_calls, gradient_calls),
            shortfall,
            is_separable,
            standardizer: design.standardizer,
            param,
        })
    }

    fn outputs(&self, features: &Features) -> Result<Vec<f64>, Error> {
        Ok(Matrix::new(self.standardizer.apply(features)?)?.times(&self.param))
    }

    /// For each row, the number or the likeliest class.
    ///
    /// # Errors
    ///
    /// Here and below: if there are no rows, other columns than were fitted, or an infinite value.
    pub fn predict(&self, features: &Features) -> Result<Vec<f64>, Error> {
        let outputs = self.outputs(features)?;
        let class = |row: &[f64]| self.classes[likeliest(&log_probabilities(row))];
        Ok(if self.classes.is_empty() {
            outputs
        } else {
            outputs.chunks(self.intercepts.len()).map(class).collect()
        })
    }

    /// For each row, the probability of each class. Least squares has none.
    pub fn probabilities(&self, features: &Features) -> Result<Array2<f64>, Error> {
        let mut probabilities = Array2::zeros((features.shape().0, self.classes.len()));
        let outputs = self.outputs(features)?;
        for (mut row, outputs) in
            probabilities.axis_iter_mut(Axis(0)).zip(outputs.chunks(self.intercepts.len()))
        {
            row.iter_mut().zip(log_probabilities(outputs)).for_each(|(out, log)| *out = log.exp());
        }
        Ok(probabilities)
    }

    /// The score on the rows whose target is not NaN, if there are any. It is an error if such a
    /// target is none of the classes.
    pub fn score(&self, features: &Features, targets: &[f64]) -> Result<Option<Score>, Error> {
        check::targets(targets, features.shape().0, |target| !target.is_infinite())?;
        let outputs = self.outputs(features)?;
        let rows = outputs
            .chunks(self.intercepts.len())
            .zip(targets)
            .filter(|(_, target)| !target.is_nan());
        let (outputs, values): (Vec<&[f64]>, Vec<f64>) = rows.unzip();
        if let Some(unseen) =
            values.iter().find(|value| !self.classes.is_empty() && !self.classes.contains(value))
        {
            return Err(invalid(format!("the target {unseen} is none of the model's classes")));
        }
        let targets = Targets { values, classes: self.classes.clone() };
        Ok((!outputs.is_empty()).then(|| targets.score(targets.tally(&outputs.concat()))))
    }
}
