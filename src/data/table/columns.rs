//! The columns of a file, and which of them a problem is given.

use crate::features::Features;

/// The columns up to which a matrix is left as it is.
const NARROW: usize = 1 << 16;

/// The way back from the columns that were kept to all of them. By default all were kept.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Trimmed {
    count: usize,
    kept: Option<Vec<u32>>,
}

impl Trimmed {
    /// Drops the empty columns of a very wide sparse matrix. A few bytes of LIBSVM can name
    /// millions, and a solver spends memory on each.
    pub fn new(features: &mut Features) -> Self {
        let count = features.shape().1;
        let kept = match features {
            Features::Sparse(rows) if count > NARROW && !rows.indices.is_empty() => {
                Some(rows.drop_empty_columns())
            }
            _ => None,
        };
        Self { count, kept }
    }

    /// A weight for each of the columns that there were, which is 0 for those dropped.
    pub fn restore<'a>(&self, weights: impl IntoIterator<Item = &'a f64>) -> Vec<f64> {
        let Some(kept) = &self.kept else { return weights.into_iter().copied().collect() };
        let mut all = vec![0.0; self.count];
        kept.iter().zip(weights).for_each(|(&column, &weight)| all[column as usize] = weight);
        all
    }
}
