//! Calls of the user's function that do not depend on each other.
//!
//! [`in_order`] makes them one after another, with or without threads. A function that may be shared out
//! (`shared`) looks at the batch on its first call, computes the following points along with that one, and
//! then answers from those results. So counts, limits and errors are dealt with once, and in a fixed order.

#[cfg(feature = "parallel")]
mod shared;

#[cfg(feature = "parallel")]
pub(crate) use shared::*;

#[cfg(not(feature = "parallel"))]
pub(crate) use serial::*;

/// A batch has about so many points at most. That keeps many cores busy, and its memory small.
pub(crate) const MOST_POINTS: usize = 128;

/// Without threads, nothing is computed ahead.
#[cfg(not(feature = "parallel"))]
mod serial {
    use argmin::core::Error;

    pub fn in_order<T>(
        points: Vec<Vec<f64>>,
        mut call: impl FnMut(usize, &[f64]) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        points.iter().enumerate().map(|(place, point)| call(place, point)).collect()
    }

    pub fn has_results() -> bool {
        false
    }

    pub fn leave_room_for(_: u64) {}

    #[cfg(feature = "serde1")]
    pub fn keep_short() {}

    pub fn start_none_after(_: std::time::Instant) {}
}
