//! A function that computes the rest of a batch on rayon's threads.

use crate::Vector;
use crate::base::check::to_f64;
use crate::base::scoped;
use crate::base::vector::shaped_like;
use argmin::core::{ArgminFloat, Error};
use rayon::prelude::*;
use std::any::Any;
use std::cell::RefCell;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

thread_local! {
    static BATCH: RefCell<Option<Batch>> = const { RefCell::new(None) };
}

/// The functions that have been made so far.
static FUNCTIONS: AtomicU64 = AtomicU64::new(0);
/// A batch that is kept short computes so many points ahead for each thread.
const AHEAD_PER_THREAD: usize = 4;

#[derive(Default)]
struct Batch {
    /// The functions that it may be meant for. A later one belongs to a fit within the user's cost.
    functions: u64,
    points: Rc<Vec<Vec<f64>>>,
    /// The place of the point that is being called.
    current: usize,
    /// The calls that the budget has left after that one.
    room: u64,
    is_short: bool,
    deadline: Option<Instant>,
    /// The function that has computed the `results`, which belong to the points from the `next` place on.
    owner: Option<Shared>,
    next: usize,
    results: VecDeque<Box<dyn Any>>,
}

fn update(change: impl FnOnce(&mut Batch)) {
    BATCH.with_borrow_mut(|batch| batch.as_mut().map(change));
}

/// What `call` gives for each of the `points` and its place, up to the first error. It must call the user's function
/// at each point that is finite.
pub(crate) fn in_order<T>(
    points: Vec<Vec<f64>>,
    mut call: impl FnMut(usize, &[f64]) -> Result<T, Error>,
) -> Result<Vec<T>, Error> {
    let points = Rc::new(points);
    let batch =
        Batch { functions: FUNCTIONS.load(Relaxed), points: points.clone(), ..Batch::default() };
    let visit = |(place, point): (usize, &Vec<f64>)| {
        update(|batch| {
            (batch.current, batch.room) = (place, u64::MAX);
            if batch.next < place {
                // The last call did not ask for its result, as a wrapper may do.
                batch.results.pop_front();
                batch.next = place;
            }
        });
        call(place, point)
    };
    scoped::with(&BATCH, Some(batch), || points.iter().enumerate().map(visit).collect()).0
}

/// Says that only so many `calls` may follow the one that is about to be made.
pub(crate) fn leave_room_for(calls: u64) {
    update(|batch| batch.room = batch.room.min(calls));
}

/// Asks for results soon, since a kill would lose them.
#[cfg(feature = "serde1")]
pub(crate) fn keep_short() {
    update(|batch| batch.is_short = true);
}

pub(crate) fn start_none_after(deadline: Instant) {
    update(|batch| batch.deadline = Some(deadline));
}

/// Whether calls have been made whose results nobody has asked for yet.
pub(crate) fn has_results() -> bool {
    BATCH.with_borrow(|batch| batch.as_ref().is_some_and(|batch| !batch.results.is_empty()))
}

/// Tells one function from others, since the user's cost may be made of several.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Shared(u64);

impl Shared {
    pub fn new() -> Self {
        Self(FUNCTIONS.fetch_add(1, Relaxed))
    }

    /// The `function` at `x`.
    pub fn call<P: Vector<F> + Sync, F: ArgminFloat, T: Send + 'static>(
        self,
        x: &P,
        function: impl Fn(&P) -> Result<T, Error> + Sync,
    ) -> Result<T, Error> {
        // The function sees no batch, and nor does other work that rayon gives this thread while it waits.
        let mut batch = BATCH.take();
        let is_asked = |batch: &&mut Batch| {
            let entries = x.entries().map(|&entry| to_f64(entry));
            self.0 < batch.functions
                && batch.owner.is_none_or(|owner| owner == self)
                && entries.eq(batch.points[batch.current].iter().copied())
        };
        let known = batch.as_mut().filter(is_asked).and_then(|batch| {
            batch.owner = Some(self);
            batch.result(&|point| function(&shaped_like(x, point)))
        });
        let result = known.unwrap_or_else(|| function(x));
        BATCH.set(batch);
        result
    }
}

type Function<'a, T> = dyn Fn(&[f64]) -> Result<T, Error> + Sync + 'a;

impl Batch {
    /// The result at the current point, unless that was handed out before.
    fn result<T: Send + 'static>(&mut self, function: &Function<T>) -> Option<Result<T, Error>> {
        if self.results.is_empty() && self.next == self.current {
            // Each result may be an error, which takes a further call to tell from a cancelled run.
            let most = usize::try_from(1 + self.room / 2).unwrap_or(usize::MAX);
            let most = if self.is_short {
                most.min(AHEAD_PER_THREAD * rayon::current_num_threads())
            } else {
                most
            };
            let points = &self.points[self.current..];
            let is_finite = |point: &&Vec<f64>| point.iter().all(|entry| entry.is_finite());
            let count = points.iter().take(most).take_while(is_finite).count();
            let results = on_threads(&points[..count], self.deadline, function);
            self.results = results.into_iter().map(|own| Box::new(own) as Box<dyn Any>).collect();
        }
        let result = (self.next == self.current).then(|| self.results.pop_front())??;
        self.next += 1;
        result.downcast().ok().map(|result| *result)
    }
}

/// The results at the first of the `points`. They are begun in order, and none after an error, a panic or the `deadline`.
fn on_threads<T: Send>(
    points: &[Vec<f64>],
    deadline: Option<Instant>,
    function: &Function<T>,
) -> Vec<Result<T, Error>> {
    let next = AtomicUsize::new(0);
    let one_call = || {
        let is_in_time = deadline.is_none_or(|deadline| Instant::now() < deadline);
        let place = is_in_time.then(|| next.fetch_add(1, Relaxed))?;
        let point = points.get(place)?;
        let result = catch_unwind(AssertUnwindSafe(|| function(point)));
        if !matches!(result, Ok(Ok(_))) {
            next.store(points.len(), Relaxed);
        }
        Some((place, result.unwrap_or_else(|panic| resume_unwind(panic))))
    };
    let workers = (0..rayon::current_num_threads().min(points.len())).into_par_iter();
    let mut results: Vec<_> =
        workers.with_max_len(1).flat_map_iter(|_| std::iter::from_fn(&one_call)).collect();
    results.sort_by_key(|&(place, _)| place);
    results.into_iter().map(|(_, result)| result).collect()
}
