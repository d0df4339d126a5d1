//! The values of a sparse matrix, which need no memory where all are the same, as in one-hot data.

pub(super) trait Entry: Copy + Send + Sync + std::fmt::Debug + 'static {
    fn times(self, factor: f64) -> f64;
}

#[derive(Clone, Copy, Debug)]
pub(super) struct One;

impl Entry for One {
    #[inline(always)]
    fn times(self, factor: f64) -> f64 {
        factor
    }
}

impl Entry for f64 {
    #[inline(always)]
    fn times(self, factor: f64) -> f64 {
        self * factor
    }
}
