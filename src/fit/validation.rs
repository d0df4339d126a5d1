//! Cross-validation, and the choice of a penalty by it.

use super::Regression;
use super::design::Design;
use super::solution::Solution;
use super::targets::{Tally, Targets};
use crate::base::check::invalid;
use crate::base::random::Random;
use crate::linear::matrix::{Features, Matrix};
use crate::zoo::Score;
use argmin::core::Error;

/// The tolerance along a path, since a score needs far fewer digits than the weights do, and the
/// iterations that a fit may take from the last.
const PATH_TOLERANCE: f64 = 1e-5;
const PATH_ITERS: u64 = 2000;
/// The penalties that are tried.
const L1_STEPS: usize = 50;
const L2_STEPS: usize = 25;
/// The least l1 over the largest, as in glmnet: with fewer rows than columns, and otherwise.
const LEAST_L1_IF_WIDE: f64 = 1e-2;
const LEAST_L1: f64 = 1e-4;
/// On standardized columns this l2 leaves next to nothing of the weights.
const LARGEST_L2: f64 = 1e3;
/// The least l2, over the default one. It changes next to nothing of them.
const LEAST_L2: f64 = 1e-2;

/// How the rows are divided for cross-validation. Each fold gets a like share of each class, or of
/// each range of a numeric target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Folds {
    /// From 2 to the number of rows.
    pub count: usize,
    /// The seed of the division.
    pub seed: u64,
}

/// Which penalty [`Regression::tune`] chooses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tuned {
    /// l1, from the least that makes every weight 0.
    L1,
    /// l2.
    L2,
}

/// What [`Regression::tune`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Curve {
    /// Each penalty that was tried, from the largest down, and its cross-validated score. The path
    /// ends early at a penalty under which a fit does not converge.
    pub points: Vec<(f64, Score)>,
    /// Which of them has the least loss.
    pub best: usize,
    /// The regression with that penalty.
    pub regression: Regression,
}

impl Regression {
    /// The score of each row by the model of the other folds, whose means and scales are theirs too.
    ///
    /// # Errors
    ///
    /// As [`fit`](Self::fit); and if a class has only one row, or a fit does not converge.
    pub fn cross_validate(
        &self,
        features: &Features,
        targets: &[f64],
        folds: Folds,
    ) -> Result<Score, Error> {
        let targets = Targets::new(targets, features.shape().0, self.has_classes)?;
        Ok(validate(&[*self], features, &targets, folds, |_, _| ())?[0])
    }

    /// Chooses a penalty by [`cross_validate`](Self::cross_validate), along a path on which each fit
    /// starts from the last. `progress` is told how many of how many fits are done.
    pub fn tune(
        &self,
        tuned: Tuned,
        features: &Features,
        targets: &[f64],
        folds: Folds,
        progress: impl FnMut(usize, usize),
    ) -> Result<Curve, Error> {
        let targets = Targets::new(targets, features.shape().0, self.has_classes)?;
        let penalties = self.penalties_to_try(tuned, &Design::new(features, &targets)?)?;
        let with = |&penalty: &f64| {
            if tuned == Tuned::L1 { self.with_l1(penalty) } else { self.with_l2(penalty) }
        };
        let path: Vec<Self> = penalties.iter().map(with).collect::<Result<_, _>>()?;
        let scores = validate(&path, features, &targets, folds, progress)?;
        let best = (1..scores.len())
            .fold(0, |best, at| if scores[at].loss < scores[best].loss { at } else { best });
        Ok(Curve {
            points: penalties.into_iter().zip(scores).collect(),
            best,
            regression: path[best],
        })
    }

    fn penalties_to_try(&self, tuned: Tuned, design: &Design) -> Result<Vec<f64>, Error> {
        let Matrix { rows, columns, .. } = design.matrix;
        let (largest, least, steps) = match tuned {
            Tuned::L1 => {
                let largest = design.largest_l1(self)?.max(f64::MIN_POSITIVE.sqrt());
                let share = if rows < columns { LEAST_L1_IF_WIDE } else { LEAST_L1 };
                (largest, largest * share, L1_STEPS)
            }
            Tuned::L2 => {
                let variances = || {
                    design
                        .standardizer
                        .deviations()
                        .filter(|_| !self.standardizes)
                        .map(|deviation| deviation.powi(2))
                };
                let [most, least] =
                    [f64::max, f64::min].map(|pick| variances().reduce(pick).unwrap_or(1.0));
                (LARGEST_L2 * most, LEAST_L2 * least / rows as f64, L2_STEPS)
            }
        };
        Ok((0..steps)
            .map(|at| largest * (least / largest).powf(at as f64 / (steps - 1) as f64))
            .collect())
    }
}

/// The fold of each row.
fn assign_folds(targets: &Targets, folds: Folds) -> Result<Vec<usize>, Error> {
    let rows = targets.values.len();
    if !(2..=rows).contains(&folds.count) {
        return Err(invalid(format!(
            "the folds must be from 2 to the {rows} rows, but are {}",
            folds.count
        )));
    }
    if let Some(lone) = targets.counts().iter().position(|&count| count == 1) {
        return Err(invalid(format!(
            "cross-validation needs two rows of each class, and the class {} has one",
            targets.classes[lone]
        )));
    }
    let mut ranked = Random::new(folds.seed, 0).permutation(rows);
    // Numbers go by their rank in bands, or the seed would have nothing to decide.
    ranked.sort_by(|&a, &b| targets.values[a].total_cmp(&targets.values[b]));
    let mut fold_of = vec![0; rows];
    for (band, round) in ranked.chunks(folds.count).zip(1..) {
        let order = if targets.classes.is_empty() {
            Random::new(folds.seed, round).permutation(folds.count)
        } else {
            Vec::from_iter(0..folds.count)
        };
        band.iter().zip(order).for_each(|(&row, fold)| fold_of[row] = fold);
    }
    Ok(fold_of)
}

/// The cross-validated score of each regression along a `path`, as far as the fits converge.
fn validate(
    path: &[Regression],
    features: &Features,
    targets: &Targets,
    folds: Folds,
    mut progress: impl FnMut(usize, usize),
) -> Result<Vec<Score>, Error> {
    let fold_of = assign_folds(targets, folds)?;
    let rows = fold_of.len();
    let mut tallies = vec![Tally::default(); path.len()];
    for fold in 0..folds.count {
        let (held_out, training): (Vec<usize>, Vec<usize>) =
            (0..rows).partition(|&row| fold_of[row] == fold);
        let design = Design::new(&features.select(&training), &targets.select(&training))?;
        let unseen = Matrix::new(design.standardizer.apply(&features.select(&held_out))?)?;
        let answers = targets.select(&held_out);
        let mut param = design.start().param;
        for (at, &(mut regression)) in path.iter().enumerate().take(tallies.len()) {
            if path.len() > 1 {
                regression.tolerance = regression.tolerance.max(PATH_TOLERANCE);
                regression.max_iters = regression.max_iters.min(PATH_ITERS);
            }
            let solution = design.solve(&regression, Solution::at(param))?;
            if let Some(shortfall) = solution.shortfall() {
                if at == 0 {
                    return Err(invalid(format!(
                        "the fit of fold {} has not converged: {shortfall}",
                        fold + 1
                    )));
                }
                tallies.truncate(at);
                break;
            }
            param = solution.param;
            tallies[at] += answers.tally(&unseen.times(&design.unscaled(&param).to_vec()));
            progress(fold * path.len() + at + 1, folds.count * path.len());
        }
    }
    Ok(tallies.into_iter().map(|tally| targets.score(tally)).collect())
}
