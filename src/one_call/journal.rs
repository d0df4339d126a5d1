//! The results of the calls since the last iteration, so that a run resumes in the middle of one.
//!
//! A checkpoint holds the solver as that iteration has left it, and this list. The resumed solver asks for the same points
//! in the same order, and gets them from here. Errors and matrices are not kept, and are asked for again.

use super::checkpoint::File;
use super::monitor::{Callee, Counts};
use crate::base::batch;
use crate::differences::Values;
use crate::linalg::Matrix;
use argmin::core::Error;
use nalgebra::DMatrix;
use std::time::Instant;

/// Within an iteration the run goes on for this many times as long as a save has taken, before the next.
const WORK_PER_SAVE: u32 = 10;

/// The key of a call, and its result.
pub(super) type Entry = (u64, Vec<f64>);

/// The result of a call, as numbers if it is worth keeping.
pub(super) trait Recorded: Sized {
    fn numbers(&self) -> Option<Vec<f64>> {
        None
    }

    fn from_numbers(_: &[f64]) -> Option<Self> {
        None
    }
}

impl Recorded for Matrix {}

impl Recorded for DMatrix<f64> {}

impl Recorded for Vec<f64> {
    fn numbers(&self) -> Option<Vec<f64>> {
        Some(self.clone())
    }

    fn from_numbers(numbers: &[f64]) -> Option<Self> {
        Some(numbers.to_vec())
    }
}

impl Recorded for Values {
    fn numbers(&self) -> Option<Vec<f64>> {
        Some(self.as_slice().to_vec())
    }

    fn from_numbers(numbers: &[f64]) -> Option<Self> {
        Some(Self::from_row_slice(numbers))
    }
}

/// A cost, and its gradient if the closure computes both.
impl Recorded for (f64, Option<Vec<f64>>) {
    fn numbers(&self) -> Option<Vec<f64>> {
        Some([self.0].iter().chain(self.1.iter().flatten()).copied().collect())
    }

    fn from_numbers(numbers: &[f64]) -> Option<Self> {
        let (&cost, gradient) = numbers.split_first()?;
        Some((cost, (!gradient.is_empty()).then(|| gradient.to_vec())))
    }
}

/// FNV-1a, which unlike the standard library's hash is the same in every release.
pub(super) fn hash(bytes: impl IntoIterator<Item = u8>) -> u64 {
    let mix = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    bytes.into_iter().fold(0xcbf2_9ce4_8422_2325, mix)
}

fn key(callee: Callee, x: &[f64]) -> u64 {
    hash(x.iter().flat_map(|entry| entry.to_le_bytes()).chain([callee as u8]))
}

pub(super) struct Journal {
    file: File,
    /// The solver and its state before these calls.
    solver: Vec<u8>,
    entries: Vec<Entry>,
    /// How many of those the run has come past.
    passed: usize,
    due: Instant,
    /// Whether this run has added anything to the file.
    pub has_grown: bool,
}

impl Journal {
    pub fn new(file: File, solver: Vec<u8>, entries: Vec<Entry>) -> Self {
        Self { file, solver, entries, passed: 0, due: Instant::now(), has_grown: false }
    }

    pub fn replay<T: Recorded>(&mut self, callee: Callee, x: &[f64]) -> Option<T> {
        batch::keep_short();
        let (next, numbers) = self.entries.get(self.passed)?;
        if *next != key(callee, x) {
            // The calls after this one may be known, so none is made ahead.
            batch::leave_room_for(0);
            return None;
        }
        self.passed += 1;
        T::from_numbers(numbers)
    }

    /// Adds a `result`, and saves if that is due and no others are about to follow.
    pub fn record(
        &mut self,
        callee: Callee,
        x: &[f64],
        result: &impl Recorded,
        counts: Counts,
    ) -> Result<(), Error> {
        if let Some(numbers) = result.numbers() {
            // The rest of the list belongs to other steps, as those of another release.
            self.entries.truncate(self.passed);
            self.entries.push((key(callee, x), numbers));
            self.has_grown = true;
            self.passed += 1;
        }
        if Instant::now() >= self.due && !batch::has_results() { self.save(counts) } else { Ok(()) }
    }

    /// Begins a new list, with the `solver` as an iteration has left it, or else as it was.
    pub fn restart(&mut self, solver: Option<Vec<u8>>) {
        self.has_grown = true;
        if let Some(solver) = solver {
            self.solver = solver;
        }
        self.entries.clear();
        self.passed = 0;
    }

    pub fn save(&mut self, counts: Counts) -> Result<(), Error> {
        let begun = Instant::now();
        self.file.save(counts, &self.solver, &self.entries)?;
        self.due = Instant::now() + begun.elapsed() * WORK_PER_SAVE;
        Ok(())
    }
}
