//! Threads, with results that do not depend on how many there are.

use std::sync::{Mutex, PoisonError};

/// Work, in matrix entries, that repays handing a task to another thread.
const TASK_WORK: usize = 1 << 16;
const MAX_TASKS: usize = 64;

/// How many tasks to split `work` into, if each needs a partial sum of `width` entries.
pub(crate) fn task_count(work: usize, width: usize) -> usize {
    let affordable = (work / (16 * width + 1)).max(if work > width { 2 } else { 1 });
    1 << (work / TASK_WORK).min(affordable).clamp(1, MAX_TASKS).ilog2()
}

/// Runs every task, on rayon's pool if there are several. The calling thread works too, so that
/// short tasks need not wait for a sleeping pool.
pub(crate) fn run_tasks<T: Send>(tasks: impl IntoIterator<Item = T>, run: impl Fn(T) + Sync) {
    let tasks = Vec::from_iter(tasks);
    let threads = if tasks.len() > 1 { rayon::current_num_threads().min(tasks.len()) } else { 1 };
    if threads == 1 {
        return tasks.into_iter().for_each(run);
    }
    let queue = Mutex::new(tasks.into_iter());
    let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    let work = || std::iter::from_fn(next).for_each(&run);
    rayon::in_place_scope(|scope| {
        (1..threads).for_each(|_| scope.spawn(|_| work()));
        work();
    });
}

/// Runs both, side by side if the `work` repays it.
pub(crate) fn join<A: Send, B: Send>(
    work: usize,
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    if task_count(work, 0) > 1 { rayon::join(a, b) } else { (a(), b()) }
}

/// Lets each task `add` to a vector of its own, and sums those in the order of the tasks.
pub(crate) fn sum<T: Send>(
    tasks: impl Iterator<Item = T>,
    width: usize,
    add: impl Fn(T, &mut [f64]) + Sync,
) -> Vec<f64> {
    let tasks = Vec::from_iter(tasks);
    let mut partials = vec![Vec::new(); tasks.len()];
    run_tasks(tasks.into_iter().zip(&mut partials), |(task, partial)| {
        // Allocated by its own thread, so that no two threads write to one cache line.
        let mut sum = vec![0.0; width];
        add(task, &mut sum);
        *partial = sum;
    });
    let add_up = |mut sum: Vec<f64>, partial: Vec<f64>| {
        sum.iter_mut().zip(partial).for_each(|(sum, term)| *sum += term);
        sum
    };
    partials.into_iter().reduce(add_up).unwrap_or_else(|| vec![0.0; width])
}
