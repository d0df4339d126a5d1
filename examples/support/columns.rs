//! The columns of a file, and which of them the solver is given.

use super::Vector;
use argmin_abls::data::Features;

pub struct Columns {
    pub count: usize,
    kept: Option<Vec<u32>>,
}

impl Columns {
    /// Drops the empty columns of a very wide matrix: a few bytes of LIBSVM can name millions.
    pub fn trim(features: &mut Features) -> Self {
        let count = features.shape().1;
        let kept = match features {
            Features::Sparse(rows)
                if count > 1 << 16 && rows.rows().any(|row| !row.0.is_empty()) =>
            {
                Some(rows.drop_empty_columns())
            }
            _ => None,
        };
        Self { count, kept }
    }

    pub fn all(count: usize) -> Self {
        Self { count, kept: None }
    }

    /// A weight for every column of the file.
    pub fn restore(&self, weights: &Vector) -> Vec<f64> {
        let Some(kept) = &self.kept else { return weights.to_vec() };
        let mut all = vec![0.0; self.count];
        kept.iter().zip(weights).for_each(|(&column, &weight)| all[column as usize] = weight);
        all
    }
}
