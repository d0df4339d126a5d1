//! What a cost leaves for the gradient at the same point.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// The most recently evaluated point, with a `T` computed there. A clone starts empty.
#[derive(Debug)]
pub(crate) struct Recent<T>(Mutex<Option<(Vec<f64>, T)>>);

impl<T: Default> Recent<T> {
    pub fn new() -> Self {
        Self(Mutex::new(None))
    }

    /// Calls `read` on the value at `x`. If `x` is new, `update` first rewrites the old value.
    pub fn at<R>(
        &self,
        x: &[f64],
        update: impl FnOnce(&mut T),
        read: impl FnOnce(&mut T) -> R,
    ) -> R {
        // Taken out, since rayon may start another evaluation on this thread while this one waits.
        let (mut point, mut value) = self.lock().take().unwrap_or_default();
        if point != x {
            x.clone_into(&mut point);
            update(&mut value);
        }
        let result = read(&mut value);
        *self.lock() = Some((point, value));
        result
    }

    fn lock(&self) -> MutexGuard<'_, Option<(Vec<f64>, T)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T: Default> Clone for Recent<T> {
    fn clone(&self) -> Self {
        Self::new()
    }
}
