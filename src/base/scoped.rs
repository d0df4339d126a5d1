//! A value that this thread holds for the length of one job.
//!
//! argmin's traits pass only a point, and a solver cannot see through the user's types. So whatever else it has
//! to tell one of this crate's adaptors goes this way.

use std::cell::RefCell;
use std::thread::LocalKey;

pub(crate) type Slot<V> = LocalKey<RefCell<Option<V>>>;

/// Puts the earlier value back, also after a panic.
struct Restore<V: 'static>(&'static Slot<V>, Option<V>);

impl<V> Drop for Restore<V> {
    fn drop(&mut self) {
        self.0.replace(self.1.take());
    }
}

/// Runs a `job` with the `value` in the `slot`, and returns what is left of it. Jobs may nest, as fits within a fit do.
pub(crate) fn with<V, T>(
    slot: &'static Slot<V>,
    value: Option<V>,
    job: impl FnOnce() -> T,
) -> (T, Option<V>) {
    let _restore = Restore(slot, slot.replace(value));
    (job(), slot.take())
}
