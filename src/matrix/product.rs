//! Dense f32 products on several threads. The kernels are matrixmultiply's, through ndarray.

use super::run_tasks;
use ndarray::linalg::general_mat_mul;
use ndarray::{ArrayView2, ArrayViewMut2, Axis};

/// Multiply-adds that repay handing a task to another thread.
const TASK_WORK: usize = 1 << 22;

/// How many threads `work` multiply-adds can keep busy. Each entry of a product is summed by one of
/// them, in a fixed order, so the result does not depend on it.
pub(crate) fn product_tasks(work: usize) -> usize {
    (work / TASK_WORK).clamp(1, rayon::current_num_threads())
}

/// c = ab.
pub(crate) fn multiply(a: ArrayView2<f32>, b: ArrayView2<f32>, mut c: ArrayViewMut2<f32>) {
    let tasks = product_tasks(a.len() * b.ncols());
    // Every task packs the operand that is not split, so that should be the smaller one.
    let axis = Axis(usize::from(c.ncols() > c.nrows()));
    let chunk = c.len_of(axis).div_ceil(tasks).next_multiple_of(16);
    let split = if axis == Axis(0) { a.view() } else { b.view() };
    run_tasks(
        split.axis_chunks_iter(axis, chunk).zip(c.axis_chunks_iter_mut(axis, chunk)),
        |(part, mut c)| {
            let (a, b) =
                if axis == Axis(0) { (part.view(), b.view()) } else { (a.view(), part.view()) };
            general_mat_mul(1.0, &a, &b, 0.0, &mut c);
        },
    );
}
