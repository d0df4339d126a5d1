//! A run's time, with and without that of the model.

use std::cell::Cell;
use std::time::Instant;

#[derive(Clone, Copy)]
pub struct Seconds {
    pub whole: f64,
    pub outside: f64,
}

pub struct Stopwatch {
    started: Instant,
    in_model: Cell<f64>,
    pub calls: Cell<u64>,
}

impl Stopwatch {
    pub fn start() -> Self {
        Self { started: Instant::now(), in_model: Cell::default(), calls: Cell::default() }
    }

    pub fn in_model<T>(&self, call: impl FnOnce() -> T) -> T {
        let clock = Instant::now();
        let result = call();
        self.in_model.set(self.in_model.get() + clock.elapsed().as_secs_f64());
        self.calls.set(self.calls.get() + 1);
        result
    }

    pub fn seconds(&self) -> Seconds {
        let whole = self.started.elapsed().as_secs_f64();
        Seconds { whole, outside: whole - self.in_model.get() }
    }
}
