//! Dense f32 products on several threads. The kernels are matrixmultiply's, through ndarray.

use super::parallel::run_tasks;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis};

/// Multiply-adds that repay handing a task to another thread.
const TASK_WORK: usize = 1 << 20;
/// The widest of matrixmultiply's kernels, which a task should fill.
const KERNEL_WIDTH: usize = 16;

/// c = ab. Each entry is summed by one thread, in a fixed order, however many there are.
pub(crate) fn multiply(a: ArrayView2<f32>, b: ArrayView2<f32>, mut c: ArrayViewMut2<f32>) {
    let tasks = (a.len() * b.ncols() / TASK_WORK).clamp(1, rayon::current_num_threads());
    // Every task packs the operand that is not split, so that should be the smaller one.
    let axis = Axis(usize::from(c.ncols() > c.nrows()));
    let chunk = c.len_of(axis).div_ceil(tasks).next_multiple_of(KERNEL_WIDTH);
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

pub(crate) fn product(a: ArrayView2<f32>, b: ArrayView2<f32>) -> Array2<f32> {
    let mut c = Array2::zeros((a.nrows(), b.ncols()));
    multiply(a, b, c.view_mut());
    c
}
