use crate::base::check::{invalid, non_negative};
use crate::linear::arguments::{check_batch, check_length, entries};
use crate::linear::curvature::{inverse, inverse_price, softened, suits_newton};
use crate::linear::log_loss::{LogLoss, log_loss};
use crate::linear::matrix::{BLOCK, Features, Matrix};
use crate::linear::model::Linear;
use crate::linear::newton::EVEN_ODDS;
use crate::linear::score::Score;
use crate::linear::traits::impl_gap_and_subproblem;
use crate::prox::L1;
use crate::{Curvature, Inverse, MiniBatch};
use argmin::core::{CostFunction, Error, Gradient, Hessian};
use ndarray::{Array1, Array2};
use std::sync::{Arc, OnceLock};

/// L2-regularised logistic regression without an intercept, on sparse or dense data.
///
/// F(x) = (1/n) Σ ln(1 + exp(−yᵢ⟨aᵢ, x⟩)) + (γ/2)‖x‖², with yᵢ = ±1. It is accurate at any margin.
/// A cost and a gradient at the same point share the product Ax. Clones share the data.
///
/// ```
/// use argmin::core::CostFunction;
/// use argmin_abls::{ndarray::array, zoo::Logistic};
///
/// let problem = Logistic::new(array![[1.0, 2.0], [3.0, -1.0]], &[1.0, -1.0])?.with_l2(0.1)?;
/// assert!((problem.cost(&array![0.0, 0.0])? - 2f64.ln()).abs() < 1e-15);
/// # Ok::<(), argmin::core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Logistic {
    linear: Linear<LogLoss>,
    smoothness: OnceLock<f64>,
}

impl Logistic {
    /// The problem with γ = 0. A label above zero is the positive class; any other is the negative.
    /// Two different labels in one class, as with 1 and 2, are an error.
    pub fn new(features: impl Into<Features>, labels: &[f64]) -> Result<Self, Error> {
        let sign = |&label: &f64| if label <= 0.0 { -1.0 } else { label.signum() };
        let clash = |side: f64| {
            let mut class = labels.iter().filter(|label| sign(label) == side);
            class.next().and_then(|first| Some((first, class.find(|&other| other != first)?)))
        };
        if let Some((a, b)) = clash(1.0).or_else(|| clash(-1.0)) {
            return Err(invalid(format!(
                "the labels {a} and {b} would be one class; use -1 and 1, or 0 and 1"
            )));
        }
        Self::on(Matrix::new(features.into())?, labels.iter().map(sign).collect())
    }

    pub(crate) fn on(matrix: Matrix, signs: Arc<[f64]>) -> Result<Self, Error> {
        Ok(Self { linear: Linear::new(matrix, signs, 1)?, smoothness: OnceLock::new() })
    }

    /// How well the weights `param` predict the labels. A row on the boundary counts as negative.
    pub fn score(&self, param: &Array1<f64>) -> Result<Score, Error> {
        let signs = &self.linear.targets;
        let positive = signs.iter().filter(|&&sign| sign > 0.0).count();
        self.linear.at(param, |at| {
            let is_right = |residual: &&f64| -EVEN_ODDS < **residual && **residual <= EVEN_ODDS;
            let right = at.residuals.iter().filter(is_right).count();
            Score::of_classes(&[signs.len() - positive, positive], right, at.loss)
        })
    }

    /// Sets γ, in [0, ∞).
    pub fn with_l2(mut self, l2: f64) -> Result<Self, Error> {
        self.linear.l2 = non_negative("l2", l2)?;
        Ok(self)
    }

    /// Sets the paper's γ = L̄ / 10n.
    pub fn with_papers_l2(self) -> Result<Self, Error> {
        let l2 = self.smoothness() / (10.0 * self.rows());
        if !l2.is_finite() {
            return Err(invalid("the data overflows when squared; scale it down"));
        }
        self.with_l2(l2)
    }

    /// γ, which is also a bound on the strong convexity.
    pub fn l2(&self) -> f64 {
        self.linear.l2
    }

    /// L̄ = λmax(AᵀA) / 4n, which bounds the curvature of the mean loss.
    pub fn smoothness(&self) -> f64 {
        if let Some(&known) = self.smoothness.get() {
            return known;
        }
        // Not inside the cell: while this waits for rayon, its thread may run a task that asks too.
        let bound = self.linear.matrix.largest_gram_eigenvalue() / (4.0 * self.rows());
        *self.smoothness.get_or_init(|| bound)
    }

    /// AᵀA times `vector`.
    pub fn gram_times(&self, vector: &[f64]) -> Result<Vec<f64>, Error> {
        check_length(vector.len(), self.shape().1)?;
        Ok(self.linear.matrix.gram_times(vector).1)
    }

    /// The number of rows and of features.
    pub fn shape(&self) -> (usize, usize) {
        (self.linear.matrix.rows, self.linear.matrix.columns)
    }

    /// A duality gap of F + `l1`·‖x‖₁: a bound on how far that lies above its minimum. With
    /// γ > 0 and no L1 it is ‖∇F‖² / 2γ. With neither penalty it is just F, and of little use.
    pub fn gap(&self, param: &Array1<f64>, l1: f64) -> Result<f64, Error> {
        let gap = self.linear.gap(param, &L1::new(non_negative("l1", l1)?)?)?;
        gap.map_or_else(|| self.cost(param), Ok)
    }

