//! Threads, with results that do not depend on how many there are.

use rayon::Yield;
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

/// Work, in matrix entries, that repays handing a task to another thread.
const TASK_WORK: usize = 1 << 15;
/// Enough to keep a large machine busy. The tasks must not depend on the threads at hand.
const MAX_TASKS: usize = 64;
/// The work that a task must have for each entry of its partial sum, so that adding those up is cheap.
const WORK_PER_SUM_ENTRY: usize = 16;
/// How long a thread waits awake. Waking one can take longer than a whole evaluation.
const AWAKE: Duration = Duration::from_millis(1);

/// How many tasks to split `work` into, if each needs a partial sum of `width` entries.
pub(crate) fn task_count(work: usize, width: usize) -> usize {
    let affordable =
        (work / (WORK_PER_SUM_ENTRY * width + 1)).max(if work > width { 2 } else { 1 });
    1 << (work / TASK_WORK).min(affordable).clamp(1, MAX_TASKS).ilog2()
}

/// Runs every task, on rayon's pool if there are several. The calling thread works too.
pub(crate) fn run_tasks<T: Send>(tasks: impl IntoIterator<Item = T>, run: impl Fn(T) + Sync) {
    let tasks = Vec::from_iter(tasks);
    let threads = if tasks.len() > 1 { rayon::current_num_threads().min(tasks.len()) } else { 1 };
    if threads == 1 {
        return tasks.into_iter().for_each(run);
    }
    let queue = Mutex::new(tasks.into_iter());
    let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    let work = || std::iter::from_fn(next).for_each(&run);
    let caller = thread::current().id();
    let helpers = AtomicUsize::new(threads - 1);
    rayon::in_place_scope(|scope| {
        for _ in 1..threads {
            scope.spawn(|_| {
                work();
                if thread::current().id() != caller {
                    // A job of its own, so that the caller need not wait for its end.
                    rayon::spawn(move || await_next_call(caller));
                }
                helpers.fetch_sub(1, Ordering::Relaxed);
            });
        }
        work();
        stay_awake_until(|| {
            helpers.load(Ordering::Relaxed) == 0 || rayon::yield_local() == Some(Yield::Executed)
        });
    });
}

/// Keeps a helper awake until the pool has other work for it.
fn await_next_call(caller: ThreadId) {
    // That work may be another such wait, and they must not nest without bound.
    thread_local!(static WAITING: Cell<bool> = const { Cell::new(false) });
    if thread::current().id() != caller && !WAITING.replace(true) {
        stay_awake_until(|| rayon::yield_now() == Some(Yield::Executed));
        WAITING.set(false);
    }
}

fn stay_awake_until(done: impl Fn() -> bool) {
    let clock = Instant::now();
    while !done() && clock.elapsed() < AWAKE {
        thread::yield_now();
    }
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
        // The zeros are written, since fresh pages would fault twice, when read and when written.
        let mut sum = Vec::from_iter(std::iter::repeat_n(std::hint::black_box(0.0), width));
        add(task, &mut sum);
        *partial = sum;
    });
    let add_up = |mut sum: Vec<f64>, partial: Vec<f64>| {
        sum.iter_mut().zip(partial).for_each(|(sum, term)| *sum += term);
        sum
    };
    partials.into_iter().reduce(add_up).unwrap_or_else(|| vec![0.0; width])
}
