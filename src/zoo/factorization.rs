use crate::DualityGap;
use crate::base::check::invalid;
use crate::base::random::Random;
use crate::linear::arguments::entries;
use crate::linear::matrix::{Matrix, SparseRows, dot, join};
use crate::linear::recent::Recent;
use argmin::core::{CostFunction, Error, Gradient};
use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, s};

/// Up to this many terms, a plain sum is about as accurate as a pairwise one.
const PLAIN_SUM: usize = 128;

/// Matrix factorization, F(U, V) = ½‖UVᵀ − A‖², for a sparse m × n matrix A whose missing entries
/// count as zeros.
///
/// The parameter vector holds the rows of U and then those of V. The cost is computed as
/// ½(⟨UᵀU, VᵀV⟩ − 2⟨U, AV⟩ + ‖A‖²), so time and memory are linear in the entries of A and in
/// m + n, and its rounding error is a few ε·‖A‖². Clones share the data.
#[derive(Clone, Debug)]
pub struct Factorization {
    ratings: Matrix,
    transposed: Matrix,
    norm_squared: f64,
    rank: usize,
    recent: Recent<Products>,
}

#[derive(Debug, Default)]
struct Products {
    av: Vec<f64>,
    utu: Array2<f64>,
    vtv: Array2<f64>,
}

impl Factorization {
    /// `rank` is the number of columns of U and V, from 1 to min(m, n).
    pub fn new(ratings: SparseRows, rank: usize) -> Result<Self, Error> {
        let (rows, columns) = ratings.shape();
        let most = rows.min(columns);
        if !(1..=most).contains(&rank) {
            return Err(invalid(format!("the rank must be in [1, {most}], but is {rank}")));
        }
        let norm_squared = accurate_dot(&ratings.values, &ratings.values);
        if !norm_squared.is_finite() {
            return Err(invalid("the matrix holds a value that is not finite when squared"));
        }
        let transposed = Matrix::new(ratings.transposed().into())?;
        let ratings = Matrix::new(ratings.into())?;
        Ok(Self { ratings, transposed, norm_squared, rank, recent: Recent::new() })
    }

    /// The paper's start: independent standard normal entries.
    pub fn random_start(&self, seed: u64) -> Array1<f64> {
        let mut random = Random::new(seed, u64::MAX);
        Array1::from_shape_simple_fn(self.parameters(), || random.normal())
    }

    fn work(&self) -> usize {
        self.ratings.entries * self.rank
    }

    fn parameters(&self) -> usize {
        (self.ratings.rows + self.ratings.columns) * self.rank
    }

    fn at<R>(
        &self,
        param: &Array1<f64>,
        read: impl FnOnce(ArrayView2<f64>, ArrayView2<f64>, &Products) -> R,
    ) -> Result<R, Error> {
        let x = entries(param, self.parameters())?;
        let factors = ArrayView2::from_shape((x.len() / self.rank, self.rank), &x)?;
        let (u, v) = factors.split_at(Axis(0), self.ratings.rows);
        let update = |products: &mut Products| {
            let grams = || (u.t().dot(&u), v.t().dot(&v));
            let (av, (utu, vtv)) = join(self.work(), || self.ratings.times(&x[u.len()..]), grams);
            *products = Products { av, utu, vtv };
        };
        Ok(self.recent.at(&x, update, |products| read(u, v, products)))
    }
}

/// The entries of U, row after row, or of a symmetric matrix.
fn in_memory(matrix: ArrayView2<'_, f64>) -> &[f64] {
    matrix.to_slice_memory_order().unwrap_or_default()
}

/// Pairwise summation, since the cost is a small difference of such sums.
fn accurate_dot(a: &[f64], b: &[f64]) -> f64 {
    if a.len() <= PLAIN_SUM {
        return dot(a, b);
    }
    let half = a.len() / 2;
    accurate_dot(&a[..half], &b[..half]) + accurate_dot(&a[half..], &b[half..])
}

impl CostFunction for Factorization {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, param: &Array1<f64>) -> Result<f64, Error> {
        self.at(param, |u, _, Products { av, utu, vtv }| {
            let product = accurate_dot(in_memory(utu.view()), in_memory(vtv.view()));
            (0.5 * (product + self.norm_squared) - accurate_dot(in_memory(u), av)).abs()
        })
    }
}

impl Gradient for Factorization {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(&self, param: &Array1<f64>) -> Result<Array1<f64>, Error> {
        self.at(param, |u, v, Products { av, utu, vtv }| {
            let in_u_and_v = || {
                let mut gradient = Array2::zeros((u.nrows() + v.nrows(), self.rank));
                let (mut in_u, mut in_v) = gradient.view_mut().split_at(Axis(0), u.nrows());
                in_u.iter_mut().zip(av).for_each(|(entry, &product)| *entry = product);
                general_mat_mul(1.0, &u, vtv, -1.0, &mut in_u);
                general_mat_mul(1.0, &v, utu, 0.0, &mut in_v);
                gradient.into_flat()
            };
            let atu = || self.transposed.times(in_memory(u));
            let (atu, mut gradient) = join(self.work(), atu, in_u_and_v);
            gradient.slice_mut(s![u.len()..]).scaled_add(-1.0, &aview1(&atu));
            gradient
        })
    }
}

/// This problem has no duality gap.
impl DualityGap<Array1<f64>, f64> for Factorization {}