    /// Whether a plane separates the classes, but for rows that lie on it. Without a penalty the cost
    /// then has no minimum, and some weights grow for as long as a solver runs.
    ///
    /// `fitted` must be a converged fit without a penalty. It takes up to one Newton step.
    pub fn is_separable(&self, fitted: &Array1<f64>) -> Result<bool, Error> {
        self.linear.is_separable(fitted, |sign, scores| sign * scores[0])
    }

    /// The diagonal of the Hessian, for about the price of a gradient.
    pub fn hessian_diagonal(&self, param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        Ok(Array1::from(self.linear.matrix.gram_diagonal(&self.curvatures(param)?))
            + self.linear.l2)
    }

    /// Whether [`WorkingSet`](crate::WorkingSet) is the better solver under this `l1`, and not
    /// [`QuasiNewton::preconditioned`](crate::QuasiNewton::preconditioned), going by the data's shape.
    pub fn suits_newton(&self, l1: f64) -> bool {
        suits_newton(self.shape().1, 1, l1, self.l2())
    }

    /// Roughly how many evaluations of cost and gradient take as long as forming the Hessian and
    /// factoring it, from the data's shape. It is an estimate that a release may refine, and ∞ beyond
    /// the 16,384 features that a Hessian may have.
    pub fn hessian_price(&self) -> f64 {
        self.linear.matrix.hessian_price(self.shape().1)
    }

    fn rows(&self) -> f64 {
        self.linear.matrix.rows as f64
    }

    fn curvatures(&self, param: &Array1<f64>) -> Result<Vec<f64>, Error> {
        let curvature = |residual: &f64| residual.abs() * (1.0 - residual.abs()) / self.rows();
        self.linear.at(param, |at| at.residuals.iter().map(curvature).collect())
    }

    /// The cost of a batch, and the derivative of each of its losses.
    fn on_batch(&self, param: &Array1<f64>, batch: &[usize]) -> Result<(f64, Vec<f64>), Error> {
        let Linear { matrix, targets, .. } = &self.linear;
        check_batch(batch, matrix.rows)?;
        let x = entries(param, matrix.columns)?;
        let (labels, mut scores): (Vec<f64>, Vec<f64>) =
            batch.iter().map(|&row| (targets[row], matrix.row_times(row, &x))).unzip();
        let blocks = labels.chunks(BLOCK).zip(scores.chunks_mut(BLOCK));
        let loss: f64 = blocks.map(|(labels, scores)| log_loss(labels, scores)).sum();
        Ok((loss / batch.len() as f64 + self.penalty(param), scores))
    }

    fn penalty(&self, param: &Array1<f64>) -> f64 {
        if self.linear.l2 > 0.0 { 0.5 * self.linear.l2 * param.dot(param) } else { 0.0 }
    }

    fn mean_gradient(&self, param: &Array1<f64>, sum: &[f64], rows: f64) -> Array1<f64> {
        let share = rows.recip();
        ndarray::Zip::from(param).and(sum).map_collect(|x, sum| share * sum + self.linear.l2 * x)
    }
}

impl CostFunction for Logistic {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, param: &Array1<f64>) -> Result<f64, Error> {
        self.linear.at(param, |at| at.loss / self.rows() + self.penalty(param))
    }
}

impl Gradient for Logistic {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(&self, param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        self.linear.gradient_at(param, |_, sum| self.mean_gradient(param, sum, self.rows()))
    }
}

impl Hessian for Logistic {
    type Param = Array1<f64>;
    type Hessian = Array2<f64>;

    fn hessian(&self, param: &Array1<f64>) -> Result<Array2<f64>, Error> {
        let mut hessian = self.linear.matrix.gram(&self.curvatures(param)?)?;
        hessian.diag_mut().map_inplace(|entry| *entry += self.linear.l2);
        Ok(hessian)
    }
}

impl MiniBatch for Logistic {
    type Param = Array1<f64>;
    type Float = f64;

    fn samples(&self) -> usize {
        self.linear.matrix.rows
    }

    fn batch_cost(&self, param: &Array1<f64>, batch: &[usize]) -> Result<f64, Error> {
        Ok(self.on_batch(param, batch)?.0)
    }

    fn batch_cost_and_gradient(
        &self,
        param: &Array1<f64>,
        batch: &[usize],
    ) -> Result<(f64, Array1<f64>), Error> {
        let (cost, residuals) = self.on_batch(param, batch)?;
        let mut sum = vec![0.0; param.len()];
        for (&row, residual) in batch.iter().zip(residuals) {
            self.linear.matrix.add_row(row, residual, &mut sum);
        }
        Ok((cost, self.mean_gradient(param, &sum, batch.len() as f64)))
    }
}

impl Curvature<Array1<f64>, f64> for Logistic {
    fn diagonal(&self, param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        self.hessian_diagonal(param).map(softened)
    }

    fn inverse_price(&self, entries: usize) -> f64 {
        inverse_price(&self.linear.matrix, entries)
    }

    fn inverse(
        &self,
        param: &Array1<f64>,
        entries: &[(usize, f64)],
    ) -> Result<Option<Inverse<f64>>, Error> {
        inverse(&self.hessian(param)?, entries)
    }
}

impl_gap_and_subproblem!(Logistic,
    /// In the units of the cost.
);
